from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from streets import EIGHT, assert_routes_join_their_places, changed, crowd, plan, random_terms

from controllers.commuters import EquilibriumSettings, find_equilibrium
from controllers.commuters.charging import step_tolls, with_waits
from controllers.commuters.people import with_spread
from ota_gym import InputError
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.day import Departures, Task
from ota_gym.streets import Routes, Streets, Weights
from ota_gym.streets.tolls import Tolls

ROAD = Streets.from_links("road", [(0, 1, 60, 1800)])


def settle(streets, travellers, *, tolls=None, start=None, follows=None, **settings):
    settings = EquilibriumSettings(**{"threads": 1} | settings)
    return find_equilibrium(streets, travellers, settings, tolls=tolls, start=start, follows=follows)


def driving_minutes(found):
    return (found.itineraries.arrive_seconds - found.itineraries.leave_seconds) / 60


def users(found, link):
    return np.array([link in route for route in found.itineraries.routes.each()])


@pytest.mark.parametrize("seed", range(3))
def test_vickreys_bottleneck(seed):
    """Untolled from a start that knows nothing of the answer, then with the plan's tolls, and with one step."""
    rng = np.random.default_rng(seed)
    veh_h, minutes, early, late = rng.uniform([900, 25, 0.3, 1.5], [1800, 45, 0.75, 3.5])
    streets = Streets.from_links("road", [(0, 1, 60, veh_h)])
    people = crowd(round(veh_h * minutes / 60))
    weights = {"early_weight": float(early), "late_weight": float(late)}
    cost = early * late / (early + late) * minutes

    found = settle(streets, people, days=1000, **weights)
    leave = (found.itineraries.leave_seconds + 60 - EIGHT) / 60
    assert found.has_settled
    assert found.cost_minutes - 1 == pytest.approx(cost, rel=0.03)
    assert [leave.min(), leave.max()] == pytest.approx([-cost / early, cost / late], abs=2)
    assert driving_minutes(found).mean() - 1 == pytest.approx(cost / 2, rel=0.06)

    best = plan(streets, people, capacity_share=0.98, **weights)
    step = step_tolls(streets, best.itineraries, people.vehicles, best.prices, [np.array([0])], 1)
    tolled, stepped = (
        settle(
            streets,
            people,
            tolls=tolls,
            start=with_waits(streets, best.itineraries, best.prices, tolls, 1),
            days=600,
            **weights,
        )
        for tolls in (best.prices, step)
    )
    assert tolled.cost_minutes - 1 == pytest.approx(cost / 2, rel=0.15)
    assert step.minutes == pytest.approx([cost / 2], rel=0.2)
    assert (driving_minutes(stepped).mean() - 1) / (cost / 2) == pytest.approx(0.5, abs=0.1)


def test_two_routes_are_split_by_their_capacities_once_the_quick_one_has_its_queue():
    """2,400 an hour come. The quick road's queue grows to the 4 minutes that it saves, and then to both in step."""
    streets = Streets.from_links("two", [(0, 1, 360, 1200), (0, 1, 600, 600)])
    people = crowd(1600, arrival=EIGHT + 1.5 * np.arange(1600))
    found = settle(streets, people, fixed_departures=True, days=400)
    assert found.itineraries.leave_seconds == pytest.approx(people.arrival_seconds - 360)
    assert users(found, 0)[:140].all()
    assert users(found, 0)[200:1400].mean() == pytest.approx(2 / 3, abs=0.02)
    assert found.relative_gap < 0.02


def test_braess_road_is_taken_though_it_slows_everybody():
    """Links 0 and 3 are quick and narrow, and 1 and 2 take 8 minutes longer. 1,800 an hour leave for an hour.

    Without the link across, they split evenly and never queue. With it, both narrow links fill until their waits are
    8 minutes. Then each passes 1,200, so the three routes have 600 each, and every trip takes 8 minutes longer.
    """
    links = [(0, 1, 420, 1200), (1, 3, 901, 3600), (0, 2, 901, 3600), (2, 3, 420, 1200)]
    people = crowd(2700, 0, 3, EIGHT + 2.0 * np.arange(2700))
    steady = slice(1600, 2400)
    without, across = (
        settle(Streets.from_links("braess", links + more), people, fixed_departures=True, days=400)
        for more in ([], [(1, 2, 1, 3600)])
    )
    assert driving_minutes(without)[steady].mean() == pytest.approx(22, abs=0.2)
    assert driving_minutes(across)[steady].mean() == pytest.approx(30, abs=0.5)
    assert [users(across, link)[steady].mean() for link in (1, 2, 4)] == pytest.approx([1 / 3] * 3, abs=0.04)


def test_on_empty_streets_scatter_gives_the_logit():
    """Its density falls away on both sides of the wanted time, so the mean cost is the scale."""
    wide = Streets.from_links("wide", [(0, 1, 60, 1e6)])
    found = settle(wide, crowd(3000), scatter_minutes=4, gap=0.001)
    assert found.stopped_by == "gap"
    assert found.cost_minutes - 1 == pytest.approx(4, rel=0.05)
    assert (found.itineraries.arrive_seconds > EIGHT).mean() == pytest.approx(0.61 / 2.99, abs=0.02)


