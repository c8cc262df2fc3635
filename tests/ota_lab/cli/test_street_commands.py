import json
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest
from cities import ROOT, STORED
from commands import ota, ota_json, read_rows, refusal
from sumo_town import write_sumo

from ota_gym.tables import parse_clock
from ota_lab.reports.browser import find_chromium, headless_chromium

MILLBROOK = ROOT / "examples" / "millbrook"
HOSTILE = "</script><b>=1+1"
PEOPLE = "traveller,origin,destination,arrival,vehicles\n=Ada,1,9,08:00,1\nBo,2,2,08:10,\nWorks,3,10,08:00,602\n"


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("streets") / "city"
    ota("import", "gmns", MILLBROOK, "--profile", MILLBROOK / "arrivals.csv", "--name", HOSTILE, "--out", folder)
    return folder


@pytest.fixture(scope="module")
def planned(city):
    return ota_json("plan", city, "--out", city.parent / "plan")


@pytest.fixture(scope="module")
def simulated(planned, city):
    pytest.importorskip("uxsim")
    return ota_json("simulate", planned["out"], "--with", "uxsim", "--seed", 3, "--out", city.parent / "day")


@pytest.fixture(scope="module")
def own_plan(city):
    (city.parent / "people.csv").write_text(PEOPLE)
    ota("plan", city, "--travellers", city.parent / "people.csv", "--out", city.parent / "own")
    return city.parent / "own"


def test_the_itineraries_hold_the_cost_that_is_reported_and_follow_the_sources_links(planned):
    rows = read_rows(Path(planned["out"], "itineraries.csv"))
    assert ",".join(rows[0]) == "traveller,origin,destination,vehicles,arrival,leave,expected_arrival,route"
    seconds = {}
    for link in read_rows(MILLBROOK / "link.csv"):
        ends = link["from_node_id"], link["to_node_id"]
        seconds[ends] = seconds[ends[::-1]] = 3.6 * float(link["length"]) / float(link["free_speed"])
    total = 0.0
    for row in rows:
        wanted, leave, arrive = (parse_clock(row[key]) for key in ("arrival", "leave", "expected_arrival"))
        nodes = row["route"].split()
        assert (nodes[0], nodes[-1], len(set(nodes))) == (row["origin"], row["destination"], len(nodes))
        assert arrive - leave == pytest.approx(sum(map(seconds.get, pairwise(nodes))), abs=1)
        total += float(row["vehicles"]) * (arrive - leave + abs(arrive - wanted)) / 60
    assert sum(float(row["vehicles"]) for row in rows) == planned["travellers"] == 9002
    assert total / 9002 == pytest.approx(planned["cost_minutes"], abs=0.005)
    assert planned["gap"] == pytest.approx(planned["cost_minutes"] / planned["lower_bound_minutes"] - 1)
    assert planned["gap"] <= 0.01


def test_the_dearest_tolls_are_on_the_two_bridges(planned):
    tolls = sorted(read_rows(Path(planned["out"], "tolls.csv")), key=lambda row: -float(row["toll_minutes"]))
    assert {row["link"] for row in tolls[:40]} == {"136 137", "112 113"}


def test_in_uxsim_the_plan_beats_both_baselines(simulated):
    plan, unadvised, spread = simulated["rows"]
    assert [row["name"] for row in simulated["rows"]] == ["plan", "no-advice", "even-spread"]
    assert plan["cost_minutes"] < 0.7 * spread["cost_minutes"] <= 0.7 * unadvised["cost_minutes"]
    assert plan["share_as_promised"] > 0.95
    assert {path.name for path in Path(simulated["out"], "days").iterdir()} == {
        row["folder"] for row in simulated["rows"]
    }


