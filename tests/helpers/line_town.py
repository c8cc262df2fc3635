"""Four junctions in a line, a km and a minute apart, with 600 trips from the first to the last.

Clean, that is 6 lane-km and 3 minutes. Tests add one quirk at a time.
"""

from ota_gym.importers import ImportOptions, import_city

CLEAN = (6, 3, 600)
PLACES = {node: (10.1, round(50.1 + 0.009 * (node - 1), 3)) for node in range(1, 5)}
ROAD = {"directed": 1, "length": 1000, "free_speed": 60, "lanes": 1, "capacity": 1800}
DEMAND = "o_zone_id,d_zone_id,volume\n1,4,600\n"


def as_csv(rows):
    header = list(dict.fromkeys(key for row in rows for key, value in row.items() if value is not None))
    return "\n".join([",".join(header), *(",".join(f'"{row.get(key, "")}"' for key in header) for row in rows)]) + "\n"


def links(*more, each=lambda a, b: {}, **columns):
    """`columns` change every road, `each` one road, and `more` are added. None takes a column away."""
    ends = [pair for node in range(1, 4) for pair in ((node, node + 1), (node + 1, node))]
    rows = [{"from_node_id": a, "to_node_id": b} | ROAD | columns | each(a, b) for a, b in ends]
    return as_csv([{"link_id": f"{row['from_node_id']}{row['to_node_id']}"} | row for row in (*rows, *more)])


def short_cut(**columns):
    """With it, the town has 9 lane-km and the trip takes 2 minutes."""
    return {"from_node_id": 1, "to_node_id": 4} | ROAD | {"length": 3000, "free_speed": 90} | columns


def nodes(each=lambda node: {}):
    return as_csv([{"node_id": n, "zone_id": n, "x_coord": x, "y_coord": y} | each(n) for n, (x, y) in PLACES.items()])


def write_line(folder, files=None):
    """`files` are by name, and None takes one away."""
    folder.mkdir(exist_ok=True)
    for name, text in ({"link.csv": links(), "node.csv": nodes(), "demand.csv": DEMAND} | (files or {})).items():
        if text is not None:
            (folder / name).write_text(text, encoding="utf-8")
    return folder


def read_line(folder, files=None, file_format="gmns", **options):
    if "trips" in options:
        options["trips"] = [folder / name for name in options["trips"]]
    if file_format == "gmns":
        write_line(folder, files)
    else:
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
    return import_city(file_format, folder, ImportOptions(regions=2, **options))


def figures(city):
    return tuple(round(city.facts[key], 2) for key in ("lane_km", "mean_road_trip_minutes", "imported_trips"))


def wanted(city):
    """The first and the last wanted arrival, in minutes after midnight."""
    times = city.street_city.travellers().arrival_seconds
    return round(times.min() / 60), round(times.max() / 60)
