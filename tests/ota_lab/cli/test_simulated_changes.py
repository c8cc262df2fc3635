"""Changes and terms, from `ota simulate` to its report."""

import csv
import json
from pathlib import Path

import pytest
from commands import ota, ota_json, refusal

from ota_lab.reports.browser import find_chromium, headless_chromium

pytest.importorskip("uxsim")

HOSTILE = "<img src=x onerror=alert(1)>"
CITY = {
    "config.csv": "short_length,long_length,speed\nmeter,km,kph\n",
    "node.csv": "node_id,zone_id,x_coord,y_coord\n1,1,0,0\n2,,1000,0\n3,3,2000,0\n",
    "link.csv": "link_id,name,from_node_id,to_node_id,directed,length,lanes,capacity,free_speed\n"
    f"1,High Street,1,2,true,1,1,1800,60\n2,{HOSTILE},2,3,true,1,1,1800,60\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1,3,10\n",
}
PEOPLE = f"origin,destination,arrival,group,late_weight,latest_arrival\n1,3,08:00,{HOSTILE},2,08:05\n1,3,08:30,,,\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The plan knows that the second road is halved. It does not know of a closure from 07:30 until 08:10."""
    folder = tmp_path_factory.mktemp("changes")
    (folder / "source").mkdir()
    for name, text in CITY.items():
        (folder / "source" / name).write_text(text)
    (folder / "people.csv").write_text(PEOPLE)
    (folder / "half.csv").write_text("link,from,to,capacity_share\n2 3,07:00,09:00,0.5\n")
    (folder / "shut.csv").write_text("link,from,to,capacity_share\n2 3,07:30,08:10,0\n")
    ota("import", "gmns", folder / "source", "--out", folder / "city")
    given = "--travellers", folder / "people.csv", "--changes", folder / "half.csv"
    ota("plan", folder / "city", *given, "--out", folder / "plan")
    return folder


@pytest.fixture(scope="module")
def surprised(folder):
    return ota("simulate", folder / "plan", "--changes", folder / "shut.csv", "--out", folder / "day").stdout


def test_the_day_has_the_plans_changes_and_the_same_file_again_squares_nothing(folder, tmp_path):
    own = ota_json("simulate", folder / "plan", "--no-baselines", "--out", tmp_path / "own")
    again = ota_json("simulate", folder / "plan", "--changes", folder / "half.csv", "--out", tmp_path / "again")
    assert [change["capacity_share"] for change in own["changes"]] == [0.5]
    assert (again["changes"], again["changes_file"], again["changes_as_planned"]) == (own["changes"], "half.csv", True)
    assert again["rows"][0] == own["rows"][0]


def test_a_file_takes_the_place_of_the_plans_changes(folder, surprised):
    """The first traveller gets onto the road at 08:10, and is 11 minutes late after 13 on the way."""
    summary = json.loads((folder / "day" / "summary.json").read_text())
    assert [change["capacity_share"] for change in summary["changes"]] == [0]
    for row in summary["rows"][:2]:
        assert row["after_latest_arrival"] == 1
        assert [group["cost_minutes"] for group in row["groups"]] == pytest.approx([13 + 2 * 11, 2], abs=0.3)
    for words in ("shut.csv, and the plan was not made for that", "Weighted cost", "After their latest", "(no group)"):
        assert words in surprised


def test_a_bad_file_is_refused_before_anything_is_written(folder, tmp_path):
    (tmp_path / "bad.csv").write_text("link,from,to,capacity_share\nLow Street,07:00,09:00,0.5\n")
    assert "bad.csv" in refusal(
        "simulate", folder / "plan", "--changes", tmp_path / "bad.csv", "--out", tmp_path / "day"
    )
    assert not (tmp_path / "day").exists()


def test_the_marks_follow_the_slider_and_users_words_stay_text(folder, surprised):
    pytest.importorskip("playwright")
    if not find_chromium():
        pytest.skip("no Chromium was found")
    faults = []
    with headless_chromium(find_chromium()) as browser:
        page = browser.new_page(viewport={"width": 390, "height": 800})
        for event in ("pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        for name, mark, share in (("plan", "less capacity", "50%"), ("day", "closed", "closed")):
            page.goto(Path(folder, name, "report.html").as_uri())
            assert page.locator(".marks span").all_inner_texts() == ["where a group goes", mark]
            assert page.locator("#changes tbody tr > *").all_inner_texts()[::4] == [HOSTILE, share]
            assert page.locator("#groups tbody th").first.inner_text() == HOSTILE
            assert "each traveller's own weights" in page.inner_text("#scores")
            assert not page.locator("img[src=x]").count()
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        canvas = page.locator("canvas").first
        for key, tip in (("Home", "closed until 08:10"), ("End", "traffic")):
            page.locator("#time").press(key)
            canvas.hover(position={"x": 0.8 * canvas.bounding_box()["width"], "y": 14})
            assert page.inner_text("#tip").endswith(tip)
    assert faults == []


def test_a_plan_that_knows_of_the_closure_sends_the_first_traveller_before_it(folder, tmp_path):
    """Afterwards would be 11 minutes late, which costs less than 31 early, but is past their latest arrival."""
    given = "--travellers", folder / "people.csv", "--changes", folder / "shut.csv"
    ota("plan", folder / "city", *given, "--out", tmp_path / "plan")
    with (tmp_path / "plan" / "itineraries.csv").open() as file:
        first, second = (row["expected_arrival"] for row in csv.DictReader(file))
    assert ("07:29:00" <= first <= "07:30:00", second) == (True, "08:30:00")


def test_terms_that_cannot_be_met_name_the_street_and_the_flag(folder, tmp_path):
    given = "--travellers", folder / "people.csv", "--changes", folder / "shut.csv", "--max-shift-minutes", 10
    text = refusal("plan", folder / "city", *given, "--out", tmp_path / "plan")
    for words in ("It is proved", "'2 3'", HOSTILE, "raise --max-shift-minutes to"):
        assert words in text
    assert not (tmp_path / "plan").exists()
