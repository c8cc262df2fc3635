"""Tables of roadworks and closures."""

import datetime
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from ota_gym import InputError, ScenarioWarning
from ota_gym.importers.changes import read_changes
from ota_gym.streets import Streets
from ota_gym.streets.network import CONNECTOR, ROAD, TURN

LINKS = {
    "-7#0": (ROAD, "High Street"),
    "7#0": (ROAD, "High Street"),
    "8": (ROAD, "Bridge"),
    "8#start": (ROAD, "Bridge"),
    "8#copy1": (ROAD, "Bridge"),
    "=9": (ROAD, ""),
    "7#0 > 8#copy1": (TURN, ""),
    "north": (CONNECTOR, ""),
}
KIND, STREET = map(np.array, zip(*LINKS.values(), strict=True))
STREETS = replace(
    Streets.from_links("town", [(0, 1, 60, np.inf if kind == CONNECTOR else 900) for kind in KIND]),
    link_ids=np.array(list(LINKS)),
    kind=KIND,
    street_names=STREET,
)


def rows_of(changes):
    return [(link, first / 3600, last / 3600, share) for link, first, last, share in zip(*changes, strict=True)]


def read(tmp_path, rows, header="link,from,to,capacity_share"):
    (tmp_path / "works.csv").write_text(f"{header}\n{rows}\n")
    return rows_of(read_changes(tmp_path / "works.csv", STREETS))


@pytest.mark.parametrize(
    ("name", "links"),
    [("-7#0", [0]), ("high  street", [0, 1]), ("8", [2, 3, 4]), ("8#start", [3]), ("'=9", [5]), ("7#0 > 8", [6])],
)
def test_a_link_goes_by_its_id_or_its_street(tmp_path, name, links):
    assert read(tmp_path, f"{name},07:00,8:15 AM,50%") == [(link, 7, 8.25, 0.5) for link in links]


def test_times_run_past_midnight_and_may_touch(tmp_path):
    rows = "7#0,22:00,06:00,0\n7#0,06:00,22:00,1.5\nnorth,00:00,24:00,0\n-7#0,25:00,26:00,0"
    assert read(tmp_path, rows) == [(1, 22, 30, 0), (1, 6, 22, 1.5), (7, 0, 24, 0), (0, 1, 2, 0)]
    assert read(tmp_path, "7#0,2027-03-01 22:00,2027-03-02 06:00,0") == [(1, 22, 30, 0)]


def test_a_workbook_holds_times_as_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Street", "From", "Until", "Share"])
    book.active.append(["High Street", datetime.time(23), datetime.time(0, 30), 0.25])
    book.save(tmp_path / "works.xlsx")
    assert rows_of(read_changes(tmp_path / "works.xlsx", STREETS)) == [(0, 23, 24.5, 0.25), (1, 23, 24.5, 0.25)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("High Stret,07:00,08:00,0", r"line 2: link 'High Stret' is an unknown link \(did you mean 'High Street'"),
        (",07:00,08:00,0", "link is empty, which is an unknown link;"),
        ("8,07:00,08:00,-0.5", "is negative"),
        ("8,07:00,08:00,nan", "not a finite number"),
        ("8,07:00,08:00,", "capacity_share is empty"),
        ("8,07:00,08:00,50", "write half as 0.5 or 50%"),
        ("8,07:00,07:00,0", "whole day as 00:00 to 24:00"),
        ("8,07:00,,0", "to is empty"),
        ("8,07:00,32:00,0", "more than a day"),
        ("8,2027-03-01 07:00,2027-03-05 09:00,0", "without dates"),
        ("Bridge,23:00,07:30,0\n7#0,07:00,08:00,0\n8,07:00,08:00,0.5", "line 4: .* those of line 2 on the link '8'"),
        ("north,07:00,08:00,0.5", "no limit to its capacity"),
    ],
)
def test_faults_are_named(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, rows)


def test_a_column_that_would_narrow_a_change_is_named(tmp_path):
    with pytest.warns(ScenarioWarning, match="'direction' looks as if it gives a direction"):
        read(tmp_path, "Bridge,07:00,08:00,0,north", "link,from,to,capacity_share,direction")
