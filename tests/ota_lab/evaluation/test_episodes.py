import numpy as np
import pytest
from cities import line3, random_city
from commands import read_rows
from loop_parts import NoisySensor, OwnPlant, slow_plant

from ota_lab.evaluation.episodes import play_named
from ota_lab.runs import write_run


@pytest.mark.parametrize("name", ["no-control", "mpc"])
def test_an_episode_on_an_independent_plant_is_kept_as_on_the_model(name):
    ours, own = (play_named(random_city(4), name, plant=plant) for plant in (None, OwnPlant))
    assert own.scores.as_dict() == pytest.approx(ours.scores.as_dict(), rel=1e-6, abs=1e-6)
    assert own.trips.as_dict() == pytest.approx(ours.trips.as_dict(), rel=1e-6, abs=1e-6)
    np.testing.assert_allclose(own.trace.accumulation, ours.trace.accumulation, atol=1e-5)
    np.testing.assert_allclose(own.applied.departures, ours.applied.departures, atol=1e-5)


def test_what_is_kept_is_the_truth_and_not_the_measurement():
    exact, sensed = (play_named(line3(), "no-control", sensor=sensor) for sensor in (None, NoisySensor))
    np.testing.assert_allclose(sensed.trace.accumulation, exact.trace.accumulation)


@pytest.mark.parametrize("parts", [{"plant": slow_plant}, {"sensor": NoisySensor}])
def test_the_planner_claims_no_certificate_where_it_cannot_know_the_score(parts):
    assert not {"lower_bound", "gap", "gap_met"} & play_named(line3(), "mpc", **parts).summary.keys()


def test_a_run_on_another_plant_has_that_plants_advice_and_reference(tmp_path):
    episode = play_named(line3(), "mpc", {"replan": False}, plant=slow_plant)
    summary = write_run(tmp_path, line3(), {"mpc": [episode]}, command="evaluate", plant=slow_plant)
    # Three regions of a minute and a half each, where the model has one minute.
    assert summary["reference"]["mean_trip_minutes"] == pytest.approx(4.5, rel=0.01)
    row = read_rows(tmp_path / "advice.csv")[-1]
    leave, arrive = (
        np.dot([60, 1, 1 / 60], list(map(int, f"{row[key]}:0".split(":")[:3])))
        for key in ("leave_at", "expected_arrival")
    )
    assert arrive - leave == pytest.approx(4.5, abs=0.4)
