"""Files for other programs, read by their own libraries, and the map of the same plan in a browser."""

import datetime
import json
import struct
from pathlib import Path

import icalendar
import numpy as np
import openpyxl
import pytest
from commands import ota, ota_json, read_rows, refusal
from osm_town import degrees, extract
from pages_open import opened

from ota_gym.files import write_csv

HOSTILE = '=cmd|"x";a,b\\c'
GROUPS = [HOSTILE, "Ward A/B: " + "long " * 8, "ward a b  " + "long " * 9, "History", ""]


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """All drive from West Road to the north end of North Road. Only the second row has a group of many."""
    pytest.importorskip("sumo")
    pytest.importorskip("pyproj")
    folder = tmp_path_factory.mktemp("export")
    (folder / "town.osm").write_text(extract({102: {"name": "West Road"}, 105: {"name": "North Road"}}))
    trip = *degrees(100, 290), *degrees(310, 500)
    names = ["=Ada", "Bo", "#N/A!", "Di\x07", "Ed"]
    rows = [[name, group, *trip, "00:00", 1 + 299 * (name == "Bo")] for name, group in zip(names, GROUPS, strict=True)]
    header = "name,employer,origin_lon,origin_lat,destination_lon,destination_lat,arrival,vehicles"
    write_csv(folder / "people.csv", header.split(","), rows)
    ota("import", "osm", folder / "town.osm", "--trips", folder / "people.csv", "--out", folder / "city")
    ota("plan", folder / "city", "--rehearse", "none", "--out", folder / "plan")
    return folder / "plan"


def by_gdal(path):
    """Its coordinate system, and each feature's properties with its points."""
    meta, _, shapes, columns = pytest.importorskip("pyogrio.raw").read(path)
    points = [np.reshape(struct.unpack(f"<{(len(shape) - 9) // 8}d", shape[9:]), (-1, 2)) for shape in shapes]
    rows = zip(points, *columns, strict=True)
    return meta["crs"], [dict(zip(["points", *meta["fields"]], row, strict=True)) for row in rows]


def test_gdal_finds_routes_and_links_where_the_map_has_them(plan, tmp_path):
    ota("export", plan, "--as", "geojson", "--out", tmp_path / "trips.geojson")
    crs, features = by_gdal(tmp_path / "trips.geojson")
    routes, links = ([own for own in features if own["kind"] == kind] for kind in ("route", "link"))
    assert (crs, len(routes)) == ("EPSG:4326", len(read_rows(plan / "itineraries.csv")))
    ada = next(own for own in routes if own["traveller"] == "=Ada")
    assert (ada["group"], ada["origin"], ada["destination"]) == (HOSTILE, "West Road", "North Road")
    # A lane ends at the edge of its junction, some metres from the node.
    assert ada["points"][[0, -1]] == pytest.approx(np.array([degrees(0, 300), degrees(300, 600)]), abs=2e-4)
    assert sum(own["vehicles"] for own in links if own["street"] == "West Road") == 304
    assert "OpenStreetMap" in json.loads((tmp_path / "trips.geojson").read_text())["attribution"]


def test_a_network_in_degrees_comes_back_with_its_bends(tmp_path):
    points = [[-70.61, -33.41], [-70.605, -33.402], [-70.59, -33.42]]
    line = f"LINESTRING ({', '.join(f'{x} {y}' for x, y in points)})"
    (tmp_path / "node.csv").write_text("node_id,zone_id,x_coord,y_coord\n1,1,-70.61,-33.41\n2,2,-70.59,-33.42\n")
    header = "link_id,from_node_id,to_node_id,directed,length,lanes,capacity,free_speed,geometry"
    (tmp_path / "link.csv").write_text(f'{header}\n1,1,2,false,3400,1,900,50,"{line}"\n')
    (tmp_path / "demand.csv").write_text("o_zone_id,d_zone_id,volume\n2,1,3\n")
    (tmp_path / "config.csv").write_text("long_length,speed\nmeter,km/h\n")
    ota("import", "gmns", tmp_path, "--out", tmp_path / "city")
    ota("equilibrium", tmp_path / "city", "--days", 2, "--out", tmp_path / "today")
    ota("export", tmp_path / "today", "--out", tmp_path / "trips.geojson")
    for feature in by_gdal(tmp_path / "trips.geojson")[1]:
        assert feature["points"] == pytest.approx(np.array(points[::-1]), abs=1e-5)


