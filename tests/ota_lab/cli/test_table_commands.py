"""The same tables through ota import and ota plan, with one count of their trips."""

import datetime
import shutil
from pathlib import Path

import openpyxl
import pytest
from cities import ROOT, STORED
from commands import ota, ota_json, read_rows, refusal
from line_town import PLACES, write_line

from ota_gym.errors import ScenarioWarning
from ota_gym.streets import load_city, read_travellers

FAULTS = STORED.with_name("faults")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ota("import", "gmns", write_line(Path("line")), "--regions", 2, "--out", "city")


def page(folder):
    return " ".join(Path(folder, "report.html").read_text(encoding="utf-8").split())


def itineraries(folder):
    return [(row["traveller"], row["vehicles"], row["arrival"]) for row in read_rows(Path(folder, "itineraries.csv"))]


def test_a_census_table_of_93_drivers_gives_93_from_the_import_to_the_report():
    case = FAULTS / "census-mode-columns"
    files = case / "town.net.xml", "--additional", case / "zones.add.xml", "--trips", case / "commute.csv"
    imported = ota_json("import", "sumo", *files, "--out", "town")
    assert (imported["source_trips"], imported["imported_trips"]) == (140, 93)
    assert ota_json("plan", "town", "--out", "own")["travellers"] == 93
    planned = ota_json("plan", "town", "--travellers", case / "commute.csv", "--out", "listed")
    assert (planned["travellers"], planned["left_out_trips"]) == (93, imported["left_out_trips"])
    assert "Of 140 trips in commute.csv, 93 are planned" in page("listed")


@pytest.mark.parametrize(
    ("text", "options", "trips"),
    [
        ("traveller,origin,destination,arrival,vehicles\nAda,1,4,8:00,\nMill,4,1,8:10,12\nBo,2,2,8:00,1", [], 14),
        ("traveller,origin,destination,departure\nAda,1,4,22:00", [], 1),
        ("o,d,departure_time\n1,4,480", ["--trip-time-unit", "min"], 1),
        ("o,d,arrive_from,arrive_to,volume\n1,4,23:30,00:30,20", [], 20),
        ("zone,1,4\n1,0,20\n4,7.5,0", [], 27.5),
        ("o,d,period,mode,volume\n1,4,AM,car,9\n1,4,AM,truck,5\n4,1,PM,car,7", ["--period", "AM", "--modes", "car"], 9),
    ],
)
def test_a_table_gives_the_same_travellers_to_both_commands(text, options, trips):
    Path("trips.csv").write_text(text)
    imported = ota_json("import", "gmns", "line", "--trips", "trips.csv", *options, "--out", "town")
    own = ota_json("plan", "town", "--out", "own")
    listed = ota_json("plan", "city", "--travellers", "trips.csv", *options, "--out", "listed")
    assert imported["imported_trips"] == own["travellers"] == listed["travellers"] == trips
    assert listed["left_out_trips"] == imported["left_out_trips"]
    assert sorted(itineraries("own")) == sorted(itineraries("listed"))


def test_a_workbook_of_staff_and_other_traffic_add_up():
    book = openpyxl.Workbook()
    book.active.title = "Start times"
    book.active.append(["name", "employer", "home_lon", "home_lat", "work_lon", "work_lat", "start_time"])
    for name, home in (("Ada", PLACES[1]), ("Bo", PLACES[2]), ("Cy", (10.1, 50.4))):
        book.active.append([name, "Mill", *home, *PLACES[4], datetime.time(7, 45)])
    book.save("staff.xlsx")
    Path("others.csv").write_text("traveller,origin,destination,arrival\nDi,4,1,08:00\n")
    said = ota("plan", "city", "--travellers", "staff.xlsx", "--travellers", "others.csv", "--out", "plan")
    times = {name: wanted for name, _, wanted in itineraries("plan")}
    assert times == {"Ada": "07:45:00", "Bo": "07:45:00", "Di": "08:00:00"}
    assert "start_time in staff.xlsx is when work starts" in said.stdout
    assert "25.00% of the trips are left out" in said.stderr
    assert "Of 4 trips in staff.xlsx and others.csv, 3 are planned" in page("plan")
    with pytest.warns(ScenarioWarning) as caught:
        read_travellers("staff.xlsx", load_city("city").streets)
    assert any("when work starts" in str(warning.message) for warning in caught)


def test_an_option_for_tables_needs_one():
    assert "--travellers FILE" in refusal("plan", "city", "--modes", "car")


def test_a_blank_of_an_omx_matrix_in_single_precision_is_passed_over():
    pytest.importorskip("h5py")
    case = FAULTS / "omx-na-float32"
    imported = ota_json("import", "gmns", case, "--trips", case / "trips.omx", "--out", "town")
    assert (imported["source_trips"], imported["imported_trips"]) == (70, 50)  # The others go against a one-way road.


@pytest.mark.parametrize("name", ["xdate.xlsx", "same-as.csv"])
def test_a_date_without_a_time_is_refused_by_both_commands(name):
    table = FAULTS / "excel-date-only" / name
    for command in (("plan", "city", "--travellers"), ("import", "gmns", "line", "--out", "town", "--trips")):
        assert "'2026-03-02' is not a time of day" in refusal(*command, table)


def test_an_edited_demand_is_named_in_the_report():
    ota("import", "gmns", ROOT / "examples" / "millbrook", "--out", "town")
    shutil.copyfile(FAULTS / "edited-demand" / "demand.csv", "town/demand.csv")
    summary = ota_json("plan", "town", "--out", "plan")
    assert summary["travellers"] == pytest.approx(9002)
    assert "does not use that edit" in summary["warnings"][0]
    assert "does not use that edit" in page("plan")


@pytest.mark.parametrize("is_edited", [False, True])
def test_an_edit_that_keeps_the_total_is_still_named_after_a_calibration(is_edited):
    demand = Path("city/demand.csv")
    if is_edited:
        demand.write_text(demand.read_text().replace("07:00,07:15", "07:05,07:15"))
    rows = [f"R1,{300 * at},{45 * at},{at}" for at in range(1, 20)]
    Path("loops.csv").write_text("\n".join(["detector,time,flow,density", *rows]))
    ota("calibrate", "city", "--detectors", "loops.csv", "--out", "fitted")
    assert ("does not use that edit" in ota("plan", "fitted").stderr) == is_edited
