"""`plan_city` and `ota plan`: terms, added traffic and changes, on four junctions in a line that are a minute apart."""

from pathlib import Path

import numpy as np
import pytest
from commands import ota, ota_json, read_rows, refusal
from line_town import write_line

from controllers.itineraries import PlanSettings
from ota_gym import InputError
from ota_gym.importers import ImportOptions
from ota_gym.streets import load_city
from ota_lab.advice.door_to_door import load_plan
from ota_lab.planning import plan_city, workflow

PEOPLE = """traveller,group,origin,destination,arrival,vehicles,driving_weight
Ann,=Mill,1,4,08:00,1,2
Bob,=Mill,1,2,09:00,3,
Cy,,4,2,08:00,1,
"""


@pytest.fixture(autouse=True)
def town(tmp_path, monkeypatch):
    """Its own ten cars want to arrive at 23:50 and at 00:10."""
    monkeypatch.chdir(tmp_path)
    write_line(Path("files"), {"demand.csv": "origin,destination,vehicles,arrival\n1,4,5,23:50\n1,4,5,00:10\n"})
    ota("import", "gmns", "files", "--regions", 2, "--out", "town")
    Path("people.csv").write_text(PEOPLE)


def test_groups_reach_every_output():
    said = ota("plan", "town", "--travellers", "people.csv", "--out", "plan").stdout
    assert "=Mill" in said
    assert [row["group"] for row in read_rows("plan/itineraries.csv")] == ["'=Mill", "'=Mill", ""]
    answer = ota_json("advise", "plan", "--traveller", "Ann")
    assert (answer["group"], "in the group =Mill" in answer["sentence"]) == ("=Mill", True)
    mill, others = plan_city("town", travellers="people.csv")["groups"]
    assert mill == {
        "group": "=Mill",
        "travellers": 4,
        "taking_part": 4,
        "cost_minutes": pytest.approx((2 * 3 + 3 * 1) / 4, abs=0.1),
        "driving_minutes": pytest.approx((3 + 3 * 1) / 4),
        "mean_shift_minutes": pytest.approx(0, abs=0.1),
        "largest_shift_minutes": pytest.approx(0, abs=0.1),
    }
    assert (others["group"], others["driving_minutes"]) == ("", pytest.approx(2))


def test_those_too_far_away_keep_their_group():
    rows = "group,origin_lon,origin_lat,destination,arrival\nMill,10.1,50.1,4,08:00\nFarm,11.1,50.1,4,08:00\n"
    Path("far.csv").write_text(rows)
    assert "too far" in ota("plan", "town", "--travellers", "far.csv", "--out", "plan").stderr
    assert [row["group"] for row in read_rows("plan/too-far.csv")] == ["Farm"]


def test_a_plan_with_nothing_new_shows_nothing_new():
    summary = plan_city("town", "plan")
    assert not {"groups", "changes"} & set(summary)
    assert list(read_rows("plan/itineraries.csv")[0])[-1] == "route"


@pytest.mark.parametrize("role", ["advised", "unadvised"])
def test_a_table_adds_to_the_citys_traffic_on_its_clock(role):
    Path("night.csv").write_text("origin,destination,arrival,latest_arrival\n1,4,00:15,00:20\n")
    summary = ota_json("plan", "town", "--travellers", "night.csv", "--city-traffic", role, "--out", "plan")
    assert summary["travellers"] == 11
    assert f"1 are planned beside the city's own 10, which are {role}" in summary["assumptions"][0]
    people = load_plan("plan").travellers
    assert people.names.tolist() == ["1", "city-1", "city-2"]
    assert (people.arrival_seconds / 60).tolist() == [1455, 1430, 1450]
    assert people.latest_arrival_seconds[0] == 1460 * 60
    assert people.advised.tolist() == [True, *[role == "advised"] * 2]


def test_the_citys_names_stay_apart_from_any_in_a_table():
    Path("night.csv").write_text("traveller,origin,destination,arrival\ncity-2,1,4,00:15\n")
    plan_city("town", "plan", travellers=["night.csv"], city_traffic="advised")
    assert load_plan("plan").travellers.names.tolist() == ["city-2", "city-city-1", "city-city-2"]


def test_changes_are_stored_with_the_plan_and_not_with_its_city():
    Path("works.csv").write_text("road,from,to,share\n2 3,12:00,13:00,0.5\n3 2,12:00,13:00,0.5\n1 2,14:00,15:00,0\n")
    summary = ota_json("plan", "town", "--changes", "works.csv", "--out", "plan")
    assert summary["changed_links"] == 3
    assert summary["changes"] == [
        {"from": "14:00", "to": "15:00", "capacity_share": 0, "links": 1, "names": ["1 2"]},
        {"from": "12:00", "to": "13:00", "capacity_share": 0.5, "links": 2, "names": ["2 3", "3 2"]},
    ]
    assert load_plan("plan").streets.changes.share.tolist() == [0.5, 0.5, 0]
    assert np.load("plan/plan.npz")["format"] == 2
    assert not len(load_city("plan/city").streets.changes.link)


def test_the_function_names_arguments_and_the_command_names_flags():
    with pytest.raises(InputError, match=r"^city_traffic goes with a table of trips; give one as travellers,"):
        plan_city("town", city_traffic="advised")
    with pytest.raises(InputError, match="demand_scale, which only an import takes"):
        plan_city("town", travellers="people.csv", reading=ImportOptions(demand_scale=2))
    with pytest.raises(InputError, match=r"^time_limit is -1"):
        PlanSettings(time_limit=-1.0)
    assert "give one as --travellers FILE, or leave out --city-traffic" in refusal(
        "plan", "town", "--city-traffic", "advised"
    )
    assert "--city-traffic is 'travellers';" in refusal("plan", "town", "--city-traffic", "travellers")
    assert "--time-limit is -1" in refusal("plan", "town", "--time-limit", -1)


def test_flags_never_take_the_place_of_a_users_own_words(monkeypatch):
    path = Path("people.csv").rename("my participation list.csv")

    def refuse(*_, **__):
        raise InputError(f"{path}, traveller 'a time_limit' and \"Jo's participation\": it's late; raise time_limit.")

    monkeypatch.setattr(workflow, "plan_streets", refuse)
    expected = f"{path}, traveller 'a time_limit' and \"Jo's participation\": it's late; raise --time-limit."
    assert expected in refusal("plan", "town", "--travellers", path)
    Path("works.csv").write_text("link,from,to,capacity_share\n1 2,07:00,08:00,50\n")
    assert "line 2: capacity_share '50'" in refusal("plan", "town", "--changes", "works.csv")
