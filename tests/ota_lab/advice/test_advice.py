import csv
import re
import shlex
import shutil

import numpy as np
import pytest
from cities import ROOT, region
from commands import ota, ota_json, read_rows
from networks import corridor, write_tntp
from typer.testing import CliRunner

from ota_gym import Boundary, Control, InputError, Scenario, State, Surprises, encode_action, load_scenario
from ota_gym.spreadsheet import unprotect
from ota_gym.tables import parse_clock
from ota_lab.advice.table import ARRIVAL_COLUMNS, LEAVE_COLUMNS
from ota_lab.advice.traveller import advise
from ota_lab.cli import app
from ota_lab.evaluation.episodes import play_episode
from ota_lab.runs import write_run

NAMES = ("=1+1", "North", "South", "Work")


def diamond(**changes):
    """Two ways from home to work. Each region takes exactly a minute, and 100 want to arrive from 23:55 to 00:05."""
    desired = np.zeros((30, 1))
    desired[10:20] = 10
    ends = ((0, 1), (0, 2), (1, 3), (2, 3))
    boundaries = [Boundary(source=NAMES[a], target=NAMES[b], capacity_veh_h=3600, alpha=0.25) for a, b in ends]
    regions = [region(name) for name in NAMES]
    return Scenario("diamond", regions, boundaries, [(NAMES[0], NAMES[3])], desired, 60, 85_500, **changes)


class Scripted:
    """Ten leave in each step from `first`. The first five steps' go north, and of the rest 70% go south."""

    def __init__(self, scenario, first):
        self.scenario, self.first = scenario, first

    def act(self, observation, info):
        step = info["step"] - self.first
        north = 1.0 if step <= 5 else 0.3
        control = Control(np.array([10.0 * (step >= 0)]), np.array([[north], [1 - north], [1], [1], [1]]))
        return encode_action(self.scenario, State.from_info(self.scenario, info), control)

    def summary(self):
        return {"solves": 0}


def run(folder, first, scenario=None):
    scenario = scenario or diamond()
    write_run(folder, scenario, {"scripted": [play_episode(scenario, Scripted(scenario, first))]}, command="evaluate")
    with (folder / "advice.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def on_time(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, run(folder, first=7)


def test_advice_is_what_was_played(on_time):
    first, second = on_time[1]
    assert list(first.values()) == [
        *("'=1+1", "Work", "23:55", "00:00", "50.0"),
        *("23:52:06", "23:54:30", "23:56:54", "23:55:06", "23:57:30", "23:59:54"),
        *("'=1+1 > North > Work", "1.0", "", "", "", ""),
    ]
    assert unprotect(first["origin"]) == "=1+1"
    assert (second["leave_at"], second["expected_arrival"]) == ("23:59:30", "00:02:30")
    assert [second[key] for key in ("route_1", "share_1", "share_2")] == ["'=1+1 > South > Work", "0.7", "0.3"]


def test_a_traveller_gets_one_sentence(on_time):
    assert advise(on_time[0], "=1+1", "Work", "11:58 PM").sentence() == (
        "For an arrival in Work wanted at 23:58, leave =1+1 at 23:55 and go =1+1 > North > Work; "
        "expect to arrive at 23:58."
    )
    just_after = advise(on_time[0], "=1+1", "Work", "00:07")
    assert (just_after.leave, just_after.expected_arrival, len(just_after.routes)) == ("00:04", "00:07", 2)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (("=1+1", "work", "00:00"), "--to 'work' is an unknown region .did you mean 'Work'"),
        (("North", "Work", "00:00"), "no trips from 'North' to 'Work'"),
        (("=1+1", "Work", "08:00"), "between 23:55 and 00:05"),
        (("=1+1", "Work", "soon"), "--arrive 'soon' is not a time"),
    ],
)
def test_a_question_outside_the_plan_is_refused(on_time, question, message):
    with pytest.raises(InputError, match=message):
        advise(on_time[0], *question)


