"""ota import"""

import shlex
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ota_gym.folders import claimed
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, warn
from ota_lab.cli.options import described
from ota_lab.evaluation.summary import describe_scenario
from ota_lab.folders import new_folder

if TYPE_CHECKING:
    from ota_gym.importers import ImportedCity


def import_network(
    file_format: Annotated[str, typer.Argument(metavar="tntp|gmns|sumo|osm", help="The format of the files.")],
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="PATH",
            help="The folder of the network and its trips, or a .sumocfg, .net.xml or OpenStreetMap file.",
        ),
    ],
    regions: Annotated[
        int | None, described("N", "Find this many connected regions. Default: by the network's size.")
    ] = None,
    region_table: Annotated[Path | None, described("FILE", "Your own regions, as the columns node and region.")] = None,
    name: Annotated[str | None, described("TEXT", "The scenario's name. Default: from the files.")] = None,
    trips: Annotated[
        list[Path] | None,
        described("FILE", "A table, a matrix, OMX or SUMO's routes. Several add up. Default: those in PATH."),
    ] = None,
    profile: Annotated[
        Path | None, described("FILE", "Desired arrivals: arrive_from, arrive_to, share. Default: 07:00 to 09:00.")
    ] = None,
    profile_column: Annotated[str | None, described("NAME", "The profile's column of shares.")] = None,
    demand_scale: Annotated[float, described("X", "Multiply the trip table.")] = 1.0,
    length_unit: Annotated[str | None, described("UNIT", "m, km, ft, mi, cm or mm.")] = None,
    time_unit: Annotated[str | None, described("UNIT", "s, min or h, for free-flow times.")] = None,
    speed_unit: Annotated[str | None, described("UNIT", "km/h, mph or m/s, for speeds.")] = None,
    free_speed: Annotated[float | None, described("KMH", "One speed for every road, in place of the files'.")] = None,
    coordinates: Annotated[bool, typer.Option(help="Use the nodes' coordinates.")] = True,
    centroids: Annotated[
        bool | None,
        typer.Option(
            "--centroids/--no-centroids", help="Whether routes must avoid zones' nodes. Default: from the files."
        ),
    ] = None,
    capacity_per: Annotated[str | None, described("lane|link", "What a capacity is of.")] = None,
    capacity_scale: Annotated[float, described("X", "Multiply capacities, to make them veh/h.")] = 1.0,
    lane_capacity: Annotated[float, described("VEH_H", "The capacity of one lane.")] = 1800.0,
    peak_share: Annotated[float, described("X", "A region's peak flow over its roads' capacity.")] = 0.55,
    jam_ratio: Annotated[float, described("X", "Jam density over critical density.")] = 4.0,
    alpha: Annotated[float, described("X", "The share of jam at which a boundary starts to close.")] = 0.25,
    mfd: Annotated[Path | None, described("FILE", "Measured values: region, and any keys of a region.")] = None,
    step_seconds: Annotated[float | None, described("S", "Default: a stable step, near a minute.")] = None,
    margin_minutes: Annotated[
        float | None, described("M", "Time before the first desired arrival and after the last. Default: enough.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    additional: Annotated[
        list[Path] | None, described("FILE", "SUMO's zones, types or signal programs. May be repeated.")
    ] = None,
    clock_start: Annotated[
        str | None, described("TIME", "The time of day that 0 seconds stand for. Default: 00:00.")
    ] = None,
    period: options.Periods = None,
    modes: options.Modes = None,
    matrix: options.Matrices = None,
    matrix_rows: Annotated[str | None, described("origins|destinations", "What a matrix's rows are.")] = None,
    lookup: Annotated[str | None, described("NAME", "The OMX lookup that names the zones.")] = None,
    trip_time_unit: options.TripTimeUnit = None,
    column: options.Columns = None,
    ignore: options.Ignored = None,
    car_use: Annotated[list[str] | None, described("NAME", "A use or a type of link that is open to cars.")] = None,
    other_use: Annotated[list[str] | None, described("NAME", "One that is not. Both may be repeated.")] = None,
    dir_flag: Annotated[
        str | None, described("travel|geometry", "What GMNS's dir_flag gives the direction of.")
    ] = None,
    synthetic_trips: Annotated[
        int | None, described("N", "Make up this many trips, on OpenStreetMap or SUMO streets.")
    ] = None,
    seed: Annotated[int, described("N", "Decides the synthetic trips.")] = 0,
    snap_metres: options.SnapMetres = None,
    unsigned_speed: Annotated[float | None, described("KMH", "For OpenStreetMap roads without a speed limit.")] = None,
    drive_on: Annotated[str | None, described("right|left", "For OpenStreetMap. Default: by the roundabouts.")] = None,
) -> dict[str, Any]:
    """Turn a road network and its trip table into a city's folder, with its streets and its regions.

    Example: ota import gmns examples/millbrook --regions 4
    """
    choices = locals()
    from ota_gym.importers import ImportOptions, import_city, save_import
    from ota_gym.importers.saving import IMPORT, record

    chosen = ImportOptions(**{key: choices[key] for key in ImportOptions.__dataclass_fields__})
    with claimed(out, IMPORT, overwrite) if out else nullcontext(), progress() as update:
        city = import_city(file_format.lower(), folder, chosen, lambda share, note: update("import", share, 1, note))
        out = out or new_folder("import", city.scenario.name)
        save_import(city, out, overwrite=overwrite)
    if not as_json:
        _show(city, out)
    for warning in city.statement.warnings:
        warn(warning)
    return describe_scenario(city.scenario) | record(city) | {"out": str(out)}


def _show(city: "ImportedCity", out: Path) -> None:
    from ota_gym.importers.saving import MAP, STATEMENT, trip_account

    scenario = city.scenario
    say(f"{scenario.name}: {len(scenario.regions)} regions, {len(scenario.pairs):,} pairs, {scenario.steps:,} steps")
    for label, count in trip_account(city):
        say(f"  {count:14,.1f}  {label}")
    say("\nAssumptions, with what changes each:")
    for topic, text, option in city.statement.assumptions:
        say(f"  {topic:<14}{text} [{option}]")
    if city.facts["credit"]:
        say(f"\n{city.facts['credit']}")
    say(f"\nWritten to {out}; see {MAP} and {STATEMENT} there.")
    say(f"Next, for an itinerary for each traveller: ota plan {shlex.quote(str(out))}")
    say(f"Or, to study the regional model: ota evaluate {shlex.quote(str(out))} --controller mpc")
    say(f"Or, to fit its regions to a simulator: ota calibrate {shlex.quote(str(out))}")
