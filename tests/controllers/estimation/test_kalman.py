import numpy as np
import pytest
from cities import line3, realistic_line
from planning import play

from controllers import MPC, Feedback, hindsight_bound
from controllers.estimation import KalmanEstimator
from controllers.estimation.demand import DemandFilter
from controllers.planning.reserves import recoverable_accumulations
from ota_gym import Incident, OTAEnv, State, Surprises, decode_action, load_scenario
from ota_gym.model.day import capacities, critical_at, draw_day
from ota_gym.model.departures import ready_by
from ota_gym.wrappers import guard
from ota_lab.evaluation.episodes import play_episode


def followed_day(scenario, seed):
    """The true day, and in each step under `feedback` the true state, its measurement and a belief."""
    env, rule, estimator, control, steps = OTAEnv(scenario), Feedback(scenario), KalmanEstimator(scenario), None, []
    observation, info = env.reset(seed=seed)
    while "scores" not in info:
        measurement = State.from_info(scenario, info)
        steps.append((env.state, measurement, estimator.update(measurement, control)))
        action = rule.act(observation, info)
        control = decode_action(scenario, measurement, action)
        observation, _, _, _, info = env.step(action)
    return env.plant.day(), steps


@pytest.mark.parametrize("seed", range(2))
def test_it_finds_the_state_the_incident_and_the_demand_and_knows_how_well(seed):
    day, steps = followed_day(load_scenario("grid16-realistic"), seed)
    peak = steps[90:190]
    read = np.array([measurement.accumulation - true.accumulation for true, measurement, _ in peak])
    errors = np.array([belief.state.accumulation - true.accumulation for true, _, belief in peak])
    assert errors.std() < 0.45 * read.std()
    assert 0.6 < np.std(errors / [belief.uncertainty.accumulation for *_, belief in peak]) < 1.3
    assert max(np.abs(b.state.vehicles - true.vehicles).sum() / true.vehicles.sum() for true, _, b in peak) < 0.1

    place, first, after, _ = day.incidents[0].astype(int)
    believed = [(step, row[0]) for step, (*_, belief) in enumerate(steps) for row in belief.day.incidents]
    assert {region for _, region in believed} == {place}
    assert first < believed[0][0] <= first + 5
    # A region that has been emptied drives at free speed, and shows the incident's end only as traffic returns.
    assert after <= believed[-1][0] <= after + 15
    assert critical_at(steps[after][2].day, after)[place] == pytest.approx(27.5, rel=0.15)

    late = steps[200][2].day
    assert late.demand_share * np.tile(late.desired[200], 2) == pytest.approx(
        day.demand_share * np.tile(day.desired[200], 2), rel=0.03
    )


def test_drift_is_forecast_to_fade_as_the_scenario_says():
    city = line3().replace(surprises=Surprises(demand_drift=0.2, drift_minutes=2))
    day, demand, state = draw_day(city, np.random.default_rng(0)), DemandFilter(city), State.at_start(city, np.ones(1))
    for step in range(20):
        state.vector[0], state.ready[:] = step, ready_by(city.network, day.desired, step)
        desired = demand.update(state)
    # The lead is six steps, so step 25 is the last that is known.
    drift = (day.desired[25] - day.desired[24]) / 5 - 1
    assert desired[:26] == pytest.approx(day.desired[:26])
    assert np.diff(desired[25:30, 0]) == pytest.approx(5 * (1 + drift * np.exp(-np.arange(1, 5) / 4)))
    assert demand.spread == pytest.approx(0.2 * np.sqrt(1 - np.exp(-1 / 2)), rel=1e-4)


def test_with_exact_readings_it_keeps_the_state_and_sees_a_blocked_boundary():
    incident = Incident(
        earliest_minute=12, latest_minute=12, duration_minutes=3, capacity_share=0.25, boundary=("B", "C")
    )
    city = realistic_line().replace(sensors=None, surprises=Surprises(outflow_scatter=0.05, incidents=(incident,)))
    day, steps = followed_day(city, 0)
    assert all(np.array_equal(belief.state.vehicles, true.vehicles) for true, _, belief in steps)
    assert capacities(city, steps[26][2].day)[1][26:] == pytest.approx(capacities(city, day)[1][26:])


