import numpy as np
import pytest
from cities import curved, line3, random_curved_city
from planning import uncontrolled

from controllers.mpc.believed_city import BelievedCity
from controllers.mpc.tracking import Tracker, rehearse
from controllers.planning.descent import Descent
from controllers.planning.descent.adjoint import Blur, blank_tape, play_backward, play_forward
from controllers.planning.descent.course import Decisions, lay_out
from controllers.planning.problem import COC
from controllers.planning.routes import all_routes
from controllers.planning.solution import Flows, Plan
from ota_gym import Incident, Surprises

INCIDENT = Incident(earliest_minute=10, latest_minute=12, duration_minutes=4, capacity_share=0.4)


def random_plan(seed):
    """A city in the middle of a day with every surprise, and a plan that queues and jams in places."""
    surprises = Surprises(compliance=0.6, demand_drift=0.1, outflow_scatter=0.1, incidents=(INCIDENT,))
    scenario, rng = random_curved_city(seed, steps=40).replace(surprises=surprises), np.random.default_rng(seed)
    env = uncontrolled(scenario, 12, seed)[0]
    city = BelievedCity(scenario, env.state, env.plant.day())
    problem = city.bare_problem
    routes, admissions = (
        all_routes(problem),
        rng.uniform(0.2, 1, problem.owed.T.shape) * problem.waiting[:, None] / problem.steps,
    )
    return city, Plan.from_flows(
        problem, Flows(routes, rng.uniform(0.1, 1, (len(routes.move), problem.steps)), admissions)
    )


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
def test_its_slopes_are_those_of_finite_differences(seed, plateau):
    city, plan = random_plan(seed)
    network, rng = city.scenario.network, np.random.default_rng(seed)
    course, point, _ = lay_out(city.bare_problem, plan, city.unadvised, plateau)
    tape, slopes, tolls = (
        blank_tape(network, course),
        Decisions(*map(np.zeros_like, point)),
        rng.random(course.critical.shape),
    )

    def cost(decisions):
        ota, ttt, admitted, on_road = play_forward(network, course, decisions, tape)
        return 0.7 * ota + 1.3 * ttt + 5 * (on_road - admitted) + np.vdot(tolls, tape.accumulation)

    cost(point)
    blur = Blur(np.full(len(network.jam), 1e-6), 1e-9, np.full(len(network.lead), 1e-12))
    play_backward(network, course, point, tape, (0.7, 1.3, 5.0), tolls, blur, slopes)
    tail = np.repeat(np.arange(len(course.region)), np.diff(course.first_arc))
    slopes.shares[:] *= (tape.leaving[:, course.region] * tape.vehicles)[:, tail]
    direction = Decisions(*(rng.standard_normal(part.shape) for part in point))
    direction.admitted[:, len(network.lead) :] = 0
    ahead, behind = (
        cost(Decisions(*(p + step * d for p, d in zip(point, direction, strict=True)))) for step in (1e-7, -1e-7)
    )
    assert (ahead - behind) / 2e-7 == pytest.approx(sum(map(np.vdot, slopes, direction)), rel=2e-3)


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
    assert rehearse(city, Plan.from_flows(problem, descent.flows())).scores.coc == pytest.approx(descent.cost, rel=1e-3)
