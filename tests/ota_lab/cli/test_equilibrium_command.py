import json
from pathlib import Path

import numpy as np
import pytest
from cities import ROOT
from commands import ota, ota_json, read_rows, refusal
from sumo_town import write_sumo

from controllers.commuters import EquilibriumSettings
from ota_gym.tables import parse_clock
from ota_lab.equilibria import load_equilibrium
from ota_lab.planning import settle_city
from ota_lab.reports.browser import find_chromium, headless_chromium

MILLBROOK = ROOT / "examples" / "millbrook"
GROUP = "=1+1</script>"
PEOPLE = f"""traveller,group,origin,destination,arrival,vehicles
Works,{GROUP},3,10,08:00,600
Mill,Mill,1,9,08:00,400
=Ada,,2,2,08:10,1
"""
WEIGHTS, QUICK = ("--early-weight", 0.61, "--late-weight", 2.38), ("--days", 200, "--jobs", 1)


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commuters")
    (folder / "people.csv").write_text(PEOPLE)
    ota("import", "gmns", MILLBROOK, "--out", folder / "city")
    return folder / "city", "--travellers", folder / "people.csv"


@pytest.fixture(scope="module")
def plan(city):
    return Path(ota_json("plan", *city, *WEIGHTS, "--out", city[0].parent / "plan")["out"])


@pytest.fixture(scope="module")
def tolled(city, plan):
    tolls = "--tolls", plan, "--toll-steps", 2, "--toll-cap", 1.5, "--value-of-time", 30
    return ota_json("equilibrium", *city, *tolls, *QUICK, "--out", plan.parent / "tolled")


def mean(rows, value):
    return np.average([value(row) for row in rows], weights=[float(row["vehicles"]) for row in rows])


def cost(row, arrived):
    leave, arrive, wanted = (parse_clock(row[key]) / 60 for key in ("leave", arrived, "arrival"))
    return arrive - leave + max(2.38 * (arrive - wanted), 0.61 * (wanted - arrive))


def test_the_itineraries_hold_what_is_reported(tolled):
    rows = read_rows(Path(tolled["out"], "itineraries.csv"))
    assert {row["group"] for row in rows} == {f"'{GROUP}", "Mill", ""}
    assert mean(rows, lambda row: cost(row, "expected_arrival")) == pytest.approx(tolled["cost_minutes"], abs=0.02)
    paid, regret = (mean(rows, lambda row, key=key: float(row[key])) for key in ("toll_minutes", "regret_minutes"))
    assert paid == pytest.approx(tolled["toll_minutes"], abs=1e-3)
    assert regret / (tolled["cost_minutes"] + paid) == pytest.approx(tolled["relative_gap"], abs=1e-3)
    assert tolled["figures_from"] == "queues"


def test_simple_tolls_keep_their_limits_and_their_accounts_add_up(tolled):
    today, full, own = (row["cost_minutes"] for row in tolled["equilibria"])
    tolling, schedule = tolled["tolling"], read_rows(Path(tolled["out"], "tolls.csv"))
    assert full < own < today
    assert tolling["share_of_full_gain"] == pytest.approx((today - own) / (today - full))
    assert tolling["revenue"] == pytest.approx(1001 * tolled["toll_minutes"] * 30 / 60)
    links = [row["link"] for row in schedule]
    assert (len(set(links)) <= 5, max(map(links.count, links)), max(float(row["toll"]) for row in schedule)) == (
        True,
        2,
        1.5,
    )
    for rows in (tolling["groups"], read_rows(Path(tolled["out"], "origins.csv"))):
        net = sum(float(row["net_minutes"]) * float(row["travellers"]) for row in rows) / 1001
        assert net == pytest.approx(today - own - tolled["toll_minutes"], abs=0.01)


def test_the_table_of_tolls_can_be_charged_again(city, tolled, tmp_path):
    table = Path(tolled["out"], "tolls.csv")
    ota("equilibrium", *city, "--tolls", table, "--value-of-time", 30, "--days", 1, "--out", tmp_path / "again")
    written, read = (load_equilibrium(folder).tolls for folder in (tolled["out"], tmp_path / "again"))
    assert np.array(read[:4]) == pytest.approx(np.array(written[:4]), abs=0.011)


