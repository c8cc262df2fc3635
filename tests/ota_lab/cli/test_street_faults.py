"""Small inputs that gave false results, lost files or crashed, each with its right value."""

import datetime
import gzip
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
from cities import ROOT, STORED
from commands import ota, ota_json, read_rows, refusal

from ota_gym import InputError, memory
from ota_gym.plants.simulators import SIMULATORS
from ota_lab.evaluation.simulated import Simulation

FAULTS, EXAMPLES = STORED.with_name("faults"), ROOT / "examples"
HEADER = "traveller,origin,destination,arrival,vehicles\n"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Millbrook, with a plan for a crowd beside it."""
    folder = tmp_path_factory.mktemp("faults")
    ota("import", "gmns", EXAMPLES / "millbrook", "--out", folder / "town")
    (folder / "crowd.csv").write_text(f"{HEADER}works,3,10,08:00,400\n")
    ota("plan", folder / "town", "--travellers", folder / "crowd.csv", "--out", folder / "plan")
    return folder / "town"


@pytest.fixture
def here(town, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(town.parent, tmp_path / "here"))


def day_of(file_format, source, simulator, *options, planning=()):
    pytest.importorskip(simulator)
    ota("import", file_format, source, "--out", "city")
    ota("plan", "city", *planning, "--out", "its-plan")
    return ota_json("simulate", "its-plan", "--with", simulator, "--out", "day", *options)["rows"]


def page(folder):
    return " ".join(Path(folder, "report.html").read_text(encoding="utf-8").split())


pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("case", ["uxsim-first-link", "uxsim-last-link"])
def test_a_narrow_link_queues_wherever_it_is(case):
    """600 cars in 20 minutes need an hour. So the mean wait is 20 minutes, and as many late."""
    plan, unadvised, _ = day_of("gmns", FAULTS / case, "uxsim")
    assert (plan["cost_minutes"], unadvised["cost_minutes"]) == pytest.approx((2 + 10, 2 + 40), abs=1)


def test_parallel_links_on_empty_roads_give_no_gain():
    rows = day_of("gmns", FAULTS / "uxsim-parallel", "uxsim")
    assert [row["cost_minutes"] for row in rows] == pytest.approx([3] * 3, abs=0.05)
    assert "it costs no less" in page("day")


def test_a_planned_car_keeps_its_route_though_its_type_re_routes():
    (plan,) = day_of(
        "sumo",
        FAULTS / "sumo-type-rerouting" / "city.sumocfg",
        "sumo",
        "--no-baselines",
        planning=("--rehearse", "none"),
    )
    folder = Path("day", "days", plan["folder"])
    given, driven = (
        {car.get("id"): car.find("route").get("edges") for car in ElementTree.fromstring(text).iter("vehicle")}
        for text in (
            (folder / "cars.rou.xml").read_bytes(),
            gzip.decompress((folder / "driven.rou.xml.gz").read_bytes()),
        )
    )
    assert (len(given), len(set(given.values())), driven) == (400, 2, given)
    assert plan["cost_minutes"] == pytest.approx(2.92, abs=0.1)


@pytest.mark.parametrize("limit", [(), ("--max-shift-minutes", 0)])
def test_a_row_of_five_leaves_lone_cars_on_time(limit):
    case = FAULTS / "false-bound-narrow-link"
    ota("import", "gmns", case / "net", "--no-centroids", "--regions", 1, "--out", "city")
    found = ota_json("plan", "city", "--travellers", case / "mix.csv", *limit)
    assert found["lower_bound_minutes"] == pytest.approx(5)
    assert found["cost_minutes"] <= 5.5
    assert all(row["expected_arrival"] == row["arrival"] for row in read_rows(f"{found['out']}/itineraries.csv")[:10])


def test_crowds_on_both_sides_of_midnight_meet_however_it_is_written():
    tables = [FAULTS / "midnight-whole-day" / f"{name}.csv" for name in ("dated", "undated", "control-24h")]
    costs = [ota_json("plan", "town", "--travellers", table)["cost_minutes"] for table in tables]
    assert costs[0] == costs[1] == costs[2] == pytest.approx(12.4, rel=0.01)


def test_sumos_clock_keeps_nobody_from_leaving_before_midnight():
    pytest.importorskip("sumo")
    pytest.importorskip("pyproj")
    oakford = EXAMPLES / "oakford"
    ota("import", "osm", oakford / "oakford.osm", "--trips", oakford / "commuters.csv", "--out", "oak")
    for name in ("dated", "one"):
        table = FAULTS / "midnight-sumo" / f"{name}.csv"
        planned = ota_json("plan", "oak", "--travellers", table, "--max-shift-minutes", 2, "--out", name)
        last = read_rows(f"{name}/itineraries.csv")[-1]
        assert (last["leave"], last["expected_arrival"]) == ("23:57:33", "00:01:00")
        (played,) = ota_json("simulate", name, "--no-baselines")["rows"]
        assert played["cost_minutes"] == pytest.approx(planned["cost_minutes"], abs=0.7)


def test_a_spreadsheets_date_without_a_time_is_refused():
    book = openpyxl.Workbook()
    for row in (HEADER.strip().split(","), ["Ada", 3, 10, datetime.date(2026, 3, 2), 1]):
        book.active.append(row)
    book.save("dates.xlsx")
    assert "line 2: arrival '2026-03-02' is not a time of day" in refusal("plan", "town", "--travellers", "dates.xlsx")


def test_a_plan_that_cannot_fit_is_refused_with_what_would_help(monkeypatch):
    """Memory goes only to the limits that bind, so four travellers over a day need next to none."""
    Path("day.csv").write_text(HEADER + "".join(f"{hour},3,10,{hour}:30,1\n" for hour in (0, 8, 16, 23)))
    monkeypatch.setattr(memory, "spare_memory_bytes", lambda: 1e5)
    assert ota_json("plan", "town", "--travellers", "day.csv")["gap"] == 0
    assert "--interval-seconds, or plan a shorter period" in refusal("plan", "town", "--out", "none")
    assert not Path("none").exists()


@pytest.mark.parametrize("has_digest", [True, False])
def test_an_edit_of_the_demand_that_is_not_used_is_told(has_digest):
    record, demand = Path("town/import.json"), Path("town/demand.csv")
    if not has_digest:
        record.write_text(record.read_text().replace("demand_sha256", "nothing"))
    assert "edited" not in ota("plan", "town").stderr
    lines = demand.read_text().splitlines()
    demand.write_text("\n".join(lines + lines[1:]))
    assert "does not use that edit: it is for the 9,002 imported trips" in ota("plan", "town").stderr


def test_overwriting_keeps_notes_at_any_depth():
    pytest.importorskip("uxsim")
    ota("simulate", "plan", "--jobs", 1, "--out", "day")
    notes = [Path(folder, "notes.txt") for folder in ("plan/city", "day/days", "day/days/no-advice-seed-0")]
    for path in notes:
        path.write_text("mine")
    ota("plan", "town", "--travellers", "crowd.csv", "--out", "plan", "--overwrite")
    ota("simulate", "plan", "--no-baselines", "--out", "day", "--overwrite")
    assert [path.read_text() for path in notes] == ["mine"] * 3
    assert [path.parent.name for path in Path("day").rglob("*.pickle")] == ["plan-seed-0"]


def test_the_advice_for_a_damaged_summary_works():
    summary = Path("plan/summary.json")
    summary.write_bytes(summary.read_bytes()[:500])
    assert "again, with --overwrite" in refusal("advise", "plan", "--traveller", "works")
    ota("plan", "town", "--travellers", "crowd.csv", "--out", "plan", "--overwrite")
    assert len(ota_json("advise", "plan", "--traveller", "works")["itineraries"]) == 80


@pytest.mark.parametrize("name", ["city/streets.npz", "plan.npz", "summary.json"])
def test_a_file_of_another_plan_is_named(name):
    shutil.copy(STORED / "street-plan" / name, Path("plan", name))
    assert "does not belong to this plan" in refusal("simulate", "plan")


def test_a_second_command_is_refused_while_the_first_writes():
    words = [sys.executable, "-m", "ota_lab.cli", "plan", "town", "--gap", "0", "--out", "race"]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as first:
        first.stderr.readline()  # Its first progress.
        first.send_signal(signal.SIGSTOP)
        try:
            for second in (("plan", "town"), ("plan", "town", "--overwrite"), ("simulate", "plan")):
                assert "another command is writing" in refusal(*second, "--out", "race")
        finally:
            first.kill()
    ota("plan", "town", "--out", "race")
    assert not list(Path("race").glob(".*"))


@pytest.mark.parametrize("finished", range(4))
def test_a_stopped_simulation_keeps_and_reports_the_days_that_it_finished(monkeypatch, finished):
    pytest.importorskip("uxsim")
    whole, play, days = ota_json("simulate", "plan", "--out", "whole"), SIMULATORS["uxsim"].play, iter(range(finished))

    def stopping(*arguments):
        if next(days, None) is None:
            raise KeyboardInterrupt
        return play(*arguments)

    monkeypatch.setitem(vars(SIMULATORS["uxsim"]), "play", stopping)
    for out in ("new", "whole"):
        days = iter(range(finished))
        result = ota("simulate", "plan", "--jobs", 1, "--out", out, "--overwrite", "--json", code=130)
        if not finished:
            assert (result.stdout, Path("new").exists()) == ("", False)
            continue
        stopped = json.loads(result.stdout)
        assert (len(stopped["rows"]), stopped["rows"][:2]) == (finished, whole["rows"][: min(finished, 2)])
        assert {row["folder"] for row in stopped["rows"]} == {day.name for day in Path(stopped["out"]).glob("days/*")}
        assert "Stopped early" in page(stopped["out"])
    assert json.loads(Path("whole/summary.json").read_text()) | {"out": "whole"} == whole


def test_a_baseline_that_cannot_be_played_does_not_cost_the_days_before_it(monkeypatch):
    def refuse(*_):
        raise InputError("it does not fit")

    pytest.importorskip("uxsim")
    monkeypatch.setattr(Simulation, "best_spread", refuse)
    assert "it does not fit. The days that had finished are in day" in refusal("simulate", "plan", "--out", "day")
    assert [row["name"] for row in json.loads(Path("day/summary.json").read_text())["rows"]] == ["plan", "no-advice"]


def test_a_report_gives_real_minutes_first_and_does_not_call_a_weighted_cost_a_time():
    pytest.importorskip("uxsim")
    weights = ("--driving-weight", 60, "--early-weight", 40, "--late-weight", 100)
    planned = ota_json("plan", "town", "--travellers", "crowd.csv", *weights, "--out", "dear")
    (played,) = ota_json("simulate", "dear", "--no-baselines", "--out", "day")["rows"]
    for folder, figures in (("dear", planned), ("day", played)):
        headline = page(folder).partition("<h1>")[2].partition("</h1>")[0]
        assert f"{figures['driving_minutes']:.1f} minutes" in headline
        assert "Weighted cost" in page(folder)
        assert f"{figures['cost_minutes']:,.1f} min" not in page(folder)
    drawn = json.loads(Path("day/charts.json").read_text())["map"]
    assert (drawn["isSimulated"], drawn["titles"]) == (True, ["The plan"])


def test_a_report_owns_up_to_an_open_gap():
    found = ota_json("plan", "town", "--travellers", "crowd.csv", "--time-limit", 1e-6, "--out", "rushed")
    assert found["gap"] > 0.3
    assert "A better plan may exist" in page("rushed")
    assert "that does not show that none is full" in page("rushed")
