from dataclasses import replace
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest
from streets import EIGHT, crowd

from controllers.commuters.charging import cordon_round, steps_under, tolls_met
from controllers.commuters.fitting import Fit
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.day import Departures, Task
from ota_gym.streets import Itineraries, Routes, Streets
from ota_gym.streets.tolls import Tolls


@pytest.mark.parametrize("seed", range(12))
def test_no_steps_collect_more(seed):
    rng = np.random.default_rng(seed)
    price, flow, steps = rng.integers(0, 6, 7).astype(float), rng.random(7), seed % 3 + 1

    def collected(periods):
        return sum(price[begin:end].min() * flow[begin:end].sum() for begin, end in periods)

    apart = (
        chosen
        for chosen in combinations(combinations(range(8), 2), steps)
        if all(a[1] <= b[0] for a, b in pairwise(chosen))
    )
    assert collected(steps_under(price, flow, steps)) == pytest.approx(max(map(collected, apart)))


def test_a_plans_prices_are_joined_by_straight_lines_on_every_day():
    streets = Streets.from_links("road", [(0, 1, 60, 1800)])
    begins = EIGHT + 120.0 * np.arange(2)
    tolls = Tolls(np.zeros(2, dtype=int), begins, begins + 120, np.array([2.0, 4.0]), 120.0)
    leave = EIGHT + 60.0 * np.arange(-1, 6)
    for day in (0, 86400, -86400):
        trips = Itineraries(leave + day, leave + day + 60, Routes.of([[0]] * 7), np.ones(7, dtype=bool))
        assert tolls_met(streets, trips, tolls) == pytest.approx([0, 1, 2, 3, 4, 2, 0], abs=1e-3)


def test_a_cordon_is_the_ways_in():
    streets = Streets.from_links(
        "line", [(0, 1, 9, 9), (1, 0, 9, 9), (1, 2, 9, 9), (2, 1, 9, 9), (2, 3, 9, 9), (3, 2, 9, 9)]
    )
    streets = replace(streets, region=np.array([0, 1, 1, 2])[streets.tail])
    assert cordon_round(streets, np.array([1])).tolist() == [0, 5]


def test_a_fit_finds_a_road_that_is_narrower_and_one_that_is_slower():
    """It is then tried on another demand than the one that it saw."""
    imported = Streets.from_links("line", [(0, 1, 60, 3600), (1, 2, 300, 1800), (2, 3, 60, 3600)])
    real = replace(imported, capacity_veh_h=np.array([3600, 1100.0, 3600]), seconds=np.array([60, 300.0, 68]))

    def task(streets, gap_seconds):
        leave = EIGHT + np.arange(0, 1500, gap_seconds)
        departures = Departures(crowd(len(leave), 0, 3), leave, Routes.of([[0, 1, 2]] * len(leave)))
        return Task(streets, departures, EIGHT + 7200, 0, Path(), Path())

    def trip_seconds(streets, gap_seconds):
        played = task(streets, gap_seconds)
        return (SIMULATORS["queues"].play(played).arrive_seconds - played.departures.leave_seconds).mean()

    fit = Fit(imported)
    day = SIMULATORS["queues"].play(task(real, 2.3))
    lost_seconds = day.lost_seconds + day.left * (real.seconds - imported.seconds)
    fit.learn(task(imported, 2.3), day._replace(lost_seconds=lost_seconds))
    assert fit.streets.seconds[2] == pytest.approx(68, abs=1)
    assert trip_seconds(fit.streets, 2.3) == pytest.approx(trip_seconds(real, 2.3), rel=0.01)
    assert trip_seconds(fit.streets, 2.0) == pytest.approx(trip_seconds(real, 2.0), rel=0.05)
    assert trip_seconds(imported, 2.0) < 0.55 * trip_seconds(real, 2.0)
