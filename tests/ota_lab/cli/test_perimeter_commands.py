from cities import gated, line3
from commands import ota, ota_json, read_rows, refusal

from ota_lab.sweeps.grid import City


def test_a_run_keeps_its_gates_and_says_nothing_of_punctuality(tmp_path):
    summary = ota_json("compare", "two-region", "--controllers", "greedy-gates,mpc", "--out", tmp_path)
    assert (summary["controller"], summary["scenario"]["gates"], summary["ota"]) == ("mpc", 2, 0)
    assert "share_within_five_minutes" not in summary
    rows = read_rows(tmp_path / "others" / "greedy-gates" / "gates.csv")
    assert [(row["region"], row["next"], float(row["share"])) for row in rows[:2]] == [("1", "2", 0.9), ("2", "1", 0.1)]
    assert len(read_rows(tmp_path / "gates.csv")) == 240
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'id="gates"' in page
    assert 'id="lateness"' not in page
    ota("report", tmp_path)
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
    assert "controls    2 gates" in ota("check", tmp_path).stdout
    assert "no trade-off" in refusal("pareto", "two-region", "--out", tmp_path / "front")


def test_a_sweep_tells_cities_apart_that_differ_only_in_what_is_fixed():
    changes = ({}, {"routes": "fastest"}, {"departures": "on_time"}, {"departures": "given"})
    assert len({City("", {}, gated(line3()).replace(**change)).key for change in changes}) == 4
