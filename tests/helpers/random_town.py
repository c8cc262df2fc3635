"""Seeded OpenStreetMap towns that are thick with rules."""

import random
from itertools import pairwise, product

from osm_town import element, restriction, way

SIDE = 5
WAY_RULES = [
    *[{}] * 12,
    {"oneway": "yes"},
    {"oneway": "-1"},
    {"motor_vehicle": "destination"},
    {"vehicle:backward": "no"},
    {"access": "no", "bus": "yes"},
    {"motorcar:conditional": "no @ (Mo-Fr 06:00-10:00)"},
    {"motorcar:conditional": "no @ (16:00-18:00)"},
    {"lanes": "4", "highway": "primary"},
]
NODE_RULES = [*[{}] * 24, *[{"highway": "traffic_signals"}] * 4, {"barrier": "bollard"}]


def random_town(seed, gaps_metres=(150, 250)):
    """A grid with some streets missing. Junctions that are a short gap apart get joined by the converter."""
    rng = random.Random(seed)
    east, north = ([0] for _ in range(2))
    for axis in (east, north):
        while len(axis) < SIDE:
            axis.append(axis[-1] + rng.choice(gaps_metres))
    number = {cell: at for at, cell in enumerate(product(range(SIDE), repeat=2), 1)}
    parts = [element("node", n, rng.choice(NODE_RULES), place=(east[x], north[y])) for (x, y), n in number.items()]
    steps = [(n, number[x + 1, y]) for (x, y), n in number.items() if x + 1 < SIDE]
    steps += [(n, number[x, y + 1]) for (x, y), n in number.items() if y + 1 < SIDE]
    ways = {step: 100 + at for at, step in enumerate(steps) if rng.random() < 0.85}
    parts += [way(ways[step], step, **rng.choice(WAY_RULES)) for step in ways]
    ways |= {step[::-1]: ways[step] for step in ways}
    for relation in range(1, 13):
        path = list(rng.choice(list(ways)))
        for _ in range(rng.choice([1, 1, 2, 2, 3])):
            path += rng.sample(onward := [b for a, b in ways if a == path[-1] and b not in path], min(len(onward), 1))
        if len(path) > 2:
            first, *via, last = (ways[step] for step in pairwise(path))
            rule = rng.choice(["no_left_turn", "no_straight_on", "only_straight_on"])
            parts.append(restriction(relation, first, via or path[1], last, restriction=rule))
    return f'<osm version="0.6">\n{"".join(parts)}</osm>\n'
