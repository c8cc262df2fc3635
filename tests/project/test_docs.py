"""The code in the README and the docs runs, and their links lead somewhere."""

import importlib
import io
import pkgutil
import re
import subprocess
import sys
import tarfile

import pytest
from cities import ROOT
from pages import run_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_CODE = [page for page in PAGES if re.search(r"```python\n(?!--8<--)|^ota ", page.read_text("utf-8"), re.MULTILINE)]
RELEASED = "5d0190b"
# A cluster has tests of its own.
NO_CLUSTER = [(r" --scheduler \S+", " --out runs/here")]
# The same code, with budgets of seconds in place of minutes.
QUICK = [
    *NO_CLUSTER,
    (r"^(ota train (?!--resume).*)", r"\1 --steps 500 --set evaluations=1 --no-bound"),
    (r'(PPO\("MlpPolicy", .*)\)\nmodel.learn\(200_000', r"\1, n_steps=64)\nmodel.learn(64"),
    (r"steps=20_000", "steps=300, evaluations=1, bound=False"),
    (r"^(ota compare grid16)-(?:uncertain|realistic)(.*) --episodes \d+", r"\1-congested\2 --episodes 2"),
    (r"^seeds = .*", "seeds = 1\nbound = false"),
    (r"^surprises.compliance = .*", "surprises.compliance = [0.0, 1.0]"),
    (r"^sensors.noise = .*", "sensors.noise = [0.1]"),
    (
        r"^(ota pretrain .*)",
        r"\1 --steps 0 --set cities=1 --set dagger_rounds=0 --set cloning_updates=1 --set validation_cities=1",
    ),
    (r"^(ota finetune .*)", r"\1 --steps 0"),
    (r"^(ota benchmark .*) --cities \d+", r"\1 --cities 1"),
    (r"^(ota dataset .*) --episodes \d+", r"\1 --episodes 1"),
    (r"^(ota (?:simulate|equilibrium) .*)", r"\1 --days 10"),
    (r"^(ota stagger .*) --with sumo(.*)", r"\1\2 --days 2 --seeds 2 --max-shift-minutes 0"),
    (r"--points 11", "--points 3"),
]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])


@pytest.mark.usefixtures("workplace")
@pytest.mark.parametrize("shortcuts", [QUICK, pytest.param(NO_CLUSTER, marks=pytest.mark.slow)], ids=["quick", "whole"])
@pytest.mark.parametrize("page", WITH_CODE, ids=name_of)
def test_the_code_runs(page, shortcuts):
    text = page.read_text(encoding="utf-8")
    if re.search("^ota (pretrain|finetune|train)|stable_baselines3", text, re.MULTILINE):
        pytest.importorskip("stable_baselines3")
    if re.search("^ota (simulate|calibrate)|OTA-Streets", text, re.MULTILINE):
        pytest.importorskip("uxsim")
    if page.name == "libraries.md":
        pytest.importorskip("pettingzoo")
        pytest.importorskip("minari")
    if re.search("^ota import osm", text, re.MULTILINE):
        pytest.importorskip("pyproj")
        pytest.importorskip("sumo")
    names = run_page(text, ROOT / "examples", shortcuts)
    if page.name == "README.md":
        assert 0 <= names["info"]["scores"]["coc"] / names["bound"] - 1 < 0.005
    if page.name == "extending.md":
        assert names["filtered"].scores.coc < 0.8 * names["trusting"].scores.coc
        assert names["episode"].trace.accumulation[:, 1].max() == pytest.approx(15, abs=0.01)


@pytest.mark.slow
@pytest.mark.usefixtures("workplace")
def test_the_released_manual_and_examples_run_unchanged(tmp_path, monkeypatch):
    archive = subprocess.run(
        ["git", "archive", RELEASED, "README.md", "docs", "examples"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip("this checkout does not hold the released commit")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path, filter="data")
    pages = [tmp_path / "README.md", *sorted(tmp_path.glob("docs/*.md"))]
    assert len(pages) == 11
    for page in pages:
        (tmp_path / page.stem).mkdir()
        monkeypatch.chdir(tmp_path / page.stem)
        run_page(page.read_text(encoding="utf-8"), tmp_path / "examples", QUICK)
    for example, *arguments in (["own_controller.py"], ["mpc_demonstrations.py"], ["plain_ppo.py", "1"]):
        assert b"COC" in subprocess.check_output([sys.executable, tmp_path / "examples" / example, *arguments])


def test_the_sites_menu_has_every_page():
    listed = re.findall(r"(\S+\.md)$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(ROOT / "docs" / name for name in listed) == PAGES[1:]


def test_the_api_reference_has_every_exported_name():
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "api").glob("*.md"))
    documented = [pkgutil.resolve_name(path) for path in re.findall(r"^::: (\S+)", text, re.MULTILINE)]
    for package in (
        "ota_gym",
        "ota_gym.wrappers",
        "ota_gym.plants",
        "ota_gym.streets",
        "controllers",
        "controllers.commuters",
        "controllers.estimation",
        "controllers.itineraries",
    ):
        module = importlib.import_module(package)
        exported = {name: getattr(module, name) for name in module.__all__}
        assert not [name for name, value in exported.items() if callable(value) and value not in documented]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", page.read_text(encoding="utf-8")):
        if "://" in link:
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            source = target.read_text(encoding="utf-8")
            headings = re.findall(r"^#+ (.*)", source, re.MULTILINE)
            anchors = [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in anchors + re.findall(r"^::: (\S+)", source, re.MULTILINE), link
