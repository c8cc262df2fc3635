"""What single tags and relations of a map come to."""

import gzip
from xml.etree import ElementTree

import pytest
from cities import ROOT
from osm_town import as_overpass, element, extract, imported, restriction, traveller, way

from ota_gym.importers import ImportOptions, import_city
from ota_gym.streets.quickest import quickest_routes

for module in ("sumo", "pyproj", "opening_hours"):
    pytest.importorskip(module)

FAULTS = ROOT / "tests" / "data" / "faults"
DIRECT, DETOUR = ["10", "13", "16"], ["10", "12", "16"]
ONE_WAY = {"oneway": "yes"}


def fault(name):
    trips = FAULTS / name / "trips.csv"
    options = ImportOptions(trips=trips) if trips.exists() else ImportOptions(synthetic_trips=20)
    return import_city("osm", next((FAULTS / name).glob("town.*")), options)


def net_of(city):
    return ElementTree.fromstring(gzip.decompress(city.sumo_files["city.net.xml.gz"]))


def lanes_of(city):
    return {edge.get("id"): len(edge.findall("lane")) for edge in net_of(city).findall("edge[@from]")}


def kmh_of(city):
    edges = net_of(city).findall("edge[@from]")
    return {edge.get("id"): round(3.6 * float(edge.find("lane").get("speed"))) for edge in edges}


def turns_of(city):
    return {(connection.get("from"), connection.get("to")) for connection in net_of(city).iter("connection")}


def quickest_edges(city):
    streets, trips = city.street_city.streets, city.street_city.trips
    return [streets.route_ids(links, 0) for links in quickest_routes(streets, trips).routes.each()]


@pytest.mark.parametrize(
    ("name", "route"),
    [("closed-one-way", DETOUR), ("via-way", DETOUR), ("timed-turn", DIRECT), ("turn-on-red", DIRECT)],
)
def test_the_quickest_legal_route_is_taken(name, route):
    city = fault(f"osm-{name}")
    assert (quickest_edges(city), city.statement.warnings) == ([route], [])


def test_a_u_turn_over_a_way_inside_a_junction_is_closed():
    assert {turn for turn in turns_of(fault("osm-via-way-2")) if turn[0] == "1"} == {("1", "4"), ("1", "6"), ("1", "7")}


def test_bus_lanes_carry_no_cars():
    streets = fault("osm-bus-lanes").street_city.streets
    capacity = dict(zip(streets.link_ids.tolist(), streets.capacity_veh_h.tolist(), strict=True))
    assert [capacity[str(number)] for number in range(10, 20)] == [1800] * 10
    lanes = lanes_of(fault("osm-lane-counts"))
    assert [lanes[edge] for edge in ("11", "-11", "12")] == [1, 1, 1]


def test_a_road_may_be_closed_in_one_direction():
    lanes = {edge: count for edge, count in lanes_of(fault("osm-one-direction")).items() if "#" not in edge}
    one_way = {"10": 1, "-11": 1, "12": 1, "-13": 2, "16": 3, "17": 1}
    assert lanes == one_way | {"14": 1, "-14": 1, "15": 2, "-15": 1, "20": 1, "-20": 1}


def test_national_speed_codes_are_known():
    kmh = kmh_of(fault("osm-speed-codes"))
    assert [kmh[str(number)] for number in range(10, 23)] == [100, 30, 30, 5, 48, 50, 50, 50, 50, 50, 100, 142, 5]


def test_overpass_json_has_its_seven_roads():
    assert any(item.text.startswith("7 roads are open") for item in fault("osm-json").statement.assumptions)


def comb(folder, cases):
    """A city with a side street for each set of tags, which are numbered from 100. Its trip arrives at 08:00."""
    parts = [element("node", 1 + at, {}, place=(200 * at, 0)) for at in range(len(cases) + 2)]
    parts += [element("node", 1000 + at, {}, place=(200 * at + 200, 300)) for at in range(len(cases))]
    parts += [way(100 + at, [at + 2, 1000 + at], **tags) for at, tags in enumerate(cases)]
    text = f"<osm>{''.join(parts)}{way(1, range(1, len(cases) + 3))}</osm>"
    return imported(folder, text, traveller("Ada", (50, -5), (350, -5)), unsigned_speed=33)


def both_ways(values, cases):
    return [(tags, values.get(str(100 + at), 0), values.get(str(-100 - at), 0)) for at, tags in enumerate(cases)]


