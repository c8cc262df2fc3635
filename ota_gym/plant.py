"""Copies of one city that step together. Single and vector environments are thin layers over this."""

import numpy as np

from ota_gym.actions import Control, check_control, decode_into
from ota_gym.arrays import Floats, Floats32
from ota_gym.days import Day, draw_day
from ota_gym.dynamics import advance
from ota_gym.metrics import Scores
from ota_gym.observations import observation_parts, observe_into, pair_scale
from ota_gym.scenario import Scenario
from ota_gym.state import OTA, PEAK_LOAD, TTT, Layout, State


class Plant:
    """`states`, `costs` (the last step's ota and ttt) and the controls are buffers that each step overwrites."""

    def __init__(self, scenario: Scenario, copies: int = 1) -> None:
        self.scenario = scenario
        self.network = scenario.network
        self.layout = Layout.of(scenario)
        groups = self.layout.groups
        self.states = np.zeros((copies, self.layout.size))
        self.costs = np.zeros((copies, 2))
        self.admissions = np.zeros((copies, groups))
        self.shares = np.zeros((copies, len(scenario.boundaries) + 1, groups))
        self.days = Day(
            demand_share=np.zeros((copies, groups)),
            critical=np.tile(self.network.critical, (copies, 1)),
            incidents=np.zeros((copies, len(scenario.surprises.incidents), 4)),
        )
        self._pair_scale = pair_scale(scenario)
        self._observation_shape = (copies, observation_parts(scenario)["vehicles"].stop)
        first_ready = np.minimum(self.network.lead, scenario.steps - 1)
        announced = self.network.cumulative_desired[first_ready, np.arange(len(scenario.pairs))]
        self._first_ready = np.resize(announced, groups)

    def reset(self, rng: np.random.Generator, copy: int = 0) -> None:
        """Empty one copy of the city, and draw its day."""
        day = draw_day(self.scenario, rng)
        for stack, part in zip(self.days, day, strict=True):
            stack[copy] = part
        self.states[copy] = self.costs[copy] = 0
        state = State(self.layout, self.states[copy])
        state.speed[:] = state.passed[:] = 1
        state.ready[:] = self._first_ready * day.demand_share

    def step_actions(self, actions: Floats32) -> None:
        """Step every copy with `actions[copy]`. A non-finite action raises before any state changes."""
        decode_into(self.network, self.layout, self.states, actions, self.admissions, self.shares)
        advance(self.network, self.layout, self.days, self.states, self.admissions, self.shares, self.costs)

    def step_control(self, control: Control) -> None:
        """Step every copy with the same physical control, in full precision."""
        admissions, shares = check_control(self.scenario, control)
        pairs, state = len(admissions), State(self.layout, self.states)
        self.admissions[:] = np.maximum(state.ready - state.admitted, 0)
        self.admissions[:, :pairs] = admissions
        self.shares[:, :, -pairs:] = self.network.fastest_shares
        self.shares[:, :, :pairs] = shares
        advance(self.network, self.layout, self.days, self.states, self.admissions, self.shares, self.costs)

    def observe(self) -> Floats32:
        """[copy, observation], in a new array."""
        observations = np.empty(self._observation_shape, dtype=np.float32)
        observe_into(self.network, self.layout, self._pair_scale, self.states, observations)
        return observations

    def state(self, copy: int = 0) -> State:
        """A snapshot, which later steps leave alone."""
        return State(self.layout, self.states[copy].copy())

    def day(self, copy: int = 0) -> Day:
        """The day's truth, future included. It is for hindsight: no controller may look at it."""
        return Day(*(stack[copy].copy() for stack in self.days))

    def demand(self, copy: int = 0) -> Floats:
        """[step, pair] the day's true cumulative desired arrivals. For hindsight only, as `day` is."""
        return self.network.cumulative_desired * self.state(copy).by_pair(self.days.demand_share[copy])

    def scores(self, copy: int = 0) -> Scores:
        """The scores of the steps taken so far."""
        state = State(self.layout, self.states[copy])
        everyone = self.network.cumulative_desired[-1] @ state.by_pair(self.days.demand_share[copy])
        return Scores(
            ota=float(state.vector[OTA]),
            ttt=float(state.vector[TTT]),
            unserved=max(float(everyone - state.arrived.sum()), 0.0),
            peak_load=float(state.vector[PEAK_LOAD]),
        )
