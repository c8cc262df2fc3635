import numpy as np
import pytest
from cities import line3, random_city, shared_case
from commands import Wanderer

from controllers.baselines import NoControl
from ota_gym.model.scores import is_gridlocked, lateness_spread, relative_gap, trip_metrics
from ota_lab.evaluation.episodes import play_episode
from ota_lab.evaluation.summary import coc_statistics


def cumulative(steps, **vehicles_by_step):
    counts = np.zeros((steps, 1))
    for step, vehicles in vehicles_by_step.items():
        counts[int(step[1:])] = vehicles
    return counts.cumsum(axis=0)


def test_metrics_for_people_match_an_example_worked_on_paper():
    # Ten want minute 10 and ten minute 20. In order, 4 are 2 early, 6 are 5 late, 3 are 5 early,
    # 5 are 6 late, and 2 are still missing when the horizon ends at minute 30.
    served, unserved = lateness_spread(cumulative(30, k10=10, k20=10), cumulative(30, k8=4, k15=9, k26=5))
    assert {index - 30: count for index, count in enumerate(served) if count} == {-5: 3, -2: 4, 5: 6, 6: 5}
    assert {index - 30: count for index, count in enumerate(unserved) if count} == {10: 2}

    trips = trip_metrics(60, ttt=90, admitted=18, served=served, unserved=unserved)
    assert trips.as_dict() == pytest.approx(
        {
            "vehicle_hours": 1.5,
            "mean_trip_minutes": 5,
            "mean_minutes_early": (8 + 15) / 20,
            "mean_minutes_late": (30 + 30 + 20) / 20,
            "share_within_five_minutes": 13 / 20,
        }
    )


def test_one_pairs_early_vehicles_do_not_excuse_anothers_late_ones():
    desired = np.hstack([cumulative(9, k2=1), cumulative(9, k6=1)])
    served, _ = lateness_spread(desired, desired[:, ::-1])
    assert np.flatnonzero(served).tolist() == [9 - 4, 9 + 4]


def test_a_vehicle_that_never_arrives_is_not_on_time_however_soon_the_horizon_ends():
    served, unserved = lateness_spread(cumulative(5, k4=3), cumulative(5))
    trips = trip_metrics(30, ttt=0, admitted=0, served=served, unserved=unserved)
    assert (trips.share_within_five_minutes, trips.mean_minutes_late, trips.mean_trip_minutes) == (0, 0.5, 0)


@pytest.mark.parametrize("seed", range(10))
def test_minutes_early_and_late_add_up_to_the_plants_ota(seed):
    city = random_city(seed)
    episode = play_episode(city, Wanderer(city))
    minutes = episode.trips.mean_minutes_early + episode.trips.mean_minutes_late
    assert minutes * city.vehicles == pytest.approx(episode.scores.ota / 2)
    assert episode.trace.unserved_by_lateness.sum() == pytest.approx(episode.scores.unserved, abs=1e-6)


def test_three_free_regions_take_three_minutes():
    trips = play_episode(line3(), NoControl(line3())).trips
    assert (trips.mean_trip_minutes, trips.vehicle_hours) == pytest.approx((3, 5), rel=1e-5)


@pytest.mark.parametrize(
    ("vehicles", "spells", "expected"),
    [
        (121, [(5, 25)], True),  # Outflow is a tenth of capacity at 120, and 20 steps are ten minutes.
        (119, [(5, 60)], False),
        (130, [(5, 24)], False),
        (130, [(5, 20), (21, 36)], False),
        (130, [(58, 60)], True),
    ],
)
def test_gridlock_is_a_jam_that_lasts(vehicles, spells, expected):
    accumulation = np.zeros((60, 3))
    for first, after in spells:
        accumulation[first:after, 1] = vehicles
    assert is_gridlocked(line3(), accumulation) is expected


@pytest.mark.parametrize(
    ("name", "expected"), [("grid16-normal", False), ("grid16-congested", True), ("anaheim6", True)]
)
def test_the_reference_cases_that_strand_drivers_are_gridlocked(name, expected):
    city = shared_case(name)
    assert play_episode(city, NoControl(city)).gridlocked is expected


def test_the_gap_is_a_share_of_the_bound():
    assert relative_gap(110, 100) == pytest.approx(0.1)
    assert relative_gap(110, 0) is None


def test_the_interval_uses_students_t():
    # The standard error is √0.5, and a table gives t = 2.776 for four degrees of freedom.
    statistics = coc_statistics([1, 2, 3, 4, 5])
    assert statistics["coc_ci95"] == pytest.approx([3 - 1.963, 3 + 1.963], abs=1e-3)
    assert statistics["coc_p95"] == pytest.approx(4.8)
    assert coc_statistics([7]) == {"coc_ci95": None, "coc_p95": 7}
