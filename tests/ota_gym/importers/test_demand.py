"""Demand as people keep it."""

import gzip
from collections import Counter

import numpy as np
import openpyxl
import pytest
from line_town import CLEAN, DEMAND, figures, nodes, read_line, wanted, write_line

from ota_gym import InputError, limits
from ota_gym.importers import save_import
from ota_gym.streets import load_city

MORNING = (7 * 60, 9 * 60)
BY_PERIOD = "o,d,period,mode,volume\n1,4,AM,auto,600\n1,4,am,Walk,150\n1,4,AM,truck,40\n4,1,PM,auto,500\n"
SECTIONS = """[agent_type],agent_type,name,,VOT
,p,passenger,,10
,k,bike,,10
[demand_period],demand_period_id,demand_period,,time_period
,1,AM,,0600_0700
,2,PM,,1600_1800
[demand_file_list],file_sequence_no,file_name,,format_type,demand_period,agent_type,scale_factor
,1,demand.csv,,column,AM,p,0.5
,2,demand.csv,,column,AM,k,0.1
,3,demand.csv,,column,PM,p,2
"""
YAML = (
    "demand_periods:\n  - period: PM\n    time_period: 1700_1800\ndemand_files:\n  - file_name: "
    "late.csv\n    period: PM\n"
)


def demand(text, **more):
    return {"demand.csv": text} | {f"{name}.csv": content for name, content in more.items()}


def trips_between(city):
    places, trips, totals = city.street_city.streets.places.tolist(), city.street_city.trips, Counter()
    for origin, destination, vehicles in zip(trips.origin, trips.destination, trips.vehicles, strict=True):
        totals[places[origin], places[destination]] += vehicles
    return totals


# The files, the options, the trips, and when they want to arrive. A trip takes three minutes.
READ = {
    "a period": (demand(BY_PERIOD), {"period": ["am"]}, 640, MORNING),
    "a period and a mode": (demand(BY_PERIOD), {"period": ["AM"], "modes": ["auto"]}, 600, MORNING),
    "a period with its times": (demand(BY_PERIOD), {"period": ["PM=16:00-17:00"]}, 500, (963, 1023)),
    "two periods": (demand(BY_PERIOD), {"period": ["AM", "PM=16:00-17:00"]}, 1140, (420, 1023)),
    "files that add up": (demand(DEMAND, more=DEMAND), {"trips": ["demand.csv", "more.csv"]}, 1200, MORNING),
    "files by mode": (demand(None, demand_auto=DEMAND, demand_hov=DEMAND, demand_bike=DEMAND), {}, 1200, MORNING),
    "files by period": (
        demand(None, demand_am=DEMAND, demand_pm="o,d,volume\n4,1,7\n"),
        {"period": ["am"]},
        600,
        MORNING,
    ),
    "columns by mode": (demand("o,d,car,truck,transit\n1,4,600,30,99\n"), {}, 630, MORNING),
    "a column by name": (demand("o,d,y2020,y2040\n1,4,600,900\n"), {"matrix": ["y2040"]}, 900, MORNING),
    "DTALite's sections": ({"settings.csv": SECTIONS}, {"period": ["AM"]}, 300, (363, 423)),
    "them with semicolons": ({"settings.csv": SECTIONS.replace(",", ";")}, {"period": ["AM"]}, 300, (363, 423)),
    "a span among their periods": ({"settings.csv": SECTIONS}, {"period": ["17:00-19:00"]}, 600, (1023, 1083)),
    "Path4GMNS's settings": (demand(None, late=DEMAND) | {"settings.yml": YAML}, {}, 600, (1023, 1083)),
    "one row of settings": (
        {"settings.csv": "demand_period_starting_hours,demand_period_ending_hours\n14,15\n"},
        {},
        600,
        (843, 903),
    ),
    "arrivals": (demand("origin,destination,arrival\n1,4,17:30\n1,4,18:10\n"), {}, 2, (1050, 1090)),
    "departures": (demand("o,d,departure_time\n1,4,17:30\n1,2,18:10\n"), {}, 2, (1053, 1091)),
    "grid2demand's agents": (
        demand("id,agent_type,o_zone_id,d_zone_id,departure_time\n1,v,1,4,time:0710\n"),
        {},
        1,
        (433, 433),
    ),
    "minutes in the heading": (demand("o,d,departure_time_in_min\n1,4,1000\n"), {}, 1, (1003, 1003)),
    "windows": (demand("o,d,arrive_from,arrive_to,volume\n1,4,23:30,00:30,600\n"), {}, 600, (1410, 1470)),
    "spans as periods": (
        demand("o,d,time_period,volume\n1,4,1600_1630,300\n1,4,1630_1700,300\n"),
        {},
        600,
        (963, 1023),
    ),
    "UXsim's table": (
        demand("orig,dest,start_t,end_t,q\n1,4,0,3600,0.25\n"),
        {"clock_start": "06:00"},
        900,
        (363, 423),
    ),
    "an hourly flow": (demand("o,d,start_time,end_time,flow (veh/h)\n1,4,06:00,08:00,300\n"), {}, 600, (363, 483)),
    "nodes for places": (
        demand("o_node_id,d_node_id,volume\n1,4,600\n") | {"node.csv": nodes(lambda n: {"zone_id": 5 - n})},
        {},
        600,
        MORNING,
    ),
}


