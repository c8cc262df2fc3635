"""The SUMO files that an import keeps, so that its folder can be simulated anywhere."""

import gzip
import math
from xml.etree.ElementTree import Element

from ota_gym.importers.sumo.closures import closures, is_binding
from ota_gym.importers.sumo.demand import Demand
from ota_gym.importers.sumo.inputs import Inputs
from ota_gym.importers.sumo.vocabulary import DETECTORS
from ota_gym.streets import Streets
from ota_gym.streets.network import CONNECTOR
from ota_gym.streets.sumo_files import ZONE_PREFIX, files_to_keep, move_times
from ota_gym.tables.packed import read_chunks


def city_files(inputs: Inputs, demand: Demand, streets: Streets) -> dict[str, bytes]:
    timetable = [tag for _, tag in sorted(demand.timetable, key=lambda entry: entry[0])]
    # A city's own files may be imported again, and hold our zones already.
    definitions = [tag for tag in demand.definitions if not tag.get("id", "").startswith(ZONE_PREFIX)]
    for tag in definitions:
        if tag.tag in DETECTORS:
            tag.set("file", "NUL")  # Signals may read a detector, and SUMO writes nothing to this name.
        for kind in tag.iter("vType"):
            kind.attrib.pop("scale", None)  # The travellers and the timetable are scaled already.
    options = _options(inputs, demand)
    if inputs.clock_start_seconds:
        move_times([*definitions, *timetable], inputs.clock_start_seconds)
    net = gzip.compress(b"".join(read_chunks(inputs.net)), compresslevel=3, mtime=0)
    return files_to_keep(net, [*definitions, *_zones(streets)], timetable, options)


def _options(inputs: Inputs, demand: Demand) -> dict[str, object]:
    """`begin` is when the timetable's first vehicle leaves, which a day must not miss."""
    options: dict[str, object] = dict(inputs.kept_options)
    if (first := min((seconds for seconds, _ in demand.timetable), default=math.inf)) < math.inf:
        options["begin"] = math.floor(max(first, inputs.begin_seconds) + inputs.clock_start_seconds)
    if any("Junction" in name for _, tag in demand.timetable for part in tag.iter() for name in part.attrib):
        options["junction-taz"] = "true"
    if any(map(is_binding, closures(demand.definitions))):
        # Advice or chance may bring a car to a closure that it missed in the source, which SUMO takes for an error.
        options["ignore-route-errors"] = "true"
    return options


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
