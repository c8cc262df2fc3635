"""What an import derives, and that it owes nothing to ids or the order of rows."""

import inspect
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cities import SHARED
from networks import Town, both_ways, corridor, grid_town, imported, write_gmns, write_tntp
from scipy.sparse import csgraph

from controllers import MPC
from ota_gym import InputError, load_scenario
from ota_gym.importers import ImportOptions, save_import
from ota_gym.importers.graphs import adjacency, load_shortest_paths
from ota_lab.cli.importing import import_network
from ota_lab.evaluation.episodes import play_episode


def table(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def halves(folder):
    return table(folder, "halves.csv", "node,region\n3,West\n4,West\n5,=East\n6,=East\n")


@pytest.mark.parametrize("write", [write_tntp, write_gmns])
def test_a_corridor_gives_the_values_worked_out_on_paper(tmp_path, write):
    city = imported(write(tmp_path, corridor()), region_table=halves(tmp_path), demand_scale=2)
    east, west = city.scenario.regions
    # The middle road, 1 km in 2 minutes with half a lane each way, lies half in each region.
    assert (west.length_km, west.trip_length_km, west.free_speed_kmh) == (4.5, 2.5, 50)
    assert (east.length_km, east.trip_length_km, east.free_speed_kmh) == (12.5, 3.5, 52.5)
    assert (west.critical_density, west.jam_density) == (19.8, 79.2)
    assert (west.max_admission_veh_h, east.max_admission_veh_h) == (2000, 3000)
    assert [boundary.capacity_veh_h for boundary in city.scenario.boundaries] == [900, 900]
    assert city.scenario.pairs == (("=East", "West"), ("West", "=East"))
    np.testing.assert_allclose(city.scenario.desired_arrivals.sum(axis=0), [400, 1200])
    assert city.facts["source_trips"] == 800
    assert city.facts["mean_road_trip_minutes"] == pytest.approx(7)
    assert city.facts["mean_free_flow_trip_minutes"] == pytest.approx(7)


@pytest.mark.parametrize("write", [write_tntp, write_gmns])
def test_no_route_crosses_a_centroid(tmp_path, write):
    town = corridor()
    town = replace(town, links=town.links + both_ways([(1, 6, 2000, 6, 1)]), trips=[(1, 2, 1), (4, 2, 100)])
    town = replace(town, links=[(*link[:4], 30) if {*link[:2]} == {5, 6} else link for link in town.links])
    folder = write(tmp_path, town)
    if write is write_gmns:
        table(folder, "node.csv", "node_id,node_type\n1,centroid\n2,centroid\n3,\n4,\n5,\n6,\n")
    assert imported(folder).facts["mean_road_trip_minutes"] == pytest.approx(32 * 100 / 101)
    assert imported(folder, centroids=False).facts["mean_road_trip_minutes"] < 6


def test_loading_equals_walking_each_path():
    rng = np.random.default_rng(1)
    tail, head = rng.integers(30, size=(2, 90))
    cost = rng.uniform(1, 2, 90)
    origin, destination = np.sort(rng.integers(30, size=200)), rng.integers(30, size=200)
    volume = rng.random(200)
    flow, routed = load_shortest_paths((tail, head, cost), (origin, destination, volume), 30)
    direct = np.full((30, 30), np.inf)
    np.minimum.at(direct, (tail, head), cost)
    distance = csgraph.floyd_warshall(direct)[origin, destination]
    np.testing.assert_array_equal(routed, np.isfinite(distance))
    assert 0 < routed.sum() < 200
    assert flow @ cost == pytest.approx(volume[routed] @ distance[routed])
    net = np.bincount(head, flow, 30) - np.bincount(tail, flow, 30)
    wanted = np.bincount(destination, volume * routed, 30) - np.bincount(origin, volume * routed, 30)
    np.testing.assert_allclose(net, wanted, atol=1e-12)


@pytest.mark.parametrize("coordinates", [True, False])
@pytest.mark.parametrize("regions", [1, 5, 36])
def test_regions_are_connected_and_trips_conserved(tmp_path, coordinates, regions):
    town = grid_town()
    city = imported(write_tntp(tmp_path, town, coordinates=coordinates), regions=regions)
    roads, region = city.roads, city.partition.region
    inside = region[roads.tail] == region[roads.head]
    assert csgraph.connected_components(adjacency(len(region), roads.tail[inside], roads.head[inside]))[0] == regions
    assert len(city.scenario.regions) == regions
    assert city.scenario.vehicles == pytest.approx(sum(volume for *_, volume in town.trips))
    assert city.facts["lane_km"] == pytest.approx(120 * 0.8)
    assert not city.statement.warnings


@pytest.mark.parametrize("coordinates", [True, False])
@pytest.mark.parametrize("write", [write_tntp, write_gmns])
def test_numbering_and_row_order_change_nothing(tmp_path, write, coordinates):
    first, *others = (
        imported(write(tmp_path / str(seed), grid_town().renumbered(seed)), regions=5, coordinates=coordinates)
        for seed in range(4)
    )
    assert all(other.scenario == first.scenario for other in others)


def test_mirror_images_do_not_let_the_numbering_through(tmp_path):
    nodes = range(1, 13)
    links = both_ways([(node, node % 12 + 1, 1800, 1, 1.5) for node in nodes])
    ring = Town(dict.fromkeys(nodes, (0, 0)), links, [(a, b, 5) for a in nodes for b in nodes])
    folders = [write_tntp(tmp_path / str(seed), ring.renumbered(seed), coordinates=False) for seed in range(4)]
    first, *others = (imported(folder, regions=5).scenario for folder in folders)
    assert all(other == first for other in others)


def test_every_trip_is_imported_or_counted(tmp_path):
    town = corridor()
    town = replace(
        town,
        xy_km=town.xy_km | {7: (7, 0), 8: (9, 0), 9: (9, 1)},
        links=[*town.links, (6, 7, 900, 1, 1), *both_ways([(8, 9, 900, 1, 1)])],
        trips=[*town.trips, (1, 1, 50), (1, 99, 1), (7, 1, 2), (8, 9, 4)],
    )
    city = imported(write_tntp(tmp_path, town))
    assert (city.facts["source_trips"], city.facts["imported_trips"]) == (857, 850)
    assert city.scenario.vehicles == pytest.approx(850)
    assert city.facts["left_out_trips"] == {
        "their zone is not in the network (99)": 1,
        "no route leads from their origin to their destination": 2,
        "their zone is cut off from the main network": 4,
    }
    assert "0.82% of the trips are left out" in city.statement.warnings[0]


def test_the_folder_is_a_scenario_that_its_own_regions_give_again(tmp_path):
    source, out = write_gmns(tmp_path / "source", grid_town()), tmp_path / "out"
    city = imported(source, regions=4, name="$x_<b>|")
    save_import(city, out)
    assert load_scenario(out) == city.scenario
    assert (out / "map.png").read_bytes().startswith(b"\x89PNG")
    statement = (out / "assumptions.md").read_text()
    assert "not calibrated" in statement
    assert "<b>" not in statement
    assert all(option in statement for _, _, option in city.statement.assumptions)
    assert json.loads((out / "import.json").read_text())["source_trips"] == pytest.approx(city.scenario.vehicles)
    assert imported(source, region_table=out / "regions.csv", name="$x_<b>|").scenario == city.scenario
    with pytest.raises(InputError, match="already holds an import"):
        save_import(city, out)
    with pytest.raises(InputError, match="no import wrote it"):
        save_import(city, source, overwrite=True)


def test_measured_values_replace_estimates_and_set_the_step(tmp_path):
    mfd = table(tmp_path, "mfd.csv", "Region;Trip length km;jam_density\nWest;0,5;\n'=East;;150\n")
    scenario = imported(write_tntp(tmp_path, corridor()), region_table=halves(tmp_path), mfd=mfd).scenario
    east, west = scenario.regions
    assert (west.trip_length_km, west.jam_density, east.trip_length_km, east.jam_density) == (0.5, 79.2, 3.5, 150)
    assert scenario.step_seconds == 30


@pytest.mark.parametrize(
    ("profile", "shares"),
    [
        ("arrive_from,arrive_to,share\n08:00,08:01,25%\n08:01,08:03,75%\n", {"08:00": 2, "08:01": 3, "08:02": 3}),
        ("start,end,cars\n00:00,00:01,3\n23:59,00:00,1\n", {"23:59": 2, "00:00": 6}),
        ("arrival\n7:15\n7:15\n7:15\n9:00\n", {"07:15": 6, "09:00": 2}),
    ],
)
def test_a_profile_spreads_the_trips(tmp_path, profile, shares):
    city = imported(write_tntp(tmp_path, corridor()), profile=table(tmp_path, "p.csv", profile), step_seconds=60)
    by_step = city.scenario.desired_arrivals.sum(axis=1) / 100
    assert {city.scenario.clock(step): by_step[step] for step in np.flatnonzero(by_step)} == pytest.approx(shares)
    assert city.scenario.steps < 200
    assert not city.scenario.horizon_warnings()


def test_an_overloaded_town_gets_a_horizon_in_which_it_can_be_served(tmp_path):
    city = imported(write_tntp(tmp_path, corridor()), region_table=halves(tmp_path), demand_scale=7)
    assert "the boundary from 'West' to '=East' needs 4.7 hours" in city.statement.warnings[0]
    assert play_episode(city.scenario, MPC(city.scenario)).scores.unserved < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": 5}, "more than the 4 connected road nodes"),
        ({"regions": 10**9}, "limit of 500"),
        ({"regions": 2, "region_table": Path("regions.csv")}, "either --regions"),
        ({"demand_scale": float("nan")}, "--demand-scale is nan"),
        ({"demand_scale": 1e5}, "steps are over the limit.*--demand-scale"),
        ({"step_seconds": 900}, "longest step that works"),
        ({"length_unit": "furlong"}, "give one of m, km"),
        ({"region_table": "node,region\n3,A\n"}, "3 road nodes have no region, such as node 4"),
        ({"region_table": "node,region\n3,A\n3,B\n"}, "line 3: node 3 is in both"),
        ({"region_table": "node,region\n1,B\n3,A\n4,A\n5,A\n6,A\n"}, "region 'B' has no roads"),
        ({"region_table": "node,region\n3,Old\n4,Old\n5,old\n6,New\n"}, "'Old' and 'old' hardly differ"),
        ({"mfd": "region,jam_density\nR9,90\n"}, "line 2: region 'R9' is an unknown region"),
        ({"mfd": "region,jam_densty\nR1,90\n"}, "did you mean 'jam_density'"),
        ({"mfd": "region,jam_density\nR1,9\n"}, "given.csv: region 'R1': critical_density .* not under"),
        ({"profile": "start,end,all,cars\n7:00,8:00,5,3\n"}, "all or cars; choose with --profile-column"),
        ({"profile": "start,end,share\n8:00,7:00,1\n"}, "line 2: end '7:00' is before"),
        ({"profile": "start,end,share\n7:00,8:00,0\n"}, "every share is 0"),
    ],
)
def test_a_bad_option_is_refused(tmp_path, options, message):
    options = {key: table(tmp_path, "given.csv", v) if "\n" in str(v) else v for key, v in options.items()}
    with pytest.raises(InputError, match=message):
        imported(write_tntp(tmp_path, corridor()), **options)


