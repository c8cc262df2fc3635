import dataclasses

import numpy as np
import pytest
from cities import curved, gated, line3, random_curved_city
from planning import uncontrolled

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.rollouts import roll_out
from controllers.mpc.tracking import Tracker
from controllers.planning.course import Conditions, course_of, vehicles_on
from controllers.planning.descent import Ceiling, Descent
from controllers.planning.descent import course as blocks
from controllers.planning.descent.adjoint import Costs, Tape
from controllers.planning.descent.course import Decisions, Layout
from controllers.planning.descent.rates import Smoothing
from controllers.planning.descent.search import decisions_of
from controllers.planning.problem import COC
from controllers.planning.routes import all_routes
from controllers.planning.solution import Flows, Plan, as_announced
from ota_gym import Incident, Surprises, cores, grid_scenario

INCIDENT = Incident(earliest_minute=10, latest_minute=12, duration_minutes=4, capacity_share=0.4)


def random_plan(seed):
    """A city in the middle of a day with every surprise, and a plan that queues and jams in places."""
    surprises = Surprises(compliance=0.6, demand_drift=0.1, outflow_scatter=0.1, incidents=(INCIDENT,))
    scenario, rng = random_curved_city(seed, steps=40).replace(surprises=surprises), np.random.default_rng(seed)
    if seed % 2:
        scenario = gated(scenario).replace(departures="given" if seed == 5 else "advised")
    env = uncontrolled(scenario, 12, seed)[0]
    city = BelievedCity(scenario, env.state, env.plant.day())
    problem = city.bare_problem
    routes, admissions = (
        all_routes(problem),
        rng.uniform(0.2, 1, problem.owed.T.shape) * problem.waiting[:, None] / problem.steps,
    )
    plan = Plan.from_flows(problem, Flows(routes, rng.uniform(0.1, 1, (len(routes.move), problem.steps)), admissions))
    return city, dataclasses.replace(plan, gates=rng.uniform(0.3, 0.9, problem.capacity.shape) if seed % 2 else None)


@pytest.mark.parametrize("seed", range(6))
def test_its_model_is_the_plant_for_drivers_who_follow_advice_and_for_those_who_do_not(seed):
    city, plan = random_plan(seed)
    descent, plant = Descent(city.bare_problem, COC, plan, city.unadvised), city.plant()
    tracker, accumulation = Tracker(city, plan, guarded=False), []
    for _ in range(city.bare_problem.steps):
        accumulation.append(plant.state().accumulation)
        plant.step_control(tracker.control(plant.state()))
    assert descent.plan().expected.accumulation == pytest.approx(np.array(accumulation), rel=1e-4, abs=1e-4)
    assert descent.cost == pytest.approx(plant.scores().coc - city.state.vector[1:3].sum(), rel=1e-5)


@pytest.mark.parametrize("plateau", [0.0, 0.2])
@pytest.mark.parametrize("seed", range(6))
def test_its_gradient_is_that_of_finite_differences(seed, plateau):
    city, plan = random_plan(seed)
    problem, network, rng = city.bare_problem, city.scenario.network, np.random.default_rng(seed)
    layout = Layout(network, course_of(problem, plan.routes, city.unadvised), np.float64)
    ceiling = Ceiling(0.3 * problem.critical, rng.random(problem.critical.shape))
    vehicles = vehicles_on(layout.course, problem, city.unadvised)
    tape = Tape(network, layout, Conditions.of(problem, city.unadvised), vehicles, ceiling, plateau)
    point, weights = decisions_of(network, layout, plan, city.unadvised), Costs(0.7, 1.3, 5.0, 0.9)
    gradient = Decisions(*map(np.zeros_like, point))

    def cost(decisions):
        return np.dot(weights, tape.play(decisions)) - 5 * decisions.admitted[-1].sum()

    cost(point)
    tape.differentiate(point, weights, Smoothing(1e-8, 1e-9, np.full_like(point.admitted[:1], 1e-12)), gradient)
    tail = layout.course.chosen.tail
    at_edge = tape.tally.leaving[:-1, layout.course.region[tail]] * tape.vehicles[:-1, layout.node[tail]]
    gradient.shares[:, layout.arc] *= at_edge
    direction = Decisions(*map(np.zeros_like, point))
    timed = layout.slot[: 0 if network.fixed_departures else None]
    for part, cells in zip(direction, (layout.arc, timed, network.gated), strict=True):
        part[:, cells] = rng.standard_normal((problem.steps, len(cells)))
    ahead, behind = (
        cost(Decisions(*(p + step * d for p, d in zip(point, direction, strict=True)))) for step in (1e-7, -1e-7)
    )
    assert (ahead - behind) / 2e-7 == pytest.approx(sum(map(np.vdot, gradient, direction)), rel=2e-3)


def test_chunks_on_any_number_of_threads_descend_alike(monkeypatch):
    city = BelievedCity.at_start(curved(grid_scenario(3, 3, mean_demand_veh_h=4000, horizon_minutes=35)))
    plan, costs = Plan.from_flows(city.problem, as_announced(city.problem)), []
    for chunk_arcs, threads in ((1e9, 1), (1, 1), (1, 3)):
        monkeypatch.setattr(blocks, "_CHUNK_ARCS", chunk_arcs)
        monkeypatch.setattr(cores, "allowed_threads", lambda threads=threads: threads)
        descent = city.descent(plan, COC)
        costs.append(descent.cost)
        descent.run(5, (1.0, 0.5))
        costs.append(descent.cost)
    assert costs[1] < costs[0]
    assert costs[2:4] == costs[4:] == pytest.approx(costs[:2], rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_compiled_rollout_is_the_plant_under_the_guard(seed):
    city, plan = random_plan(seed)
    compiled = roll_out(city, plan)
    played = roll_out(city, plan, Tracker(city, plan, is_the_model=True).control)
    assert compiled.scores.as_dict() == pytest.approx(played.scores.as_dict(), rel=1e-5)
    assert compiled.admitted == pytest.approx(played.admitted, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_it_improves_a_plan_and_leaves_it_valid(seed):
    city, plan = random_plan(seed)
    descent = Descent(city.bare_problem, COC, plan, city.unadvised)
    before = descent.cost
    descent.run(60, (1.0, 0.1))
    better = descent.plan()
    assert descent.cost < 0.95 * before
    assert Descent(city.bare_problem, COC, better, city.unadvised).cost == pytest.approx(descent.cost, rel=1e-4)
    assert better.shares.min() >= 0
    assert np.bincount(better.routes.tail, better.shares[3]) == pytest.approx(1, abs=1e-5)
    assert np.diff(better.admitted, axis=0, prepend=0, append=city.bare_problem.waiting[None]).min() >= 0


def test_its_flows_play_as_its_plan_does():
    city = BelievedCity.at_start(curved(line3(200)))
    problem = city.problem
    routes = all_routes(problem)
    start = Plan.from_flows(
        problem, Flows(routes, np.zeros((len(routes.move), 60)), np.roll(problem.demand[:, :-1], -6))
    )
    descent = city.descent(start, COC)
    descent.run(100, (1.0, 0.1))
    assert roll_out(city, Plan.from_flows(problem, descent.flows())).scores.coc == pytest.approx(descent.cost, rel=1e-3)
