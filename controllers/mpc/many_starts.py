"""Plans for a city with gates, or with fixed departures or routes: descents from several starts."""

import dataclasses
import math
import time
from collections.abc import Iterator

from controllers.gate_rules import greedy_gates
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.refining import START_GAP, by_feedback, descend, descent_from, follow_up
from controllers.mpc.rollouts import Rollout, roll_out
from controllers.mpc.strategies import Brief, Strategy
from controllers.mpc.tracking import Tracker
from controllers.mpc.trade_off import TradeOff
from controllers.planning.convergence import LPSearch
from controllers.planning.descent import Descent
from controllers.planning.footprint import is_small
from controllers.planning.problem import Objective
from controllers.planning.solution import Plan, as_announced
from ota_gym import Control, State


class ManyStarts:
    """A descent finds only the nearest optimum, and none out of a jam, so it is tried from several plans.

    Where nothing is fixed, they are those of `ungated`, a strategy that leaves the gates open. Its plan stands unless
    gates do better, so they never make a plan worse. Later plans go on from the best descent.
    """

    def __init__(self, ungated: Strategy, brief: Brief) -> None:
        self._ungated, self._brief = ungated, brief
        self._weights = TradeOff.parse(brief.settings.trade_off).weights
        self._descended: tuple[BelievedCity, Descent] | None = None

    def plan(self, city: BelievedCity, deadline: float, *, is_shock: bool) -> tuple[Plan, Rollout | None]:
        if self._descended:
            self._descended = city, follow_up(city, *self._descended, is_shock=is_shock, deadline=deadline)
            return self._descended[1].plan(), None
        assert self._weights is not None
        settings, network = self._brief.settings, city.scenario.network
        problem = city.problem.truncated(settings.look_ahead_steps or city.problem.steps)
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
        descent = self._best_descent(city, plan, objective, deadline)
        if descent is None:
            return plan, rollout
        if not settings.look_ahead_steps:
            self._descended = city, descent
        better = roll_out(city, descent.plan())
        goals = (objective,) if network.has_fixed_controls else (objective, self._weights)
        if all(goal.cost(better.scores) <= goal.cost(rollout.scores) for goal in goals):
            return descent.plan(), better
        return plan, rollout

    def _best_descent(self, city: BelievedCity, plan: Plan, objective: Objective, deadline: float) -> Descent | None:
        best = None
        for start in self._starts(city, plan, objective, deadline) if time.monotonic() < deadline else ():
            descent = descent_from(city, start, roll_out(city, start), objective)
            descend(descent, self._brief.options, deadline)
            if best is None or descent.cost < best.cost:
                best = descent
            if time.monotonic() >= deadline:
                break
        if time.monotonic() >= deadline:
            limit = self._brief.settings.time_limit
            self._brief.note(f"A search stopped at the time limit of {limit:g} s, with its best plan.")
        return best

    def _starts(self, city: BelievedCity, plan: Plan, objective: Objective, deadline: float) -> Iterator[Plan]:
        """The most promising first. The rules are slow in a city that is not small."""
        network, small = city.scenario.network, is_small(city.scenario)
        gates = plan.gate_table(network) if network.gate_count else None
        plan = dataclasses.replace(plan, gates=gates, even_split=False)
        has_one_fixed = network.fixed_departures != network.fixed_routes
        if has_one_fixed and not network.given_departures:
            yield dataclasses.replace(self._as_if_free(city, len(plan.admitted), objective, deadline), gates=gates)
        yield plan
        if has_one_fixed and small:
            yield by_feedback(city, plan)
        if network.gate_count and small:
            yield _with_greedy_gates(city, plan)

    def _as_if_free(self, city: BelievedCity, steps: int, objective: Objective, deadline: float) -> Plan:
        """The free part of a plan for a city in which nothing is fixed."""
        problem = city.problem.truncated(steps)
        may_hold = problem.network.is_curved or problem.background or problem.vehicles.any()
        options = dataclasses.replace(self._brief.options, solver="structured")
        search = LPSearch(
            problem, objective.serving_everybody(problem), 0.0 if may_hold else math.inf, options, (), deadline
        )
        search.converge(deadline, gap=START_GAP)
        flows = search.solver.flows()
        if problem.network.fixed_routes:
            flows = as_announced(problem)._replace(admissions=flows.admissions)
        return Plan.from_flows(problem, flows)


def _with_greedy_gates(city: BelievedCity, plan: Plan) -> Plan:
    network, tracker = city.scenario.network, Tracker(city, plan)
    gates = plan.gate_table(network)

    def control(state: State) -> Control:
        gates[state.step - plan.first_step] = greedy_gates(network, state.accumulation)
        return tracker.control(state)._replace(gates=gates[state.step - plan.first_step])

    roll_out(city, plan, control)
    return dataclasses.replace(plan, gates=gates)
