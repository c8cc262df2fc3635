"""Calibrating to a simulator, and playing controllers on the result."""

import numpy as np
import pytest
from cities import ROOT
from commands import ota, ota_json, refusal
from fork_town import fork

from ota_gym import load_scenario
from ota_gym.plants.streets import StreetPlants
from ota_gym.streets import StreetCity, Streets, Travellers
from ota_gym.streets.regions import RegionalStreets, load_streets
from ota_gym.streets.travellers import Profile
from ota_lab.calibration import simulated
from ota_lab.calibration.days import DayJob, play_day, read_day
from ota_lab.calibration.outline import on_new_regions, with_room
from ota_lab.calibration.redrawing import cluster_by_congestion, single_out_bottlenecks
from ota_lab.calibration.simulated import calibrate_to_simulator

pytest.importorskip("uxsim")
VEHICLES = 1.6 * 9002


@pytest.fixture
def narrow(monkeypatch):
    """The fork with one usable road, which carries 900 veh/h out of the north."""

    def build(vehicles):
        scenario, plants = fork(vehicles, north_veh_h=900, south_seconds=3000)
        monkeypatch.setattr(StreetPlants, "of", lambda *_: plants)
        return scenario.replace(boundaries=[b.model_copy(update={"capacity_veh_h": 1800}) for b in scenario.boundaries])

    return build


def test_a_known_bottleneck_speed_and_trip_length_are_found(narrow):
    found = calibrate_to_simulator(narrow(280))
    home, north, south, _ = found.scenario.regions
    assert (north.free_speed_kmh, north.trip_length_km, home.trip_length_km) == pytest.approx(
        (50, 50 / 60, 100 / 60), rel=0.2
    )
    assert found.regions[1].after.flow.max() * north.length_km / north.trip_length_km == pytest.approx(900, rel=0.05)
    assert (found.boundaries[2].is_full, found.scenario.boundaries[2].capacity_veh_h) == (
        True,
        pytest.approx(900, rel=0.03),
    )
    assert [fit.finding for fit in found.regions[1:3]] == ["fitted", "too few readings"]
    assert south == narrow(400).regions[2]
    assert [day["level"] for day in found.facts["days"] if day["held_out"]] == [0.85]


def test_demand_is_raised_until_the_city_congests(narrow):
    assert max(day["level"] for day in calibrate_to_simulator(narrow(80)).facts["days"]) == pytest.approx(1.4**3)
    found = calibrate_to_simulator(narrow(80), levels=[0.5, 1])
    assert (found.regions[1].finding, found.boundaries[2].is_full) == ("never congested", False)


@pytest.mark.parametrize("finished", [2, 3])
def test_after_ctrl_c_three_days_are_enough(narrow, monkeypatch, finished):
    days = []

    def play(*arguments):
        if len(days) == finished:
            raise KeyboardInterrupt
        days.append(play_day(*arguments))
        return days[-1]

    monkeypatch.setattr(simulated, "play_day", play)
    if finished == 2:
        with pytest.raises(KeyboardInterrupt):
            calibrate_to_simulator(narrow(400))
    else:
        assert calibrate_to_simulator(narrow(400)).facts["interrupted"]


def one_region(links, origins, destinations, kmh=50.0, xy=None):
    """Streets that are all one region, with 10 minutes of demand, and a day played on them."""
    streets, count = Streets.from_links("home", links), len(origins)
    streets.length_km[:] = streets.seconds * kmh / 3600
    streets.xy_km[:] = streets.xy_km if xy is None else xy
    wanted = 7 * 3600 + 600 + np.linspace(1, 599, count)
    city = StreetCity(
        streets,
        Travellers.of(origins, destinations, wanted, np.ones(count)),
        Profile(wanted[:1], wanted[-1:], np.ones(1)),
    )
    regional, scenario = RegionalStreets(city, np.zeros(len(streets.node_ids), dtype=int)), fork(count)[0]
    scenario = scenario.replace(regions=scenario.regions[:1], boundaries=(), pairs=[("home", "home")])
    return scenario, regional, play_day(DayJob(scenario, StreetPlants(regional, "uxsim"), 1, 0))


