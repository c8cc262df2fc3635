"""Plans for a city with gates, or with fixed departures or routes: descents from several starts."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator, Sequence

import numpy as np

from controllers.gate_rules import greedy_gates
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.plan_search import hold_charge_for
from controllers.mpc.refining import START_GAP, by_feedback, descend, descent_from, eased, follow_up
from controllers.mpc.rollouts import Rollout, roll_out
from controllers.mpc.strategies import Brief, Strategy
from controllers.mpc.tracking import Tracker
from controllers.planning.convergence import LPSearch
from controllers.planning.descent import Descent
from controllers.planning.errors import SolveFailed
from controllers.planning.footprint import is_small, suits_highs
from controllers.planning.problem import Objective
from controllers.planning.solution import Plan, as_announced
from ota_gym import Control, State


class ManyStarts:
    """A descent finds only the nearest optimum, and none out of a jam, so it is tried from several plans.

    It first plans as if there were no gates, which where nothing is fixed is the work of `ungated`. That plan stands
    unless gates do better, so they never make it worse. Later plans go on from the last descent.
    """

    def __init__(self, ungated: Strategy, brief: Brief, weights: Objective) -> None:
        self._ungated, self._brief, self._weights = ungated, brief, weights
        self._descended: tuple[BelievedCity, Descent] | None = None

    def plan(self, city: BelievedCity, deadline: float, *, is_shock: bool) -> tuple[Plan, Rollout | None]:
        if self._descended:
            self._descended = city, follow_up(city, *self._descended, is_shock=is_shock, deadline=deadline)
            return self._descended[1].plan(), None
        network = city.scenario.network
        problem = city.problem.truncated(self._brief.settings.look_ahead_steps or city.problem.steps)
        # Nobody can be left at home where departures are fixed.
        objective = self._weights if network.fixed_departures else self._weights.serving_everybody(problem)
        if network.has_fixed_controls:
            plan = Plan.from_flows(problem, as_announced(problem))
            rollout = roll_out(city, plan)
        else:
            plan, known = self._ungated.plan(city, deadline, is_shock=is_shock)
            rollout = known or roll_out(city, plan)
            if city.is_the_whole_truth and self._brief.certificate.is_within_gap(rollout.scores):
                return plan, known
        if network.fixed_departures != network.fixed_routes:
            starts = self._ungated_starts(city, plan, objective, deadline)
            plan, rollout = self._improve(city, plan, rollout, starts, [objective], deadline)
        if network.gate_count:
            starts = _gated_starts(city, plan)
            plan, rollout = self._improve(city, plan, rollout, starts, [objective, self._weights], deadline)
        return plan, rollout

    def _improve(
        self,
        city: BelievedCity,
        plan: Plan,
        rollout: Rollout,
        starts: Iterator[Plan],
        goals: Sequence[Objective],
        deadline: float,
    ) -> tuple[Plan, Rollout]:
        """It descends on the first of the `goals`, and takes the best result if that is no worse in any of them."""
        (settings, options, *_), best = self._brief, None
        while time.monotonic() < deadline and (start := next(starts, None)):
            tries = [descent_from(city, start, roll_out(city, start), goals[0])]
            if city.scenario.network.has_fixed_controls and tries[0].overload > 0:
                tries.append(eased(city, tries[0], options, deadline))
            for descent in tries:
                descend(descent, options, deadline)
                if best is None or descent.cost < best.cost:
                    best = descent
        if time.monotonic() >= deadline:
            self._brief.note(f"A search stopped at the time limit of {settings.time_limit:g} s, with its best plan.")
        if best is None:
            return plan, rollout
        if not settings.look_ahead_steps:
            self._descended = city, best
        played = roll_out(city, best.plan())
        is_better = all(goal.cost(played.scores) <= goal.cost(rollout.scores) for goal in goals)
        return (best.plan(), played) if is_better else (plan, rollout)

    def _ungated_starts(self, city: BelievedCity, plan: Plan, objective: Objective, deadline: float) -> Iterator[Plan]:
        """The most promising first. A rule is slow in a city that is not small."""
        with contextlib.suppress(SolveFailed):  # There are other starts.
            yield self._by_linear_program(city, len(plan.admitted), objective, deadline)
        if city.scenario.network.fixed_routes:
            yield plan
        if is_small(city.scenario):
            yield by_feedback(city, plan)

    def _by_linear_program(self, city: BelievedCity, steps: int, objective: Objective, deadline: float) -> Plan:
        """Our own solver cannot keep to fixed routes, so there it gives only a timing, for lack of HiGHS's."""
        problem = city.problem.truncated(steps)
        options = self._brief.options
        if problem.network.fixed_routes and suits_highs(problem):
            options = dataclasses.replace(options, solver="highs")
        search = LPSearch(
            problem, objective.serving_everybody(problem), hold_charge_for(problem, objective), options, (), deadline
        )
        search.converge(deadline, gap=START_GAP)
        flows = search.solver.flows()
        if problem.network.fixed_routes:
            flows = as_announced(problem)._replace(admissions=flows.admissions)
        return Plan.from_flows(problem, flows)


def _gated_starts(city: BelievedCity, plan: Plan) -> Iterator[Plan]:
    """The plan with open gates, and then with those of the greedy rule."""
    network = city.scenario.network
    plan = dataclasses.replace(plan, gates=plan.gate_table(network), even_split=False)
    yield plan
    if not is_small(city.scenario):
        return
    tracker, gates = Tracker(city, plan), []

    def control(state: State) -> Control:
        gates.append(greedy_gates(network, state.accumulation))
        return tracker.control(state)._replace(gates=gates[-1])

    roll_out(city, plan, control)
    yield dataclasses.replace(plan, gates=np.array(gates))