def test_only_named_links_and_the_cordon_are_charged(city, plan, tmp_path):
    options = "--tolls", plan, "--toll-link", "136 137", "--cordon", "R3", "--days", 5
    ota("equilibrium", *city, *options, "--out", tmp_path / "found")
    region = dict(list(row.values())[:2] for row in read_rows(city[0] / "regions.csv"))
    links = {row["link"] for row in read_rows(tmp_path / "found" / "tolls.csv")}
    assert "136 137" in links
    assert {tuple(region[node] == "R3" for node in link.split()) for link in links - {"136 137"}} == {(False, True)}


def test_a_plan_is_played_beside_commuters_and_each_day_has_its_table(plan, tmp_path):
    day = ota_json("simulate", plan, "--with", "queues", "--compliance", 0.5, *QUICK, "--out", tmp_path / "day")
    rows = {row["name"]: row for row in day["rows"]}
    assert list(rows) == ["plan", "no-advice", "even-spread", "commuters", "tolled", "mixed"]
    assert rows["tolled"]["cost_minutes"] < rows["commuters"]["cost_minutes"] < rows["no-advice"]["cost_minutes"]
    assert rows["mixed"]["others_cost_minutes"] < rows["mixed"]["followers_cost_minutes"]
    for row in rows.values():
        table = read_rows(tmp_path / "day" / "days" / row["folder"] / "travellers.csv")
        assert (len(table), table[-1]["traveller"]) == (201, "'=Ada")
        assert mean(table, lambda own: cost(own, "arrived")) == pytest.approx(row["cost_minutes"], abs=0.03)
    page = (tmp_path / "day" / "report.html").read_text()
    assert "for commuters who learn" in page.partition("</h1>")[0]
    assert "No independent simulator has checked them" in page


def test_a_plan_with_equal_weights_is_told_why_it_has_no_commuters(city, tmp_path):
    ota("plan", *city, "--out", tmp_path / "plan")
    result = ota("simulate", tmp_path / "plan", "--with", "queues", "--json", "--out", tmp_path / "day")
    assert len(json.loads(result.stdout)["rows"]) == 3
    assert "plan with --early-weight 0.61" in result.stderr


def test_an_equilibrium_and_a_bare_city_are_played(city, tolled, tmp_path):
    day = ota_json("simulate", tolled["out"], "--with", "queues", "--no-baselines", "--out", tmp_path / "day")
    (row,) = day["rows"]
    assert row["name"] == "tolled"
    assert [row["cost_minutes"], row["toll_minutes"]] == pytest.approx(
        [tolled["cost_minutes"], tolled["toll_minutes"]], rel=0.02
    )
    bare = ota_json("simulate", city[0], "--with", "queues", "--days", 30, "--out", tmp_path / "bare")
    assert [row["name"] for row in bare["rows"]] == ["commuters", "no-advice", "even-spread"]
    assert bare["weights"] == {"driving": 1, "early": 0.61, "late": 2.38}
    assert "a plan's folder" in refusal("simulate", city[0], "--compliance", 0.5)


def test_uxsim_agrees(city, tmp_path):
    pytest.importorskip("uxsim")
    found = ota_json("equilibrium", *city, "--with", "uxsim", *QUICK, "--out", tmp_path / "found")
    assert found["check"]["simulated_minutes"] == pytest.approx(found["cost_minutes"], rel=0.05)
    assert (
        f"In UXsim, the cost for a traveller was {found['check']['simulated_minutes']:.2f}"
        in (tmp_path / "found" / "report.html").read_text()
    )


