"""Improving a plan by following the gradient of its cost in the model."""

from __future__ import annotations

import math
import time
from functools import partial

import numpy as np

from controllers.planning.course import Conditions, Unadvised, course_of, vehicles_on
from controllers.planning.descent.adjoint import Costs, Tape
from controllers.planning.descent.course import Ceiling, Decisions, Layout
from controllers.planning.descent.rates import Smoothing
from controllers.planning.descent.steps import Stride, filled_share, shift_admissions, shift_gates, shift_shares
from controllers.planning.problem import Objective, Problem, typical_size
from controllers.planning.solution import Expected, Flows, Plan
from controllers.planning.solver import Progress
from ota_gym.cores import in_parts
from ota_gym.model.curves import region_capacity
from ota_gym.model.rates import Tally
from ota_gym.scenario import Network

# At full reach: how far an iteration moves a share or a gate, and in steps of demand a cumulative admission.
_SHARE_STEP, _ADMISSION_STEP = 0.1, 1.0
# At full reach too: the smoothing as a share of the critical accumulation, of a capacity, and of a step of demand.
_CROWD_SMOOTHING, _FULLNESS_SMOOTHING, _LATENESS_SMOOTHING = 0.05, 0.05, 0.5
# An iterate that costs this many times the best has tipped a region into a jam. It is dropped, and steps are cut.
_TIPPED, _CUT = 1.05, 0.7
_WARM_UP_ITERATIONS = 10
# Past critical any excess grows by itself, so one small step could ruin the whole day. On the day itself the guard
# prevents that. Under a ceiling, the model therefore holds capacity for this share more, and a charge takes its place.
_PLATEAU = 0.2
# A gate that less than this share of its region's capacity comes to is hardly moved.
_FEW = 0.01


