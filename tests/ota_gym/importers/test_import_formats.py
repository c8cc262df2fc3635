"""The quirks of published TNTP and GMNS files, and their units."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from networks import corridor, edit, grid_town, imported, write_gmns, write_tntp

from ota_gym import InputError

MILE, FOOT = 1 / 1.609344, 1 / 0.0003048
NO_UNITS = "length\tfree_flow_time"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return imported(write_tntp(tmp_path_factory.mktemp("clean"), corridor()))


def assert_same(city, clean):
    assert [r.model_dump(exclude={"x", "y"}) for r in city.scenario.regions] == [
        pytest.approx(r.model_dump(exclude={"x", "y"})) for r in clean.scenario.regions
    ]
    assert city.scenario.boundaries == clean.scenario.boundaries
    np.testing.assert_allclose(city.scenario.desired_arrivals, clean.scenario.desired_arrivals)


def said(city):
    return " ".join([*(text for _, text, _ in city.statement.assumptions), *city.statement.warnings])


TNTP_QUIRKS = {
    "crlf": ("*", lambda text: text.replace("\n", "\r\n")),
    "byte-order mark": ("*", lambda text: "\ufeff" + text),
    "glued semicolon": ("*", lambda text: text.replace("\t;", ";")),
    "no semicolon": ("*net*", lambda text: text.replace("\t;", "")),
    "spaces": ("*", lambda text: text.replace("\t", "   ")),
    "doubled tabs": ("*net*", lambda text: text.replace("\t", "\t\t")),
    "header without a tilde": ("*net*", lambda text: text.replace("~", "")),
    "exponent": ("*", lambda text: text.replace("\t1800", "\t1.8e+003").replace(": 600", ": 6.0E+002")),
    "empty field": ("*net*", lambda text: text.replace("\t0.15\t", "\t\t")),
    "endless link": ("*net*", lambda text: text.replace("LINKS> 10", "LINKS> 11") + "3\t6\t900\t6\tinf\t;\n"),
    "other column order": ("*net*", lambda text: re.sub(r"(?m)^(~?\t\w+\t\w+)(\t\w+)(\t[^\t]+)", r"\1\3\2", text)),
    "rounded total": ("*trips*", lambda text: text.replace("> 800", "> 8.01e+002")),
    "empty block and blank volume": ("*trips*", lambda text: text + "Origin 2\n\nOrigin\t1\n 1 : ;\n"),
    "block on one line": ("*trips*", lambda text: text.replace("\n  ", " ")),
}


@pytest.mark.parametrize("quirk", TNTP_QUIRKS)
def test_tntp_quirks_change_nothing(tmp_path, clean, quirk):
    pattern, change = TNTP_QUIRKS[quirk]
    for path in write_tntp(tmp_path, corridor()).glob(pattern):
        edit(path, change)
    city = imported(tmp_path)
    assert_same(city, clean)
    assert not city.statement.warnings


def test_tntp_coordinates_may_be_geojson(tmp_path, clean):
    points = [
        {"properties": {"id": node}, "geometry": {"type": "Point", "coordinates": place}}
        for node, place in corridor().degrees().items()
    ]
    (tmp_path / "nodes.geojson").write_text(json.dumps({"features": points}))
    assert imported(write_tntp(tmp_path, corridor(), coordinates=False)).scenario == clean.scenario


def test_without_first_thru_node_every_link_is_a_road(tmp_path):
    edit(write_tntp(tmp_path, corridor()) / "town_net.tntp", lambda text: text.split("\n", 1)[1])
    assert imported(tmp_path).facts["lane_km"] == pytest.approx(17 + 5000 / 1800, rel=1e-4)


@pytest.mark.parametrize("write", [write_tntp, write_gmns])
@pytest.mark.parametrize("first", [0, 9_000_000_000_000_000_001])
def test_ids_may_start_anywhere(tmp_path, clean, write, first):
    town = corridor()
    town = replace(
        town,
        xy_km={node + first - 1: xy for node, xy in town.xy_km.items()},
        **{
            part: [(a + first - 1, b + first - 1, *rest) for a, b, *rest in getattr(town, part)]
            for part in ("links", "trips")
        },
        first_thru=first + 2,
    )
    assert_same(imported(write(tmp_path, town)), clean)


def test_parallel_links_add_their_capacity(tmp_path, clean):
    town = corridor()
    split = [(a, b, capacity / 2, *rest) for a, b, capacity, *rest in town.links if capacity == 900] * 2
    town = replace(town, links=[link for link in town.links if link[2] != 900] + split)
    assert_same(imported(write_tntp(tmp_path, town)), clean)


def undirected(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *(row.replace(",,,", ",FALSE,,") for row in rows[::2])])


GMNS_QUIRKS = {
    "undirected": ("link.csv", undirected),
    "dir_flag": ("link.csv", lambda text: undirected(text).replace("directed", "dir_flag").replace("FALSE", "0")),
    "walk only": ("link.csv", lambda text: text.replace(",,,", ",1,auto;bike,") + '3,6,0,"walk, bike",,,6,\n'),
    "no lanes": ("link.csv", lambda text: text + "3,6,,,0,0,6,100\n"),
    "zone 0 for none": ("node.csv", lambda text: text.replace(",,", ",0,")),
    "zones by node id": ("node.csv", lambda text: text.replace("zone_id", "other")),
    "ids as floats": ("demand.csv", lambda text: text.replace("1,", "1.0,")),
    "other headings": (
        "demand.csv",
        lambda text: text.replace("o_zone_id,d_zone_id,volume", "orig_taz,dest_taz,Total"),
    ),
    "ids as exponents": ("demand.csv", lambda text: text.replace("1,", "1e+00,")),
    "blank volume": ("demand.csv", lambda text: text + "1,1,\n"),
    "european": ("*", lambda text: "\ufeffExport\n\n" + text.upper().replace(",", ";").replace(".", ",")),
    "ids with spaces": ("*", lambda text: re.sub(r"(?m)^(\d,)?3,", r"\1Main St 3,", text)),
}


@pytest.mark.parametrize("quirk", GMNS_QUIRKS)
def test_gmns_quirks_change_nothing(tmp_path, clean, quirk):
    pattern, change = GMNS_QUIRKS[quirk]
    for path in write_gmns(tmp_path, corridor()).glob(pattern):
        edit(path, change)
    assert_same(imported(tmp_path), clean)


def test_gmns_zones_need_not_share_their_nodes_numbers(tmp_path, clean):
    assert_same(imported(write_gmns(tmp_path, corridor(), zone_id=lambda node: 5 - node)), clean)


def test_gmns_gaps_are_filled_and_stated(tmp_path):
    folder = write_gmns(tmp_path / "gaps", grid_town())
    edit(folder / "link.csv", lambda text: text.replace("2,900.0,0.8,48.0", "1,,,", 7))
    city = imported(folder)
    assert city.facts["lane_km"] == pytest.approx(96, rel=1e-3)
    assert {region.free_speed_kmh for region in city.scenario.regions} == {48}
    assert "7 links without a capacity" in said(city)
    assert "7 roads lack a length or a speed" in said(city)


@pytest.mark.parametrize(
    ("write", "form", "options", "origin"),
    [
        (write_tntp, {"header": "Length (ft)\tTime (hours)", "per_km": FOOT, "per_minute": 1 / 60}, {}, "the header"),
        (write_tntp, {"header": NO_UNITS, "per_km": MILE}, {}, "mi, inferred from the coordinates"),
        (write_tntp, {"header": NO_UNITS, "per_km": 1000, "per_minute": 60}, {}, "Times are in s, inferred"),
        (write_tntp, {"header": NO_UNITS, "coordinates": False}, {"length_unit": "km"}, "km, as asked"),
        (write_gmns, {"config": "mile,mph", "per_km": MILE, "per_kmh": MILE}, {}, "mi, going by config.csv"),
        (write_gmns, {"config": "mile,mph", "per_km": FOOT, "per_kmh": MILE}, {}, "absurd, so they were read as ft"),
        (write_gmns, {"config": None, "per_km": 1000}, {}, "km/h, inferred"),
    ],
)
def test_units_are_found_and_stated(tmp_path, write, form, options, origin):
    city = imported(write(tmp_path, grid_town(), **form), **options)
    assert city.facts["lane_km"] == pytest.approx(96)
    assert {region.free_speed_kmh for region in city.scenario.regions} == {48}
    assert origin in said(city)


def test_a_readme_may_state_the_units(tmp_path):
    write_tntp(tmp_path, grid_town(), NO_UNITS, MILE, 1 / 60, coordinates=False)
    (tmp_path / "README.md").write_text("## Units\nTime: hours\nDistance: miles\n")
    assert imported(tmp_path).facts["lane_km"] == pytest.approx(96)


@pytest.mark.parametrize(
    ("write", "form", "options", "message"),
    [
        (write_tntp, {"header": NO_UNITS, "coordinates": False}, {}, "ambiguous.*--length-unit km or mi"),
        (write_tntp, {"per_km": 1000, "coordinates": False}, {}, "absurd.* 48,000 km/h.*--length-unit"),
        (write_tntp, {}, {"time_unit": "h"}, "absurd.* 0.80 km/h.*--time-unit"),
        (write_tntp, {"per_km": MILE}, {}, "coordinates point to mi; pass --length-unit mi"),
        (write_tntp, {}, {"length_unit": "mi"}, "coordinates point to km"),
        (write_tntp, {}, {"capacity_scale": 1 / 1800}, "every capacity is 1, .* no MFD follows"),
        (write_gmns, {"per_kmh": 30}, {}, "absurd.* 1,440 km/h.*--free-speed"),
        (write_gmns, {"config": None}, {"coordinates": False}, "ambiguous"),
    ],
)
def test_absurd_or_ambiguous_units_stop_the_import(tmp_path, write, form, options, message):
    with pytest.raises(InputError, match=message):
        imported(write(tmp_path, grid_town(), **form), **options)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("town_net.tntp", "\t900\t", "\tmany\t", "line 10: the capacity 'many' is not a number"),
        ("town_net.tntp", "\t900\t", "\t-900\t", "line 10: the capacity '-900' is negative"),
        ("town_net.tntp", "\t900\t1\t2\t0.15\t4\t0\t0\t1", "", "line 10: a link needs"),
        ("town_trips.tntp", "Origin 1\n", "", "line 3: '2 : 600' is not understood"),
        ("town_trips.tntp", "600", "inf", "line 4: a volume is infinite"),
        ("link.csv", "3,4,", "3,44,", "line 4: to_node_id '44' is an unknown node"),
        ("link.csv", "3,4,", "3,4,maybe", "line 4: directed 'maybe' is neither"),
        ("node.csv", "\n4,", "\n3,", "line 5: node_id '3' is there twice"),
        ("demand.csv", "volume", "am_peak", "if 'am_peak' holds the trips"),
    ],
)
def test_a_fault_in_a_file_is_named(tmp_path, name, old, new, message):
    (write_tntp if name.endswith("tntp") else write_gmns)(tmp_path, corridor())
    edit(tmp_path / name, lambda text: text.replace(old, new, 1))
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        imported(tmp_path)


def test_a_cut_off_file_is_noticed(tmp_path):
    for path in write_tntp(tmp_path, grid_town()).glob("town_[nt][er]*"):
        edit(path, lambda text: "".join(text.splitlines(keepends=True)[:-8]))
    assert sum("check that it is whole" in warning for warning in imported(tmp_path).statement.warnings) == 2
