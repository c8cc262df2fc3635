import numpy as np
import pytest
from cities import line3, random_city
from driving import ALL_SURPRISES, at_random, play, scores, wild_actions
from gymnasium.utils.env_checker import data_equivalence

from ota_gym import Incident, OTAEnv, State, Surprises, load_scenario
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.model.day import draw_day


def incident(minute=10, **changes):
    values = {"earliest_minute": minute, "latest_minute": minute, "duration_minutes": 3, "capacity_share": 0.5}
    return Incident(**values | changes)


def with_surprises(scenario, **surprises):
    return scenario.replace(surprises=Surprises(**surprises))


def states(env, choose=None, seed=0):
    """One `State` whose arrays have the step as their first axis."""
    return State(env.plant.layout, np.array([result[4]["state"] for result in play(env, choose, seed)]))


def test_the_uncertain_grid_draws_what_it_announces():
    scenario, rng = load_scenario("grid16-uncertain"), np.random.default_rng(0)
    shares, critical, incidents = map(np.array, zip(*(draw_day(scenario, rng) for _ in range(400)), strict=True))
    demand, capacity = shares[:, :16] + shares[:, 16:], critical / 30
    assert (demand.mean(), demand.std(), capacity.mean(), capacity.std()) == pytest.approx((1, 0.1, 1, 0.05), abs=0.004)
    assert demand.std(axis=1).min() > 0.03  # by pair, not one factor for the day
    assert np.abs(demand - 1).max() == pytest.approx(0.3)
    assert (shares[:, :16] / demand).mean() == pytest.approx(0.85, abs=0.002)
    place, first, after, share = incidents[:, 0].T
    assert set(place) == set(range(16))
    assert (first.min(), after.max(), set(after - first), set(share)) == (120, 160, {20}, {0.5})


def test_demand_error_scales_who_travels():
    # In free flow the plant is linear, so every cost grows with the demand.
    env = OTAEnv(with_surprises(line3(), demand_error=0.2))
    today = play(env, seed=3)[-1][4]["scores"]
    factor = env.state.admitted.sum() / 100
    assert abs(factor - 1) > 0.02
    assert (today["ota"], today["ttt"]) == pytest.approx((factor * 29.999091, factor * 599.999935))
    assert today["unserved"] < 1e-3


def test_capacity_variation_moves_the_critical_accumulation():
    env = OTAEnv(with_surprises(line3(vehicles=400, capacity_veh_h=9000), capacity_variation=0.2))
    seen, critical = states(env, seed=1), env.plant.day().critical
    total = np.maximum(seen.accumulation[:-1], 1e-9)
    assert np.abs(critical - 30).min() > 0.1
    assert seen.speed.min() < 0.9
    assert seen.speed[1:] == pytest.approx(np.minimum(1, critical * (130 - total) / (130 - critical) / total))


def test_an_incident_cuts_a_region_for_its_minutes_only():
    # B settles at 20 vehicles, under its usual 30 and over the incident's 18.
    cut = incident(minute=12, region="B", capacity_share=0.6, duration_minutes=2)
    seen = states(OTAEnv(with_surprises(line3(vehicles=200), incidents=(cut,))))
    assert np.argwhere(seen.speed[1:] < 1).tolist() == [[step, 1] for step in range(24, 28)]
    total = seen.accumulation[24, 1]
    assert seen.crossed[25, 2] == pytest.approx(0.5 * 18 * (130 - total) / (130 - 18))


def test_an_incident_cuts_one_direction_of_a_boundary():
    cut = incident(boundary=("A", "B"), capacity_share=0.2)
    crossed = states(OTAEnv(with_surprises(line3(), incidents=(cut,)))).crossed[1:, 0]
    assert crossed[20:26] == pytest.approx(3)
    assert min(crossed[19], crossed[26]) > 4.5
    other_way = with_surprises(line3(), incidents=(incident(boundary=("B", "A"), capacity_share=0.2),))
    assert scores(other_way) == scores(line3())


def test_an_incident_happens_with_its_probability():
    scenario, rng = with_surprises(line3(), incidents=(incident(probability=0.3),)), np.random.default_rng(0)
    _, first, after, _ = np.array([draw_day(scenario, rng).incidents[0] for _ in range(600)]).T
    assert np.mean(after > first) == pytest.approx(0.3, abs=0.05)


