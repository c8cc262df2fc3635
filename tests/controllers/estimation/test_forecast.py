import numpy as np
import pytest
from cities import line3
from planning import play, uncontrolled

from controllers import MPC, Feedback, OpenLoop, hindsight_bound
from controllers.estimation.forecasts import LearningForecast
from ota_gym import Incident, Surprises, load_scenario
from ota_gym.model.day import announced_day, capacities


def beliefs(scenario, seed=0):
    """The true day, and what is believed at each step of no control."""
    env, _, _ = uncontrolled(scenario, 0, seed)
    forecast, days = LearningForecast(scenario), []
    for _ in range(scenario.steps):
        days.append(forecast(env.state))
        env.step(np.zeros(env.action_space.shape, np.float32))
    return env.plant.day(), days


def test_demand_is_learnt_when_the_first_drivers_turn_up():
    truth, days = beliefs(line3().replace(surprises=Surprises(demand_error=0.2, compliance=0.7)))
    assert days[13].demand_share == pytest.approx([0.7, 0.3])
    assert days[14].demand_share == pytest.approx(truth.demand_share)


def test_capacity_is_learnt_where_a_region_slows_down():
    truth, days = beliefs(line3(400, capacity_veh_h=9000).replace(surprises=Surprises(capacity_variation=0.1)))
    assert days[0].critical == pytest.approx([30 - 3 / 2] * 3, rel=1e-6)
    assert days[30].critical[0] == pytest.approx(truth.critical[0])
    assert len(days[30].incidents) == 0


@pytest.mark.parametrize("place", [{"region": "B"}, {"boundary": ("B", "C")}])
def test_an_incident_is_believed_from_one_step_after_it_bites_until_it_ends(place):
    incident = Incident(earliest_minute=12, latest_minute=12, duration_minutes=3, capacity_share=0.25, **place)
    scenario = line3().replace(surprises=Surprises(incidents=(incident,)))
    truth, days = beliefs(scenario)
    assert [step for step, day in enumerate(days) if len(day.incidents)] == list(range(25, 31))
    for believed, true in zip(capacities(scenario, days[25]), capacities(scenario, truth), strict=True):
        assert believed[25:] == pytest.approx(true[25:])


def test_the_forecast_can_be_swapped():
    scenario = line3().replace(surprises=Surprises(demand_error=0.3))
    truth = uncontrolled(scenario, 0, seed=1)[0].plant.day()
    oracle = play(scenario, MPC, 1, forecast=lambda _: lambda state: truth)
    blind = play(scenario, MPC, 1, forecast=lambda _: lambda state: announced_day(scenario))
    assert oracle.scores.coc < 1.005 * hindsight_bound(scenario, 1) < blind.scores.coc


@pytest.mark.parametrize("compliance", [0.0, 0.01])
def test_it_plans_when_hardly_anybody_listens(compliance):
    scenario = load_scenario("grid16-uncertain")
    scenario = scenario.replace(surprises=scenario.surprises.model_copy(update={"compliance": compliance}))
    assert play(scenario, MPC).summary["failed_solves"] == 0


def test_under_surprises_it_beats_feedback_and_claims_no_certificate():
    scenario = load_scenario("grid16-uncertain")
    episode = play(scenario, MPC, 3)
    assert not episode.gridlocked
    assert episode.scores.unserved < 1
    assert hindsight_bound(scenario, 3) < episode.scores.coc < 0.9 * play(scenario, Feedback, 3).scores.coc
    assert episode.scores.coc < play(scenario, OpenLoop, 3).scores.coc
    assert episode.summary["solves"] > 1
    assert "lower_bound" not in episode.summary
