"""ota report"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym import InputError
from ota_lab.cli import options
from ota_lab.cli.console import say, show_table
from ota_lab.folders import REPORT
from ota_lab.runs import rebuild_report

_LINES_SHOWN = 20


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="Any folder with a report, or the one before a change.")],
    as_json: options.AsJson = False,
    after: Annotated[
        Path | None,
        typer.Argument(metavar="[AFTER]", help="A plan, an equilibrium or a simulated day to set beside it."),
    ] = None,
    value_of_time: options.ValueOfTime = None,
    days_per_year: options.DaysPerYear = None,
    currency: options.Currency = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> dict[str, Any]:
    """Write a folder's report.html again, or with two folders a report of who gains and loses between them.

    Example: ota report runs/today runs/roadworks --value-of-time 12 --currency EUR
    """
    choices = locals()
    from ota_lab.evaluation.gains import Rates

    rates = options.given(Rates, choices)
    if after is not None:
        from ota_lab.decisions import compare_folders

        summary = compare_folders(run, after, out, Rates(**rates), overwrite=overwrite)
        show_decision(summary)
        return summary
    if idle := [*rates, *["out"] * (out is not None)]:
        raise InputError(f"--{idle[0].replace('_', '-')} is for two folders; give BEFORE and AFTER, or leave it out")
    page = rebuild_report(run.parent if run.is_file() else run)
    say(f"Report: {page}")
    return {"report": str(page)}


def show_decision(summary: dict[str, Any]) -> None:
    from ota_lab.reports import decision
    from ota_lab.reports.caveats import caveats

    for text in summary.get("assumptions", ()):
        say(text)
    say(f"\n{decision.headline(summary)}\n{decision.basis_sentence(summary)}\n")
    header, lines = decision.group_table(summary)
    show_table(header, lines[:_LINES_SHOWN])
    if len(lines) > _LINES_SHOWN:
        say(f"The other rows are in {REPORT}.")
    if len(summary.get("schedules", ())) > 1:
        say()
        show_table(*decision.schedule_table(summary), text_columns=2)
    say(f"\n{decision.parts_sentence(summary)}")
    for text in filter(None, [*decision.totals(summary), decision.losers_sentence(summary), *caveats(summary)]):
        say(text)
    say(f"Report: {Path(summary['out'], REPORT)}")
