"""Detector files as people, SUMO and Caltrans's PeMS write them, each as a table with our columns."""

import itertools
import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym import InputError
from ota_gym.tables import Dialect, Table
from ota_gym.tables.header import heading_key
from ota_gym.tables.markup import read_elements
from ota_gym.tables.packed import first_character
from ota_gym.tables.rows import Reading, Rows
from ota_gym.tables.table import Column, TableFile, has_columns, open_table, table_in


def _in_sumo(*attributes: str) -> tuple[str, ...]:
    """SUMO's CSV may put the element's name before each attribute."""
    return tuple(f"{element}{attribute}" for attribute in attributes for element in ("", "interval_"))


PEMS_LANES = tuple(f"lane_{lane}_flow" for lane in range(1, 9))
_PLACE_COLUMNS = {
    "detector": (
        *("detector_id", "detid", "det_id", "sensor", "sensor_id", "station", "station_id", "vds", "loop"),
        *_in_sumo("id"),
    ),
    "region": ("region_id", "region_name"),
    "link": ("link_id", "edge", "edge_id"),
    "next_region": ("to_region",),
    "lanes": ("number_of_lanes", "num_lanes"),
    "length": ("length_km", "length_m"),
}
_COLUMNS = {
    **_PLACE_COLUMNS,
    "time": (
        *("timestamp", "datetime", "date_time", "interval", *_in_sumo("begin"), "start", "seconds", "time_s"),
        *("time_seconds", "time_ms", "timestamp_ms", "time_min", "time_minutes", "5_minutes", "hour"),
    ),
    "end": ("interval_end",),
    "day": ("date",),
    "flow": ("flow_veh_h", "flow_vph", "veh_h", "flow_per_lane", "flow_veh_h_lane", "interval_flow", "total_flow"),
    "count": ("volume", "vehicles", *_in_sumo("nVehContrib", "nVehEntered"), "qPKW"),
    "lorries": ("qLKW",),
    "speed": (
        *("speed_kmh", "speed_km_h", "speed_kph", "speed_mph", "speed_m_s", "speed_mps", "mean_speed", "avg_speed"),
        *("interval_speed", "interval_meanSpeed", "vPKW"),
    ),
    "space_mean_speed": _in_sumo("harmonicMeanSpeed"),
    "density": ("density_veh_km", "density_veh_mi", "density_veh_km_lane", "interval_density"),
    "occupancy": (
        *("occ", "occupancy_percent", "occupancy_pct", "avg_occupancy", "interval_occupancy"),
        *_in_sumo("meanOccupancy"),
    ),
    "error": (),
    "observed": ("pct_observed",),
    "lane_points": (),
    **dict.fromkeys(PEMS_LANES, ()),
}
_PEMS_STATION = (
    *("Timestamp", "Station", "District", "Freeway", "Direction", "Lane Type", "Station Length", "Samples"),
    *("% Observed", "Total Flow", "Avg Occupancy", "Avg Speed"),
)
_PEMS_ROW = r"\d\d?/\d\d?/\d{4} [\d:]+,[^,]+,\d+,\d+,[NSEW],[A-Z]{2}"
_SUMO_DETECTORS = ("inductionLoop", "e1Detector", "laneAreaDetector", "e2Detector", "detectorDefinition")


class Layout(NamedTuple):
    """Who wrote a file, the `units` that they leave unsaid, and the `signs` of their files.

    A sign is the keys of headings that only they write together.
    """

    author: str
    units: Mapping[str, str]
    signs: tuple[str, ...] = ()


SUMO = Layout(
    "SUMO",
    {"time": "s", "flow": "veh/h", "speed": "m/s", "density": "veh/km", "occupancy": "%"},
    ("intervalbegin intervalid", "nvehcontrib", "nvehentered", "sampledseconds", "harmonicmeanspeed", "vehiclesum"),
)
PEMS = Layout(
    "PeMS",
    {"flow": "veh/interval", "speed": "mph"},
    ("lanepoints", "totalflow observed", "totalflow avgspeed", "totalflow avgoccupancy"),
)
_LAYOUTS = (SUMO, PEMS, Layout("SUMO's dfrouter", {"time": "min", "speed": "km/h"}, ("qpkw",)))


