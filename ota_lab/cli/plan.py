"""ota plan"""

import shlex
from typing import Annotated, Any

import typer

from ota_gym.errors import naming
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table, warn
from ota_lab.cli.options import described
from ota_lab.folders import REPORT
from ota_lab.reports.basis import AS_USUAL, basis_lines, is_as_usual
from ota_lab.reports.score_tables import amount

_GROUPS_SHOWN = 20


def plan(
    city: options.City,
    travellers: options.TravellerTables = None,
    rehearse: Annotated[
        str | None,
        described("uxsim|sumo|none", "Play the plan, correct it, and keep the best. Default: a short check for SUMO."),
    ] = None,
    rehearsals: Annotated[
        int | None, typer.Option(min=1, help="The most plans to play. Default: 4 in UXsim, 10 in SUMO.")
    ] = None,
    driving_weight: options.DrivingWeight = 1.0,
    early_weight: Annotated[float, described("X", "What a minute early costs; often 0.61 for commuters.")] = 1.0,
    late_weight: Annotated[float, described("X", "What a minute late costs; often 2.38 for commuters.")] = 1.0,
    max_shift_minutes: Annotated[float | None, described("M", "The most that anybody arrives early or late.")] = None,
    participation: Annotated[float, described("SHARE", "Who takes part. The rest are background traffic.")] = 1.0,
    capacity_share: Annotated[
        float | None, described("SHARE", "How much of each capacity to use. Default: 0.98, and 0.75 for SUMO.")
    ] = None,
    region_limits: Annotated[
        bool, typer.Option("--region-limits", help="Also keep each region under its critical accumulation.")
    ] = False,
    gap: Annotated[float, described("SHARE", "Stop at this certified gap; 0.01 is 1%.")] = 0.01,
    time_limit: Annotated[
        float | None, described("SECONDS", "Stop each plan after this long, with the best so far.")
    ] = None,
    interval_seconds: Annotated[
        int | None, described("S", "Capacities hold in each interval. Default: 90, or 60 with a hard limit.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Decides who takes part, and the search's order.")] = 0,
    jobs: options.Cores = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    snap_metres: options.SnapMetres = None,
    column: options.Columns = None,
    ignore: options.Ignored = None,
    period: options.Periods = None,
    modes: options.Modes = None,
    matrix: options.Matrices = None,
    trip_time_unit: options.TripTimeUnit = None,
    city_traffic: options.CityTraffic = "replaced",
    changes: options.Changes = None,
) -> dict[str, Any]:
    """Give every traveller a departure time and a street route, so that no link or turn is overloaded.

    Example: ota plan runs/millbrook --rehearse uxsim --out runs/millbrook-plan
    """
    choices = locals() | {"threads": jobs}
    from controllers.itineraries import PlanSettings
    from ota_gym.importers import ImportOptions
    from ota_lab.planning import plan_city
    from ota_lab.planning.case import READING

    with naming(*PlanSettings.__dataclass_fields__):
        settings = PlanSettings(**{key: choices[key] for key in PlanSettings.__dataclass_fields__})
    with progress() as watch:
        summary = plan_city(
            city,
            out,
            settings,
            travellers=travellers or (),
            city_traffic=city_traffic,
            changes=changes,
            reading=ImportOptions(**{key: choices[key] for key in READING}),
            rehearse=rehearse,
            rehearsals=rehearsals,
            overwrite=overwrite,
            watch=watch,
        )
    if not as_json:
        _show(summary)
    _warn(summary)
    return summary


def _show(summary: dict[str, Any]) -> None:
    from ota_lab.plans import ITINERARIES, TOLLS
    from ota_lab.reports.streets import changes_sentence, group_table, plan_table, rehearsal_table

    for text in summary["assumptions"]:
        say(text)
    if text := changes_sentence(summary):
        say(text)
    say(f"{summary['city']}: {amount(summary['travellers'])} travellers, planned in {summary['seconds']:.1f} s\n")
    show_table(["for each who takes part", ""], plan_table(summary))
    if "groups" in summary:
        header, rows = group_table(summary)
        say()
        show_table(header, rows[:_GROUPS_SHOWN])
        if len(rows) > _GROUPS_SHOWN:
            say(f"{len(rows) - _GROUPS_SHOWN:,} more groups are in {REPORT}.")
    if summary["rehearsal"] and summary["rehearsal"]["rounds"]:
        say()
        show_table(*rehearsal_table(summary))
    say("\n".join(["", *basis_lines(summary)]))
    say(f"Written to {summary['out']}; see {ITINERARIES}, {TOLLS} and {REPORT} there.")
    say(f"Next: ota simulate {shlex.quote(summary['out'])} --with {summary['simulator']}")


def _warn(summary: dict[str, Any]) -> None:
    from ota_lab.reports.streets import open_gap, unchecked_warning

    if gap := open_gap(summary):
        warn(gap)
    if summary["other_rules"]:
        warn(summary["other_rules"])
    if is_as_usual(summary):
        warn(AS_USUAL)
    if text := unchecked_warning(summary):
        warn(text)
