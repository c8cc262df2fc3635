import math
from itertools import pairwise

import numpy as np
import pytest
from commands import ota, ota_json, read_rows, refusal
from planning import play

from controllers import MPC, P3MPC
from controllers.planning.nbi import ANCHOR_TOLERANCE
from controllers.planning.problem import Objective, Problem
from controllers.planning.sparse_lp import solve_sparse
from ota_gym import grid_scenario
from ota_lab.evaluation.pareto import realised_front, relaxed_front

# Points of grid16-congested's front, from an implementation that shares no code with ours.
REFERENCE = np.array([(37_159.6, 50_000.0), (1_585.9, 53_418.9), (93.2, 53_912.7), (75.2, 53_943.6)])


@pytest.fixture(scope="module")
def congested(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pareto")
    return ota_json("pareto", "grid16-congested", "--points", 11, "--out", folder), folder


@pytest.fixture(scope="module")
def town():
    """Two pairs share region 2, and one of them can go round it."""
    grid = grid_scenario(2, 3, mean_demand_veh_h=1700, origins=(1, 2), destinations=(3,), horizon_minutes=42)
    scenario = grid.replace(pairs=(("1", "3"), ("2", "2")))
    return scenario, realised_front(scenario, 5)


def as_array(points):
    return np.array([(point["ota"], point["ttt"]) for point in points])


def test_the_congested_front_is_even_and_passes_the_reference_points(congested):
    points = as_array(congested[0]["points"])
    assert len(points) == 11
    assert np.all(np.diff(points, axis=0) * [1, -1] > 0)
    assert np.all(points[0] <= [400, 56_000])
    assert np.all(points[-1] <= [39_000, 50_100])
    ranges = np.ptp(points, axis=0)
    gaps = np.linalg.norm(np.diff(points, axis=0) / ranges, axis=1)
    assert gaps.max() < 2 * gaps.min()
    line = np.concatenate([np.linspace(one, other, 200) for one, other in pairwise(points)])
    for reference in REFERENCE:
        assert (np.abs(line - reference) / ranges).max(axis=1).min() < 0.01
    assert max(point["unserved"] for point in congested[0]["points"]) < 0.5


def test_the_nash_point_has_the_largest_product_and_is_the_run(congested):
    summary, folder = congested
    points = as_array(summary["points"])
    assert summary["nash"] == summary["points"][(points.max(axis=0) - points).prod(axis=1).argmax()]
    assert (summary["ota"], summary["ttt"]) == (summary["nash"]["ota"], summary["nash"]["ttt"])
    rows = read_rows(folder / "front.csv")
    assert [float(row["ota"]) for row in rows if row["role"] == "nash"] == [summary["ota"]]


def test_the_relaxed_front_lies_under_the_realised_one(congested):
    realised, relaxed = as_array(congested[0]["points"]), as_array(congested[0]["relaxed"])
    under = realised[:, 1] - np.interp(realised[:, 0], *relaxed.T)
    assert np.all((under > -0.004 * np.ptp(realised[:, 1])) & (under < 0.02 * np.ptp(realised[:, 1])))


def test_holding_lets_p3_be_more_punctual_than_the_plant(town):
    problem, punctual = Problem.announced(town[0]), Objective(1.0, 0.01)
    holding, flowing = (solve_sparse(problem, punctual, hold_charge=charge).ota for charge in (0.0, math.inf))
    assert holding < 0.9 * flowing


def test_the_relaxed_front_starts_where_the_realised_one_does_or_before(town):
    scenario, front = town
    tie = ANCHOR_TOLERANCE * (front.points[-1].ota - front.points[0].ota)
    assert relaxed_front(scenario, 3)[0].ota <= front.points[0].ota + tie


def test_the_nash_point_does_not_hang_on_the_number_of_points(town):
    scenario, front = town
    assert realised_front(scenario, 4).nash.beta == pytest.approx(front.nash.beta, abs=0.05)


def test_a_front_that_collapses_says_so(tmp_path):
    assert "no trade-off to make" in ota("pareto", "grid16-normal", "--out", tmp_path).stdout
    assert [row["front"] for row in read_rows(tmp_path / "front.csv")] == ["realised", "relaxed"]
    assert "already holds a run" in refusal("pareto", "grid16-normal", "--out", tmp_path)


@pytest.mark.parametrize("controller", [MPC, P3MPC])
def test_the_receding_horizon_lands_where_it_is_asked_to(town, controller):
    scenario, front = town
    ranges = np.ptp([point[1:3] for point in front.points], axis=0)
    quick = next(point for point in front.points if point.beta == 0.25)
    for trade_off, point in (("nash", front.nash), (0.25, quick), (f"max_ttt={quick.ttt}", quick)):
        scores = play(scenario, controller, trade_off=trade_off).scores
        assert np.all(np.abs(np.subtract((scores.ota, scores.ttt), point[1:3])) < 0.15 * ranges), trade_off


def test_the_papers_variant_finds_its_anchors_in_each_window(town):
    scenario, front = town
    episode = play(scenario, P3MPC, trade_off="beta=0.5", update_payoff=True, window_steps=21)
    assert episode.summary["solves"] == 4
    assert front.points[0].ota < episode.scores.ota < front.points[-1].ota
    assert episode.scores.unserved < 0.5


def test_the_papers_figures_come_with_their_numbers(tmp_path):
    ota("figures", "--points", 3, "--out", tmp_path)
    assert (tmp_path / "fig1.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "fig2.svg").read_text()
    assert {row["scenario"] for row in read_rows(tmp_path / "fig1.csv")} == {"grid16-normal", "grid16-congested"}
    last = [row for row in read_rows(tmp_path / "fig2.csv") if float(row["minute"]) == 140]
    assert [float(row["exited"]) for row in last] == pytest.approx([6666.67] * 3, abs=0.5)
    assert "already holds" in refusal("figures", "--out", tmp_path)
