import numpy as np
import pytest
from cities import line3, random_city, region, shared_case
from driving import ALL_SURPRISES, play, wild_actions, wild_control
from reference_plant import ReferencePlant

from ota_gym import Boundary, Control, OTAEnv, Scenario, State, load_scenario, no_control

# OTA, TTT and unserved of no control, from an independent implementation, and the digits to which unserved is known.
NO_CONTROL = {
    "line3": (29.999091, 599.999935, 0.00006, 1e-5),
    "grid16-normal": (260.4167, 31_250.000, 0, 1e-6),
    "grid16-congested": (641_090.54, 103_709.42, 5_156.67, 0.01),
    "anaheim6": (1_910_998.41, 3_557_234.77, 30_399.57, 0.01),
    "grid36-all-pairs": (1_113_620.63, 650_575.74, 9_662.78, 0.01),
}
CASES = [
    pytest.param("line3", lambda _: line3(), id="line3"),
    *(pytest.param(name, load_scenario, id=name) for name in ("grid16-normal", "grid16-congested")),
    *(pytest.param(name, shared_case, id=f"{name}-file") for name in NO_CONTROL),
]


@pytest.mark.parametrize(("name", "load"), CASES)
def test_no_control_has_the_reference_values_as_physical_controls(name, load):
    env = OTAEnv(load(name))
    env.reset(seed=0)
    for _ in range(env.scenario.steps):
        info = env.step_control(no_control(env.scenario, env.state))[4]
    ota, ttt, unserved, digits = NO_CONTROL[name]
    assert (info["scores"]["ota"], info["scores"]["ttt"]) == pytest.approx((ota, ttt), rel=1e-6)
    assert info["scores"]["unserved"] == pytest.approx(unserved, abs=digits)


@pytest.mark.parametrize(("name", "load"), CASES)
def test_the_zero_action_has_the_reference_values_and_the_return_is_minus_coc(name, load):
    results = play(OTAEnv(load(name)))
    scores = results[-1][4]["scores"]
    assert (scores["ota"], scores["ttt"]) == pytest.approx(NO_CONTROL[name][:2], rel=1e-4)
    assert sum(result[1] for result in results) == pytest.approx(-scores["coc"], rel=1e-12)
    assert scores["coc"] == scores["ota"] + scores["ttt"]


def merge(vehicles, *, alpha=0.25, capacity_veh_h=1800):
    """A and B both lead to C. Pairs A-C and B-C, of 500 each, want to arrive in step 5. p is a half everywhere."""
    desired = np.zeros((8, 2))
    desired[5] = 500
    boundaries = [Boundary(source=name, target="C", capacity_veh_h=capacity_veh_h, alpha=alpha) for name in "AB"]
    env = OTAEnv(Scenario("merge", [region(name) for name in "ABC"], boundaries, ("AC", "BC"), desired, 30))
    env.reset()
    state = State(env.plant.layout, env.plant.states[0])
    state.vehicles[:] = vehicles
    state.admitted[:] = state.vehicles.sum(axis=0)
    return env


def step(env, admissions=(0, 0)):
    info = env.step_control(Control(np.array(admissions, dtype=float), np.ones((3, 2))))[4]
    return env.state.vehicles, info


def test_free_flow_moves_half_and_costs_come_from_the_new_state():
    vehicles, info = step(merge([[20, 0], [0, 0], [0, 8]]), admissions=(3, 0))
    assert vehicles.tolist() == [[13, 0], [0, 0], [10, 4]]
    assert (info["ota"], info["ttt"]) == (4, 27)  # Four have arrived early.


def test_a_congested_region_slows_down_and_pairs_share_its_outflow():
    # 15 · (130 − 80) / (130 − 30) = 7.5 leave, three parts to one.
    vehicles, _ = step(merge([[0, 0], [0, 0], [60, 20]]))
    assert vehicles[2] == pytest.approx([60 - 5.625, 20 - 1.875])


