"""UXsim and SUMO as plants."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cities import gated
from fork_town import FIRST_WANTED, SIMULATORS, STEPS, TO_NORTH, TO_SOUTH, fork
from gymnasium.utils.env_checker import check_env
from sumo_town import write_sumo

from controllers.baselines import Feedback
from controllers.estimation import KalmanEstimator
from ota_gym import Control, Incident, InputError, OTAEnv, Sensors, State, Surprises, load_scenario, no_control
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.importers import ImportOptions, import_city, save_import
from ota_gym.plants.streets import StreetPlant, StreetPlants
from ota_gym.scenario.on_streets import as_on_streets, with_added_errors
from ota_gym.streets import load_city
from ota_gym.wrappers import Wrapping
from ota_lab.evaluation.episodes import play_episode, play_named


def play(scenario, plants, rule=no_control, seed=0):
    """The closed plant, its state after each step, and its summary."""
    with contextlib.closing(plants(scenario)) as plant:
        plant.reset(np.random.default_rng(seed))
        states = []
        for _ in range(scenario.steps):
            plant.step_control(rule(scenario, plant.state()))
            states.append(plant.state())
        return plant, State(states[0].layout, np.array([state.vector for state in states])), plant.summary()


def splitting(south):
    def rule(scenario, state):
        control = no_control(scenario, state)
        control.shares[[TO_NORTH, TO_SOUTH], 0] = 1 - south, south
        return control

    return rule


def test_in_light_traffic_everybody_drives_four_minutes_and_is_on_time():
    scores = play_named(fork()[0], "no-control", plant=fork()[1]).scores
    assert (scores.ttt, scores.unserved) == (pytest.approx(400, rel=0.02), 0)
    assert scores.ota <= 10


def test_an_episode_keeps_the_outflow_that_was_counted_though_streets_beat_the_model():
    scenario, plants = fork()
    slow = [region.model_copy(update={"free_speed_kmh": 10, "trip_length_km": 0.2}) for region in scenario.regions]
    episode = play_named(scenario.replace(regions=slow), "no-control", plant=plants)
    assert episode.trace.outflow.sum(axis=0).tolist() == [100, 100, 0, 100]
    assert episode.applied.outcome.leaving.max() == 1


def test_a_bottleneck_costs_what_its_queue_does_on_paper():
    # 300 come in 10 minutes and leave in 20, so the mean wait is 5 minutes, once on the road and once late.
    scenario, plants = fork(300, north_veh_h=900, south_seconds=3000)
    scores = play_named(scenario, "no-control", plant=plants).scores
    assert (scores.ota, scores.ttt) == pytest.approx((300 * 5, 300 * 9), rel=0.04)


def test_each_driver_leaves_by_the_length_of_their_own_trip():
    plant, _, summary = play(*fork(origins=(0, 1)))
    ahead = plant.roster.travellers.arrival_seconds - plant.tracks.leave_seconds
    assert ahead == pytest.approx(np.where(plant.roster.travellers.origin == 0, 240, 180))
    assert summary["cost_minutes"] == pytest.approx(3.5 + 0.25, abs=0.1)  # Arrivals are known to the step.


def test_fractions_of_admissions_add_up_and_the_earliest_go_first():
    plant, states, _ = play(*fork(), lambda scenario, state: Control(np.array([0.4]), scenario.network.fastest_shares))
    assert states.admitted[:, 0].tolist() == [2 * step // 5 for step in range(1, STEPS + 1)]
    gone, wanted = ~np.isnan(plant.tracks.leave_seconds), plant.roster.travellers.arrival_seconds
    assert wanted[gone].max() < wanted[~gone].min()


@pytest.mark.parametrize(("simulator", "south"), [("uxsim", 0), ("uxsim", 0.3), ("uxsim", 1), ("sumo", 1)])
def test_split_ratios_choose_the_next_region(simulator, south):
    _, states, summary = play(*fork(100, simulator), splitting(south))
    assert states.crossed.sum(axis=0) == pytest.approx(100 * np.array([1 - south, south] * 2), abs=2)
    assert summary["guided_share"] == pytest.approx(south, abs=0.02)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_advice_reaches_a_driver_who_is_already_on_the_road(simulator):
    scenario, plants = fork(20, simulator)
    plants.streets.node_region[0] = 3  # The trips now start and end in work, and come into home on the way.
    back = scenario.boundaries[0].model_copy(update={"source": "work", "target": "home"})
    scenario = scenario.replace(pairs=[("work", "work")], boundaries=[*scenario.boundaries, back])
    _, states, _ = play(scenario, plants, splitting(1))
    assert states.crossed[:, [TO_NORTH, TO_SOUTH]].sum(axis=0) == pytest.approx([0, 20], abs=4)


def test_without_advice_drivers_route_round_a_queue():
    _, states, summary = play(*fork(300, north_veh_h=600))
    assert states.crossed[:, TO_SOUTH].sum() > 60
    assert summary["guided_share"] == 0


def test_drivers_who_ignore_advice_leave_and_route_as_they_like():
    def rule(scenario, state):
        return splitting(1)(scenario, state)._replace(admissions=np.zeros(1))

    _, states, _ = play(*fork(200, surprises=Surprises(compliance=0.7)), rule)
    assert states.arrived[-1] == pytest.approx([0, 60], abs=15)
    assert (states.arrived[-1, 0], states.crossed[:, TO_SOUTH].sum(), states.desired[-1, 0]) == (0, 0, 200)


@pytest.mark.parametrize("place", [{"region": "north"}, {"boundary": ("north", "work")}])
def test_an_incident_leaves_its_share_of_capacity_while_it_lasts(place):
    incident = Incident(earliest_minute=0, latest_minute=0, duration_minutes=20, capacity_share=0.25, **place)
    _, states, _ = play(*fork(300, south_seconds=3000, surprises=Surprises(incidents=(incident,))))
    assert states.crossed[12:20, 2].mean() == pytest.approx(450 / 60, rel=0.05)
    assert states.crossed[21:25, 2].mean() == pytest.approx(1800 / 60, rel=0.05)


def test_an_incident_slows_sumo_and_then_ends():
    incident = Incident(earliest_minute=0, latest_minute=0, duration_minutes=14, capacity_share=0.5, region="home")
    _, states, _ = play(*fork(20, "sumo", surprises=Surprises(incidents=(incident,))))
    assert states.speed[11:14, 0].max() < 0.7 < states.speed[15:18, 0].min()


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_random_actions_lose_no_vehicle_and_a_seed_repeats(simulator):
    scenario, plants = fork(150, simulator, surprises=Surprises(demand_error=0.2, compliance=0.8))
    returns = []
    with contextlib.closing(OTAEnv(scenario, plant=plants)) as env:
        for seed in (1, 2, 1):
            env.reset(seed=seed)
            env.action_space.seed(0)
            total = 0
            for _ in range(STEPS):
                _, reward, _, _, info = env.step(env.action_space.sample())
                total, state = total + reward, env.state
                assert state.admitted - state.arrived == pytest.approx(state.vehicles.sum(axis=0))
            assert total == pytest.approx(-info["scores"]["coc"])
            returns.append(total)
    assert returns[0] == returns[2] != returns[1]


def test_a_platoon_counts_for_its_vehicles():
    scenario, plants = fork(40)
    plants.streets.city.trips.vehicles[:] = 5
    plant, states, _ = play(scenario.replace(desired_arrivals=5 * scenario.desired_arrivals), plants)
    assert (plant.platoon, states.arrived[-1, 0]) == (5, 200)
    assert states.accumulation.sum() == pytest.approx(200 * 4, rel=0.05)


def test_vehicles_that_stand_still_are_a_gridlock():
    assert play_named(fork()[0], "no-control", plant=fork(north_veh_h=5, south_seconds=3000)[1]).gridlocked
    assert not play_named(fork()[0], "no-control", plant=fork(north_veh_h=300, south_seconds=3000)[1]).gridlocked


def short_grid(minutes=10):
    grid = load_scenario("grid16-streets")
    return grid.replace(desired_arrivals=grid.desired_arrivals[100 : 100 + 2 * minutes] / 4)


@pytest.mark.filterwarnings("ignore:.*(different from the unwrapped|alternative render)")
@pytest.mark.parametrize("simulator", SIMULATORS)
def test_the_checker_passes_and_the_spaces_are_the_regional_ones(simulator):
    pytest.importorskip(simulator)
    with gym.make("OTA-Streets-v0", scenario=short_grid(), simulator=simulator) as env:
        check_env(env.unwrapped, skip_render_check=True)
        regional = OTAEnv(short_grid())
        assert (env.action_space, env.observation_space) == (regional.action_space, regional.observation_space)


def test_only_counts_and_speeds_by_region_are_measured():
    pytest.importorskip("uxsim")
    with gym.make("OTA-Streets-v0", scenario=short_grid()).unwrapped as env:
        env.reset(seed=0)
        for _ in range(10):
            info = env.step(np.zeros(env.action_space.shape, np.float32))[4]
        shown, true = State.from_info(env.scenario, info), env.state
    assert (shown.accumulation, shown.speed) == (pytest.approx(true.accumulation), pytest.approx(true.speed))
    assert (
        np.ptp(shown.vehicles, axis=1).max()
        == shown.crossed.max()
        == 0
        < min(np.ptp(true.vehicles), true.crossed.max())
    )


def test_the_agents_wrappers_fit_the_streets():
    pytest.importorskip("uxsim")
    with Wrapping(act_every=5).apply(gym.make("OTA-Streets-v0", scenario=short_grid())) as env:
        env.reset(seed=0)
        steps = [env.step(env.action_space.sample()) for _ in range(4)]
    assert all(observation in env.observation_space for observation, *_ in steps)
    assert sum(reward for _, reward, *_ in steps) == pytest.approx(-steps[-1][4]["scores"]["coc"])


def test_a_scenarios_own_noise_is_added_only_beyond_that_of_streets():
    told = as_on_streets(load_scenario("grid16-streets").replace(sensors=Sensors(noise=0.25, speed_noise=0.1)))
    assert as_on_streets(told) is told
    assert with_added_errors(told).sensors.noises == pytest.approx((0.2, 0))


def test_a_controller_that_was_built_without_sensors_finds_out_that_it_has_them():
    pytest.importorskip("uxsim")
    city = short_grid()
    costs = [play_episode(city, Feedback(told), plant="uxsim").scores.coc for told in (city, as_on_streets(city))]
    assert costs[0] == costs[1]


@pytest.mark.parametrize("error", [0, 0.2])
def test_demand_is_learned_from_whole_vehicles_that_leave_at_their_own_times(error):
    scenario, plants = fork(400, origins=(0, 1), surprises=Surprises(demand_error=error))
    with contextlib.closing(OTAEnv(scenario, plant=plants)) as env:
        estimator, info, believed = KalmanEstimator(env.scenario), env.reset(seed=3)[1], []
        for _ in range(25):
            day = estimator.update(State.from_info(scenario, info), None).day
            believed.append(day.desired[-1, 0] * day.demand_share[0])
            info = env.step(np.zeros(env.action_space.shape, np.float32))[4]
        true = env.state.desired[0]
    assert believed[-1] == pytest.approx(true, rel=0.01)
    assert believed[: FIRST_WANTED - 3] == pytest.approx([400] * 7, rel=0.1)
    assert (abs(true - 400) > 20) == (error > 0)


def test_the_grids_signals_let_as_much_through_as_its_streets_state():
    pytest.importorskip("uxsim")
    grid = load_scenario("grid16-streets")
    crowd = grid.replace(pairs=[("1", "3")], desired_arrivals=np.vstack([np.full((4, 1), 300), np.zeros((36, 1))]))
    _, states, _ = play(crowd, StreetPlants.of(crowd))
    assert states.crossed[10:30, crowd.network.source == 0].mean(axis=0).max() * 120 == pytest.approx(2 * 810, rel=0.1)
    assert load_city("grid16-streets").trips.vehicles.sum() == pytest.approx(grid.vehicles, abs=8)


def test_two_days_of_sumo_run_side_by_side():
    scenario, plants = fork(20, "sumo")
    with contextlib.closing(OTAVectorEnv(2, scenario, plant=plants)) as envs:
        envs.reset(seed=0)
        for _ in range(STEPS):
            infos = envs.step(np.zeros(envs.action_space.shape, np.float32))[4]
    assert infos["scores"]["unserved"].tolist() == [0, 0]


def test_an_imported_sumo_city_plays_before_its_clock_begins_with_its_zones_and_buses(tmp_path):
    routes = """<flow id="a" from="w" to="-x" begin="0" end="300" number="20"/>
        <flow id="b" fromTaz="west" toTaz="out" begin="0" end="300" number="10"/>
        <trip id="bus" type="bus" depart="20" from="w" to="-x"><stop busStop="stop" until="400"/></trip>"""
    save_import(import_city("sumo", write_sumo(tmp_path / "in", routes), ImportOptions(regions=2)), tmp_path / "city")
    scenario = load_scenario(tmp_path / "city")

    def at_once(scenario, state):
        return no_control(scenario, state)._replace(admissions=np.full(len(scenario.pairs), 30.0))

    plant, early, _ = play(scenario, StreetPlant, at_once)
    assert (early.arrived[-1].sum(), plant.start_seconds < 0, plant.tracks.arrive_seconds.min() < 0) == (30, True, True)
    # On time, those who pass the stop wait behind the bus, whose timetable has not moved against theirs.
    plant, _, _ = play(scenario, StreetPlant)
    passing = plant.streets.places[plant.roster.travellers.destination] == "-x"
    assert 400 < np.median(plant.tracks.arrive_seconds[passing]) < 600


def is_running(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


PLAYING = """
import time, numpy as np
from fork_town import fork
from ota_gym import no_control
scenario, plants = fork(20, "sumo")
plant = plants(scenario)
plant.reset(np.random.default_rng(0))
plant.step_control(no_control(scenario, plant.state()))
print(plant._live._processes[0].pid, flush=True)
time.sleep(60)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("ending", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_sumo_ends_with_the_program_that_started_it(ending, tmp_path):
    pytest.importorskip("libsumo")
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(tmp_path)}
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){PLAYING}"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=variables
    ) as parent:
        worker = int(parent.stdout.readline())
        assert is_running(worker)
        parent.send_signal(ending)
    for _ in range(200):
        if not is_running(worker):
            break
        time.sleep(0.05)
    assert not is_running(worker)
    assert not list(tmp_path.glob("ota-sumo-*"))


