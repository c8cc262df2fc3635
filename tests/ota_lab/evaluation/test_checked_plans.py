"""Default plans for cities in SUMO."""

import subprocess
import sys

import numpy as np
import pytest
from commands import ota, ota_json, read_rows
from sumo_town import write_sumo

from ota_gym.plants.simulators.sumo import Sumo
from ota_gym.streets import Weights, load_city
from ota_gym.streets.city import NO_ADVICE_DAY
from ota_gym.streets.sumo_files import program
from ota_lab.advice.door_to_door import load_plan
from ota_lab.evaluation.simulated import Simulation

pytest.importorskip("sumo")

JAM = '<flow id="f" begin="7:00:00" end="7:12:00" number="300" from="w" to="-x"/>'
ARMS = {"W": (-1, 0), "E": (1, 0), "S": (0, -1), "N": (0, 1)}
CROSSING = {"WE": 260, "WN": 90, "EW": 260, "ES": 60, "SN": 200, "NS": 200, "NE": 60}
# The middle node's attributes, and the cars from arm to arm in a quarter of an hour.
JUNCTIONS = {
    "left turns from a shared lane": ('type="traffic_light"', CROSSING),
    "a side road that gives way": ('type="priority"', {"WE": 220, "EW": 220, "SW": 120}),
    "a zipper": ('type="zipper"', {"WE": 400, "SE": 400}),
    "an actuated signal": ('type="traffic_light" tlType="actuated"', CROSSING),
    "a NEMA signal": ('type="traffic_light" tlType="NEMA"', CROSSING),
    "a roundabout": ("", CROSSING),
}


