import json

import numpy as np
import pytest
from cities import line3
from loop_parts import DoublingEstimator, HalfSensor
from planning import OPTIMUM, play

from controllers import MPC, Feedback
from controllers.estimation import DirectEstimator
from ota_gym import InputError, load_scenario
from ota_lab.evaluation.episodes import play_episode


@pytest.mark.parametrize("controller", [MPC, Feedback])
def test_an_estimator_that_undoes_the_sensors_fault_gives_the_scores_of_exact_measurements(controller):
    city = load_scenario("grid16-congested")
    exact = play(city, controller).scores.coc
    trusting, mended = (
        play_episode(city, controller(city, estimator=estimator), sensor=HalfSensor, keep_applied=False).scores.coc
        for estimator in (None, DoublingEstimator)
    )
    assert mended == pytest.approx(exact, rel=1e-3)
    assert trusting > 1.05 * exact


@pytest.mark.parametrize("controller", [MPC, Feedback])
def test_each_episode_has_its_own_estimator_which_hears_each_control(controller):
    built = []

    class Listening(DirectEstimator):
        def __init__(self, scenario):
            super().__init__(scenario)
            self.heard = []
            built.append(self)

        def update(self, measurement, last_control):
            self.heard.append((measurement.admitted[0], last_control))
            return super().update(measurement, last_control)

    steering = controller(line3(), estimator=Listening)
    for _ in range(2):
        play_episode(line3(), steering)
    assert [len(estimator.heard) for estimator in built] == [60, 60]
    admitted, controls = zip(*built[1].heard, strict=True)
    assert controls[0] is None
    assert [control.admissions[0] for control in controls[1:]] == pytest.approx(np.diff(admitted), abs=1e-4)


def test_vehicles_that_an_estimator_imagines_do_not_raise_the_bound():
    class Imagining(DirectEstimator):
        def update(self, measurement, last_control):
            measurement.vehicles[0] += 25 * (measurement.step == 0)
            return super().update(measurement, last_control)

    summary = play(line3(), MPC, estimator=Imagining).summary
    assert summary["lower_bound"] <= OPTIMUM["line3"]
    assert json.loads(json.dumps(summary))["settings"]["estimator"] == "Imagining"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"estimator": 3}, "estimator is 3; give a class"),
        ({"estimator": "kalman"}, "write path/to/file.py:Class"),
        ({"estimator": HalfSensor}, r"update\(measurement, last_control\)"),
        ({"estimator": DirectEstimator, "forecast": "announced"}, "leave forecast or estimator out"),
    ],
)
def test_a_bad_estimator_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        MPC(line3(), **settings)
