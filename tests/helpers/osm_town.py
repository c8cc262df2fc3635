"""A made-up OpenStreetMap extract: three by three junctions, 300 m apart, with a signal in the middle.

7 - 8 - 9    The ways 101 to 103 run east, from the bottom row up, and 104 to 106 north.
4 - 5 - 6
1 - 2 - 3
"""

import json
import math
from xml.etree import ElementTree

from ota_gym.importers import ImportOptions, import_city

WAYS = {101: [1, 2, 3], 102: [4, 5, 6], 103: [7, 8, 9], 104: [1, 4, 7], 105: [2, 5, 8], 106: [3, 6, 9]}
HEADER = "traveller,origin_lon,origin_lat,destination_lon,destination_lat,arrival"


def degrees(east_metres, north_metres):
    return round(20 + east_metres / 111_570 / math.cos(math.radians(60)), 7), round(60 + north_metres / 111_412, 7)


def element(kind, number, tags, inner="", place=()):
    position = ' lon="{}" lat="{}"'.format(*degrees(*place)) if place else ""
    tagged = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
    return f'<{kind} id="{number}"{position}>{inner}{tagged}</{kind}>\n'


def way(number, nodes, **tags):
    return element("way", number, {"highway": "residential"} | tags, "".join(f'<nd ref="{node}"/>' for node in nodes))


def extract(tags=None, more=""):
    """`tags` are by the id of a way or a node."""
    tags = {5: {"highway": "traffic_signals"}} | (tags or {})
    nodes = (
        element("node", n, tags.get(n, {}), place=(300 * ((n - 1) % 3), 300 * ((n - 1) // 3))) for n in range(1, 10)
    )
    ways = (way(number, members, **tags.get(number, {})) for number, members in WAYS.items())
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">\n{"".join(nodes)}{"".join(ways)}{more}</osm>\n'


def traveller(name, origin, destination, arrival="08:00"):
    return ",".join(map(str, (name, *degrees(*origin), *degrees(*destination), arrival))) + "\n"


def restriction(number, source, via, target, **tags):
    """`via` is a node, or a list of ways."""
    middle = [("way", ref, "via") for ref in via] if isinstance(via, list) else [("node", via, "via")]
    members = [("way", source, "from"), *middle, ("way", target, "to")]
    inner = "".join(f'<member type="{kind}" ref="{ref}" role="{role}"/>' for kind, ref, role in members)
    return element("relation", number, {"type": "restriction"} | tags, inner)


# Each end is on the right-hand side of a street.
ADA = traveller("Ada", (100, 290), (310, 500))


def imported(folder, text=None, people=ADA, name="town.osm", **options):
    content = extract() if text is None else text
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    (folder / "people.csv").write_text(f"{HEADER}\n{people}")
    demand = {} if "synthetic_trips" in options else {"trips": folder / "people.csv"}
    return import_city("osm", folder / name, ImportOptions(**demand, **options))


def as_overpass(text, with_geometry=False):
    """As JSON from `out body`, or from `out geom`, which leaves out the nodes that have no tags."""
    root = ElementTree.fromstring(text)
    places = {node.get("id"): {axis: float(node.get(axis)) for axis in ("lat", "lon")} for node in root.iter("node")}
    elements = []
    for item in root:
        entry = {"type": item.tag, "id": int(item.get("id"))}
        entry["tags"] = {tag.get("k"): tag.get("v") for tag in item.iter("tag")}
        if item.tag == "node":
            entry |= places[item.get("id")]
        elif item.tag == "way":
            entry["nodes"] = [int(node.get("ref")) for node in item.iter("nd")]
            entry |= {"geometry": [places[str(node)] for node in entry["nodes"]]} if with_geometry else {}
        else:
            entry["members"] = [member.attrib | {"ref": int(member.get("ref"))} for member in item.iter("member")]
        elements += [entry] if entry["tags"] or not with_geometry else []
    return json.dumps({"version": 0.6, "elements": elements})