# The tags, and the lanes for cars along the way and against it.
LANES = [
    ({"motorcar:forward": "no"}, 0, 1),
    ({"access": "no", "motor_vehicle:backward": "yes"}, 0, 1),
    ({"vehicle": "no", "psv": "yes"}, 0, 0),
    ({"motor_vehicle": "private;delivery"}, 0, 0),
    ({"oneway": "no", "oneway:motor_vehicle": "yes"}, 1, 0),
    ({"oneway": "yes", "oneway:bicycle": "no"}, 1, 0),
    ({"motor_vehicle:conditional": "no @ (Mo-Fr 07:00-19:00; PH off)"}, 0, 0),
    ({"motor_vehicle:conditional": "no @ (Mo-Fr 16:00-18:00)"}, 1, 1),
    ({"motor_vehicle:conditional": "no @ (Sa,Su)"}, 1, 1),
    ({"motor_vehicle:conditional": "no @ 22:00-10:00"}, 0, 0),
    ({"motor_vehicle:conditional": "no @ (2019 May 01-2019 Oct 01)"}, 1, 1),
    ({"motor_vehicle:conditional": "no @ (weight>7.5 AND 06:00-22:00)"}, 1, 1),
    ({"motor_vehicle:conditional": "no @ 00:00-24:00; yes @ 06:00-10:00"}, 1, 1),
    ({"motor_vehicle": "no", "motor_vehicle:conditional": "yes @ (05:00-11:00)"}, 1, 1),
    ({"motor_vehicle": "no", "motor_vehicle:conditional": "yes @ (19:00-06:00)"}, 0, 0),
    ({"motor_vehicle": "no", "motor_vehicle:conditional": "delivery @ (05:00-11:00)"}, 0, 0),
    ({"motorcar": "yes", "access:conditional": "no @ (05:00-11:00)"}, 1, 1),
    ({"vehicle:backward:conditional": "no @ (05:00-11:00)"}, 1, 0),
    ({"oneway": "reversible", "oneway:conditional": "-1 @ (05:00-11:00); yes @ (14:00-20:00)"}, 0, 1),
    ({"access": "no", "hour_on": "6", "hour_off": "10", "day_on": "Monday", "day_off": "Friday"}, 0, 0),
    ({"lanes": "5", "lanes:both_ways": "1"}, 2, 2),
    ({"lanes": "3", "turn:lanes:both_ways": "left"}, 1, 1),
    ({"lanes": "3", "lanes:backward": "2"}, 1, 2),
    ({"lanes": "3", "lanes:psv:backward": "1"}, 1, 1),
    ({"lanes": "4", "lanes:forward": "2", "lanes:backward": "1", "access:lanes": "yes|no|yes|yes"}, 2, 1),
    ({"lanes": "4", "busway": "lane"}, 1, 1),
    ({"lanes": "4", "lanes:forward": "2", "bus:lanes:backward": "|designated"}, 2, 1),
    ({"lanes": "2", "lanes:forward": "1", "lanes:backward": "1", "lanes:bus:backward": "1"}, 1, 0),
    (ONE_WAY | {"lanes": "2", "busway": "opposite_lane"}, 1, 0),
    (ONE_WAY | {"lanes": "3", "lanes:bus": "1", "busway:right": "lane", "bus:lanes": "||designated"}, 2, 0),
    (ONE_WAY | {"lanes": "3", "hov:lanes": "designated||"}, 2, 0),
    (ONE_WAY | {"lanes": "2", "bus:lanes": "|designated", "motor_vehicle:lanes": "yes|yes"}, 2, 0),
    (ONE_WAY | {"lanes": "2", "bicycle:lanes": "no|designated|no", "vehicle:lanes": "yes|no|yes"}, 2, 0),
    (ONE_WAY | {"lanes": "2", "lanes:bus:conditional": "1 @ (Mo-Fr 06:00-10:00)"}, 1, 0),
    (ONE_WAY | {"lanes": "2", "bus:lanes:conditional": "|designated @ (Mo-Fr 15:00-19:00)"}, 2, 0),
    (ONE_WAY | {"lanes": "1", "lanes:psv": "1"}, 0, 0),
]
SPEEDS = [
    ({"maxspeed": "30mph"}, 48, 48),
    ({"maxspeed": "10 knots"}, 19, 19),
    ({"maxspeed": "60 km/h"}, 60, 60),
    ({"maxspeed": "50;30"}, 30, 30),
    ({"maxspeed": "FR:rural"}, 80, 80),
    ({"maxspeed": "RU:urban"}, 60, 60),
    ({"maxspeed": "FR:zone30"}, 30, 30),
    ({"maxspeed": "GB:zone20"}, 32, 32),
    ({"maxspeed": "UK:nsl_single"}, 97, 97),
    ({"maxspeed": "signals"}, 33, 33),
    ({"maxspeed:type": "AT:urban"}, 50, 50),
    ({"maxspeed": "40", "source:maxspeed": "DE:urban"}, 40, 40),
    ({"maxspeed:forward": "70"}, 70, 33),
    ({"maxspeed": "70", "maxspeed:backward": "CH:urban", "maxspeed:hgv": "20"}, 70, 50),
    ({"maxspeed": "50", "maxspeed:conditional": "30 @ (Mo-Fr 07:00-17:00)"}, 30, 30),
    ({"maxspeed": "80", "maxspeed:conditional": "30 @ (22:00-06:00); 60 @ wet"}, 80, 80),
]


