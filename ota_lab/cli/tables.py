"""ota tables"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ota_lab.cli.console import progress, say
from ota_lab.cli.options import AsJson
from ota_lab.runs import write_tables


def tables(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run in a large city.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace tables that are already there.")] = False,
    as_json: AsJson = False,
) -> dict[str, Any]:
    """Write departures.csv and splits.csv from the applied.npz of a run in a large city.

    Example: ota tables runs/large-city
    """
    with progress() as watch:
        paths = write_tables(run, overwrite=overwrite, watch=watch)
    if not as_json:
        for path in paths:
            say(f"{path} ({path.stat().st_size / 1e6:,.1f} MB)")
    return {"tables": [str(path) for path in paths]}
