import bz2
import gzip
import zlib
from functools import partial

import numpy as np
import pytest
from cities import SHARED
from osm_town import ADA, as_overpass, element, extract, imported, restriction, traveller, way

from ota_gym import InputError, ScenarioWarning, limits
from ota_gym.importers import ImportOptions, import_city, save_import
from ota_gym.streets import load_city, read_travellers

for module in ("sumo", "pyproj", "opening_hours"):
    pytest.importorskip(module)


@pytest.fixture
def read(tmp_path):
    return partial(imported, tmp_path)


def by_link(city, values):
    return dict(zip(city.street_city.streets.link_ids.tolist(), values.tolist(), strict=True))


def ends(streets, travellers):
    return list(
        zip(streets.places[travellers.origin].tolist(), streets.places[travellers.destination].tolist(), strict=True)
    )


def as_pbf(tmp_path, text):
    osmium = pytest.importorskip("osmium")
    (tmp_path / "plain.osm").write_text(text)
    with osmium.SimpleWriter(tmp_path / "written.osm.pbf", overwrite=True) as writer:
        for item in osmium.FileProcessor(tmp_path / "plain.osm"):
            writer.add(item)
    return (tmp_path / "written.osm.pbf").read_bytes()


def test_streets_keep_their_signals_directions_limits_and_bans(read):
    more = element("node", 10, {}, place=(900, 300)) + way(107, [6, 10])
    more += restriction(1, 102, 6, 107, restriction="no_straight_on")
    tags = {
        101: {"oneway": "yes", "maxspeed": "20 mph"},
        102: {"maxspeed": "60", "lanes": "4"},
        103: {"oneway": "-1", "maxspeed": "40"},
    }
    city = read(extract(tags, more))
    streets = city.street_city.streets
    kmh, capacity = (
        by_link(city, streets.length_km / np.maximum(streets.seconds, 1e-9) * 3600 / 0.9),
        by_link(city, streets.capacity_veh_h),
    )
    # A street without a limit has the median of its class.
    assert [kmh[edge] for edge in ("101#0", "102#0", "-103#0", "105#0")] == pytest.approx([32.19, 60, 40, 40], abs=0.1)
    assert not {"-101#0", "103#0"} & kmh.keys()
    assert (capacity["102#0"], capacity["105#0"]) == (3600, 1800)
    assert capacity["105#0 > 105#1"] < 900 < capacity["101#0 > 101#1"]
    assert ("102#1 > 107" in kmh, "-107 > -102#1" in kmh) == (False, True)
    assert not city.statement.warnings


def test_only_what_a_private_car_may_use_is_kept(read):
    more = (
        element("node", 10, {}, place=(900, 0))
        + way(107, [3, 10], highway="footway")
        + way(108, [6, 10], access="private")
    )
    more += way(109, [9, 10], access="no", motor_vehicle="yes") + way(110, [1, 5]).replace(
        "<way", '<way action="delete"'
    )
    links = by_link(city := read(extract({8: {"barrier": "bollard"}}, more)), city.street_city.streets.seconds)
    assert {link.lstrip("-")[:3] for link in links} & {"107", "108", "109", "110"} == {"109"}
    streets = city.street_city.streets
    at_bollard = streets.link_ids[(streets.node_ids[streets.head] == "8") & (streets.length_km > 0)]
    assert len(at_bollard) == 1


def test_every_form_of_the_file_gives_the_same_city(read, tmp_path):
    lines = extract().splitlines(keepends=True)
    ways_first = "".join([*lines[:2], *lines[-2:1:-1], lines[-1]])
    forms = {
        "town.osm.gz": gzip.compress(extract().encode()),
        "town.osm.bz2": bz2.compress(extract().encode()),
        "town.osm.pbf": as_pbf(tmp_path, extract()),
        "town.osm.xml": ways_first,
        "town.json": as_overpass(extract()),
        "town.json.gz": gzip.compress(as_overpass(extract(), with_geometry=True).encode("utf-8-sig")),
    }
    plain = read()
    for name, content in forms.items():
        city = read(content, name=name)
        assert (city.sumo_files, city.scenario) == (plain.sumo_files, plain.scenario)


