"""Each traveller's own terms, from a table to the streets."""

import datetime

import numpy as np
import openpyxl
import pytest
from line_town import read_line

from ota_gym import InputError, ScenarioWarning
from ota_gym.importers.travellers import read_travellers
from ota_gym.streets import StreetCity, Streets
from ota_gym.streets.storing import load_record, save_record
from ota_gym.streets.travellers import TERMS
from ota_gym.tables import Dialect

ROAD = Streets.from_links("road", [(1, 4, 180, 1800)])
LIMITS = "origin,destination,arrival,departure,earliest_departure,latest_arrival"
EVERYTHING = f"""traveller,group,advised,{LIMITS},driving_weight,early_weight,late_weight
Ann,Mill,yes,1,4,08:00,,07:30,08:00,2,0.5,10
Bob,7,No,1,4,,09:00,,,,,
Cy,,,1,4,08:30,,,,,,3
"""

pytestmark = pytest.mark.filterwarnings("ignore:Each who has a departure", "ignore:Every pair wants to arrive")


def read(tmp_path, text, dialect=None):
    (tmp_path / "people.csv").write_text(text)
    return read_travellers(tmp_path / "people.csv", ROAD, dialect)


def minutes(people):
    times = people.earliest_departure_seconds, people.arrival_seconds, people.latest_arrival_seconds
    return (np.column_stack(times) / 60).tolist()


def assert_everything(people):
    people = people.take(np.argsort(people.names))
    assert (people.group.tolist(), people.advised.tolist()) == (["Mill", "7", ""], [True, False, True])
    assert minutes(people) == [[450, 480, 480], [-np.inf, 543, np.inf], [-np.inf, 510, np.inf]]
    weights = np.column_stack([people.driving_weight, people.early_weight, people.late_weight])
    np.testing.assert_array_equal(weights, [[2, 0.5, 10], [np.nan] * 3, [np.nan, np.nan, 3]])
    assert people.vehicles.tolist() == [1, 1, 1]


def test_every_term_is_read_and_a_blank_takes_the_default(tmp_path):
    assert_everything(read(tmp_path, EVERYTHING))


def test_an_import_stores_the_terms_and_says_that_regions_have_none(tmp_path):
    city = read_line(tmp_path, {"demand.csv": EVERYTHING})
    save_record(tmp_path / "streets.npz", city.street_city)
    assert_everything(load_record(tmp_path / "streets.npz", StreetCity).travellers())
    assert np.load(tmp_path / "streets.npz")["format"] == 2
    assert any("kept for street plans" in item.text for item in city.statement.assumptions)
    assert not city.statement.warnings


def test_empty_columns_state_nothing(tmp_path):
    people = read(tmp_path, f"group,advised,late_weight,{LIMITS}\n,,,1,4,08:00,,,\n")
    assert not any(map(people.states, TERMS))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("00:10,,23:30,00:15", [-30, 10, 15]),
        (",23:58,23:50,00:30", [1430, 1441, 1470]),
        (",23:58,00:00,24:00", [0, 1441, 1440]),
        ("23:55,,00:05,00:30", [1445, 1435, 1470]),
        ("24:10,,00:00,00:20", [1440, 1450, 1460]),
        ("19:00,,06:00,23:59", [360, 1140, 1439]),
        ("01:00,,00:00,23:59", [0, 60, 1439]),
        ("08:00,,00:00,24:00", [0, 480, 1440]),
        ("32:00,,,24:00", [-np.inf, 1920, 2880]),
        ("08:00,,,00:00", [-np.inf, 480, 1440]),
        ("08:00,,11:00,12:00", [660, 480, 720]),
        ("2027-03-02 00:10,,2027-03-01 23:30,00:20", [-30, 10, 20]),
    ],
)
def test_hard_limits_lie_on_the_day_of_the_wanted_time(tmp_path, times, expected):
    assert minutes(read(tmp_path, f"{LIMITS}\n1,4,{times}\n")) == [expected]


def test_limits_follow_a_row_into_the_next_day_and_through_a_profile(tmp_path):
    people = read(tmp_path, f"{LIMITS}\n1,4,23:50,,,23:55\n1,4,00:10,,23:45,00:15\n")
    assert minutes(people) == [[-np.inf, 1430, 1435], [1425, 1450, 1455]]
    table = "origin,destination,volume,earliest_departure,group\n1,4,20,23:00,Mill\n"
    for people in (read(tmp_path, table), read_line(tmp_path, {"demand.csv": table}).street_city.travellers()):
        assert (people.earliest_departure_seconds.tolist(), people.group.tolist()) == ([-3600] * 4, ["Mill"] * 4)


def test_a_workbook_has_times_and_truth_values(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Origin", "Destination", "Arrival", "Earliest departure", "Latest arrival", "Advised"])
    book.active.append([1, 4, datetime.time(0, 10), datetime.time(23, 30), datetime.timedelta(hours=24.5), False])
    book.save(tmp_path / "people.xlsx")
    people = read_travellers(tmp_path / "people.xlsx", ROAD)
    assert (minutes(people), people.advised.tolist()) == ([[-30, 10, 30]], [False])


def test_a_column_can_be_renamed_or_ignored(tmp_path):
    text = "origin,destination,employer,advised,latest_arrival\n1,4,Mill,by post,08:00\n"
    people = read(
        tmp_path, text, Dialect.from_options(None, None, ["arrival=latest_arrival", "group=employer"], ["advised"])
    )
    assert (minutes(people), people.group.tolist()) == ([[-np.inf, 480, np.inf]], ["Mill"])


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("arrival,advised", "08:00,maybe", "line 2: advised 'maybe' is neither yes nor no"),
        ("arrival,late_weight", "08:00,0", "line 2: late_weight '0' is not from 0.01 to 100"),
        ("arrival,latest_arrival", "08:00,soon", "line 2: latest_arrival 'soon' is not a time"),
        ("arrival,earliest_departure,latest_arrival", "08:00,08:10,07:50", "line 2: latest_arrival 07:50 is before"),
        ("arrival,earliest_departure", "2027-03-02 10:00,2027-03-01 20:00", "line 2: .* too many hours"),
        ("arrival,latest_arrival", "2027-03-02 10:00,2027-03-03 11:00", "span a day or more"),
        ("latest_arrival", "08:00", "no column 'arrival', and 'latest_arrival' holds times"),
    ],
)
def test_faults_are_named(tmp_path, columns, cells, message):
    with pytest.raises(InputError, match=f"people.csv.*{message}"):
        read(tmp_path, f"origin,destination,{columns}\n1,4,{cells}\n")


@pytest.mark.parametrize(
    ("heading", "cell", "remedy"),
    [
        ("deadline", "08:10", "--column latest_arrival=deadline"),
        ("earliest_arrival", "07:50", "work it into the table"),
        ("advise", "no", "--column advised=advise"),
        ("weight_late", "3", "--column late_weight=weight_late"),
    ],
)
def test_a_term_under_another_heading_is_not_passed_over_in_silence(tmp_path, heading, cell, remedy):
    with pytest.warns(ScenarioWarning, match=remedy):
        read(tmp_path, f"origin,destination,vehicles,arrival,{heading}\n1,4,1,08:00,{cell}\n")