def read_readings(path: Path, dialect: Dialect, names: Collection[str]) -> tuple[Table, Layout]:
    """`names` expected in the file help to tell its code page."""
    if _is_xml(path):
        table = table_in(_sumo_output(path), _COLUMNS, ("detector", "time"), dialect)
        return _as_sumo_means_it(table), SUMO
    file = open_table(path, dialect, names)
    file = file._replace(readings=[_with_pems_header(reading) for reading in file.readings])
    is_report = has_columns(file, _COLUMNS, ("time", "lane_points"), dialect)
    table = table_in(file, _COLUMNS, ("lane_points" if is_report else "detector", "time"), dialect)
    if "detector" not in table:  # PeMS's report on one station does not name it.
        table = table.with_column("detector", Column([path.stem], np.zeros(len(table), dtype=np.intc)), "the file")
    keys = {heading_key(heading) for heading in (*table.headings.values(), *table.unused)}
    fitting = (layout for layout in _LAYOUTS if any(keys.issuperset(sign.split()) for sign in layout.signs))
    layout = next(fitting, Layout("", {}))
    if layout is not PEMS:
        table = table.without("observed")
    return (_as_sumo_means_it(table) if layout is SUMO else table.without("end")), layout


def read_places(path: Path, dialect: Dialect, names: Collection[str]) -> Table:
    """A table with a row for each detector, or the file that defines them for SUMO."""
    if _is_xml(path):
        file = TableFile(path, [Reading(partial(_defined_detectors, path))], False)
    else:
        file = open_table(path, dialect, names)
    return table_in(file, _PLACE_COLUMNS, ("detector",), dialect)


def _is_xml(path: Path) -> bool:
    return first_character(path) == b"<"


def _sumo_output(path: Path) -> TableFile:
    tags = read_elements(path)
    root = next(tags)
    attributes = list(dict.fromkeys(name for tag in tags if tag.tag == "interval" for name in tag.attrib))
    if root.tag != "detector" or not attributes:
        raise InputError(
            f"{path}: this XML, a <{root.tag[:60]}>, has no readings of SUMO's induction loops or lane area detectors; "
            "give the file that those write, or let ota calibrate --with sumo measure every edge"
        )

    def rows() -> Rows:
        yield 0, attributes
        for tag in read_elements(path):
            if tag.tag == "interval":
                yield tag.line, [tag.get(name, "") for name in attributes]

    return TableFile(path, [Reading(rows)], False)


def _defined_detectors(path: Path) -> Rows:
    yield 0, ["detector", "link"]
    for tag in read_elements(path):
        if tag.tag in _SUMO_DETECTORS:
            lane = (tag.get("lanes", "").split() or [tag.word("lane")])[0]
            yield tag.line, [tag.word("id"), lane.rpartition("_")[0]]


def _as_sumo_means_it(table: Table) -> Table:
    """Its `length` is that of the vehicles. Flow is density times the harmonic mean of their speeds."""
    if "space_mean_speed" in table and "speed" not in table.named_by_user:
        table = table.with_column("speed", table.columns["space_mean_speed"], table.headings["space_mean_speed"])
    return table if "length" in table.named_by_user else table.without("length")


def _with_pems_header(reading: Reading) -> Reading:
    """The station files of PeMS's clearinghouse have none."""
    try:
        _, first = next(reading.rows(), (0, []))
    except InputError:  # Under the wrong delimiter, sound quotes can look broken.
        return reading
    if len(first) < len(_PEMS_STATION) or not re.fullmatch(_PEMS_ROW, ",".join(map(str.strip, first[:6]))):
        return reading
    # After the station's own columns, each lane has five. In an hourly file it has three, after six of delays.
    is_hourly = all(re.search(r" \d+:00(:00)?$", row[0]) for _, row in reading.rows() if row)
    start, step = (18, 3) if is_hourly else (13, 5)
    lanes = dict(zip(itertools.count(start, step), PEMS_LANES))
    header = [*_PEMS_STATION, *(lanes.get(at, f"field {at + 1}") for at in range(len(_PEMS_STATION), 52))]
    return reading._replace(rows=lambda: itertools.chain([(0, header)], reading.rows()))
