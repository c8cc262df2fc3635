"""A small output of every kind, as commit bfcb0af wrote it, opens whole and can be replaced.

Their reports, pictures and TensorBoard events are left out. `block` and `sweep.toml` are those of format 1.
"""

import json
import shutil
from pathlib import Path

import pytest
from cities import STORED
from commands import ota, ota_json, read_rows, refusal
from replay import replay

from ota_gym import load_scenario
from ota_lab.evaluation.episodes import play_named

DATASET = "datasets/ota-city-train-7/feedback-v0"
PRETRAINED = 3709.8  # the COC of that policy on block, as that commit scored it
TINY = [f"--set={setting}" for setting in ("cities=1", "dagger_rounds=0", "cloning_updates=1", "validation_cities=1")]
# By folder: the package that it needs, and a command that writes that kind of output.
WRITERS = {
    "import": ("numpy", "import", "gmns", STORED.with_name("faults") / "uxsim-last-link"),
    "sumo-import": ("numpy", "import", "gmns", STORED.with_name("faults") / "uxsim-last-link"),
    "sumo-plan": ("numpy", "plan", "import"),
    "simulation": ("uxsim", "simulate", "plan", "--no-baselines"),
    "sumo-simulation": ("uxsim", "simulate", "plan", "--no-baselines"),
    "calibration": ("uxsim", "calibrate", "import", "--jobs", 1),
    "run": ("numpy", "evaluate", "block", "--controller", "no-control", "--no-bound"),
    "sweep": ("numpy", "sweep", "sweep.toml", "--jobs", 1),
    "benchmark": ("numpy", "benchmark", "--controller", "no-control", "--cities", 1, "--jobs", 1),
    "train": ("stable_baselines3", "pretrain", "--steps", 0, *TINY),
    "pretrain": ("stable_baselines3", "train", "block", "--steps", 100, "--set", "evaluations=1", "--no-bound"),
}


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED.with_name("bfcb0af"), tmp_path / "samples"))
    shutil.copytree(STORED / "block", "block")
    shutil.copy(STORED / "sweep.toml", ".")


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("prefix", "simulator"), [("", "uxsim"), ("sumo-", "sumo")])
def test_an_import_its_plan_and_its_simulation(prefix, simulator):
    planned, played = summary(f"{prefix}plan"), summary(f"{prefix}simulation")
    again = ota("plan", f"{prefix}import", "--json")
    assert "was edited" not in again.stderr
    assert json.loads(again.stdout)["travellers"] == planned["travellers"]
    row = read_rows(f"{prefix}plan/itineraries.csv")[7]
    assert ota_json("advise", f"{prefix}plan", "--traveller", row["traveller"])["leave"] == row["leave"]
    for folder, cost in (("plan", planned["cost_minutes"]), ("simulation", played["rows"][0]["cost_minutes"])):
        ota("report", prefix + folder)
        assert f"<td>{cost:.2f}</td>" in Path(prefix + folder, "report.html").read_text(encoding="utf-8")
    pytest.importorskip(simulator)
    (today,) = ota_json("simulate", f"{prefix}plan", "--no-baselines")["rows"]
    assert today["cost_minutes"] == pytest.approx(played["rows"][0]["cost_minutes"], abs=0.2)


def test_a_calibration_is_a_city_with_streets():
    assert ota_json("check", "calibration")["vehicles"] == summary("calibration")["scenario"]["vehicles"]
    assert "was edited" not in ota("plan", "calibration").stderr


def test_a_run_and_a_sweep():
    ota("report", "run")
    assert replay(Path("run"))[:2] == pytest.approx((summary("run")["ota"], summary("run")["ttt"]), rel=1e-6)
    rows, again = read_rows("sweep/results.csv"), ota_json("sweep", "sweep.toml", "--out", "sweep")
    assert (again["jobs_kept"], again["jobs_run"], read_rows("sweep/results.csv")) == (8, 0, rows)


def test_a_benchmark_gives_the_same_costs_again():
    ota("benchmark", "--controller", "zero-bids", "--cities", 2, "--jobs", 1, "--out", "again")
    old, new = ([float(row["coc"]) for row in read_rows(f"{name}/cities.csv")] for name in ("benchmark", "again"))
    # The auction has thresholds, by which a change of 1e-13 in the states moves the first city's cost by 3e-4.
    assert new == pytest.approx(old, rel=1e-3)


def test_a_dataset_loads_and_can_be_replaced(monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("datasets").absolute()))
    dataset = minari.load_dataset(summary(DATASET)["dataset"])
    assert dataset[0].rewards.sum() == pytest.approx(-summary(DATASET)["coc"])
    assert dataset.recover_environment().action_space == dataset.action_space
    Path(DATASET, "data", "notes.txt").write_text("mine")
    ota("dataset", "city-train-7", "--controllers", "feedback", "--episodes", 1, "--out", "datasets", "--overwrite")
    assert (summary(DATASET)["steps"], Path(DATASET, "data", "notes.txt").read_text()) == (200, "mine")


@pytest.mark.parametrize("command", ["train", "pretrain", "finetune"])
def test_a_policy_plays_and_its_checkpoint_resumes(command):
    before, cost = summary(command), play_named(load_scenario("block"), command).scores.coc
    assert cost == pytest.approx(
        {"train": before.get("coc"), "pretrain": PRETRAINED, "finetune": PRETRAINED}[command], rel=1e-3
    )
    pytest.importorskip("stable_baselines3")
    assert ota_json(command, "--resume", command)["steps"] == before["steps"]


@pytest.mark.parametrize("folder", WRITERS)
def test_overwriting_one_without_a_list_of_files_leaves_only_the_users_and_the_new(folder):
    package, *command = WRITERS[folder]
    pytest.importorskip(package)
    notes = [place / "notes.txt" for place in (Path(folder), *Path(folder).rglob("*")) if place.is_dir()]
    for path in notes:
        path.write_text("mine")
    if folder != "sweep":
        assert "--overwrite" in refusal(*command, "--out", folder)
    ota(*command, "--out", folder, "--overwrite")
    ota(*command, "--out", "fresh")
    assert all(path.read_text() == "mine" for path in notes)
    replaced, fresh = (
        {path.relative_to(root) for path in Path(root).rglob("*.*") if path not in notes and "events" not in path.name}
        for root in (folder, "fresh")
    )
    assert replaced == fresh
