"""ota advise"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from ota_lab.advice import traveller
from ota_lab.cli.console import say
from ota_lab.cli.options import AsJson


def advise(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A planner's run folder.")],
    origin: Annotated[str, typer.Option("--from", metavar="REGION", help="Where the trip starts.")],
    destination: Annotated[str, typer.Option("--to", metavar="REGION", help="Where it ends.")],
    arrive: Annotated[str, typer.Option(metavar="TIME", help="When the traveller wants to be there.")],
    as_json: AsJson = False,
) -> dict[str, Any]:
    """Tell one traveller when to leave, and which way to go.

    Example: ota advise runs/millbrook-plan --from Southfield --to Centre --arrive 07:50
    """
    advice = traveller.advise(run, origin, destination, arrive)
    if not as_json:
        say(advice.sentence())
    return asdict(advice) | {"sentence": advice.sentence()}
