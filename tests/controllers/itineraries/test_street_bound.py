"""The street planner's cost and bound, against HiGHS and against plans worked out on paper."""

import dataclasses
from collections import defaultdict

import numpy as np
import pytest
from cities import ROOT
from streets import EIGHT, assert_routes_join_their_places, crowd, entries, plan, random_problem, random_terms

from controllers.itineraries import PlanSettings, UnmetTermsError, plan_streets, solver
from controllers.itineraries.lp import optimum_minutes, street_lp
from controllers.itineraries.planner import Request
from controllers.itineraries.pricing import price_itineraries
from controllers.itineraries.stopping import TimeLimit
from controllers.itineraries.table import Prices
from ota_gym.importers import ImportOptions, import_city
from ota_gym.streets import FixedTraffic, Routes, Streets

LANE = Streets.from_links("lane", [(0, 1, 300, 100)])
CRITICAL = np.array([40.0])


def seeds(quick, most):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, most))]


def problem_of(streets, travellers, settings):
    return Request(streets, travellers, settings, FixedTraffic(), CRITICAL).problem()


def highs_minutes(streets, travellers, settings, margin_seconds):
    problem = problem_of(streets, travellers, settings)
    margin = int(margin_seconds / problem.timing.step)
    wanted = problem.terms.wanted
    return optimum_minutes(problem, street_lp(problem, wanted.min() - margin, wanted.max() + margin))


def solved(streets, travellers, **settings):
    """The plan, and HiGHS's optimum over a period that reaches well beyond the plan's."""
    settings = PlanSettings(**settings, capacity_share=1.0, gap=0.002)
    found = plan_streets(streets, travellers, settings, critical_accumulation=CRITICAL)
    shift = np.abs(found.itineraries.arrive_seconds - travellers.arrival_seconds).max()
    return found, highs_minutes(streets, travellers, settings, shift + 900)


def capacity_between(streets, link, begin, end):
    """In vehicles, second by second."""
    times, share = np.arange(begin, end) + 0.5, 1.0
    for changed, start, stop, factor in zip(*streets.changes, strict=True):
        share = share * np.where((changed == link) & (start <= times) & (times < stop), factor, 1.0)
    return np.sum(share * np.ones(len(times))) * streets.capacity_veh_h[link] / 3600


def assert_no_overload(found):
    """Bookings are near the real times, and over every run of intervals under the capacity and one platoon."""
    row, link, time = entries(found)
    step, booked, loads = found.interval_seconds, found.reservations.entry_interval, defaultdict(dict)
    advised = found.itineraries.advised[row]
    assert np.abs(time / step - booked - 0.5)[advised].max(initial=0) < 4
    for own, interval, vehicles in zip(
        link[advised], booked[advised], found.travellers.vehicles[row[advised]], strict=True
    ):
        loads[own][interval] = loads[own].get(interval, 0) + vehicles
    for own, load in loads.items():
        queue, platoon = 0.0, found.travellers.vehicles[row[link == own]].max()
        for interval in range(min(load), max(load) + 1):
            capacity = capacity_between(found.streets, own, interval * step, (interval + 1) * step)
            queue = max(queue + load.get(interval, 0) - capacity, 0)
            assert queue < platoon + 2 * found.streets.capacity_veh_h[own] / 3600 * (
                len(found.streets.changes.link) > 0
            )
    for closed, start, stop, share in zip(*found.streets.changes, strict=True):
        assert share > 0 or not (advised & (link == closed) & (start <= time) & (time < stop - 0.01)).any()


