"""Changes to the edges and turns of a city from SUMO."""

import dataclasses
import subprocess

import numpy as np
import pytest
from streets import EIGHT, crowd
from sumo_town import vehicles_of, write_sumo

from ota_gym import InputError
from ota_gym.importers import ImportOptions, import_city
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.day import Departures, Task
from ota_gym.plants.simulators.sumo import DRIVEN
from ota_gym.streets import Routes
from ota_gym.streets.changes import Changes
from ota_gym.streets.sumo_files import program


@pytest.fixture
def play(tmp_path):
    """Rows of a link's name, minutes after 08:00 and a share. Trips are two edges and the seconds after 08:00."""
    source = write_sumo(tmp_path / "source", '<trip id="a" depart="8:00:00" from="w" to="-x"/>')
    city = import_city("sumo", source, ImportOptions())
    for name, content in city.sumo_files.items():
        (tmp_path / name).write_bytes(content)
    streets = city.street_city.streets

    def play(rows, origin, destination, seconds, minutes=25):
        names, first, last, share = map(np.array, zip(*rows, strict=True))
        links = np.array([streets.link_ids.tolist().index(name) for name in names])
        changed = dataclasses.replace(streets, changes=Changes(links, EIGHT + 60.0 * first, EIGHT + 60.0 * last, share))
        people = crowd(len(seconds), *map(streets.places.tolist().index, (origin, destination)))
        departures = Departures(people, EIGHT + np.array(seconds, dtype=float), Routes.of([[]] * len(seconds)))
        day = SIMULATORS["sumo"](Task(changed, departures, EIGHT + 60 * minutes, 0, tmp_path / "day", tmp_path))
        assert day.teleports == 0
        return (day.arrive_seconds - EIGHT) / 60

    return play


@pytest.mark.parametrize(
    ("link", "origin", "destination", "veh_h"),
    [("m", "m", "-x", 450), ("-x", "m", "-x", 450), ("w", "w", "s", 450), ("w > e", "w", "e", 225)],
    ids=["first edge", "last edge", "edge before a signal", "turn at a signal"],
)
def test_a_quarter_of_a_links_capacity_gets_through(play, link, origin, destination, veh_h):
    """A lane has 1,800 an hour, and the signal gives a turn half of that."""
    minutes = play([(link, 0, 30, 0.25)], origin, destination, np.arange(0, 1500, 4))
    assert 3 * (minutes >= 5).sum() == pytest.approx(veh_h, rel=0.15)


def test_a_narrow_link_costs_a_lone_car_nothing_and_leaves_it_its_type(play, tmp_path):
    usual, narrow = (play([("m", 0, 30, share)], "m", "-x", [60]) for share in (1, 0.1))
    assert narrow == pytest.approx(usual, abs=0.05)
    assert vehicles_of(tmp_path / "day" / DRIVEN)["ota.0"].get("type") == "ota.change.default"


def test_a_closed_turn_holds_only_those_who_take_it(play):
    closed = [("w > e", -10, 15, 0)]
    assert play(closed, "n", "e", [0])[0] < 2
    assert play(closed, "w", "s", [0])[0] < 2
    assert 15 < play(closed, "w", "e", [0])[0] < 17


def test_a_lane_stays_shut_until_the_last_of_its_closures_ends(play):
    assert 15 < play([("w > e", -10, 5, 0), ("e", 0, 15, 0)], "w", "e", [0])[0] < 17


def test_nobody_is_lifted_over_a_link_that_never_opens(play):
    assert np.isnan(play([("e", -480, 960, 0)], "w", "-x", [0, 10])).all()


def test_a_trip_from_a_zone_waits_where_there_is_no_way_round(play):
    assert (play([("e", -10, 15, 0), ("s", -10, 10, 0)], "west", "out", [0, 10, 400]) > 10).all()


def test_sumo_plays_the_days_folder_by_itself(play, tmp_path):
    (minutes,) = play([("e", -10, 15, 0), ("-x", 0, 30, 0.5)], "w", "-x", [0])
    (tmp_path / "day" / DRIVEN).unlink()
    subprocess.run([program("sumo", "sumo"), "-c", tmp_path / "day" / "run.sumocfg"], check=True, capture_output=True)
    assert float(vehicles_of(tmp_path / "day" / DRIVEN)["ota.0"].get("arrival")) == pytest.approx(EIGHT + 60 * minutes)


def test_a_zone_is_no_road(play):
    with pytest.raises(InputError, match="the zone 'west', which is no road in SUMO"):
        play([("west", 0, 10, 0)], "w", "e", [0])