def test_a_place_with_one_narrow_way_out_becomes_a_region_and_keeps_its_demand():
    links = [(0, 3, 60, 400), (1, 3, 60, 1800), (2, 3, 60, 1800), (3, 4, 60, 5400)]
    scenario, old, day = one_region(links, np.resize([0, 1, 2], 450), np.full(450, 4))
    new = single_out_bottlenecks(old, day)
    assert (new.city.streets.region_names.tolist(), new.node_region.tolist()) == (["home", "at 0"], [1, 0, 0, 0, 0])
    city = on_new_regions(scenario, old, new)
    assert dict(zip(city.pairs, city.desired_arrivals.sum(axis=0), strict=True)) == pytest.approx(
        {("home", "home"): 300, ("at 0", "home"): 150}
    )
    assert city.desired_arrivals.sum(axis=1) == pytest.approx(scenario.desired_arrivals[:, 0])
    assert [(b.source, b.capacity_veh_h) for b in city.boundaries] == [("at 0", 400)]
    assert read_day(day, city, new).crossed.sum() == 150


def test_evenly_shared_queues_single_out_nobody():
    links = [(0, 3, 60, 1800), (1, 3, 60, 1800), (2, 3, 60, 1800), (3, 4, 60, 900), (4, 5, 60, 1800)]
    _, old, day = one_region(links, np.resize([0, 1, 2], 300), np.resize([5, 5], 300))
    assert single_out_bottlenecks(old, day) is old


def test_regions_part_where_a_queue_ends_and_not_in_the_middle():
    links = [(node, node + 1, 10, 600 if node == 2 else 1800) for node in range(11)]
    line = np.column_stack([np.arange(12) * 0.14, np.zeros(12)])
    scenario, old, day = one_region(links, np.zeros(250, int), np.full(250, 11), xy=line)
    assert cluster_by_congestion(old, read_day(day, scenario, old), 2).node_region.tolist().index(1) in (3, 4)


