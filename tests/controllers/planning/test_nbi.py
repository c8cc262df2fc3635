"""NBI and Nash on fronts that are known in closed form."""

import math

import pytest

from controllers.planning.nbi import FRONT_TOLERANCE, Corner, Front, Payoff, Point, nash_choice, non_dominated

# From (10, 9) to (18, 5), so the ranges are 8 and 4. The first and last points tie with those in one objective.
POLYGON = [(10, 12), (10, 9), (11, 7), (14, 5.5), (18, 5), (25, 5)]


def polygon_front(corners=POLYGON, ttt_scale=1.0):
    def solve(weight, _tolerance):
        ota, ttt = min(corners, key=lambda corner: corner[0] + weight * ttt_scale * corner[1])
        return Corner(ota, ttt * ttt_scale, weight, None)

    return Front(solve)


def circle_front():
    """The lower left quarter of the unit circle around (1, 1)."""
    return Front(lambda w, _: Corner(1 - 1 / math.hypot(1, w), 1 - w / math.hypot(1, w), w, None))


def test_anchors_break_their_ties():
    assert polygon_front().payoff == Payoff(Point(10, 9), Point(18, 5))


@pytest.mark.parametrize(
    ("beta", "expected"), [(1, (10, 9)), (11 / 16, (11, 7)), (0.5, (12.5, 6.25)), (5 / 16, (14, 5.5)), (0, (18, 5))]
)
def test_subproblems_meet_the_polygon_along_the_normal(beta, expected):
    point = polygon_front().at_beta(beta)
    assert (point.ota, point.ttt) == pytest.approx(expected)


@pytest.mark.parametrize("beta", [0.1, 0.3, 0.5, 0.85])
def test_subproblems_meet_the_circle(beta):
    front = circle_front()
    point = front.at_beta(beta)
    assert front.payoff.beta(point) == pytest.approx(beta)
    assert 1 - FRONT_TOLERANCE <= math.hypot(1 - point.ota, 1 - point.ttt) <= 1 + 1e-12


def test_a_bound_on_either_objective():
    front = polygon_front()
    assert front.within(ota=12).ttt == pytest.approx(6.5)
    assert front.within(ttt=8).ota == pytest.approx(10.5)
    assert front.within(ttt=1).ota == 18


@pytest.mark.parametrize("ttt_scale", [0.25, 1, 3, 10])
def test_the_nash_point_lies_inside_an_edge_whatever_the_units(ttt_scale):
    # On the middle edge the gains are 7 − 3s and 2 + 1.5s, whose product peaks at s = 1/2.
    point = polygon_front(ttt_scale=ttt_scale).nash()
    assert (point.ota, point.ttt / ttt_scale) == pytest.approx((12.5, 6.25))


def test_the_nash_point_of_the_circle_is_its_middle():
    point = circle_front().nash()
    assert (point.ota, point.ttt) == pytest.approx((1 - math.sqrt(0.5),) * 2)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_nash_choice_among_points_ignores_rescaling(scale):
    points = [Point(ota * scale, ttt) for ota, ttt in [(10, 9), (11, 7), (13, 6), (14, 5.5), (18, 5)]]
    assert nash_choice(points, Payoff(points[0], points[-1])) == points[2]


@pytest.mark.parametrize("corners", [[(3, 4)], [(0, 0)], [(3, 4000), (3.001, 3999.999)]])
def test_a_front_that_is_a_point_collapses(corners):
    front = polygon_front(corners)
    assert front.payoff.collapsed
    assert front.at_beta(0.3).ota == front.nash().ota == pytest.approx(corners[0][0], abs=0.01)


def test_dominated_and_repeated_points_go():
    points = [Point(*p) for p in [(3, 3), (1, 5), (1, 6), (2, 5), (3, 3), (3.01, 2.99), (5, 1)]]
    assert non_dominated(points, Point(0.1, 0.1)) == [(1, 5), (3, 3), (5, 1)]