def test_drivers_who_ignore_advice_cannot_be_held():
    env = OTAEnv(with_surprises(line3(), compliance=0.6))
    held = states(env, lambda *_: np.array([-1, 0, 0, 0, 0, 0]))
    share = env.plant.day().demand_share[1]
    assert share == pytest.approx(0.4, abs=0.12)
    assert not held.admitted[:, 0].any()
    assert held.arrived[:, 1] == pytest.approx(share * states(OTAEnv(line3())).arrived[:, 0])


@pytest.mark.parametrize("seed", range(5))
def test_with_no_compliance_every_policy_is_no_control(seed):
    env = OTAEnv(with_surprises(random_city(seed), compliance=0))
    assert play(env, at_random(env))[-1][4]["scores"] == pytest.approx(scores(random_city(seed)))


@pytest.mark.parametrize("seed", range(5))
def test_surprises_that_do_nothing_change_nothing(seed):
    idle = (incident(capacity_share=1), incident(probability=0))
    plain, quiet = OTAEnv(random_city(seed)), OTAEnv(with_surprises(random_city(seed), incidents=idle))
    expected = play(plain, at_random(plain), seed=0)
    assert data_equivalence(play(quiet, at_random(quiet), seed=1), expected, exact=True)
    assert data_equivalence(play(plain, at_random(plain), seed=2), expected, exact=True)


def test_days_come_from_the_seed_whatever_the_policy():
    def days(seed, policy_seed):
        env = OTAEnv(random_city(0).replace(surprises=ALL_SURPRISES))
        play(env, at_random(env, policy_seed), seed)
        first = env.plant.day()
        env.reset()
        return [*first, *env.plant.day()]

    assert data_equivalence(days(5, policy_seed=0), days(5, policy_seed=1), exact=True)
    assert not np.array_equal(days(5, 0)[0], days(6, 0)[0])
    assert not np.array_equal(days(5, 0)[0], days(5, 0)[3])


def test_switching_one_surprise_off_leaves_the_others_draws():
    fewer = ALL_SURPRISES.model_copy(update={"demand_error": 0.0, "compliance": 1.0})
    one, other = (draw_day(line3().replace(surprises=s), np.random.default_rng(1)) for s in (ALL_SURPRISES, fewer))
    assert data_equivalence(list(one[1:]), list(other[1:]), exact=True)


@pytest.mark.parametrize("build", [OTAEnv, lambda scenario: OTAVectorEnv(2, scenario)], ids=["single", "vector"])
@pytest.mark.parametrize("future", ["incident", "incident's end", "demand", "compliance", "capacity"])
def test_days_that_differ_only_in_the_future_look_the_same_until_then(build, future):
    surprises = ALL_SURPRISES.model_copy(update={"incidents": (incident(region="A", capacity_share=0.5),)})
    envs = [build(line3(vehicles=200).replace(surprises=surprises)) for _ in range(2)]
    # The first drivers are ready after 14 steps, and region A fills from then on. The incident is in steps 20 to 25.
    change, alike_steps = {
        "incident": (lambda day: day._replace(incidents=day.incidents + np.array([1, 5, 5, 0])), 20),
        "incident's end": (lambda day: day._replace(incidents=day.incidents + np.array([0, 0, 9, 0])), 26),
        "demand": (lambda day: day._replace(demand_share=day.demand_share * 0.8), 13),
        "compliance": (lambda day: day._replace(demand_share=day.demand_share[::-1]), 13),
        "capacity": (lambda day: day._replace(critical=day.critical * 0.8), 15),
    }[future]
    results = [envs[0].reset(seed=0)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ota_gym.plants.regional.draw_day", lambda *arguments: change(draw_day(*arguments)))
        results.append(envs[1].reset(seed=0))
    alike, rng = [data_equivalence(*results, exact=True)], np.random.default_rng(0)
    for _ in range(40):
        action = 0.05 * wild_actions(rng, envs[0].action_space.shape)
        alike.append(data_equivalence(*(env.step(action) for env in envs), exact=True))
    assert all(alike[: alike_steps + 1])
    assert not alike[-1]
