"""A table of detector readings: flow, with speed, density or occupancy, by detector and time."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ota_gym import InputError, Scenario
from ota_gym.arrays import Floats, Ints
from ota_gym.streets.regions import RegionalStreets
from ota_gym.tables import Dialect, NameIndex, Table, read_table
from ota_gym.tables.numbers import parse_number
from ota_gym.tables.times import parse_moment

VEHICLE_METRES = 6.5
_MILE_KM = 1.609344
_DETECTOR = ("detector_id", "detid", "det_id", "sensor", "sensor_id", "station", "station_id", "loop", "id")
_PLACE_COLUMNS = {
    "region": ("region_id", "region_name"),
    "link": ("link_id", "edge", "edge_id"),
    "next_region": ("to_region",),
    "lanes": ("number_of_lanes", "num_lanes"),
    "length": ("length_km", "length_m"),
}
_COLUMNS = {
    "detector": _DETECTOR,
    "time": ("timestamp", "datetime", "date_time", "interval", "begin", "start", "seconds", "time_s", "time_seconds"),
    "day": ("date",),
    "flow": ("flow_veh_h", "flow_vph", "veh_h", "flow_per_lane", "flow_veh_h_lane"),
    "count": ("volume", "vehicles"),
    "speed": ("speed_kmh", "speed_km_h", "speed_kph", "speed_mph", "speed_m_s", "mean_speed", "avg_speed"),
    "density": ("density_veh_km", "density_veh_mi", "density_veh_km_lane"),
    "occupancy": ("occ", "occupancy_percent", "occupancy_pct"),
    "error": (),
    **_PLACE_COLUMNS,
}
# What a heading may say after its name, and the factor to km and hours. A flow may also be per so many minutes.
_UNITS: dict[str, dict[str, float]] = {
    "flow": {"": 1, "vehh": 1, "vehhr": 1, "vehhour": 1, "vph": 1, "vehs": 3600},
    "speed": {"": 1, "kmh": 1, "kph": 1, "mph": _MILE_KM, "ms": 3.6},
    "density": {"": 1, "vehkm": 1, "vehmi": 1 / _MILE_KM, "vehmile": 1 / _MILE_KM, "vehm": 1000},
}
_MOST_LANE_VEH_H = 3600


class Readings(NamedTuple):
    """A row for each usable reading. `flow` and `density` are for a lane, and `weight` is its share of the roads."""

    path: Path
    days: list[str]
    interval_seconds: float
    notes: list[str]
    day: Ints
    seconds: Floats
    detector: Ints
    region: Ints
    next_region: Ints  # or -1
    lanes: Floats
    weight: Floats
    flow: Floats
    density: Floats


def read_detectors(
    path: Path,
    scenario: Scenario,
    streets: RegionalStreets | None = None,
    *,
    places: Path | None = None,
    vehicle_metres: float = VEHICLE_METRES,
    dialect: Dialect | None = None,
) -> Readings:
    """`places` is a table with a row for each detector, if the readings do not say where they are from."""
    names = [region.name for region in scenario.regions]
    table, ids, notes = read_table(path, _COLUMNS, ("detector", "time"), dialect, names), dict[str, int](), list[str]()
    detector = table.numbered("detector", ids)
    sources = [(table, np.arange(len(table)))]
    if places is not None:
        listing = read_table(places, {"detector": _DETECTOR, **_PLACE_COLUMNS}, ("detector",), dialect, names)
        listed = listing.numbered("detector", {})
        listing.refuse("detector", np.bincount(listed)[listed] > 1, "is there twice; keep one row")
        index = NameIndex(listing.ids("detector"))
        sources.insert(0, (listing, table.positions("detector", index, "detector", f"add it to {places.name}")))

    def source_of(*columns: str) -> tuple[Table, Ints]:
        """The first table with one of these, and each reading's row in it."""
        return next((source for source in sources if any(name in source[0] for name in columns)), sources[0])

    where, row = source_of("region", "link")
    region, next_region = (column[row] for column in _regions(where, scenario, streets))
    lanes, length = (_positive(source_of(name)[0], name)[source_of(name)[1]] for name in ("lanes", "length"))
    days, day, seconds = _times(table)
    interval = _interval(table, detector, day, seconds)
    flow = _flow(table, interval) / lanes
    density = _density(table, flow, lanes, vehicle_metres, notes)
    usable = np.isfinite(flow) & np.isfinite(density)
    if "error" in table:
        usable &= ~table.convert("error", lambda cell: cell.strip().lower() in ("1", "1.0", "true", "yes"), bool)
    if not usable.any():
        raise InputError(f"{path}: no row has both a flow and a speed, density or occupancy; fill them in")
    if np.quantile(flow[usable], 0.9) > _MOST_LANE_VEH_H:
        raise InputError(
            f"{path}: many flows are over {_MOST_LANE_VEH_H:,} veh/h, which no lane carries; give flows for one lane, "
            "or add a column 'lanes'"
        )
    if not usable.all():
        notes.append(
            f"{(~usable).sum():,} of {len(usable):,} readings are blank, marked as errors or without a "
            "speed, and are left out."
        )
    columns: tuple[Any, ...] = day, seconds, detector, region, next_region, lanes, lanes * length, flow, density
    return Readings(path, days, interval, notes, *(column[usable] for column in columns))


