import dataclasses
import os
import signal
from collections import Counter

import numpy as np
import pytest
from streets import EIGHT, assert_routes_join_their_places, crowd, entries, longest_wait_seconds, plan, random_problem

from controllers.itineraries import PlanSettings, plan_streets
from controllers.itineraries.newcomer import cheapest_under_tolls
from ota_gym import InputError, cores
from ota_gym.streets import FixedTraffic, Routes, Streets
from ota_gym.streets.network import SharedLimits

BRIDGE = Streets.from_links("bridge", [(0, 1, 300, 1800)])


def shifts_minutes(found):
    return (found.itineraries.arrive_seconds - found.travellers.arrival_seconds) / 60


@pytest.mark.parametrize(("early", "late"), [(1.0, 1.0), (0.61, 2.38)])
def test_a_single_bottleneck_has_vickreys_optimum_and_tolls(early, late):
    """1,800 want to arrive at 08:00 over a road that passes them in an hour."""
    found = plan(BRIDGE, crowd(1800), early_weight=early, late_weight=late)
    peak_toll, first_minute = 60 * early * late / (early + late), -60 * late / (early + late)
    assert found.cost_minutes == pytest.approx(5 + peak_toll / 2, rel=0.002)
    assert found.lower_bound_minutes == pytest.approx(5 + peak_toll / 2, rel=0.003)
    assert shifts_minutes(found).min() == pytest.approx(first_minute, abs=1)
    assert shifts_minutes(found).max() == pytest.approx(first_minute + 60, abs=1)
    minute = (found.tolls.from_seconds + 300 - EIGHT) / 60
    exact = np.maximum(peak_toll - np.maximum(late * minute, -early * minute), 0)
    # One interval more or less at either end of the rush moves every toll by as much as that shift costs.
    assert found.tolls.minutes == pytest.approx(exact, abs=1.5 * late)
    assert len(minute) == pytest.approx(40, abs=2)
    assert found.bottlenecks.names.tolist() == ["0 1"]
    assert found.bottlenecks.total_hours[0] == pytest.approx(1800 * peak_toll / 2 / 60, rel=0.04)


def test_a_slower_road_is_used_while_the_toll_exceeds_its_detour():
    """With 10 minutes' detour, the quick road is in use for 20 minutes longer: 40 and 20 minutes, for 1,800 cars."""
    streets = Streets.from_links("two roads", [(0, 1, 300, 1800), (0, 2, 450, 1800), (2, 1, 450, 3600)])
    found = plan(streets, crowd(1800), gap=0.0005)
    assert (found.itineraries.routes.lengths == 2).sum() == pytest.approx(600, abs=30)
    assert found.cost_minutes == pytest.approx(5 + (1200 * 10 + 600 * (10 + 5)) / 1800, rel=0.002)


def test_on_empty_streets_all_are_exactly_on_time():
    streets = Streets.from_links("odd", [(0, 1, 7.3, 1800), (1, 2, 101.9, 1800)])
    found = plan(streets, crowd(20, 0, [2, 0] * 10, EIGHT + 37 * np.arange(20)))
    assert shifts_minutes(found) == pytest.approx(0, abs=1e-9)
    assert (found.cost_minutes, found.gap, len(found.tolls.link)) == (
        pytest.approx(109.2 / 120),
        pytest.approx(0, abs=1e-6),
        0,
    )


@pytest.mark.parametrize("seed", range(12))
def test_recounted_from_the_itineraries_no_queue_forms_and_no_route_loops(seed):
    streets, travellers, weights = random_problem(seed)
    found = plan(streets, travellers, **weights)
    assert_routes_join_their_places(found)
    assert longest_wait_seconds(found) < 3 * found.interval_seconds
    assert found.light_minutes - 1e-6 <= found.lower_bound_minutes


def test_the_recount_sees_an_overload():
    found = plan(BRIDGE, crowd(900))
    assert longest_wait_seconds(found) <= found.interval_seconds
    narrower = dataclasses.replace(BRIDGE, capacity_veh_h=np.array([1500.0]))
    assert longest_wait_seconds(dataclasses.replace(found, streets=narrower)) > 300


