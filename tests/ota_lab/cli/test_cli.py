import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from cities import ROOT, line3, random_city
from commands import ota, ota_json, read_rows, refusal
from replay import replay
from typer.main import get_command

from controllers.planning import footprint
from ota_gym import Surprises, save_scenario
from ota_lab.cli import app
from ota_lab.evaluation import comparison

OWN = """
import numpy as np
from ota_gym.envs.actions import action_space

class Steady:
    def __init__(self, scenario, push=0.0):
        print("chatter")
        self.action = np.full(action_space(scenario).shape, push, np.float32)

    def act(self, observation, info):
        return self.action

    def summary(self):
        return {"lower_bound": 1e9, "odd": np.nan, "messages": ["[red]steady[/red] \\x1b[2J"]}

class Idle:
    def __init__(self, scenario):
        pass
"""


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    """A working directory with a scenario `line`, its uncertain twin `moody`, and a module of controllers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    save_scenario(line3(), tmp_path / "line")
    save_scenario(line3().replace(surprises=Surprises(demand_error=0.2)), tmp_path / "moody")
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "broken.py").write_text("def (")
    yield
    sys.modules.pop("own", None)


def ota_process(*arguments):
    """The command in a process of its own, where output that bypasses `sys.stdout` shows too."""
    command = [sys.executable, "-P", "-m", "ota_lab.cli", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def test_every_command_has_help_with_an_example():
    def leaves(group, words):
        for name, member in group.commands.items():
            yield from leaves(member, [*words, name]) if hasattr(member, "commands") else [[*words, name]]

    for words in leaves(get_command(app), []):
        assert f"ota {' '.join(words)}" in ota(*words, "--help").stdout.partition("Example")[2]


def test_check_counts_a_scenario():
    facts = ota_json("check", "line")
    assert [facts[key] for key in ("regions", "pairs", "steps", "vehicles")] == [3, 1, 60, 100]
    assert "85% compliance" in ota("check", "grid16-uncertain").stdout


def test_check_warns_of_a_city_that_cannot_fit_and_evaluate_refuses_it(monkeypatch):
    planning = ota_json("check", "line")["planning"]
    assert planning["fits"]
    assert 0 < planning["seconds"][0] < planning["seconds"][1] < 1
    monkeypatch.setattr(footprint, "memory_limit_bytes", lambda: planning["memory_bytes"] / 2)
    facts = ota_json("check", "line")
    assert not facts["planning"]["fits"]
    assert "GB of memory" in facts["warnings"][-1]
    assert facts["warnings"][-1] in refusal("evaluate", "line")


def test_evaluate_prints_the_reference_scores_and_writes_under_runs(tmp_path):
    result = ota_json("evaluate", "line", "--controller", "no-control", "--no-bound")
    assert (result["ota"], result["ttt"]) == pytest.approx((29.999091, 599.999935), rel=1e-6)
    assert result["coc"] == result["ota"] + result["ttt"]
    assert {"unserved", "peak_load", "seconds"} <= set(result)
    assert [path.parent for path in tmp_path.glob("runs/*/report.html")] == [tmp_path / result["out"]]


def test_a_planner_is_certified_and_its_run_replays(tmp_path):
    save_scenario(random_city(3), tmp_path / "city")
    result = ota_json("evaluate", "city", "--controller", "mpc", "--gap", 0.02, "--time-limit", 60, "--out", "run")
    assert (result["settings"]["gap"], result["settings"]["time_limit"], result["failed_solves"]) == (0.02, 60, 0)
    assert result["gap"] == pytest.approx(result["coc"] / result["lower_bound"] - 1)
    assert replay(tmp_path / "run")[:2] == pytest.approx((result["ota"], result["ttt"]), rel=1e-6)


def test_compare_gives_everyone_the_planners_bound(monkeypatch):
    monkeypatch.setattr(comparison, "day_bound", lambda *_: pytest.fail("the planner's bound was not reused"))
    plain, planner = ota_json("compare", "line", "--controllers", "no-control, mpc", "--gap", 0.001)["controllers"]
    assert 614.71 * 0.995 < plain["lower_bound"] == planner["lower_bound"] <= 614.712
    assert plain["gap"] == pytest.approx(630 / 614.71 - 1, abs=0.006)
    assert 0 <= planner["gap"] < plain["gap"]


def test_compare_finds_a_bound_without_a_planner_and_trusts_no_other_controllers():
    result = ota("compare", "line", "--controllers", "no-control,own:Steady", "--out", "run")
    assert "Above the lower bound" in result.stdout
    with open("run/summary.json") as file:
        assert 600 < json.load(file)["lower_bound"] <= 614.712


def test_episodes_share_seeds_and_are_bounded_in_hindsight():
    result = ota_json("compare", "moody", "--controllers", "no-control,own:Steady", "--episodes", 4, "--seed", 7)
    plain, same = result["controllers"]
    assert plain["coc_by_seed"] == same["coc_by_seed"]
    assert len(set(plain["coc_by_seed"])) == 4
    assert plain["coc"] == pytest.approx(np.mean(plain["coc_by_seed"]))
    assert plain["coc_ci95"][0] < plain["coc"] < plain["coc_p95"] < max(plain["coc_by_seed"])
    assert plain["gridlocked_episodes"] == 0
    assert "lower_bound" not in plain

    rows = read_rows(f"{result['out']}/episodes.csv")
    assert [row["seed"] for row in rows] == ["7", "8", "9", "10"] * 2
    assert all(0 < float(row["hindsight_gap"]) < 0.1 for row in rows)
    third = ota_json("evaluate", "moody", "--controller", "no-control", "--seed", 9, "--no-bound")
    assert third["coc"] == plain["coc_by_seed"][2]


@pytest.mark.skipif(sys.platform == "win32", reason="calls the C library of a POSIX system")
def test_a_compiled_library_cannot_print_into_the_json(tmp_path):
    (tmp_path / "native.py").write_text("import ctypes\nfrom own import Steady\nctypes.CDLL(None).puts(b'banner')")
    finished = ota_process("evaluate", "line", "--controller", "native:Steady", "--no-bound", "--json")
    assert json.loads(finished.stdout)["controller"] == "native:Steady"
    assert "banner" in finished.stderr


def test_the_real_command_runs_your_controller_in_parallel_and_prints_only_json():
    arguments = ["evaluate", "moody", "--controller", "own:Steady", "--episodes", "3", "--no-bound"]
    finished = ota_process(*arguments, "--jobs", "2", "--json")
    assert json.loads(finished.stdout)["coc_by_seed"] == ota_json(*arguments)["coc_by_seed"]
    assert "chatter" in finished.stderr


@pytest.mark.parametrize("assignment", ["push=-1", "own:Steady.push=-1"])
def test_a_setting_reaches_the_controllers_that_take_it(assignment):
    result = ota_json("compare", "line", "--controllers", "no-control,own:Steady", "--set", assignment, "--no-bound")
    assert [round(row["unserved"]) for row in result["controllers"]] == [0, 100]
    assert [row["settings"] for row in result["controllers"]] == [{}, {"push": -1}]


def test_a_controllers_message_is_shown_as_text():
    shown = ota("evaluate", "line", "--controller", "own:Steady", "--no-bound").stdout
    assert "own:Steady: [red]steady[/red] \\x1b[2J" in shown


def test_ctrl_c_keeps_the_controllers_that_finished():
    names = "no-control,commands:Troubled"
    result = ota_json("compare", "line", "--controllers", names, "--set", "trouble=interrupt", code=130)
    assert [row["controller"] for row in result["controllers"]] == ["no-control"]
    assert result["interrupted"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--controller", "feedbak"], "did you mean feedback"),
        (["--controller", "absent:Thing"], "run the command in the folder that holds it"),
        (["--controller", "absent.py:Steady"], "absent.py: there is no such file"),
        (["--controller", "broken.py:Thing"], "broken.py, line 1"),
        (["--controller", "own.py:Absent"], "has no Absent"),
        (["--controller", "broken:Thing"], "broken.py, line 1"),
        (["--controller", "own:Absent"], "has no Absent"),
        (["--controller", "own:Idle"], "act(observation, info)"),
        (["--controller", "line"], "ota train"),
        (["--controller", "own:Steady", "--set", "push=NaN"], "Steady.act, in step 0"),
        (["--controller", "own:Steady", "--set", "pull=1"], "--set pull is not a setting"),
        (["--controller", "own:Steady", "--set", "push"], "KEY=VALUE"),
        (["--controller", "own:Steady", "--set", "mpc.gap=1"], "not played"),
        (["--controller", "no-control", "--gap", "0.1"], "play a planner"),
        (["--controller", "mpc", "--solver", "magic"], "magic"),
        (["--controller", "no-control", "--out", "own.py/run"], "own.py is not a folder"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_nothing(tmp_path, arguments, words):
    assert words in refusal("evaluate", "line", *arguments, "--json")
    assert not list(tmp_path.glob("runs/*"))


@pytest.mark.slow
def test_the_demo_steers_the_city_out_of_gridlock(tmp_path):
    plain, feedback, mpc = ota_json("demo", "--out", "run")["controllers"]
    assert [row["gridlocked_episodes"] for row in (plain, feedback, mpc)] == [1, 0, 0]
    assert mpc["lower_bound"] <= 54_005.83 <= mpc["coc"] < 1.005 * 54_005.83 < feedback["coc"]
    assert replay(tmp_path / "run")[:2] == pytest.approx((mpc["ota"], mpc["ttt"]), rel=1e-6)


def test_version():
    assert (
        ota("--version").stdout
        == f"ota-gym {tomllib.loads((ROOT / 'pyproject.toml').read_text())['project']['version']}\n"
    )
