import json
import os
import subprocess
import sys

import pytest
from cities import ROOT


def python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], check=True, stdout=subprocess.PIPE, **options).stdout


def test_the_command_starts_without_heavy_libraries():
    loaded = json.loads(python("-c", "import json, sys, ota_lab.cli; print(json.dumps(list(sys.modules)))"))
    assert not {"torch", "cvxpy", "highspy", "matplotlib", "distributed", "tensorboard"} & set(loaded)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_the_last_commit_runs_the_demo_once_installed_elsewhere(tmp_path, kind):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    source = f"git+{ROOT.as_uri()}"
    if kind == "wheel":
        python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (source,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--target", site, source)
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in python("-c", "import controllers; print(controllers.__file__)", **elsewhere).decode()
    assert (site / "ota_gym" / "py.typed").exists()
    summary = json.loads(python(site / "bin" / "ota", "demo", "--json", **elsewhere))
    assert summary["gap"] < 0.01
    assert 'type="range"' in (tmp_path / summary["out"] / "report.html").read_text(encoding="utf-8")
