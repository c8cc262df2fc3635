"""Detector files as SUMO and PeMS write them, and their units."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cities import STORED
from commands import ota, ota_json, refusal

from ota_gym import InputError, load_scenario
from ota_gym.streets.regions import streets_of
from ota_lab.calibration.detectors import read_detectors

FAULTS = STORED.with_name("faults")
TOWN = FAULTS / "detector-e1-xml"
# A lane that fills up and empties, read every five minutes from 06:00.
DENSITY = 100 * np.sin(np.pi * (np.arange(48) + 0.5) / 48) ** 2
FLOW = np.minimum(45 * DENSITY, 900 * (140 - DENSITY) / 120)
LANE = [(21600 + 300 * at, flow, flow / density) for at, (flow, density) in enumerate(zip(FLOW, DENSITY, strict=True))]
MILE_KM = 1.609344


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("detectors") / "city"
    ota("import", "sumo", TOWN / "town.net.xml", "--trips", TOWN / "cars.rou.xml", "--regions", 1, "--out", folder)
    return folder


@pytest.fixture
def read(city, tmp_path):
    def read(header, row, name="d1.csv", places=TOWN / "places.csv", lane=LANE, **options):
        text = "\n".join([*[header] * bool(header), *(row(*reading) for reading in lane)]).encode()
        (tmp_path / name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
        return read_detectors(tmp_path / name, load_scenario(city), places=places, **options)

    return read


def stamp(seconds, form="03/14/2023 {:02}:{:02}:00"):
    return form.format(*divmod(seconds // 60, 60))


def station(seconds, flow, speed, name="d1", observed=100):
    """The columns that PeMS has for a station of three lanes."""
    measures = f"{flow / 4},{flow / speed * 0.0065},{speed / MILE_KM}"
    return f"{stamp(seconds)},{name},4,101,N,ML,.43,30,{observed},{measures}"


def five_minutes(seconds, flow, speed, **more):
    return station(seconds, flow, speed, **more) + f",10,{flow / 12},.1,50,1" * 3 + ",,,,,0" * 5


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("detector-e1-xml/loops.xml", []),
        ("detector-minus-one/readings.csv", []),
        ("detector-minus-one/readings.csv", ["--column", "time=interval_begin", "--column", "speed=interval_speed"]),
        ("detector-speed-unit/readings.csv", []),
        ("detector-time-unit/readings.csv", []),
        ("detector-unit-spelling/readings.csv", []),
    ],
)
def test_files_that_were_misread_give_the_true_curve(city, tmp_path, case, options):
    files = "--detectors", FAULTS / case, "--places", TOWN / "places.csv"
    summary = ota_json("calibrate", city, *files, *options, "--out", tmp_path / "fit")
    (region,) = summary["regions"]
    assert (region["capacity_veh_h"], region["free_speed_kmh"]) == pytest.approx((900, 45), rel=0.01)
    assert (region["readings"], summary["warnings"]) == (48, [])


def plain(time=lambda seconds: seconds, flow=1, speed=1):
    return lambda t, q, v: f"d1,{time(t)},{q * flow},{v * speed}"


FORMS = {
    "Unix seconds": ("id,time,count,speed", plain(lambda t: 1678752000 + t, 1 / 12)),
    "Unix nanoseconds": ("id,time,count,speed", plain(lambda t: (1678752000 + t) * 10**9, 1 / 12)),
    "dates without marks": ("id,time,count,speed", plain(lambda t: stamp(t, "20230314{:02}{:02}"), 1 / 12)),
    "milliseconds": ("id,time (ms),count,speed", plain(lambda t: t * 1000, 1 / 12)),
    "minutes": ("id,time_min,volume (veh),speed_mps", plain(lambda t: t // 60, 1 / 12, 1 / 3.6)),
    "units in words": ("id,time,Flow (Vehicles per Hour),Speed (miles per hour)", plain(speed=1 / MILE_KM)),
    "a quarter of an hour": ("id,time,Volume (Veh/15-min),Speed [km/hr]", plain(flow=1 / 4)),
    "half a minute": ("id,time,flow (veh/30s),speed (kph)", plain(flow=1 / 120)),
    "flow for each of two lanes": ("id,time,flow (vphpl),speed,lanes", lambda t, q, v: f"d1,{t},{q},{v},2"),
    "SUMO's vehicle lengths": (
        "begin,end,id,nVehContrib,speed,harmonicMeanSpeed,length",
        lambda t, q, v: f"{t},{t + 300},d1,{q / 12},99,{v / 3.6},-1",
    ),
    "dfrouter": ("Detector;Time;qPKW;qLKW;vPKW;vLKW", lambda t, q, v: f"d1;{t // 60};{q / 16};{q / 48};{v};{v}"),
    "PeMS's clearinghouse": ("", five_minutes, "d04_text_station_5min.txt.gz"),
    "that with its header": (
        "Timestamp,Station,District,Freeway #,Direction of Travel,Lane Type,Station Length,Samples,% Observed,"
        "Total Flow,Avg Occupancy,Avg Speed,Lanes",
        lambda *reading: f"{station(*reading)},3",
    ),
    "PeMS's report": (
        "5 Minutes,Lane 1 Flow (Veh/5 Minutes),Lane 1 Speed (mph),Lane 2 Flow (Veh/5 Minutes),Lane 2 Speed (mph),"
        "Flow (Veh/5 Minutes),Speed (mph),# Lane Points,% Observed",
        lambda t, q, v: f"{stamp(t)},1,1,1,1,{q / 6},{v / MILE_KM},2,100.0",
    ),
    "that without its lanes": (
        "5 Minutes,Flow (Veh/5 Minutes),Occupancy (%),# Lane Points,% Observed",
        lambda t, q, v: f"{stamp(t)},{q / 3},{q / v * 0.65},4,100",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_readings(read, form):
    readings = read(*FORMS[form])
    assert readings.flow == pytest.approx(FLOW)
    assert readings.density == pytest.approx(DENSITY)
    assert (readings.interval_seconds, readings.warnings) == (300, ())
    assert (readings.weight == readings.lanes).all()


def test_an_hourly_file_of_pems_has_other_columns_for_its_lanes(read):
    def row(seconds, flow, speed):
        return station(seconds, flow * 12, speed) + ",0" * 6 + f",{flow},.1,50" * 3 + ",,," * 5

    assert read("", row, lane=LANE[::12]).flow == pytest.approx(FLOW[::12])


def test_stations_elsewhere_and_made_up_readings_are_left_out_and_told(read):
    def row(seconds, *traffic):
        own = five_minutes(seconds, *traffic, observed=0 if seconds < 22200 else 67)
        return f"{own}\n{five_minutes(seconds, 5, 5, name='far')}"

    readings = read("", row)
    assert readings.flow == pytest.approx(FLOW[2:])
    assert "2 of 48 readings" in readings.notes[-1]
    assert "such as 'far', are not in places.csv" in readings.warnings[0]


def test_minus_one_is_no_reading_in_any_column(read):
    lane = [(21000, -1, 45), (21300, 90, -1), *LANE]
    assert read("id,time,flow,speed", plain(), lane=lane).flow == pytest.approx(FLOW)


def test_percent_that_stays_under_one_is_not_taken_for_a_share(read):
    readings = read("id,time,flow (veh/h),occupancy", lambda t, q, v: f"d1,{t},{q / 20},{q / 900 * 0.65}")
    assert readings.flow / readings.density == pytest.approx(45)


@pytest.mark.parametrize(
    ("header", "row", "message", "units"),
    [
        ("id,time,flow,speed", plain(speed=1 / 3.6), "only 28% .* --unit speed=m/s", {"speed": "m/s"}),
        ("id,time,count,speed", plain(lambda t: t // 60, 1 / 12), "every 5 s.* --unit time", {"time": "min"}),
        ("id,time,count,speed", plain(lambda t: t * 1000, 1 / 12), "every 300,000 s", {"time": "ms"}),
        ("id,time,count,speed", plain(), r"count in veh/interval \(assumed", {"count": "veh/h"}),
        ("id,time,flow (AADT),speed", plain(), "unit of 'flow .AADT.' is unknown", {"flow": "vph"}),
    ],
)
def test_a_unit_that_cannot_be_right_is_asked_for(read, header, row, message, units):
    with pytest.raises(InputError, match=message):
        read(header, row)
    assert read(header, row, units=units).density == pytest.approx(DENSITY)


@pytest.mark.parametrize(
    ("header", "row", "message", "units"),
    [
        ("id,time,flow,speed", plain(speed=1 / MILE_KM), "--unit speed=mph", {"speed": "mph"}),
        ("id,time,flow,speed", plain(flow=1 / 12), "--unit flow=veh/interval", {"flow": "veh/interval"}),
        (
            "id,time,flow,speed,occupancy",
            lambda t, q, v: f"d1,{t},{q / 4},{v},{q / v * 0.65}",
            "0.25 times those that the occupancy gives",
            {"flow": "veh/15min"},
        ),
    ],
)
def test_a_unit_that_is_in_doubt_gives_a_warning(read, header, row, message, units):
    assert [message in warning for warning in read(header, row).warnings] == [True]
    readings = read(header, row, units=units)
    assert (readings.density, readings.warnings) == (pytest.approx(DENSITY), ())


def test_pems_flows_need_their_lanes(read):
    with pytest.raises(InputError, match="add a column 'lanes'"):
        read("", station)


@pytest.mark.parametrize(
    ("readings", "unit", "message"),
    [
        ("loops.xml", "speed=knots", "for speed, give km/h, mph, m/s"),
        ("loops.xml", "mph", "as in speed=mph"),
        ("loops.xml", "density=veh/mi", "--unit density has no effect"),
        ("cars.rou.xml", "speed=mph", "this XML, a <routes>, has no readings"),
    ],
)
def test_the_command_refuses_what_it_cannot_use(city, tmp_path, readings, unit, message):
    files = "--detectors", TOWN / readings, "--places", TOWN / "places.csv"
    assert message in refusal("calibrate", city, *files, "--unit", unit, "--out", tmp_path / "fit")


@pytest.mark.parametrize("kind", ["inductionLoop", 'laneAreaDetector length="50"'])
@pytest.mark.parametrize("form", ["xml", "xml.gz", "csv", "xml2csv", "clock"])
def test_what_sumo_writes_gives_the_traffic_that_it_played(city, tmp_path, kind, form):
    home = Path(pytest.importorskip("sumo").SUMO_HOME)
    output = tmp_path / f"out.{form if form in ('xml.gz', 'csv') else 'xml'}"
    defined = tmp_path / "detectors.add.xml"
    defined.write_text(
        f'<additional><{kind} id="d1" lane="bc_0" pos="200" period="300" file="{output.name}"/>'
        '<vType id="steady" maxSpeed="10" sigma="0" speedDev="0"/>'
        '<flow id="east" type="steady" from="ab" to="de" begin="300" end="1900" period="6"/></additional>'
    )
    played = [home / "bin" / "sumo", "-n", TOWN / "town.net.xml", "-a", defined, "--end", "1680"]
    subprocess.run([*played, *["--human-readable-time"] * (form == "clock")], check=True, capture_output=True)
    if form == "xml2csv":
        subprocess.run([sys.executable, home / "tools" / "xml" / "xml2csv.py", output], check=True)
        output = output.with_suffix(".csv")
    scenario = load_scenario(city)
    readings = read_detectors(output, scenario, streets_of(scenario), places=defined)
    # Nobody passes in the first interval, and the last is cut short.
    assert readings.flow[[0, 2, 3, 4, 5]] == pytest.approx([0, 600, 600, 600, 600])
    assert readings.density[2:] == pytest.approx(600 / 36, rel=0.01)
    assert readings.warnings == ()
