"""Each region's MFD and each boundary's capacity, estimated from the links and the trips that use them."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.errors import InputError, ScenarioError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.partition import Partition
from ota_gym.importers.roads import Roads
from ota_gym.scenario import Boundary, Region
from ota_gym.scenario.schema import keys_of, validated
from ota_gym.tables import NameIndex, read_table, suggestion

_MEASURABLE = [key for key in keys_of(Region) if key not in ("name", "x", "y")]
# A region that is crossed faster than this would force a tiny step on the whole city.
_LEAST_CROSSING_SECONDS = 15


class Assignment(NamedTuple):
    """Free-flow shortest paths: the flow on each link, which of the trips are imported, and their seconds."""

    flow: Floats
    imported: Bools
    seconds: Floats = np.zeros(0)


def derive_regions(
    roads: Roads, parts: Partition, assignment: Assignment, options: ImportOptions, statement: AssumptionLog
) -> list[Region]:
    count, flow = len(parts.names), assignment.flow
    here, there = parts.region[roads.tail], parts.region[roads.head]

    def on_roads(values: Floats) -> Floats:
        """Sums by region. A road between two regions lies half in each."""
        return sum(_total(ends, values * roads.road / 2, count) for ends in (here, there)) + np.zeros(count)

    lane_km = on_roads(roads.capacity_veh_h * roads.length_km) / options.lane_capacity
    if not lane_km.all():
        name = parts.names[lane_km.argmin()]
        raise InputError(f"region {name!r} has no roads; give fewer --regions, or merge it in --region-table")
    visits = _total(there, flow * (here != there), count)
    visits += _total(parts.region[roads.origin], roads.volume * assignment.imported, count)
    used = on_roads(flow * roads.length_km) > 0
    # Where no trip drives, every lane counts alike, and a visit is as long as the side of a square grid.
    km, hours = (
        np.where(used, on_roads(flow * amount), on_roads(roads.capacity_veh_h * amount))
        for amount in (roads.length_km, roads.hours)
    )
    side_km = on_roads(roads.length_km) / np.sqrt(4 * on_roads(np.ones(len(flow))))
    speed = km / hours
    trip_km = np.where(used, km / np.maximum(visits, 1e-300), side_km)
    least_km = speed * _LEAST_CROSSING_SECONDS * 1.001 / 3600
    admission = _total(here, roads.capacity_veh_h * roads.zone[roads.tail], count)
    _state_regions(parts.names, ~used, trip_km < least_km, options, statement)
    estimates = {
        "length_km": lane_km,
        "trip_length_km": np.maximum(trip_km, least_km),
        "free_speed_kmh": speed,
        "max_admission_veh_h": np.maximum(admission, options.lane_capacity),
    }
    measured = _read_measured(options.mfd, parts.names, options, statement) if options.mfd else {}
    return [
        region_from(
            {"name": name, **_centre(parts, number)} | {key: rounded(by[number]) for key, by in estimates.items()},
            measured.get(number, {}),
            options,
        )
        for number, name in enumerate(parts.names)
    ]


def derive_boundaries(
    roads: Roads, parts: Partition, assignment: Assignment, options: ImportOptions, statement: AssumptionLog
) -> list[Boundary]:
    count = len(parts.names)
    here, there = parts.region[roads.tail], parts.region[roads.head]
    key = np.where((here != there) & (here >= 0) & (there >= 0), here * count + there, -1)
    capacity = _total(key, roads.capacity_veh_h * roads.road, count**2)
    # Connectors count only where trips cross by them and no road does.
    capacity = np.where(capacity > 0, capacity, _total(key, roads.capacity_veh_h * (assignment.flow > 0), count**2))
    text = (
        f"A boundary has the capacity of the roads that cross it, which falls once the region behind it is "
        f"{options.alpha:.0%} of the way to jam."
    )
    statement.assume("Boundaries", text, "--alpha, or edit scenario.toml")
    return boundaries_between(parts.names, capacity, options.alpha)


def boundaries_between(names: list[str], capacity_veh_h: Floats, alpha: float) -> list[Boundary]:
    """Wherever there is capacity, by the flat [from, to]. The two directions stand together."""
    count = len(names)
    return [
        Boundary(
            source=names[key // count],
            target=names[key % count],
            capacity_veh_h=rounded(capacity_veh_h[key]),
            alpha=alpha,
        )
        for key in sorted(np.flatnonzero(capacity_veh_h).tolist(), key=lambda key: sorted(divmod(key, count)))
    ]


def connector_minutes(roads: Roads, parts: Partition, assignment: Assignment) -> dict[str, list[float]]:
    """By region, the mean time on connectors of a trip that starts there, and of one that ends there."""
    count, volume = len(parts.names), roads.volume * assignment.imported
    minutes, is_start = 60 * assignment.flow * roads.hours * ~roads.road, roads.zone[roads.tail]
    start, end = (
        _total(parts.region[nodes], minutes * chosen, count)
        / np.maximum(_total(parts.region[ends], volume, count), 1e-300)
        for nodes, chosen, ends in (
            (roads.tail, is_start, roads.origin),
            (roads.head, ~is_start & roads.zone[roads.head], roads.destination),
        )
    )
    return {name: [rounded(start[number]), rounded(end[number])] for number, name in enumerate(parts.names)}


def _total(index: Ints, values: Floats, count: int) -> Floats:
    """Sums by index, leaving out the index -1."""
    return np.bincount(index + 1, values, count + 1)[1:].astype(np.float64)


def rounded(value: float) -> float:
    """An estimate or a fit deserves no more digits, and the file stays readable."""
    return float(f"{value:.5g}")


def _centre(parts: Partition, number: int) -> dict[str, float]:
    xy = parts.xy[(parts.region == number) & np.isfinite(parts.xy[:, 0])]
    if not (parts.has_coordinates and len(xy)):
        return {}
    return {axis: round(float(value), 3) for axis, value in zip("xy", xy.mean(axis=0), strict=True)}


def region_from(estimated: dict[str, Any], measured: dict[str, float], options: ImportOptions) -> Region:
    """With the densities that its speed and the options imply, unless they were measured."""
    values = estimated | measured
    critical = options.peak_share * options.lane_capacity / values["free_speed_kmh"]
    values.setdefault("critical_density", rounded(critical))
    values.setdefault("jam_density", rounded(options.jam_ratio * values["critical_density"]))
    try:
        return validated(Region, values, f"region {values['name']!r}")
    except ScenarioError as error:
        raise InputError(f"{options.mfd}: {error}" if measured else str(error)) from None


def _read_measured(
    path: Path, names: list[str], options: ImportOptions, statement: AssumptionLog
) -> dict[int, dict[str, float]]:
    table = read_table(path, {"region": ("name",)} | dict.fromkeys(_MEASURABLE, ()), ["region"], options.dialect, names)
    keys = [key for key in _MEASURABLE if key in table]
    for heading in table.unused:
        if hint := suggestion(heading, set(_MEASURABLE) - set(keys)):
            raise InputError(f"{path}: the column {heading!r} is unknown{hint}; rename or remove it")
    if not keys:
        raise InputError(f"{path}: there are no values; add any of the columns {', '.join(_MEASURABLE)}")
    regions = table.positions("region", NameIndex(names), "region", "use the names of an import's map.png")
    table.refuse("region", np.bincount(regions)[regions] > 1, "is there twice; keep one row")
    columns = {key: table.amounts(key, blank=math.nan) for key in keys}
    for key in set(keys) - {"max_admission_veh_h"}:
        table.refuse(key, columns[key] == 0, "must be above 0; leave it blank to keep the estimate")
    text = f"Values from {path.name} replace the estimates of {len(table)} regions: {', '.join(keys)}."
    statement.assume("MFD", text, "--mfd")
    return {
        region: {key: float(values[row]) for key, values in columns.items() if not math.isnan(values[row])}
        for row, region in enumerate(regions.tolist())
    }


def _state_regions(
    names: list[str], unused: Bools, short: Bools, options: ImportOptions, statement: AssumptionLog
) -> None:
    for text, option in (
        ("The MFDs are estimates from the network, and are not calibrated.", "ota calibrate, --mfd"),
        (f"Length is lane-km: capacity × length over {options.lane_capacity:,.0f} veh/h a lane.", "--lane-capacity"),
        ("Trip length and speed come from all trips on their free-flow shortest paths.", "--mfd"),
        (f"A region's peak flow is {options.peak_share:.0%} of its roads' capacity.", "--peak-share"),
        (f"Jam density is {options.jam_ratio:g} times critical density.", "--jam-ratio"),
    ):
        statement.assume("MFD", text, option)
    for chosen, text in (
        (unused, "No trip drives in {}, so trip length and speed there come from the roads alone."),
        (short, f"Trip length in {{}} is raised so that a visit takes {_LEAST_CROSSING_SECONDS} s."),
    ):
        if chosen.any():
            statement.assume("MFD", text.format(", ".join(np.array(names)[chosen])), "--mfd")
    statement.assume("Admission", "A region admits up to the capacity of the links that leave its zones.", "--mfd")