def test_a_table_of_travellers_is_answered_by_name(own_plan):
    rows = read_rows(own_plan / "itineraries.csv")
    assert [(row["traveller"], row["vehicles"]) for row in (*rows[:3], rows[-1])] == [
        *(("'=Ada", "1"), ("Bo", "1"), ("Works", "5"), ("Works", "2"))
    ]
    assert (rows[1]["leave"], rows[1]["route"]) == ("08:10:00", "2")
    ada = ota_json("advise", own_plan, "--traveller", "=Ada")
    assert (ada["leave"], ada["route"]) == (rows[0]["leave"], rows[0]["route"].split())
    assert (ada["figures_from"], len(ada["import"]["assumptions"]) > 10) == ("street model", True)
    assert len(ota_json("advise", own_plan, "--traveller", "Works")["itineraries"]) == 121
    assert "Works" not in refusal("advise", own_plan, "--traveller", "Work")


def test_places_and_a_time_find_the_traveller_or_price_a_new_one(own_plan):
    known = ota_json("advise", own_plan, "--from", 1, "--to", 9, "--arrive", "8:01")
    assert (known["traveller"], known["leave"]) == ("unnamed", read_rows(Path(own_plan, "itineraries.csv"))[0]["leave"])
    said = ota("advise", own_plan, "--from", 9, "--to", 1, "--arrive", "17:00").stdout
    assert "expect to arrive at 17:00:00.\nThe route follows 9 > " in said
    assert "This trip is not in the plan" in said
    assert "No simulator has checked them" in said
    assert "The report lists the import's" in said
    assert "--to '99' is an unknown place" in refusal("advise", own_plan, "--from", 1, "--to", 99, "--arrive", "8:00")
    assert "together" in refusal("advise", own_plan, "--from", 1)


def test_an_impossible_shift_limit_names_the_lines_and_writes_nothing(city, own_plan, tmp_path):
    options = "--travellers", city.parent / "people.csv", "--max-shift-minutes", 2, "--out", tmp_path / "none"
    message = refusal("plan", city, *options)
    assert "people.csv, " in message
    assert "line 4 (from '3' to '10')" in message
    assert not (tmp_path / "none").exists()


def test_those_who_take_no_part_are_listed_too(city, tmp_path):
    found = ota_json("plan", city, "--participation", 0.5, "--gap", 0.05, "--out", tmp_path)
    rows = read_rows(tmp_path / "itineraries.csv")
    assert sum(float(row["vehicles"]) for row in rows if row["advised"] == "yes") == found["taking_part"]
    assert (found["taking_part"], sum(float(row["vehicles"]) for row in rows)) == (pytest.approx(4501, rel=0.03), 9002)


def test_region_limits_come_from_the_scenario_as_it_is_now(city, planned, tmp_path):
    copy = Path(shutil.copytree(city, tmp_path / "city"))
    lines = (copy / "scenario.toml").read_text().splitlines()
    lines = ["critical_density = 4.0" if line.startswith("critical_density") else line for line in lines]
    (copy / "scenario.toml").write_text("\n".join(lines))
    found = ota_json("plan", copy, "--region-limits", "--gap", 0.05, "--out", tmp_path / "plan")
    assert found["lower_bound_minutes"] > 1.2 * planned["cost_minutes"]
    assert json.loads((tmp_path / "plan" / "charts.json").read_text())["bottlenecks"][0]["name"].startswith("region R")


def test_folders_of_another_kind_are_refused_and_never_replaced(city, planned, simulated):
    assert "must be imported again" in refusal("plan", STORED / "import")
    assert "ota import" in refusal("plan", "grid16-congested")
    assert "holds no street plan" in refusal("simulate", simulated["out"])
    assert "--overwrite" in refusal("plan", city, "--out", planned["out"])
    assert "not a run folder of this kind" in refusal(
        "simulate", planned["out"], "--out", planned["out"], "--overwrite"
    )
    assert "give the folder of the plan" in refusal("advise", simulated["out"], "--traveller", 1)
    assert "give uxsim" in refusal("simulate", planned["out"], "--with", "sumo")
    assert "from 0 to 1" in refusal("simulate", planned["out"], "--compliance", 75)


