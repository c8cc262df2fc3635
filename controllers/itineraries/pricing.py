"""Exact pricing: each traveller's cheapest itinerary under prices p, among all routes and slots.

It gives new routes for the pool, and the Lagrangian bound. No plan that keeps to (2) costs less than

    Σ_i v_i · min_r,s (cost_i(r, s) + p · takes(r, s))  −  p · capacity                                       (7)
"""

from typing import NamedTuple

import numpy as np

from controllers.itineraries.labels import Corridor, LinkTolls, Search, find_corridor, label_nodes, remove_cycles, trace
from controllers.itineraries.limits import runs
from controllers.itineraries.master import LEAST_GAIN, Rules, Tariff, sweep
from controllers.itineraries.pool import Choices, Pool, Roads, mean_cost, measure_lags, pool_of
from controllers.itineraries.problem import BARRED, OUT_OF_REACH, Pairs, Problem, Supply, Terms, schedule_delay_cost
from controllers.itineraries.stopping import TimeLimit
from controllers.itineraries.table import Prices, Table
from ota_gym.arrays import Floats, Floats32, Ints, Ints32
from ota_gym.compiling import borrowing_kernel, inlined, kernel
from ota_gym.compiling.lanes import WIDTH
from ota_gym.cores import in_batches
from ota_gym.streets import Routes
from ota_gym.streets.trees import Tree, grow, new_tree, with_room

_JOINED_SLOTS = 16  # One search serves travellers whose slots lie no further apart.
_RAY_MINUTES = 1e5  # The highest price in a proof of infeasibility, beside which all own costs are small.


class Certificate(NamedTuple):
    """Prices, and at most what each traveller would pay at least under them."""

    prices: Prices
    least: Floats

    def bound(self, problem: Problem) -> float:
        """(7), as the whole cost for one traveller."""
        return problem.minutes_each(self.least) - self.prices.revenue / problem.vehicles

    def check(self, problem: Problem, pool: Pool, choices: Choices, table: Table) -> None:
        """For any plan, cost − p · residual is at least the bound. Otherwise pricing has missed an itinerary."""
        lagrangian = mean_cost(problem, pool, choices) - table.worth(self.prices) / problem.vehicles
        if self.bound(problem) - lagrangian > 1e-5 * problem.minutes_each(self.least):
            raise RuntimeError(
                f"the lower bound of {self.bound(problem)} minutes is wrong, since a plan shows {lagrangian}"
            )


class Priced(NamedTuple):
    """`least[traveller]` is the minimum in (7), or the reach if that is less. It is met in the `slot`, if any."""

    least: Floats
    slot: Ints
    routes: Pool


class _Asked(NamedTuple):
    """Those who may gain, with what they may spend and the slots that it reaches. Each search has a run of them."""

    traveller: Ints
    budget: Floats
    low: Ints
    high: Ints


def price_itineraries(
    problem: Problem,
    prices: Prices,
    budget: Floats,
    threads: int,
    time_limit: TimeLimit,
    reach: Floats | float = np.inf,
) -> Priced:
    """Look for itineraries that cost less than each traveller's `budget`. Raises `OutOfTimeError` at the time limit.

    It looks no further than the detours and shifts that `reach` would pay for, and proves no higher cost than that.
    """
    terms, reach = problem.terms, np.minimum(budget, reach)
    asked = _asked(problem, reach)
    search = problem.search[asked.traveller]
    begins = np.diff(search, prepend=-1) != 0
    begins[1:] |= asked.low[1:] > asked.high[:-1] + _JOINED_SLOTS
    first = np.append(np.flatnonzero(begins), len(search))
    roads, tolls = Roads.of(problem), _link_tolls(problem, prices)
    least, slot = np.maximum(budget - LEAST_GAIN, 0.0), terms.wanted.copy()

    def search_batch(low: int, high: int) -> tuple[Ints32, Ints32, Ints32]:
        time_limit.check()
        space = new_tree(roads.graph), Corridor.of(len(roads.graph.landmarks))
        return _search(roads, tolls, terms, problem.pairs, asked, first[low : high + 1], *space, least, slot)

    parts = zip(*in_batches(search_batch, len(first) - 1, 10 * len(roads.tail), threads), strict=True)
    found, links, lag = map(np.concatenate, parts)
    pair, lengths = found.reshape(-1, 2).T.astype(np.int64, order="C")
    return Priced(
        np.minimum(least, reach), slot, pool_of(problem, pair, Routes(np.append(0, np.cumsum(lengths)), links), lag)
    )


