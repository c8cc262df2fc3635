"""Streets keep their names and their bends, whatever the source."""

import networks
import numpy as np
import osm_town
import pytest
from cities import ROOT
from commands import ota, ota_json
from osm_town import element, extract, traveller, way
from sumo_town import write_sumo

from ota_gym.importers import ImportOptions, import_city, save_import
from ota_gym.streets import load_city

HOSTILE = "</script><b>=$Öde$ & Weg"


def name_and_line(streets, link_id):
    link = streets.link_ids.tolist().index(link_id)
    (line,) = streets.lines_km(np.array([link]))
    return streets.streets_along([link]), line - line[0]


def gmns_corridor(folder, geometry):
    """The link from 4 to 5, which runs 1 km east, and the one back share that geometry."""
    networks.write_gmns(folder, networks.corridor())

    def widened(text):
        header, *rows = text.splitlines()
        rows = [row + (f',Mill Lane,"{geometry}"' if row.startswith(("4,5,", "5,4,")) else ",,") for row in rows]
        return "\n".join([f"{header},name,geometry", *rows])

    networks.edit(folder / "link.csv", widened)
    return networks.imported(folder)


def test_a_gmns_link_bends_in_its_own_direction(tmp_path):
    points_km = [(2, 0), (2.2, 0.3), (2.9, 0.1), (3, 0)]
    degrees = networks.Town(dict(enumerate(points_km)), [], []).degrees().values()
    city = gmns_corridor(tmp_path, f"LINESTRING ({', '.join(f'{x} {y}' for x, y in degrees)})")
    save_import(city, tmp_path / "city")
    streets = load_city(tmp_path / "city").streets
    for link, points in (("4 5", np.array(points_km)), ("5 4", np.array(points_km[::-1]))):
        assert name_and_line(streets, link) == (["Mill Lane"], pytest.approx(points - points[0], abs=0.002))
    assert name_and_line(streets, "3 4") == ([], pytest.approx(np.array([(0, 0), (2, 0)]), abs=0.002))


@pytest.mark.parametrize(
    ("geometry", "finding"),
    [
        ("LINESTRING (5 5, 5.01 5, 5.02 5.01)", "2 links are drawn straight"),
        ("LINESTRING (a b)", "not well-known text"),
    ],
)
def test_a_geometry_of_no_use_is_named_and_stops_nothing(tmp_path, geometry, finding):
    city = gmns_corridor(tmp_path, geometry)
    names, line = name_and_line(city.street_city.streets, "4 5")
    assert (names, len(line)) == (["Mill Lane"], 2)
    assert any(finding in assumption.text for assumption in city.statement.assumptions)


def test_a_sumo_edge_keeps_its_name_and_shape(tmp_path):
    path = write_sumo(tmp_path, '<trip id="a" depart="0" from="w" to="e"/>')
    named = '<edge id="w" name="West&#10;Road" shape="0,270,3 100,320,3 270,270,3"'
    networks.edit(tmp_path / "town.net.xml", lambda text: text.replace('<edge id="w"', named))
    names, line = name_and_line(import_city("sumo", path, ImportOptions()).street_city.streets, "w")
    assert (names, line[2].tolist()) == (["West Road"], pytest.approx([0.1, 0.05]))


def test_streets_stored_without_names_are_straight_and_hold_all_day():
    streets = load_city(ROOT / "tests" / "data" / "bfcb0af" / "sumo-import").streets
    names, line = name_and_line(streets, streets.link_ids[0])
    assert (names, len(line), streets.other_rules(np.zeros(1), np.full(1, 86400.0))) == ([], 2, None)


@pytest.fixture
def planned_map(tmp_path, monkeypatch):
    """All leave by one bent street with a hostile name, which is closed in the evening."""
    pytest.importorskip("opening_hours")
    monkeypatch.chdir(tmp_path)
    tags = {"name": HOSTILE.replace("&", "&amp;").replace("<", "&lt;"), "access:conditional": "no @ (18:00-20:00)"}
    more = element("node", 10, {}, place=(750, 400)) + element("node", 11, {}, place=(900, 300))
    text = extract({102: {"ref": "B 1"}}, more + way(107, [6, 10, 11], **tags))
    people = "".join(traveller(f"p{at}", (100, 290), (820, 340)) for at in range(200))
    save_import(osm_town.imported(tmp_path, text, people), tmp_path / "city")
    assert ota_json("plan", "city", "--out", "plan")["other_rules"] is None
    return tmp_path


def test_advice_and_the_report_name_the_streets_of_a_map(planned_map):
    line = name_and_line(load_city("city").streets, "107")[1]
    assert np.hypot(*(line - (0.15, 0.1)).T).min() < 0.005
    answer = ota_json("advise", "plan", "--traveller", "p0")
    assert (answer["streets"], answer["warning"]) == (["B 1", HOSTILE], None)
    assert f"follows B 1, {HOSTILE}." in ota("advise", "plan", "--traveller", "p0").output.replace("\n", " ")
    page = (planned_map / "plan" / "report.html").read_text(encoding="utf-8")
    assert ("<bdi>&lt;/script&gt;&lt;b&gt;=$Öde$ &amp; Weg</bdi>" in page, "<b>=" in page) == (True, False)


def test_trips_at_a_time_with_other_rules_are_warned_of(planned_map):
    answer = ota_json("advise", "plan", "--from", "102#0", "--to", "107", "--arrive", "19:00")
    assert "rules for 00:00-18:00, 20:00-24:00" in answer["warning"]
    assert answer["warning"] in answer["sentence"]
    (planned_map / "evening.csv").write_text("origin,destination,arrival\n102#0,107,19:00\n")
    assert "other bans" in ota("plan", "city", "--travellers", "evening.csv", "--out", "evening").output
    assert "other bans" in (planned_map / "evening" / "report.html").read_text(encoding="utf-8")
