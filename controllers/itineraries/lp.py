"""The street problem written out as a linear program for HiGHS, to check and to time the planner against.

Vehicles may be split, and may circle. For each origin there is a copy of the streets in every slot:

    minimise    detours + the vehicles that are early or late in each slot
    such that   at each node, what comes in or leaves home = what goes on or arrives
                arrivals so far − wanted so far = early − late
                each limit's load in each interval ≤ its room
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from controllers.itineraries.formulation import Formulation
from controllers.itineraries.labels import slots_lost, steps_to
from controllers.itineraries.problem import Problem
from ota_gym.arrays import Floats, Ints


class StreetLP(NamedTuple):
    """Minimise `cost @ x` with `balance @ x == supply`, `load @ x <= room` and `0 <= x <= upper`. Costs are ticks."""

    cost: Floats
    upper: Floats
    balance: sparse.csr_matrix
    supply: Floats
    load: sparse.csr_matrix
    room: Floats


def street_lp(form: Formulation, room: Floats) -> StreetLP:
    """`room[limit, interval]` is that of the solution with which it is compared."""
    parts = [_one_origin(form.problem, origin, room) for origin in range(len(form.problem.origins.seconds))]
    cost, upper, balance, supply, load, _ = zip(*parts, strict=True)
    stacked = sparse.hstack(load, format="csr")
    used = stacked.getnnz(axis=1) > 0
    balances = sparse.block_diag(balance, format="csr")
    return StreetLP(
        np.concatenate(cost), np.concatenate(upper), balances, np.concatenate(supply), stacked[used], room.ravel()[used]
    )


def optimum_minutes(form: Formulation, lp: StreetLP, method: str = "highs", time_limit: float = np.inf) -> float:
    """The least cost for a traveller: infinite if no plan is feasible, and NaN if HiGHS did not finish."""
    bounds = np.column_stack([np.zeros(len(lp.upper)), lp.upper])
    scale, options = form.ticks_per_minute, {"time_limit": time_limit}
    found = linprog(lp.cost / scale, lp.load, lp.room, lp.balance, lp.supply, bounds, method=method, options=options)
    if found.status:
        return np.inf if found.status == 2 else np.nan
    return form.minutes_each(found.fun * scale)


def _one_origin(problem: Problem, origin: int, room: Floats) -> StreetLP:
    """The columns are [link, slot] flows, [slot] departures, and [destination, slot] arrivals, early and late."""
    graph, uses, origins, demand, clock = problem
    seconds, slots, own = origins.seconds[origin], clock.slots, slice(*origins.first[origin : origin + 2])
    links = np.flatnonzero(graph.allowed[origins.vehicle_class[origin]] & np.isfinite(seconds[graph.tail]))
    detour = np.maximum(seconds[graph.tail[links]] + graph.seconds[links] - seconds[graph.head[links]], 0)
    detour[origins.last_link[origin, graph.head[links]] == links] = 0
    delay = np.array([slots_lost(lost, clock.step_seconds) for lost in detour], dtype=np.int64)
    which, slot = np.nonzero(np.arange(slots) + delay[:, None] < slots)
    link, flows = links[which], np.arange(len(which))

    def ones(rows: Ints, height: int, values: Floats | float = 1.0, columns: Ints | None = None) -> sparse.csr_matrix:
        width = len(rows) if columns is None else len(flows)
        at = np.arange(len(rows)) if columns is None else columns
        return sparse.csr_matrix((np.broadcast_to(values, len(rows)), (rows, at)), (height, width))

    ends, end = np.unique(demand.end[own], return_inverse=True)
    cells, each_slot = len(seconds) * slots, np.arange(slots)
    moving = ones(graph.head[link] * slots + slot + delay[which], cells) - ones(graph.tail[link] * slots + slot, cells)
    leaving = ones(origins.nearest_first[origin, 0] * slots + each_slot, cells)
    arriving = ones((ends[:, None] * slots + each_slot).ravel(), cells)
    change = sparse.kron(sparse.eye(len(ends)), sparse.eye(slots) - sparse.eye(slots, k=-1))
    balance = sparse.bmat(
        [[moving, leaving, -arriving, None, None], [None, None, sparse.eye(len(ends) * slots), -change, change]]
    )
    wanted = np.zeros((len(ends), slots))
    np.add.at(wanted, (end, demand.wanted[own]), demand.vehicles[own])
    so_far = np.pad(np.cumsum(wanted, axis=1), ((0, 0), (1, 0)))
    ahead, now, behind = (so_far[:, np.clip(each_slot + 1 + way * clock.most_shift, 0, slots)] for way in (1, 0, -1))
    most_late = np.where(each_slot < slots - 1, now - behind, 0)

    counts = np.diff(uses.first)[link]
    flow = np.repeat(flows, counts)
    use = uses.first[link][flow] + np.arange(len(flow)) - np.searchsorted(flow, flow)
    offset = np.array([steps_to(time, clock.step_seconds) for time in seconds[graph.tail[links]]], dtype=np.int64)
    interval = slot[flow] + offset[which[flow]] + uses.lag[use]
    load = ones(uses.limit[use] * room.shape[1] + interval, room.size, uses.amount[use], flow)
    load.resize(room.size, balance.shape[1])
    free, waiting = np.zeros(slots + wanted.size), np.ones(wanted.size)
    return StreetLP(
        cost=np.concatenate(
            [detour[which] * clock.driving_ticks, free, waiting * clock.early_ticks, waiting * clock.late_ticks]
        ),
        upper=np.concatenate([np.full(len(flows) + len(free), np.inf), (ahead - now).ravel(), most_late.ravel()]),
        balance=balance.tocsr(),
        supply=np.append(np.zeros(cells), wanted),
        load=load,
        room=room,
    )