def _regions(table: Table, scenario: Scenario, city: RegionalStreets | None) -> tuple[Ints, Ints]:
    """Each row's region, and the one beyond it if it counts a boundary. A detector may be named for its place."""
    regions, beyond = NameIndex(region.name for region in scenario.regions), np.full(len(table), -1)
    remedy = "use the names in scenario.toml"
    if "region" in table:
        region = table.positions("region", regions, "region", remedy)
    elif "link" not in table and (city is None or regions.find(table.cell("detector", 0)) is not None):
        region = table.positions("detector", regions, "region", "add a column 'region', or give --places FILE")
    elif city is None:
        raise InputError(f"{table.path}: {scenario.name} has no streets on which to find links; add a column 'region'")
    else:
        column, streets = "link" if "link" in table else "detector", city.city.streets
        hint = (
            "give a SUMO edge or two nodes, as in '12 13'"
            if "link" in table
            else "add a column 'region' or 'link', or give --places FILE"
        )
        region = city.node_region[
            streets.tail[table.positions(column, NameIndex(streets.link_ids.tolist()), "link", hint)]
        ]
        table.refuse(column, region < 0, "lies in no region; remove its rows")
    if (counts_boundary := table.filled("next_region")).any():
        beyond = table.convert("next_region", lambda cell: -1 if (at := regions.find(cell)) is None else at, np.int64)
        network, count = scenario.network, len(scenario.regions)
        is_known = (beyond >= 0) & np.isin(region * count + beyond, network.source * count + network.target)
        table.refuse("next_region", counts_boundary & ~is_known, f"has no boundary from this row's region; {remedy}")
    return region, beyond


def _positive(table: Table, name: str) -> Floats:
    if name not in table:
        return np.ones(len(table))
    values = table.amounts(name)
    table.refuse(name, values == 0, "is not above 0; correct it, or remove the column")
    return values


def _times(table: Table) -> tuple[list[str], Ints, Floats]:
    """The days' names, and each row's day and seconds. A bare number is seconds."""
    dates: dict[str, int] = {}
    mark = table.decimal_mark("time")
    size = 60 if re.search(r"[(\[]\s*min", table.headings["time"], re.IGNORECASE) else 1

    def parse(cell: str) -> tuple[int, float]:
        date: str | None = None
        if re.fullmatch(r"[\d.,]+", cell.strip()):
            seconds = size * parse_number(cell, mark)
        else:
            with suppress(ValueError):  # A time zone is dropped, since only the order within a day matters.
                cell = datetime.fromisoformat(cell.strip()).strftime("%Y-%m-%d %H:%M:%S")
            date, seconds = parse_moment(cell)
        return dates.setdefault(date or "", len(dates)), seconds

    day, seconds = np.array(table.convert("time", parse, object).tolist()).T
    if "day" in table:
        dates = {}
        day = table.numbered("day", dates)
    return list(dates), day.astype(np.int64), seconds


