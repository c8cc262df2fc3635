import numpy as np
import pytest
from cities import STORED
from networks import corridor, grid_town, imported, write_tntp
from streets import crowd

from ota_gym import InputError, ScenarioWarning
from ota_gym.importers import save_import
from ota_gym.streets import Routes, Streets, load_city, read_travellers
from ota_gym.streets.quickest import quickest_routes
from ota_gym.streets.travellers import Profile

TRIANGLE = Streets.from_links("triangle", [(0, 1, 60, 1800), (1, 2, 60, 1800), (2, 0, 60, 1800)])


def table(tmp_path, text):
    (tmp_path / "people.csv").write_text(text, encoding="utf-8")
    return read_travellers(tmp_path / "people.csv", TRIANGLE)


def test_an_import_keeps_its_streets_with_their_connectors(tmp_path):
    save_import(imported(write_tntp(tmp_path / "files", corridor()), demand_scale=1.5), tmp_path / "city")
    city = load_city(tmp_path / "city")
    streets, travellers = city.streets, city.travellers()
    quickest = quickest_routes(streets, travellers)
    assert quickest.seconds == pytest.approx(60 * (1 + 2 + 2 + 3 + 1))
    first = int(np.flatnonzero(streets.places[travellers.origin] == "1")[0])
    links = list(quickest.routes.each())[first]
    assert streets.route_ids(links, travellers.origin[first]) == ["1", "3", "4", "5", "6", "2"]
    assert streets.capacity_veh_h[links].tolist() == [2000, 1800, 900, 3600, 3000]
    assert np.bincount(travellers.origin, travellers.vehicles).tolist() == [900, 300]


def test_no_route_crosses_a_centroid_and_every_pair_keeps_its_trips(tmp_path):
    town = grid_town()
    city = imported(write_tntp(tmp_path / "files", town)).street_city
    streets, travellers = city.streets, city.travellers()
    routes = quickest_routes(streets, travellers).routes
    totals = dict.fromkeys(((str(a), str(b)) for a, b, _ in town.trips), 0.0)
    for row, links in enumerate(routes.each()):
        nodes = streets.route_ids(links, travellers.origin[row])
        assert all(int(node) >= town.first_thru for node in nodes[1:-1])
        totals[nodes[0], nodes[-1]] += travellers.vehicles[row]
    assert list(totals.values()) == pytest.approx([volume for *_, volume in town.trips])
    assert travellers.vehicles.max() == 5


def test_the_number_of_regions_follows_the_networks_size(tmp_path):
    small, large = (write_tntp(tmp_path / str(side), grid_town(side)) for side in (6, 20))
    assert [len(imported(folder, regions=None).scenario.regions) for folder in (small, large)] == [2, 8]


@pytest.mark.parametrize(("pairs", "vehicles"), [(1, 5000.0), (1000, 0.3), (500, 7.0)])
def test_a_profile_spreads_large_and_small_pairs_alike(pairs, vehicles):
    profile = Profile(np.array([0.0, 3600, 9000]), np.array([1000.0, 4600, 9000]), np.array([0.2, 0.7, 0.1]))
    travellers = crowd(pairs, arrival=np.nan, vehicles=vehicles).spread(profile)
    times = travellers.arrival_seconds
    shares = [travellers.mean(times <= time) for time in (500, 3599, 4100, 8999, 9000)]
    assert shares == pytest.approx([0.1, 0.2, 0.55, 0.9, 1], abs=0.02)


def test_routes_are_cut_joined_and_summed():
    routes = Routes.of([[0, 1], [], [2]]).joined(Routes.of([[1, 2, 0]]))
    assert list(routes.take(np.array([3, 1, 0])).each()) == [[1, 2, 0], [], [0, 1]]
    assert routes.total(np.array([1.0, 10, 100])).tolist() == [11, 0, 100, 111]
    assert routes.before(np.array([1.0, 10, 100])).tolist() == [0, 1, 0, 0, 10, 110]


def test_an_earlier_import_says_that_it_must_be_imported_again():
    with pytest.raises(InputError, match=r"earlier version.*must be imported again for ota plan"):
        load_city(STORED / "import")


@pytest.mark.parametrize(
    ("content", "message"), [(b"PK\x03\x04cut", "is damaged"), (b"", "is damaged"), (None, "upgrade")]
)
def test_streets_that_cannot_be_read_are_refused(tmp_path, content, message):
    np.savez(tmp_path / "streets.npz", format=3)
    if content is not None:
        (tmp_path / "streets.npz").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_city(tmp_path)


def test_a_table_needs_only_places_and_a_time(tmp_path):
    found = table(tmp_path, "From;To;Arrival\n0;2;11:50 PM\n\n01;0.0;00:10\n")
    assert (found.names.tolist(), found.origin.tolist(), found.destination.tolist()) == (["1", "2"], [0, 1], [2, 0])
    assert (found.vehicles.tolist(), found.line.tolist()) == ([1, 1], [2, 4])
    assert np.diff(found.arrival_seconds).tolist() == [1200]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "a,0,9,8:00,1\nb,0,1,8:00,1\nc,1,7,8:00,1",
            r"line 2: destination '9' is an unknown zone.* .lines 4.; give an id",
        ),
        ("a,0,1,,1", "line 2: arrival is empty"),
        ("a,0,1,8,1", "line 2: arrival '8' is not a time"),
        ("a,0,1,8:00,-1", "is negative"),
        ("a,0,1,8:00,0", "every row has 0 vehicles"),
    ],
)
def test_a_bad_row_is_named(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, f"traveller,origin,destination,arrival,vehicles\n{rows}\n")


def test_counts_under_another_heading_are_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="if 'people' holds them, rename it"):
        table(tmp_path, "origin,destination,arrival,people\n0,1,8:00,40\n")
    with pytest.warns(ScenarioWarning, match=r"'age' holds them.*one vehicle"):
        assert table(tmp_path, "name,origin,destination,arrival,age\nAda,0,1,8:00,40\n").vehicles.tolist() == [1]


def test_too_many_vehicles_are_refused_before_they_are_made(tmp_path):
    with pytest.raises(InputError, match="over the limit"):
        table(tmp_path, "origin,destination,arrival,vehicles\n0,1,8:00,1e12\n").in_platoons()


def test_travellers_at_points_go_to_the_nearest_zone(tmp_path):
    streets = imported(write_tntp(tmp_path / "files", corridor())).street_city.streets
    (tmp_path / "people.csv").write_text("origin_lon,origin_lat,destination,arrival\n20.1,60.001,1,8:00\n")
    found = read_travellers(tmp_path / "people.csv", streets)
    assert streets.places[[found.origin[0], found.destination[0]]].tolist() == ["2", "1"]
    with pytest.raises(InputError, match="nobody can be planned for"):
        read_travellers(tmp_path / "people.csv", streets, snap_metres=100)


def test_those_who_do_not_drive_and_columns_that_matter_are_named(tmp_path):
    with pytest.warns(ScenarioWarning, match="1 rows are left out, as they do not go by car, such as line 3"):
        assert len(table(tmp_path, "origin,destination,arrival,mode\n0,1,8:00,car\n0,1,8:00,bike\n")) == 1
    with pytest.warns(ScenarioWarning, match="'day' looks as if it gives several days"):
        table(tmp_path, "origin,destination,arrival,day\n0,1,8:00,Mon\n0,1,8:00,Tue\n")