def test_lateness_and_the_unserved_are_told(tmp_path):
    run(tmp_path, first=21)
    late, on_the_road, at_home = (advise(tmp_path, "=1+1", "Work", time) for time in ("23:56", "00:01", "00:05"))
    assert "arrive at 00:10, 14 minutes late" in late.sentence()
    assert "leave =1+1 at 00:12" in on_the_road.sentence()
    assert on_the_road.expected_arrival is None
    assert "still wait" in at_home.sentence()


def test_advice_is_for_those_who_follow_it(tmp_path):
    rows = run(tmp_path, 7, diamond(surprises=Surprises(compliance=0.5)))
    with (tmp_path / "departures.csv").open() as file:
        followers = sum(float(row["vehicles"]) for row in csv.DictReader(file))
    assert 30 < followers < 70
    assert sum(float(row["vehicles"]) for row in rows) == pytest.approx(followers)


def test_every_trip_takes_as_long_as_its_route_and_its_connectors(tmp_path):
    """A region lets some vehicles out at once and others very late, which once gave trips of 1 and of 25 minutes."""
    ota("import", "tntp", write_tntp(tmp_path / "files", corridor()), "--regions", 2, "--out", tmp_path / "city")
    summary = ota_json("evaluate", tmp_path / "city", "--out", tmp_path / "run")
    crossing = {region.name: region.crossing_seconds for region in load_scenario(tmp_path / "city").regions}
    assert sum(crossing.values()) == pytest.approx(7 * 60, rel=1e-3)
    for row in read_rows(tmp_path / "run" / "advice.csv"):
        assert len(row["route_1"].split(" > ")) == 2
        for leave, arrive in zip(LEAVE_COLUMNS, ARRIVAL_COLUMNS, strict=True):
            assert parse_clock(row[arrive]) - parse_clock(row[leave]) == pytest.approx(9 * 60, abs=2)
    assert (summary["figures_from"], bool(summary["import"]["assumptions"])) == ("regional model", True)
    for text in (
        ota("advise", tmp_path / "run", "--from", "R1", "--to", "R2", "--arrive", "8:00").stdout,
        (tmp_path / "run" / "report.html").read_text(encoding="utf-8"),
    ):
        assert "No simulator has checked them" in text
        assert "The MFDs are estimates from the network" in text


def test_a_trip_may_leave_before_the_horizon_begins(tmp_path):
    ota(
        "import",
        "tntp",
        write_tntp(tmp_path / "files", corridor()),
        "--regions",
        2,
        "--margin-minutes",
        5,
        "--out",
        tmp_path / "city",
    )
    ota("evaluate", tmp_path / "city", "--out", tmp_path / "run")
    answers = [advise(tmp_path / "run", "R1", "R2", f"07:0{minute}") for minute in range(5)]
    assert answers[0].leave < "06:55" <= answers[-1].leave
    assert {parse_clock(answer.expected_arrival) - parse_clock(answer.leave) for answer in answers} == {9 * 60}


def test_the_walk_through_runs_as_written(tmp_path, monkeypatch):
    pytest.importorskip("uxsim")
    shutil.copytree(ROOT / "examples" / "millbrook", tmp_path / "examples" / "millbrook")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorials" / "city.md").read_text(encoding="utf-8").replace("--days 500", "--days 20")
    lines = [line for line in page.replace("\\\n", "").splitlines() if line.startswith("ota ")]
    results = [CliRunner().invoke(app, shlex.split(line)[1:]) for line in lines]
    assert [result.exit_code for result in results] == [0] * len(lines)
    assert [line.split()[1] for line in lines[:4]] == ["import", "plan", "simulate", "advise"]
    assert "9,002.0  imported" in results[0].stdout
    assert re.search(r"for commuters who learn\.\n.* costs \d\d\.\d% less", results[2].stdout)
    assert results[-1].stdout.startswith("For an arrival in Centre wanted at 07:50, leave Southfield at 07:4")

    CliRunner().invoke(app, ["evaluate", "runs/millbrook", "--controller", "no-control", "--out", "idle"])
    refused = CliRunner().invoke(app, ["advise", "idle", "--from", "Mills", "--to", "Centre", "--arrive", "8:00"])
    assert refused.exit_code == 2
    assert "only planners write" in refused.stderr
