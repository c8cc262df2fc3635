"""Plans for the cities that do not flow freely: from the linear program's solution, downhill through the model."""

import dataclasses
import math
import time
from functools import partial

import numpy as np

from controllers.baselines import Feedback
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.plan_search import Candidate, FreeFlowSearch, P3Search
from controllers.mpc.rollouts import Rollout, roll_out
from controllers.planning.convergence import SolverOptions
from controllers.planning.descent import Ceiling, Descent
from controllers.planning.footprint import is_small, needs_descent
from controllers.planning.problem import Objective
from controllers.planning.routes import build_routes, detour_routes
from controllers.planning.solution import Flows, Plan, as_announced
from ota_gym import Control, Scenario, State
from ota_gym.cores import in_parts
from ota_gym.model.control import is_large

# A descent needs no more of the linear program than its routes and a rough timing.
START_GAP = 0.02
# Setting up a descent and rolling its plan out take as long as so many rollouts, or more with all detours.
_DESCENT_OFFERS = (3, 6)
# The first stage of descent and the later ones: their iterations, and the reach of their steps at the start and end.
_FIRST_STAGE = 120, (1.0, 0.1)
_LATER_STAGES = [(60, (0.3, 0.04))] * 14
# Following the day: iterations for each step since the last plan, their limits, and their reach.
_STEP_ITERATIONS, _LEAST_ITERATIONS, _FOLLOWING_REACH = 6, 12, (0.3, 0.1)
_SHOCK_ITERATIONS, _SHOCK_REACH = 80, (1.0, 0.15)
# A plan that expects a region this share over critical has a jam in it, out of which gradients do not lead well.
_JAMMING = 0.3
# Easing: how far past critical regions keep their capacity in each stage, and the charge for a vehicle there.
_PLATEAUS, _EASING_CHARGE = (3.0, 1.0, 0.3, 0.1), 8.0
# The share of a region's outflow from which a move of `Feedback` counts as a route.
_USED = 0.05


class DescentSearch(FreeFlowSearch):
    """Takes the linear program's solution only as the start of a `descent`."""

    descent: Descent | None = None
    _is_proving = False

    def solve(self, deadline: float) -> None:
        # A certificate will need a better solution of the LP. In a small city, another core finds it meanwhile.
        city = self.situation
        self._is_proving = is_small(city.scenario) and city.is_the_whole_truth and self.problem.network.is_curved
        super().solve(deadline)

    def improve(self, deadline: float, *, gap: float, tolerance: float = 0.0) -> Candidate:
        if self.descent or self.is_cut_short:
            return self.best
        search, offers = self.search, _DESCENT_OFFERS[self.situation.scenario.days_differ]
        if has_time := search.has_time(end := self._before(deadline, 1 + offers)):
            search.converge(end, gap=gap, is_enough=lambda: search.has_settled(max(gap, START_GAP)))
            self.offer(search.solver.flows())
        if (search.is_out_of_time or not has_time) and self.is_worth_comparing:
            self.offer(as_announced(self.problem))
        self.is_cut_short = not (search.has_time(self._before(deadline, offers)) or is_small(self.situation.scenario))
        if not self.is_cut_short:
            # With other drivers on the road, the LP's bound is on another cost.
            enough = -math.inf if self.problem.background else search.bound + max(gap * search.bound, tolerance)
            end = self._before(deadline, offers / 2)
            jobs = [partial(self._descend, end, enough), partial(self.solve_for_bound, end)][: 1 + self._is_proving]
            in_parts(lambda first, after: [job() for job in jobs[first:after]], len(jobs))
            assert self.descent
            self.offer(self.descent.flows(), self.descent.plan())
        return self.best

    def _descend(self, deadline: float, enough: float) -> None:
        descent = descent_from(self.situation, *self.best[1:], self.objective)
        descend(descent, self.effort, deadline, enough)
        self.descent, self.is_cut_short = descent, time.monotonic() >= deadline


def descent_from(city: BelievedCity, plan: Plan, rollout: Rollout, objective: Objective) -> Descent:
    """It starts from what the guard let through, since an unguarded plan may jam the city."""
    scenario, problem = city.scenario, city.bare_problem
    if not scenario.network.fixed_departures:
        plan = dataclasses.replace(plan, admitted=rollout.admitted_by_step(len(scenario.pairs)))
    # Where traffic slows down, the routes that tie with the LP's help. Surprises may need a way round any place.
    if scenario.days_differ or not is_large(scenario):
        may_detour = scenario.days_differ or scenario.network.fixed_departures
        detours = detour_routes(problem).allowed(len(problem.network.source)) if may_detour else None
        plan = plan.on_routes(problem.network, build_routes(problem, detours, plan.routes))
    return city.descent(plan, objective)