def test_a_regret_is_what_the_best_lone_change_really_saves():
    """Tried one by one in the simulator, for both routes and every half minute, on a day that is far from settled."""
    streets = Streets.from_links("two", [(0, 1, 120, 900), (0, 1, 240, 600)])
    found = settle(streets, crowd(250), days=30)
    leave, _, routes, _ = found.itineraries

    def cost_of(who, seconds, link):
        times, links = leave.copy(), routes.links.copy()
        times[who], links[who] = seconds, link
        task = Task(
            streets, Departures(found.travellers, times, Routes(routes.first, links)), EIGHT + 7200, 0, Path(), Path()
        )
        return found.weights.cost_minutes(seconds, SIMULATORS["queues"].play(task).arrive_seconds[who], EIGHT)

    some = np.argsort(found.regret_minutes)[[40, 125, 200, 249]]
    best = [min(cost_of(who, EIGHT + 30.0 * step, link) for step in range(-40, 6) for link in (0, 1)) for who in some]
    assert found.regret_minutes[some].max() > 2
    assert found.costs_minutes[some] - best == pytest.approx(found.regret_minutes[some], abs=0.3)
    assert found.relative_gap == pytest.approx(found.regret_minutes.sum() / found.costs_minutes.sum())
    assert not found.has_settled


@pytest.mark.parametrize("seed", range(8))
def test_random_terms_and_changes_are_kept_on_any_number_of_threads(seed):
    streets, people, _ = random_terms(seed)
    found, again = (settle(streets, people, days=60, seed=seed, threads=threads) for threads in (1, 2))
    assert_routes_join_their_places(found)
    leave, arrive, routes, _ = found.itineraries
    assert (leave >= people.earliest_departure_seconds - 1e-6).all()
    assert (arrive - leave >= routes.total(streets.seconds) - 1e-6).all()
    assert (found.regret_minutes >= 0).all()
    assert np.array_equal(leave, again.itineraries.leave_seconds)


def test_a_closure_is_driven_round_or_timed_round():
    """The way round takes 10 minutes more. Before 08:10 it is cheaper to be early, and after 08:30 to be late.

    The first keeps a minute from the closure, and up to a minute more, as departures are weighed a minute apart.
    """
    streets = changed(Streets.from_links("two", [(0, 1, 60, 3600), (0, 1, 660, 3600)]), (0, 0, 35, 0))
    found = settle(streets, crowd(3, arrival=EIGHT + 60.0 * np.array([6, 24, 34])), days=200, gap=0)
    assert found.itineraries.routes.links.tolist() == [0, 1, 0]
    assert (found.itineraries.arrive_seconds - EIGHT) / 60 == pytest.approx([-0.5, 24, 36], abs=0.5)


def test_a_toll_is_paid_only_by_those_whose_time_is_worth_it():
    streets = Streets.from_links("two", [(0, 1, 60, 3600), (0, 1, 360, 3600)])
    tolls = Tolls(np.array([0]), np.array([0.0]), np.array([86400.0]), np.array([7.0]))
    found = settle(streets, crowd(2, driving_weight=np.array([1.0, 2.0])), tolls=tolls, days=100, gap=0)
    assert found.paid_minutes == pytest.approx([0, 7])
    assert found.costs_minutes == pytest.approx([6, 2], abs=0.01)


def test_a_latest_arrival_keeps_nearly_all_in_time():
    loose, strict = (settle(ROAD, crowd(600, **terms), days=400) for terms in ({}, {"latest_arrival_seconds": EIGHT}))
    assert (loose.itineraries.arrive_seconds > EIGHT).mean() == pytest.approx(0.61 / 2.99, abs=0.03)
    assert (strict.itineraries.arrive_seconds > EIGHT).mean() == pytest.approx(0.61 / 12.99, abs=0.03)


def test_followers_keep_their_advice_and_the_others_adapt():
    people = crowd(600)
    best = plan(ROAD, people, early_weight=0.61, late_weight=2.38).itineraries
    follows = np.arange(600) % 2 == 0
    found = settle(ROAD, people, start=best, follows=follows, days=300)
    assert found.itineraries.leave_seconds[follows] == pytest.approx(best.leave_seconds[follows])
    assert not found.regret_minutes[follows].any()
    assert found.relative_gap < 0.05
    assert found.costs_minutes[~follows].mean() < found.costs_minutes[follows].mean()


def test_a_spread_keeps_the_medians_and_what_people_state():
    people = crowd(4001, late_weight=np.append(5.0, np.full(4000, np.nan)))
    spread = with_spread(people, Weights(1, 0.61, 2.38), 0.5, 0)
    assert spread.late_weight[0] == 5
    assert [np.median(spread.early_weight), np.median(spread.late_weight)] == pytest.approx([0.61, 2.38], rel=0.03)
    assert np.log(spread.late_weight).std() == pytest.approx(0.5, rel=0.05)
    assert spread.early_weight.max() < 1


def test_weights_without_an_equilibrium_are_explained():
    with pytest.raises(InputError, match=r"rather sit in a queue.*early_weight under driving_weight"):
        settle(ROAD, crowd(5), early_weight=1.0)
    with pytest.raises(InputError, match=r"traveller '2'.*no equilibrium"):
        settle(ROAD, crowd(2, early_weight=np.array([np.nan, 1.5])))
    assert settle(ROAD, crowd(5), early_weight=1.0, fixed_departures=True).has_settled


def test_ctrl_c_gives_the_best_day_so_far():
    def watch(share, note):
        if note.startswith("day 21,"):
            raise KeyboardInterrupt

    found = find_equilibrium(ROAD, crowd(300), watch=watch)
    assert (found.stopped_by, found.course.day[-1]) == ("interrupt", 21)
    assert found.cost_minutes == pytest.approx(found.course.cost_minutes[found.course.relative_gap.argmin()])


def test_the_hour_of_the_day_and_those_who_stay_at_home_change_nothing():
    people = crowd(300, destination=np.arange(300) % 10 > 0)
    morning, midnight = (
        settle(ROAD, replace(people, arrival_seconds=np.full(300, hour)), days=50) for hour in (EIGHT, 0.0)
    )
    assert midnight.costs_minutes == pytest.approx(morning.costs_minutes)
    assert not morning.costs_minutes[::10].any()