def test_travellers_are_snapped_to_their_side_of_the_street_or_reported(read, tmp_path):
    people = ADA + traveller("Bo", (100, 310), (290, 500)) + traveller("=Far", (100, 10), (1600, 450))
    save_import(city := read(people=people), tmp_path / "city")
    streets = load_city(tmp_path / "city").streets
    right = ends(streets, city.street_city.trips)
    assert [tuple(edge.startswith("-") for edge in pair) for pair in right] == [(False, False), (True, True)]
    assert (city.facts["source_trips"], city.facts["imported_trips"]) == (3, 2)
    assert "people.csv, line 4" in city.statement.warnings[0]
    *far, metres = (tmp_path / "city" / "too-far.csv").read_text().splitlines()[1].split(",")
    assert (far, float(metres)) == (["people.csv", "4", "'=Far", "1.0", "destination"], pytest.approx(1000, abs=10))
    assert read(people=people, snap_metres=1100).facts["imported_trips"] == 3
    with pytest.warns(ScenarioWarning, match="1 rows are left out.*line 4"):
        assert ends(streets, read_travellers(tmp_path / "people.csv", streets)) == right


def test_nobody_is_put_on_a_street_that_leads_nowhere_or_beside_an_ordinary_one_on_a_motorway(read):
    more = "".join(
        element("node", n, {}, place=place)
        for n, place in {10: (50, -60), 11: (150, -60), 12: (700, 400), 13: (700, 590)}.items()
    )
    more += way(107, [10, 11]) + way(108, [6, 12, 13, 9], highway="motorway")
    city = read(extract(more=more), traveller("Ada", (100, -60), (700, 500)))
    assert not {edge.lstrip("-")[:3] for edge in ends(city.street_city.streets, city.street_city.trips)[0]} & {
        "107",
        "108",
    }


@pytest.mark.parametrize(("order", "side"), [(1, "right"), (-1, "left")])
def test_a_roundabout_tells_on_which_side_traffic_keeps(read, order, side):
    ring = "".join(
        element("node", n, {}, place=place) for n, place in {10: (640, -40), 11: (680, 0), 12: (640, 40)}.items()
    )
    city = read(extract(more=ring + way(107, [3, 10, 11, 12, 3][::order], junction="roundabout")))
    assert (b'lefthand="true"' in gzip.decompress(city.sumo_files["city.net.xml.gz"])) == (side == "left")
    assert ends(city.street_city.streets, city.street_city.trips)[0][0].startswith("-") == (side == "left")


@pytest.mark.parametrize(
    ("tags", "more", "word"),
    [
        ({101: {"maxspeed": "fast"}}, "", "maxspeed"),
        ({101: {"oneway": "reversible"}}, "", "oneway"),
        ({101: {"motor_vehicle:conditional": "no @ (07:00-08:00)"}}, "", "conditional"),
        ({101: {"motor_vehicle:conditional": "no @ market days"}}, "", "conditional"),
        ({101: {"motor_vehicle:conditional": "no @ (Tu,Th)"}}, "", "conditional"),
        ({101: {"motor_vehicle:conditional": "no @ (07:00-09:00 and 16:00-18:00)"}}, "", "conditional"),
        ({101: {"maxspeed": "XX:urban"}}, "", "maxspeed"),
        ({101: {"access": "locals"}}, "", "access"),
        ({101: {"lanes": "two"}}, "", "lanes"),
        ({}, restriction(1, 101, 5, 106, restriction="no_left_turn"), "restriction"),
        ({}, restriction(1, 101, 3, 106, restriction="left"), "restriction"),
        ({102: {"lanes": "4", "turn:lanes:forward": "through|through"}}, "", "netconvert"),
        ({}, way(107, [1, 99, 5]), "nodes"),
    ],
)
def test_a_tag_that_is_not_understood_is_named(read, tags, more, word):
    assert [f"--ignore {word}" in warning for warning in read(extract(tags, more)).statement.warnings] == [True]
    assert not read(extract(tags, more), ignore=[word]).statement.warnings


