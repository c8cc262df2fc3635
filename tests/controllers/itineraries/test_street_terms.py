"""Travellers' own terms, timed changes, refusals and warm starts, against plans worked out on paper."""

import dataclasses

import numpy as np
import pytest
from streets import EIGHT, changed, crowd, entries, longest_wait_seconds, plan, random_terms

from controllers.itineraries import StreetPlan, UnmetTermsError
from controllers.itineraries.newcomer import cheapest_under_tolls
from ota_gym import InputError
from ota_gym.streets import Streets
from ota_gym.streets.network import SharedLimits
from ota_gym.streets.storing import load_record, save_record

BRIDGE = Streets.from_links("bridge", [(0, 1, 300, 1800)])
BYPASS = Streets.from_links("bypass", [(0, 1, 300, 1800), (0, 2, 450, np.inf), (2, 1, 450, np.inf)])
COMMUTERS = {"early_weight": 0.61, "late_weight": 2.38}


def minutes_after_eight(seconds):
    return (seconds - EIGHT) / 60


def test_if_nobody_may_be_late_the_whole_rush_comes_early():
    """900 need 30 intervals of a minute, of which one is on time."""
    found = plan(BRIDGE, crowd(900, latest_arrival_seconds=EIGHT), **COMMUTERS)
    assert found.itineraries.arrive_seconds.max() <= EIGHT
    assert found.cost_minutes == pytest.approx(5 + 0.61 * 14.5, rel=0.005)
    assert found.gap < 0.02


def test_if_nobody_can_leave_early_the_whole_rush_comes_late():
    found = plan(BYPASS, crowd(900, arrival=EIGHT + 300, earliest_departure_seconds=EIGHT), **COMMUTERS)
    assert found.itineraries.leave_seconds.min() >= EIGHT
    # The bypass costs 10 minutes more on the road, and 10 late, which the bridge does after 14.2 minutes.
    bridge = 30 * 10 * 3.38 / 2.38
    assert found.cost_minutes == pytest.approx(5 + 33.8 * (900 - bridge / 2) / 900, rel=0.03)


@pytest.mark.parametrize(
    ("terms", "arrival", "cost"),
    [
        ({"latest_arrival_seconds": EIGHT - 410}, EIGHT - 410, 5 + 0.61 * 410 / 60),
        ({"earliest_departure_seconds": EIGHT - 7}, EIGHT + 293, 5 + 2.38 * 293 / 60),
    ],
)
def test_a_wanted_time_outside_the_hard_limits_gives_way_to_the_second(terms, arrival, cost):
    found = plan(BRIDGE, crowd(1, **terms), **COMMUTERS)
    assert found.itineraries.arrive_seconds[0] == pytest.approx(arrival)
    assert (found.cost_minutes, found.lower_bound_minutes, found.light_minutes) == pytest.approx((cost, cost, 5))


def test_those_who_mind_most_get_the_middle_of_the_rush():
    """600 with a weight of 3 take the middle 20 minutes, and 600 with 1 the 10 on either side."""
    weight = np.tile([3.0, np.nan], 600)
    found = plan(BRIDGE, crowd(1200, early_weight=weight, late_weight=weight))
    shift = np.abs(minutes_after_eight(found.itineraries.arrive_seconds))
    assert (shift[::2].mean(), shift[1::2].mean()) == pytest.approx((5, 15), abs=0.3)
    assert found.cost_minutes == pytest.approx(5 + (3 * 5 + 15) / 2, rel=0.01)
    assert found.tolls.minutes.max() == pytest.approx(3 * 10 + 10, rel=0.1)


def test_the_bypass_goes_to_those_who_mind_driving_least():
    found = plan(BYPASS, crowd(1200, driving_weight=np.tile([0.1, 5.0], 600)))
    takes_bypass = found.itineraries.routes.lengths == 2
    assert (takes_bypass[::2].all(), takes_bypass[1::2].any()) == (True, False)


def test_itineraries_are_not_swapped_between_those_who_differ():
    """The first 300 want to be a second earlier and hate being early, so they must come last all the same."""
    is_first = np.arange(600) < 300
    weights = {"early_weight": np.where(is_first, 9.0, 0.5), "late_weight": np.where(is_first, 0.5, 9.0)}
    found = plan(BRIDGE, crowd(600, arrival=EIGHT - 90 * is_first, **weights))
    assert found.cost_minutes < 5 + 0.5 * 6.5


