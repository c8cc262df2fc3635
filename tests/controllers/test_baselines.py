import numpy as np
import pytest
from cities import line3, random_city, shared_case
from driving import ALL_SURPRISES, at_random, play, scores

from controllers.baselines import Feedback, NoControl
from ota_gym import Incident, OTAEnv, State, Surprises, grid_scenario, load_scenario
from ota_gym.model.control import check_control


def test_no_control_has_the_reference_cost():
    assert scores(line3(), NoControl(line3()))["coc"] == pytest.approx(29.999091 + 599.999935)


def test_feedback_leaves_a_free_flowing_city_alone():
    city = load_scenario("grid16-normal")
    assert scores(city, Feedback(city))["coc"] == pytest.approx(260.4167 + 31_250, rel=1e-4)


@pytest.mark.parametrize(
    ("load", "name", "optimum"),
    [(load_scenario, "grid16-congested", 54_005.83), (shared_case, "anaheim6", 2_131_296.4)],
)
def test_feedback_serves_everybody_within_six_percent_of_the_optimum(load, name, optimum):
    city = load(name)
    result = scores(city, Feedback(city))
    assert optimum < result["coc"] < 1.06 * optimum
    assert result["unserved"] < 1e-4 * city.vehicles


def test_feedback_serves_everybody_under_surprises():
    city = load_scenario("grid16-uncertain")
    result = scores(city, Feedback(city), seed=1)
    assert result["coc"] < scores(city, seed=1)["coc"] / 7
    assert result["unserved"] < 0.01


def test_feedback_steers_round_an_incident():
    cut = Incident(earliest_minute=0, latest_minute=0, duration_minutes=40, capacity_share=0.2, region="2")
    square = grid_scenario(2, 2, mean_demand_veh_h=1000, origins=[1], destinations=[4], horizon_minutes=42)
    struck = square.replace(surprises=Surprises(incidents=(cut,)))
    assert scores(struck, Feedback(struck))["coc"] < 1.2 * scores(square)["coc"] < scores(struck)["coc"] / 1.5


def test_feedback_keeps_a_weakened_region_near_its_true_capacity_and_forgets_between_days():
    # B passes 7.5 a step for the whole day, and 10 want to pass.
    cut = Incident(earliest_minute=0, latest_minute=0, duration_minutes=30, capacity_share=0.5, region="B")
    city = line3(vehicles=200).replace(surprises=Surprises(incidents=(cut,)))
    feedback = Feedback(city)
    first, second = (play(OTAEnv(city), feedback.act) for _ in range(2))
    assert first[-1][4]["scores"] == second[-1][4]["scores"]
    assert [State.from_info(city, result[4]).accumulation[1] for result in first[32:40]] == pytest.approx(
        [15] * 8, abs=1
    )


@pytest.mark.parametrize("seed", range(12))
def test_feedback_does_no_harm_on_random_cities(seed):
    city = random_city(seed)
    assert scores(city, Feedback(city))["coc"] < 1.03 * scores(city)["coc"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_feedback_gives_a_valid_control_in_any_state_and_remembers_nothing(seed):
    city = random_city(seed).replace(surprises=ALL_SURPRISES) if seed % 2 else random_city(seed)
    env, feedback = OTAEnv(city), Feedback(city)
    for result in play(env, at_random(env, seed))[-2::-9]:
        state = State.from_info(city, result[4])
        control = feedback.control(state)
        np.testing.assert_allclose(check_control(city, control).shares, control.shares, atol=1e-12)
        np.testing.assert_equal(tuple(control), tuple(Feedback(city).control(state)))
