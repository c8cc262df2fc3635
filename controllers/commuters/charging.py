"""From a plan's prices to a first day for commuters, and to tolls that a city could charge."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from controllers.commuters.tables import ByTime, toll_table, value_at
from ota_gym.arrays import Bools, Floats, Ints, Ints32
from ota_gym.compiling import borrowing_kernel
from ota_gym.streets import Itineraries, Streets
from ota_gym.streets.network import CONNECTOR
from ota_gym.streets.tolls import Tolls

_SMOOTHING_MINUTES = 3
_LEAST_MINUTES = 0.05


def tolls_met(streets: Streets, planned: Itineraries, tolls: Tolls) -> Floats:
    """For each link of each route, what entering it in free flow costs."""
    entered = planned.routes.entry_seconds(planned.leave_seconds, streets.seconds)
    paid = np.zeros(len(entered))
    if len(entered):
        table = toll_table(len(streets.tail), tolls, entered.min(), entered.max())
        _look_up(table, planned.routes.links, entered - entered.min(), paid)
    return paid


@borrowing_kernel
def _look_up(table: ByTime, links: Ints32, seconds: Floats, values: Floats) -> None:
    for at in range(len(links)):
        if table.row[links[at]] >= 0:
            values[at] = value_at(table, table.row[links[at]], seconds[at])


def with_waits(
    streets: Streets, planned: Itineraries, prices: Tolls, charged: Tolls, driving_weight: Floats
) -> Itineraries:
    """A plan whose travellers leave early enough to pay in queues whatever part of its `prices` is not `charged`.

    Where queues take up no road, that is the equilibrium (Sakai, Akamatsu and Satsukawa, 2025).
    """
    unpaid = _by_trip(planned, tolls_met(streets, planned, prices) - tolls_met(streets, planned, charged))
    return planned._replace(leave_seconds=planned.leave_seconds - 60 * np.maximum(unpaid, 0) / driving_weight)


def dearest_links(streets: Streets, planned: Itineraries, vehicles: Floats, prices: Tolls, count: int) -> Ints:
    """Those on which the prices would collect most."""
    paid = tolls_met(streets, planned, prices) * np.repeat(vehicles, planned.routes.lengths)
    revenue = np.bincount(planned.routes.links, paid, len(streets.tail))
    return np.argsort(-revenue, kind="stable")[: min(count, np.count_nonzero(revenue))]


def cordon_round(streets: Streets, regions: Ints) -> Ints:
    """The links that lead into these regions from another."""
    is_inside: Bools = np.isin(streets.region, regions)
    leads_in = np.isin(streets.head, streets.tail[is_inside])
    return np.flatnonzero(leads_in & ~is_inside & (streets.kind != CONNECTOR))


def step_tolls(
    streets: Streets, planned: Itineraries, vehicles: Floats, prices: Tolls, gates: Sequence[Ints], steps: int
) -> Tolls:
    """For each of the `gates`, which is a set of links, at most so many periods with one toll each.

    Each trip's whole price is shared among the gates that it passes. A gate's steps are those that collect most without
    ever exceeding the mean of those shares, since a toll that does leaves the road unused (Laih, 1994).
    """
    routes = planned.routes
    minute = (routes.entry_seconds(planned.leave_seconds, streets.seconds) // 60).astype(np.int64)
    passes = _by_trip(planned, np.isin(routes.links, np.concatenate(gates)))
    share = np.repeat(_by_trip(planned, tolls_met(streets, planned, prices)) / np.maximum(passes, 1), routes.lengths)
    cars = np.repeat(vehicles, routes.lengths)
    rows = []
    for gate in gates:
        if not len(at := np.flatnonzero(np.isin(routes.links, gate))):
            continue
        first = minute[at].min()
        flow, paid = (
            ndimage.convolve1d(np.bincount(minute[at] - first, values), np.ones(_SMOOTHING_MINUTES), mode="constant")
            for values in (cars[at], cars[at] * share[at])
        )
        used = np.flatnonzero(flow > 0)
        price = np.interp(np.arange(len(flow)), used, paid[used] / flow[used])
        for begin, end in steps_under(price, flow, steps):
            if (toll := price[begin:end].min()) >= _LEAST_MINUTES:
                rows += [(link, 60.0 * (first + begin), 60.0 * (first + end), toll) for link in gate.tolist()]
    link, *times_and_minutes = np.reshape(rows, (-1, 4)).T.copy()
    return Tolls(link.astype(np.int64), *times_and_minutes)


def steps_under(price: Floats, flow: Floats, steps: int) -> list[tuple[int, int]]:
    """At most so many periods, apart or adjoining, with the most flow times least price. Each is a begin and an end."""
    passed = np.append(0, np.cumsum(flow))
    best = np.zeros((steps + 1, len(price) + 1))  # [steps, end] the most that so many can collect before then
    begins = np.full(best.shape, -1)
    for end in range(1, len(price) + 1):
        collected = best[:-1, :end] + np.minimum.accumulate(price[end - 1 :: -1])[::-1] * (passed[end] - passed[:end])
        best[1:, end] = np.maximum(best[1:, end - 1], collected.max(axis=1))
        begins[1:, end] = np.where(best[1:, end] > best[1:, end - 1], collected.argmax(axis=1), -1)
    periods, end = list[tuple[int, int]](), len(price)
    while end and len(periods) < steps:
        if (begin := int(begins[steps - len(periods), end])) < 0:
            end -= 1
        else:
            periods.insert(0, (begin, end))
            end = begin
    return periods


def _by_trip(planned: Itineraries, values: Floats | Bools) -> Floats:
    count = len(planned.leave_seconds)
    return np.bincount(np.repeat(np.arange(count), planned.routes.lengths), values, count).astype(np.float64)