def test_those_who_cannot_be_advised_keep_their_times_and_participation_is_of_the_others():
    found = plan(BRIDGE, crowd(600, advised=np.arange(600) >= 200), participation=0.5)
    assert (found.itineraries.advised[:200].any(), found.itineraries.advised.sum()) == (False, 200)
    assert found.itineraries.leave_seconds[:200] == pytest.approx(EIGHT - 300)
    with pytest.raises(InputError, match="nobody who is advised"):
        plan(BRIDGE, crowd(2, advised=False))


@pytest.mark.parametrize(("share", "rush_minutes"), [(0.5, 60), (2.0, 15)])
def test_a_changed_capacity_holds(share, rush_minutes):
    found = plan(changed(BRIDGE, (0, -60, 60, share)), crowd(900))
    assert found.cost_minutes == pytest.approx(5 + rush_minutes / 4, rel=0.02)


def test_a_lane_that_is_lost_until_a_time_comes_back_then():
    """With half of the capacity before the wanted entry and all after, 900 spread 20 minutes each way."""
    found = plan(changed(BRIDGE, (0, -120, -5, 0.5)), crowd(900))
    assert (found.itineraries.arrive_seconds < EIGHT).sum() == pytest.approx(300, abs=30)
    assert found.cost_minutes == pytest.approx(5 + 10, rel=0.02)


def test_a_change_to_all_of_a_shared_limits_links_changes_it_too():
    fork = Streets.from_links("fork", [(0, 1, 60, 1800), (0, 2, 60, 1800)])
    lane = SharedLimits(np.array(["lane"]), np.array([1800.0]), np.zeros(2, int), np.arange(2), np.ones(2))
    fork, travellers = dataclasses.replace(fork, shared=lane), crowd(600, 0, [1, 2] * 300)
    assert plan(changed(fork, (0, -60, 60, 0.5)), travellers).cost_minutes == pytest.approx(1 + 5, rel=0.02)
    both = changed(fork, (0, -60, 60, 0.5), (1, -60, 60, 0.5))
    assert plan(both, travellers).cost_minutes == pytest.approx(1 + 10, rel=0.02)


@pytest.mark.parametrize("day", [0, 1])
@pytest.mark.parametrize(("reopens", "links", "leave"), [(-2, [0], -2), (120, [1, 2], -15)])
def test_one_waits_for_a_short_closure_and_goes_round_a_long_one(reopens, links, leave, day):
    found = plan(changed(BYPASS, (0, -120, reopens, 0)), crowd(1, arrival=EIGHT + 86400 * day))
    assert found.itineraries.routes.links.tolist() == links
    assert leave <= minutes_after_eight(found.itineraries.leave_seconds[0] - 86400 * day) <= leave + 1.5
    assert found.gap < 0.01


def test_nobody_enters_a_closed_link_nor_in_the_minute_before():
    streets = Streets.from_links("two links", [(0, 1, 47, 1800), (1, 2, 100, np.inf)])
    found = plan(changed(streets, (1, -7.3, 2.2, 0)), crowd(500, 0, 2, EIGHT + np.arange(500) - 250))
    _, link, time = entries(found)
    minutes = minutes_after_eight(time[link == 1])
    assert not ((minutes > -8.3 + 1e-4) & (minutes < 2.2 - 1e-4)).any()
    assert ((minutes < 0).sum() > 100, (minutes > 0).sum() > 100) == (True, True)


def test_without_advice_one_goes_round_a_closure_or_waits_at_it():
    travellers = crowd(2, arrival=[EIGHT, 12 * 3600], advised=np.array([False, True]))
    round_it, at_it = (plan(changed(streets, (0, -30, 30, 0)), travellers).itineraries for streets in (BYPASS, BRIDGE))
    assert minutes_after_eight(round_it.arrive_seconds[0]) == pytest.approx(10)
    assert minutes_after_eight(at_it.arrive_seconds[0]) == pytest.approx(35)


def test_a_newcomer_keeps_out_of_a_closure():
    found = plan(changed(BYPASS, (0, -120, 120, 0)), crowd(1, arrival=14 * 3600))
    assert cheapest_under_tolls(found, crowd(1)).routes.links.tolist() == [1, 2]


def refused(*arguments, **settings):
    with pytest.raises(UnmetTermsError) as caught:
        plan(*arguments, **settings)
    assert "--" not in str(caught.value)
    return caught.value


def test_an_impossible_shift_limit_is_proved_so_and_the_least_that_would_do_does():
    """Eleven intervals hold 330 of the 600, and 21 hold them all."""
    error = refused(BRIDGE, crowd(600), max_shift_minutes=5.0)
    assert (error.is_proved, error.bottleneck, error.relaxation_minutes) == (True, "0 1", 5)
    for words in ("traveller '", "270 vehicles within 5 minutes", "It is proved", "'0 1'", "max_shift_minutes to 10"):
        assert words in str(error)
    assert longest_wait_seconds(plan(BRIDGE, crowd(600), max_shift_minutes=10.0)) <= 60


