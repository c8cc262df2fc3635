"""Small street problems, and checks of a plan that share no code with the planner."""

from dataclasses import replace

import numpy as np

from controllers.itineraries import PlanSettings, plan_streets
from ota_gym.streets import Streets, Travellers
from ota_gym.streets.changes import Changes

EIGHT = 8 * 3600


def crowd(count, origin=0, destination=1, arrival=EIGHT, vehicles=1.0, **terms):
    travellers = Travellers.of(*(np.broadcast_to(value, count) for value in (origin, destination, arrival, vehicles)))
    return replace(travellers, **{name: np.full(count, value) for name, value in terms.items()})


def changed(streets, *rows):
    """Each row is a link, the minutes after 08:00 at which its change begins and ends, and its share."""
    link, begin, end, share = np.array(rows, dtype=float).T
    return replace(streets, changes=Changes(link.astype(int), EIGHT + 60 * begin, EIGHT + 60 * end, share))


def plan(streets, travellers, critical=None, start=None, **settings):
    settings = PlanSettings(**{"capacity_share": 1.0} | settings)
    return plan_streets(streets, travellers, settings, critical_accumulation=critical, start=start)


def random_problem(seed):
    """A ring, so that every trip has a route, with chords; links from 5 s to 3 minutes; and a rush of 15 minutes."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(3, 7))
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(rng.integers(1, 2 * nodes))]
    links = [(a, b, float(rng.choice([5, 60, rng.uniform(5, 180)])), rng.uniform(300, 1500)) for a, b in ends]
    count = int(rng.integers(30, 150))
    vehicles = [1.0, 5.0, rng.choice([5, 5, 5, 5, 5, 2.4], count), rng.uniform(0.1, 5, count)][seed % 4]
    trips = rng.integers(2, size=count), rng.integers(nodes, size=count), EIGHT + rng.integers(900, size=count)
    weights = [(1.0, 1.0, 1.0), (1.0, 0.61, 2.38), (2.0, 1.0, 0.5)][seed % 3]
    settings = dict(zip(("driving_weight", "early_weight", "late_weight"), weights, strict=True))
    return Streets.from_links("random", links), crowd(count, *trips, vehicles), settings


def random_terms(seed):
    """A random problem with timed changes, hard limits, personal weights, and some who get no advice."""
    streets, travellers, weights = random_problem(seed)
    rng, count = np.random.default_rng([seed, 1]), min(len(travellers), 60)
    travellers = travellers.take(np.arange(count))
    if seed % 3 == 1:  # Many origins, and one place and time to be at.
        origin = rng.integers(len(streets.places), size=count)
        travellers = replace(
            travellers, origin=origin, destination=0 * origin, arrival_seconds=np.full(count, EIGHT + 0.0)
        )

    def some(values, otherwise):
        return np.where(rng.random(count) < 0.3, rng.choice(values, count), otherwise)

    travellers = replace(
        travellers,
        advised=rng.random(count) > 0.2 * (seed % 5 == 2),
        earliest_departure_seconds=some(EIGHT + rng.integers(-2400, -900, 2), -np.inf),
        latest_arrival_seconds=some(EIGHT + rng.integers(600, 1500, 2), np.inf),
        driving_weight=some([2.5], np.nan),
        early_weight=some([0.2, 0.5], np.nan),
        late_weight=some([1.0, 8.0], np.nan),
    )
    links = rng.choice(len(streets.tail), 3, replace=False)
    begins = rng.uniform(-15, 10, 3)
    rows = zip(links, begins, begins + rng.uniform(0.5, 12, 3), [0.0, 0.4, rng.choice([0.0, 0.7, 1.5])], strict=True)
    return changed(streets, *rows), travellers, weights


def entries(found):
    """For each time that a traveller gets onto a link: the traveller, the link and the second."""
    rows = []
    for row, links in enumerate(found.itineraries.routes.each()):
        time = found.itineraries.leave_seconds[row]
        for link in links:
            rows.append((row, link, time))
            time += found.streets.seconds[link]
        assert abs(time - found.itineraries.arrive_seconds[row]) < 1e-6 or not found.itineraries.advised[row]
    row, link, time = np.reshape(rows, (-1, 3)).T
    return row.astype(int), link.astype(int), time


def longest_wait_seconds(found):
    """If each link served those who reach it in turn, at its capacity."""
    row, link, time = entries(found)
    longest = 0.0
    for own in np.unique(link):
        free, order = -np.inf, np.flatnonzero(link == own)[np.argsort(time[link == own])]
        for at in order:
            longest = max(longest, free - time[at])
            free = max(free, time[at]) + found.travellers.vehicles[row[at]] * 3600 / found.streets.capacity_veh_h[own]
    return longest


def assert_routes_join_their_places(found):
    streets, travellers = found.streets, found.travellers
    for row, links in enumerate(found.itineraries.routes.each()):
        nodes = [streets.starts[travellers.origin[row]], *streets.head[links]]
        assert list(streets.tail[links]) == nodes[:-1]
        assert nodes[-1] == streets.ends[travellers.destination[row]]
        assert len(set(nodes)) == len(nodes), "a loop"
