"""Gates, vehicles at the start and fixed controls in the plant and the environments."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from cities import gated, line3, random_gated_city
from driving import ALL_SURPRISES, at_random, play, scores, wild_actions, wild_control
from reference_plant import ReferencePlant

from controllers import NoControl
from ota_gym import (
    Control,
    InputError,
    OnRoad,
    OTAEnv,
    RoutedControl,
    Sensors,
    State,
    decode_action,
    encode_action,
    load_scenario,
    no_control,
)
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.filters.speeds import SpeedCalibration
from ota_gym.filters.traffic import TrafficFilter
from ota_gym.model.routes import fastest_routes
from ota_gym.plants import RegionalPlant
from ota_gym.wrappers import Wrapping

CROWDED = gated(line3()).replace(vehicles_at_start=[OnRoad(origin="A", destination="C", vehicles=20)])


def started(scenario):
    env = OTAEnv(scenario)
    env.reset(seed=0)
    return env


def test_a_gate_passes_its_share_and_the_rest_stay():
    env = started(CROWDED)
    env.step_control(Control(np.zeros(1), CROWDED.network.fastest_shares, np.array([0.4, 1, 1, 1])))
    assert env.state.accumulation == pytest.approx([16, 4, 0])  # Half reach the edge.
    assert env.state.crossed == pytest.approx([4, 0, 0, 0])
    assert env.state.passed.tolist() == [1] * 4  # So that no estimator takes a gate for an incident.


@pytest.mark.parametrize("seed", range(8))
def test_it_is_the_reference_plant_under_wild_controls(seed):
    scenario, rng = random_gated_city(seed).replace(departures="given"), np.random.default_rng(seed)
    env, reference, network = started(scenario), ReferencePlant(scenario), scenario.network
    for step in range(scenario.steps):
        control = wild_control(rng, scenario)._replace(gates=rng.uniform(*network.gate_range.T))
        due = reference.desired[step] - reference.desired[-1] + reference.waiting
        shares = network.fastest_shares if network.fixed_routes else control.shares
        _, on_road = reference.step(np.maximum(due, 0), shares, control.gates)
        kept_out = (reference.desired[step] - reference.desired[-1] + reference.waiting).sum()
        info = env.step_control(control)[4]
        assert pytest.approx(reference.n, abs=1e-7) == env.state.vehicles.T
        assert (info["ota"], info["ttt"]) == pytest.approx((0, on_road + kept_out), abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_no_vehicle_is_lost_and_every_kind_of_environment_plays_alike(seed):
    scenario = random_gated_city(seed).replace(surprises=ALL_SURPRISES.model_copy(update={"demand_drift": 0.1}))
    single, vector = OTAEnv(scenario), OTAVectorEnv(2, scenario)
    separate = OTAEnv(scenario, plant=lambda city: RegionalPlant(city))
    results, choose = play(single, at_random(single), seed), at_random(single)
    assert all(single.observation_space.contains(result[0]) for result in results)
    assert single.state.admitted == pytest.approx(single.state.arrived + single.state.vehicles.sum(axis=0))
    assert play(separate, at_random(single), seed)[-1][4]["scores"] == pytest.approx(results[-1][4]["scores"])
    vector.reset(seed=seed)
    rewards = [vector.step(np.tile(choose(), (2, 1)))[1][0] for _ in range(scenario.steps)]
    assert rewards == [result[1] for result in results[1:]]


@pytest.mark.parametrize(
    ("departures", "routes", "size"),
    [
        ("advised", "advised", 1 + 5 + 4),
        ("on_time", "advised", 5 + 4),
        ("advised", "fastest", 1 + 4),
        ("given", "fastest", 4),
    ],
)
def test_an_action_holds_only_what_is_controlled(departures, routes, size):
    scenario = CROWDED.replace(departures=departures, routes=routes)
    env, action = started(scenario), wild_actions(np.random.default_rng(0), size)
    control = decode_action(scenario, env.state, action)
    assert control.gates == pytest.approx(0.55 + 0.45 * action[-4:])
    again = decode_action(scenario, env.state, encode_action(scenario, env.state, control))
    for one, other in zip((*control, control.gates), (*again, again.gates), strict=True):
        assert one == pytest.approx(other, abs=1e-5)
    assert encode_action(scenario, env.state, no_control(scenario, env.state))[-4:].tolist() == [1] * 4
    assert NoControl(scenario).act(None, {}).tolist() == [0] * (size - 4) + [1] * 4


def test_open_gates_and_fixed_controls_are_no_control():
    scenario = gated(line3(400)).replace(departures="on_time", routes="fastest")
    assert scores(scenario, NoControl(scenario)) == scores(line3(400))


def test_a_control_is_still_a_tuple_of_two_and_keeps_its_gates():
    control = Control(np.ones(1), np.ones((5, 1)), np.full(4, 0.5))
    assert len(control) == 2
    for other in (
        copy.deepcopy(control),
        pickle.loads(pickle.dumps(control)),
        control._replace(admissions=np.zeros(1)),
    ):
        assert other.gates.tolist() == [0.5] * 4


def test_a_routed_control_sets_gates_as_a_dense_one_does():
    routes, routed, dense = fastest_routes(CROWDED.network), started(CROWDED), started(CROWDED)
    control = RoutedControl(np.ones(1), routes, np.ones(len(routes.move), np.float32), np.array([0.3, 1, 0.6, 1]))
    for _ in range(5):
        routed.step_control(control)
        dense.step_control(control.dense(CROWDED.network))
    assert routed.plant.last_routed is control
    assert routed.state.vector == pytest.approx(dense.state.vector)


@pytest.mark.parametrize(
    ("scenario", "gates", "message"),
    [
        (CROWDED, [0.05, 1, 1, 1], "hold 0.05 for boundary 0; give a share from 0.1 to 1"),
        (CROWDED, [1, np.nan, 1, 1], "hold nan for boundary 1"),
        (CROWDED, [1, 1], "have shape"),
        (CROWDED, [[1] * 4] * 2, "have shape"),
        (line3(), [1, 1, 0.5, 1], "it has no gate, so give 1"),
    ],
)
def test_a_wrong_gate_is_refused_and_changes_nothing(scenario, gates, message):
    env = started(scenario)
    before = env.state.vector
    with pytest.raises(InputError, match=message):
        env.step_control(no_control(scenario, env.state)._replace(gates=np.array(gates)))
    assert np.array_equal(env.state.vector, before)


@pytest.mark.parametrize("departures", ["advised", "on_time"])
def test_wrappers_pass_the_gates_on(departures):
    wrapping = Wrapping(guard=True, compact_actions=True, act_every=2, compact_observations=True)
    env = wrapping.apply(OTAEnv(CROWDED.replace(departures=departures)))
    assert env.action_space.shape == ((departures == "advised") + 3 + 4,)
    env.reset(seed=0)
    env.step(np.append(np.zeros(env.action_space.shape[0] - 4), [-1, 0, 1, 0]))
    assert env.unwrapped.state.gates == pytest.approx([0.1, 0.55, 1, 0.55])


def test_each_region_sets_the_gates_out_of_it():
    pytest.importorskip("pettingzoo")
    from ota_gym.envs.multi_agent import parallel_env

    env = parallel_env("two-region")
    env.reset(seed=0)
    env.step({"1": np.array([0, 0, 0, 0, -1]), "2": np.array([1, 1, 1, 1, 0.5])})
    assert env.city.state.gates == pytest.approx([0.1, 0.7])


def test_the_filter_follows_whose_the_vehicles_are_behind_gates():
    scenario = load_scenario("two-region").replace(sensors=Sensors(noise=0.05, delay_steps=2))
    env, follower = OTAEnv(scenario), TrafficFilter(scenario)
    _, info = env.reset(seed=0)
    for step in range(30):
        estimate = follower.update(info["state"][None], info["missing"][None], scenario.network.fastest_shares[None])
        assert estimate.state.vehicles[0] == pytest.approx(env.state.vehicles, abs=150)
        info = env.step(np.array([(-1) ** step, -0.5]))[4]


@pytest.mark.parametrize("gate", [0.0, 0.95])
def test_a_gate_is_not_read_as_a_slowdown(gate):
    scenario = gated(CROWDED, (0, 1)).replace(
        pairs=[("A", "A"), ("A", "C")],
        desired_arrivals=np.zeros((60, 2)),
        vehicles_at_start=[OnRoad(origin="A", destination=end, vehicles=n) for end, n in (("A", 20), ("C", 1))],
    )
    env, calibration = started(scenario), SpeedCalibration(scenario)
    calibration.corrected(env.state.vector[None])
    env.step_control(no_control(scenario, env.state)._replace(gates=np.full(4, gate)))
    assert State(env.state.layout, calibration.corrected(env.state.vector[None])).speed.tolist() == [[1, 1, 1]]


def exact_two_region(gates):
    """TTT on the cubic itself, written from the problem's statement."""
    vehicles, total = np.array([2700.0, 2700, 2000, 2000]), 0.0
    for minute in np.arange(120) + 0.5:
        crowd = np.repeat(vehicles.reshape(2, 2).sum(axis=1), 2)
        out = vehicles * (1.4877e-7 * crowd**2 - 2.9815e-3 * crowd + 15.0912) / 60 * [1, *gates, 1]
        rates = [np.interp(minute, [0, 15, 45, 60], [0.25, peak, peak, 0.25]) for peak in (0.9, 3.2, 1.2, 1.5)]
        vehicles = vehicles - out + [out[2], 0, 0, out[1]] + 60 * np.array(rates)
        total += vehicles.sum()
    return total


@pytest.mark.parametrize("action", [(1, 1), (1, 0), (0.9, 0.5)])
def test_the_perimeter_problem_is_that_of_the_exact_cubic(action):
    results = play(gym.make("OTA-Perimeter-v0"), lambda *_: np.array(action, np.float32))
    final = results[-1][4]["scores"]
    assert exact_two_region([0.9, 0.9]) == pytest.approx(497_003, abs=1)
    assert final["ttt"] == pytest.approx(exact_two_region(0.5 + 0.4 * np.array(action)), rel=0.005)
    assert sum(result[1] for result in results) == pytest.approx(-final["ttt"])
    assert State.from_info(load_scenario("two-region"), results[0][4]).accumulation.tolist() == [5400, 4000]