def test_closing_ends_sumo_and_a_crash_is_explained():
    scenario, plants = fork(20, "sumo")
    plant, workers = plants(scenario), []
    for _ in range(2):
        plant.reset(np.random.default_rng(0))
        workers += plant._live._processes
    workers[1].kill()
    with pytest.raises(InputError, match="SUMO ended with exit code -9"):
        plant.step_control(no_control(scenario, plant.state()))
    plant.close()
    assert None not in [worker.returncode for worker in workers]
    with pytest.raises(InputError, match="call reset"):
        plant.step_control(no_control(scenario, plant.state()))


def test_a_city_and_streets_that_do_not_match_are_refused():
    scenario, plants = fork()
    with pytest.raises(InputError, match="grid16-congested has no streets"):
        gym.make("OTA-Streets-v0", scenario="grid16-congested")
    with pytest.raises(InputError, match="'vissim' is unknown"):
        gym.make("OTA-Streets-v0", simulator="vissim")
    with pytest.raises(InputError, match="from 'north' to 'work', where none"):
        plants(scenario.replace(pairs=[("north", "work")]))
    with pytest.raises(InputError, match="do not both have the region 'moon'"):
        plants(scenario.replace(regions=[*scenario.regions, scenario.regions[0].model_copy(update={"name": "moon"})]))