def one_junction(folder, kind):
    middle, trips = JUNCTIONS[kind]
    nodes = [f'<node id="{arm}" x="{400 * x}" y="{400 * y}"/>' for arm, (x, y) in ARMS.items()]
    inner, edges = dict.fromkeys(ARMS, "C"), []
    if middle:
        nodes.append(f'<node id="C" x="0" y="0" {middle}/>')
    else:
        inner = {arm: arm.lower() for arm in ARMS}
        nodes += [f'<node id="{arm.lower()}" x="{25 * x}" y="{25 * y}"/>' for arm, (x, y) in ARMS.items()]
        edges += [f'<edge id="{a}{b}" from="{a}" to="{b}" speed="8"/>' for a, b in zip("wsen", "senw", strict=True)]
        edges.append('<roundabout nodes="w s e n" edges="ws se en nw"/>')
    for arm in {a for a, _ in trips}:
        edges.insert(0, f'<edge id="from{arm}" from="{arm}" to="{inner[arm]}" priority="{1 + (arm in "WE")}"/>')
    for arm in {b for _, b in trips}:
        edges.insert(0, f'<edge id="to{arm}" from="{inner[arm]}" to="{arm}" priority="{1 + (arm in "WE")}"/>')
    (folder / "n.xml").write_text(f"<nodes>{''.join(nodes)}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{''.join(edges)}</edges>")
    command = [program("netconvert", "sumo"), "-n", "n.xml", "-e", "e.xml", "--no-turnarounds", "-X", "never"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    rng = np.random.default_rng(0)
    rows = (
        f"from{a},to{b},08:{second // 60:02}:{second % 60:02}\n"
        for (a, b), count in trips.items()
        for second in rng.integers(900, size=count)
    )
    (folder / "trips.csv").write_text("origin,destination,arrival\n" + "".join(rows))
    ota("import", "sumo", folder / "net.net.xml", "--trips", folder / "trips.csv", "--out", folder / "city")


def city_of(folder, routes=JAM):
    ota("import", "sumo", write_sumo(folder / "files", routes), "--out", folder / "city", "--overwrite")
    return folder / "city"


def simulation_of(folder):
    plan, city = load_plan(folder / "plan"), folder / "city"
    return plan, Simulation(load_city(city).streets, plan.travellers, plan.weights, city / "sumo", folder / "days")


@pytest.fixture
def played(monkeypatch):
    """The names of the days that SUMO plays."""
    names, play = [], Sumo.play

    def noted(self, task, progress):
        names.append(task.folder.name.partition("-seed")[0])
        return play(self, task, progress)

    monkeypatch.setattr(Sumo, "play", noted)
    return names


@pytest.mark.parametrize("kind", JUNCTIONS)
def test_a_default_plan_holds_at_an_overloaded_junction(tmp_path, kind):
    one_junction(tmp_path, kind)
    summary = ota_json("plan", tmp_path / "city", "--out", tmp_path / "plan")
    plan, simulation = simulation_of(tmp_path)
    advised, unadvised = (day.row for day in simulation.play([simulation.advised(1, plan), simulation.no_advice(1)]))
    assert not advised["gridlocked"]
    assert advised["cost_minutes"] < 0.8 * unadvised["cost_minutes"]
    assert advised["cost_minutes"] == pytest.approx(summary["cost_minutes"], rel=0.2)


def test_at_a_zipper_nobody_gives_way(tmp_path):
    one_junction(tmp_path, "a zipper")
    streets = load_city(tmp_path / "city").streets
    assert (streets.shared.names.tolist(), set(streets.capacity_veh_h.tolist())) == ([], {1800})


def test_a_city_keeps_its_day_without_advice_for_as_long_as_it_holds(tmp_path, played):
    city = city_of(tmp_path)

    def is_measured_for(*options):
        played.clear()
        summary = ota_json("plan", city, *options, "--out", tmp_path / "plan", "--overwrite")
        costs.add(summary["cost_minutes"])
        return "no-advice" in played

    costs = set()
    assert (is_measured_for(), is_measured_for()) == (True, False)
    (city / NO_ADVICE_DAY).write_bytes((city / NO_ADVICE_DAY).read_bytes()[:-99])
    assert is_measured_for()
    assert len(costs) == 1
    assert not is_measured_for("--late-weight", 3)

    played.clear()
    ota("calibrate", city, "--levels", "0.5,1", "--jobs", 1, "--out", tmp_path / "fitted")
    assert not played

    (tmp_path / "works.csv").write_text("link,from,to,capacity_share\ne,07:00,07:10,0.5\n")
    assert is_measured_for("--changes", tmp_path / "works.csv")
    assert not (city_of(tmp_path) / NO_ADVICE_DAY).exists()


def test_where_no_plan_wins_people_are_told_to_go_as_usual(tmp_path):
    """A plan that may use so little of the road shifts everybody, and the road never jams."""
    city = city_of(tmp_path, JAM.replace("300", "60"))
    result = ota("plan", city, "--capacity-share", 0.1, "--out", tmp_path / "plan")
    assert "advice is to leave and drive as usual" in result.stderr
    assert "gap" not in result.output
    plan, simulation = simulation_of(tmp_path)
    assert plan.itineraries.leave_seconds == pytest.approx(simulation.unadvised_leave_seconds)
    assert read_rows(tmp_path / "plan" / "tolls.csv") == []
    assert "as usual" in (tmp_path / "plan" / "report.html").read_text()
    assert "as usual" in ota("advise", tmp_path / "plan", "--traveller", plan.travellers.names[0]).stdout
    assert ota_json("advise", tmp_path / "plan", "--from", "n", "--to", "s", "--arrive", "07:30")["route"] == ["n", "s"]
    day = ota_json("simulate", tmp_path / "plan", "--out", tmp_path / "day")
    assert day["rows"][0]["cost_minutes"] == day["rows"][1]["cost_minutes"]
    assert day["rows"][0]["cost_minutes"] == pytest.approx(day["promised_minutes"], rel=0.2)


def test_without_sumo_or_a_wish_for_it_a_plan_is_said_to_be_unchecked(tmp_path, monkeypatch, played):
    city = city_of(tmp_path)
    assert "unchecked" in ota("plan", city, "--rehearse", "none", "--out", tmp_path / "unwanted").stderr
    monkeypatch.setitem(sys.modules, "sumo", None)
    warning = " ".join(ota("plan", city, "--out", tmp_path / "plan").stderr.split())
    assert "unchecked" in warning
    assert "pip install 'ota-gym[sumo]'" in warning
    assert "unchecked" in (tmp_path / "plan" / "report.html").read_text()
    assert not played


def test_terms_that_only_the_imported_streets_can_meet_still_get_a_plan(tmp_path):
    """The signal is believed to pass twice what it does."""
    files = write_sumo(tmp_path / "files", JAM)
    ota("import", "sumo", files, "--lane-capacity", 4500, "--out", tmp_path / "city")
    summary = ota_json("plan", tmp_path / "city", "--max-shift-minutes", 2, "--out", tmp_path / "plan")
    assert "promised_minutes" in summary["rehearsal"]["rounds"][0]


def test_a_locked_day_is_given_up_and_counts_only_what_it_had_cost(tmp_path):
    """The way from w is red for ten minutes in each cycle."""
    signal = '<additional><tlLogic id="C" type="static" programID="ours"><phase duration="1" state="rrGG"/>'
    signal += '<phase duration="600" state="GGrr"/></tlLogic></additional>'
    files = write_sumo(tmp_path / "files", JAM, '<time-to-teleport value="20"/>', signal)
    ota("import", "sumo", files, "--out", tmp_path / "city")
    city = load_city(tmp_path / "city")
    simulation = Simulation(city.streets, city.travellers(), Weights(), tmp_path / "city" / "sumo", tmp_path / "days")
    whole, part = simulation.play([simulation.no_advice(1), simulation.no_advice(1).until_locked(0.01)])
    assert (whole.day.is_given_up, part.day.is_given_up, part.day.teleports) == (False, True, 11)
    assert part.row["gridlocked"]
    assert part.row["cost_minutes"] < whole.row["cost_minutes"]
    assert np.nanmax(part.day.arrive_seconds) <= part.day.given_up_seconds < whole.day.arrive_seconds.max()
