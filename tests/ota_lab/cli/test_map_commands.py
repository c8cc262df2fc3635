"""From a map and a spreadsheet to a day in SUMO."""

import base64
import shutil

import numpy as np
import openpyxl
import pytest
from commands import ota, ota_json, read_rows
from osm_town import HEADER, degrees, extract

from ota_gym.importers.drawing import scale_km

for module in ("sumo", "pyproj"):
    pytest.importorskip(module)


def test_three_commands_give_itineraries_that_sumo_confirms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "town.osm").write_text(extract())
    book, rng = openpyxl.Workbook(), np.random.default_rng(0)
    book.active.append(HEADER.split(","))
    for number, (origin, destination) in enumerate(rng.uniform(0, 600, (200, 2, 2))):
        book.active.append([f"p{number}", *degrees(*origin), *degrees(*destination), f"08:{number % 10:02d}"])
    book.active.append(["far", *degrees(0, 0), *degrees(0, 9000), "08:00"])
    book.save("people.xlsx")
    assert ota_json("import", "osm", "town.osm", "--trips", "people.xlsx", "--out", "city")["imported_trips"] == 200
    ota("plan", "city", "--out", "plan")
    assert [row["traveller"] for row in read_rows("plan/itineraries.csv")] == [f"p{number}" for number in range(200)]
    (day,) = ota_json("simulate", "plan", "--no-baselines", "--out", "day")["rows"]
    assert (day["unfinished"], day["teleports"], day["share_as_promised"] > 0.95) == (0, 0, True)
    places = ["{},{}".format(*degrees(*place)) for place in ((100, 290), (310, 500))]
    answer = ota_json("advise", "plan", "--from", places[0], "--to", places[1], "--arrive", "09:00")
    assert answer["route"] == ["102#0", "105#1"]
    again = ota_json("plan", "city", "--travellers", "people.xlsx", "--out", "again")
    assert (again["too_far"], read_rows("again/too-far.csv")) == (1, read_rows("city/too-far.csv"))
    assert read_rows("again/itineraries.csv") == read_rows("plan/itineraries.csv")


def test_every_report_shows_the_map_its_credit_and_that_the_trips_are_synthetic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "town.osm").write_text(extract())
    (tmp_path / "sweep.toml").write_text('scenarios = ["city"]\ncontrollers = ["feedback"]\nseeds = 1\nbound = false\n')
    ota("import", "osm", "town.osm", "--synthetic-trips", 60, "--name", "Oak", "--out", "city")
    picture = base64.b64encode((tmp_path / "city" / "map.png").read_bytes()).decode()
    assert "OpenStreetMap contributors" in (tmp_path / "city" / "assumptions.md").read_text(encoding="utf-8")
    commands = {
        "plan": ("plan", "city"),
        "day": ("simulate", "plan", "--no-baselines"),
        "run": ("evaluate", "city", "--controller", "feedback"),
        "sweep": ("sweep", "sweep.toml"),
    }
    for out, command in commands.items():
        assert "synthetic" in ota(*command, "--out", out).output
    assert "synthetic" in ota("advise", "plan", "--traveller", "synthetic-1").output
    shutil.rmtree("city")
    for out in commands:
        page = (tmp_path / out / "report.html").read_text(encoding="utf-8")
        assert [text in page for text in (picture, "OpenStreetMap contributors", "trips are synthetic")] == [True] * 3
        ota("report", out)
        assert (tmp_path / out / "report.html").read_text(encoding="utf-8") == page


def test_the_scale_bar_is_a_round_length():
    assert [scale_km(width) for width in (0.9, 4, 7.9, 8, 21, 450)] == pytest.approx([0.2, 1, 1, 2, 5, 100])
