"""Improving a plan by following the slope of its cost in the model."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from controllers.planning.arcs import typical_size
from controllers.planning.descent.adjoint import Blur, blank_tape, play_backward, play_forward
from controllers.planning.descent.course import Ceiling, Decisions, Unadvised, lay_out
from controllers.planning.descent.steps import filled_share, shift_admissions, shift_shares
from controllers.planning.problem import Objective, Problem
from controllers.planning.solution import Expected, Flows, Plan
from controllers.planning.solver import Progress
from ota_gym.arrays import Floats

# At full reach: how far a share and a cumulative admission move in an iteration, the second in steps of demand.
_SHARE_STEP, _ADMISSION_STEP = 0.1, 1.0
# At full reach too: the blur as a share of the critical accumulation, of a capacity, and of a step of demand.
_CROWD_BLUR, _FULLNESS_BLUR, _LATENESS_BLUR = 0.05, 0.05, 0.5
# An iterate that costs this many times the best has tipped a region into a jam. It is dropped, and steps are cut.
_TIPPED, _CUT = 1.05, 0.7
_WARM_UP_ITERATIONS = 10
# Past critical any excess grows by itself, so one small step could ruin the whole day. On the day itself the guard
# prevents that. Under a ceiling, the model therefore holds capacity for this share more, and a charge takes its place.
_PLATEAU = 0.2


class _Momentum(NamedTuple):
    share_mean: Floats
    share_square: Floats
    admission_mean: Floats
    admission_square: Floats


class Descent:
    """Starts from `plan`, keeps to its routes, and remembers the best decisions that it has met.

    Vehicles over the `ceiling` pay a charge. An `earlier` descent on the same routes lends its momentum.
    """

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        plan: Plan,
        unadvised: Unadvised | None = None,
        ceiling: Ceiling | None = None,
        earlier: Descent | None = None,
    ) -> None:
        self.problem, self.objective, self._routes = problem, objective, plan.routes
        self._unit = (objective.ota + objective.ttt) / 2
        self._ceiling = ceiling and Ceiling(*(part[: problem.steps] for part in ceiling))
        self._course, self._best, self._plan_arc = lay_out(problem, plan, unadvised, _PLATEAU if ceiling else 0.0)
        self._plateau_end = (1 + _PLATEAU) * problem.critical
        self._tape = blank_tape(problem.network, self._course)
        self._everyone = problem.waiting.sum() + self._best.admitted[-1, len(problem.waiting) :].sum()
        self._rate = typical_size(np.diff(problem.network.cumulative_desired, axis=0, prepend=0).T)
        self._iterations: int
        widths = (len(self._plan_arc), len(plan.routes.region), len(self._rate), len(self._rate))
        self._momentum, self._iterations = _Momentum(*(np.zeros((problem.steps, width)) for width in widths)), 0
        if earlier is not None and earlier._routes is plan.routes:
            self._momentum = _Momentum(*(part[-problem.steps :] for part in earlier._momentum))
            self._iterations = earlier._iterations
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
        network, objective, course, momentum = self.problem.network, self.objective, self._course, self._momentum
        weights = (float(objective.ota), float(objective.ttt), float(objective.unserved))
        point, slopes = (Decisions(*map(np.copy, self._best)) for _ in range(2))
        cut, is_best = 1.0, True
        for now in np.geomspace(*reach, iterations).tolist():
            if self.cost <= enough or time.monotonic() >= deadline:
                break
            self._iterations += 1
            blur = Blur(
                _CROWD_BLUR * now**0.75 * network.critical,
                _FULLNESS_BLUR * now**0.5,
                _LATENESS_BLUR * now * self._rate,
            )
            play_backward(network, course, point, self._tape, weights, self._tolls(blur.accumulation), blur, slopes)
            length, seen = now * cut * min(self._iterations / _WARM_UP_ITERATIONS, 1), filled_share(self._iterations)
            shift_shares(
                course.first_arc, point.shares, slopes.shares, *momentum[:2], _SHARE_STEP * length, self._unit, seen
            )
            lengths, waiting = _ADMISSION_STEP * length * self._rate, np.ascontiguousarray(self.problem.waiting)
            shift_admissions(point.admitted, slopes.admitted, *momentum[2:], lengths, waiting, self._unit, seen)
            cost = self._play(point)
            if is_best := cost < self.cost:
                self.cost = cost
                _copy(point, self._best)
            elif not cost < _TIPPED * self.cost:
                _copy(self._best, point)
                momentum.share_mean[:] = momentum.admission_mean[:] = 0
                cut *= _CUT
                self._play(point)
            if progress:
                progress(f"descent {self._iterations:,} on {len(self._plan_arc):,} moves")
        if not is_best:
            self._play(self._best)

    def plan(self) -> Plan:
        """The best one, with the traffic that it expects."""
        network, tape, pairs = self.problem.network, self._tape, len(self._rate)
        shares = np.empty((self.problem.steps, len(self._plan_arc)), dtype=np.float32)
        shares[:, self._plan_arc] = self._best.shares[:, : len(self._plan_arc)]
        fits = np.minimum(np.maximum(network.jam - tape.accumulation, 0) / np.maximum(tape.entering, 1e-100), 1)
        moving = tape.passed[:, :-1] * fits[:, network.target]
        expected = Expected(
            tape.accumulation.copy(), tape.wanted[:, :-1].copy(), tape.leaving.copy(), np.ascontiguousarray(moving)
        )
        return Plan(
            self.problem.first_step, self._routes, shares, self._best.admitted[:, :pairs].copy(), expected=expected
        )

    @property
    def overload(self) -> float:
        """The most by which the best plan expects a region to pass its critical accumulation, as a share of that."""
        return float(np.max(self._tape.accumulation / self._course.critical - 1))

    def flows(self) -> Flows:
        """The vehicles that take each move under the best plan."""
        routes, tape, plan = self._routes, self._tape, self.plan()
        outflow = tape.leaving[:, routes.region] * tape.vehicles[:, : len(routes.region)]
        return Flows(
            routes,
            (plan.shares * outflow[:, routes.tail]).T.astype(np.float32),
            np.diff(plan.admitted, axis=0, prepend=0).T,
        )

    def _play(self, decisions: Decisions) -> float:
        objective = self.objective
        ota, ttt, admitted, on_road = play_forward(self.problem.network, self._course, decisions, self._tape)
        cost = objective.ota * ota + objective.ttt * ttt + objective.unserved * (self._everyone - admitted + on_road)
        if self._ceiling:
            over = np.minimum(self._tape.accumulation, self._plateau_end) - self._ceiling.accumulation
            cost += self._unit * np.vdot(self._ceiling.charge, np.maximum(over, 0))
        return float(cost)

    def _tolls(self, blur: Floats) -> Floats:
        """[step, region] the slope of the ceiling's charge. It ends with the plateau, where a jam is its own cost."""
        crowd = self._tape.accumulation
        if self._ceiling is None:
            return np.zeros_like(crowd)
        inside = np.minimum(crowd - self._ceiling.accumulation, self._plateau_end - crowd)
        return self._unit * self._ceiling.charge * np.clip(inside / (2 * blur) + 0.5, 0, 1)


def _copy(source: Decisions, target: Decisions) -> None:
    for part, into in zip(source, target, strict=True):
        into[:] = part