@pytest.mark.parametrize("seed", seeds(12, 200))
def test_on_random_streets_the_bound_and_the_cost_are_close_to_highs(seed):
    streets, travellers, weights = random_problem(seed)
    grid = [{}, {"interval_seconds": 45}][seed % 5 == 0]
    limits = {"region_limits": seed % 7 == 3, "max_shift_minutes": 60.0 if seed % 2 else None}
    found, optimum = solved(streets, travellers, **weights, **grid, **limits, seed=seed)
    assert_no_overload(found)
    assert_routes_join_their_places(found)
    assert found.lower_bound_minutes <= optimum * (1 + 1e-5)
    assert found.lower_bound_minutes >= optimum - max(0.05 * optimum, 0.1) or found.gap == 0
    assert found.cost_minutes <= 1.02 * optimum + 0.75  # HiGHS may split a vehicle.


@pytest.mark.parametrize("seed", seeds(15, 200))
def test_with_windows_changes_and_personal_weights_too(seed):
    streets, travellers, weights = random_terms(seed)
    found, optimum = solved(streets, travellers, **weights, seed=seed)
    assert_no_overload(found)
    assert_routes_join_their_places(found)
    leave, arrive, _, advised = found.itineraries
    assert (leave >= travellers.earliest_departure_seconds - 1e-6).all()
    assert (arrive <= travellers.latest_arrival_seconds + 2e-3)[advised].all()
    assert found.lower_bound_minutes <= optimum * (1 + 1e-5)
    assert found.cost_minutes <= 1.1 * optimum + 1


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_what_is_proved_to_have_no_plan_has_none_in_highs(seed):
    streets, travellers, weights = random_problem(4 * seed + 1)
    travellers = dataclasses.replace(travellers, earliest_departure_seconds=travellers.arrival_seconds - 900)
    settings = PlanSettings(**weights, max_shift_minutes=2.0, capacity_share=0.5)
    optimum = highs_minutes(streets, travellers, settings, 1000)
    try:
        found = plan_streets(streets, travellers, settings)
    except UnmetTermsError as error:
        is_proved = error.is_proved
        assert np.isinf(optimum)
        # Within a platoon of the capacity, there may be neither a plan nor a proof.
        wider = dataclasses.replace(settings, capacity_share=0.55)
        assert is_proved or np.isfinite(highs_minutes(streets, travellers, wider, 1000))
    else:
        assert_no_overload(
            dataclasses.replace(found, streets=dataclasses.replace(streets, capacity_veh_h=streets.capacity_veh_h / 2))
        )


