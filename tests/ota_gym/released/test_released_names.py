"""Programs written for the released version keep working.

`released_names.txt` lists that version's modules, each with its public names and their arguments.
"""

import importlib
import inspect
import os
import pickle
import pkgutil
import re
import shutil
import subprocess
import sys
from unittest import mock

import gymnasium as gym
import pytest
from cities import ROOT

from ota_gym.released.table import MOVED

LINES = (ROOT / "tests" / "data" / "released_names.txt").read_text().splitlines()
RELEASED = {module: names.split() for module, _, names in (line.partition(":") for line in LINES)}


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_each_row_of_the_table_leads_to_the_very_same_object(old, new):
    assert old.partition(":")[0] in RELEASED
    if ":" in old:
        assert pkgutil.resolve_name(old) is pkgutil.resolve_name(new)
    else:
        there, here = importlib.import_module(old), importlib.import_module(new)
        assert there.__file__ == here.__file__
        assert not (ROOT / f"{old.replace('.', '/')}.py").exists()


@pytest.mark.parametrize("module", RELEASED)
def test_each_released_name_is_there_and_takes_its_arguments_in_order(module):
    loaded = importlib.import_module(module)
    for name, _, arguments in (entry.rstrip(")").partition("(") for entry in RELEASED[module]):
        found = getattr(loaded, name)
        if arguments:
            now = inspect.signature(getattr(found, "py_func", found)).parameters
            named = [key for key, value in now.items() if value.kind is not value.VAR_POSITIONAL]
            assert re.match(rf"{arguments}\b", ",".join(named)), name


def test_old_paths_work_in_every_form_of_import_and_load_nothing_heavy():
    code = """if True:
        import sys, ota_gym
        assert ota_gym.metrics.Scores is ota_gym.Scores and ota_gym.scenario.model.Scenario is ota_gym.Scenario
        from ota_gym import state
        from ota_gym.state import *
        assert Layout is state.Layout is StateLayout
        from ota_gym.wrappers import *
        assert Guard is ReactiveGuard
        import controllers.experiments.runs
        from controllers.experiments import folders
        assert controllers.experiments.runs.REPORT == folders.REPORT
        assert not {"torch", "highspy", "matplotlib"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_the_old_command_module_runs():
    assert b"16" in subprocess.check_output([sys.executable, "-m", "controllers.cli", "check", "grid16-normal"])


def test_a_patch_at_the_old_path_reaches_the_code_and_is_undone():
    from ota_lab import runs

    original = runs.run_page
    with mock.patch("controllers.experiments.runs.run_page") as patched:
        with pytest.MonkeyPatch.context() as patching:
            patching.setattr("controllers.experiments.runs.run_page", print)
            assert runs.run_page is print
        assert runs.run_page is patched
    assert runs.run_page is original


def test_old_pickles_and_specs_find_their_classes():
    assert pickle.loads(b"cota_gym.state\nLayout\n.") is pkgutil.resolve_name("ota_gym.model.state:StateLayout")
    assert gym.make(gym.envs.registration.EnvSpec("Old-v0", "ota_gym.env:OTAEnv")).reset()[1]["step"] == 0


def test_what_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("controllers.experiments.episode")
    with pytest.raises(AttributeError):
        pkgutil.resolve_name("ota_gym.arrays:Doubles")


@pytest.mark.skipif(sys.platform == "win32", reason="makes symbolic links")
def test_an_installation_made_of_links_is_not_taken_for_a_users_own_package(tmp_path):
    for package in ("ota_gym", "controllers", "ota_lab"):
        shutil.copytree(ROOT / package, tmp_path / package, copy_function=os.symlink, ignore=lambda *_: ["__pycache__"])
    code = "import controllers.experiments.runs as runs; print(runs.__file__)"
    printed = subprocess.check_output([sys.executable, "-W", "error::UserWarning", "-c", code], cwd=tmp_path, text=True)
    assert printed.strip() == str(tmp_path / "ota_lab" / "runs.py")