def test_a_freeway_gets_a_region_apart_from_the_street_beside_it():
    street, freeway = ([(first + at, first + at + 1, 60, 1800) for at in range(5)] for first in (0, 6))
    ramps = [(node, node + 6, 60, 600) for node in range(6)]
    xy = np.column_stack([np.arange(12) % 6, np.arange(12) // 6 * 0.1])
    kmh = np.array([50] * 5 + [110] * 5 + [50] * 6)
    scenario, old, day = one_region([*street, *freeway, *ramps], np.zeros(50, int), np.resize([5, 11], 50), kmh, xy)
    region = cluster_by_congestion(old, read_day(day, scenario, old), 2).node_region
    assert len(set(region[:6])) == len(set(region[6:11])) == 1
    assert region[0] != region[6]


def test_the_horizon_widens_only_where_the_capacities_need_it():
    city = load_scenario("grid16-normal")
    assert with_room(city) == city
    narrow = city.replace(boundaries=[b.model_copy(update={"capacity_veh_h": 400}) for b in city.boundaries])
    wide = with_room(narrow)
    before = round((city.start_seconds - wide.start_seconds) / 30)
    assert before > 0
    assert np.array_equal(wide.desired_arrivals[before : before + city.steps], city.desired_arrivals)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("millbrook")
    ota("import", "gmns", ROOT / "examples" / "millbrook", "--demand-scale", 1.6, "--out", folder / "imported")
    return folder, ota_json("calibrate", folder / "imported", "--with", "uxsim", "--jobs", 1, "--out", folder / "city")


def test_the_calibrated_town_is_nearer_its_simulator_and_serves_every_command(town):
    folder, summary = town
    assert summary["error"] < summary["error_before"] / 2
    assert {"mfds.png", "boundaries.png", "map.png"} <= {path.name for path in (folder / "city").iterdir()}
    assert load_scenario(folder / "city").vehicles == pytest.approx(VEHICLES)
    assert len(load_streets(folder / "city").city.streets.region_names) == len(summary["regions"])
    said = " ".join(item.text for item in load_scenario(folder / "city").imported.assumptions)
    assert ("Fitted to UXsim" in said, "not calibrated" in said) == (True, False)
    assert ota_json("plan", folder / "city", "--out", folder / "plan")["travellers"] == pytest.approx(VEHICLES)


def test_calibrated_mpc_beats_no_control_whose_day_is_that_of_ota_simulate(town):
    folder, _ = town
    run = ota_json("evaluate", folder / "city", "--plant", "uxsim", "--out", folder / "run")
    assert (run["figures_from"], run["unserved"], "lower_bound" in run or "hindsight_bound" in run) == (
        "uxsim",
        0,
        False,
    )
    assert run["coc"] < 0.9 * run["reference"]["coc"]
    assert "UXsim simulator" in (folder / "run" / "report.html").read_text()
    ota("plan", folder / "imported", "--out", folder / "first-plan")
    rows = ota_json("simulate", folder / "first-plan", "--jobs", 1, "--out", folder / "days")["rows"]
    assert run["reference"]["cost_minutes"] == pytest.approx(rows[1]["cost_minutes"], rel=0.06)


def test_a_trial_day_keeps_mpc_from_harming_a_light_town_and_a_new_calibration_tries_again(tmp_path):
    ota("import", "gmns", ROOT / "examples" / "millbrook", "--out", tmp_path / "imported")
    summary = ota_json("calibrate", tmp_path / "imported", "--jobs", 1, "--out", tmp_path / "city")
    assert "mpc will give no advice" in summary["notes"][-1]
    options = "--controllers", "no-control,mpc", "--plant", "uxsim", "--out", tmp_path / "both"
    free, ours = ota_json("compare", tmp_path / "city", *options)["controllers"]
    assert (ours["coc"], ours["cost_minutes"]) == (free["coc"], free["cost_minutes"])
    # The trial is of the plans themselves, whatever an earlier one found.
    trial = calibrate_to_simulator(load_scenario(tmp_path / "city")).facts["trial"]
    assert trial["mpc_minutes"] != trial["no_control_minutes"]


def test_mpc_goes_on_planning_where_it_wins_the_trial_or_the_city_is_jammed(town, narrow):
    folder, summary = town
    assert summary["trial"]["mpc_minutes"] < 0.9 * summary["trial"]["no_control_minutes"]
    assert load_scenario(folder / "city").imported.too_light_vehicles == 0
    assert "trial" not in calibrate_to_simulator(narrow(600)).facts


def test_a_policy_from_the_regional_model_plays_the_streets_unchanged(town):
    pytest.importorskip("stable_baselines3")
    folder, _ = town
    ota("train", folder / "imported", "--steps", 200, "--set", "evaluations=1", "--no-bound", "--out", folder / "ppo")
    names = f"no-control,{folder / 'ppo'}"
    rows = ota_json(
        "compare", folder / "imported", "--controllers", names, "--plant", "uxsim", "--out", folder / "both"
    )
    free, policy = rows["controllers"]
    assert policy["coc"] != free["coc"]
    assert policy["unserved"] < 0.1 * VEHICLES


def test_the_built_in_grid_can_be_planned(tmp_path):
    (tmp_path / "few.csv").write_text("origin,destination,arrival,vehicles\nA1,H8,8:00,4\nH1,A8,8:00,4\n")
    ota("plan", "grid16-streets", "--travellers", tmp_path / "few.csv", "--out", tmp_path / "plan")
    for simulator in ("uxsim", "sumo"):
        pytest.importorskip(simulator)
        rows = ota_json("simulate", tmp_path / "plan", "--with", simulator, "--out", tmp_path / simulator)["rows"]
        # 14 links of 250 m at 50 km/h, and up to half a minute at each signal.
        assert all(4.2 < row["driving_minutes"] < 11 and not row["unfinished"] for row in rows)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("calibrate grid16-congested --with uxsim", "has no streets"),
        ("calibrate grid16-streets --with vissim", "'vissim' is unknown"),
        ("calibrate grid16-streets --with uxsim --detectors a.csv", "not both"),
        ("calibrate grid16-streets --detectors a.csv --regions 3", "--regions is for a simulator"),
        ("calibrate grid16-streets --places a.csv", "--places is for --detectors"),
        ("calibrate grid16-streets --levels 1", "two or more"),
        ("calibrate grid16-streets --levels a,b", "not understood"),
        ("evaluate grid16-streets --plant vissim", "give regional, uxsim or sumo"),
        ("compare grid16-streets --plant uxsim --bound", "does not hold in a simulator"),
    ],
)
def test_bad_options_are_refused(words, message, tmp_path):
    assert message in refusal(*words.split(), "--out", tmp_path / "out")
