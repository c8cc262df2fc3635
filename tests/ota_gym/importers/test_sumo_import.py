import gzip
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from cities import SHARED
from sumo_town import ADDITIONAL, write_sumo

from ota_gym import InputError, limits
from ota_gym.importers import ImportOptions, import_city
from ota_gym.streets.sumo_files import program

TRIP = '<trip id="a" depart="7:00:00" from="w" to="-x"/>'
SEVEN = 7 * 3600


@pytest.fixture
def read(tmp_path):
    def read(routes=TRIP, configured="", program=ADDITIONAL, **options):
        return import_city("sumo", write_sumo(tmp_path, routes, configured, program), ImportOptions(**options))

    return read


def by_link(streets, values):
    return dict(zip(streets.link_ids.tolist(), values.tolist(), strict=True))


def trips(city):
    streets, travellers = city.street_city.streets, city.street_city.trips
    columns = travellers.names, streets.places[travellers.origin], streets.places[travellers.destination]
    return list(zip(*(column.tolist() for column in columns), strict=True))


NEMA = """<additional><tlLogic id="C" type="NEMA" programID="ours">
    <phase name="1" duration="99" maxDur="10" yellow="3" red="2" state="rrGr"/>
    <phase name="2" duration="99" maxDur="20" yellow="3" red="2" state="rrrG"/>
    <phase name="6" duration="99" maxDur="15" yellow="3" red="2" state="rrGr"/>
    <phase name="4" duration="99" maxDur="15" yellow="3" red="2" state="GGrr"/>
    <param key="ring1" value="1,2,0,4"/><param key="ring2" value="0,6,0,4"/>
    <param key="barrierPhases" value="4,4"/><param key="barrier2Phases" value="2,6"/>
</tlLogic></additional>"""


def test_the_rings_of_a_nema_signal_run_side_by_side(read):
    """The cycle is 40 s and 20 s. Phase 6 stays green until its ring must stop for the barrier, which is 35 s."""
    streets = read(program=NEMA).street_city.streets
    capacity = by_link(streets, streets.capacity_veh_h)
    assert [capacity[turn] for turn in ("w > s", "w > e", "n > s")] == pytest.approx([30 * 35, 30 * 20, 30 * 15])
    with pytest.raises(InputError, match="has 7 in ring2, and no phase of that name"):
        read(program=NEMA.replace("0,6,0,4", "0,7,0,4"))
    with pytest.raises(InputError, match="has a time under 0"):
        read(program=NEMA.replace('yellow="3"', 'yellow="-9"'))


def test_turns_have_the_times_and_capacities_of_their_signals(read):
    city = read().street_city
    seconds, capacity = by_link(city.streets, city.streets.seconds), by_link(city.streets, city.streets.capacity_veh_h)
    assert (seconds["w"], capacity["w"]) == (30, 1800)
    # Half of the cars meet a red of 30 s, wait half of it on average, and lose 6 s by stopping.
    assert (seconds["w > e"], capacity["w > e"]) == (7.5 + 3, 900)
    assert (seconds["e > -x"], seconds["m > -x"]) == (0, 3)
    assert city.trips.arrival_seconds.tolist() == [SEVEN + np.ceil(3 * 30 + 10.5)]
    shared = city.streets.shared
    uses = {(shared.names[at], city.streets.link_ids[link]): cars for at, link, cars in zip(*shared[2:], strict=True)}
    assert dict(zip(shared.names, shared.capacity_veh_h, strict=True)) == {
        "n, lane 0": 900,
        "w, lane 0": 900,
        "m > -x giving way to e": 1800,
    }
    assert (uses["m > -x giving way to e", "m > -x"], uses["m > -x giving way to e", "e > -x"]) == (2, 1)


def test_the_last_program_is_the_one_that_runs(read):
    streets = read(program=ADDITIONAL.replace('"30" state="rrGG"', '"90" state="rrGG"')).street_city.streets
    capacity = by_link(streets, streets.capacity_veh_h)
    assert (capacity["w > e"], capacity["n > s"]) == (1350, 450)


def test_a_turn_that_is_never_green_is_closed(read):
    with pytest.raises(InputError, match="no route is open"):
        read(program=ADDITIONAL.replace("rrGG", "rrrr"))


def test_each_class_has_its_own_lanes_and_every_vehicle_is_accounted_for(read):
    city = read(
        """<vType id="free" vClass="ignoring"/>
        <trip id="early" depart="50" from="w" to="s"/>
        <trip id="car" depart="200" from="cut" to="cut"/>
        <trip id="rogue" depart="200" type="free" from="cut" to="cut"/>
        <trip id="backwards" depart="200" from="s" to="w"/>
        <flow id="line" type="bus" begin="200" end="500" period="100"><route edges="w e"/></flow>
        <vehicle id="errand" depart="300"><route edges="w e"/><stop busStop="stop" duration="5"/></vehicle>
        <person id="walker" depart="300"><walk edges="w"/></person>""",
        '<time><begin value="100"/></time>',
    )
    assert trips(city) == [("rogue", "cut", "cut")]
    assert (city.facts["source_trips"], city.facts["imported_trips"]) == (8, 1)
    assert sorted(city.facts["left_out_trips"].values()) == [1, 2, 4]
    (warning,) = city.statement.warnings
    assert "37.50% of the trips are left out" in warning
    assert "(car, backwards)" in warning
    fixed = city.street_city.fixed
    assert (fixed.leave_seconds.tolist(), fixed.cars.tolist()) == ([200, 300, 400, 300], [2, 2, 2, 1])
    assert city.street_city.streets.link_ids[next(fixed.routes.each())].tolist() == ["w", "w > e", "e"]


