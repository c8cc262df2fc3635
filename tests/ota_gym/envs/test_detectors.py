import gymnasium as gym
import numpy as np
import pytest
from cities import line3, realistic_line
from gymnasium.utils.env_checker import check_env

from ota_gym import Incident, OTAEnv, Sensors, State, Surprises, load_scenario
from ota_gym.envs.detectors import Detectors
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.model.curves import speeds
from ota_gym.model.day import draw_day
from ota_gym.plants import RegionalPlant
from ota_gym.wrappers import guard


def uncontrolled_day(env, seed=0):
    """The true and the measured states, each stacked by step."""
    infos, states = [env.reset(seed=seed)[1]], [env.state]
    while "scores" not in infos[-1]:
        infos.append(env.step(np.zeros(env.action_space.shape, np.float32))[-1])
        states.append(env.state)
    measured, missing = (np.array([info.get(key) for info in infos]) for key in ("state", "missing"))
    return State(states[0].layout, np.array([s.vector for s in states])), State(states[0].layout, measured, missing)


def test_the_realistic_id_passes_gymnasiums_checker():
    check_env(gym.make("OTA-16Region-Realistic-v0").unwrapped, skip_render_check=True)


def test_readings_come_late_and_a_lost_one_repeats_the_last():
    true, measured = uncontrolled_day(OTAEnv(line3(400).replace(sensors=Sensors(delay_steps=2, missing=0.3))))
    assert measured.missing[:2].all()
    assert measured.missing[2:].mean() == pytest.approx(0.3, abs=0.06)
    for kind, name in enumerate(("accumulation", "speed")):
        shown, truth = getattr(measured, name), getattr(true, name)
        assert shown[2:] == pytest.approx(np.where(measured.missing[2:, kind], shown[1:-1], truth[:-2]))


def test_noise_and_bias_have_the_stated_size():
    city = load_scenario("grid16-normal").replace(sensors=Sensors(noise=0.1, bias=0.05, speed_noise=0.2))
    true, measured = zip(*(uncontrolled_day(OTAEnv(city), seed) for seed in range(4)), strict=True)
    for name, noise in (("accumulation", 0.1), ("speed", 0.2)):
        ratios = np.hstack(
            [getattr(m, name)[80:200] / getattr(t, name)[80:200] for t, m in zip(true, measured, strict=True)]
        )
        assert ratios.mean() == pytest.approx(1, abs=0.02)
        assert ratios.std(axis=0).mean() == pytest.approx(noise, rel=0.05)
        assert ratios.mean(axis=0).std() == pytest.approx(0.05, rel=0.3)


def test_nothing_that_is_hidden_changes_the_measurement():
    city = load_scenario("grid16-realistic")
    env, pairs = OTAEnv(city), len(city.pairs)
    true = State(env.copies.layout, uncontrolled_day(env)[0].vector[100])
    other = true.copy()
    other.vehicles[:] = true.vehicles[:, ::-1]
    other.crossed[:], other.passed[:], other.vector[3] = 1, 0.5, 9
    other.admitted[pairs:] *= 2
    other.ready[pairs:] *= 2
    other.desired[:] *= other.by_pair(other.ready) / true.by_pair(true.ready)
    detectors = Detectors(city.replace(sensors=Sensors()))
    shown = detectors.measure(true)
    assert detectors.measure(other).vector == pytest.approx(shown.vector)
    assert (shown.admitted[:pairs], shown.arrived) == (
        pytest.approx(true.admitted[:pairs]),
        pytest.approx(true.arrived),
    )


def test_the_observation_shows_the_measurement_and_sensors_change_no_score():
    env, exact = OTAEnv(realistic_line()), OTAEnv(realistic_line().replace(sensors=None))
    true, measured = uncontrolled_day(env, 3)
    assert true.vector == pytest.approx(uncontrolled_day(exact, 3)[0].vector)
    assert env.copies.observe()[0, 1:4] == pytest.approx(measured.accumulation[-1] / 130)
    assert measured.accumulation[30] != pytest.approx(true.accumulation[30], rel=0.01)


def test_guarded_copies_equal_single_environments_and_those_of_another_plant():
    city = realistic_line(400)
    vector = guard(OTAVectorEnv(2, city))
    singles = [guard(OTAEnv(city)), guard(OTAEnv(city, plant=lambda scenario: RegionalPlant(scenario)))]
    vector.reset(seed=5)
    for seed, single in enumerate(singles, start=5):
        single.reset(seed=seed)
    actions = np.zeros(vector.action_space.shape, np.float32)
    for step in range(2 * city.steps):
        observations, *_, infos = vector.step(actions)
        for copy, single in enumerate(singles):
            observation, *_, info = single.reset() if step == city.steps else single.step(actions[copy])
            assert observation == pytest.approx(observations[copy], abs=1e-5)
            assert np.array_equal(info["missing"], infos["missing"][copy])


def test_drift_and_scatter_have_their_spread_and_memory_and_leave_other_draws_alone():
    city = load_scenario("grid16-uncertain")
    changes = {"demand_drift": 0.1, "drift_minutes": 5, "outflow_scatter": 0.05}
    wandering = city.replace(surprises=city.surprises.model_copy(update=changes))
    days = [draw_day(wandering, np.random.default_rng(seed)) for seed in range(10)]
    drift = np.hstack([np.diff(day.desired, axis=0)[50:230] / city.desired_arrivals[51:231] for day in days]) - 1
    for errors, spread, steps in ((drift, 0.1, 10), (np.hstack([day.scatter for day in days]) - 1, 0.05, 4)):
        assert errors.std() == pytest.approx(spread, rel=0.05)
        assert np.mean(errors[steps:] * errors[:-steps]) / errors.var() == pytest.approx(1 / np.e, abs=0.04)
    assert all(map(np.array_equal, days[0], draw_day(city, np.random.default_rng(0))))


def test_the_plant_plays_the_days_drift_and_scatter():
    city = realistic_line(100)
    env = OTAEnv(city.replace(sensors=None, surprises=Surprises(demand_drift=0.2, outflow_scatter=0.1)))
    true, day = uncontrolled_day(env)[0], env.plant.day()
    assert true.desired[1:] == pytest.approx(day.desired)
    assert true.admitted[-1] == pytest.approx(day.desired[-1])
    assert true.speed[1:] == pytest.approx(day.scatter * speeds(city.network, true.accumulation[:-1]))


def test_an_incidents_length_is_drawn_between_its_limits():
    incident = Incident(earliest_minute=5, latest_minute=5, duration_minutes=2, longest_minutes=4, capacity_share=0.5)
    city = line3().replace(surprises=Surprises(incidents=(incident,)))
    rows = [draw_day(city, np.random.default_rng(seed)).incidents[0] for seed in range(60)]
    assert {after - first for _, first, after, _ in rows} == {4, 5, 6, 7, 8}