def descend(descent: Descent, effort: SolverOptions, deadline: float, enough: float = -math.inf) -> None:
    """In stages, until the cost is `enough` or it falls by less than half of the gap in a first stage's length."""
    for iterations, reach in (_FIRST_STAGE, *_LATER_STAGES):
        before = descent.cost
        descent.run(iterations, reach, deadline=deadline, enough=enough, progress=effort.progress)
        if before - descent.cost <= effort.gap / 2 * before * iterations / _FIRST_STAGE[0]:
            break


def eased(city: BelievedCity, start: Descent, effort: SolverOptions, deadline: float) -> Descent:
    """From a plan that was found in ever less forgiving models of the city, in which jams hardly feed themselves.

    Without the guard a start often jams, and the true gradient then only chooses who is stuck.
    """
    plan, problem = start.plan(), start.problem
    ceiling = Ceiling(problem.critical, np.full(problem.critical.shape, _EASING_CHARGE))
    for plateau in _PLATEAUS:
        descent = Descent(problem, start.objective, plan, city.unadvised, ceiling, plateau=plateau)
        descent.run(*_FIRST_STAGE, deadline=deadline, progress=effort.progress)
        plan = descent.plan()
    return city.descent(plan, start.objective)


def search_kind(scenario: Scenario, relaxed: bool = False) -> type[FreeFlowSearch]:
    """Ours for this city or, for the released functions that take `relaxed`, the paper's."""
    return P3Search if relaxed else DescentSearch if needs_descent(scenario) else FreeFlowSearch


def follow_up(
    city: BelievedCity, last_city: BelievedCity, last: Descent, *, is_shock: bool, deadline: float
) -> Descent:
    """Carry the last plan over to a newer belief, and descend a little. After a shock, descend afresh."""
    plan, objective = _carried_over(last.plan(), last_city, city), last.objective
    descent = city.descent(plan, objective, None if is_shock else last)
    if descent.overload > max(last.overload, 0) + _JAMMING and not city.scenario.network.fixed_departures:
        admitted = roll_out(city, plan).admitted_by_step(len(city.scenario.pairs))
        guarded = city.descent(dataclasses.replace(plan, admitted=admitted), objective)
        if guarded.cost < descent.cost:
            descent, is_shock = guarded, True
    if is_shock and descent.overload > _JAMMING:
        # The rule turns vehicles away from a jam by any boundary, so it also brings routes that the plan lacks.
        ruled = by_feedback(city, plan)
        starts = (descent.plan().on_routes(city.scenario.network, ruled.routes), ruled)
        descent = min((city.descent(start, objective) for start in starts), key=lambda start: start.cost)
    if is_shock:
        descent.run(_SHOCK_ITERATIONS, _SHOCK_REACH, deadline=deadline)
    else:
        iterations = _STEP_ITERATIONS * (city.state.step - last_city.state.step)
        descent.run(min(max(iterations, _LEAST_ITERATIONS), _FIRST_STAGE[0]), _FOLLOWING_REACH, deadline=deadline)
    return descent


def _carried_over(plan: Plan, made_in: BelievedCity, city: BelievedCity) -> Plan:
    """What is left of the plan. Drivers that it did not know of leave when no control would send them."""
    problem, age = city.bare_problem, city.state.step - made_in.state.step
    admitted = plan.admitted[age:] + city.due - made_in.due[age:]
    admitted = np.clip(np.maximum.accumulate(admitted), 0, problem.waiting)
    plan = Plan(
        city.state.step,
        plan.routes,
        plan.shares[age:],
        admitted,
        gates=None if plan.gates is None else plan.gates[age:],
    )
    on_routes = problem.vehicles[plan.routes.region, plan.routes.pair]
    if np.count_nonzero(on_routes > 0) < np.count_nonzero(problem.vehicles > 0):
        return plan.on_routes(problem.network, build_routes(problem, including=plan.routes))
    return plan


def by_feedback(city: BelievedCity, plan: Plan) -> Plan:
    """What `Feedback` would do, on the plan's routes and any others that it uses, with the plan's gates."""
    problem, rule, controls = city.bare_problem.truncated(len(plan.admitted)), Feedback(city.scenario), []

    def control(state: State) -> Control:
        controls.append(rule.control(state, city.limits[0][state.step] * (1 - city.safety)))
        return controls[-1]._replace(gates=plan.gates_at(state.step))

    admitted = roll_out(city, plan, control).admitted_by_step(len(problem.waiting))
    used = np.zeros(problem.network.fastest_shares.shape, dtype=np.bool_)
    for _, shares in controls:
        used |= shares > _USED
    routes = build_routes(problem, None if problem.network.fixed_routes else used[:-1], plan.routes)
    moves = np.array([shares[routes.move, routes.arc_pair] for _, shares in controls]).T
    flows = Flows(routes, moves, np.diff(admitted, axis=0, prepend=0).T)
    return dataclasses.replace(Plan.from_flows(problem, flows), gates=plan.gates)