@pytest.mark.parametrize("form", READ)
def test_the_chosen_trips_are_imported_at_their_times(tmp_path, form):
    files, options, trips, times = READ[form]
    city = read_line(tmp_path, files, **options)
    assert (city.facts["imported_trips"], city.statement.warnings) == (pytest.approx(trips), [])
    assert city.scenario.vehicles == pytest.approx(trips)
    assert wanted(city) == pytest.approx(times, abs=2)
    steps = np.flatnonzero(city.scenario.desired_arrivals.any(axis=1))[[0, -1]]
    assert (city.scenario.start_seconds + steps * city.scenario.step_seconds) / 60 == pytest.approx(times, abs=2)
    assert city.facts["source_trips"] == pytest.approx(trips + sum(city.facts["left_out_trips"].values()))


def test_each_pair_keeps_its_own_times_and_each_traveller_a_name(tmp_path):
    rows = (
        "traveller,origin,destination,arrive_from,arrive_to,vehicles\nAda,1,4,07:00,07:00,\nMill,4,1,17:00,17:20,100\n"
    )
    save_import(city := read_line(tmp_path / "files", demand(rows)), tmp_path / "city")
    scenario, travellers = city.scenario, load_city(tmp_path / "city").travellers()
    firsts = {
        round(column.sum()): scenario.clock(int(np.flatnonzero(column)[0])) for column in scenario.desired_arrivals.T
    }
    assert firsts == {1: "07:00", 100: "17:00"}
    assert travellers.arrival_seconds[travellers.names == "Ada"].tolist() == [7 * 3600]
    assert np.diff(np.sort(travellers.arrival_seconds[travellers.names == "Mill"])).tolist() == [60] * 19


def test_points_go_to_the_nearest_node_and_those_too_far_are_listed(tmp_path):
    rows = "name,from_lat,from_lon,to_lat,to_lon,arrival\nAda,50.1004,10.101,50.118,10.1,8:00\n"
    rows += "Bo,50.1,10.1,50.217,10.1,8:00\n"
    save_import(city := read_line(tmp_path / "files", demand(rows)), tmp_path / "city")
    assert trips_between(city) == {("node:1", "node:3"): 1}
    assert "too-far.csv" in city.statement.warnings[0]
    assert (tmp_path / "city" / "too-far.csv").read_text().splitlines()[1] == "demand.csv,3,Bo,1.0,destination,10008.0"


