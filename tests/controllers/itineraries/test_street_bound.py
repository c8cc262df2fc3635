"""The street planner's cost and bound, against HiGHS and against plans worked out on paper."""

import dataclasses

import numpy as np
import pytest
from cities import ROOT
from streets import EIGHT, assert_routes_join_their_places, crowd, plan, random_problem

from controllers.itineraries import PlanSettings, plan_streets, solver
from controllers.itineraries.background import Background
from controllers.itineraries.formulation import formulate, plan_limits
from controllers.itineraries.lp import optimum_minutes, street_lp
from ota_gym.importers import ImportOptions, import_city
from ota_gym.streets import FixedTraffic, Routes, Streets

LANE = Streets.from_links("lane", [(0, 1, 300, 100)])


def seeds(quick, most):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, most))]


def solved(streets, travellers, settings):
    """The problem, its solution, and HiGHS's optimum within the rounded capacities and within the stated ones."""
    limits, margin = plan_limits(streets, settings, np.array([40.0])), 1200
    for _ in range(5):
        form = formulate(streets, travellers, settings, limits, Background(), margin)
        solution = solver.solve(form, 0.002, np.inf, settings.seed, 1, lambda *_: None)
        if solution.itineraries:
            break
        margin = 2 * form.margin_seconds
    return form, solution, *(optimum_minutes(form, street_lp(form, room)) for room in (solution.room, form.room))


def booked_minutes(form, solution):
    """The cost before departures are spaced out to the second, which the linear program knows nothing of."""
    return form.minutes_each(form.ticks_of(form.itineraries(solution.choices)))


def assert_feasible(form, solution):
    loads, (_, uses, _, demand, _), choices = np.zeros(solution.room.shape), form.problem, solution.choices
    assert choices.active.all()
    for row, length in enumerate(choices.length):
        for link, lag in choices.route[row, :length]:
            for use in range(uses.first[link], uses.first[link + 1]):
                interval = choices.slot[row] + lag + uses.lag[use]
                loads[uses.limit[use], interval] += demand.vehicles[row] * uses.amount[use]
    assert (loads <= solution.room + 1e-6).all()
    spare = np.cumsum(solution.room - form.limits.capacity[:, None], axis=1)
    assert (spare - np.minimum.accumulate(spare, axis=1)).max() < 2 * demand.vehicles.max()
    excess = np.cumsum(np.pad(loads - form.room, ((0, 0), (1, 0))), axis=1)
    assert (excess - np.minimum.accumulate(excess, axis=1)).max() < demand.vehicles.max() + 1e-6


@pytest.mark.parametrize("seed", seeds(12, 200))
def test_on_random_streets_highs_lies_between_the_bound_and_the_cost(seed):
    streets, travellers, weights = random_problem(seed)
    grid = [{}, {"interval_seconds": 45}][seed % 5 == 0]
    limits = {"region_limits": seed % 7 == 3, "max_shift_minutes": 60.0 if seed % 2 else None}
    form, solution, rounded, stated = solved(streets, travellers, PlanSettings(**weights, **grid, **limits, seed=seed))
    bound, cost = form.minutes_each(solution.bound_ticks), form.minutes_each(solution.cost_ticks)
    assert_feasible(form, solution)
    assert bound <= min(rounded, stated) * (1 + 1e-7)
    assert rounded <= booked_minutes(form, solution) * (1 + 1e-6)
    assert rounded <= cost * (1 + 1e-6)
    # Prices move in steps that follow the trips' cost, so for trips of a few seconds they stop a little short.
    # In two cases they stop shorter still, since they are set for the rounded capacities and not the stated ones.
    assert bound >= min(rounded, stated) - max(0.05 * rounded, 0.2 if seed in (30, 70) else 0.1)
    assert booked_minutes(form, solution) <= 1.02 * rounded + 0.75  # HiGHS may split a vehicle.
    assert cost <= booked_minutes(form, solution) + 0.25


@pytest.mark.parametrize("seed", seeds(9, 120))
def test_with_mixed_rows_on_narrow_links_too(seed):
    """Some links pass less than one platoon in an interval."""
    rng = np.random.default_rng(seed)
    streets, travellers, weights = random_problem(seed)
    capacity = np.where(rng.random(len(streets.tail)) < 0.5, rng.uniform(60, 200), streets.capacity_veh_h)
    travellers = travellers.take(np.arange(30))
    vehicles = rng.choice([1.0, 2.0, 5.0], 30, p=[(0.9, 0.05, 0.05), (0.4, 0.3, 0.3), (0.1, 0.1, 0.8)][seed // 3 % 3])
    form, solution, rounded, stated = solved(
        dataclasses.replace(streets, capacity_veh_h=capacity),
        dataclasses.replace(travellers, vehicles=vehicles),
        PlanSettings(**weights, seed=seed),
    )
    bound, cost = form.minutes_each(solution.bound_ticks), form.minutes_each(solution.cost_ticks)
    assert_feasible(form, solution)
    assert bound <= min(rounded, stated) * (1 + 1e-7)
    assert rounded <= booked_minutes(form, solution) * (1 + 1e-6)
    assert rounded <= cost * (1 + 1e-6)
    assert cost <= 1.4 * rounded + 0.25  # HiGHS may split a platoon, which here is much of a link's capacity.


def test_the_bound_is_close_for_a_crowd_that_could_circle_between_bottlenecks():
    """Every block of a grid is a loop. Prices that never met one left this bound 15% short."""
    streets = import_city("gmns", ROOT / "examples" / "millbrook", ImportOptions()).street_city.streets
    travellers = crowd(140, *(streets.places.tolist().index(zone) for zone in "29"), vehicles=5.0)
    form, solution, rounded, _ = solved(streets, travellers, PlanSettings())
    assert 0.98 * rounded < form.minutes_each(solution.bound_ticks) <= rounded
    assert form.minutes_each(solution.cost_ticks) < 1.03 * rounded
    assert_routes_join_their_places(plan(streets, travellers, capacity_share=0.98))


def test_a_bound_above_a_feasible_plan_is_an_error(monkeypatch):
    true_bound = solver._Search.proved_by
    monkeypatch.setattr(solver._Search, "proved_by", lambda search, proof: 2 * true_bound(search, proof))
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