def least_in_pool(
    problem: Problem, pool: Pool, table: Table, choices: Choices, routes_tried: int, rng: np.random.Generator
) -> Floats:
    """What each would pay under the table's prices alone. The table's loads are spoilt."""
    rules = Rules(routes_tried, may_cycle=True)
    return sweep(problem, pool, table, choices.copy(), Tariff.with_fine(table, 0.0), rules, rng)


def proves_infeasible(problem: Problem, pool: Pool, table: Table, threads: int, time_limit: TimeLimit) -> bool:
    """Farkas's lemma: there is no plan if the least tolls that all must pay are more than the capacities can collect.

    The table's prices are scaled up to a ray, and no itinerary's own cost is more than the `dearest`.
    """
    prices = table.sparse(table.price)
    prices = prices._replace(minutes=prices.minutes * _RAY_MINUTES / prices.minutes.max(initial=1e-9))
    table.set_prices(prices)
    dearest = problem.dearest_slot * problem.slots_open

    def is_proof(least: Floats) -> bool:
        tolls = float(np.einsum("i,i", problem.terms.vehicles, np.maximum(least - dearest, 0)))
        return bool(tolls > (1 + 1e-5) * prices.revenue or least.max() > OUT_OF_REACH / 4)

    nowhere = Choices(np.full(len(dearest), -1), problem.terms.wanted.copy())
    budget = np.minimum(least_in_pool(problem, pool, table, nowhere, 0, np.random.default_rng(0)), OUT_OF_REACH / 2)
    budget[budget <= dearest] = 0
    return is_proof(budget) and is_proof(price_itineraries(problem, prices, budget, threads, time_limit).least)


def on_links(supply: Supply, prices: Prices, barred_minutes: float) -> tuple[Ints, Ints, Floats]:
    """Prices of limits, as what it costs to enter a link in an interval. A link's cell may come several times.

    A cell without any capacity has the price `barred_minutes`.
    """
    uses = supply.limits.uses
    barred_limit, barred_interval = supply.capacities.barred()
    limit = np.append(prices.limit, barred_limit)
    interval = np.append(prices.interval, barred_interval)
    minutes = np.append(prices.minutes, np.full(len(barred_limit), barred_minutes))
    price, at = runs(uses.first_by_limit, limit)
    use = uses.by_limit[at]
    return uses.link[use], interval[price] - uses.lag[use], minutes[price] * uses.amount[use]


def _link_tolls(problem: Problem, prices: Prices) -> LinkTolls:
    link, interval, minutes = on_links(problem.supply, prices, BARRED)
    begin = np.full(len(problem.supply.streets.tail), 2**40)
    end = -begin
    np.minimum.at(begin, link, interval)
    np.maximum.at(end, link, interval + 1)
    lengths = np.where(begin < end, end - begin + WIDTH, 0)
    base = WIDTH + np.cumsum(lengths) - lengths - begin
    return LinkTolls(
        begin, end, base, np.bincount(base[link] + interval, minutes, WIDTH + lengths.sum()).astype("f")[None]
    )


def _asked(problem: Problem, budget: Floats) -> _Asked:
    traveller = np.flatnonzero(budget > LEAST_GAIN)
    terms = Terms._make(column[traveller] for column in problem.terms)
    budget = budget[traveller]
    driving = terms.driving * problem.timing.step
    # To leave early, one arrives early or makes a detour. The budget goes first to whichever is cheaper.
    early = np.minimum(budget / terms.early, terms.wanted - terms.first) * (terms.early < driving)
    low = np.maximum(terms.wanted - np.floor(early + (budget - early * terms.early) / driving), terms.first_departure)
    high = np.minimum(terms.wanted + np.floor(budget / terms.late), terms.last)
    return _Asked(traveller, budget, low.astype(np.int64), high.astype(np.int64))


