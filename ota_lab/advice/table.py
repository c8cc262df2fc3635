"""advice.csv: for each pair and slot of desired arrival, when to leave, when to expect to arrive, and by which way."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym import Scenario
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.files import write_csv
from ota_gym.scenario.demand import Horizon
from ota_lab.evaluation.applied import Applied, Outcome

ADVICE = "advice.csv"
SLOT_SECONDS = 300
ROUTES_LISTED = 3
# For a slot's first, middle and last traveller.
LEAVE_COLUMNS = ("leave_from", "leave_at", "leave_to")
ARRIVAL_COLUMNS = ("expected_from", "expected_arrival", "expected_to")
HEADER = (
    *("origin", "destination", "arrive_from", "arrive_to", "vehicles"),
    *LEAVE_COLUMNS,
    *ARRIVAL_COLUMNS,
    *(f"{what}_{number}" for number in range(1, ROUTES_LISTED + 1) for what in ("route", "share")),
)
ROUTE_JOINT = " > "
# Regions drain geometrically, so the very last traveller never quite arrives.
_RANKS = np.array([0.02, 0.5, 0.98])
_LEAST_SHARE = 0.02

Ways = list[tuple[tuple[int, ...], float]]  # routes as regions, with their shares


def write_advice(
    folder: Path, scenario: Scenario, applied: Applied, seed: int | None = None, *, other_plant: bool = False
) -> None:
    """Travellers of a pair arrive in the order of their desired times, as in the scores, and leave one trip before.

    The trip takes as long as its routes do at that time of day. The model's own departures would not do: a region lets
    some vehicles out at once and others very late, so its first and last arrivals belong to no real trip.
    `applied` holds all that the day's `seed` decided, so that may be left out. An `other_plant` may be slower or
    quicker than the model, so there each pair's times are scaled to the mean trip that it really had.
    """
    write_csv(folder / ADVICE, HEADER, _rows(scenario, applied, applied.outcome, other_plant))


def _rows(scenario: Scenario, applied: Applied, outcome: Outcome, other_plant: bool) -> Iterator[list[Any]]:
    horizon = Horizon(scenario.start_seconds, scenario.step_seconds, scenario.steps)
    names = [region.name for region in scenario.regions]

    clock = cache(horizon.clock)

    def clocks(steps: Floats) -> list[str]:
        return ["" if math.isnan(step) else clock(round(step * scenario.step_seconds)) for step in steps.tolist()]

    for pair, shares in enumerate(_shares_by_pair(scenario, applied)):
        first, after = _slots(scenario, scenario.desired_arrivals[:, pair])
        wanted, left, arrived = (
            np.concatenate([[0], counts])
            for counts in (outcome.wanted[:, pair], np.cumsum(applied.departures[:, pair]), outcome.arrived[:, pair])
        )
        low, high = wanted[first], wanted[after]
        vehicles = high - low
        ranks = low[:, None] + vehicles[:, None] * _RANKS
        leave, arrive = _step_reached(left, ranks), _step_reached(arrived, ranks)
        cohorts = np.diff(np.clip(left[:, None], low, high), axis=0)
        routes = _main_routes(scenario, outcome, pair, shares, cohorts / np.maximum(cohorts.sum(axis=0), 1e-300))
        listed = _largest(routes, len(first))
        trip_steps = _trip_steps(scenario, outcome, listed, arrive)
        if other_plant and (expected_steps := np.nansum(vehicles * trip_steps[:, 1])) > 0:
            trip_steps *= (np.minimum(left, arrived[-1]) - arrived).sum() / expected_steps
        connectors = sum(scenario.imported.connector_seconds(*scenario.pairs[pair])) if scenario.imported else 0.0
        leave = np.where(np.isnan(trip_steps), leave, arrive - trip_steps) - connectors / scenario.step_seconds
        for slot, ways in enumerate(listed):
            if vehicles[slot] == 0:
                continue
            cells = [
                cell for way, share in ways for cell in (ROUTE_JOINT.join(names[at] for at in way), round(share, 3))
            ]
            yield [
                *scenario.pairs[pair],
                *(clock(step * scenario.step_seconds) for step in (int(first[slot]), int(after[slot]))),
                float(f"{vehicles[slot]:.8g}"),
                *clocks(leave[slot]),
                *clocks(arrive[slot]),
                *cells,
                *[""] * (2 * ROUTES_LISTED - len(cells)),
            ]


def _largest(routes: dict[tuple[int, ...], Floats], slots: int) -> list[Ways]:
    """For each slot, the routes that are listed."""
    regions = list(routes)
    return [
        [
            (regions[at], float(shares[at]))
            for at in np.argsort(-shares, kind="stable")[:ROUTES_LISTED]
            if shares[at] >= _LEAST_SHARE
        ]
        for shares in np.reshape(list(routes.values()), (len(routes), slots)).T
    ]


def _trip_steps(scenario: Scenario, outcome: Outcome, listed: list[Ways], arrive: Floats) -> Floats:
    """[slot, rank] the mean over a slot's routes of the time that they take to arrive then, or NaN if there is none."""
    network, weighted, shares = scenario.network, np.zeros(arrive.shape), np.zeros((len(listed), 1))
    for route in {route for ways in listed for route, _ in ways}:
        share = np.array([[dict(ways).get(route, 0.0)] for ways in listed])
        crossed = [((network.source == a) & (network.target == b)).argmax() for a, b in pairwise(route)]
        entered = arrive
        for rate in (outcome.leaving[:, route[-1]], *(outcome.moving[:, boundary] for boundary in crossed[::-1])):
            # A visit lasts until the shares that leave in each step add up to 1. The day begins in free flow.
            passed = np.concatenate([[-1, 0], np.cumsum(np.maximum(rate, 1e-9))])
            steps = np.append(-1 / max(rate.max(), 1e-9), np.arange(len(rate) + 1))
            entered = np.minimum(entered, 0) + np.interp(
                np.interp(np.maximum(entered, 0), steps, passed) - 1, passed, steps
            )
        weighted, shares = weighted + share * (arrive - entered), shares + share
    return weighted / np.where(shares > 0, shares, np.nan)