@pytest.mark.parametrize(
    ("files", "message", "options"),
    [
        (demand(DEMAND, freight=DEMAND), "freight.csv looks as if it holds trips", {"ignore": ["freight.csv"]}),
        (demand(DEMAND, truck_flow=DEMAND), "truck_flow.csv looks as if", {"ignore": ["truck_flow.csv"]}),
        ({"demand_hov.tsv": DEMAND}, "demand_hov.tsv looks as if", {"ignore": ["demand_hov.tsv"]}),
        (demand(DEMAND, x="zone,1,2\n1,0,5\n2,5,0\n"), "x.csv looks as if it holds trips", {"trips": ["demand.csv"]}),
        (demand("o,d,volume,vm\n1,4,600,car\n1,4,9,walk\n"), "--column mode=vm", {"column": ["mode=vm"]}),
        (
            demand("o,d,volume,tp\n1,4,600,AM\n1,4,9,PM\n"),
            "--column period=tp",
            {"column": ["period=tp"], "period": ["AM"]},
        ),
        (demand("o,d,volume,when\n1,4,600,16:00-18:00\n"), "--column departure=when", {"column": ["arrival=when"]}),
        (demand("o,d,volume\n1,4,600\n4,1,n/a\n"), "marked as unknown", {"ignore": ["volume"]}),
        (demand("o,d,volume,year\n1,4,300,2020\n1,4,300,2040\n"), "several days, years", {"ignore": ["year"]}),
        (demand("o,d,volume,truck_share_vol\n1,4,600,9\n"), "more trips", {"ignore": ["truck_share_vol"]}),
        (demand("o,d,volume,period\n1,4,600,PM\n"), "--period PM=HH:MM-HH:MM", {"period": ["PM=16:00-18:00"]}),
        (
            {"mode_type.csv": "mode_type,demand_file\nsov,demand.csv\nhov,gone.csv\n"},
            "lists gone.csv",
            {"ignore": ["gone.csv"]},
        ),
    ],
)
def test_demand_that_is_not_used_is_named(tmp_path, files, message, options):
    assert [message in warning for warning in read_line(tmp_path, files).statement.warnings] == [True]
    city = read_line(tmp_path, files, **options)
    assert (figures(city), city.statement.warnings) == (CLEAN, [])


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        (demand(BY_PERIOD), {}, r"AM \(640 trips\), PM \(500 trips\); choose with --period"),
        (demand(BY_PERIOD), {"period": ["MD"]}, "--period MD is not among its periods"),
        (demand(BY_PERIOD), {"period": ["07:00-09:00"]}, "several periods"),
        (demand(BY_PERIOD), {"modes": ["car"]}, "--modes car is not among its modes"),
        ({"settings.csv": SECTIONS}, {}, "several periods"),
        (demand("o,d,mode,volume\n1,4,1,600\n1,4,2,9\n"), {}, "whether '1' adds vehicles"),
        (demand("o,d,mode,volume\n1,4,car,600\n1,4,all,900\n"), {}, "whether 'all' adds vehicles"),
        (demand("o,d,time_period,volume\n1,4,0700_0800,6\n4,1,1600_1700,5\n"), {}, "separate periods"),
        (demand("o,d,departure_time\n1,4,420\n"), {}, "line 2: departure_time '420' .* --trip-time-unit"),
        (demand("o,d,arrival\n1,4,8:00\n1,4,\n"), {}, "line 3: arrival is empty"),
        (demand("o,d,arrival\n1,4,8:00\n"), {"period": ["16:00-18:00"]}, "holds no trip"),
        (demand(None, demand_2020=DEMAND, demand_2040=DEMAND), {}, "could both be"),
        ({}, {"trips": ["demand.csv", "demand.csv"]}, "one file twice"),
        ({}, {"matrix": ["cars"]}, "no matrix, sheet or column 'cars'"),
        (demand("1,4,600\n4,1,50\n1,2,4\n"), {}, "no header row"),
        (demand("to,1,4\n1,0,600\n4,5,0\n"), {}, "--matrix-rows"),
        (demand("zone,1,4\n1,0,many\n4,5,0\n"), {}, "line 2: 'many' under '4' is not a number"),
        (demand("zone,1,4\n1,0,6\n4,5\n"), {}, "line 3: the row has fewer cells"),
        (demand("zone,1,4\n1,0,6,6\n4,5,0,5\n"), {}, "line 2: the row has more cells"),
        (demand("from_lon,from_lat,to_lon,to_lat,arrival\n50.1,10.1,50.127,10.1,8:00\n"), {}, "look swapped"),
    ],
)
def test_what_is_not_settled_is_a_stop(tmp_path, files, options, message):
    with pytest.raises(InputError, match=message):
        read_line(tmp_path, files, **options)


@pytest.mark.parametrize(
    "text",
    [
        ",1,4\n1,0,600\n4,50.5,0\n",
        "Morning\n\nvon\\nach;1;4\n1;-;600\n4;50,5;\n",
        "to\\from\t1\t4\n1\t0\t50.5\n4\t600\t0\n",
        "zone,4,1,Total\n1,600,0,600\n4,0,50.5,50.5\nTotal,600,50.5,650.5\n",
        "Sum of trips,Column Labels,,\nRow Labels,1,4,Grand Total\n1,,600,600\n4,50.5,,50.5\n",
        '"X1","X4"\n"1",0,600\n"4",50.5,0\n',
        ",,\n,zone,1,4\n,1,0,600\n,4,50.5,0\n",
        ",zone,1,4\n0,1,0,600\n1,4,50.5,0\n",
        "0,1,4\n1,0,600\n4,50.5,0\n",
    ],
)
def test_a_matrix_is_read_the_right_way_round(tmp_path, text):
    assert trips_between(read_line(tmp_path, demand(text))) == {("1", "4"): 600, ("4", "1"): 50.5}


def test_a_packed_table_is_read(tmp_path):
    (write_line(tmp_path) / "demand.csv").unlink()
    (tmp_path / "demand.csv.gz").write_bytes(gzip.compress(DEMAND.encode()))
    assert figures(read_line(tmp_path, demand(None))) == CLEAN


def write_sheets(path, matrices):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the model"])
    for name, trips in matrices.items():
        sheet = book.create_sheet(name)
        for row in ([None, 1, 4], [1, None, trips], [4, 0, None]):
            sheet.append(row)
    book.save(path)