def test_the_commands_defaults_are_those_of_python():
    parameters = inspect.signature(import_network).parameters
    assert all(parameters[name].default == f.default for name, f in ImportOptions.__dataclass_fields__.items())


def public(name, **options):
    if not (SHARED / "data" / name).is_dir():
        pytest.skip("the public networks are not on this machine")
    return imported(SHARED / "data" / name, **{"regions": 8} | options)


@pytest.mark.parametrize(
    ("name", "trips"),
    [
        ("tntp-SiouxFalls", 360_600),
        ("tntp-Chicago-Sketch", 1_260_907.44),
        ("tntp-Eastern-Massachusetts", 65_576.375),
        ("gmns-spec-Lima", 32_041),
        ("gmns-path4gmns-Sioux_Falls", 360_600),
    ],
)
def test_public_networks_keep_their_trips(name, trips):
    scenario = public(name).scenario
    assert scenario.vehicles == pytest.approx(trips, abs=0.01)
    assert all(30 < region.free_speed_kmh < 125 for region in scenario.regions)
    assert scenario.steps < 400
    assert not scenario.horizon_warnings()


def test_the_two_anaheims_agree():
    tntp, gmns = public("tntp-Anaheim"), public("gmns-plus-Anaheim")
    assert tntp.scenario.vehicles == pytest.approx(104_694.4)
    for fact in ("imported_trips", "lane_km", "mean_free_flow_trip_minutes", "mean_road_trip_minutes"):
        assert gmns.facts[fact] == pytest.approx(tntp.facts[fact], rel=0.01)


@pytest.mark.parametrize(
    ("name", "message", "remedy"),
    [
        ("tntp-Barcelona", "every capacity is 1", {"capacity_scale": 1800, "length_unit": "km"}),
        ("gmns-plus-Berlin-Friedrichshain", "absurd.*median speed", {"length_unit": "mm", "free_speed": 30}),
    ],
)
def test_unusable_public_networks_are_refused_until_options_mend_them(name, message, remedy):
    with pytest.raises(InputError, match=message):
        public(name)
    city = public(name, **remedy)
    assert city.scenario.vehicles == pytest.approx(city.facts["source_trips"])
