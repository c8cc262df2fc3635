"""Large cities are played by `decide`, to the same end as by `act`."""

import numpy as np
import pytest
from cities import line3
from loop_parts import NoisySensor
from routed import Roaming, large_grid

from controllers.baselines import NoControl
from controllers.estimation import Belief
from controllers.estimation.loop import EstimatorLoop, default_estimator
from ota_gym import InputError, OTAEnv, Surprises
from ota_gym.model.day import announced_day
from ota_lab.evaluation.episodes import play_episode

CITY = large_grid()


class Acting(Roaming):
    def act(self, observation, info):
        return super().act(observation, info)


class Dense(Roaming):
    def decide(self, info):
        return self.control(info).dense(self.scenario.network)


@pytest.mark.parametrize("surprises", [Surprises(), Surprises(demand_error=0.2, compliance=0.8)])
def test_deciding_plays_the_same_day_as_acting(surprises):
    city = CITY.replace(surprises=surprises)
    deciding, acting = Roaming(city), Acting(city)
    routed, dense, acted = (play_episode(city, each, seed=3) for each in (deciding, Dense(city), acting))
    assert (deciding.calls, acting.calls) == ({"act": 0, "decide": 30}, {"act": 30, "decide": 0})
    for ours, theirs in zip(routed.trace, acted.trace, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(routed.applied.departures, dense.applied.departures, atol=1e-12)
    assert len(routed.applied.splits[20][0]) > 1000
    for (indices, shares), (dense_indices, dense_shares) in zip(
        routed.applied.splits, dense.applied.splits, strict=True
    ):
        np.testing.assert_array_equal(indices, dense_indices)
        np.testing.assert_allclose(shares, dense_shares, rtol=1e-14)


def test_no_control_decides_as_it_acts():
    patched, steps = NoControl(CITY), []
    patched.act = lambda observation, info: steps.append(info["step"]) or NoControl.act(patched, observation, info)
    decided, acted = play_episode(CITY, NoControl(CITY)), play_episode(CITY, patched)
    assert steps == list(range(30))
    assert decided.scores.as_dict() == pytest.approx(acted.scores.as_dict(), rel=1e-12)
    assert not any(len(indices) for indices, _ in decided.applied.splits)


@pytest.mark.parametrize(("city", "options"), [(line3(), {}), (CITY, {"sensor": NoisySensor})])
def test_small_cities_and_sensors_are_played_by_actions(city, options):
    controller = Roaming(city)
    play_episode(city, controller, keep_applied=False, **options)
    assert controller.calls["decide"] == 0


def test_a_helper_that_happens_to_be_called_decide_is_left_alone():
    class Helped(NoControl):
        def decide(self, state):
            raise AssertionError

    play_episode(CITY, Helped(CITY), keep_applied=False)


def test_a_bad_decision_is_named():
    class Wrong(NoControl):
        def decide(self, info):
            return np.zeros(3)

    with pytest.raises(InputError, match=r"Wrong\.decide, in step 0: it gave ndarray; return a Control"):
        play_episode(CITY, Wrong(CITY))


def test_an_estimator_of_ones_own_gets_a_copy_and_a_dense_control():
    city, controls = line3(), []

    class Scribbling:
        def __init__(self, scenario):
            pass

        def update(self, measurement, last_control):
            controls.append(last_control)
            measurement.vehicles[:] = 7
            return Belief(measurement, announced_day(city))

    env, loop = OTAEnv(city), EstimatorLoop(city, Scribbling)
    info = env.reset(seed=0)[1]
    loop.believe(info)
    assert 7 not in info["state"]
    loop.note(control := Roaming(city).control(info))
    loop.believe(env.step_control(control)[4])
    assert controls[1].shares.shape == city.network.fastest_shares.shape


def test_a_belief_outlasts_the_plants_own_buffer():
    env = OTAEnv(line3())
    info = env.reset(seed=0)[1]
    belief = EstimatorLoop(env.scenario, default_estimator).believe({"state": env.copies.states[0]})
    env.step_control(NoControl(env.scenario).decide(info))
    assert belief.state.step == 0