def _slots(scenario: Scenario, desired: Floats) -> tuple[Ints, Ints]:
    """The first step and the step after the last of each five minutes on the clock, cut to where there is demand."""
    steps = np.flatnonzero(desired)
    slot = (scenario.start_seconds + steps * scenario.step_seconds + 1e-6) // SLOT_SECONDS
    starts = np.flatnonzero(np.diff(slot, prepend=-np.inf))
    return steps[starts], steps[np.append(starts[1:], len(steps)) - 1] + 1


def _step_reached(counts: Floats, ranks: Floats) -> Floats:
    """When a count that rises evenly within each step reaches each rank, or NaN if it never does."""
    step = np.clip(np.searchsorted(counts, ranks), 1, len(counts) - 1)
    within = (ranks - counts[step - 1]) / np.maximum(counts[step] - counts[step - 1], 1e-300)
    return np.where(ranks <= counts[-1], step - 1 + within, np.nan)


def _shares_by_pair(scenario: Scenario, applied: Applied) -> Iterator[Floats]:
    """Each pair's [step, move] split ratios."""
    network = scenario.network
    steps = np.repeat(np.arange(scenario.steps), [len(indices) for indices, _ in applied.splits])
    indices, values = (np.concatenate(parts) for parts in zip(*applied.splits, strict=True))
    moves, pairs = np.divmod(indices, len(scenario.pairs))
    order = np.argsort(pairs, kind="stable")
    for pair, rows in enumerate(np.split(order, np.searchsorted(pairs[order], range(1, len(scenario.pairs))))):
        regions = np.append(network.source, network.destination[pair])
        diverted = np.zeros((scenario.steps, len(scenario.regions)), dtype=bool)
        diverted[steps[rows], regions[moves[rows]]] = True
        shares = np.where(diverted[:, regions], 0.0, network.fastest_shares[:, pair])
        shares[steps[rows], moves[rows]] = values[rows]
        yield shares


def _main_routes(
    scenario: Scenario, outcome: Outcome, pair: int, shares: Floats, cohorts: Floats
) -> dict[tuple[int, ...], Floats]:
    """Each route's share of each slot, found by following the slot's [step, slot] departures through the splits."""
    network = scenario.network
    crossing = outcome.moving * shares[:, :-1]
    taken = crossing.any(axis=0)
    destination = int(network.destination[pair])
    exiting = outcome.leaving[:, destination] * shares[:, -1]

    @cache
    def ways_out(region: int) -> tuple[list[int], Floats, Floats]:
        """The next regions, the [next, step] share that goes to each, and the [step] share that leaves in all."""
        onward = np.flatnonzero(taken & (network.source == region))
        going = crossing[:, onward].T.copy()
        return network.target[onward].tolist(), going, going.sum(axis=0) + exiting * (region == destination)

    routes = {}
    pending: list[tuple[tuple[int, ...], Floats]] = [((int(network.origin[pair]),), cohorts)]
    while pending:
        route, entering = pending.pop()
        targets, going, leaving = ways_out(route[-1])
        present = _linger(entering, leaving)
        if route[-1] == destination:
            routes[route] = exiting @ present
        # A route with more regions than this circles, and is no advice.
        if len(route) < 2 * len(scenario.regions):
            for way in np.flatnonzero((going @ present).max(axis=1) >= _LEAST_SHARE):
                pending.append(((*route, targets[way]), going[way, :, None] * present))
    return routes


@kernel
def _linger(entering: Floats, leaving: Floats) -> Floats:
    """[step, slot] who is in a region as each step begins, given who enters and the share that leaves in each."""
    present = np.zeros(entering.shape)
    for step in range(1, len(entering)):
        for slot in range(entering.shape[1]):
            staying = present[step - 1, slot] * (1 - leaving[step - 1])
            # Left to decay, traces could turn into subnormal numbers, which are slow.
            present[step, slot] = (staying if staying > 1e-12 else 0.0) + entering[step - 1, slot]
    return present