def test_a_sumo_city_is_unchecked_until_the_model_is_fitted_to_sumo(tmp_path):
    pytest.importorskip("sumo")
    routes = '<flow id="f" begin="7:00:00" end="7:12:00" number="300" fromTaz="west" to="-x"/>'
    ota("import", "sumo", write_sumo(tmp_path / "files", routes), "--out", tmp_path / "city")
    assert "give --with sumo" in ota("equilibrium", tmp_path / "city", "--days", 5, "--out", tmp_path / "own").stderr
    found = ota_json("equilibrium", tmp_path / "city", "--with", "sumo", *QUICK, "--out", tmp_path / "found")
    assert found["unchecked"] is None
    assert found["check"]["simulated_minutes"] == pytest.approx(found["cost_minutes"], rel=0.15)


def test_one_that_has_not_settled_says_so_with_its_range(city, tmp_path):
    result = ota("equilibrium", *city, "--start", "just-in-time", "--days", 12, "--json", "--out", tmp_path / "found")
    low, high = json.loads(result.stdout)["cost_range_minutes"]
    assert "has not settled" in result.stderr
    assert f"from {low:.2f} to {high:.2f}" in result.stderr
    assert "did not settle" in (tmp_path / "found" / "report.html").read_text()


def test_ctrl_c_keeps_the_best_day_but_never_replaces_a_whole_result(city, tmp_path):
    def watch(stage, done, total, note):
        if note.startswith("day 11,"):
            raise KeyboardInterrupt

    options = {"travellers": city[2], "start": "just-in-time", "overwrite": True, "watch": watch}
    assert settle_city(city[0], tmp_path / "found", EquilibriumSettings(), **options)["interrupted"]
    before = (tmp_path / "found" / "summary.json").read_bytes()
    with pytest.raises(KeyboardInterrupt):
        settle_city(city[0], tmp_path / "found", **options)
    assert (tmp_path / "found" / "summary.json").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--early-weight", 1), "give an --early-weight under --driving-weight"),
        (("--scatter-minutes", -1), "--scatter-minutes is -1.0"),
        (("--toll-steps", 2), "--toll-steps needs a plan's prices"),
        (("--tolls", "PLAN", "--toll-link", "136 1377"), "--toll-link '136 1377' is an unknown link"),
        (("--tolls", "PLAN", "--cordon", "R9"), "--cordon 'R9' is an unknown region"),
        (("--tolls", "PLAN", "--value-of-time", 0), "--value-of-time is 0.0"),
        (("--start", "noon"), "--start is 'noon'"),
        (("--with", "sumo"), "SUMO cannot play"),
    ],
)
def test_bad_options_are_refused(city, plan, options, message, tmp_path):
    options = [plan if word == "PLAN" else word for word in options]
    assert message in refusal("equilibrium", *city, *options, "--out", tmp_path / "found")
    assert not (tmp_path / "found").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("link,from,to\n136 137,07:00,08:00\n", "neither of the columns toll and toll_minutes"),
        ("link,from,to,toll\n136 137,07:00,08:00,-1\n", "line 2"),
        (
            "link,from,to,toll\n136 137,07:00,08:00,1\n136 137,07:30,09:00,2\n",
            "line 3: its times overlap those of line 2",
        ),
    ],
)
def test_bad_tables_of_tolls_are_refused(city, table, message, tmp_path):
    (tmp_path / "tolls.csv").write_text(table)
    assert message in refusal("equilibrium", *city, "--tolls", tmp_path / "tolls.csv")


def test_the_report_is_drawn_again_the_same_and_keeps_users_text_as_text(tolled):
    page = Path(tolled["out"], "report.html")
    before = page.read_text()
    ota("report", tolled["out"])
    assert page.read_text() == before
    assert GROUP not in before
    assert "=1+1&lt;/script&gt;" in before


@pytest.mark.skipif(find_chromium() is None, reason="Chromium is not installed")
def test_the_report_works_in_a_browser_on_a_phone(tolled):
    errors = []
    with headless_chromium(find_chromium()) as browser:
        page = browser.new_page(viewport={"width": 390, "height": 900})
        page.on("pageerror", errors.append)
        page.goto(Path(tolled["out"], "report.html").as_uri())
        assert page.locator("#gaps svg, #costs svg, #arrival-curves svg, canvas").count() == 5
        assert GROUP in page.inner_text("#impacts")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert not errors
