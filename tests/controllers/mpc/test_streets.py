"""`mpc` on streets, where the model's trip times are off and plans may not pay."""

import numpy as np
import pytest
from fork_town import fork

from controllers import MPC, NoControl
from ota_gym import OTAEnv
from ota_gym.scenario.on_streets import as_on_streets
from ota_lab.calibration.fits import with_verdict
from ota_lab.evaluation.episodes import play_episode


def town(vehicles=100, **streets):
    scenario, plants = fork(vehicles, **streets)
    return as_on_streets(scenario), plants


def minutes(scenario, controller, plants):
    return play_episode(scenario, controller, 1, plant=plants).streets["cost_minutes"]


def test_a_wrong_trip_time_in_the_model_does_not_make_drivers_late():
    scenario, plants = town()
    streets = plants.streets.city.streets
    # The first link takes five minutes, where the model knows of one.
    streets.seconds[0] *= 5
    streets.length_km[0] *= 5
    assert minutes(scenario, MPC(scenario), plants) < 1.05 * minutes(scenario, NoControl(scenario), plants)


def test_whole_vehicles_are_admitted_and_everybody_is_served():
    scenario, plants = town(37)
    env, controller = OTAEnv(scenario, plant=plants), MPC(scenario)
    (_, info), asked = env.reset(seed=1), []
    for _ in range(scenario.steps):
        control = controller.decide(info)
        asked.append(control.admissions[0])
        info = env.step_control(control)[-1]
    assert (info["platoon"], sum(asked), info["scores"]["unserved"]) == (1, 37, 0)
    assert not np.any(np.mod(asked, 1))
    assert "platoon" not in OTAEnv(scenario).reset(seed=1)[1]


@pytest.mark.parametrize(
    ("tried_vehicles", "settings", "on_streets", "plans"),
    [(100, {}, True, False), (99, {}, True, True), (100, {"trade_off": (1, 5)}, True, True), (100, {}, False, True)],
)
def test_a_failed_trial_stops_advice_only_for_what_was_tried(tried_vehicles, settings, on_streets, plans):
    scenario, plants = town()
    scenario = with_verdict(scenario, too_light_vehicles=tried_vehicles)
    ours, free = (
        play_episode(scenario, controller, 1, plant=plants if on_streets else None)
        for controller in (MPC(scenario, **settings), NoControl(scenario))
    )
    assert (ours.summary["solves"] > 0, "no advice" in " ".join(ours.summary["messages"])) == (plans, not plans)
    assert plans or ours.scores == free.scores
