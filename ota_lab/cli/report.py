"""ota report"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ota_lab.cli.console import say
from ota_lab.cli.options import AsJson
from ota_lab.runs import rebuild_report


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run, a sweep, a plan or a simulation.")],
    as_json: AsJson = False,
) -> dict[str, Any]:
    """Write a folder's report.html again, without playing anything.

    Example: ota report runs/demo
    """
    page = rebuild_report(run.parent if run.is_file() else run)
    say(f"Report: {page}")
    return {"report": str(page)}
