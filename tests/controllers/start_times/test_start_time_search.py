from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from streets import EIGHT, changed, crowd

from controllers.start_times.estimates import Estimates
from controllers.start_times.schedules import Schedules
from controllers.start_times.search import FALLBACK, LEAST_DELAY, ONE_GROUP, RECOMMENDED, Scored, Search, nash_point
from controllers.start_times.vickrey import Bottlenecks
from ota_gym import InputError
from ota_gym.streets import Routes, Streets, Weights
from ota_gym.streets.groups import StartLimits, start_seconds

WEIGHTS = Weights(1, 0.61, 2.38)
DELTA = 0.61 * 2.38 / (0.61 + 2.38)
ROAD = Streets.from_links("road", [(0, 1, 60, 600)])


def staff(sizes, minutes=0):
    names = np.repeat([f"g{at}" for at in range(len(sizes))], sizes)
    return crowd(sum(sizes), arrival=EIGHT + 60 * np.repeat(np.broadcast_to(minutes, len(sizes)), sizes), group=names)


def estimate(streets, people, route=(0,)):
    return Bottlenecks(streets, people, Routes.of([list(route)] * len(people)), WEIGHTS, np.zeros((1, len(people))))


@pytest.mark.parametrize(
    ("shifts", "minutes"),
    [((0, 0, 0), 45 * DELTA), ((-15, 0, 15), 15 * DELTA), ((0, 0, 30), 25 * DELTA), ((0, 0, 15), 13.98)],
)
def test_three_equal_groups_cost_what_vickrey_gives(shifts, minutes):
    """In the last, the third passes from x = 22.5 · 0.61/2.99 past eight, and pays 2.38x. Two pay 0.61(30 − x)."""
    found = estimate(ROAD, staff([150] * 3)).delay_minutes(np.repeat(60.0 * np.array(shifts), 150))
    assert found == pytest.approx(minutes, abs=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_is_the_dual_of_a_linear_program(seed):
    """The odd ones have roadworks, and all a wider road before the bottleneck."""
    rng = np.random.default_rng(seed)
    sizes, minutes = rng.integers(50, 250, 4), rng.integers(-25, 25, 4)
    streets, times = Streets.from_links("two", [(0, 2, 60, 1500), (2, 1, 60, 600)]), np.arange(-150, 100, 0.25)
    capacity = np.full(len(times), 2.5)
    if seed % 2:
        streets, capacity = changed(streets, (1, -200, 200, 0.6)), 0.6 * capacity
    late = times - minutes[:, None]
    solved = linprog(
        np.maximum(2.38 * late, -0.61 * late).ravel(),
        A_ub=sparse.kron(np.ones((1, 4)), sparse.eye(len(times))),
        b_ub=capacity,
        A_eq=sparse.kron(sparse.eye(4), np.ones((1, len(times)))),
        b_eq=sizes,
    )
    found = estimate(streets, staff(sizes, minutes), (0, 1)).delay_minutes(np.zeros(sizes.sum()))
    assert found == pytest.approx(np.average(solved.eqlin.marginals, weights=sizes), rel=0.03)


def test_the_estimate_knows_when_roadworks_end_and_who_cannot_leave_sooner():
    works = estimate(changed(ROAD, (0, -120, 10, 0.5)), staff([150]))
    assert [works.delay_minutes(np.full(150, 60.0 * shift)) for shift in (0, 30)] == pytest.approx(
        [30 * DELTA, 15 * DELTA], abs=0.3
    )
    parent = replace(staff([1]), earliest_departure_seconds=np.array([EIGHT - 360.0]))
    assert estimate(ROAD, parent).delay_minutes(np.array([-900.0])) == pytest.approx(10 * 2.38)


def searched(people, true_cost, most_shift=30, seed=0, noise=0.0):
    """Returns the search, and the least cost of all schedules."""
    schedules, rng = Schedules(people, {}, most_shift, 15), np.random.default_rng(seed)
    bottleneck = estimate(ROAD, people)

    def cost(schedule):
        return true_cost(schedule, 5 + bottleneck.delay_minutes(schedules.shifts_seconds(schedule)))

    today = SimpleNamespace(
        streets=ROAD,
        travellers=people,
        weights=WEIGHTS,
        itineraries=SimpleNamespace(routes=Routes.of([[0]] * len(people))),
        costs_minutes=np.full(len(people), cost(schedules.today)),
        cost_minutes=cost(schedules.today),
    )

    def judge(listed):
        return [cost(own) * (1 + noise * rng.normal()) for own in listed]

    search = Search(schedules, Estimates(schedules, today, rng), judge, rng)
    search.run(30)
    return search, cost, min(map(cost, schedules))


@pytest.mark.parametrize("seed", range(4))
def test_noisy_trials_find_the_best_though_the_estimate_is_wrong(seed):
    """The true gains are 70% of the estimate's, and moving the first group earlier has a hidden cost."""
    rng = np.random.default_rng(seed)
    people = staff(rng.integers(40, 160, 2 + seed % 3), 15 * rng.integers(-1, 2, 2 + seed % 3))
    search, cost, least = searched(people, lambda own, model: 0.7 * model + 0.05 * max(-own[0], 0), 30, seed, 0.003)
    assert cost(search.short_list()[LEAST_DELAY]) <= 1.01 * least


def test_descents_find_the_best_of_too_many_to_list():
    people = staff([60, 20, 45, 30, 50, 25, 40], [0, 0, 15, 0, -15, 15, 0])
    search, cost, least = searched(people, lambda _, model: model, 15)
    roles, front = search.short_list(), search.front()
    assert cost(roles[LEAST_DELAY]) <= 1.01 * least
    assert np.count_nonzero(roles[ONE_GROUP]) == 1
    assert roles[FALLBACK][np.argmax(np.abs(roles[RECOMMENDED]) * [60, 20, 45, 30, 50, 25, 40])] == 0
    assert (np.diff([point.ota for point in front]) > 0).all()
    assert (np.diff([point.ttt for point in front]) < 0).all()


def test_the_nash_point_has_the_largest_product_of_gains():
    """The threat is a shift of 45 and a cost of 20. The products are 0, 160, 175 and 90."""
    front = [Scored((at,), *point) for at, point in enumerate([(0, 20), (5, 16), (10, 15), (30, 14)])]
    assert nash_point(front, 15).schedule == (2,)


def test_limits_are_times_of_day_and_bind_all_who_move_together():
    people = staff([1, 1, 1, 1], [0, 15, -480, 0])
    limits = {
        "g0": StartLimits(EIGHT - 1000, together="bus"),
        "g1": StartLimits(latest_seconds=EIGHT + 1800, together="bus"),
        "g2": StartLimits(86400 - 900, 1800),
        "g3": StartLimits(EIGHT + 900, 86400),
    }
    schedules = Schedules(people, limits, 30, 15)
    assert [sorted(own) for own in schedules.allowed] == [[-15, 0, 15], [-15, 0, 15, 30], [15, 30]]
    assert schedules.by_group(schedules.sliding(schedules.nearest)[1]) == {"g0": -15, "g1": -15, "g2": -15, "g3": 15}
    with pytest.raises(InputError, match=r"line 3: 'g3' starts at 08:00, and no whole step"):
        Schedules(people, {"g3": StartLimits(EIGHT + 60, EIGHT + 600, place="line 3")}, 30, 15)


def test_a_latest_arrival_moves_with_the_start_and_other_traffic_stays():
    terms = {"earliest_departure_seconds": EIGHT - 3600, "latest_arrival_seconds": EIGHT}
    moved = Schedules(crowd(2, group=["a", ""], **terms), {}, 30, 15).applied((15,))
    assert (moved.arrival_seconds - EIGHT).tolist() == (moved.latest_arrival_seconds - EIGHT).tolist() == [900, 0]
    assert moved.earliest_departure_seconds.tolist() == [EIGHT - 3600] * 2


def test_a_start_is_the_usual_time_or_the_middle_one():
    assert start_seconds(crowd(4, arrival=[100, 900, 900, 2000], group="a")) == {"a": 900}
    assert start_seconds(crowd(12, arrival=[0, *range(0, 660, 60)], group="a")) == {"a": 300}
