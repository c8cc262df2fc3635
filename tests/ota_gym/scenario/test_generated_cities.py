import hashlib

import numpy as np
import pytest
from scipy.optimize import linprog

from ota_gym import ScenarioError, draw_city, load_scenario, save_scenario
from ota_gym.control_rules.assignment import place_capacity
from ota_gym.scenario.cities import MOST_BOUNDARIES, MOST_PAIRS, MOST_REGIONS, SPLITS, STEPS
from ota_gym.scenario.cities.trips import busiest_steps
from ota_lab.evaluation.episodes import play_named


def test_the_generator_is_frozen():
    """If this fails, do not change the digest: give the new cities a new environment id."""
    digest = hashlib.sha256()
    for city in (draw_city(split, number) for split in SPLITS for number in range(20)):
        moments = np.arange(STEPS) ** np.arange(3)[:, None] @ city.desired_arrivals
        assert not city.network.gate_count
        parts = (
            city.regions,
            [boundary.model_dump() for boundary in city.boundaries],
            city.pairs,
            [f"{value:.4g}" for value in moments.ravel() * np.pi],
        )
        digest.update(repr([[getattr(x, "__dict__", x) for x in part] for part in parts]).encode())
    assert digest.hexdigest()[:16] == "51aae400b6de32b2"


def test_cities_differ_and_fit_their_spaces_and_horizon():
    cities = [draw_city(split, number) for split in SPLITS for number in range(60)]
    assert len({city.regions for city in cities}) == len(cities)
    assert {len(city.regions) for city in cities} == set(range(4, MOST_REGIONS + 1))
    for city in cities:
        assert len(city.boundaries) <= MOST_BOUNDARIES
        assert len(city.pairs) <= MOST_PAIRS
        assert np.isfinite(city.network.steps_to_go).all()
        assert not city.horizon_warnings()


def least_busy_steps(city):
    """The most steps that any place needs, on the best routes, as a linear program over [boundary, pair] flows."""
    network, (regions, pairs) = city.network, city.network.steps_to_go.shape
    entering, leaving = np.eye(regions)[:, network.target], np.eye(regions)[:, network.source]
    starting, ending = (
        np.eye(regions)[:, end] * network.cumulative_desired[-1] for end in (network.origin, network.destination)
    )
    loads = np.kron(np.vstack([entering, np.eye(len(network.source)), 0 * entering]), np.ones(pairs))
    fixed = np.concatenate([starting.sum(axis=1), 0 * network.capacity, starting.sum(axis=1)])
    balance = np.column_stack([np.kron(leaving - entering, np.eye(pairs)), np.zeros(regions * pairs)])
    limits = np.column_stack([loads, -place_capacity(network)])
    return linprog(np.eye(limits.shape[1])[-1], limits, -fixed, balance, (starting - ending).ravel()).fun


@pytest.mark.parametrize("number", range(8))
def test_everybody_can_be_served_and_control_matters(number):
    city = draw_city("validation", number)
    busy, peak_steps = least_busy_steps(city), city.vehicles / city.desired_arrivals.sum(axis=1).max()
    assert busy <= 0.605 * STEPS
    assert 0.75 < busy / peak_steps < 2.01
    assert play_named(city, "no-control").scores.coc > 1.15 * play_named(city, "feedback").scores.coc


def test_two_ways_share_the_load_by_their_capacities():
    # 0 → 1 → 3 and 0 → 2 → 3, whose middles pass 3 and 1 a step.
    ends, capacity = np.array([[0, 0, 1, 2], [1, 2, 3, 3]]), np.array([99, 3, 1, 99] + [99.0] * 8)
    trips = (ends, np.array([[0], [3]]), np.array([120.0]), capacity, 1 / capacity)
    assert busiest_steps(*trips, 1) == pytest.approx(120 / 3)
    assert busiest_steps(*trips, 24) == pytest.approx(120 / 4, rel=0.06)


def test_a_level_changes_only_the_surprises_and_sensors():
    plain, realistic = draw_city("test", 3), draw_city("test", 3, "realistic")
    assert realistic.surprises.any
    assert realistic.sensors
    assert realistic.replace(name=plain.name, surprises=plain.surprises, sensors=None) == plain


def test_a_city_loads_by_its_name_and_from_its_files(tmp_path):
    city = draw_city("validation", 12, "realistic")
    assert load_scenario("city-validation-12-realistic") == city
    save_scenario(city, tmp_path / "city")
    assert load_scenario(tmp_path / "city") == city


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("testing", 0), "split is 'testing'; give one of train"),
        (("test", -1), "from 0 up"),
        (("test", 1.5), "whole number"),
        (("test", 0, "hard"), "level is 'hard'; give one of plain"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ScenarioError, match=message):
        draw_city(*arguments)