def _interval(table: Table, detector: Ints, day: Ints, seconds: Floats) -> float:
    order = np.lexsort((seconds, day, detector))
    gaps, follows = np.diff(seconds[order]), (np.diff(detector[order]) == 0) & (np.diff(day[order]) == 0)
    repeated = np.zeros(len(order), dtype=bool)
    repeated[order[1:]] = follows & (gaps == 0)
    table.refuse(
        "time", repeated, "comes twice for this detector; add a column 'day', or give each lane an id of its own"
    )
    if not follows.any():
        raise InputError(
            f"{table.path}: no detector has two readings on one day; give a row for each detector and time"
        )
    return float(np.median(gaps[follows]))


def _measure(table: Table, name: str) -> Floats:
    """In km and hours, by the unit in its heading. A blank is NaN."""
    heading = table.headings[name].lower()
    stated = bracket[1] if (bracket := re.search(r"[(\[](.*)[)\]]", heading)) else heading.partition(name)[2]
    unit = re.sub(r"[\W_]|per|lanes?|ln", "", stated.replace("vehicles", "veh"))
    factor = _UNITS[name].get(unit)
    if name == "flow" and (minutes := re.fullmatch(r"veh([1-9]\d*)?min", unit)):
        factor = 60 / int(minutes[1] or 1)
    if factor is None and bracket:
        usual = {"flow": "veh/h or veh/5min", "speed": "km/h, mph or m/s", "density": "veh/km or veh/mi"}[name]
        raise InputError(f"{table.path}: the unit of {table.headings[name]!r} is unknown; give {usual}")
    return table.amounts(name, blank=np.nan) * (factor or 1)


def _flow(table: Table, interval_seconds: float) -> Floats:
    if "flow" in table:
        return _measure(table, "flow")
    if "count" in table and not re.search(r"(?i)/\s*h|vph", table.headings["count"]):
        return table.amounts("count", blank=np.nan) * 3600 / interval_seconds
    if "count" in table:
        return table.amounts("count", blank=np.nan)
    raise InputError(
        f"{table.path}: there is no column 'flow', in veh/h, or 'count', in each interval; add or rename one"
    )


def _density(table: Table, flow: Floats, lanes: Floats, vehicle_metres: float, notes: list[str]) -> Floats:
    """From the most direct of the three that each row has."""
    if not any(name in table for name in ("density", "speed", "occupancy")):
        raise InputError(f"{table.path}: there is no column 'speed', 'density' or 'occupancy'; add or rename one")
    density = _measure(table, "density") / lanes if "density" in table else np.full(len(table), np.nan)
    if "speed" in table:
        speed = _measure(table, "speed")
        density = np.where(np.isnan(density), flow / np.where(speed > 0, speed, np.nan), density)
    if "occupancy" in table and np.isnan(density).any():
        occupied = table.amounts("occupancy", blank=np.nan, percent=True)
        has_signs = any("%" in cell for cell in table.columns["occupancy"].cells)
        says_percent = re.search(r"(?i)%|percent|pct", table.headings["occupancy"])
        in_percent = not has_signs and bool(says_percent or (occupied > 1).mean() > 0.01)
        occupied = occupied / (100 if in_percent else 1)
        table.refuse("occupancy", occupied > 1, "is more than all of the time; give shares up to 1, or all in percent")
        density = np.where(np.isnan(density), occupied * 1000 / vehicle_metres, density)
        notes.append(
            f"Occupancy is read {'in percent' if in_percent or has_signs else 'as a share'}, and a vehicle covers a "
            f"detector for {vehicle_metres:g} m; change that with --vehicle-metres."
        )
    return density
