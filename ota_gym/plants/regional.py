"""The regional model as a plant."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.model.control import Control, RoutedControl, check_control, checked_gates
from ota_gym.model.day import Day, cumulative_demand, draw_day
from ota_gym.model.departures import ready_by
from ota_gym.model.routed_step import advance_routed
from ota_gym.model.scores import Scores, scores_so_far
from ota_gym.model.state import State, StateLayout
from ota_gym.model.step import advance
from ota_gym.scenario import Scenario


class RegionalPlant:
    """A city that follows the regional model exactly, or several copies of it that step in one kernel call.

    `states`, `costs` (the last step's ota and ttt) and the controls are buffers that each step overwrites.
    `last_routed` is the last control if that was a `RoutedControl`, whose step may leave `shares` alone.
    """

    def __init__(self, scenario: Scenario, copies: int = 1) -> None:
        self.scenario = scenario
        self.network = scenario.network
        self.layout = StateLayout.of(scenario)
        groups, surprises, steps = self.layout.groups, scenario.surprises, scenario.steps
        self.states = np.zeros((copies, self.layout.size))
        self.costs = np.zeros((copies, 2))
        self.admissions = np.zeros((copies, groups))
        self.shares = np.zeros((copies, len(scenario.boundaries) + 1, groups))
        self.days = Day(
            demand_share=np.zeros((copies, groups)),
            critical=np.tile(self.network.critical, (copies, 1)),
            incidents=np.zeros((copies, len(surprises.incidents), 4)),
            desired=np.zeros((copies, *((steps, len(scenario.pairs)) if surprises.demand_drift else (0, 0)))),
            scatter=np.zeros((copies, *((steps, len(scenario.regions)) if surprises.outflow_scatter else (0, 0)))),
        )
        self.last_routed: RoutedControl | None = None
        self._start = State.at_start(scenario, np.ones(groups))

    def reset(self, rng: np.random.Generator, copy: int = 0) -> None:
        """Draw one copy's day, and put it at the start."""
        day = draw_day(self.scenario, rng)
        for stack, part in zip(self.days.parts, day.parts, strict=True):
            stack[copy] = part
        self.costs[copy] = 0
        if self.scenario.vehicles_at_start:
            self.states[copy] = State.at_start(self.scenario, day.demand_share, day.desired).vector
            return
        self.states[copy] = self._start.vector
        ready = State(self.layout, self.states[copy]).ready
        if day.desired.size:
            ready[:] = np.resize(ready_by(self.network, day.desired, 0), len(ready))
        ready *= day.demand_share

    def step_control(self, control: Control | RoutedControl) -> None:
        """Step every copy with the same physical control, in full precision."""
        routed = control if isinstance(control, RoutedControl) and not self.network.has_fixed_controls else None
        if routed and (gates := checked_gates(self.network, routed.gates)) is not None:
            routed.checked(self.network)  # A control that is refused changes nothing.
            State(self.layout, self.states).gates[:] = gates
        if routed and advance_routed(self.network, self.layout, self.days, self.states, routed, self.costs):
            self.admissions[:] = routed.admissions
        else:
            self._step_dense(control)
        self.last_routed = routed

    def _step_dense(self, control: Control | RoutedControl) -> None:
        admissions, shares = control = check_control(self.scenario, control)
        pairs, state = len(admissions), State(self.layout, self.states)
        self.admissions[:] = state.due
        if not self.network.fixed_departures:
            self.admissions[:, :pairs] = admissions
        if control.gates is not None:
            state.gates[:] = control.gates
        self.shares[:, :, -pairs:] = self.network.fastest_shares
        self.shares[:, :, :pairs] = shares
        self._advance()

    def _advance(self) -> None:
        self.last_routed = None
        advance(self.network, self.layout, self.days, self.states, self.admissions, self.shares, self.costs)

    def state(self, copy: int = 0) -> State:
        """A snapshot, which later steps leave alone."""
        return State(self.layout, self.states[copy].copy())

    def day(self, copy: int = 0) -> Day:
        """The day's truth, future included. It is for hindsight: no controller may look at it."""
        return Day(*(stack[copy].copy() if len(stack) else stack for stack in self.days.parts))

    def demand(self, copy: int = 0) -> Floats:
        """[step, pair] the day's true cumulative desired arrivals. For hindsight only, as `day` is."""
        return cumulative_demand(self.network, self.day(copy)) * self.state(copy).by_pair(self.days.demand_share[copy])

    def scores(self, copy: int = 0) -> Scores:
        """The scores of the steps taken so far."""
        state = State(self.layout, self.states[copy])
        desired = self.days.desired[copy] if self.days.desired.size else self.network.cumulative_desired
        return scores_so_far(state, desired[-1] @ state.by_pair(self.days.demand_share[copy]))
