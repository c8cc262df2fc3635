import json
import os
import shutil
import subprocess
import sys
import tomllib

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
    assert all((site / package / "py.typed").exists() for package in ("ota_gym", "controllers", "ota_lab"))
    assert b"16" in python("-m", "controllers.cli", "check", "grid16-normal", **elsewhere)
    assert (site / "controllers" / "rl" / "any_city" / "pretrained.npz").exists()
    summary = json.loads(python(site / "bin" / "ota", "demo", "--json", **elsewhere))
    assert summary["gap"] < 0.01
    assert 'type="range"' in (tmp_path / summary["out"] / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tests_pass_with_the_oldest_versions_that_we_declare(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    oldest = [
        requirement.replace(">=", "==")
        for requirements in (project["dependencies"], *(extras[name] for name in extras.keys() - {"docs", "dev"}))
        for requirement in requirements
    ]
    assert all("==" in requirement for requirement in oldest)
    # An open range of PyTorch would fetch gigabytes of CUDA.
    torch = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line.startswith("torch==")]
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "site"))
    python("-m", "venv", tmp_path / "venv")
    old_python = tmp_path / "venv" / "bin" / "python"
    install = ["pip", "install", "--quiet", *oldest, *torch, "pytest", "pytest-xdist", "--editable", "."]
    for arguments in (install, ["pytest", "--quiet", "--numprocesses", "2", "--dist", "loadfile"]):
        # An old SciPy hung where a newer one finishes.
        subprocess.run([old_python, "-m", *arguments], cwd=source, check=True, timeout=3600)