def test_the_margin_follows_the_uncertainty():
    cities = [realistic_line(noise=0.01, bias=0), realistic_line(noise=0.3), realistic_line(missing=1.0)]
    beliefs = [followed_day(city, 0)[1][24][2] for city in cities]
    good, noisy, blind = (belief.margin()[0] for belief in beliefs)
    assert 0 < good < noisy < blind
    assert beliefs[1].margin(caution=1)[0] == pytest.approx(2 * noisy)


@pytest.mark.parametrize("sensors", [{"noise": 0.0, "bias": 0.0}, {"noise": 0.5}, {"delay_steps": 6}, {"missing": 0.8}])
def test_poor_sensors_do_not_gridlock_the_controllers_or_the_guard(sensors):
    city = realistic_line(330, **sensors)
    planned, by_rule = play(city, MPC), play(city, Feedback)
    assert not (planned.gridlocked)
    assert not (by_rule.gridlocked)
    assert hindsight_bound(city, 0) < planned.scores.coc < by_rule.scores.coc
    loads = []
    for env in (OTAEnv(city), guard(OTAEnv(city))):
        env.reset(seed=0)
        infos = [env.step(np.zeros(env.action_space.shape, np.float32))[-1] for _ in range(city.steps)]
        loads.append(infos[-1]["scores"]["peak_load"])
    assert loads[1] < 1.8 < 2.2 < loads[0]


def test_on_the_realistic_grid_mpc_is_near_the_bound_and_well_under_feedback():
    city = load_scenario("grid16-realistic")
    episode = play(city, MPC, 1)
    assert not episode.gridlocked
    assert episode.scores.coc < min(
        1.15 * hindsight_bound(city, 1, gap=0.005), 0.9 * play(city, Feedback, 1).scores.coc
    )
    assert "lower_bound" not in episode.summary


SPEED_ERRORS = {
    "slightly low": lambda state, rng: 0.999,
    "high": lambda state, rng: 1.02,
    "noisy": lambda state, rng: rng.uniform(0.98, 1.02, len(state.speed)),
    "low from the middle of the day": lambda state, rng: 1 - 0.02 * (state.step > 20),
}


@pytest.mark.parametrize("controller", [MPC, Feedback])
@pytest.mark.parametrize(
    ("error", "has_flows"), [*((error, True) for error in SPEED_ERRORS), ("slightly low", False), ("high", False)]
)
def test_speeds_that_are_a_little_wrong_change_little(controller, error, has_flows):
    class WrongSpeeds:
        def __init__(self, factor):
            self.factor = factor

        def reset(self, rng):
            self.rng = rng

        def measure(self, state):
            state.speed[:] *= self.factor(state, self.rng)
            state.crossed[:] *= has_flows
            return state

    incident = Incident(earliest_minute=12, latest_minute=12, duration_minutes=3, capacity_share=0.5, region="B")
    city = line3(260).replace(surprises=Surprises(compliance=0.85, capacity_variation=0.05, incidents=(incident,)))
    sensors = (WrongSpeeds(SPEED_ERRORS[error]), WrongSpeeds(lambda *_: 1.0))
    misread, exact = (play_episode(city, controller(city), sensor=sensor).scores.coc for sensor in sensors)
    assert misread == pytest.approx(exact, rel=0.02)


def test_a_reserve_is_kept_only_where_and_while_an_incident_could_lock_a_region():
    incident = Incident(earliest_minute=10, latest_minute=12, duration_minutes=10, capacity_share=0.5, region="B")
    city, critical = line3().replace(surprises=Surprises(compliance=0.5, incidents=(incident,))), np.full((60, 3), 30.0)
    light, heavy, hopeless = (
        recoverable_accumulations(city, 0, critical, np.full((60, 3), flow)) for flow in (3.0, 7.5, 12.0)
    )
    assert (light == 30).all()
    assert (hopeless == 30).all()
    assert np.argwhere(heavy < 30).tolist() == [[step, 1] for step in range(20, 25)]
    assert heavy.min() > 15


@pytest.mark.slow
def test_at_half_compliance_mpc_gridlocks_less_often_than_feedback():
    city = load_scenario("grid16-uncertain")
    city = city.replace(surprises=city.surprises.model_copy(update={"compliance": 0.5}))
    planned, by_rule = ([play(city, controller, seed) for seed in range(10)] for controller in (MPC, Feedback))
    assert sum(day.gridlocked for day in planned) <= sum(day.gridlocked for day in by_rule)
    assert sum(day.scores.coc for day in planned) < sum(day.scores.coc for day in by_rule)
