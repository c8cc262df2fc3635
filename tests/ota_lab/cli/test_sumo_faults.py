"""SUMO scenarios that were misread, refused or could not be simulated, each with its right value."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from commands import ota, ota_json, read_rows
from sumo_town import fault_case, vehicles_of

from ota_gym import InputError, limits
from ota_gym.importers import ImportOptions, import_city


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(case, **options):
    return import_city("sumo", fault_case(case, Path.cwd()), ImportOptions(**options))


def ends(city):
    places, trips = city.street_city.streets.places, city.street_city.trips
    return Counter(zip(places[trips.origin].tolist(), places[trips.destination].tolist(), strict=True))


def said(city):
    return " ".join([*(assumption.text for assumption in city.statement.assumptions), *city.statement.warnings])


def day(configuration):
    """The plan's row, and all who were in its day."""
    pytest.importorskip("sumo")
    ota("import", "sumo", configuration, "--out", "city")
    ota("plan", "city", "--out", "plan")
    row, *_ = ota_json("simulate", "plan", "--with", "sumo", "--no-baselines", "--out", "day")["rows"]
    return row, vehicles_of(Path("day", "days", row["folder"], "driven.rou.xml.gz"))


def town(routes, additional="", options=""):
    """A configuration for the net of a to e, with a way round bc by f."""
    fault_case("sumo-nets", Path.cwd())
    Path("r.xml").write_text(f"<routes>\n{routes}</routes>")
    Path("a.xml").write_text(f"<additional>{additional}</additional>")
    files = '<n value="town.net.xml"/><r value="r.xml"/><a value="a.xml"/>'
    Path("t.sumocfg").write_text(f"<configuration>{files}{options}</configuration>")
    return Path("t.sumocfg")


def read_town(*parts, **options):
    return import_city("sumo", town(*parts), ImportOptions(**options))


CARS = '<flow id="f" from="ab" to="de" begin="3600" end="3900" number="5"/>'


@pytest.mark.parametrize(
    ("case", "travellers", "others"),
    [
        ("endless-flow", 100, 0),
        ("flow-id", 2, 3),
        ("interval", 20, 0),
        ("island-account", 14, 0),
        ("junction-as-taz", 20, 0),
        ("nested-routes", 30, 0),
        ("scale-fixed", 60, 30),
        ("two-days", 96, 0),
        ("type-mix", 100, 10),
        ("type-mix-2", 99, 1),
        ("type-ref", 20, 10),
        ("type-refid", 20, 0),
    ],
)
def test_the_count_is_sumos(case, travellers, others):
    city = imported(f"sumo-{case}")
    assert len(city.street_city.trips) == city.facts["imported_trips"] == travellers
    assert city.scenario.vehicles == pytest.approx(travellers)
    assert (city.facts["source_trips"], city.statement.warnings) == (travellers + others, [])


@pytest.mark.parametrize(
    ("case", "right"),
    [("depart-edge", {("bc", "cd")}), ("depart-edge-2", {("EC", "CN")}), ("trip-by-xy", {("ab", "de")})],
)
def test_the_ends_are_sumos(case, right):
    pytest.importorskip("sumo")
    assert set(ends(imported(f"sumo-{case}"))) == right


def test_the_probability_beside_a_reference_replaces_the_routes_own():
    assert ends(imported("sumo-route-weights")) == {("WC", "CE"): 200, ("WC", "CN"): 200}


def test_signals_that_are_off_have_no_red():
    streets = imported("sumo-all-off").street_city.streets
    turn = streets.link_ids.tolist().index("WC > CE")
    assert streets.seconds[turn] < 5
    assert streets.capacity_veh_h[turn] == 3600


def test_dropped_positions_are_named():
    assert "dropped from it: departPos, arrivalPos" in said(imported("sumo-depart-pos"))


@pytest.mark.parametrize(
    ("case", "edge", "seconds"), [("max-speed", "WC", 489.6 / 6.9), ("slow-type", "ab", 400 / 6.94)]
)
def test_a_slow_type_takes_its_time(case, edge, seconds):
    city = imported(f"sumo-{case}")
    streets = city.street_city.streets
    assert streets.seconds[streets.link_ids == edge] == pytest.approx([seconds])
    assert "maxSpeed as low as 25 km/h" in said(city)


