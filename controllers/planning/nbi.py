"""Normal boundary intersection and Nash bargaining, for any convex problem with two objectives.

The front of a linear program is a convex polyline, and each of its corners minimises some weighted sum. So an NBI
subproblem, or a bound on one objective, is solved by finding the two corners on either side of a line and mixing
their solutions. That needs only warm-started weighted solves, and all subproblems share them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Generic, NamedTuple, Protocol, TypeVar

Solution = TypeVar("Solution")

# An anchor weighs its own objective this many times more than the other, which breaks ties.
ANCHOR_WEIGHT = 100.0
# Of the solutions within this share of an objective's range from its least, the anchor is best in the other.
ANCHOR_TOLERANCE = 0.005
# A point is refined until the front cannot sag further under it than this, with both ranges scaled to 1.
FRONT_TOLERANCE = 0.008
# A range under this share of the combined cost is within the solvers' noise.
COLLAPSE_SHARE = 0.0005
_MOST_SOLVES = 60


class Scored(Protocol):
    @property
    def ota(self) -> float: ...
    @property
    def ttt(self) -> float: ...


Item = TypeVar("Item", bound=Scored)


class Point(NamedTuple):
    ota: float
    ttt: float


class Payoff(NamedTuple):
    """Φ, by its columns: both objectives at each anchor. β is the share of the OTA anchor."""

    ota_anchor: Point
    ttt_anchor: Point

    @property
    def ranges(self) -> Point:
        return Point(self.ttt_anchor.ota - self.ota_anchor.ota, self.ota_anchor.ttt - self.ttt_anchor.ttt)

    @property
    def noise(self) -> float:
        return COLLAPSE_SHARE * (self.ota_anchor.ota + self.ttt_anchor.ttt)

    @property
    def collapsed(self) -> bool:
        """Whether one solution is as good as any in both objectives, so that there is no trade-off to make."""
        return min(self.ranges) <= self.noise

    def normalise(self, point: Scored) -> Point:
        """Shifted by the utopia point and scaled by the ranges: the anchors become (0, 1) and (1, 0)."""
        ranges = self.ranges
        return Point((point.ota - self.ota_anchor.ota) / ranges.ota, (point.ttt - self.ttt_anchor.ttt) / ranges.ttt)

    def beta(self, point: Scored) -> float:
        """Where the normal through this point meets the line between the anchors."""
        scaled = self.normalise(point)
        return (1 - scaled.ota + scaled.ttt) / 2

    def nash_product(self, point: Scored) -> float:
        """Eq. 38: the product of the gains over the threat point, where each objective is at its worst."""
        return max(self.ttt_anchor.ota - point.ota, 0) * max(self.ota_anchor.ttt - point.ttt, 0)


def nash_choice(points: Sequence[Item], payoff: Payoff) -> Item:
    return max(points, key=payoff.nash_product)


def non_dominated(points: Iterable[Item], apart: Point = Point(0, 0)) -> list[Item]:  # noqa: B008
    """By rising OTA, without dominated points, or repeats: those within `apart` of the last in both objectives."""
    kept: list[Item] = []
    for point in sorted(points, key=lambda point: (point.ota, point.ttt)):
        if not kept or (
            point.ttt < kept[-1].ttt and (point.ota - kept[-1].ota > apart.ota or kept[-1].ttt - point.ttt > apart.ttt)
        ):
            kept.append(point)
    return kept


class Corner(NamedTuple, Generic[Solution]):
    """A solution that minimises OTA + `ttt_weight` · TTT."""

    ota: float
    ttt: float
    ttt_weight: float
    solution: Solution


class Mix(NamedTuple, Generic[Solution]):
    """A point on the edge between two corners."""

    one: Corner[Solution]
    other: Corner[Solution]
    share_of_other: float

    @property
    def ota(self) -> float:
        return self.one.ota + self.share_of_other * (self.other.ota - self.one.ota)

    @property
    def ttt(self) -> float:
        return self.one.ttt + self.share_of_other * (self.other.ttt - self.one.ttt)

    @property
    def nearer(self) -> Corner[Solution]:
        return self.other if self.share_of_other > 0.5 else self.one


class Front(Generic[Solution]):
    """A front, traced only where it is asked about.

    `solve(ttt_weight, tolerance)` minimises OTA + `ttt_weight` · TTT to an absolute tolerance, or to one of its own
    choice when that is None. It may be asked again for the same weight, with a tighter tolerance.
    """

    def __init__(self, solve: Callable[[float, float | None], Corner[Solution]]) -> None:
        self._solve = solve
        self._settled: set[tuple[float, float]] = set()
        self._corners = {weight: solve(weight, None) for weight in (1.0, ANCHOR_WEIGHT)}
        self._find_anchors()
        # The ranges set the tolerance, so the solves that found them are now taken up again.
        slack = ANCHOR_TOLERANCE * self.payoff.ranges.ota
        for weight, tolerance in ((1.0, slack / 2), (ANCHOR_WEIGHT, slack)):
            self._corners[weight] = self._solve_within(weight, tolerance)
        self._find_anchors()
        # OTA cannot go under 0, so a solution that is near enough to 0 is its anchor already.
        if self.ota_anchor.ota > max(slack, self.payoff.noise):
            self._corners[1 / ANCHOR_WEIGHT] = self._solve_within(1 / ANCHOR_WEIGHT, slack / 2)
            self._find_anchors()

    def _find_anchors(self) -> None:
        corners = non_dominated(self._corners.values())
        first, last = corners[0], corners[-1]
        self.ota_anchor = [c for c in corners if c.ota <= first.ota + ANCHOR_TOLERANCE * (last.ota - first.ota)][-1]
        slack = ANCHOR_TOLERANCE * (self.ota_anchor.ttt - last.ttt)
        self.ttt_anchor = next(c for c in corners if c.ttt <= last.ttt + slack)
        self.payoff = Payoff(*(Point(anchor.ota, anchor.ttt) for anchor in (self.ota_anchor, self.ttt_anchor)))

    def _solve_within(self, ttt_weight: float, tolerance: float) -> Corner[Solution]:
        """A front that is nearly a point would otherwise ask for a precision that means nothing."""
        return self._solve(ttt_weight, max(tolerance, self.payoff.noise * math.sqrt(max(ttt_weight, 1)) / 4))

    def edges(self) -> list[tuple[Corner[Solution], Corner[Solution]]]:
        """The lower convex hull of what has been found, from the OTA anchor to the TTT anchor."""
        first, last = self.ota_anchor, self.ttt_anchor
        inside = non_dominated(c for c in self._corners.values() if first.ota < c.ota and last.ttt < c.ttt)
        hull = [first]
        for corner in [*(c for c in inside if c.ota < last.ota and c.ttt < first.ttt), last]:
            while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], corner):
                hull.pop()
            hull.append(corner)
        return list(pairwise(hull))

    def at_beta(self, beta: float, payoff: Payoff | None = None) -> Mix[Solution]:
        """The NBI subproblem (Eq. 20, 36), for this front's own Φ or a given one."""
        payoff = payoff or self.payoff
        return self._only() if payoff.collapsed else self._crossing(lambda point: beta - payoff.beta(point))

    def within(self, *, ota: float | None = None, ttt: float | None = None) -> Mix[Solution]:
        """The least of one objective, with a bound on the other. A bound out of reach gives the nearest anchor."""
        if ttt is None and ota is not None:
            return self._crossing(lambda point: point.ota - ota)
        if ota is None and ttt is not None:
            return self._crossing(lambda point: ttt - point.ttt)
        raise TypeError("bound either ota or ttt")

    def nash(self, payoff: Payoff | None = None) -> Mix[Solution]:
        """The best Nash product anywhere on the front, between corners too."""
        threat = payoff or self.payoff

        def on_edge(one: Corner[Solution], other: Corner[Solution]) -> Mix[Solution]:
            # The product is a parabola along an edge. Its peak is halfway between its two roots.
            ota_root = (threat.ttt_anchor.ota - one.ota) / (other.ota - one.ota)
            ttt_root = (threat.ota_anchor.ttt - one.ttt) / (other.ttt - one.ttt)
            return Mix(one, other, min(max((ota_root + ttt_root) / 2, 0), 1))

        if self.payoff.collapsed:
            return self._only()
        while True:
            edges = self.edges()
            best = nash_choice([on_edge(*edge) for edge in edges], threat)
            # The peak may hide under the best edge or under either of its neighbours.
            index = next(i for i, (one, _) in enumerate(edges) if one is best.one)
            if not any(self._refine(Mix(*edges[i], 0.5)) for i in (index, index - 1, index + 1) if 0 <= i < len(edges)):
                return best

    def _only(self) -> Mix[Solution]:
        best = min(self._corners.values(), key=lambda corner: corner.ota + corner.ttt)
        return Mix(best, best, 0.0)

    def _crossing(self, side: Callable[[Scored], float]) -> Mix[Solution]:
        """Where `side`, which is linear and rises toward the TTT anchor, is zero."""
        if self.payoff.collapsed:
            return self._only()
        while True:
            edges = self.edges()
            one, other = next((edge for edge in edges if side(edge[1]) >= 0), edges[-1])
            mix = Mix(one, other, min(max(side(one) / (side(one) - side(other)), 0), 1))
            if not self._refine(mix):
                return mix

    def _refine(self, mix: Mix[Solution]) -> bool:
        """Look for a corner under this point of an edge, unless there is no room for one. True after a solve."""
        one, other = mix.one, mix.other
        edge, weight = (one.ttt_weight, other.ttt_weight), _slope(one, other)
        # The front lies above every corner's supporting line, so the nearest of those limits how far it can sag.
        ranges = self.payoff.ranges
        sag = min(
            (mix.ota - c.ota + c.ttt_weight * (mix.ttt - c.ttt)) / (ranges.ota + c.ttt_weight * ranges.ttt)
            for c in self._corners.values()
        )
        known = edge in self._settled or weight in self._corners or len(self._corners) >= _MOST_SOLVES
        if known or sag * math.sqrt(2) <= FRONT_TOLERANCE:
            return False
        self._settled.add(edge)
        self._corners[weight] = self._solve_within(
            weight, FRONT_TOLERANCE / 2 * math.hypot(ranges.ota, weight * ranges.ttt)
        )
        return True


def _slope(one: Scored, other: Scored) -> float:
    """The TTT weight at which the two cost the same."""
    return (other.ota - one.ota) / (one.ttt - other.ttt)
