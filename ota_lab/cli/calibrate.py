"""ota calibrate"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ota_gym import InputError, Scenario, limits, load_scenario
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table, warn
from ota_lab.cli.options import described
from ota_lab.folders import SUMMARY
from ota_lab.reports.score_tables import amount, percent

if TYPE_CHECKING:
    from ota_gym.streets.regions import RegionalStreets

_FOR_SIMULATORS = ("levels", "regions", "keep_regions", "seed", "jobs")
_FOR_DETECTORS = ("places", "vehicle_metres", "unit", "encoding", "decimal", "column", "ignore")


def calibrate(
    city: Annotated[str, typer.Argument(metavar="CITY", help="A folder that ota import wrote, or a built-in name.")],
    simulator: Annotated[
        str | None, typer.Option("--with", metavar="uxsim|sumo", help="Default: the one for the city's format.")
    ] = None,
    levels: Annotated[
        str | None, described("A,B,C", "Factors on the demand. Default: 0.4,0.7,1, and more until the city congests.")
    ] = None,
    regions: Annotated[
        int | None, typer.Option(min=1, max=limits.REGIONS, help="Draw so many new regions, by how the links congest.")
    ] = None,
    keep_regions: Annotated[
        bool, typer.Option("--keep-regions", help="Do not give lone bottlenecks regions of their own.")
    ] = False,
    seed: Annotated[int | None, typer.Option(min=0, help="Decides the simulated days.")] = None,
    jobs: options.Cores = None,
    detectors: Annotated[
        Path | None,
        described("FILE", "Fit to readings from SUMO, PeMS or a table: detector, time, region, flow, speed."),
    ] = None,
    places: Annotated[
        Path | None, described("FILE", "Each detector's region or link, if the readings lack them.")
    ] = None,
    vehicle_metres: Annotated[
        float | None, described("M", "How far a vehicle covers a detector, for occupancy. Default: 6.5.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    column: options.Columns = None,
    ignore: options.Ignored = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    unit: Annotated[
        list[str] | None, described("COLUMN=UNIT", "A unit of the readings, as in speed=mph. May be repeated.")
    ] = None,
) -> dict[str, Any]:
    """Fit each region's MFD and each boundary's capacity to a simulator, or to detectors.

    Example: ota calibrate grid16-streets --with uxsim --out runs/grid
    """
    given = {name for name, value in locals().items() if value is not None and value is not False}
    from ota_gym.cores import available_cores
    from ota_gym.tables import Dialect
    from ota_lab.calibration.detectors import VEHICLE_METRES, read_detectors
    from ota_lab.calibration.folder import CALIBRATION, write_calibration
    from ota_lab.calibration.measured import calibrate_to_detectors
    from ota_lab.calibration.simulated import Redrawing, calibrate_to_simulator
    from ota_lab.calibration.units import parse_units

    if detectors and simulator:
        raise InputError("give either --with SIMULATOR or --detectors FILE, and not both")
    for name in sorted(given & set(_FOR_SIMULATORS if detectors else _FOR_DETECTORS)):
        raise InputError(
            f"--{name.replace('_', '-')} is for {'a simulator' if detectors else '--detectors FILE'}; leave it out"
        )
    if regions and keep_regions:
        raise InputError("give either --regions N or --keep-regions, and not both")
    if vehicle_metres is not None and not 1 <= vehicle_metres <= 30:
        raise InputError(f"--vehicle-metres is {vehicle_metres:g}; give from 1 to 30")
    scenario, factors = load_scenario(city), _levels(levels)
    with (
        options.output_folder(out, "calibrate", scenario.name, kind=CALIBRATION, overwrite=overwrite) as folder,
        progress() as update,
    ):
        if detectors:
            dialect = Dialect.from_options(encoding, decimal, column or (), ignore or ())
            streets = _streets_if_any(scenario)
            update("calibrate", 0, 1, "reading")
            readings = read_detectors(
                detectors,
                scenario,
                streets,
                places=places,
                vehicle_metres=vehicle_metres or VEHICLE_METRES,
                dialect=dialect,
                units=parse_units(unit or ()),
            )
            dialect.require_applied()
            found = calibrate_to_detectors(scenario, readings, streets)
        else:
            found = calibrate_to_simulator(
                scenario,
                simulator,
                levels=factors,
                redrawing=Redrawing(regions, not keep_regions) if regions or keep_regions else None,
                seed=seed or 0,
                jobs=jobs or available_cores(),
                watch=lambda share, note: update("calibrate", share, 1, note),
            )
        if found.facts.get("interrupted") and (folder / SUMMARY).exists():
            raise KeyboardInterrupt  # Half a calibration must not replace a whole one.
        summary = write_calibration(folder, found)
    if not as_json:
        _show(summary, folder)
    for text in summary["warnings"]:
        warn(text)
    return summary | {"out": str(folder)}


def _levels(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--levels {text} is not understood; write factors with commas between, as in 0.5,1,1.5"
        ) from None


def _streets_if_any(scenario: Scenario) -> "RegionalStreets | None":
    from ota_gym.streets.regions import has_streets, streets_of

    return streets_of(scenario).ordered_as(scenario) if has_streets(scenario) else None


def _show(summary: dict[str, Any], folder: Path) -> None:
    from ota_lab.calibration.folder import CURVES

    def share(value: float | None) -> str:
        return "–" if value is None else percent(value)

    say(f"{summary['scenario']['name']}: {summary['basis']}\n")
    show_table(
        ["region", "finding", "capacity", "before", "free speed", "trip length", "error", "before"],
        [
            [
                *(row["name"], row["finding"], amount(row["capacity_veh_h"]), amount(row["capacity_before_veh_h"])),
                *(f"{row['free_speed_kmh']:.0f} km/h", f"{row['trip_length_km']:.2f} km"),
                *(share(row["error"]), share(row["error_before"])),
            ]
            for row in summary["regions"]
        ],
        text_columns=2,
    )
    say(
        "\nCapacity is in veh/h a lane. The error is that of the flow on the held-out readings, as a share of capacity."
    )
    say(f"Its mean is {share(summary['error'])}, against {share(summary['error_before'])} before.")
    if boundaries := summary["boundaries"]:
        full = sum(row["seen_full"] for row in boundaries)
        say(f"{full} of {len(boundaries)} boundaries were seen full, and so have a measured capacity.")
    for note in summary["notes"]:
        say(note)
    plant = "" if summary["calibrated_on"] == "detectors" else f" --plant {summary['calibrated_on']}"
    say(f"Written to {folder}; see {CURVES} there.\nNext: ota compare {shlex.quote(str(folder))}{plant}")
