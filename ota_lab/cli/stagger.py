"""ota stagger"""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym.errors import naming
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_lab.cli import options
from ota_lab.cli.console import progress, say
from ota_lab.cli.options import described
from ota_lab.cli.report import show_decision


def stagger(
    city: options.City,
    groups: Annotated[Path | None, described("FILE", "Each group's limits: group,earliest,latest,together.")] = None,
    max_shift_minutes: Annotated[float, described("M", "How far any start may move, either way.")] = 30.0,
    step_minutes: Annotated[float, described("M", "Starts move by whole multiples of this.")] = 15.0,
    simulator: Annotated[
        str | None, typer.Option("--with", metavar="uxsim|sumo", help="Confirm the short list in this simulator.")
    ] = None,
    seeds: Annotated[int | None, described("N", "Mornings for each schedule. Default: 4, or 5 in a simulator.")] = None,
    value_of_time: options.ValueOfTime = None,
    days_per_year: options.DaysPerYear = None,
    currency: options.Currency = None,
    travellers: options.TravellerTables = None,
    driving_weight: options.DrivingWeight = 1.0,
    early_weight: options.EarlyWeight = 0.61,
    late_weight: options.LateWeight = 2.38,
    preference_spread: options.PreferenceSpread = 0.0,
    scatter_minutes: options.Scatter = 0.0,
    days: Annotated[int | None, described("N", "How long commuters learn. Default: 120 to 800, by the size.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Decides all chances.")] = 0,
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
    """Find a start time for each employer or other group, and write a report for those who decide.

    Example: ota stagger runs/oakford --groups limits.csv --with sumo
    """
    choices = locals() | {"threads": jobs}
    from controllers.commuters import EquilibriumSettings
    from ota_gym.importers import ImportOptions
    from ota_lab.planning import Rates, StaggerSettings, stagger_city
    from ota_lab.planning.case import READING

    with naming(*EquilibriumSettings.__dataclass_fields__):
        commuters = EquilibriumSettings(**options.given(EquilibriumSettings, choices))
    with progress() as watch:
        summary = stagger_city(
            city,
            out,
            StaggerSettings(max_shift_minutes, step_minutes, seeds),
            groups=groups,
            commuters=commuters,
            rates=Rates(**options.given(Rates, choices)),
            travellers=travellers or (),
            city_traffic=city_traffic,
            changes=changes,
            reading=ImportOptions(**{key: choices[key] for key in READING}),
            simulator=simulator,
            overwrite=overwrite,
            watch=watch,
        )
    show_decision(summary)
    if summary["figures_from"] == QueueModel.name:
        say(f"To confirm it in an independent simulator, give --with {summary['unchecked'] or 'uxsim'}.")
    say(f"Next: ota export {shlex.quote(summary['out'])} --as xlsx --out start-times.xlsx")
    return summary