def test_synthetic_trips_say_so_and_follow_their_seed(read):
    first, again, other = (read(synthetic_trips=50, seed=seed) for seed in (0, 0, 1))
    assert first.scenario == again.scenario != other.scenario
    assert (first.scenario.name, first.facts["synthetic"], first.facts["imported_trips"]) == (
        "town (synthetic trips)",
        True,
        50,
    )
    assert all(name.startswith("synthetic-") for name in first.street_city.travellers().names)
    assert "synthetic" in first.statement.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (extract()[:-200], r"line \d+: this is not whole, valid XML"),
        ("<net/>", "holds <net>"),
        ("<osm/>", "no road for cars"),
        (f"<osm>{way(1, [1, 2])}</osm>", "export the nodes too"),
        (extract().replace('lat="60.0"', 'lat="600"'), "line 3: the node '1' .* not on Earth"),
        (extract(more="<remark>timed out</remark>"), "the server stopped"),
        (extract().replace("<osm ", '<!DOCTYPE osm [<!ENTITY a "residential">]><osm '), "declares an XML entity"),
        (gzip.compress(extract().encode())[:-30], "gzip file is damaged"),
        (as_overpass(extract())[:-20], "not whole, valid JSON"),
        ('{"type": "FeatureCollection", "features": []}', "GeoJSON does not say which roads meet"),
        ('{"elements": [], "remark": "timed out"}', "the server stopped"),
        ('{"elements": [{"type": "node", "id": 1, "lat": "north", "lon": 2}]}', "element 1: the node has lat='north'"),
        ('{"elements": [{"type": "way", "id": 1, "nodes": 7}]}', "element 1: it is no whole node, way or relation"),
        ('{"elements": [{"type": "Node", "id": 1}]}', "element 1: it is no whole node, way or relation"),
        ("[" * 100_000, "not whole, valid JSON"),
    ],
    ids=range(15),
)
def test_a_bad_extract_is_refused(read, text, message):
    with pytest.raises(InputError, match=f"town.osm.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("limit", "value", "packed"),
    [("XML_BYTES", 900, False), ("XML_BYTES", 900, True), ("OSM_ROADS", 5, False), ("OSM_ROAD_POINTS", 17, False)],
)
def test_an_extract_past_a_limit_is_refused(read, monkeypatch, limit, value, packed):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="more than the limit"):
        read(gzip.compress(extract().encode()) if packed else extract())


def test_json_is_measured_once_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "JSON_BYTES", 900)
    with pytest.raises(InputError, match="more than the limit"):
        read(gzip.compress(as_overpass(extract()).encode()))


def test_a_pbf_file_is_measured_before_it_is_unpacked(read, tmp_path):
    whole, zeros = as_pbf(tmp_path, extract()), zlib.compress(bytes(1000))
    blob = b"\x10\x80\x80\x80\x08\x1a" + bytes([len(zeros)]) + zeros  # It claims to hold 16 MB.
    block = b"\0\0\0\x0b\x0a\x07OSMData\x18" + bytes([len(blob)]) + blob
    for content, message in (
        (whole + block * 40, "limit of 500 MB of PBF"),
        (whole + block, "damaged"),
        (whole[:-9], "damaged"),
    ):
        with pytest.raises(InputError, match=message):
            read(content, name="town.osm.pbf")


def test_a_map_alone_is_refused_with_both_remedies(tmp_path):
    (tmp_path / "map.osm").write_text(extract())
    with pytest.raises(InputError, match=r"--trips FILE.*--synthetic-trips N"):
        import_city("osm", tmp_path, ImportOptions())


def test_a_real_town_imports_with_its_signals_and_the_converters_warnings():
    if not (folder := SHARED / "data" / "osm-Bad-Hersfeld").is_dir():
        pytest.skip("the public networks are not on this machine")
    city = import_city("osm", folder, ImportOptions(synthetic_trips=500))
    converter, synthetic = city.statement.warnings
    assert (city.facts["imported_trips"], "turn sign" in converter, "synthetic" in synthetic) == (500, True, True)
    assert gzip.decompress(city.sumo_files["city.net.xml.gz"]).count(b"<tlLogic") > 10
