"""Whole routes, judged by the map's own file."""

from collections import defaultdict

import pytest
from cities import SHARED
from commands import ota, ota_json, read_rows
from osm_town import element, extract, imported, restriction, traveller, way
from random_town import random_town

from ota_gym.importers import save_import

for module in ("sumo", "pyproj", "opening_hours"):
    pytest.importorskip(module)

from highway_code import HighwayCode, root_of  # noqa: E402


def onward_edges(net):
    onward = defaultdict(set)
    for connection in root_of(net).iter("connection"):
        onward[connection.get("from")].add(connection.get("to"))
    return onward


def walks(starts, onward, steps):
    found = [[start] for start in starts]
    for _ in range(steps):
        found = [[*walk, after] for walk in found for after in sorted(onward(walk))]
        yield from found


def town(folder, seed, gaps_metres):
    text = random_town(seed, gaps_metres)
    net = imported(folder, text, synthetic_trips=5, regions=1).sumo_files["city.net.xml.gz"]
    return HighwayCode(text.encode(), net), onward_edges(net)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("gaps_metres", [(150, 250), (9, 150, 250)], ids=["apart", "joined"])
def test_every_drive_that_the_net_allows_is_legal(tmp_path, seed, gaps_metres):
    code, onward = town(tmp_path, seed, gaps_metres)
    routes = list(walks(code.edges, lambda route: onward[route[-1]], 4))
    assert len(routes) > 300
    assert [(route, offence) for route in routes if (offence := code.offence(route))] == []


@pytest.mark.parametrize("seed", range(4))
def test_every_legal_drive_without_a_u_turn_is_in_the_net(tmp_path, seed):
    code, onward = town(tmp_path, seed, (150, 250))

    def nodes_of(route):
        return (code.edges[route[0]][0], *(node for edge in route for node in code.edges[edge][1:]))

    def legal_steps(drive):
        steps = code.neighbours[drive[-1]] - set(drive) - code.barriers
        return [node for node in steps if not code.offence_of_nodes([*drive, node])]

    routes = [*([edge] for edge in code.edges), *walks(code.edges, lambda route: onward[route[-1]], 4)]
    driven = {nodes[:end] for nodes in map(nodes_of, routes) for end in range(len(nodes) + 1)}
    first_steps = {tuple(nodes[:2]) for nodes in code.edges.values()}
    drives = [drive for drive in walks(code.neighbours, legal_steps, 5) if tuple(drive[:2]) in first_steps]
    assert len(drives) > 100
    assert [drive for drive in drives if tuple(drive) not in driven] == []


def offences(code, routes):
    return {offence for route in routes if (offence := code.offence(route))}


def test_the_check_finds_each_kind_of_offence_in_a_net_that_lacks_the_rule(tmp_path):
    more = element("node", 10, {}, place=(900, 300)) + way(107, [6, 10])
    more += element("node", 11, {}, place=(-300, 300)) + way(108, [11, 4])
    net = imported(tmp_path, extract(more=more)).sumo_files["city.net.xml.gz"]
    for tags, rule, offence in (
        ({}, "", None),
        ({}, restriction(1, 108, [102], 107, restriction="no_straight_on"), "restriction 1"),
        ({}, restriction(2, 108, 4, 104, restriction="only_left_turn"), "restriction 2"),
        ({102: {"vehicle:forward": "no"}}, "", "closed from 4 to 5"),
        ({102: {"access:conditional": "no @ (07:00-09:00)"}}, "", "closed from 4 to 5"),
        ({102: {"access": "destination"}}, "", "through traffic on a road for local access, before 6"),
        ({5: {"barrier": "bollard"}}, "", "barrier at 5"),
    ):
        assert (
            HighwayCode(extract(tags, more + rule).encode(), net).offence(["108", "102#0", "102#1", "107"]) == offence
        )


def test_sumos_own_drivers_go_round_a_ban_over_ways_and_a_street_for_residents(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    more = element("node", 10, {}, place=(900, 300)) + way(107, [6, 10])
    more += element("node", 11, {}, place=(-300, 300)) + way(108, [11, 4])
    text = extract({101: {"access": "destination"}}, more + restriction(1, 108, [102], 107, restriction="no_entry"))
    ends = [((-200, 290), (800, 290)), ((100, 290), (800, 290)), ((100, -10), (800, 290)), ((-200, 290), (500, -10))]
    people = "".join(traveller(f"p{at}", *ends[at % 4], f"08:{at // 4:02}") for at in range(40))
    city = imported(tmp_path, text, people)
    save_import(city, tmp_path / "city")
    code = HighwayCode(text.encode(), city.sumo_files["city.net.xml.gz"])
    ota("plan", "city", "--out", "plan")
    planned = [row["route"].split() for row in read_rows("plan/itineraries.csv")]
    assert planned[1] == ["102#0#start", "102#1#start", "107"]
    assert (planned[2][0], planned[3][-1]) == ("101#0#start", "101#1")
    by_id = ota_json("advise", "plan", "--from", "101#0", "--to", "107", "--arrive", "09:00")
    assert by_id["route"] == planned[2]
    days = ota_json("simulate", "plan", "--out", "day")["rows"]
    assert {(day["unfinished"], day["teleports"]) for day in days} == {(0, 0)}
    files = tmp_path.glob("day/days/*/driven.rou.xml.gz")
    driven = [route.get("edges").split() for file in files for route in root_of(file.read_bytes()).iter("route")]
    assert len(driven) >= 2 * 40  # With the plan, and without.
    assert offences(code, planned + driven) == set()


def test_no_itinerary_in_a_real_town_breaks_a_rule_of_its_map(tmp_path):
    if not (folder := SHARED / "data" / "osm-Bad-Hersfeld").is_dir():
        pytest.skip("the public networks are not on this machine")
    ota("import", "osm", folder, "--synthetic-trips", 1000, "--out", tmp_path / "city")
    ota("plan", tmp_path / "city", "--time-limit", 20, "--out", tmp_path / "plan")
    net = (tmp_path / "city" / "sumo" / "city.net.xml.gz").read_bytes()
    code = HighwayCode(next(folder.glob("*.osm*")).read_bytes(), net)
    routes = [row["route"].split() for row in read_rows(tmp_path / "plan" / "itineraries.csv")]
    assert (len(routes), offences(code, routes)) == (1000, set())
