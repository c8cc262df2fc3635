"""The report as a reader sees it, in headless Chromium."""

import math
import sys

import numpy as np
import pytest
from cities import curved, line3, region
from commands import ota

from ota_gym import Boundary, grid_scenario, load_scenario
from ota_lab.evaluation.episodes import play_named
from ota_lab.reports.browser import find_chromium, headless_chromium
from ota_lab.runs import write_run


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright")
    if not find_chromium():
        pytest.skip("no Chromium was found")
    with headless_chromium(find_chromium()) as opened:
        yield opened


@pytest.fixture
def show(browser, tmp_path):
    """Opens a run's report offline. An error in the page, a dialog or a request fails the test."""
    faults = []
    with browser.new_context(offline=True) as context:

        def open_report(city=None, names=("feedback",), width=1200, seeds=(0,), **options):
            if city:
                played = {name: [play_named(city, name, seed=s, keep_applied=False) for s in seeds] for name in names}
                write_run(tmp_path, city, played, command="evaluate", **options)
            page = context.new_page()
            page.set_viewport_size({"width": width, "height": 800})
            for event in ("pageerror", "console", "dialog"):
                page.on(event, lambda fault: faults.append(fault))
            page.on("request", lambda asked: asked.url.endswith("report.html") or faults.append(asked.url))
            page.goto((tmp_path / "report.html").as_uri())
            return page

        yield open_report
    assert faults == []


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def test_the_slider_moves_both_maps_through_the_morning(show):
    page = show(load_scenario("grid16-congested"))
    assert page.locator(".side figcaption").all_inner_texts() == ["no-control", "feedback"]
    first_region = page.locator(".map rect").first

    page.locator("#time").fill("0")
    assert page.inner_text("#clock") == "07:00"
    assert page.locator(".arrived").all_inner_texts() == ["0", "0"]
    empty = first_region.get_attribute("fill")

    page.locator("#time").press("End")
    assert page.inner_text("#clock") == "09:20"
    assert page.locator(".arrived").all_inner_texts() == ["1,510", "6,667"]
    assert page.locator(".overdue").all_inner_texts() == ["5,157", "0"]
    assert [side.locator("rect").first.get_attribute("fill") == empty for side in page.locator(".side").all()] == [
        False,
        True,
    ]
    first_region.hover()
    assert page.inner_text("#tip") == "1\n433% of critical load"

    page.click("#play")
    page.wait_for_selector("#clock:has-text('07:0')")
    page.click("#play")
    assert page.inner_text("#play") == "Play"


def test_a_region_named_script_stays_text(show):
    names = ["<script>", "</script><script>alert(1)</script>", '"><img src=x onerror=alert(1)><!--']
    city = line3().replace(
        name=names[1],
        regions=[region(name) for name in names],
        boundaries=[Boundary(source=a, target=b, capacity_veh_h=900, alpha=0.2) for a, b in (names[:2], names[1:])],
        pairs=[(names[0], names[2])],
    )
    page = show(city)
    assert page.locator(".map text").first.text_content() == "<script>"
    assert names[1] in page.inner_text(".eyebrow")
    for tile, name in zip(page.locator(".map rect").all(), names, strict=False):
        tile.hover()
        assert page.inner_text("#tip").startswith(name)
    assert page.locator("img").count() == 0


def test_a_large_city_without_coordinates_fits_a_phone(show):
    city = grid_scenario(6, 6, mean_demand_veh_h=9000, horizon_minutes=35)
    city = city.replace(regions=[place.model_copy(update={"x": None, "y": None}) for place in city.regions])
    page = show(city, width=360)
    assert not overflows(page)
    left, right = (side.bounding_box() for side in page.locator(".map svg").all())
    assert left["x"] + left["width"] < right["x"]
    boxes = (
        page.locator(".map")
        .first.locator("rect")
        .evaluate_all("all => all.map(r => r.getBoundingClientRect().toJSON())")
    )
    assert len(boxes) == 36
    for index, one in enumerate(boxes):
        assert one["width"] >= 10
        assert all(
            max(abs(one["x"] - other["x"]), abs(one["y"] - other["y"])) >= one["width"] for other in boxes[:index]
        )


def test_the_front_and_the_days_are_drawn_and_a_side_can_be_switched(show):
    points = [{"beta": beta, "ota": 400 * beta**2, "ttt": 700 - 100 * beta} for beta in (0, 0.5, 1)]
    front = {
        "points": points,
        "relaxed": points[::2],
        "nash": points[1],
        "anchors": {"ota": points[0], "ttt": points[2]},
    }
    page = show(line3(), ["feedback", "commands:Wanderer"], seeds=range(3), extra=front | {"collapsed": False})
    assert page.locator("#front-chart .label").all_text_contents() == ["most punctual", "quickest", "Nash bargain"]
    page.locator("#front-chart circle").last.hover()
    assert page.inner_text("#tip") == "Nash bargain, β = 0.5\nOTA 100\nTTT 650"
    assert page.locator("#days-chart circle").count() == 6

    before = page.locator(".arrived").last.inner_text()
    page.locator(".side select").last.select_option(label="commands:Wanderer")
    assert page.locator(".arrived").last.inner_text() != before


def test_a_sweep_charts_coc_against_the_swept_number(show, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "sweep.toml").write_text(
        'scenarios = "grid16-congested"\ncontrollers = "no-control"\nbound = false\n'
        "overrides.surprises.compliance = [0, 0.5, 1]"
    )
    ota("sweep", tmp_path / "sweep.toml", "--jobs", 1, "--out", tmp_path)
    page = show(width=360)
    page.locator(".swept circle").nth(1).hover()
    assert page.inner_text("#tip") == "no-control\ncompliance 50%\nCOC 744,800"
    assert not overflows(page)


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_region_just_over_capacity_has_another_colour_than_one_at_it(show, scheme):
    page = show(line3())
    page.emulate_media(color_scheme=scheme)
    page.reload()
    under, full, over, well_over = (page.evaluate(f"loadColour(0, {load})") for load in (98, 100, 101, 108))
    assert math.dist(under, full) < 20
    assert min(math.dist(full, over), math.dist(full, well_over)) > 150


def test_each_region_has_its_mfd_with_the_days_paths_on_it(show):
    page = show(curved(line3(400)), names=("no-control", "feedback"))
    assert page.locator("#mfds figcaption").all_inner_texts() == ["A", "B", "C"]
    lines = [
        line.get_attribute("points").split() for line in page.locator("#mfds .mfd").first.locator("polyline").all()
    ]
    jammed, steered, curve = (np.array([point.split(",") for point in line], float) for line in lines)
    assert (len(curve), len(jammed)) == (7, 60)
    assert steered[:, 0].max() < curve[5, 0] < jammed[:, 0].max()
    assert jammed[:, 1] == pytest.approx(np.interp(jammed[:, 0], *curve.T), abs=1)
