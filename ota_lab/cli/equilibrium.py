"""ota equilibrium"""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym import InputError
from ota_gym.errors import naming
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table, warn
from ota_lab.cli.options import described
from ota_lab.folders import REPORT
from ota_lab.reports.basis import basis_lines
from ota_lab.reports.street_words import vehicles

_LINES_SHOWN = 20
_OF_TOLLS = ("toll_link", "cordon", "toll_steps", "toll_cap", "value_of_time")


def equilibrium(
    city: options.City,
    travellers: options.TravellerTables = None,
    simulator: Annotated[
        str | None, typer.Option("--with", metavar="uxsim|sumo", help="Fit our queue model to it, and check there.")
    ] = None,
    driving_weight: options.DrivingWeight = 1.0,
    early_weight: options.EarlyWeight = 0.61,
    late_weight: options.LateWeight = 2.38,
    preference_spread: options.PreferenceSpread = 0.0,
    scatter_minutes: options.Scatter = 0.0,
    fixed_departures: Annotated[
        bool, typer.Option("--fixed-departures", help="All leave just in time, and choose only their routes.")
    ] = False,
    tolls: Annotated[
        Path | None, described("PLAN|TABLE", "Charge a plan's tolls, or those of a table of link,from,to,toll.")
    ] = None,
    toll_link: Annotated[
        list[str] | None, described("NAME", "Charge the plan's tolls only on this link or street. May be repeated.")
    ] = None,
    cordon: Annotated[
        list[str] | None, described("REGION", "Charge them on the way into these regions. May be repeated.")
    ] = None,
    toll_steps: Annotated[int | None, described("N", "Charge them in at most so many periods. Default: 3.")] = None,
    toll_cap: Annotated[float | None, described("MONEY", "Charge at most this for passing a link.")] = None,
    value_of_time: options.ValueOfTime = None,
    gap: Annotated[float, described("SHARE", "Stop at this relative gap; 0.01 is 1%.")] = 0.005,
    days: options.Days = None,
    start: Annotated[str, described("plan|just-in-time", "What people do on the first day.")] = "plan",
    seed: Annotated[int, typer.Option(min=0, help="Decides people's tastes, and who thinks again when.")] = 0,
    jobs: options.Cores = None,
    changes: options.Changes = None,
    city_traffic: options.CityTraffic = "replaced",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    snap_metres: options.SnapMetres = None,
    column: options.Columns = None,
    ignore: options.Ignored = None,
    period: options.Periods = None,
    modes: options.Modes = None,
    matrix: options.Matrices = None,
    trip_time_unit: options.TripTimeUnit = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Find the departures and routes that commuters settle at when each chooses alone, with or without tolls.

    Example: ota equilibrium runs/millbrook --tolls runs/millbrook-plan --toll-steps 2
    """
    choices = locals() | {"threads": jobs}
    from controllers.commuters import EquilibriumSettings
    from ota_gym.importers import ImportOptions
    from ota_lab.planning import TollSettings, settle_city
    from ota_lab.planning.case import READING
    from ota_lab.reports.commuters import equilibrium_warnings

    of_tolls = {key: choices[key] for key in _OF_TOLLS if choices[key] not in (None, [])}
    with naming(*EquilibriumSettings.__dataclass_fields__, *_OF_TOLLS):
        settings = EquilibriumSettings(**options.given(EquilibriumSettings, choices))
        if of_tolls and tolls is None:
            raise InputError(f"{next(iter(of_tolls))} needs a plan's prices; give its folder as --tolls")
    with progress() as watch:
        summary = settle_city(
            city,
            out,
            settings,
            travellers=travellers or (),
            city_traffic=city_traffic,
            changes=changes,
            reading=ImportOptions(**{key: choices[key] for key in READING}),
            tolls=tolls and TollSettings(tolls, **of_tolls),
            simulator=simulator,
            start=start,
            overwrite=overwrite,
            watch=watch,
        )
    if not as_json:
        _show(summary)
    for text in equilibrium_warnings(summary):
        warn(text)
    if summary["interrupted"]:
        say(f"Stopped early: {summary['out']} holds only what had been found.")
    return summary


def _show(summary: dict[str, Any]) -> None:
    from ota_lab.plans import ITINERARIES
    from ota_lab.reports import commuters
    from ota_lab.reports.streets import changes_sentence

    for text in filter(None, [*summary["assumptions"], changes_sentence(summary)]):
        say(text)
    say(f"{summary['city']}: {vehicles(summary['travellers'])} travellers\n")
    show_table(*commuters.equilibrium_table(summary))
    header, rows = commuters.impact_table(summary) if summary["tolling"] else commuters.commuter_groups(summary)
    if rows:
        say()
        show_table(header, rows[:_LINES_SHOWN])
    say(f"\n{commuters.equilibrium_headline(summary)}.")
    if summary["tolling"]:
        say(commuters.toll_sentence(summary))
    say("\n".join(basis_lines(summary)))
    say(f"Written to {summary['out']}; see {ITINERARIES} and {REPORT} there.")
    say(f"Next: ota simulate {shlex.quote(summary['out'])}")
