"""The commands, on a city with curves, wandering surprises and sensors."""

from pathlib import Path

import pytest
from cities import curved, line3, realistic_line
from commands import ota, ota_json, read_rows

from ota_gym import Sensors, save_scenario
from ota_lab.sweeps.grid import City, override


@pytest.fixture(autouse=True)
def city(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_scenario(realistic_line(), "city")


def test_a_run_keeps_its_sensors_and_is_bounded_in_hindsight():
    facts = ota_json("check", "city")
    assert (facts["curved_regions"], facts["sensors"]["noise"]) == (3, 0.1)
    result = ota_json("evaluate", "city", "--bound", "--out", "run")
    assert 0 < result["hindsight_gap"] < 0.5
    assert ota_json("evaluate", "run")["coc"] == result["coc"]
    ota("report", "run")
    assert "10% noise, 3% bias, 1 step late, 5% missing" in Path("run/report.html").read_text(encoding="utf-8")


def test_the_front_of_a_curved_city_trades_time_on_the_road_for_punctuality():
    result = ota_json("pareto", "city", "--points", "3")
    punctual, *_, quickest = result["points"]
    assert punctual["ota"] < 0.5 * quickest["ota"]
    # No plan is quicker than free speed, at six steps a trip.
    assert 6 * 220 - 1 < quickest["ttt"] < 0.9 * punctual["ttt"]


def test_a_sweep_varies_the_sensors():
    Path("noise.toml").write_text(
        'scenarios = ["city"]\ncontrollers = ["feedback"]\n[overrides]\nsensors.noise = [0.0, 0.3]'
    )
    ota("sweep", "noise.toml", "--out", "sweep", "--jobs", "1")
    quiet, noisy = read_rows("sweep/results.csv")
    assert quiet["coc"] != noisy["coc"]


def test_overrides_can_add_a_curve_or_sensors_and_each_is_another_city():
    points = curved(line3()).regions[0].mfd_points
    cities = [override(line3(), changes) for changes in ({}, {"regions.mfd_points": points}, {"sensors.noise": 0.0})]
    assert cities == [line3(), curved(line3()), line3().replace(sensors=Sensors())]
    assert len({City("", {}, city).key for city in cities}) == 3


def test_an_agent_learns_from_mpc_behind_sensors_and_plays():
    pytest.importorskip("stable_baselines3")
    ota(
        "train",
        "city",
        "--imitate",
        "--steps",
        "200",
        "--set",
        "dagger_rounds=0",
        "--set",
        "evaluations=1",
        "--no-bound",
        "--out",
        "agent",
    )
    agent, alone = (ota_json("evaluate", "city", "--controller", name)["coc"] for name in ("agent", "no-control"))
    assert agent < alone