@pytest.mark.parametrize(
    ("flow", "departures"),
    [
        ('begin="0" end="60" number="3"', [0, 20, 40]),
        ('begin="0:01:00" end="0:02:01" period="30"', [60, 90, 120]),
        ('begin="0" end="60" period="30"', [0, 30]),
        ('begin="10" number="2" vehsPerHour="120"', [10, 40]),
        ('begin="1:00:00:00" end="86420" probability="0.1"', [86_400, 86_410]),
        ('begin="0" end="20" period="exp(0.1)"', [0, 10]),
        ('number="2"', [0, 43_200]),
    ],
)
def test_a_flow_has_the_departures_that_sumo_gives_it(read, flow, departures):
    city = read(f'<flow id="f" from="e " to=" -x" {flow}/>').street_city
    assert (city.trips.arrival_seconds - 60).tolist() == departures
    assert city.trips.names[0] == "f.0"


def test_routes_zones_junctions_and_intervals_give_places(read):
    city = read(
        """<route id="south" edges="n s"/>
        <routeDistribution id="either"><route refId="south" probability="3"/><route edges="n e"/></routeDistribution>
        <vehicle id="named" depart="0" route="south"/>
        <trip id="zones" depart="0" fromTaz="west" toTaz="out"/>
        <trip id="junctions" depart="0" fromJunction="N" toJunction="X"/>
        <interval begin="0" end="100"><flow id="f" route="either" number="100"/></interval>"""
    )
    assert trips(city)[:3] == [("named", "n", "s"), ("zones", "west", "out"), ("junctions", "junction:N", "junction:X")]
    assert sum(destination == "s" for *_, destination in trips(city)[3:]) == pytest.approx(75, abs=1)
    assert city.street_city.trips.arrival_seconds[1] == 71  # to the nearer of the zone's two edges


def test_a_gzipped_net_with_its_own_trips_is_the_same_city(read, tmp_path):
    whole = read().street_city
    (tmp_path / "packed.net.xml.gz").write_bytes(gzip.compress((tmp_path / "town.net.xml").read_bytes()))
    (tmp_path / "outer.xml").write_text('<routes><include href="town.rou.xml"/></routes>')
    options = ImportOptions(trips=tmp_path / "outer.xml", additional=[tmp_path / "town.add.xml"])
    parts = import_city("sumo", tmp_path / "packed.net.xml.gz", options).street_city
    assert np.array_equal(parts.streets.seconds, whole.streets.seconds)
    assert np.array_equal(parts.trips.arrival_seconds, whole.trips.arrival_seconds)


def test_the_trips_may_be_a_table_of_travellers(read, tmp_path):
    (tmp_path / "people.csv").write_text("traveller,origin,destination,arrival\nAda,w,'-x,08:00\n")
    city = read(trips=tmp_path / "people.csv")
    assert (trips(city), city.street_city.trips.arrival_seconds.tolist()) == ([("Ada", "w", "-x")], [8 * 3600])
    assert city.facts["left_out_trips"] == {"people.csv takes their place": 1}


def test_the_configuration_scales_buses_too_and_the_demand_scale_only_cars(read):
    routes = '<flow id="f" from="w" to="s" end="600" number="10"/><trip id="b" type="bus" depart="0" from="w" to="s"/>'
    city = read(routes, '<scale value="2"/>', demand_scale=0.8)
    assert (len({name for name, *_ in trips(city)}), city.scenario.vehicles) == (16, pytest.approx(16))
    assert len(city.street_city.fixed.cars) == 2


def test_the_clock_moves_cars_and_buses_alike(read):
    bus = '<vehicle id="b" type="bus" depart="60"><route edges="e"/><stop busStop="stop" until="200"/></vehicle>'
    routes = f'<trip id="a" depart="0" from="e" to="e"/>{bus}'
    city = read(routes, clock_start="07:00")
    assert city.street_city.trips.arrival_seconds[0] == pytest.approx(SEVEN + 30, abs=1)
    assert city.street_city.fixed.leave_seconds.tolist() == [SEVEN + 60]
    assert b'depart="25260.0"' in city.sumo_files["timetable.rou.xml"]
    assert b'until="25400.0"' in city.sumo_files["timetable.rou.xml"]


