"""Small road networks, written as TNTP or GMNS files."""

from dataclasses import dataclass, replace

import numpy as np

from ota_gym.importers import ImportOptions, import_city

KM_PER_DEGREE = 111.195


@dataclass(frozen=True)
class Town:
    """`links` are (tail, head, veh/h, km, minutes). Zones are nodes, and those under `first_thru` centroids."""

    xy_km: dict
    links: list
    trips: list
    first_thru: int = 1

    def renumbered(self, seed):
        """With other numbers for the zones and the other nodes, and all rows in another order."""
        rng = np.random.default_rng(seed)
        kinds = ([node for node in self.xy_km if (node < self.first_thru) == zone] for zone in (True, False))
        new = {old: int(new) for nodes in kinds for old, new in zip(nodes, rng.permutation(nodes), strict=True)}

        def rows(old):
            return [(new[old[row][0]], new[old[row][1]], *old[row][2:]) for row in rng.permutation(len(old))]

        xy = dict(sorted((new[node], place) for node, place in self.xy_km.items()))
        return replace(self, xy_km=xy, links=rows(self.links), trips=rows(self.trips))

    def degrees(self):
        return {n: (20 + x / KM_PER_DEGREE * 2, 60 + y / KM_PER_DEGREE) for n, (x, y) in self.xy_km.items()}


def both_ways(links):
    return [link for a, b, *values in links for link in ((a, b, *values), (b, a, *values))]


def corridor():
    """Zone 1, then roads of 2, 1 and 3 km, then zone 2."""
    roads = [(3, 4, 1800, 2, 2), (4, 5, 900, 1, 2), (5, 6, 3600, 3, 3)]
    return Town(
        {1: (-0.5, 0), 2: (6.5, 0), 3: (0, 0), 4: (2, 0), 5: (3, 0), 6: (6, 0)},
        both_ways([(1, 3, 2000, 0.5, 1), *roads, (6, 2, 3000, 0.5, 1)]),
        [(1, 2, 600), (2, 1, 200)],
        first_thru=3,
    )


def grid_town(side=6, zones=8, seed=0):
    """Equal blocks of 800 m at 48 km/h, so that routes and distances tie everywhere."""
    rng = np.random.default_rng(seed)
    node = {(x, y): zones + 1 + x * side + y for x in range(side) for y in range(side)}
    xy = {number: (0.8 * x, 0.8 * y) for (x, y), number in node.items()}
    links = [
        (number, node[near], 1800, 0.8, 1)
        for (x, y), number in node.items()
        for near in ((x + 1, y), (x, y + 1))
        if near in node
    ]
    for zone, at in enumerate(rng.choice(list(xy), zones, replace=False).tolist(), start=1):
        xy[zone] = (xy[at][0] + 0.2, xy[at][1])
        links.append((zone, at, 3600, 0.2, 0.25))
    ends = range(1, zones + 1)
    trips = [(a, b, round(rng.uniform(0, 90), 2)) for a in ends for b in ends]
    return Town(xy, both_ways(links), trips, zones + 1)


def write_tntp(folder, town, header="Length (km)\tFree Flow Time (min)", per_km=1, per_minute=1, coordinates=True):
    folder.mkdir(exist_ok=True)
    rows = "".join(
        f"\t{a}\t{b}\t{capacity}\t{km * per_km}\t{minutes * per_minute}\t0.15\t4\t0\t0\t1\t;\n"
        for a, b, capacity, km, minutes in town.links
    )
    (folder / "town_net.tntp").write_text(
        f"<FIRST THRU NODE> {town.first_thru}\n<NUMBER OF LINKS> {len(town.links)}\n<END OF METADATA>\n\n"
        f"~\tTail\tHead\tCapacity\t{header}\tB\tPower\tSpeed\tToll\tType\t;\n{rows}"
    )
    blocks = "".join(f"Origin {a}\n  {b} : {volume};\n" for a, b, volume in town.trips)
    total = sum(volume for _, _, volume in town.trips)
    (folder / "town_trips.tntp").write_text(f"<TOTAL OD FLOW> {total:.0f}\n<END OF METADATA>\n{blocks}")
    if coordinates:
        places = "".join(f"{node}\t{x}\t{y}\t;\n" for node, (x, y) in town.degrees().items())
        (folder / "town_node.tntp").write_text(f"Node\tX\tY\t;\n{places}")
    return folder


def write_gmns(folder, town, config="km,km/h", per_km=1, per_kmh=1, zone_id=str):
    folder.mkdir(exist_ok=True)
    zones = {zone for trip in town.trips for zone in trip[:2]}
    tables = {
        "node": [
            "node_id,zone_id,x_coord,y_coord",
            *(f"{n},{zone_id(n) if n in zones else ''},{x},{y}" for n, (x, y) in town.degrees().items()),
        ],
        "link": [
            "from_node_id,to_node_id,directed,allowed_uses,lanes,capacity,length,free_speed",
            *(f"{a},{b},,,2,{c / 2},{km * per_km},{60 * km / t * per_kmh}" for a, b, c, km, t in town.links),
        ],
        "demand": ["o_zone_id,d_zone_id,volume", *(f"{zone_id(a)},{zone_id(b)},{v}" for a, b, v in town.trips)],
    } | ({"config": ["dataset_name,long_length,speed", f"town,{config}"]} if config else {})
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    return folder


def imported(folder, **options):
    file_format = "tntp" if any(folder.glob("*.tntp")) else "gmns"
    return import_city(
        file_format, folder, ImportOptions(**({} if "region_table" in options else {"regions": 2}) | options)
    )


def edit(path, change):
    path.write_bytes(change(path.read_text()).encode())
