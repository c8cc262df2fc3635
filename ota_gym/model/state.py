"""A city's state: one flat float64 vector, so that it is cheap to copy, with named views."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.compiling import equation
from ota_gym.model.departures import announced_ready, due_vehicles, ready_by
from ota_gym.scenario import Scenario

# In a city with gates, each boundary's follows these.
STEP, OTA, TTT, PEAK_LOAD, GATES = range(5)


class StateLayout(NamedTuple):
    """Where each part of the state begins.

    A *group* is a pair's drivers who follow advice. If some may not, those form a second group for each
    pair, after all the first ones.
    """

    groups: int
    admitted: int
    arrived: int
    ready: int
    desired: int
    speed: int
    crossed: int
    passed: int
    vehicles: int
    size: int

    @staticmethod
    def of(scenario: Scenario) -> StateLayout:
        pairs, regions, boundaries = len(scenario.pairs), len(scenario.regions), len(scenario.boundaries)
        groups = pairs if scenario.surprises.compliance == 1 else 2 * pairs
        return StateLayout.sized(regions, boundaries, pairs, groups, len(scenario.network.gate_range))

    @staticmethod
    def sized(regions: int, boundaries: int, pairs: int, groups: int, gates: int = 0) -> StateLayout:
        sizes = (
            GATES + gates,
            groups,
            groups,
            groups,
            pairs,
            regions,
            boundaries,
            boundaries,
            regions * groups,
        )
        return StateLayout(groups, *accumulate(sizes))


@equation
def accumulation_in(layout: StateLayout, state: Floats, region: int) -> float:
    """N of one region, from a state's vector."""
    first, total = np.uint64(layout.vehicles + region * layout.groups), 0.0
    for group in range(np.uint64(layout.groups)):
        total += state[first + group]
    return total


class State:
    """Named views of a state vector, or of a stack of them. It holds nothing of the future.

    Parameters
    ----------
    layout
        Where each part of the vector begins: `StateLayout.of(scenario)`.
    vector
        `info["state"]`. It is viewed, and not copied.
    missing
        [..., 2, region] in a measurement by the scenario's sensors, the counts and the speeds that did not come. The
        state repeats the last that did.
    """

    def __init__(self, layout: StateLayout, vector: Floats, missing: Bools | None = None) -> None:
        self.layout = layout
        self.vector = vector
        self.missing = missing

    @staticmethod
    def at_start(scenario: Scenario, demand_share: Floats, desired: Floats | None = None) -> State:
        """The city on a day with this [group] share of the announced demand, or of a `Day`'s `desired`.

        Any vehicles at the start are as many more or fewer as the day's first drivers are. Gates are open.
        """
        if desired is None or not desired.size:
            desired = scenario.network.cumulative_desired
        layout = StateLayout.of(scenario)
        state = State(layout, np.zeros(layout.size))
        state.speed[:] = state.passed[:] = 1
        state.ready[:] = (
            demand_share.reshape(-1, len(scenario.pairs)) * ready_by(scenario.network, desired, 0)
        ).ravel()
        state.gates[:] = scenario.network.gate_range[:, 1]
        if scenario.vehicles_at_start:
            announced = np.resize(announced_ready(scenario.network, 0), layout.groups)
            today = np.divide(state.ready, announced, out=np.zeros(layout.groups), where=announced > 0)
            vehicles = np.tile(scenario.starting_vehicles, layout.groups // len(scenario.pairs)) * today
            # Those who find no space on a heavy day wait at home, as in any step.
            jam = scenario.network.jam[:, None]
            state.vehicles[:] = vehicles * (jam / np.maximum(vehicles.sum(axis=1, keepdims=True), jam))
            state.admitted[:] = state.vehicles.sum(axis=0)
            state.vector[PEAK_LOAD] = np.max(state.accumulation / scenario.network.critical)
        return state

    @staticmethod
    def from_info(scenario: Scenario, info: Mapping[str, Any]) -> State:
        """The measured state behind an observation, from the `info` of `reset` or `step`."""
        layout, missing = StateLayout.of(scenario), info.get("missing")
        # `OTA-Cities-v0` pads both.
        missing = None if missing is None else missing[..., : len(scenario.regions)]
        return State(layout, info["state"][..., : layout.size], missing)

    def copy(self) -> State:
        """A snapshot, which shares no memory with this state."""
        return State(self.layout, self.vector.copy(), None if self.missing is None else self.missing.copy())

    @property
    def step(self) -> int:
        """How many steps have been taken. For a single state only."""
        return int(self.vector[STEP])

    @property
    def gates(self) -> Floats:
        """[boundary] the share that its gate was last set to let through, or 1. It is empty in a city without gates."""
        return self.vector[..., GATES : self.layout.admitted]

    @property
    def admitted(self) -> Floats:
        """[group] vehicles that have left home."""
        return self.vector[..., self.layout.admitted : self.layout.arrived]

    @property
    def arrived(self) -> Floats:
        """[group] vehicles that have arrived."""
        return self.vector[..., self.layout.arrived : self.layout.ready]

    @property
    def ready(self) -> Floats:
        """[group] vehicles that, left to themselves, would have set out by the end of the coming step."""
        return self.vector[..., self.layout.ready : self.layout.desired]

    @property
    def due(self) -> Floats:
        """[group] vehicles that are ready and still at home, in a new array."""
        return due_vehicles(self.ready, self.admitted)

    @property
    def desired(self) -> Floats:
        """[pair] vehicles that wanted to have arrived by now. Where departures are given, those who have."""
        return self.vector[..., self.layout.desired : self.layout.speed]

    @property
    def speed(self) -> Floats:
        """[region] speed in the last step, as a share of free speed."""
        return self.vector[..., self.layout.speed : self.layout.crossed]

    @property
    def crossed(self) -> Floats:
        """[boundary] vehicles that its capacity let through in the last step."""
        return self.vector[..., self.layout.crossed : self.layout.passed]

    @property
    def passed(self) -> Floats:
        """[boundary] `crossed` as a share of the vehicles that tried, and that any gate let pass."""
        return self.vector[..., self.layout.passed : self.layout.vehicles]

    @property
    def vehicles(self) -> Floats:
        """[region, group] vehicles on the road."""
        return self.vector[..., self.layout.vehicles :].reshape(*self.vector.shape[:-1], -1, self.layout.groups)

    @property
    def accumulation(self) -> Floats:
        """[region] N, all vehicles on the road."""
        return self.vehicles.sum(axis=-1)

    def by_pair(self, by_group: Floats) -> Floats:
        """Add up each pair's groups along the last axis."""
        return by_group.reshape(*by_group.shape[:-1], -1, self.layout.speed - self.layout.desired).sum(axis=-2)