@pytest.mark.parametrize("early", [1.0, 3.0])
def test_nobody_circles_to_pass_the_time(early):
    """After the bottleneck there is a loop of a whole minute, which costs no more than being a minute early."""
    streets = Streets.from_links("loop", [(0, 1, 60, 600), (1, 2, 30, 9000), (2, 1, 30, 9000), (1, 3, 60, 9000)])
    found = plan(streets, crowd(300, 0, 3), early_weight=early)
    assert_routes_join_their_places(found)
    assert found.cost_minutes == pytest.approx(2 + 15 * early / (early + 1), rel=0.02)


def test_a_route_of_many_short_links_keeps_exact_time():
    streets = Streets.from_links("chain", [(node, node + 1, 7, 600 if node == 90 else 9000) for node in range(100)])
    found = plan(streets, crowd(200, 0, 100))
    assert found.cost_minutes == pytest.approx(700 / 60 + 5, rel=0.01)
    assert longest_wait_seconds(found) <= found.interval_seconds


def test_turns_that_share_a_lane_share_its_capacity():
    fork = Streets.from_links("fork", [(0, 1, 60, 1800), (0, 2, 60, 1800)])
    lane = SharedLimits(np.array(["lane"]), np.array([1800.0]), np.zeros(2, int), np.arange(2), np.array([1.0, 1.0]))
    travellers = crowd(600, 0, [1, 2] * 300)
    assert plan(fork, travellers).cost_minutes == pytest.approx(1 + 2.5, rel=0.01)
    found = plan(dataclasses.replace(fork, shared=lane), travellers)
    assert found.cost_minutes == pytest.approx(1 + 5, rel=0.01)
    assert (found.bottlenecks.names[0], set(found.tolls.link)) == ("lane", {0, 1})


def test_a_region_stays_under_its_critical_accumulation():
    """Trips take five minutes, so 50 vehicles on the road at once are 600 an hour."""
    found = plan(BRIDGE, crowd(600), np.array([50.0]), region_limits=True)
    leave, arrive = found.itineraries[:2]
    present = [((leave <= time) & (time < arrive)).sum() for time in np.arange(leave.min(), arrive.max(), 10)]
    assert np.convolve(present, np.ones(30) / 30).max() <= 52  # The plan counts by intervals.
    assert max(present) <= 60  # between two of its counts
    assert found.cost_minutes == pytest.approx(5 + 15, rel=0.05)
    assert found.bottlenecks.names[0] == "region bridge"
    assert plan(BRIDGE, crowd(600), np.array([50.0])).cost_minutes == pytest.approx(5 + 5, rel=0.01)


def test_nobody_is_shifted_past_the_limit():
    weights = {"early_weight": 0.61, "late_weight": 2.38}
    assert shifts_minutes(plan(BRIDGE, crowd(600), **weights)).min() < -15
    assert np.abs(shifts_minutes(plan(BRIDGE, crowd(600), max_shift_minutes=11.0, **weights))).max() <= 11


def test_a_tight_shift_limit_is_met_by_sharing_the_shifts_out():
    """The rush needs 101 minutes and wants 60, so the first and the last give up 20.5, and nobody need give more."""
    vehicles = np.where(np.arange(610) % 61 == 30, 2.4, 5.0)
    found = plan(
        BRIDGE, crowd(610, arrival=EIGHT + np.arange(610) * 3600 / 610, vehicles=vehicles), max_shift_minutes=23.0
    )
    assert 20 <= np.abs(shifts_minutes(found)).max() <= 23 + 1e-9
    assert longest_wait_seconds(found) <= found.interval_seconds


def test_an_unreachable_trip_is_named():
    with pytest.raises(InputError, match=r"traveller '2' .from '1' to '0'.: no route"):
        plan(BRIDGE, crowd(2, [0, 1], [1, 0]))


def test_a_large_row_is_cut_into_platoons_that_add_up():
    found = plan(BRIDGE, crowd(3, vehicles=[4.0, 5.0, 212.5]))
    assert Counter(found.travellers.names.tolist()) == {"1": 1, "2": 1, "3": 43}
    assert found.travellers.vehicles.sum() == 221.5