@pytest.mark.parametrize(("table", "measure"), [(LANES, lanes_of), (SPEEDS, kmh_of)], ids=["lanes", "speeds"])
def test_a_street_is_as_its_tags_say_for_a_car_in_the_morning(tmp_path, table, measure):
    cases = [tags for tags, *_ in table]
    city = comb(tmp_path, cases)
    assert both_ways(measure(city), cases) == table
    assert not city.statement.warnings


@pytest.mark.parametrize(
    ("tags", "is_open"),
    [
        ({"barrier": "bus_trap"}, False),
        ({"barrier": "lift_gate", "access": "private"}, False),
        ({"barrier": "gate", "locked": "yes"}, False),
        ({"barrier": "gate", "motor_vehicle:conditional": "no @ (06:00-20:00)"}, False),
        ({"motor_vehicle": "no", "bus": "yes"}, False),
        ({"barrier": "gate", "motor_vehicle": "destination"}, False),
        ({"barrier": "gate", "motor_vehicle:conditional": "no @ (20:00-06:00)"}, True),
        ({"barrier": "bollard", "motorcar": "yes"}, True),
        ({"barrier": "toll_booth"}, True),
        ({"highway": "crossing", "access": "private"}, True),
    ],
)
def test_a_short_cut_is_not_taken_through_a_gate_that_is_shut(tmp_path, tags, is_open):
    more = element("node", 10, tags, place=(450, 450)) + way(107, [5, 10, 9])
    more += element("node", 11, {}, place=(900, 600)) + way(108, [9, 11])
    (route,) = quickest_edges(imported(tmp_path, extract(more=more), traveller("Ada", (100, 290), (800, 590))))
    assert (route[-1], "107" in route) == ("108", is_open)


@pytest.mark.parametrize(
    ("tags", "arrival", "is_banned"),
    [
        ({"restriction": "no_left_turn", "except": "psv;bicycle"}, "08:00", True),
        ({"restriction": "no_left_turn", "except": "bus; motorcar"}, "08:00", False),
        ({"restriction:motor_vehicle": "no_left_turn"}, "08:00", True),
        ({"restriction:hgv": "no_left_turn"}, "08:00", False),
        ({"type": "restriction:hgv", "restriction": "no_left_turn"}, "08:00", False),
        ({"restriction": "no_left_turn_on_red"}, "08:00", False),
        ({"restriction:conditional": "no_left_turn @ (Mo-Fr 16:00-18:00)"}, "08:00", False),
        ({"restriction:conditional": "no_left_turn @ (Mo-Fr 16:00-18:00)"}, "17:00", True),
        ({"restriction": "no_left_turn", "restriction:conditional": "none @ (20:00-06:00)"}, "23:50", False),
        ({"restriction": "no_left_turn", "hour_on": "16:00", "hour_off": "18:00"}, "17:00", True),
    ],
)
def test_a_turn_is_banned_for_those_and_at_the_times_that_it_names(tmp_path, tags, arrival, is_banned):
    text = extract(more=restriction(1, 102, 6, 106, **tags))
    turns = turns_of(imported(tmp_path, text, traveller("Ada", (100, 290), (310, 500), arrival)))
    # The way 106 runs through the junction, and the right turn onto it stays open.
    assert (("102#1", "106#1") not in turns, ("102#1", "-106#0") in turns) == (is_banned, True)


def test_json_has_the_same_bans_as_xml(tmp_path):
    text = extract(more=restriction(1, 102, 6, 106, restriction="only_left_turn"))
    turns = turns_of(imported(tmp_path, as_overpass(text), name="town.json"))
    assert {target for source, target in turns if source == "102#1"} == {"106#1"}


def test_nodes_in_one_place_and_an_editors_ids_stay_apart(tmp_path):
    places = {10: (300, 300), 11: (400, 400), 12: (200, 200)}
    more = "".join(element("node", number, {}, place=place) for number, place in places.items())
    city = imported(tmp_path, extract(more=more + way(-101, [1, 12, 10, 11, 9], bridge="yes")))
    (bridge,) = (edge for edge in net_of(city).findall("edge[@from='1']") if edge.get("shape"))
    assert (bridge.get("to"), "-101#0" in lanes_of(city)) == ("9", True)


@pytest.mark.parametrize("name", ["trips.csv", "trips.rou.xml"])
def test_a_trip_from_an_edge_with_copies_starts_on_the_one_that_is_free(tmp_path, name):
    """The street is for local access, so only a trip that starts on it may go on from it."""
    (tmp_path / "town.osm").write_text(extract({102: {"access": "destination"}}))
    (tmp_path / "trips.csv").write_text("origin,destination,arrival\n102#0,105#1,08:00\n")
    (tmp_path / "trips.rou.xml").write_text('<routes><trip id="a" depart="0" from="102#0" to="105#1"/></routes>')
    city = import_city("osm", tmp_path / "town.osm", ImportOptions(trips=tmp_path / name))
    assert quickest_edges(city) == [["102#0#start", "105#1"]]