def test_the_bottleneck_at_fault_is_the_one_that_the_limited_travellers_need():
    """A far larger crowd without limits makes another road dearer at first."""
    streets = Streets.from_links("two jams", [(0, 1, 300, 1800), (2, 3, 60, 600)])
    window = {"earliest_departure_seconds": EIGHT - 600, "latest_arrival_seconds": EIGHT}
    error = refused(streets, crowd(400, vehicles=5.0).joined(crowd(200, 2, 3, **window)))
    assert (error.is_proved, error.bottleneck, error.relaxation_minutes) == (True, "2 3", 5)
    assert "widen their earliest_departure by 5 minutes and widen their latest_arrival by 5" in str(error)


def test_a_window_shorter_than_the_trip_is_refused_with_its_row():
    error = refused(
        BRIDGE, crowd(2, earliest_departure_seconds=EIGHT - np.array([900, 130]), latest_arrival_seconds=EIGHT)
    )
    assert (error.is_proved, error.bottleneck, error.relaxation_minutes) == (True, None, 2)
    assert str(error).startswith("traveller '2' (from '0' to '1'): it is proved that even on empty streets")


def test_a_closure_that_shuts_somebody_out_is_named():
    error = refused(changed(BRIDGE, (0, -30, 25, 0)), crowd(1), max_shift_minutes=10.0)
    assert (error.is_proved, error.bottleneck) == (True, "0 1")
    assert error.relaxation_minutes in (16, 17)
    assert "is closed" in str(error)


def test_when_the_time_runs_out_nothing_is_called_proved():
    error = refused(BRIDGE, crowd(600), max_shift_minutes=5.0, time_limit=1e-6)
    assert (error.is_proved, error.bottleneck) == (False, "0 1")
    assert "The time ran out" in str(error)
    assert plan(BRIDGE, crowd(600), max_shift_minutes=5.0 + error.relaxation_minutes).cost_minutes < 11


def test_a_demand_that_no_day_can_carry_is_refused():
    error = refused(Streets.from_links("ferry", [(0, 1, 60, 10)]), crowd(300))
    assert (error.bottleneck, error.relaxation_minutes) == ("0 1", None)
    assert "within 12 hours" in str(error)


def test_the_reservation_table_holds_what_the_bookings_leave():
    found = plan(BRIDGE, crowd(900))
    table = found.reservations
    load = np.bincount(table.entry_interval - table.first_interval, minlength=table.residual_vehicles.shape[1])
    assert table.limits.tolist() == ["0 1"]
    assert table.residual_vehicles[0] == pytest.approx(45 - load)
    assert table.price_minutes[0, load == 45].max() == pytest.approx(15, abs=1.5)
    assert not table.price_minutes[0, load == 0].any()


@pytest.mark.parametrize("seed", range(4))
def test_a_stored_plan_starts_the_next_where_it_ended(seed, tmp_path):
    streets, travellers, weights = random_terms(seed)
    first = plan(streets, travellers, **weights)
    save_record(tmp_path / "plan.npz", first)
    again = plan(
        streets, travellers, start=load_record(tmp_path / "plan.npz", StreetPlan), **weights, gap=first.gap + 0.02
    )
    assert again.lower_bound_minutes == pytest.approx(first.lower_bound_minutes, rel=0.02)
    assert sorted(again.reservations.entry_interval) == sorted(first.reservations.entry_interval)


@pytest.mark.parametrize("settings", [{}, {"interval_seconds": 40}])
def test_a_warm_start_for_other_travellers_and_capacities_ends_as_a_cold_one(settings):
    first = plan(BYPASS, crowd(1800))
    narrower = changed(BYPASS, (0, -60, 60, 0.5))
    warm, cold = (plan(narrower, crowd(1500), start=start, **settings) for start in (first, None))
    assert warm.cost_minutes == pytest.approx(cold.cost_minutes, rel=0.01)
    assert plan(BRIDGE, crowd(900), start=first).cost_minutes == pytest.approx(5 + 7.5, rel=0.01)


def test_in_a_hurry_a_lone_car_is_taken_off_a_link_that_other_traffic_fills():
    """It is smaller than the queue that the row of five is allowed. 600 without advice fill 07:55 to 08:15."""
    advised = crowd(2, arrival=[EIGHT + 600, 12 * 3600], vehicles=[1.0, 5.0])
    found = plan(BRIDGE, advised.joined(crowd(600, advised=False)), time_limit=1e-6)
    assert not -4.5 < minutes_after_eight(found.itineraries.leave_seconds[0]) < 14