def test_nothing_that_writes_a_file_is_kept(read):
    program = ADDITIONAL.replace("</tlLogic>", '<param key="file" value="must-not-be-written.xml"/></tlLogic>')
    assert b"must-not" not in b"".join(read(program=program).sumo_files.values())


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ('<trip id="a" depart="0" from="w" to="nowhere"/>', "rou.xml, line 2: the trip 'a' names the edge 'nowhere'"),
        ('<trip id="a" depart="soon" from="w" to="s"/>', "has depart='soon'; give a number"),
        ('<trip id="a" depart="0" fromTaz="west"/>', "has no route, to, toTaz or toJunction"),
        ('<trip id="a" depart="0" fromTaz="x" to="s"/>', "unknown taz 'x'.*--additional"),
        ('<trip id="a" depart="0" type="van" from="w" to="s"/>', "unknown type 'van'"),
        ('<vehicle id="a" depart="0" route="r"/>', "unknown route 'r'"),
        (TRIP + TRIP, "is there twice"),
        ('<flow id="f" from="w" to="s" end="9"/>', "needs either a number"),
        ('<flow id="f" from="w" to="s" period="0"/>', "give more than 0"),
        ('<flow id="f" from="w" to="s" number="1e9"/>', "over the limit"),
        ('<include href="town.rou.xml"/>', "without end"),
        ("<trip", "line 3: this is not whole, valid XML"),
        ("", "no cars in its period; give a route file"),
    ],
)
def test_a_fault_names_its_place(read, routes, message):
    with pytest.raises(InputError, match=message):
        read(routes)


def test_entities_and_oversized_files_are_refused(read, monkeypatch):
    with pytest.raises(InputError, match="declares an XML entity"):
        read(program='<!DOCTYPE a [<!ENTITY b "c">]><additional>&b;</additional>')
    monkeypatch.setattr(limits, "XML_BYTES", 1000)
    with pytest.raises(InputError, match=r"net\.xml: it holds more than the limit"):
        read()


def test_options_for_other_formats_are_refused(read):
    with pytest.raises(InputError, match="leave out --length-unit"):
        read(length_unit="m")


@pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the public networks are not here")
@pytest.mark.parametrize(("name", "cars", "others"), [("sumo-Bologna", 11_000, 176), ("sumo-Wildau", 2286, 216)])
def test_public_scenarios_lose_no_vehicle(name, cars, others):
    city = import_city("sumo", SHARED / "data" / name, ImportOptions())
    assert (len(city.street_city.trips), city.facts["source_trips"], city.statement.warnings) == (
        cars,
        cars + others,
        [],
    )


def test_a_matrix_between_zones_and_a_route_file_add_up(read, tmp_path):
    (tmp_path / "od.csv").write_text("from/to,out,s\nwest,5,0\nn,0,2\n")
    city = read(trips=[tmp_path / "od.csv", tmp_path / "town.rou.xml"], period=["06:00-06:30"])
    assert sorted(trip[1:] for trip in trips(city)) == [("n", "s")] * 2 + [("w", "-x")] + [("west", "out")] * 5
    assert (np.sort(city.street_city.trips.arrival_seconds)[:7] < 6.55 * 3600).all()


def test_an_unknown_edge_in_a_table_is_named(read, tmp_path):
    (tmp_path / "people.csv").write_text("origin,destination,arrival\nw,s,8:00\nw,ss,8:00\n")
    with pytest.raises(InputError, match="line 3: destination 'ss' is an unknown edge"):
        read(trips=tmp_path / "people.csv")
    (tmp_path / "people.csv").write_text("o_lon,o_lat,d_lon,d_lat,arrival\n9,50,9.1,50,8:00\n")
    with pytest.raises(InputError, match="does not say where on Earth it lies"):
        read(trips=tmp_path / "people.csv")


@pytest.mark.parametrize(
    ("routes", "side_file", "word"),
    [
        (TRIP, f"<routes>{TRIP}</routes>", "more.rou.xml"),
        (TRIP + '<calibrator id="c" edge="w"/>', "<routes/>", "calibrator"),
        (TRIP + '<interval><tazRelation from="west" to="out" count="9"/></interval>', "<routes/>", "tazRelation"),
    ],
)
def test_traffic_that_is_not_used_is_named(read, tmp_path, routes, side_file, word):
    (tmp_path / "more.rou.xml").write_text(side_file)
    assert [f"--ignore {word}" in warning for warning in read(routes).statement.warnings] == [True]
    assert not read(routes, ignore=[word]).statement.warnings


def test_sumo_loads_as_many_vehicles_of_wildau_as_the_import_accounts_for(tmp_path):
    if not (folder := SHARED / "data" / "sumo-Wildau").is_dir():
        pytest.skip("the public networks are not here")
    files = "-n", next(folder.glob("*.net.xml")), "-r", next(folder.glob("*.rou.xml"))
    options = "-b", "53990", "-e", "61000", "--mesosim", "-X", "never", "--statistic-output", tmp_path / "counts.xml"
    subprocess.run([program("sumo", "sumo"), *files, *options], check=True, capture_output=True)
    loaded = int(ElementTree.parse(tmp_path / "counts.xml").find("vehicles").get("loaded"))
    facts = import_city("sumo", folder, ImportOptions()).facts
    assert facts["imported_trips"] + sum(facts["left_out_trips"].values()) == loaded