@pytest.mark.skipif(find_chromium() is None, reason="Chromium is not installed")
@pytest.mark.parametrize(("width", "fixture"), [(1200, "simulated"), (380, "planned")])
def test_the_report_draws_everything_and_is_rebuilt_the_same(request, fixture, width):
    report = Path(request.getfixturevalue(fixture)["out"], "report.html")
    before, errors = report.read_text(), []
    report.unlink()
    ota("report", report.parent)
    assert report.read_text() == before
    with headless_chromium(find_chromium()) as browser:
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.on("pageerror", errors.append)
        page.goto(report.as_uri())
        assert HOSTILE in page.inner_text(".eyebrow")
        assert ("UXsim simulator" if fixture == "simulated" else "No simulator") in page.inner_text("#basis")
        assert "Capacity is by lane" in page.inner_text(".assumptions")
        assert page.locator("#prices svg, #shift-bars svg, #shift-band svg, #arrival-curves svg").count() == 4
        pictures = "[...document.querySelectorAll('canvas')].map((canvas) => canvas.toDataURL())"
        at_the_peak = page.evaluate(pictures)
        page.fill("#time", "0")
        assert len({*at_the_peak, *page.evaluate(pictures)}) >= 3
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not errors


def test_a_sumo_city_is_planned_rehearsed_and_played_by_sumo(tmp_path):
    """1,500 cars an hour want a signal that passes 900."""
    home = pytest.importorskip("sumo").SUMO_HOME
    routes = """<flow id="f" begin="7:00:00" end="7:12:00" number="300" fromTaz="west" to="-x"/>
        <flow id="g" begin="7:00:00" end="7:12:00" number="10" from="-x" to="-x"/>
        <flow id="line" type="bus" begin="7:00:00" end="7:12:00" number="2" from="n" to="-x">
            <stop busStop="stop" duration="10"/></flow>"""
    ota("import", "sumo", write_sumo(tmp_path / "files", routes), "--out", tmp_path / "city")
    shutil.rmtree(tmp_path / "files")
    plan = ota_json("plan", tmp_path / "city", "--rehearse", "sumo", "--rehearsals", 2, "--out", tmp_path / "plan")
    assert (plan["rehearsal"]["beats_no_advice"], len(plan["rehearsal"]["rounds"])) == (True, 2)
    assert {row["route"] for row in read_rows(tmp_path / "plan" / "itineraries.csv")} == {"w e -x", "-x"}
    shutil.rmtree(tmp_path / "city")
    advised, unadvised, _ = ota_json("simulate", tmp_path / "plan", "--with", "sumo", "--out", tmp_path / "day")["rows"]
    assert advised["cost_minutes"] < 0.7 * unadvised["cost_minutes"]
    assert not list(tmp_path.rglob("must-not-be-written.xml"))

    # SUMO's own account of the day that was left behind.
    folder = tmp_path / "day" / "days" / unadvised["folder"]
    command = [Path(home, "bin", "sumo"), "-c", "run.sumocfg", "--tripinfo-output", "trips.xml"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    trips = ElementTree.parse(folder / "trips.xml").getroot()
    cars = [trip for trip in trips if trip.get("id").startswith("ota.")]
    waiting, driving = (sum(float(trip.get(key)) for trip in cars) / 60 / 310 for key in ("departDelay", "duration"))
    assert (len(cars), len(trips)) == (310, 312)
    assert waiting > 1
    assert (unadvised["waiting_to_enter_minutes"], unadvised["driving_minutes"]) == pytest.approx(
        (waiting, waiting + driving)
    )


def test_sumos_teleports_and_unfinished_trips_count(tmp_path):
    """A bus stands on the only lane for ever."""
    routes = """<vehicle id="b" type="bus" depart="0"><route edges="e"/><stop busStop="stop" duration="9e4"/></vehicle>
        <flow id="f" begin="600" end="1200" number="90" from="w" to="-x"/>"""
    ota("import", "sumo", write_sumo(tmp_path / "files", routes), "--out", tmp_path / "city")
    ota("plan", tmp_path / "city", "--out", tmp_path / "plan")
    (row,) = ota_json("simulate", tmp_path / "plan", "--no-baselines", "--out", tmp_path / "day")["rows"]
    assert (row["gridlocked"], row["teleports"] > 10, row["unfinished"] > 10) == (True, True, True)
    assert row["late_minutes"] > 120 * row["unfinished"] / 90
