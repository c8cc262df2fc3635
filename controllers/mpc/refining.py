"""Plans for the cities that do not flow freely: from the linear program's solution, downhill through the model."""

import dataclasses

import numpy as np

from controllers.baselines import Feedback
from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.tracking import Rehearsal, rehearse
from controllers.planning.convergence import SolverOptions
from controllers.planning.descent import Descent
from controllers.planning.problem import Objective
from controllers.planning.routes import build_routes, detour_routes
from controllers.planning.solution import Flows, Plan
from ota_gym import Control, State
from ota_gym.arrays import Floats
from ota_gym.model.control import is_large
from ota_gym.model.day import cumulative_demand
from ota_gym.model.departures import led_by_trip_time

# A stage of descent, and the reach of its steps at its start and end. Later stages start with less.
_STAGE_ITERATIONS, _FIRST_REACH, _LATER_REACH, _MOST_STAGES = 120, (1.0, 0.1), (0.4, 0.04), 8
# Following the day: iterations for each step since the last plan, their limits, and their reach.
_STEP_ITERATIONS, _LEAST_ITERATIONS, _FOLLOWING_REACH = 6, 12, (0.3, 0.1)
_SHOCK_ITERATIONS, _SHOCK_REACH = 80, (1.0, 0.15)
# A plan that expects a region this share over critical has a jam in it, out of which slopes do not lead well.
_JAMMING = 0.3
# The share of a region's outflow from which a move of `Feedback` counts as a route.
_USED = 0.05


def refine(
    city: BelievedCity,
    objective: Objective,
    plan: Plan,
    rehearsal: Rehearsal,
    effort: SolverOptions,
    deadline: float,
    enough: float,
) -> Descent:
    """Descend in stages, until the cost is `enough` or a stage gains less than half of the gap that is asked for.

    It starts from what the guard let through in the `rehearsal`, since an unguarded plan may jam the city.
    """
    plan = dataclasses.replace(plan, admitted=rehearsal.admitted_by_step(len(city.scenario.pairs)))
    if city.scenario.days_differ:
        # The day may come to need a way round any place.
        network, problem = city.scenario.network, city.bare_problem
        detours = detour_routes(problem).allowed(len(network.source))
        plan = plan.on_routes(network, build_routes(problem, detours, plan.routes))
    elif not is_large(city.scenario):
        # The LP's few routes are enough in free flow. Where traffic slows down, those that tie with them help.
        plan = plan.on_routes(city.scenario.network, build_routes(city.bare_problem, including=plan.routes))
    descent = city.descent(plan, objective)
    for stage in range(_MOST_STAGES):
        before = descent.cost
        descent.run(
            _STAGE_ITERATIONS,
            _LATER_REACH if stage else _FIRST_REACH,
            deadline=deadline,
            enough=enough,
            progress=effort.progress,
        )
        if before - descent.cost <= effort.gap / 2 * before:
            break
    return descent


def follow_up(
    city: BelievedCity, last_city: BelievedCity, last: Descent, *, is_shock: bool, deadline: float
) -> Descent:
    """Carry the last plan over to a newer belief, and descend a little. After a shock, descend afresh."""
    plan, objective = _carried_over(last.plan(), last_city, city), last.objective
    descent = city.descent(plan, objective, None if is_shock else last)
    if descent.overload > max(last.overload, 0) + _JAMMING:
        admitted = rehearse(city, plan).admitted_by_step(len(city.scenario.pairs))
        guarded = city.descent(dataclasses.replace(plan, admitted=admitted), objective)
        if guarded.cost < descent.cost:
            descent, is_shock = guarded, True
    if is_shock and descent.overload > _JAMMING:
        # The rule turns vehicles away from a jam by any boundary, so it also brings routes that the plan lacks.
        by_rule = _by_rule(city, plan)
        starts = (descent.plan().on_routes(city.scenario.network, by_rule.routes), by_rule)
        descent = min((city.descent(start, objective) for start in starts), key=lambda start: start.cost)
    if is_shock:
        descent.run(_SHOCK_ITERATIONS, _SHOCK_REACH, deadline=deadline)
    else:
        iterations = _STEP_ITERATIONS * (city.state.step - last_city.state.step)
        descent.run(min(max(iterations, _LEAST_ITERATIONS), _STAGE_ITERATIONS), _FOLLOWING_REACH, deadline=deadline)
    return descent


def _carried_over(plan: Plan, made_in: BelievedCity, city: BelievedCity) -> Plan:
    """What is left of the plan. Drivers that it did not know of leave when no control would send them."""
    problem, age = city.bare_problem, city.state.step - made_in.state.step
    admitted = plan.admitted[age:] + _due_from_now(city) - _due_from_now(made_in)[age:]
    admitted = np.clip(np.maximum.accumulate(admitted), 0, problem.waiting)
    plan = Plan(city.state.step, plan.routes, plan.shares[age:], admitted)
    on_routes = problem.vehicles[plan.routes.region, plan.routes.pair]
    if np.count_nonzero(on_routes > 0) < np.count_nonzero(problem.vehicles > 0):
        return plan.on_routes(problem.network, build_routes(problem, including=plan.routes))
    return plan


def _by_rule(city: BelievedCity, plan: Plan) -> Plan:
    """What `Feedback` would do, on the plan's routes and any others that it uses."""
    problem, rule, controls = city.bare_problem, Feedback(city.scenario), []

    def control(state: State) -> Control:
        controls.append(rule.control(state, city.limits[0][state.step] * (1 - city.safety)))
        return controls[-1]

    admitted = rehearse(city, plan, control).admitted_by_step(len(problem.waiting))
    used = np.zeros(problem.network.fastest_shares.shape, dtype=np.bool_)
    for _, shares in controls:
        used |= shares > _USED
    routes = build_routes(problem, used[:-1], plan.routes)
    moves = np.array([shares[routes.move, routes.arc_pair] for _, shares in controls]).T
    return Plan.from_flows(problem, Flows(routes, moves, np.diff(admitted, axis=0, prepend=0).T))


def _due_from_now(city: BelievedCity) -> Floats:
    """[step, pair] the cumulative departures of no control, less those who have left already."""
    network, pairs = city.scenario.network, len(city.scenario.pairs)
    ready = led_by_trip_time(network, cumulative_demand(network, city.day))[city.state.step :]
    return ready * city.day.demand_share[:pairs] - city.state.admitted[:pairs]
