import gymnasium as gym
import numpy as np
import pytest
from cities import curved, line3, random_city, random_curved_city, realistic_line
from scipy.optimize import linprog

from controllers.rl.any_city.policy import AnyCityPolicy, Pretrained, steps_a_bid
from ota_gym import OTAEnv, draw_city, grid_scenario
from ota_gym.control_rules.assignment import Trips, assign, blank_assignment, place_capacity
from ota_gym.control_rules.gating import brisk_accumulation
from ota_gym.control_rules.outlook import Lookout
from ota_gym.wrappers import bidding, outlook_parts
from ota_lab.evaluation.episodes import play_episode, play_named


def bidding_always(city, action):
    return play_episode(city, AnyCityPolicy(city, lambda _: np.full(len(city.pairs), action, dtype=np.float32)))


@pytest.mark.parametrize("number", range(4))
def test_the_assignment_solves_its_linear_program(number):
    network, rng = draw_city("validation", number).network, np.random.default_rng(number)
    (regions, pairs), trips, capacity = network.steps_to_go.shape, Trips.of(network), place_capacity(network)
    _, routes, places, demand = assignment = blank_assignment(network)
    places.steps[:regions], places.allowed[:], places.stiffness[:] = 1 / network.leave_share, capacity, 10 / capacity
    worth = demand.high[:] = trips.free_steps + rng.uniform(1, 20, pairs)
    demand.due[:] = demand.most[:] = 2 * trips.rate
    demand.slope[:] = 1e-9
    assign(assignment, 1500)

    # Flows by boundary and pair, and then each pair's rate.
    into, out_of, start, end = (
        np.eye(regions)[:, e] for e in (network.target, network.source, network.origin, network.destination)
    )
    crossing = np.kron(np.vstack([into, np.eye(len(network.source)), 0 * into]), np.ones(pairs))
    loads = np.hstack([crossing, np.vstack([start, np.zeros((len(network.source), pairs)), start])])
    balance = np.hstack([np.kron(out_of - into, np.eye(pairs)), np.vstack([np.diag(row) for row in end - start])])
    costs = places.steps @ loads - np.concatenate([np.zeros(crossing.shape[1]), worth])
    bounds = [(0, None)] * crossing.shape[1] + [(0, most) for most in demand.most]
    best = linprog(costs, loads, capacity, balance, np.zeros(len(balance)), bounds)
    assert (places.load <= 1.002 * capacity).all()
    assert places.steps @ places.load - worth @ routes.flow.sum(axis=1) == pytest.approx(best.fun, rel=0.003)


def test_a_light_day_runs_on_time():
    # The optimum is 31,254, and no control costs 31,510, since it does not allow for the spread of trip times.
    assert 31_254 < play_named("grid16-normal", "zero-bids").scores.coc < 31_300


def test_departures_do_not_swing_from_step_to_step():
    env = OTAEnv("grid16-congested")
    rule, shown, admitted = AnyCityPolicy(env.scenario, None), env.reset(), []
    for _ in range(env.scenario.steps):
        shown = env.step(rule.act(*shown))[::4]
        admitted.append(env.state.admitted)
    # It is 0.012 of everybody, and 0.028 if cuts are not damped.
    assert np.abs(np.diff(admitted, 3, axis=0)).sum() < 0.018 * env.scenario.vehicles


def test_a_bottleneck_is_filled_and_not_overfilled_and_bids_decide_when():
    city = line3(vehicles=300, capacity_veh_h=1200)  # 15 a step are wanted from step 20 to 40, and 10 get through.
    waiting, eager = bidding_always(city, 0), bidding_always(city, 1)
    assert waiting.trace.crossed[22:40, 2] == pytest.approx(10, rel=0.05)
    assert eager.trace.crossed[8:26, 2] == pytest.approx(10, rel=0.05)
    assert waiting.trips.mean_minutes_early < 0.05 < 2 < waiting.trips.mean_minutes_late
    assert eager.trips.mean_minutes_late < 0.05 < 2 < eager.trips.mean_minutes_early
    for episode in (waiting, eager):
        assert episode.scores.ttt == pytest.approx(300 * 6, rel=0.06)
    assert bidding_always(city, -1).scores == waiting.scores


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("build", [random_city, random_curved_city])
def test_no_bids_gridlock_a_city(build, seed):
    city, rng = build(seed), np.random.default_rng(seed)
    erratic = AnyCityPolicy(city, lambda _: rng.uniform(-1, 1, len(city.pairs)).astype(np.float32))
    assert not play_episode(city, erratic).gridlocked
    assert not bidding_always(city, 1).gridlocked


def test_a_curved_region_is_filled_past_a_brisk_speed_only_if_its_toll_pays():
    city = curved(line3(vehicles=900))
    brisk = brisk_accumulation(city.network)[0] / city.network.critical[0]
    assert bidding_always(city, 1).scores.peak_load > 1.3 * brisk
    assert bidding_always(curved(line3(vehicles=150)), 0).scores.peak_load < brisk


def test_the_outlook_finds_the_bottleneck_and_the_pairs_share_of_it():
    city = line3(vehicles=300, capacity_veh_h=1200)
    env = OTAEnv(city)
    pairs, places, usage = Lookout(city)(env.reset()[1]["state"])
    shown = places[places[:, 0] > 0]
    assert shown[:, 1].tolist() == [1, 1]  # Both boundaries, and no region.
    assert usage[0, :2] == pytest.approx(1)
    assert np.exp(shown[:, 3] / 4) == pytest.approx(1.5, rel=0.06)
    assert 1 - pairs[0, 7] / 2 == pytest.approx(1 / 1.5, rel=0.06)


@pytest.mark.parametrize(
    "city", [grid_scenario(3, 3, mean_demand_veh_h=3000), realistic_line()], ids=["72 pairs", "noisy"]
)
def test_bidding_in_one_city_plays_as_the_policy_does_day_after_day(city):
    every, pairs, network = steps_a_bid(Trips.of(city.network)), len(city.pairs), Pretrained(city).network
    expected = play_episode(city, Pretrained(city), seed=2, keep_applied=False).scores.coc
    single = bidding(OTAEnv(city), every)
    for env, seed in ((single, 2), (single, 2), (bidding(gym.make_vec("OTA-v0", 1, scenario=city), every), [2])):
        observation, paid, done = env.reset(seed=seed)[0], 0, False
        while not done:
            assert observation in env.observation_space
            observation, reward, done, *_ = env.step(network(outlook_parts(observation, pairs)))
            paid -= reward
        assert paid == pytest.approx(expected, rel=1e-3)