def test_regions_may_be_listed_in_another_order():
    scenario, plants = fork()
    _, states, _ = play(scenario.replace(regions=scenario.regions[::-1]), plants)
    assert states.accumulation.sum(axis=0) == pytest.approx([100, 0, 100, 200], abs=6)


@pytest.mark.parametrize(("simulator", "share"), [("uxsim", 0.03), ("sumo", 0.05)])
def test_a_gate_meters_the_links_that_cross_its_boundary(simulator, share):
    """All leave home by two links, at 600 veh/h. In UXsim those carry 7,200 together."""
    scenario, plants = fork(simulator=simulator)
    scenario = gated(scenario, (0, 1)).replace(departures="on_time", routes="fastest")

    def metering(share):
        gates = np.array([share, share, 1, 1])
        return lambda scenario, state: Control(np.zeros(1), scenario.network.fastest_shares, gates)

    (_, unmetered, _), (_, metered, _) = (play(scenario, plants, metering(share)) for share in (1, share))
    assert metered.gates[-1].tolist() == [share, share, 1, 1]
    assert unmetered.arrived[25, 0] > 95
    assert 5 < metered.arrived[25, 0] < 75
    assert play(scenario, plants, metering(0))[1].arrived[14, 0] <= 2 < unmetered.arrived[14, 0] / 10
    with pytest.raises(InputError, match="streets start empty"):
        plants(scenario.replace(departures="given"))