class Descent:
    """Starts from `plan`, keeps to its routes, and remembers the best decisions that it has met.

    Vehicles over the `ceiling` pay a charge, and under one regions keep their capacity up to the share `plateau` past
    critical. An `earlier` descent on the same routes lends its layout and momentum.
    What the city has fixed stays so, and gates stay open unless the plan sets them.
    """

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        plan: Plan,
        unadvised: Unadvised | None = None,
        ceiling: Ceiling | None = None,
        earlier: Descent | None = None,
        plateau: float = _PLATEAU,
    ) -> None:
        self.problem, self.objective, self._routes = problem, objective, plan.routes
        network, steps = problem.network, problem.steps
        if earlier and earlier._routes is plan.routes and _holds(earlier._layout, problem, unadvised):
            self._layout: Layout = earlier._layout
            self._rate: np.ndarray = earlier._rate
        else:
            earlier = None
            self._layout = Layout(network, course_of(problem, plan.routes, unadvised))
            self._rate = typical_size(np.diff(network.cumulative_desired, axis=0, prepend=0).T)
        layout = self._layout
        ceiling = ceiling and Ceiling(*(part[:steps] for part in ceiling))
        vehicles = vehicles_on(layout.course, problem, unadvised)
        self._tape = Tape(
            network, layout, Conditions.of(problem, unadvised), vehicles, ceiling, plateau * bool(ceiling)
        )
        self._best = decisions_of(network, layout, plan, unadvised)
        self._moves_gates = plan.gates is not None
        self._terms = layout.by_pair(np.array([self._rate, problem.waiting]))
        self._weights = Costs(
            *map(float, (objective.ota, objective.ttt, objective.unserved, (objective.ota + objective.ttt) / 2))
        )
        # The running means of the gradient and of its square, for shares, admissions and gates.
        widths = self._best.shares.shape[1], len(layout.forks) * layout.width, *2 * self._terms.shape[1:]
        widths += 2 * self._best.gates.shape[1:]
        self._momentum: list[np.ndarray] = [np.zeros((steps, width), np.float32) for width in widths]
        self._iterations: int = 0
        if earlier:
            self._momentum = [part[-steps:] for part in earlier._momentum]
            self._iterations = earlier._iterations
        self._plan: Plan | None = None
        self.cost = self._play(self._best)
        """The least so far, charges included."""

    def run(
        self,
        iterations: int,
        reach: tuple[float, float],
        *,
        deadline: float = math.inf,
        enough: float = -math.inf,
        progress: Progress | None = None,
    ) -> None:
        """The `reach` of the steps falls from its first value to its second. A cost of `enough` ends the run."""
        point, cut = self._best, 1.0
        spare, gradient = Decisions._make(map(np.copy, point)), Decisions._make(map(np.empty_like, point))
        for index in range(iterations):
            if self.cost <= enough or time.monotonic() >= deadline:
                break
            now = reach[0] * (reach[1] / reach[0]) ** (index / max(iterations - 1, 1))
            self._iterations += 1
            lateness = _LATENESS_SMOOTHING * now * self._terms[:1] + np.float32(1e-20)
            smoothing = Smoothing(_CROWD_SMOOTHING * now**0.75, _FULLNESS_SMOOTHING * now**0.5, lateness)
            self._tape.differentiate(point, self._weights, smoothing, gradient)
            self._shift(point, spare, gradient, now * cut * min(self._iterations / _WARM_UP_ITERATIONS, 1))
            point, cost = spare, self._play(spare)
            if cost < self.cost:
                self._best, spare = spare, self._best
                self.cost, self._plan = cost, None
            elif not cost < _TIPPED * self.cost:
                point = self._best
                for mean in self._momentum[::2]:
                    mean[:] = 0
                cut *= _CUT
                self._play(point)
            if progress:
                progress(f"descent {self._iterations:,} on {len(self._routes.move):,} moves")
        if point is not self._best:
            self._play(self._best)

    def plan(self) -> Plan:
        """The best one, with the traffic that it expects."""
        if self._plan is None:
            layout, source = self._layout, self.problem.network.source
            tally = Tally(*(part[:-1] for part in self._tape.tally))
            wanted = tally.leaving[:, source] * tally.aiming[:, : len(source)]
            parts = tally.accumulation, wanted, tally.leaving, tally.moving[:, : len(source)]
            admitted = np.minimum(self._best.admitted.take(layout.slot, axis=1), self.problem.waiting)
            shares, expected = self._best.shares.take(layout.arc, axis=1), Expected(*(part.copy() for part in parts))
            gates = self._best.gates.copy() if self._moves_gates else None
            self._plan = Plan(self.problem.first_step, self._routes, shares, admitted, expected=expected, gates=gates)
        return self._plan

    @property
    def overload(self) -> float:
        """The most by which the best plan expects a region to pass its critical accumulation, as a share of that."""
        return float(np.max(self._tape.tally.accumulation[:-1] / self.problem.critical - 1))

    def flows(self) -> Flows:
        """The vehicles that take each move under the best plan."""
        plan, course = self.plan(), self._layout.course
        moves = plan.shares * self._tape.vehicles[:-1].take(self._layout.node[course.chosen.tail], axis=1)
        moves *= self._tape.tally.leaving[:-1].astype(np.float32).take(course.region[course.chosen.tail], axis=1)
        return Flows(self._routes, moves.T, np.diff(plan.admitted, axis=0, prepend=0).T)

    def _shift(self, point: Decisions, target: Decisions, gradient: Decisions, length: float) -> None:
        layout, steps, seen = self._layout, self.problem.steps, filled_share(self._iterations)
        blocks, on_threads = layout.blocks.firsts[-1, 0], len(layout.blocks.firsts) > 2
        tables = point.shares, target.shares, gradient.shares, *self._momentum[:2]
        stride = Stride(_SHARE_STEP * length, self._weights.charges, seen)
        network, tally = self.problem.network, self._tape.tally
        if not network.fixed_routes:
            shift = partial(shift_shares, layout.forks, layout.blocks.constants, tables, stride)
            in_parts(shift, steps, on_threads=on_threads)
        if self._moves_gates:
            at_gate = tally.leaving[:-1, network.source] * tally.aiming[:-1, : len(network.source)]
            slopes = gradient.gates / (at_gate + _FEW * region_capacity(network)[network.source])
            shift_gates((point.gates, target.gates, slopes, *self._momentum[4:]), network.gate_range, stride)
        if not network.fixed_departures:
            tables = point.admitted, target.admitted, gradient.admitted, *self._momentum[2:4]
            stride, pools = stride._replace(length=_ADMISSION_STEP * length), np.empty((2 * blocks, steps))
            shift = partial(shift_admissions, tables, self._terms, stride, pools, layout.width)
            in_parts(shift, blocks, on_threads=on_threads)

    def _play(self, decisions: Decisions) -> float:
        costs = self._tape.play(decisions)
        unsent = np.maximum(self._terms[1] - decisions.admitted[-1, : self._terms.shape[1]], 0).sum()
        return sum(map(float.__mul__, self._weights, costs)) + self._weights.unserved * float(unsent)


def decisions_of(network: Network, layout: Layout, plan: Plan, unadvised: Unadvised | None) -> Decisions:
    admitted = [plan.admitted] if unadvised is None else [plan.admitted, unadvised.admitted[: len(plan.admitted)]]
    shares = layout.table(plan.shares, layout.arc, len(layout.blocks.chosen.kind))
    return Decisions(shares, np.hstack([layout.by_pair(part) for part in admitted]), plan.gate_table(network))


def _holds(layout: Layout, problem: Problem, unadvised: Unadvised | None) -> bool:
    """Whether the layout has a node for all who ignore advice."""
    course = layout.course
    others = vehicles_on(course, problem, unadvised)[course.first_unadvised :]
    return unadvised is None or np.count_nonzero(others > 0) == np.count_nonzero(unadvised.vehicles > 0)
