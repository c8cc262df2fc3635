"""The problem (1) and (2) written out as a linear program for HiGHS, to check and to time the planner against.

Vehicles may be split, and may drive in cycles. Those who share a search are one commodity, with a copy of the streets
in every slot. At each node and slot, what comes in or leaves home is what goes on or arrives.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse import csgraph

from controllers.itineraries.limits import runs
from controllers.itineraries.problem import Problem, Terms, intervals_from_root, schedule_delay_cost, whole_slots
from ota_gym.arrays import Floats, Ints, kinds
from ota_gym.streets.routes import cost_matrix


class StreetLP(NamedTuple):
    """Minimise `cost @ x` with `balance @ x == supply`, `load @ x <= capacity` and `x >= 0`."""

    cost: Floats
    balance: sparse.csr_matrix
    supply: Floats
    load: sparse.csr_matrix
    capacity: Floats
    limit: Ints  # of each load
    interval: Ints


def street_lp(problem: Problem, first_slot: int, last_slot: int) -> StreetLP:
    """Everybody leaves and arrives within these slots."""
    slots, limits = np.arange(first_slot, last_slot + 1), problem.supply.limits
    commodity = kinds(problem.search, np.maximum(problem.terms.first_departure, first_slot))
    parts = [_commodity(problem, np.flatnonzero(commodity == own), slots) for own in range(commodity.max() + 1)]
    cost, balance, supply, link, interval = zip(*parts, strict=True)
    entered, when = np.concatenate(link), np.concatenate(interval)
    column = np.flatnonzero(entered >= 0)
    flow, use = runs(limits.uses.first, entered[column])
    booked = when[column[flow]] + limits.uses.lag[use]
    first_interval, intervals = int(booked.min()), int(np.ptp(booked)) + 1
    cells, cell = np.unique(limits.uses.limit[use] * intervals + booked - first_interval, return_inverse=True)
    capacity = problem.supply.capacities.rows(np.arange(len(limits.capacity)), first_interval, intervals)
    return StreetLP(
        cost=np.concatenate(cost),
        balance=sparse.block_diag(balance, format="csr"),
        supply=np.concatenate(supply),
        load=sparse.csr_matrix((limits.uses.amount[use], (cell, column[flow])), (len(cells), len(entered))),
        capacity=capacity.ravel()[cells],
        limit=cells // intervals,
        interval=cells % intervals + first_interval,
    )


def optimum_minutes(problem: Problem, lp: StreetLP, method: str = "highs", time_limit: float = np.inf) -> float:
    """The least cost for a traveller: infinite if no plan is feasible, and NaN if HiGHS did not finish."""
    found = linprog(
        lp.cost, lp.load, lp.capacity, lp.balance, lp.supply, method=method, options={"time_limit": time_limit}
    )
    if found.status:
        return np.inf if found.status == 2 else np.nan
    return float(problem.least_minutes + found.fun / problem.vehicles)


def _commodity(problem: Problem, members: Ints, slots: Ints) -> tuple[Floats, sparse.coo_matrix, Floats, Ints, Ints]:
    """Its cost, balance and supply, and for each column the link that it enters, or -1, and the interval.

    The columns are [link, slot] flows, [slot] vehicles at the root, and [kind of traveller, slot] at their far end.
    """
    streets, step, nodes = problem.supply.streets, problem.timing.step, len(problem.supply.streets.node_ids)
    terms = Terms._make(column[members] for column in problem.terms)
    vehicle_class, is_backward = divmod(int(problem.pairs.layer[terms.pair[0]]), 2)
    root, sign = problem.pairs.root[terms.pair[0]], 1 - 2 * is_backward
    links = np.flatnonzero(streets.allowed[vehicle_class])
    graph, _ = cost_matrix(nodes, streets.tail[links], streets.head[links], streets.seconds[links])
    seconds = csgraph.dijkstra(graph.T if is_backward else graph, indices=root)
    links = links[np.isfinite(seconds[streets.tail[links]] + seconds[streets.head[links]])]
    tail, head = streets.tail[links], streets.head[links]
    detour = streets.seconds[links] - sign * (seconds[head] - seconds[tail])
    detour[detour < 1e-4] = 0  # The matrix adds a trifle to each link.
    delay = whole_slots(detour, step).astype(np.int64)
    flow, flow_slot = np.nonzero(np.arange(len(slots)) + delay[:, None] < len(slots))

    kind = kinds(terms.pair, terms.wanted, terms.first, terms.last, terms.early, terms.late)
    one = np.unique(kind, return_index=True)[1]
    late = slots - terms.wanted[one, None]
    arriving = schedule_delay_cost(late, terms.early[one, None], terms.late[one, None])
    arriving[(slots < terms.first[one, None]) | (slots > terms.last[one, None])] = np.inf
    leaving = np.where(slots < terms.first_departure[one, None], np.inf, 0.0)
    at_root, at_far = (arriving[0], leaving) if is_backward else (leaving[0], arriving)
    root_slot = np.flatnonzero(np.isfinite(at_root))
    end, end_slot = np.nonzero(np.isfinite(at_far))

    columns = np.split(np.arange(len(flow) + len(root_slot) + len(end)), np.cumsum([len(flow), len(root_slot)]))
    entries = [
        (head[flow] * len(slots) + flow_slot + delay[flow], columns[0], 1),
        (tail[flow] * len(slots) + flow_slot, columns[0], -1),
        (root * len(slots) + root_slot, columns[1], sign),
        (problem.pairs.far[terms.pair[one[end]]] * len(slots) + end_slot, columns[2], -sign),
        (nodes * len(slots) + end, columns[2], 1),
    ]
    row, column, value = np.concatenate([np.broadcast_arrays(*entry) for entry in entries], axis=1)
    supply = np.append(np.zeros(nodes * len(slots)), np.bincount(kind, terms.vehicles))
    cost = np.concatenate([terms.driving[0] * detour[flow], at_root[root_slot], at_far[end, end_slot]])
    others = np.full(len(cost) - len(flow), -1)
    interval = slots[flow_slot] + sign * intervals_from_root(seconds[tail[flow]], step).astype(np.int64)
    balance = sparse.coo_matrix((value, (row, column)), (len(supply), len(cost)))
    return cost, balance, supply.astype(float), np.append(links[flow], others), np.append(interval, others)
