"""The SUMO files that an import keeps, so that its folder can be simulated anywhere."""

import gzip
import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element

from ota_gym.importers.sumo.demand import Demand
from ota_gym.importers.sumo.inputs import Inputs
from ota_gym.streets import Streets
from ota_gym.streets.network import CONNECTOR
from ota_gym.streets.sumo_files import (
    ZONE_PREFIX,
    files_to_keep,
    move_times,
)
from ota_gym.tables.packed import read_chunks


def city_files(inputs: Inputs, demand: Demand, streets: Streets) -> dict[str, bytes]:
    timetable = [tag for _, tag in sorted(demand.timetable, key=lambda entry: entry[0])]
    for tag in timetable:
        # A simulation runs over another period than the configuration's, on which a flow may lean.
        if tag.tag.lower().endswith("flow"):
            tag.attrib.setdefault("begin", str(inputs.begin_seconds))
            has_count = "number" in tag.attrib and any(
                re.search("(?i)period|perhour|probability", key) for key in tag.attrib
            )
            if inputs.end_seconds < float("inf") and not has_count:
                tag.attrib.setdefault("end", str(inputs.end_seconds))
    if inputs.clock_start_seconds:
        move_times([*demand.definitions, *timetable], inputs.clock_start_seconds)
    net = gzip.compress(b"".join(read_chunks(inputs.net)), compresslevel=3, mtime=0)
    additional = _without_outputs([*demand.definitions, *_zones(streets)])
    return files_to_keep(net, additional, _without_outputs(timetable), inputs.driving)


def _zones(streets: Streets) -> list[Element]:
    """Zones and junctions as places of our own, from which SUMO can route."""
    zones: dict[str, Element] = {}
    for link in (streets.kind == CONNECTOR).nonzero()[0]:
        name = ZONE_PREFIX + streets.link_ids[link]
        # An edge's nodes are numbered before any zone's, and node // 2 is its link.
        kind = "tazSource" if streets.tail[link] > streets.head[link] else "tazSink"
        edge = str(streets.link_ids[min(streets.tail[link], streets.head[link]) // 2])
        zones.setdefault(name, Element("taz", id=name)).append(Element(kind, id=edge, weight="1"))
    return list(zones.values())


def _without_outputs(elements: Iterable[Element]) -> Iterable[Element]:
    """A signal's detectors or a vehicle's devices would otherwise write wherever the source's author had them write."""
    for element in elements:
        for part in element.iter():
            part[:] = [child for child in part if not re.search(r"(?i)(^|\.)(file|output)$", child.get("key", ""))]
        yield element
