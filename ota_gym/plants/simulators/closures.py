"""Who meets a closed link, and how long they may have to wait."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.cores import allowed_threads
from ota_gym.plants.simulators.day import Departures
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Routes, Streets
from ota_gym.streets.changes import Changes
from ota_gym.streets.quickest import shortest_paths, trip_ends
from ota_gym.streets.trees import search_graph

# What a closed link costs in the search for a route: more than any way round, but less than having no route.
CLOSED_SECONDS = SECONDS_PER_DAY
# Whoever is due at a link this long before it closes may still be caught.
_DELAY_SECONDS = 900


def closures_between(changes: Changes, first_seconds: float, last_seconds: float) -> Changes:
    return changes.between(first_seconds, last_seconds).closures


def first_routes(streets: Streets, departures: Departures) -> Routes:
    """Each one's own route, or else the quickest, which goes round what is closed at the departure if it can."""
    travellers, leave, routes = departures
    closures = closures_between(streets.changes, leave.min(), leave.max() + 1)
    period = np.searchsorted(np.unique([closures.from_seconds, closures.to_seconds]), leave, side="right")
    is_free = routes.lengths == 0
    position = np.arange(len(leave))
    for number in np.unique(period[is_free]):
        rows = np.flatnonzero(is_free & (period == number))
        now = leave[rows[0]]
        cost = streets.seconds.copy()
        cost[closures.link[(closures.from_seconds <= now) & (now < closures.to_seconds)]] += CLOSED_SECONDS
        graph = search_graph(len(streets.node_ids), streets.tail, streets.head, cost, streets.allowed)
        own = travellers.take(rows)
        found = shortest_paths(graph, cost, own.vehicle_class, *trip_ends(streets, own), allowed_threads())
        position[rows] = len(routes.lengths) + np.arange(len(rows))
        routes = routes.joined(found.routes)
    return routes.take(position)


def waits_at_closures(streets: Streets, departures: Departures) -> tuple[Floats, Floats]:
    """For each closure that somebody may have to sit out: when the first begins to wait, and when it opens.

    A link that never opens is left out, since no day is long enough for it.
    """
    if streets.changes.share.all():
        return np.zeros(0), np.zeros(0)
    routes = first_routes(streets, departures)
    entries = routes.entry_seconds(departures.leave_seconds, streets.seconds)
    never = entries.max() + 2 * SECONDS_PER_DAY
    closures = closures_between(streets.changes, entries.min(), never)
    at_risk = np.isin(routes.links, closures.link)
    links = routes.links[at_risk]
    entries = entries[at_risk]
    waits = []
    for link, closes, opens, _ in zip(*closures, strict=True):
        caught = entries[(links == link) & (closes - _DELAY_SECONDS <= entries) & (entries < opens)]
        if len(caught) and opens < never:
            waits.append((max(caught.min(), closes), opens))
    since, until = np.reshape(waits, (-1, 2)).T
    return since, until
