"""A control that lists only its routes does what its dense form does."""

import numpy as np
import pytest
from cities import line3, random_city, random_curved_city

from ota_gym import Control, InputError, OTAEnv, RoutedControl, Sensors, encode_action, load_scenario
from ota_gym.model.routes import fastest_routes, routes_along
from ota_gym.plants import RegionalPlant


def random_routes(network, rng, *, with_fastest=True):
    usable = rng.random(network.fastest_shares[:-1].shape) < 0.5
    return routes_along(network, usable | (with_fastest & (network.fastest_shares[:-1] > 0)))


def random_control(routes, rng):
    """With some nodes whose shares are all zero."""
    shares = rng.random(len(routes.move)) * (rng.random(len(routes.move)) < 0.8)
    return RoutedControl(rng.uniform(0, 25, len(routes.start)), routes, shares.astype(np.float32))


def written_out(network, control):
    shares = np.zeros_like(network.fastest_shares)
    shares[control.routes.move, control.routes.arc_pair] = control.shares
    return Control(control.admissions, shares)


def routed_steps(scenario, choose_routes, seed, copies=1):
    """Steps a routed plant beside a dense one. Returns for each step whether all so far went along the routes."""
    rng, routed, dense = np.random.default_rng(seed), RegionalPlant(scenario, copies), RegionalPlant(scenario, copies)
    for copy in range(copies):
        for plant in (routed, dense):
            plant.reset(np.random.default_rng([seed, copy]), copy)
    were_routed = []
    for step in range(scenario.steps):
        if step % 40 == 0:
            routes = choose_routes(scenario.network, rng)
        control = random_control(routes, rng)
        dense.states[:] = routed.states  # A jam would magnify rounding from step to step.
        routed.step_control(control)
        dense.step_control(written_out(scenario.network, control))
        np.testing.assert_allclose(routed.states, dense.states, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(routed.costs, dense.costs, rtol=1e-9, atol=1e-9)
        were_routed.append(not routed.shares.any())
    state = routed.state()
    np.testing.assert_allclose(state.vehicles.sum(axis=0) + state.arrived, state.admitted, rtol=1e-12, atol=1e-12)
    return were_routed


@pytest.mark.parametrize("make_city", [random_city, random_curved_city])
@pytest.mark.parametrize("seed", range(12))
def test_a_routed_step_is_the_dense_step(make_city, seed):
    assert all(routed_steps(make_city(seed), random_routes, seed)[:40])


def test_vehicles_off_the_routes_take_the_fastest_way():
    def gappy_routes(network, rng):
        return random_routes(network, rng, with_fastest=False)

    assert not all(all(routed_steps(random_city(seed), gappy_routes, seed)) for seed in range(3))
    for seed in range(3, 10):
        routed_steps(random_city(seed), gappy_routes, seed)


@pytest.mark.parametrize("compliance", [1.0, 0.7])
def test_each_copy_keeps_its_own_surprises(compliance):
    city = load_scenario("grid16-realistic")
    city = city.replace(surprises=city.surprises.model_copy(update={"compliance": compliance}))
    were_routed = routed_steps(city, lambda network, _: fastest_routes(network), 0, copies=2)
    assert set(were_routed) == {compliance == 1}


@pytest.mark.parametrize("options", [{}, {"plant": lambda city: RegionalPlant(city)}])
@pytest.mark.parametrize("sensors", [None, Sensors()])
def test_environments_and_actions_take_it(options, sensors):
    city, rng = random_city(5).replace(sensors=sensors), np.random.default_rng(0)
    routes, (routed, dense) = (
        random_routes(city.network, rng, with_fastest=False),
        (OTAEnv(city, **options) for _ in "ab"),
    )
    routed.reset(seed=0), dense.reset(seed=0)
    for _ in range(10):
        control = random_control(routes, rng)
        same = written_out(city.network, control)
        actions = [encode_action(city, routed.state, each) for each in (control, same)]
        np.testing.assert_allclose(*actions, atol=1e-7)
        np.testing.assert_allclose(routed.step_control(control)[0], dense.step_control(same)[0], atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "route_changes", "message"),
    [
        ({"admissions": [1.0, 1.0]}, {}, r"admissions have shape \(2,\)"),
        ({"admissions": [-1.0]}, {}, "admissions hold a negative"),
        ({"shares": [1, 1]}, {}, r"shares have shape \(2,\)"),
        ({"shares": [1, np.nan, 1]}, {}, "shares hold a negative or non-finite"),
        ({"routes": None}, {}, "are not a Routes"),
        ({}, {"tail": [0, 1]}, "wrong lengths"),
        ({}, {"head": [1, 7, -1]}, "does not exist"),
        ({}, {"region": [0, 1, 1]}, "twice"),
        ({}, {"head": [2, 2, -1]}, "does not join"),
    ],
)
def test_a_bad_control_is_refused_and_changes_nothing(changes, route_changes, message):
    env = OTAEnv(line3())
    env.reset(seed=0)
    routes = fastest_routes(env.scenario.network)._replace(**{k: np.array(v) for k, v in route_changes.items()})
    with pytest.raises(InputError, match=message):
        env.step_control(RoutedControl(np.ones(1), routes, np.ones(3))._replace(**changes))
    assert env.state.step == 0
