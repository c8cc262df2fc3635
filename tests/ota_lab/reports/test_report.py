import json
import re

import pytest
from cities import STORED, line3
from commands import ota, refusal

from ota_gym import grid_scenario, load_scenario
from ota_lab.evaluation.episodes import play_named
from ota_lab.reports.data import lateness_shares
from ota_lab.runs import write_run


def page(folder, city, names=("feedback",), **options):
    write_run(folder, city, {name: [play_named(city, name)] for name in names}, command="compare", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_the_summary_says_what_happened(tmp_path):
    text = page(tmp_path, load_scenario("grid16-congested"), bounds={0: 54_000}, extra={"notes": ["Mind <this>."]})
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert "With no control, the city gridlocks, and 5,157 drivers have not arrived by the end." in text
    assert f"feedback costs {1 - summary['coc'] / 744_800:.1%} less than no control" in text
    assert f"within {summary['coc'] / 54_000 - 1:.1%} of the best possible" in text
    assert "Mind &lt;this&gt;." in text
    assert not re.search(r"https?://", text)


def test_a_collapsed_front_is_said_and_not_drawn(tmp_path):
    point = {"beta": 0.0, "ota": 14.7, "ttt": 600.0}
    front = {"points": [point], "relaxed": [point], "nash": point, "anchors": {"ota": point, "ttt": point}}
    text = page(tmp_path, line3(), extra=front | {"collapsed": True})
    assert "There is no trade-off to make" in text
    assert 'id="front-chart"' not in text


def test_lateness_bins_hold_their_outer_edges():
    trace = play_named(line3(), "no-control").trace
    trace.served_by_lateness[:] = trace.unserved_by_lateness[:] = 0
    for steps_late, vehicles in {-11: 1, -10: 2, -2: 3, 2: 4, 3: 5, 60: 6}.items():
        trace.served_by_lateness[60 + steps_late] = vehicles
    trace.unserved_by_lateness[61] = 79
    assert lateness_shares(30, trace) == [0, 0, 0.01, 0.02, 0.07, 0.05, 0, 0.06, 0, 0.79]


def test_a_long_horizon_is_thinned(tmp_path):
    city = grid_scenario(3, 3, mean_demand_veh_h=900, origins=[1], destinations=[9], horizon_minutes=1400)
    assert len(page(tmp_path, city, ["no-control"])) < 100_000


def test_report_rebuilds_the_same_page_from_the_folder(tmp_path):
    text = page(tmp_path / "run", line3())
    (tmp_path / "run").rename(tmp_path / "moved")
    (tmp_path / "moved" / "report.html").unlink()
    ota("report", tmp_path / "moved")
    assert (tmp_path / "moved" / "report.html").read_text(encoding="utf-8") == text


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("summary.json", '{"format": 2}', "upgrade ota-gym"),
        ("summary.json", '{"format": 1', "is damaged"),
        ("summary.json", '{"format": 1, "controllers": [{}]}', "is damaged"),
        ("summary.json", '{"format": 1, "command": "train"}', "holds no results"),
        ("summary.json", "[]", "no format number"),
        ("traces.npz", "PK", "missing or damaged"),
    ],
)
def test_report_refuses_what_it_cannot_read_and_keeps_the_old_page(tmp_path, name, content, words):
    text = page(tmp_path, line3(), ["no-control"])
    (tmp_path / name).write_text(content)
    assert words in refusal("report", tmp_path)
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == text


@pytest.mark.parametrize(
    ("arguments", "is_a_choice"),
    [
        (["pareto", "--points", 3, "--no-relaxed"], True),
        (["evaluate", "--trade-off", "nash"], True),
        (["evaluate", "--trade-off", "1,8"], True),
        (["evaluate", "--trade-off", "2,2"], False),
    ],
)
def test_a_chosen_trade_off_does_not_read_as_a_poor_solve(tmp_path, arguments, is_a_choice):
    ota(arguments[0], STORED / "block", *arguments[1:], "--out", tmp_path)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("strikes its own balance" in text) == is_a_choice
    assert ("is proven to be within" in text) != is_a_choice
