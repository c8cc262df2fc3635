"""Tables in a census's words, and lists of staff."""

import csv
import io

import pytest
from line_town import read_line, wanted

from ota_gym import InputError

# Each census's counts by mode, the persons among them, and their vehicles.
CENSUSES = {
    "England and Wales": (
        "All categories: Method of travel to work=200|Work mainly at or from home=10|Train=20"
        "|Underground, metro, light rail, tram=10|Bus, minibus or coach=10|Taxi=2|Motorcycle, scooter or moped=3"
        "|Driving a car or van=100|Passenger in a car or van=20|On foot=20|Other method of travel to work=5",
        200,
        105,
    ),
    "that in short": ("all=150|from_home=10|light_rail=15|motorbike=5|car_driver=100|car_passenger=20", 150, 105),
    "the United States": (
        "Total:=200|Car, truck, or van:=130|Drove alone=100|Carpooled:=30|In 2-person carpool=20"
        "|In 3-person carpool=6|In 4-person carpool=4|Public transportation (excluding taxicab):=30|Bus=20"
        "|Streetcar or trolley car=10|Taxicab=2|Motorcycle=3|Walked=15|Other means=10|Worked from home=10",
        200,
        118,
    ),
    "those in brief": (
        "Total=170|Car, truck, or van - drove alone=100|Car, truck, or van - carpooled=20|Walked=40"
        "|Taxicab, motorcycle, bicycle, or other means=10",
        170,
        110,
    ),
    "Canada": (
        "Total - Main mode of commuting=160|Car, truck or van=120|Car, truck or van - as a driver=100"
        "|Car, truck or van - as a passenger=20|Public transit=40",
        160,
        100,
    ),
    "Australia": ("Car, as driver=100|Car, as passenger=20|Truck=5|Walked only=5|Did not go to work=5", 135, 105),
    "New Zealand": (
        "Drive_a_private_car_truck_or_van=90|Drive_a_company_car_truck_or_van=10|Public_bus=30|Ferry=-999"
        "|Passenger_in_a_car_truck_van_or_company_bus=20|Total=150",
        150,
        100,
    ),
    "Ireland": ("Motor car: Driver=100|Motor car: Passenger=20|Van=7|Train, DART or LUAS=10|Not stated=5", 142, 107),
    "Germany": ("Gesamt=180|Pkw (Fahrer)=100|Pkw (Mitfahrer)=20|ÖPNV=40|zu Fuß=20", 180, 100),
    "the Netherlands": ("Totaal=140|Auto (bestuurder)=100|Auto (passagier)=20|Fiets=20", 140, 100),
}


def as_table(counts, layout="a column each"):
    modes, persons = zip(*(entry.split("=") for entry in counts.split("|")), strict=True)
    if layout == "a column each":
        rows = [("Area of usual residence", "Area of workplace", *modes), (1, 4, *persons)]
    else:
        rows = [("o", "d", "Method of travel to work", "count")]
        rows += [(1, 4, *entry) for entry in zip(modes, persons, strict=True)]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return {"demand.csv": text.getvalue()}


@pytest.mark.parametrize("layout", ["a column each", "a row each"])
@pytest.mark.parametrize("census", CENSUSES)
def test_each_person_is_counted_once_and_each_vehicle_imported(tmp_path, census, layout):
    counts, persons, vehicles = CENSUSES[census]
    city = read_line(tmp_path, as_table(counts, layout))
    assert (city.facts["source_trips"], city.facts["imported_trips"]) == pytest.approx((persons, vehicles))
    assert city.statement.warnings == []


@pytest.mark.parametrize(
    ("counts", "vehicles", "message"),
    [
        ("All people=200|Car or van=100|Public transport=100", 100, "may count passengers too"),
        ("Driving a car or van=100|Hovercraft=50|Train=50", 100, "'Hovercraft' looks as if it gives more trips"),
        ("All methods=300|Driving a car or van=100|Train=50", 100, "its modes add up to 150"),
        ("Total=200|Car (%)=50|Transit (%)=50", 200, "looks like a mode's share"),
    ],
)
def test_what_is_doubtful_in_a_census_is_named(tmp_path, counts, vehicles, message):
    city = read_line(tmp_path, as_table(counts))
    assert city.facts["imported_trips"] == vehicles
    assert [message in warning for warning in city.statement.warnings] == [True]


@pytest.mark.parametrize("total", ["", "Total=142|"])
def test_cars_in_unknown_words_are_asked_for(tmp_path, total):
    files = as_table(f"{total}Henkilöauto, kuljettaja=100|Taxi=2|Metro=40")
    with pytest.raises(InputError, match="nothing tells whether 'Henkilöauto, kuljettaja' adds vehicles"):
        read_line(tmp_path, files)
    facts = read_line(tmp_path, files, modes=["Henkilöauto, kuljettaja", "Taxi"]).facts
    assert (facts["source_trips"], facts["imported_trips"]) == (142, 102)


def staff(headings, *rows):
    return {"demand.csv": "\n".join([f"name,origin,destination,{headings}", *(f"x,1,4,{row}" for row in rows)])}


# A trip takes three minutes.
@pytest.mark.parametrize(
    ("files", "minutes", "said"),
    [
        (staff("employer,start_time", "Mill,07:45", "Mill,14:00"), (465, 840), "when work starts"),
        (staff("employer,start_time", *["Mill,07:50"] * 3), (470, 470), "when work starts"),
        (staff("shift,Start time,End time", "A,07:52,16:00"), (472, 472), "when work starts"),
        (staff("start_time", "07:52", "08:00"), (475, 483), "when the trips start"),
        (staff("employer,start_time,end_time", "Mill,07:30,08:00"), (480, 480), "when the trips start"),
    ],
)
def test_a_start_time_is_read_by_the_evidence_and_the_reading_is_said(tmp_path, files, minutes, said):
    city = read_line(tmp_path, files)
    assert wanted(city) == pytest.approx(minutes)
    assert any(said in assumption.text for assumption in city.statement.assumptions)


@pytest.mark.parametrize(
    ("files", "heading"),
    [
        (staff("start_time", *["08:00"] * 3), "start_time"),
        (staff("employer,start_time", "Mill,08:00", "Mill,08:05", "Mill,08:20"), "start_time"),
        (staff("start_time,end_time", "08:00,16:30"), "start_time"),
        (staff("Arbeitsbeginn", "08:00"), "Arbeitsbeginn"),
    ],
)
def test_a_time_that_could_be_either_is_asked_about(tmp_path, files, heading):
    with pytest.raises(InputError, match=f"--column arrival={heading}"):
        read_line(tmp_path, files)
    assert wanted(read_line(tmp_path, files, column=[f"arrival={heading}"]))[0] == 480
    assert wanted(read_line(tmp_path, files, column=[f"departure={heading}"]))[0] == 483