def test_a_road_narrower_than_a_platoon_an_interval_is_still_used():
    found = plan(Streets.from_links("lane", [(0, 1, 60, 100), (1, 2, 60, 1800)]), crowd(20, 0, 2, vehicles=5.0))
    assert found.cost_minutes == pytest.approx(2 + 15, rel=0.02)
    assert longest_wait_seconds(found) < 240


def test_those_who_take_no_part_queue_and_the_others_keep_clear_of_them():
    """300 leave on time and block the road for ten minutes, so the other 300 come before them."""
    found = plan(BRIDGE, crowd(600), participation=0.5, gap=0.001)
    advised, minutes = found.itineraries.advised, shifts_minutes(found)
    assert advised.sum() == 300
    assert minutes[~advised].mean() == pytest.approx(5, abs=0.1)
    assert not ((minutes[advised] > 0.5) & (minutes[advised] < 9)).any()
    assert found.cost_minutes == pytest.approx(5 + 5, rel=0.03)


def test_buses_take_their_room():
    buses = FixedTraffic(EIGHT + 8.0 * np.arange(-450, 450), np.full(900, 2.0), Routes.of([[0]] * 900))
    found = plan_streets(BRIDGE, crowd(300), PlanSettings(capacity_share=1.0), fixed=buses)
    assert found.cost_minutes == pytest.approx(5 + 5, rel=0.02)


def test_the_plan_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(cores, "_LEAST_BATCH_STEPS", 1)
    streets, travellers, weights = random_problem(2)
    one, two = (plan(streets, travellers, threads=threads, gap=0.0, **weights) for threads in (1, 2))
    assert one.cost_minutes > one.light_minutes
    assert np.array_equal(entries(one), entries(two))


def test_with_no_time_the_plan_is_still_feasible_and_bounded():
    found = plan(BRIDGE, crowd(900), time_limit=1e-6)
    assert (found.stopped_by, found.lower_bound_minutes) == ("time limit", pytest.approx(5))
    assert longest_wait_seconds(found) <= found.interval_seconds


def test_ctrl_c_gives_the_best_feasible_plan_so_far():
    notes = []

    def watch(share, note):
        notes.append(note)
        if len(notes) == 7:
            os.kill(os.getpid(), signal.SIGINT)

    found = plan_streets(BRIDGE, crowd(900), PlanSettings(gap=0.0, capacity_share=1.0), watch=watch)
    assert found.stopped_by == "interrupt"
    assert longest_wait_seconds(found) <= found.interval_seconds
    assert 5 < found.lower_bound_minutes <= 5 + 7.5  # Vickrey's optimum.


def test_a_newcomer_goes_round_a_toll_or_pays_it():
    streets = Streets.from_links("side road", [(0, 1, 300, 1800), (2, 0, 60, 9000), (2, 1, 480, 9000)])
    found = plan(streets, crowd(900))
    in_the_rush, at_noon = (cheapest_under_tolls(found, crowd(1, 2, 1, time)) for time in (EIGHT, 12 * 3600))
    assert (in_the_rush.routes.links.tolist(), in_the_rush.arrive_seconds[0]) == ([2], EIGHT)
    assert (at_noon.routes.links.tolist(), at_noon.leave_seconds[0]) == ([1, 0], 12 * 3600 - 360)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"participation": 0.0}, "participation is 0.0; give a share"),
        ({"early_weight": float("nan")}, "early_weight is nan"),
        ({"interval_seconds": 0}, "interval_seconds is 0; give whole seconds"),
        ({"region_limits": True}, "needs the regions' critical_accumulation"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        plan(BRIDGE, crowd(1), **settings)


def test_the_search_ends_when_only_the_spacing_keeps_the_gap_open():
    """All 44 fit into one interval at no cost, but not into one second."""
    found = plan(BRIDGE, crowd(44))
    assert (found.stopped_by, found.lower_bound_minutes, found.gap > 0.01) == ("spacing", pytest.approx(5), True)