def test_a_boundary_narrows_as_the_region_behind_it_fills():
    # 15 · (1 − 65/130) / (1 − 0.25) = 10 of the 15 cross, and 15 · 65/100 = 9.75 exit.
    vehicles, _ = step(merge([[30, 0], [0, 0], [0, 65]]))
    assert vehicles == pytest.approx(np.array([[20, 0], [0, 0], [10, 55.25]]))


def test_inflows_share_the_room_that_there_was_at_the_start_of_the_step():
    # 15 and 5 want in, the boundaries would pass 60 each, and there is room for 10 although 1.5 exit.
    vehicles, _ = step(merge([[30, 0], [0, 10], [120, 0]], alpha=0.95, capacity_veh_h=7200))
    assert vehicles == pytest.approx(np.array([[22.5, 0], [0, 7.5], [126, 2.5]]))


def test_admissions_are_cut_to_the_limit_and_to_the_room_that_is_left():
    # A takes 30 a step. B sends on 15 · 10/100 = 1.5, which leaves room for 11.5.
    env = merge([[0, 0], [0, 120], [0, 0]])
    vehicles, _ = step(env, admissions=(100, 100))
    assert vehicles == pytest.approx(np.array([[30, 0], [0, 130], [0, 1.5]]))
    assert env.state.admitted == pytest.approx([30, 131.5])


def test_nobody_is_admitted_who_does_not_exist():
    env = OTAEnv(line3(vehicles=12))
    env.reset()
    env.step_control(Control(np.array([1000.0]), env.scenario.network.fastest_shares))
    assert env.state.accumulation == pytest.approx([12, 0, 0])


@pytest.mark.parametrize("seed", range(30))
def test_the_kernel_equals_a_plain_numpy_plant(seed):
    scenario, rng = random_city(seed), np.random.default_rng(seed)
    env, reference = OTAEnv(scenario), ReferencePlant(scenario)
    env.reset()
    peak = 0
    for _ in range(scenario.steps):
        control = wild_control(rng, scenario)
        info = env.step_control(control)[4]
        np.testing.assert_allclose((info["ota"], info["ttt"]), reference.step(*control), rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(env.state.vehicles.T, reference.n, rtol=1e-9, atol=1e-9)
        peak = max(peak, (reference.n.sum(axis=0) / reference.critical).max())
    assert info["scores"]["unserved"] == pytest.approx(reference.waiting.sum() + reference.n.sum(), abs=1e-8)
    assert info["scores"]["peak_load"] == pytest.approx(peak)


@pytest.mark.parametrize("seed", range(40))
def test_any_actions_keep_every_vehicle_and_every_limit(seed):
    scenario, rng = random_city(seed), np.random.default_rng(seed)
    env = OTAEnv(scenario.replace(surprises=ALL_SURPRISES) if seed % 2 else scenario)
    network, slack = scenario.network, 1e-9
    observation, _ = env.reset(seed=seed)
    assert observation in env.observation_space
    everyone, critical = env.plant.demand()[-1], env.plant.day().critical
    for _ in range(scenario.steps):
        before = env.state
        observation = env.step(wild_actions(rng, env.action_space.shape))[0]
        state = env.state
        assert observation in env.observation_space
        assert np.abs(state.admitted - state.arrived - state.vehicles.sum(axis=0)).max() < slack
        assert (state.by_pair(state.admitted) <= everyone + slack).all()
        assert state.vehicles.min() >= 0
        assert (state.accumulation <= network.jam + slack).all()

        admitted = np.bincount(network.origin, state.by_pair(state.admitted - before.admitted), len(critical))
        exits = np.bincount(network.destination, state.by_pair(state.arrived - before.arrived), len(critical))
        assert min(admitted.min(), exits.min()) >= 0
        assert (admitted <= network.admission_limit + slack).all()
        room = 1 - before.accumulation / network.jam
        open_share = np.minimum(1, room[network.target] / (1 - network.alpha))
        assert (state.crossed <= network.capacity * open_share + slack).all()
        outflow = exits + np.bincount(network.source, state.crossed, len(critical))
        assert (outflow <= network.leave_share * np.minimum(before.accumulation, critical) + slack).all()
