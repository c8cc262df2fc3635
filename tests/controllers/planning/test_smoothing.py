import numpy as np
import pytest
from cities import line3, region
from planning import play

from controllers import MPC
from controllers.mpc import plan_search
from controllers.planning.problem import Problem
from controllers.planning.routes import build_routes
from controllers.planning.smoothing import smoothed
from controllers.planning.solution import Flows
from ota_gym import Boundary, Scenario


def test_a_burst_is_spread_as_far_as_the_allowance_goes():
    # Arrivals that are exactly on time, and jump up and down by 5: an average of variance v costs 2 × 5 × v / 2.
    problem = Problem.announced(line3())
    routes, on_time = build_routes(problem), problem.demand[:, :-1]
    jump = on_time.max()
    burst = np.outer(problem.waiting, np.arange(problem.steps) == 10)
    flows = Flows(routes, np.tile(on_time, (len(routes.move), 1)), burst)
    assert smoothed(problem, flows, 0.24 * jump) is None
    assert smoothed(problem, flows, 0.51 * jump).admissions[0, 8:13] == pytest.approx([0, 25, 50, 25, 0])
    assert smoothed(problem, flows._replace(admissions=0 * burst + 1), 1e6) is None


def test_slow_regions_and_stepped_demand_get_smoother_departures_within_the_gap(monkeypatch):
    regions = tuple(region(name, length_km=400, trip_length_km=5, max_admission_veh_h=1e6) for name in "AB")
    desired = np.repeat([0, 0, 0, 50, 80, 110, 140, 100, 60, 0, 0, 0, 0, 0, 0, 0], 15)[:, None].astype(float)
    boundary = Boundary(source="A", target="B", capacity_veh_h=1e6, alpha=0.25)
    city = Scenario("stepped", regions, (boundary,), (("A", "B"),), desired, 30.0)
    smooth = play(city, MPC, gap=0.005)
    monkeypatch.setattr(plan_search, "smoothed", lambda *_: None)
    rough = play(city, MPC, gap=0.005)
    smooth_jump, rough_jump = (np.abs(np.diff(episode.trace.admitted, 2)).max() for episode in (smooth, rough))
    assert smooth_jump < rough_jump / 2
    assert smooth.summary["gap_met"]
    assert smooth.scores.ttt == pytest.approx(rough.scores.ttt, rel=1e-4)
