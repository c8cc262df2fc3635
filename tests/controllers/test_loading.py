"""Users' own classes, above all where their files are called `controllers`, as our package is."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from cities import line3
from commands import ota_json, read_rows, refusal

from ota_gym import save_scenario
from ota_lab.evaluation.controller_files import pack_controller, unpacked
from ota_lab.evaluation.episodes import play_named

IDLE = """
from __future__ import annotations
from dataclasses import dataclass
import numpy as np
from ota_gym.envs.actions import action_space

@dataclass
class Idle:
    scenario: object
    push: float = -1.0

    def act(self, observation, info):
        return np.full(action_space(self.scenario).shape, self.push)
"""
LAYOUTS = {
    "module": ("controllers.py", "controllers:Idle"),
    "package": ("controllers/__init__.py", "controllers:Idle"),
    "folder": ("controllers/mine.py", "controllers.mine:Idle"),
    "a name that we have too": ("controllers/baselines.py", "controllers.baselines:Idle"),
}


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    save_scenario(line3(), "line")


def put(name, text=IDLE):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize(("file", "dotted"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_clash_is_named_with_a_remedy_that_works(file, dotted):
    put(file)
    message = refusal("evaluate", "line", "--controller", dotted)
    assert "clashes with ota-gym's package" in message
    assert message.split()[-1] == f"{Path(file)}:Idle"
    assert ota_json("evaluate", "line", "--controller", message.split()[-1], "--no-bound")["unserved"] == 100


def test_workers_find_our_controllers_and_the_users_file():
    put("controllers.py")
    names = ["--controllers", "feedback,controllers.py:Idle", "--set", "controllers.py:Idle.push=0"]
    finished = python("-P", "-m", "ota_lab.cli", "compare", "line", *names, "--jobs", "2", "--no-bound", "--json")
    assert [row["ttt"] for row in json.loads(finished.stdout)["controllers"]] == pytest.approx([600, 600], rel=1e-6)


def test_a_file_may_lie_anywhere_and_import_its_neighbours():
    put("my rules (v2)/idle_neighbour.py")
    put("my rules (v2)/json.py", "from idle_neighbour import Idle")
    assert ota_json("evaluate", "line", "--controller", "my rules (v2)/json.py:Idle", "--no-bound")["unserved"] == 100


def test_a_file_that_imports_the_users_own_package_is_told_of_the_clash():
    put("controllers/helper.py")
    put("controllers/mine.py", "from controllers.helper import Idle")
    assert "clashes with ota-gym's package" in refusal("evaluate", "line", "--controller", "controllers/mine.py:Idle")


def test_a_script_beside_its_own_controllers_keeps_them_and_is_warned():
    put("controllers/__init__.py", "")
    put("controllers/guard.py", "OWNER = 'user'")
    for imports in ("ota_gym, controllers.guard", "controllers.guard, ota_gym"):
        finished = python("-c", f"import {imports}; print(controllers.guard.OWNER)")
        assert finished.stdout == "user\n"
        assert "NameClashWarning" in finished.stderr
    assert "clashes with ota-gym's package" in python("-c", "import ota_lab.runs").stderr.splitlines()[-1]


def test_a_sweep_finds_the_file_beside_it_and_keeps_its_jobs_when_moved():
    put("study/rules/idle.py")
    put("study/sweep.toml", 'scenarios = "../line"\ncontrollers = "rules/idle.py:Idle"\nbound = false')
    assert ota_json("sweep", "study/sweep.toml", "--out", "out")["jobs_run"] == 1
    assert [(row["controller"], row["unserved"]) for row in read_rows("out/results.csv")] == [
        ("rules/idle.py:Idle", "100.0")
    ]
    Path("study").rename("moved")
    assert ota_json("sweep", "moved/sweep.toml", "--out", "out")["jobs_kept"] == 1


def test_a_file_travels_to_a_worker_without_its_disk():
    put("my-rules/v1.2.py")
    files = pack_controller("my-rules/v1.2.py:Idle")
    Path("my-rules/v1.2.py").unlink()
    with unpacked("my-rules/v1.2.py:Idle", files) as name:
        assert play_named(line3(), name).scores.unserved == 100


def test_an_estimator_is_named_in_the_same_way():
    put("filters.py", "from controllers.estimation import DirectEstimator as Mine")
    result = ota_json("compare", "line", "--controllers", "feedback,mpc", "--set", "estimator=filters.py:Mine")
    assert [row["settings"]["estimator"] for row in result["controllers"]] == ["filters.py:Mine"] * 2