def test_a_workbook_has_a_sheet_for_each_group_and_no_formula(plan, tmp_path):
    ota("export", plan, "--as", "xlsx", "--out", tmp_path / "trips.xlsx")
    book = openpyxl.load_workbook(tmp_path / "trips.xlsx")
    assert len({name.casefold() for name in book.sheetnames} - {"history"}) == 1 + len(GROUPS)
    assert max(map(len, book.sheetnames)) <= 31
    assert {cell.data_type for sheet in book for row in sheet for cell in row}.isdisjoint("fe")
    rows = {row[0]: row for sheet in book.worksheets[1:] for row in sheet.values}
    ada = next(row for row in read_rows(plan / "itineraries.csv") if "Ada" in row["traveller"])
    assert rows["=Ada"][1:5] == (HOSTILE, 1, "West Road", "North Road")
    assert (rows["=Ada"][6].isoformat(), rows["=Ada"][-1]) == (ada["leave"], "West Road, North Road")


def test_a_calendar_entry_begins_on_the_evening_before_and_is_one_travellers(plan, tmp_path):
    ota("export", plan, "--traveller", "=Ada", "--date", "2027-03-15", "--out", tmp_path / "ada.ics")
    (event,) = icalendar.Calendar.from_ical((tmp_path / "ada.ics").read_bytes()).walk("VEVENT")
    answer = ota_json("advise", plan, "--traveller", "=Ada")
    assert [f"{event[key].dt:%H:%M:%S}" for key in ("dtstart", "dtend")] == [
        answer["leave"],
        answer["expected_arrival"],
    ]
    assert abs(event["dtstart"].dt - datetime.datetime(2027, 3, 15)) < datetime.timedelta(hours=1)
    assert (event["summary"], event["location"]) == (f"=Ada: leave for {HOSTILE}", "North Road")
    ota("export", plan, "--out", tmp_path / "all.ics")
    events = icalendar.Calendar.from_ical((tmp_path / "all.ics").read_bytes()).walk("VEVENT")
    assert len({own["uid"] for own in events}) == len(read_rows(plan / "itineraries.csv"))


def test_bad_requests_write_nothing(plan, tmp_path):
    (tmp_path / "mine.xlsx").write_text("mine")
    assert "already exists" in refusal("export", plan, "--out", tmp_path / "mine.xlsx")
    for words, message in (
        (("--as", "kml"), "no known format"),
        (("--date", "15.3.2027"), "write it like"),
        (("--group", "Inn"), "has no trips"),
    ):
        assert message in refusal("export", plan, *words, "--out", tmp_path / "new.ics")
    stored = Path(__file__).parents[2] / "data" / "format1" / "street-plan"
    assert "where on Earth" in refusal("export", stored, "--out", tmp_path / "new.geojson")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("mine.xlsx", "mine")]


def test_advice_is_a_few_lines_of_street_names_and_of_nobody_else(plan):
    trip = "--from", "{},{}".format(*degrees(100, 290)), "--to", "{},{}".format(*degrees(310, 500)), "--arrive", "00:00"
    said, answer = ota("advise", plan, *trip).stdout, ota_json("advise", plan, *trip)
    assert said.startswith("To be there at 00:00, leave West Road at ")
    assert "The route follows West Road, North Road." in said
    assert (answer["traveller"], answer["group"], "Ada" in said, "102#" in said) == ("unnamed", "", False, False)
    assert len(ota("advise", plan, "--traveller", "Bo").stdout.splitlines()) <= 6
    assert "Ada" not in refusal("advise", plan, "--traveller", "=Adda")
    assert (
        ota_json("advise", plan, "--from", "north road", "--to", "West Road", "--arrive", "9:00")["end"] == "West Road"
    )


def test_the_map_names_streets_and_sites_and_zooms_and_pans_on_a_phone(plan):
    with opened(plan, has_touch=True) as page:
        first, second = page.locator("canvas").all()

        def view():
            page.evaluate("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
            return page.evaluate("[maps[0].view.zoom, ...maps[0].view.centre]"), second.text_content()

        (_, *centre), labels = whole = view()
        assert {"West Road", "1", "100 m"} <= set(labels.split(", "))
        assert "Ward A/B" in labels
        page.get_by_label("Zoom in").first.click()
        assert (view()[0], "50 m" in view()[1]) == ([2, *centre], True)

        box = first.bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 40, y)
        page.mouse.up()
        scale = page.evaluate("maps[0].view.projection(document.querySelector('canvas')).scale")
        assert view()[0][1:] == pytest.approx([centre[0] - 40 / scale, centre[1]])

        touch = page.context.new_cdp_session(page)
        for kind, apart in (("touchStart", 30), ("touchMove", 60), ("touchEnd", 0)):
            fingers = [{"x": x + side * apart, "y": y, "id": side + 1} for side in (-1, 1) if apart]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        assert view()[0][0] == pytest.approx(4)
        page.get_by_label("Reset the map").last.click()
        assert view() == whole
        assert "West Road" in page.inner_text("#bottlenecks")
        assert "102#" not in page.inner_text("#bottlenecks") + page.inner_text("#shifts")
