import operator
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import pytest
from cities import ROOT, line3
from commands import ota, ota_json, read_rows, refusal

from controllers.baselines import Feedback
from ota_gym import InputError, Surprises, load_scenario, save_scenario
from ota_lab.evaluation.episodes import play_episode
from ota_lab.evaluation.parallel import parallel_map
from ota_lab.reports.sweep import sweep_charts
from ota_lab.sweeps import read_sweep

HEAD = 'scenarios = "line"\nbound = false\n'


@pytest.fixture
def file(tmp_path, monkeypatch):
    """A sweep file's path, beside a scenario `line` and away from the working directory."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    save_scenario(line3().replace(surprises=Surprises(demand_error=0.2)), tmp_path / "study" / "line")
    return tmp_path / "study" / "sweep.toml"


def test_a_sweep_gives_a_row_for_each_episode_and_runs_only_what_is_new(file):
    grid = """controllers = ["feedback", "commands:Wanderer"]
        [overrides]
        demand_scale = [1, 3]
        regions.critical_density = 20
        [settings]
        size = [0.1, 0.9]"""
    file.write_text(f"{HEAD}seeds = [4, 5]\n{grid}")
    first = ota_json("sweep", file, "--jobs", 1)
    rows = read_rows(f"{first['out']}/results.csv")
    assert [(row["demand_scale"], row["settings.size"], row["seed"]) for row in rows] == [
        (scale, size, seed) for scale in "13" for size in ("", "0.1", "0.9") for seed in "45"
    ]
    city = line3(300).replace(
        regions=[region.model_copy(update={"critical_density": 20}) for region in line3().regions],
        surprises=Surprises(demand_error=0.2),
    )
    assert float(rows[7]["coc"]) == pytest.approx(play_episode(city, Feedback(city), seed=5).scores.coc, rel=1e-12)

    by_demand, by_size = sweep_charts(first)
    assert by_demand["series"][0]["points"][1][:2] == (3, (float(rows[6]["coc"]) + float(rows[7]["coc"])) / 2)
    assert {series["label"] for series in by_size["series"] if series["isLevel"]} == {
        "feedback, demand_scale=1",
        "feedback, demand_scale=3",
    }
    assert Path(first["out"], "charts", "coc-against-demand_scale.png").read_bytes().startswith(b"\x89PNG")

    file.write_text(f"{HEAD}seeds = [4, 5, 6]\n{grid}")
    next(Path(first["out"], "jobs").iterdir()).write_text("{cut off")
    second = ota_json("sweep", file, "--jobs", 1)
    assert (second["out"], second["jobs_kept"], second["jobs_run"], second["rows"]) == (first["out"], 11, 7, 18)

    report = Path(second["out"], "report.html")
    page = report.read_bytes()
    report.unlink()
    ota("report", second["out"])
    assert report.read_bytes() == page


def test_jobs_follow_the_contents_of_scenarios_and_controllers(file):
    def keys():
        sweep = read_sweep(file)
        return sweep.cities[0].key, sweep.players[0].key

    module = file.with_name("beside_the_sweep.py")
    module.write_text("from commands import Wanderer")
    file.write_text(f'{HEAD}controllers = "beside_the_sweep:Wanderer"')
    city, player = keys()
    assert keys() == (city, player)
    module.write_text("from commands import Troubled as Wanderer")
    demand = file.parent / "line" / "demand.csv"
    demand.write_text(demand.read_text() + demand.read_text().splitlines()[-1])
    assert not {city, player} & set(keys())


def test_jobs_that_raise_or_die_are_reported_and_the_others_are_kept(file):
    file.write_text(f'{HEAD}controllers = "commands:Troubled"\nsettings.trouble = ["raise", "exit", "none"]')
    result = ota("sweep", file, "--jobs", 1, "--out", "out", code=1)
    assert "trouble=raise, seed=0 failed: ZeroDivisionError: no luck" in result.stderr
    raised, died, fine = read_rows("out/results.csv")
    assert (raised["status"], raised["coc"], died["status"], fine["status"]) == ("failed", "", "failed", "ok")
    assert "exit code 3" in died["error"]
    assert "Traceback" in Path("out/report.html").read_text()
    assert len(list(Path("out/jobs").iterdir())) == 1


def test_a_killed_sweep_resumes_and_leaves_no_worker(file, tmp_path):
    psutil = pytest.importorskip("psutil")
    file.with_name("dawdler.py").write_text((ROOT / "tests" / "helpers" / "commands.py").read_text())
    file.write_text(f'{HEAD}seeds = 8\ncontrollers = "dawdler:Troubled"\nsettings.seconds = 0.25')
    arguments = ["sweep", str(file), "--jobs", "1", "--out", "out"]
    with subprocess.Popen([sys.executable, "-m", "ota_lab.cli", *arguments]) as process:
        while len(list(tmp_path.glob("out/jobs/*.json"))) < 2:
            assert process.poll() is None
            time.sleep(0.02)
        workers = psutil.Process(process.pid).children()
        process.kill()
    psutil.wait_procs(workers, timeout=2, callback=workers.remove)
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in workers if worker.is_running())

    kept = len(list(tmp_path.glob("out/jobs/*.json")))
    summary = ota_json(*arguments)
    assert (summary["jobs_kept"], summary["jobs_run"]) == (kept, 8 - kept)
    assert kept < 8
    assert [row["seed"] for row in read_rows("out/results.csv")] == list("01234567")


@pytest.mark.slow
def test_a_sweep_trains_policies_and_bounds_each_day(file):
    pytest.importorskip("stable_baselines3")
    file.write_text('scenarios = "line"\nseeds = 2\n[[training]]\nsteps = 400\nevaluations = 2\nseeds = [0, 1]')
    assert ota_json("sweep", file, "--jobs", 1, "--out", "out")["jobs_run"] == 2 + 2 + 4
    rows = read_rows("out/results.csv")
    assert [(row["controller"], row["training_seed"], row["seed"]) for row in rows] == [
        ("ppo", trained, seed) for trained in "01" for seed in "01"
    ]
    assert all(float(row["hindsight_gap"]) >= 0 for row in rows)
    again = ota_json("evaluate", file.parent / "line", "--controller", f"out/{rows[3]['policy']}", "--seed", 1)
    assert again["coc"] == float(rows[3]["coc"])
    assert ota_json("sweep", file, "--out", "out")["jobs_run"] == 0


def test_the_compliance_study_spans_nobody_to_everybody():
    sweep = read_sweep(ROOT / "examples" / "sweeps" / "compliance.toml")
    assert [city.scenario.surprises.compliance for city in sweep.cities] == [tenth / 10 for tenth in range(11)]
    assert sweep.cities[3].scenario.surprises.incidents == load_scenario("grid16-uncertain").surprises.incidents


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seeds = [", "not valid TOML"),
        ("format = 2", "upgrade"),
        ("seed = 3", "did you mean 'seeds'"),
        ("seeds = -1", "give a count"),
        ("seeds = 2000000", "over the limit"),
        ("overrides.compliance = [0.5]", "did you mean 'surprises.compliance'"),
        ("overrides.surprises.compliance = [0.5, 50]", "compliance is 50"),
        ("overrides.regions.critical_density = 500", "not under jam_density"),
        ("overrides.demand_scale = 0", "above 0"),
        ("[overrides]\nseeds = 3", "move it above"),
        ("settings.gap = 0.1", "none of the controllers takes 'gap'"),
        ("[[training]]\nalgo = 'dqn'", "'dqn' is unknown"),
        ("[[training]]\nstep = 5", "no setting 'step'"),
    ],
)
def test_a_bad_file_is_refused_before_any_work(file, tmp_path, text, words):
    file.write_text(f'{HEAD}controllers = "no-control"\n{text}')
    message = refusal("sweep", file)
    assert words in message
    assert str(file) in message
    assert not (tmp_path / "runs").exists()


def test_a_planners_bad_value_is_refused_before_any_work(file):
    file.write_text(f'{HEAD}controllers = "mpc"\nsettings.window_steps = [10, 0]')
    assert "window_steps is 0" in refusal("sweep", file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_a_file_is_read_in_the_encoding_that_it_marks_and_not_in_a_guessed_one(file, encoding):
    file.write_text(f'{HEAD}name = "Час пик"\ncontrollers = "no-control"', encoding=encoding, newline="\r\n")
    if encoding == "cp1251":
        assert "save it as UTF-8" in refusal("sweep", file)
    else:
        assert read_sweep(file).name == "Час пик"


def test_a_sweep_leaves_other_peoples_files_alone(file):
    file.write_text(f'{HEAD}controllers = "no-control"')
    Path("results.csv").write_text("mine")
    assert "not a sweep's folder" in refusal("sweep", file, "--out", ".", "--overwrite")
    assert Path("results.csv").read_text() == "mine"


def test_parallel_map_keeps_the_order_and_passes_on_warnings_and_bad_input():
    with pytest.warns(UserWarning, match="from a worker"):
        assert parallel_map(
            operator.call, [*(partial(str, n) for n in range(4)), partial(warnings.warn, "from a worker")], jobs=2
        ) == [*"0123", None]
    with pytest.raises(InputError, match="nowhere"):
        parallel_map(load_scenario, ["grid16-normal", "nowhere"], jobs=2)
