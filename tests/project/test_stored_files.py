"""What the released version stored opens whole. The samples in `tests/data/format1` were written by that version,
and `streets`, `street-plan`, `map`, `applied`, `equilibrium`, `start-times` and `morning` by the first one that
had them.

Their reports, pictures and TensorBoard events are left out, since nothing reads them.
"""

import json
import shutil
from pathlib import Path

import pytest
from cities import STORED, line3
from commands import ota, ota_json, read_rows
from replay import replay

from ota_gym import Surprises, load_scenario
from ota_lab.evaluation.episodes import play_named


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "samples"))


def stored(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def test_an_import_opens_with_all_its_trips_and_can_be_planned():
    record, result = stored("import/import.json"), ota_json("evaluate", "import")
    assert result["scenario"]["vehicles"] == pytest.approx(record["imported_trips"])
    assert result["scenario"]["regions"] == len({row["region"] for row in read_rows("import/regions.csv")}) == 3
    assert result["gap"] < 0.01


def test_a_citys_streets_and_a_street_plan_open_whole():
    summary, rows = stored("street-plan/summary.json"), read_rows("street-plan/itineraries.csv")
    again = ota_json("plan", "streets")
    assert (again["travellers"], again["cost_minutes"]) == pytest.approx(
        (summary["travellers"], summary["cost_minutes"]), rel=0.02
    )
    answer = ota_json("advise", "street-plan", "--traveller", rows[40]["traveller"])
    assert (answer["leave"], answer["route"]) == (rows[40]["leave"], rows[40]["route"].split())
    ota("report", "street-plan")
    assert f"{summary['cost_minutes']:.2f}" in Path("street-plan/report.html").read_text(encoding="utf-8")
    pytest.importorskip("uxsim")
    assert ota_json("simulate", "street-plan", "--no-baselines")["rows"][0]["share_as_promised"] > 0.95


def test_start_times_and_a_simulated_morning_open_whole():
    summary = stored("start-times/summary.json")
    ota("report", "start-times")
    assert f"Mill at {summary['schedules'][0]['starts']['Mill']}" in Path("start-times/report.html").read_text("utf-8")
    gain = ota_json("report", "start-times", "morning")["gain"]
    assert [gain[side]["cost_minutes"] for side in ("before", "after")] == pytest.approx(
        [summary["equilibrium"]["cost_minutes"], stored("morning/summary.json")["rows"][0]["cost_minutes"]]
    )


def test_a_city_from_a_map_opens_with_its_credit_and_its_place_on_earth():
    pytest.importorskip("pyproj")
    Path("people.csv").write_text(
        "origin_lon,origin_lat,destination_lon,destination_lat,arrival\n-29.998,45.002,-29.98,45.002,8:00\n"
    )
    own, other = ota_json("plan", "map"), ota_json("plan", "map", "--travellers", "people.csv")
    assert (own["travellers"], other["travellers"], own["import"]["synthetic"]) == (20, 1, True)
    assert "OpenStreetMap" in own["import"]["credit"]
    assert 1.4 < other["driving_minutes"] < 5


def test_a_run_gives_its_report_its_advice_and_the_same_scores_again():
    ota("report", "run")
    summary = stored("run/summary.json")
    assert f"{summary['coc']:,.0f}" in Path("run/report.html").read_text(encoding="utf-8")
    advice = ota_json("advise", "run", "--from", 1, "--to", 3, "--arrive", "07:10")
    assert (advice["leave"], advice["routes"][0]) == ("07:06", {"route": "1 > 2 > 3", "share": 0.534})
    assert replay(Path("run"))[:2] == pytest.approx((summary["ota"], summary["ttt"]), rel=1e-6)

    again = ota_json("compare", "run", "--controllers", "feedback,mpc", "--out", "run", "--overwrite")
    assert summary.keys() <= again.keys()
    for old, new, tolerance in zip(summary["controllers"], again["controllers"], (1e-6, 0.0025), strict=True):
        assert new["coc"] == pytest.approx(old["coc"], rel=tolerance)
        assert all(old[part].keys() <= new[part].keys() for part in ("settings", "details"))


def test_a_front_gives_its_report_with_every_point():
    ota("report", "front")
    page = Path("front/report.html").read_text(encoding="utf-8")
    points = stored("front/summary.json")["points"]
    assert len(points) == 4
    assert all(f"<td>{point['ttt']:,.0f}</td>" in page for point in points)


def test_a_sweep_gives_its_report_and_resumes_with_every_job_kept():
    rows = read_rows("sweep/results.csv")
    ota("report", "sweep")
    assert "4 episodes" in Path("sweep/report.html").read_text(encoding="utf-8")
    summary = ota_json("sweep", "sweep.toml", "--out", "sweep")
    assert (summary["jobs_kept"], summary["jobs_run"]) == (8, 0)
    assert read_rows("sweep/results.csv") == rows


@pytest.mark.parametrize(
    ("algo", "announced", "surprised"), [("ppo", 4327.24387, 4330.01347), ("sac", 4521.46168, 4480.23180)]
)
def test_a_policy_scores_what_it_scored(algo, announced, surprised):
    city = load_scenario("block")
    assert play_named(city, algo).scores.coc == pytest.approx(announced, rel=1e-6)
    city = city.replace(surprises=Surprises(demand_error=0.1, compliance=0.8))
    assert play_named(city, algo, seed=3).scores.coc == pytest.approx(surprised, rel=1e-6)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_a_checkpoint_resumes_from_its_step(algo):
    pytest.importorskip("stable_baselines3")
    before = play_named(load_scenario("block"), algo).scores.coc
    summary = ota_json("train", "--resume", algo)
    (resumed_from,) = summary["resumed_from"]
    assert 800 <= resumed_from <= 1100 < 1600 <= summary["steps"]
    assert summary["coc"] <= before * (1 + 1e-6)


@pytest.mark.parametrize(("command", "steps"), [("pretrain", 200), ("finetune", 240)])
def test_an_any_city_policy_scores_what_it_scored_and_its_run_goes_on(command, steps):
    run = shutil.copytree(STORED.with_name("format2") / command, command)
    assert play_named(line3(300, 900), run).scores.coc == pytest.approx(3593.7, rel=1e-3)
    pytest.importorskip("torch")
    assert ota_json(command, "--resume", run)["steps"] == steps


def test_an_equilibrium_opens_whole():
    summary = stored("equilibrium/summary.json")
    (row,) = ota_json("simulate", "equilibrium", "--with", "queues", "--no-baselines")["rows"]
    assert (row["cost_minutes"], row["toll_minutes"]) == pytest.approx(
        (summary["cost_minutes"], summary["toll_minutes"]), rel=0.01
    )
    ota("report", "equilibrium")
    assert "take 1,311 a day" in Path("equilibrium/report.html").read_text(encoding="utf-8")