@kernel
def _search(
    roads: Roads,
    tolls: LinkTolls,
    terms: Terms,
    pairs: Pairs,
    asked: _Asked,
    first: Ints,
    tree: Tree,
    corridor: Corridor,
    least: Floats,
    slots: Ints,
) -> tuple[Ints32, Ints32, Ints32]:
    """Fill in `least` and `slots`. Returns each new route's pair and length, and their links and lags."""
    graph, nodes = roads.graph, len(tree.units)
    targets, slack = np.empty(nodes, dtype=np.int64), np.empty(nodes, dtype=np.int64)
    target_of, traced_slot = np.full(nodes, -1), np.empty(nodes, dtype=np.int64)
    labels, path = np.empty((1, 0), dtype=np.float32), np.empty(2 * nodes + 1000, dtype=np.int32)
    found, links, lags = np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int32)
    routes = used = 0
    for number in range(len(first) - 1):
        leader = asked.traveller[first[number]]
        layer, root = pairs.layer[terms.pair[leader]], pairs.root[terms.pair[leader]]
        driving = terms.driving[leader] * graph.unit
        count, low, high, surplus = 0, 2**62, -(2**62), 0.0
        for row in range(first[number], first[number + 1]):
            far = pairs.far[terms.pair[asked.traveller[row]]]
            if target_of[far] < 0:
                target_of[far], targets[count], slack[count] = count, far, 1
                count += 1
            allowed = int(min(asked.budget[row] / driving, 2.0 ** (61 - graph.node_bits)))
            slack[target_of[far]] = max(slack[target_of[far]], allowed)
            surplus = max(surplus, least[asked.traveller[row]] - asked.budget[row])
            low, high = min(low, asked.low[row]), max(high, asked.high[row])
        settled = grow(graph, layer, root, targets[:count], slack[:count], tree)
        size = find_corridor(roads, layer, tree, settled, targets[:count], slack[:count], corridor)
        search = Search(layer, root, driving, low, (high - low) // WIDTH * WIDTH + WIDTH, surplus)
        if labels.shape[1] < size * (search.slots + WIDTH):
            labels = np.empty((1, 2 * size * (search.slots + WIDTH)), dtype=np.float32)
        for at in range(search.slots + WIDTH):
            labels[0, at] = _arrival_cost(terms, leader, low + at) if layer & 1 else 0.0
        label_nodes(roads, tolls, search, tree.units, corridor, size, labels)
        for far in targets[:count]:
            target_of[far], traced_slot[far] = -1, low - 1
        for row in range(first[number], first[number + 1]):
            traveller = asked.traveller[row]
            far = pairs.far[terms.pair[traveller]]
            own = labels[0, corridor.position[far] * (search.slots + WIDTH) :]
            cost, slot = _cheapest_slot(terms, traveller, search, asked.low[row], asked.high[row], own)
            if cost >= least[traveller]:
                continue
            least[traveller], slots[traveller] = cost, slot
            if traced_slot[far] == slot:
                continue
            traced_slot[far] = slot
            length = trace(roads, tolls, search, tree.units, corridor, labels, far, slot, path)
            for at in range(0 if layer & 1 else length // 2):
                path[at], path[length - 1 - at] = path[length - 1 - at], path[at]
            # The bound cannot rule cycles out, so it is close only if the prices have met them. No plan may have one.
            while length > 0:
                found = with_room(found, 2 * routes + 2)
                links, lags = with_room(links, used + length), with_room(lags, used + length)
                found[2 * routes], found[2 * routes + 1] = terms.pair[traveller], length
                for at in range(length):
                    links[used + at] = path[at]
                measure_lags(roads, bool(layer & 1), tree.units, path[:length], lags[used:])
                routes += 1
                used += length
                shorter = remove_cycles(roads, path[:length], corridor.visited)
                length = shorter if shorter < length else 0
        for node in corridor.nodes[:size]:
            corridor.spare[node] = 0
    return found[: 2 * routes], links[:used], lags[:used]


@inlined
def _arrival_cost(terms: Terms, traveller: int, slot: int) -> float:
    if not terms.first[traveller] <= slot <= terms.last[traveller]:
        return BARRED
    return schedule_delay_cost(slot - terms.wanted[traveller], terms.early[traveller], terms.late[traveller])


@borrowing_kernel
def _cheapest_slot(
    terms: Terms, traveller: int, search: Search, low: int, high: int, labels: Floats32
) -> tuple[float, int]:
    least, best = np.inf, 0
    for slot in range(low, high + 1):
        cost = labels[np.uint64(slot - search.first_slot)] + (
            0.0 if search.layer & 1 else _arrival_cost(terms, traveller, slot)
        )
        if cost < least:
            least, best = cost, slot
    return least, best
