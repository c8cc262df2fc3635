"""advice.csv: for each pair and slot of desired arrival, when to leave, when to expect to arrive, and by which way."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controllers.experiments.applied import Applied
from ota_gym import Control, OTAEnv, Scenario
from ota_gym.arrays import Floats, Ints, kernel
from ota_gym.files import write_csv
from ota_gym.scenario.demand import Horizon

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


class Replay(NamedTuple):
    """What the plant made of the applied controls, for the drivers who follow advice."""

    wanted: Floats  # [step, pair] cumulative
    arrived: Floats  # [step, pair] cumulative
    moving: Floats  # [step, boundary] the share of those who head there that gets across
    leaving: Floats  # [step, region] the same for the exit


def write_advice(folder: Path, scenario: Scenario, applied: Applied, seed: int) -> None:
    """Travellers of a pair leave and arrive in the order of their desired times, as in the scores."""
    write_csv(folder / ADVICE, HEADER, _rows(scenario, applied, _replay(scenario, applied, seed)))


def _replay(scenario: Scenario, applied: Applied, seed: int) -> Replay:
    network, pairs = scenario.network, len(scenario.pairs)
    env = OTAEnv(scenario)
    env.reset(seed=seed)
    arrived = np.zeros((scenario.steps, pairs))
    leaving = np.zeros((scenario.steps, len(scenario.regions)))
    passed = np.zeros((scenario.steps, len(scenario.boundaries)))
    places = np.vstack([np.tile(network.source[:, None], pairs), network.destination]) * pairs + np.arange(pairs)
    for step, (indices, values) in enumerate(applied.splits):
        diverted = np.zeros(len(scenario.regions) * pairs, dtype=bool)
        diverted[places.flat[indices]] = True
        shares = np.where(diverted[places], 0.0, network.fastest_shares)
        shares.flat[indices] = values
        env.step_control(Control(np.maximum(applied.departures[step], 0), shares))
        state = env.state
        arrived[step], passed[step] = state.arrived[:pairs], state.passed
        leaving[step] = network.leave_share * state.speed
    wanted = network.cumulative_desired * env.plant.day().demand_share[:pairs]
    return Replay(wanted, arrived, leaving[:, network.source] * passed, leaving)


def _rows(scenario: Scenario, applied: Applied, replay: Replay) -> Iterator[list[Any]]:
    horizon = Horizon(scenario.start_seconds, scenario.step_seconds, scenario.steps)
    names = [region.name for region in scenario.regions]

    def clocks(steps: Floats) -> list[str]:
        return ["" if np.isnan(step) else horizon.clock(round(step * scenario.step_seconds)) for step in steps]

    for pair, shares in enumerate(_shares_by_pair(scenario, applied)):
        first, after = _slots(scenario, scenario.desired_arrivals[:, pair])
        wanted, left, arrived = (
            np.concatenate([[0], counts])
            for counts in (replay.wanted[:, pair], np.cumsum(applied.departures[:, pair]), replay.arrived[:, pair])
        )
        low, high = wanted[first], wanted[after]
        vehicles = high - low
        ranks = low[:, None] + vehicles[:, None] * _RANKS
        leave, arrive = _step_reached(left, ranks), _step_reached(arrived, ranks)
        cohorts = np.diff(np.clip(left[:, None], low, high), axis=0)
        routes = _main_routes(scenario, replay, pair, shares, cohorts / np.maximum(cohorts.sum(axis=0), 1e-300))
        for slot in np.flatnonzero(vehicles > 0):
            best = sorted(routes, key=lambda route: -routes[route][slot])[:ROUTES_LISTED]
            listed = [
                cell
                for route in best
                if routes[route][slot] >= _LEAST_SHARE
                for cell in (ROUTE_JOINT.join(names[region] for region in route), round(float(routes[route][slot]), 3))
            ]
            yield [
                *scenario.pairs[pair],
                *(horizon.clock(step * scenario.step_seconds) for step in (int(first[slot]), int(after[slot]))),
                float(f"{vehicles[slot]:.8g}"),
                *clocks(leave[slot]),
                *clocks(arrive[slot]),
                *listed,
                *[""] * (2 * ROUTES_LISTED - len(listed)),
            ]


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
    scenario: Scenario, replay: Replay, pair: int, shares: Floats, cohorts: Floats
) -> dict[tuple[int, ...], Floats]:
    """Each route's share of each slot, found by following the slot's [step, slot] departures through the splits."""
    network = scenario.network
    crossing = replay.moving * shares[:, :-1]
    taken = crossing.any(axis=0)
    destination = int(network.destination[pair])
    routes = {}
    pending: list[tuple[tuple[int, ...], Floats]] = [((int(network.origin[pair]),), cohorts)]
    while pending:
        route, entering = pending.pop()
        onward = np.flatnonzero(taken & (network.source == route[-1]))
        exiting = replay.leaving[:, destination] * shares[:, -1] * (route[-1] == destination)
        present = _linger(entering, crossing[:, onward].sum(axis=1) + exiting)
        if route[-1] == destination:
            routes[route] = exiting @ present
        for boundary in onward:
            # A route with more regions than this circles, and is no advice.
            if (crossing[:, boundary] @ present).max() >= _LEAST_SHARE and len(route) < 2 * len(scenario.regions):
                pending.append(((*route, int(network.target[boundary])), crossing[:, boundary, None] * present))
    return routes


@kernel
def _linger(entering: Floats, leaving: Floats) -> Floats:
    """[step, slot] who is in a region as each step begins, given who enters and the share that leaves in each."""
    present = np.zeros(entering.shape)
    for step in range(1, len(entering)):
        for slot in range(entering.shape[1]):
            present[step, slot] = present[step - 1, slot] * (1 - leaving[step - 1]) + entering[step - 1, slot]
    return present