@pytest.mark.parametrize("seed", seeds(9, 120))
def test_with_mixed_rows_on_narrow_links_too(seed):
    """Some links pass less than one platoon in an interval."""
    rng = np.random.default_rng(seed)
    streets, travellers, weights = random_problem(seed)
    capacity = np.where(rng.random(len(streets.tail)) < 0.5, rng.uniform(60, 200), streets.capacity_veh_h)
    travellers = travellers.take(np.arange(30))
    vehicles = rng.choice([1.0, 2.0, 5.0], 30, p=[(0.9, 0.05, 0.05), (0.4, 0.3, 0.3), (0.1, 0.1, 0.8)][seed // 3 % 3])
    streets = dataclasses.replace(streets, capacity_veh_h=capacity)
    found, optimum = solved(streets, dataclasses.replace(travellers, vehicles=vehicles), **weights, seed=seed)
    assert_no_overload(found)
    assert found.lower_bound_minutes <= optimum * (1 + 1e-5)
    assert found.cost_minutes <= 1.4 * optimum + 0.25  # HiGHS may split a platoon, which here is much of a capacity.


def test_the_recount_of_bookings_sees_an_overload():
    found = plan(LANE, crowd(40))
    assert_no_overload(found)
    with pytest.raises(AssertionError):
        assert_no_overload(
            dataclasses.replace(found, streets=dataclasses.replace(LANE, capacity_veh_h=np.array([95.0])))
        )


@pytest.mark.parametrize("seed", range(6))
def test_under_any_prices_pricing_finds_what_highs_does(seed):
    """With the limits priced and not enforced, the linear program's optimum is each traveller's least cost."""
    rng = np.random.default_rng(seed)
    ends = [(n, n + 1) for n in range(25) if (n + 1) % 5] + [(n, n + 5) for n in range(20)]
    links = [(*pair, rng.uniform(10, 120), 1e6) for a, b in ends for pair in ((a, b), (b, a))]
    trips = rng.integers([[3, 25][seed % 2]], size=40), rng.integers([[25, 3][seed % 2]], size=40)
    travellers = crowd(40, *trips, EIGHT + 900 * rng.integers(2, size=40))
    problem = problem_of(
        Streets.from_links("grid", links), travellers, PlanSettings(early_weight=0.61, late_weight=2.38)
    )
    lp = street_lp(problem, EIGHT // 90 - 40, EIGHT // 90 + 30)
    price = rng.uniform(0, 3, (len(links), 36)) * (rng.random((len(links), 36)) < 0.6)
    limit, column = np.nonzero(price)
    prices = Prices(limit, EIGHT // 90 - 20 + column, price[limit, column], np.ones(len(limit)))
    least = price_itineraries(problem, prices, np.full(40, 12.0), 1, TimeLimit()).least
    toll = np.zeros((len(links), 200))
    toll[prices.limit, prices.interval - EIGHT // 90 + 100] = prices.minutes
    priced = lp._replace(cost=lp.cost + lp.load.T @ toll[lp.limit, lp.interval - EIGHT // 90 + 100])
    assert least.mean() > 0.5
    assert problem.minutes_each(least) == pytest.approx(optimum_minutes(problem, priced), rel=1e-5)


def test_the_bound_is_close_for_a_crowd_that_could_circle_between_bottlenecks():
    """Every block of a grid is a cycle. Prices that never met one left this bound 15% short."""
    streets = import_city("gmns", ROOT / "examples" / "millbrook", ImportOptions()).street_city.streets
    found, optimum = solved(streets, crowd(140, *(streets.places.tolist().index(zone) for zone in "29"), vehicles=5.0))
    assert 0.98 * optimum < found.lower_bound_minutes <= optimum
    assert found.cost_minutes < 1.03 * optimum
    assert_routes_join_their_places(found)


def test_a_bound_above_a_feasible_plan_is_an_error(monkeypatch):
    def overstated(*arguments):
        priced = price_itineraries(*arguments)
        return priced._replace(least=2 * priced.least)

    monkeypatch.setattr(solver, "price_itineraries", overstated)
    with pytest.raises(RuntimeError, match=r"lower bound .* is wrong"):
        plan(LANE, crowd(40))


@pytest.mark.parametrize("shift_limit", [None, 0.0])
@pytest.mark.parametrize("hours_apart", [-3, 3])
def test_a_row_of_five_does_not_move_lone_cars_at_another_hour(shift_limit, hours_apart):
    arrival = np.append(EIGHT + 600 * np.arange(10), EIGHT + 3600 * hours_apart)
    found = plan(LANE, crowd(11, arrival=arrival, vehicles=[1.0] * 10 + [5.0]), max_shift_minutes=shift_limit)
    assert found.itineraries.arrive_seconds[:10] == pytest.approx(arrival[:10])
    assert found.lower_bound_minutes == pytest.approx(5)
    assert found.cost_minutes <= 5.5


@pytest.mark.parametrize("overload", [1, 2, 6])
def test_fixed_traffic_keeps_a_road_until_its_queue_has_cleared(overload):
    """It begins at 08:00 and lasts for two hours. So whoever wants to set out at 09:00 goes before it."""
    road, count = Streets.from_links("road", [(0, 1, 60, 600)]), 1200 * overload
    fixed = FixedTraffic(EIGHT + 7200 * np.arange(count) / count, np.ones(count), Routes.of([[0]] * count))
    settings = PlanSettings(capacity_share=1.0, late_weight=2.0)
    found = plan_streets(road, crowd(1, arrival=EIGHT + 3660), settings, fixed=fixed)
    assert EIGHT - 180 <= found.itineraries.leave_seconds[0] <= EIGHT
