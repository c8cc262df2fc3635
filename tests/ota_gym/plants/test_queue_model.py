"""Our queue model against answers on paper, and against UXsim. test_simulators.py has what all simulators must do."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from streets import EIGHT, crowd

from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.day import Departures, Task
from ota_gym.plants.simulators.live import ARRIVED, Setup
from ota_gym.streets import FixedTraffic, Routes, Streets
from ota_gym.streets.network import SharedLimits


def play(streets, *streams, simulator="queues", folder=Path(), **task):
    """Each stream is a route and its departures, in seconds after 08:00. Returns the day, and each one's arrivals."""
    routes = Routes.of([route for route, leave in streams for _ in leave])
    leave = EIGHT + np.concatenate([leave for _, leave in streams])
    ends = streets.tail[routes.links[routes.first[:-1]]], streets.head[routes.links[routes.first[1:] - 1]]
    departures = Departures(crowd(len(leave), *ends), leave, routes)
    day = SIMULATORS[simulator](Task(streets, departures, leave.max() + 4 * 3600, 0, folder, folder, **task))
    return day, *np.split(day.arrive_seconds - EIGHT, np.cumsum([len(leave) for _, leave in streams])[:-1])


def every(seconds, until=1800):
    return np.arange(0.0, until, seconds)


def test_a_queue_is_served_in_order_at_the_capacity_and_its_time_is_all_accounted_for():
    """One comes each second, and one goes in four. The 125 that the road holds leave the rest waiting to enter."""
    day, arrive = play(Streets.from_links("road", [(0, 1, 60, 900)]), ([0], every(1, 400)))
    assert arrive[1:] == pytest.approx(58 + 4 * np.arange(1, 400))
    underway = (arrive - every(1, 400)).sum()
    assert day.vehicle_seconds.sum() + 400 * day.waited_seconds == pytest.approx(underway)
    assert day.lost_seconds.sum() == pytest.approx(day.vehicle_seconds.sum() - 400 * 60)
    assert (day.entered.sum(), day.left.sum()) == (400, 400)
    assert day.waited_seconds > 100


def test_a_full_ramp_holds_up_the_main_road():
    """Half want a ramp for 600 an hour, so once it is full the main road passes only 600 of the other half."""
    streets = Streets.from_links("fork", [(0, 1, 120, 3600), (1, 2, 20, 600), (1, 3, 60, 3600)])
    _, _, through = play(streets, ([0, 1], every(3)), ([0, 2], every(3) + 1.5))
    assert np.diff(through[:20]) == pytest.approx(3)
    assert np.diff(through[200:500]).mean() == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize("lanes", [1, 2, 3])
def test_a_merge_is_shared_by_lanes(lanes):
    streets = Streets.from_links("merge", [(0, 2, 60, 1800 * lanes), (1, 2, 60, 1800), (2, 3, 10, 1200)])
    _, wide, narrow = play(streets, ([0, 2], every(2)), ([1, 2], every(2)))
    passed = [((arrive > 600) & (arrive < 1800)).sum() for arrive in (wide, narrow)]
    assert passed == pytest.approx([400 * lanes / (lanes + 1), 400 / (lanes + 1)], abs=2)


def test_streams_that_cross_share_their_limit():
    """A vehicle of the second counts twice, so 600 of each take 1,800 headways of three seconds."""
    streets = Streets.from_links("cross", [(0, 1, 30, 1800), (2, 3, 30, 1800)])
    shared = SharedLimits(np.array(["x"]), np.array([1200.0]), np.array([0, 0]), np.array([0, 1]), np.array([1.0, 2]))
    day, *_ = play(replace(streets, shared=shared), ([0], every(3)), ([1], every(3)))
    assert day.arrive_seconds.max() - EIGHT == pytest.approx(30 + 5400, abs=10)


def test_buses_take_their_room():
    streets = Streets.from_links("road", [(0, 1, 60, 900)])
    buses = FixedTraffic(EIGHT + every(10, 100), np.full(10, 2.5), Routes.of([[0]] * 10))
    alone, behind = (play(streets, ([0], every(1, 200)), fixed=fixed)[1] for fixed in (FixedTraffic(), buses))
    assert behind[-1] - alone[-1] == pytest.approx(25 * 4)


def test_a_circle_that_locks_is_told_and_never_hangs():
    streets = Streets.from_links("ring", [(node, (node + 1) % 3, 5, 1800) for node in range(3)])
    day, *_ = play(streets, *(([link, (link + 1) % 3], every(1, 60)) for link in range(3)))
    assert day.teleports > 0
    assert np.isfinite(day.arrive_seconds).all()


@pytest.mark.parametrize("seed", range(4))
def test_random_jams_take_as_long_as_in_uxsim(seed, tmp_path):
    """Three roads merge into one that forks, with queues that spill back."""
    pytest.importorskip("uxsim")
    rng = np.random.default_rng(seed)
    ends = [(0, 3), (1, 3), (2, 3), (3, 4), (4, 5), (4, 6)]
    capacity = [*rng.choice([1800, 3600], 4), *rng.choice([600, 900, 1800], 2)]
    streets = Streets.from_links(
        "random", [(*pair, rng.uniform(20, 90), c) for pair, c in zip(ends, capacity, strict=True)]
    )
    streams = [([first, 3, last], rng.uniform(0, 900, rng.integers(100, 300))) for first in range(3) for last in (4, 5)]
    leave = np.concatenate([leave for _, leave in streams]).mean()
    ours, theirs = (
        np.concatenate(play(streets, *streams, simulator=name, folder=tmp_path)[1:]).mean() - leave
        for name in ("queues", "uxsim")
    )
    assert ours > 400
    assert ours == pytest.approx(theirs, rel=0.03)


def test_an_incident_stops_a_road_only_while_it_lasts():
    streets, everybody = Streets.from_links("road", [(0, 1, 60, 1800)]), np.arange(300)
    live = SIMULATORS["queues"].start(Setup(streets, crowd(300), EIGHT, EIGHT + 3600, 0, 1, {}))
    live.release(everybody, EIGHT + every(1, 300), Routes.of([[0]] * 300), everybody >= 0)
    arrived = []
    for minute, share in enumerate([1, 1, 0, 0, 0.5, 1], start=1):
        live.restrict(np.array([float(share)]))
        arrived.append((live.advance(EIGHT + 60 * minute, everybody)[0] == ARRIVED).sum())
    assert np.diff(arrived) == pytest.approx([30, 0, 0, 15, 30], abs=1.5)