def matrix_city(trips):
    return import_city("sumo", "town.net.xml", ImportOptions(trips=Path(trips), additional=[Path("zones.add.xml")]))


@pytest.mark.parametrize(
    ("case", "name", "new_name"),
    [
        ("visum-matrix", "am.od", "am.od"),
        ("visum-matrix", "am.od", "am.txt"),
        ("sumo-taz-relation", "od.xml", "od.xml"),
    ],
)
def test_od2trips_reads_the_matrices(case, name, new_name):
    pytest.importorskip("sumo")
    fault_case(case, Path.cwd())
    city = matrix_city(Path(name).rename(new_name))
    assert ends(city) == {("1", "2"): 30, ("2", "1"): 12}
    assert np.abs(city.street_city.trips.arrival_seconds - 7.5 * 3600).max() < 1800 + 180


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ("$OR\n7.00 8.00\n1.00\n1 9 5\n", r"m\.od: SUMO's od2trips stopped with: .*9"),
        ("$OR\n7.00 8.00\n1.00\n1 2 1e12\n", "more than the limit"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><data>&b;</data>', "declares an XML entity"),
        ('<data><interval><include href="x"/></interval></data>', "includes another file"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    pytest.importorskip("sumo")
    fault_case("visum-matrix", Path.cwd())
    Path("m.od").write_text(matrix)
    with pytest.raises(InputError, match=message):
        matrix_city("m.od")


def test_a_v_matrix_counts_and_one_over_the_size_limit_reaches_no_program(monkeypatch):
    pytest.importorskip("sumo")
    fault_case("visum-matrix", Path.cwd())
    Path("m.fma").write_text("$VMR\n* type\n4\n7.00 8.00\n1.00\n2\n1 2\n0 3\n4 0\n")
    city = matrix_city("m.fma")
    assert ends(city) == {("1", "2"): 3, ("2", "1"): 4}
    assert "No vType defines 4" in said(city)
    monkeypatch.setattr(limits, "TABLE_BYTES", 10)
    monkeypatch.setattr("subprocess.run", None)
    with pytest.raises(InputError, match="more than the limit"):
        matrix_city("m.fma")


def test_only_what_sumos_tools_read_needs_them(monkeypatch):
    monkeypatch.setitem(sys.modules, "sumo", None)
    assert len(imported("sumo-type-mix").street_city.trips) == 100
    with pytest.raises(InputError, match=r"cars\.rou\.xml: SUMO's duarouter must read this.*ota-gym\[sumo\]"):
        imported("sumo-trip-by-xy")


def test_a_point_far_from_every_edge_is_named():
    pytest.importorskip("sumo")
    with pytest.raises(InputError, match="line 2: the trip 'a' has no edge for its class near toXY='9000,9000'"):
        read_town('<trip id="a" depart="0" fromXY="10,0" toXY="9000,9000"/>')


@pytest.mark.parametrize(
    ("case", "others"),
    [("custom-detector", 0), ("early-bus", 1), ("ignore-route-errors", 1), ("junction-taz", 1), ("scale-fixed", 30)],
)
def test_what_runs_in_sumo_runs_in_our_day(case, others):
    row, driven = day(fault_case(f"sumo-{case}", Path.cwd()))
    assert row["unfinished"] == 0
    assert sum(not name.startswith("ota.") for name in driven) == others
    assert not list(Path.cwd().rglob("NUL"))


def test_a_rider_goes_with_the_planned_car():
    row, driven = day(fault_case("sumo-rider-of-car", Path.cwd()))
    assert (row["unfinished"], driven["p"].get("arrival")) == (0, driven["ota.0"].get("arrival"))


def test_riders_follow_flows_zones_and_scaled_buses():
    routes = """<vType id="bus" vClass="bus"/>
        <flow id="b" type="bus" begin="100" end="200" number="2"><route edges="ab bc cd"/><stop edge="bc" until="150"/>
        </flow>
        <person id="p" depart="triggered"><ride from="ab" to="cd" lines="b"/></person>
        <flow id="f" fromTaz="west" to="de" begin="300" end="400" number="2"/>
        <person id="q" depart="triggered"><ride from="ab" to="de" lines="f"/></person>"""
    row, driven = day(town(routes, '<taz id="west" edges="ab"/>', '<scale value="2"/>'))
    assert (row["unfinished"], {"p", "q"} <= driven.keys()) == (0, True)
    assert [float(driven[f"b.{number}"].find("stop").get("until")) for number in range(4)] == [150, 175, 200, 225]


def test_the_plan_goes_round_a_closure():
    row, driven = day(fault_case("sumo-closed-road", Path.cwd()))
    assert (row["unfinished"], len(read_rows("plan/itineraries.csv"))) == (0, 10)
    assert {car.find("route").get("edges") for car in driven.values()} == {"ab bf fc cd de"}


def closure(what, begin=0, end=86400):
    return f'<rerouter id="r" edges="ab"><interval begin="{begin}" end="{end}">{what}</interval></rerouter>'


@pytest.mark.parametrize(
    ("rerouter", "is_open"),
    [
        (closure('<closingReroute id="bc"/>'), False),
        (closure('<closingLaneReroute id="bc_0"/>'), False),
        (closure('<closingReroute id="bc" allow="bus"/>'), False),
        (closure('<closingReroute id="bc" disallow="truck"/>'), True),
        (closure('<closingReroute id="bc"/>', 20_000), True),
        ('<rerouter id="r" edges="ab"><include href="works.xml"/></rerouter>', False),
    ],
)
def test_a_closure_holds_for_its_classes_and_its_time(rerouter, is_open):
    Path("works.xml").write_text('<interval begin="0" end="9000"><closingReroute id="bc"/></interval>')
    city = read_town(CARS, rerouter)
    streets = city.street_city.streets
    assert streets.allowed[0, streets.link_ids == "bc"] == [is_open]
    assert b"closing" in city.sumo_files["city.add.xml"]


def test_those_with_no_way_round_a_closure_stay_and_are_named():
    path = town(CARS, closure('<closingReroute id="cd" disallow="all"/>', 3000, 3650))
    (warning,) = import_city("sumo", path, ImportOptions()).statement.warnings
    assert "5 travellers have no way round a closure" in warning
    assert day(path)[0]["unfinished"] == 0


@pytest.mark.parametrize(
    ("routes", "additional", "options", "word"),
    [
        (CARS.replace("number", 'vClass="bus" number'), "", "", "vClass"),
        (f"<group>{CARS}</group>", "", "", "group"),
        (CARS, closure('<destProbReroute id="bf"/>'), "", "destProbReroute"),
        (
            CARS + '<person id="p" depart="4000"><personTrip from="ab" to="de" modes="car"/></person>',
            "",
            "",
            "personTrip",
        ),
        (CARS.replace("number", 'departEdge="1" number'), "", "", "departEdge"),
        (CARS, "", '<load-state value="s.xml"/>', "load-state"),
        (CARS, "", '<remote-port value="1"/>', "remote-port"),
        (CARS, "", '<sacle value="2"/>', "sacle"),
    ],
)
def test_what_could_change_the_trips_and_is_not_followed_is_named(routes, additional, options, word):
    city = read_town(routes, additional, options)
    (warning,) = city.statement.warnings
    assert (f"--ignore {word}" in warning, len(city.street_city.trips)) == (True, 5)
    assert not read_town(routes, additional, options, ignore=[word]).statement.warnings


def test_options_are_kept_and_named_but_outputs_are_not():
    options = '<time-to-teleport>60</time-to-teleport><fcd-output value="out.xml"/><seed value="3"/>'
    city = read_town(CARS, "", options)
    kept = city.sumo_files["city.sumocfg"].decode()
    assert ('<time-to-teleport value="60"' in kept, "fcd" in kept, "seed" in kept) == (True, False, False)
    assert "does not follow them: configuration (time-to-teleport)" in said(city)
    assert "in place of these options: seed" in said(city)


def test_a_file_out_of_order_loses_what_sumo_passes_over():
    routes = CARS + '<trip id="late" depart="10" from="ab" to="de"/>'
    (warning,) = read_town(routes).statement.warnings
    assert "SUMO passes over them" in warning
    assert len(read_town(routes, trips=Path("r.xml")).street_city.trips) == 6


def test_a_trip_with_one_end_drives_that_edge_and_is_named():
    city = read_town('<trip id="a" depart="0" from="bc"/>')
    assert (ends(city), "only one edge" in city.statement.warnings[0]) == ({("bc", "bc"): 1}, True)