def write_omx(path, matrices, lookups=None, **attributes):
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, trips in matrices.items():
            file.create_dataset(
                f"data/{name}", data=[[0, trips], [0, 0]] if np.isscalar(trips) else trips
            ).attrs.update(attributes)
        for name, ids in ({"taz": [1, 4]} if lookups is None else lookups).items():
            file[f"lookup/{name}"] = ids


@pytest.mark.parametrize(("name", "write"), [("demand.xlsx", write_sheets), ("demand.omx", write_omx)])
@pytest.mark.parametrize(
    ("matrices", "options", "result"),
    [
        ({"Sheet1": 600}, {}, 600),
        ({"SOV": 600, "HOV2": 50, "transit": 99}, {}, 650),
        ({"sov_AM": 600, "sov_PM": 50}, {"period": ["AM"]}, 600),
        ({"sov_AM": 600, "sov_PM": 50}, {}, "several periods"),
        ({"cars": 600, "total": 900}, {}, "--matrix"),
        ({"cars": 600, "car_time": 3}, {}, "--matrix"),
        ({"distance": 3}, {}, "--matrix"),
        ({"a": 600, "b": 50, "c": 7}, {"matrix": ["a", "b"]}, 650),
        ({"a": 600, "b": 50}, {"matrix": ["a", "z"]}, "no matrix, sheet or column 'z'"),
    ],
)
def test_matrices_are_chosen_by_their_names(tmp_path, name, write, matrices, options, result):
    write(tmp_path / name, matrices)
    if isinstance(result, str):
        with pytest.raises(InputError, match=result):
            read_line(tmp_path, demand(None), **options)
    else:
        assert trips_between(read_line(tmp_path, demand(None), **options)) == {("1", "4"): result}


def test_an_omx_files_zones_come_from_its_lookup(tmp_path):
    def read(matrix=600, lookups=None, **options):
        write_omx(tmp_path / "demand.omx", {"cars": matrix}, lookups, NA=-1)
        return read_line(tmp_path, demand(None), **options)

    assert trips_between(read([[-1, 6], [np.nan, 0]], {"taz": [b"4", b"2"], "district": [1, 1]})) == {("4", "2"): 6}
    assert trips_between(read(lookups={"old": [1, 2], "new": [3, 4]}, lookup="new")) == {("3", "4"): 600}
    assert not read(np.eye(4)[::-1], {}).statement.warnings
    assert "names no zones" in read(lookups={}).statement.warnings[0]
    with pytest.raises(InputError, match="--lookup"):
        read(lookups={"old": [1, 2], "new": [3, 4]})
    with pytest.raises(InputError, match="-5 in the row of zone 1 and the column of zone 4"):
        read(-5)


@pytest.mark.parametrize("cells", [np.float32, np.float64])
@pytest.mark.parametrize("mark", [-9999.9, np.float32(-9999.9), [-9999.9], "-9999.9", np.bytes_("-9999.9")])
def test_an_omx_blank_is_known_however_its_mark_is_stored(tmp_path, cells, mark):
    write_omx(tmp_path / "demand.omx", {"cars": np.array([[-9999.9, 600], [0, 0]], cells)}, NA=mark)
    assert trips_between(read_line(tmp_path, demand(None))) == {("1", "4"): 600}


def test_an_omx_file_past_its_limits_or_with_links_is_refused(tmp_path, monkeypatch):
    h5py, path = pytest.importorskip("h5py"), tmp_path / "demand.omx"
    write_omx(tmp_path / "other.h5", {"cars": 600})
    for fill, message in (
        (
            lambda file: file.create_dataset("data/cars", (200_000, 200_000), "f8", chunks=(100, 100)),
            "cells are over the limit",
        ),
        (
            lambda file: file.create_dataset("data/cars", (2, 2), "f8", maxshape=(None, None), chunks=(20_000, 20_000)),
            "over the limit",
        ),
        (
            lambda file: file.update({"data/cars": h5py.ExternalLink("other.h5", "data/cars")}),
            "a link to somewhere else",
        ),
        (lambda file: file.create_dataset("data/cars", data=np.ones((4, 4))), "more cells hold trips than the limit"),
    ):
        monkeypatch.setattr(limits, "TRIP_ROWS", 15)
        with h5py.File(path, "w") as file:
            fill(file)
        with pytest.raises(InputError, match=message):
            read_line(tmp_path, trips=["demand.omx"])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="no whole, readable OMX file"):
        read_line(tmp_path, trips=["demand.omx"])


def test_an_option_that_has_no_effect_is_named(tmp_path):
    warnings = read_line(tmp_path, matrix_rows="destinations", clock_start="07:00").statement.warnings
    assert [warning.partition(" had no effect")[0] for warning in warnings] == ["--matrix-rows", "--clock-start"]
