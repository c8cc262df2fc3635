"""Three groups each need 15 minutes of one bridge. A fourth, and the other traffic, have a wide road of their own."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from commands import ota, ota_json, read_rows, refusal
from pages_open import opened
from streets import EIGHT, crowd

from controllers.commuters import EquilibriumSettings
from ota_gym.streets import StreetCity, Streets
from ota_gym.streets.city import save_city
from ota_gym.streets.travellers import Profile
from ota_lab.evaluation.gains import difference
from ota_lab.planning import StaggerSettings, stagger_city

HOSTILE = "=1+1</script>"
CROWDED = [HOSTILE, "Mill", "School"]
DELTA = 0.61 * 2.38 / (0.61 + 2.38)
QUICK = "--days", 40, "--seeds", 2, "--jobs", 1


def write_city(folder, groups, far_node=3):
    streets = Streets.from_links("bridge", [(0, 1, 120, 300), (2, far_node, 120, 3600)])
    streets = replace(streets, street_names=np.array(["Bridge Street", "Wide Road"]))
    is_crowded = np.isin(groups, CROWDED)
    wanted = EIGHT + 60.0 * np.cumsum(~is_crowded) * ~is_crowded
    people = crowd(len(groups), np.where(is_crowded, 0, 2), np.where(is_crowded, 1, far_node), wanted, group=groups)
    save_city(folder, StreetCity(streets, people, Profile(*np.ones((3, 1)))), {})
    return folder


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return write_city(
        tmp_path_factory.mktemp("stagger") / "city", np.repeat([*CROWDED, "Farm", ""], [75] * 3 + [9, 16])
    )


@pytest.fixture(scope="module")
def staggered(city):
    rates = "--value-of-time", 12, "--days-per-year", 200, "--currency", "EUR"
    return ota_json("stagger", city, *rates, "--days", 250, "--seeds", 2, "--jobs", 1, "--out", city.parent / "starts")


def limits(folder, *rows):
    (folder / "limits.csv").write_text("\n".join(["group,earliest,latest,together", *rows]))
    return "--groups", folder / "limits.csv"


def test_three_equal_groups_are_set_15_minutes_apart_and_the_fourth_is_left_alone(staggered):
    best = staggered["schedules"][0]
    assert sorted(best["shifts_minutes"][group] for group in CROWDED) == [-15, 0, 15]
    assert {own["shifts_minutes"]["Farm"] for own in (*staggered["schedules"], *staggered["front"])} == {0}
    assert [staggered["today_minutes"], best["cost_minutes"]] == pytest.approx(
        [2 + 0.9 * 45 * DELTA, 2 + 0.9 * 15 * DELTA], rel=0.08
    )
    (alone,) = (own for own in staggered["schedules"] if "one group" in own["roles"])
    assert [shift for shift in alone["shifts_minutes"].values() if shift] == [30]
    assert not staggered["within_noise"]


def test_the_totals_follow_from_the_minutes_and_the_stated_rates(staggered):
    gain, groups = staggered["gain"], staggered["groups"]
    assert gain["saved_minutes"] == pytest.approx(
        staggered["today_minutes"] - staggered["schedules"][0]["cost_minutes"]
    )
    assert gain["saved_money_per_year"] == pytest.approx(gain["saved_minutes"] * 250 / 60 * 12 * 200)
    assert sum(row["saved_hours"] for row in groups) == pytest.approx(gain["saved_hours"])
    assert [row["group"] for row in groups] == [HOSTILE, "Farm", "Mill", "School", ""]
    assert gain["before"]["share_late"] == pytest.approx(0.9 * (0.61 / 2.99 - 1 / 45), abs=0.02)
    first = read_rows(Path(staggered["out"], "start-times.csv"))[0]
    assert [*first.values()][:3] == [f"'{HOSTILE}", "08:00", staggered["schedules"][0]["starts"][HOSTILE]]


def test_an_interval_is_students():
    """The pooled variance is 2.5, and t is 2.776 for four degrees of freedom."""
    mean, interval = difference([9, 10, 11], [3, 5, 7])
    assert [mean, *interval] == pytest.approx([5, 5 - 3.584, 5 + 3.584], abs=1e-3)
    assert difference([2], [1]) == (1, None)


def test_the_folder_is_the_recommended_equilibrium_for_other_commands(staggered, tmp_path):
    start = staggered["schedules"][0]["starts"]["Mill"]
    assert ota_json("advise", staggered["out"], "--traveller", 100)["arrive"] == start
    day = ota_json("simulate", staggered["out"], "--with", "queues", "--no-baselines", "--out", tmp_path / "day")
    assert day["rows"][0]["cost_minutes"] == pytest.approx(staggered["schedules"][0]["cost_minutes"], rel=0.05)
    ota("export", staggered["out"], "--out", tmp_path / "staff.xlsx")
    rows = {row[0]: row for row in openpyxl.load_workbook(tmp_path / "staff.xlsx")["Overview"].values}
    assert [rows["Mill"][1], *(f"{time:%H:%M}" for time in rows["Mill"][2:4])] == [75, "08:00", start]


def test_the_page_reads_on_a_phone_and_prints_on_two_sheets(staggered):
    page = Path(staggered["out"], "report.html")
    before = page.read_text()
    ota("report", staggered["out"])
    assert page.read_text() == before
    with opened(staggered["out"]) as page:
        assert re.fullmatch(r"Start .* saves the average driver 1\d\.\d minutes a morning\.", page.inner_text("h1"))
        assert "at 12 EUR an hour and 200 days" in page.inner_text(".tiles")
        assert "No independent simulator" in page.inner_text("#caveats")
        assert page.locator("#groups tbody th").all_inner_texts()[1::4] == [HOSTILE, "Other traffic"]
        assert "Bridge Street" in page.inner_text("#queues")
        assert page.locator("#front svg, #held-up svg, canvas").count() == 4
        assert "A minute on the road" not in page.inner_text("#method")
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) <= 2


def test_groups_move_together_within_their_limits_and_a_simulator_confirms_them(city, tmp_path):
    pytest.importorskip("uxsim")
    rows = "Mill,,08:15,Bus", "School,08:00,,bus", f"{HOSTILE},08:00,08:00,"
    found = ota_json("stagger", city, *limits(tmp_path, *rows), *QUICK, "--with", "uxsim", "--out", tmp_path / "out")
    (best,) = found["schedules"]
    assert best["shifts_minutes"] == {HOSTILE: 0, "Farm": 0, "Mill": 15, "School": 15}
    assert (found["figures_from"], len(set(best["costs_minutes"]))) == ("uxsim", 2)


def test_a_schedule_that_is_forced_and_gains_nothing_is_said_to_be_within_the_noise(city, tmp_path):
    fixed = [*(f"{group},08:00,08:00," for group in CROWDED), "Farm,08:20,08:20,tractors"]
    said = ota("stagger", city, *limits(tmp_path, *fixed), *QUICK, "--seeds", 3, "--out", tmp_path / "out").output
    assert "start Farm at 08:20" in said
    assert "line 5: together 'tractors' is in no other row" in said
    assert "within the noise" in said


def test_where_nobody_queues_nothing_moves(tmp_path):
    city = write_city(tmp_path / "city", np.repeat(["Farm", "Shop"], 5))
    assert "Keep today's start times" in ota("stagger", city, *QUICK, "--out", tmp_path / "out").stdout


def test_ctrl_c_keeps_what_was_confirmed_but_replaces_nothing(city, staggered, tmp_path):
    def press(stage, done, total, note):
        if stage == "short list" and done > 2:
            raise KeyboardInterrupt

    def run(out):
        commuters = EquilibriumSettings(days=5, threads=1)
        return stagger_city(city, out, StaggerSettings(15, seeds=2), commuters=commuters, watch=press, overwrite=True)

    found = run(tmp_path / "new")
    assert (found["interrupted"], len(found["schedules"])) == (True, 1)
    whole = shutil.copytree(staggered["out"], tmp_path / "whole") / "summary.json"
    before = whole.read_text()
    with pytest.raises(KeyboardInterrupt):
        run(whole.parent)
    assert whole.read_text() == before


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["Mil,07:30,,"], "line 2: group 'Mil' is an unknown group (did you mean 'Mill'?)"),
        (["Mill,,,", "Mill,07:30,,"], "line 3: group 'Mill' has a row already"),
        (["Mill,08:30,07:30,"], "line 2: latest '07:30' is before the earliest"),
        (["Mill,early,,"], "line 2: earliest 'early'"),
        (["Mill,,,School"], "line 2: together 'School' is another group"),
        (["Mill,09:00,,"], "line 2: 'Mill' starts at 08:00, and no whole step from there is within its limits; widen"),
        (["Mill,08:15,,a", "School,,08:00,a"], "line 3: 'School' starts at 08:00, and no whole step"),
    ],
)
def test_bad_limits_are_refused(city, rows, message, tmp_path):
    assert message in refusal("stagger", city, *limits(tmp_path, *rows), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--step-minutes", 0), "--step-minutes is 0"),
        (("--max-shift-minutes", 10), "--max-shift-minutes is 10; give from 15"),
        (("--seeds", 1), "one morning shows no noise"),
        (("--value-of-time", "nan"), "--value-of-time is nan"),
        (("--early-weight", 1), "no equilibrium exists"),
    ],
)
def test_bad_options_are_refused(city, words, message):
    assert message in refusal("stagger", city, *words)


def test_a_city_without_groups_is_refused():
    assert "no traveller has a group" in refusal("stagger", "grid16-streets")


@pytest.fixture(scope="module")
def runs(city):
    """An equilibrium, and one with the bridge at half its capacity."""
    works = city.parent / "works.csv"
    works.write_text("link,from,to,capacity_share\nBridge Street,00:00,24:00,0.5\n")
    return [
        ota_json("equilibrium", city, *words, "--days", 250, "--jobs", 1, "--out", city.parent / name)
        for name, words in (("open", ()), ("works", ("--changes", works)))
    ]


def test_roadworks_that_halve_the_bridge_double_the_delay_of_those_who_cross_it(runs, tmp_path):
    found = ota_json("report", runs[0]["out"], runs[1]["out"], "--out", tmp_path)
    assert found["gain"]["saved_minutes"] == pytest.approx(runs[0]["cost_minutes"] - runs[1]["cost_minutes"])
    saved = {row["group"]: row["saved_minutes"] for row in found["groups"]}
    assert [saved["Mill"], saved[""]] == pytest.approx([-45 * DELTA, 0], rel=0.15, abs=0.1)
    with opened(tmp_path, 1200) as page:
        assert page.inner_text("h1").startswith("Compared with “open”, “works” costs the average driver")
        assert re.match(r"Worse off.*Mill by 2\d\.\d", page.inner_text("#caveats"))
        assert "works: Bridge Street at 50% of the usual capacity" in page.inner_text("#basis")
        tips = []
        for canvas in page.locator("canvas").all():
            canvas.hover(position={"x": canvas.bounding_box()["width"] - 150, "y": 60})
            tips.append(page.inner_text("#tip"))
        assert [("Bridge Street" in tip, "50% of its usual" in tip) for tip in tips] == [(True, False), (True, True)]


def test_a_plan_is_scored_with_the_first_ones_weights_and_other_streets_get_a_map_of_their_own(runs, tmp_path):
    other = write_city(tmp_path / "city", np.repeat(["Mill", "Inn"], [75, 5]), far_node=4)
    ota("plan", other, "--out", tmp_path / "plan")
    said = ota("report", runs[0]["out"], tmp_path / "plan", "--out", tmp_path / "report").stdout
    for words in ("different trips: 250 before, and 80 after", "different weights", "its own promise", "– → 2.0"):
        assert words in said
    with opened(tmp_path / "report") as page:
        assert page.locator("canvas").count() == 2


def test_simulated_days_have_an_interval_only_if_there_are_several(runs, tmp_path):
    for run, side in zip(runs, "ab", strict=True):
        words = "--with", "queues", "--no-baselines", "--departure-error-minutes", 1
        days = [
            ota_json("simulate", run["out"], *words, "--seed", n, "--out", tmp_path / side / f"{n}") for n in (0, 1)
        ]
    day = tmp_path / "a" / "0" / "days" / "commuters-seed-0"
    single = ota_json("report", day, days[0]["out"], "--out", tmp_path / "single")
    assert single["gain"]["after"]["cost_minutes"] == pytest.approx(days[0]["rows"][0]["cost_minutes"])
    assert single["gain"]["saved_minutes_ci95"] is None
    assert "may be chance" in (tmp_path / "single" / "report.html").read_text()
    several = ota_json("report", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "several")
    assert (several["mornings"], several["gain"]["saved_minutes_ci95"][1] < 0) == ([2, 2], True)
    shutil.copytree(tmp_path / "b" / "1", tmp_path / "a" / "2")
    assert "in more than its seed" in refusal("report", tmp_path / "a", tmp_path / "b")
    (day / "morning.npz").unlink()
    assert "run ota simulate again" in refusal("report", day, tmp_path / "b")


def test_what_cannot_be_compared_is_refused(city, runs):
    assert "holds no trips on streets" in refusal("report", city, runs[0]["out"])
    assert "--currency is for two folders" in refusal("report", runs[0]["out"], "--currency", "EUR")
