import numpy as np
import pytest
from cities import curved, line3, random_curved_city, shared_case
from reference_plant import ReferencePlant

from ota_gym import Control, load_scenario
from ota_gym.model.control import check_control
from ota_gym.model.curves import critical_showing, envelope, region_capacity, remaining_capacity, speeds
from ota_gym.model.scores import is_gridlocked
from ota_gym.plants import RegionalPlant
from ota_lab.evaluation.episodes import play_named

NETWORK = curved(line3()).network


def outflow(vehicles, critical=55.0):
    return 0.5 * vehicles * speeds(NETWORK, np.full(3, float(vehicles)), np.full(3, critical))[0]


@pytest.mark.parametrize(("vehicles", "veh_h"), [(0, 0), (6, 360), (25, 1260), (47.5, 1725), (110, 625), (130, 0)])
def test_outflow_is_straight_between_the_points(vehicles, veh_h):
    assert 120 * outflow(vehicles) == pytest.approx(veh_h)


def test_a_halved_region_keeps_its_free_speed_and_its_jam():
    assert [120 * outflow(vehicles, 27.5) for vehicles in (6, 12.5, 27.5, 130)] == pytest.approx([360, 630, 900, 0])
    # 90 vehicles were 35/75 of the way from critical to jam.
    assert 120 * outflow(27.5 + 102.5 * 35 / 75, 27.5) == pytest.approx(625)
    assert region_capacity(NETWORK, np.full(3, 27.5)) == pytest.approx([7.5] * 3)


def test_a_speed_shows_the_critical_accumulation():
    vehicles, critical = np.array([20.0, 45, 100]), np.array([30.0, 55, 62])
    assert critical_showing(NETWORK, vehicles, speeds(NETWORK, vehicles, critical)) == pytest.approx(critical)


def test_gridlock_starts_at_a_tenth_of_the_curves_capacity():
    # The last piece loses 1,250 veh/h over 40 vehicles, so 180 veh/h are left at 124.24.
    assert remaining_capacity(NETWORK, np.array([3, 55, 124.24])) == pytest.approx([1, 1, 0.1])
    assert [is_gridlocked(curved(line3()), np.full((1, 3), crowd)) for crowd in (124.0, 124.5)] == [False, True]


def test_the_envelope_bridges_what_is_not_concave():
    network = curved(line3(), [(10, 300), (20, 900), (40, 1200), (60, 200), (100, 0)]).network
    top_speed, whose, (intercept, slope) = envelope(network, network.critical)
    assert top_speed == pytest.approx([45 / 30] * 3)
    assert whose.tolist() == [0, 0, 1, 1, 2, 2]
    assert (120 * intercept[:2], 120 * slope[:2]) == (pytest.approx([600, 2000]), pytest.approx([15, -20]))


@pytest.mark.parametrize("seed", range(8))
def test_the_plant_equals_an_independent_one_under_random_controls(seed):
    scenario, rng = random_curved_city(seed), np.random.default_rng(seed)
    plant, reference = RegionalPlant(scenario), ReferencePlant(scenario)
    plant.reset(rng)
    for _ in range(scenario.steps):
        shares = rng.random(scenario.network.fastest_shares.shape)
        control = check_control(scenario, Control(rng.uniform(0, 12, len(scenario.pairs)), shares))
        plant.step_control(control)
        assert plant.costs[0] == pytest.approx(reference.step(*control), rel=1e-7, abs=1e-7)


def test_a_triangle_given_as_points_is_the_triangle():
    as_points = curved(line3(400), [(30, 1800), (130, 0)])
    assert not as_points.network.is_curved
    assert play_named(as_points, "no-control").scores == play_named(line3(400), "no-control").scores


@pytest.mark.parametrize("load", [load_scenario, shared_case])
def test_no_control_on_the_curved_grid_has_the_reference_scores(load):
    scores = play_named(load("grid16-curved"), "no-control", keep_applied=False).scores
    assert (scores.ota, scores.ttt, scores.unserved) == pytest.approx((626_890.39, 105_211.29, 5_066.20), abs=0.01)
