"""The structured solver: restarted Halpern PDHG, on routes that grow by pricing and under the limits that bind."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controllers.planning.arcs import Arcs
from controllers.planning.cheapest_ways import leaving_costs
from controllers.planning.errors import SolveFailed
from controllers.planning.first_routes import first_crossings, timely_flows
from controllers.planning.limit_prices import all_limits
from controllers.planning.pdhg import Stepper, blank_ties
from controllers.planning.pdhg_arrays import Costs, Point, aligned_zeros
from controllers.planning.pricing import moves_to_add
from controllers.planning.problem import Objective, Prices, Problem
from controllers.planning.routes import routes_in_use
from controllers.planning.solution import Flows
from controllers.planning.solver import GROWTH, Estimate, Progress, Solver
from ota_gym.arrays import Bools, Floats, Floats32, Ints
from ota_gym.model.departures import led_by_trip_time

_LEAST_ROUND, _MOST_ITERATIONS = 70, 20_000
# A kernel's call ends after about so many seconds, for progress and Ctrl-C.
_CALL_SECONDS = 0.25
# The anchor pulls with this share of Halpern's weight. A weaker pull gets further between restarts.
_PULL = 0.4
# After so many iterations, ever smaller gains earn a new route.
_ROUGH_ITERATIONS = 500
# Routes are priced again when the iterations have grown by this factor.
_PRICING_GROWTH = 2.3
# They are priced again at once after finding more than so many moves, plus this share of those in use.
_MANY_MOVES, _MANY_SHARE = 100, 0.01
# The share of the time left that the first routes may take.
_FIRST_ROUTES_SHARE = 0.15
# The weight of prices' steps against flows' starts at so many units. A restart multiplies it by this power of the ratio
# of their movements, within a leeway about its natural size: a multiple of the ratio of their sizes, or some units.
_FIRST_WEIGHT, _REBALANCING, _LEEWAY, _NATURAL, _LEAST_NATURAL = 8.0, 0.2, 9.0, 0.6, 1.2
# A move that carries less than this share of its pair is dropped, or ever less after the rough iterations.
_UNUSED_SHARE = 0.005
# A limit is watched once some step has left less than this share of it free.
_NEAR = 0.1
# An arrival that the flows lack counts as so many units of infeasibility.
_LACKING = 3.0
# Infeasibility should be this share of the duality gap. A restart scales the weight by a power of the miss.
_BALANCE, _STEERING, _MOST_STEERING = 0.25, 0.4, 4.0
_NO_STEP = np.array([[0, 1, 0]], dtype=np.float32)


class _Survey(NamedTuple):
    """What follows from the latest point, which has only some of the flows."""

    loads: Floats  # [kind, step]
    excess: Floats32  # [limit, step]
    arrivals: Floats32  # [pair, step]
    lacking: Floats32  # [pair, step] arrivals, beside the lateness that the values of arrival call for


class StructuredSolver:
    """Starts from the solvers in `warm`: one, or two to interpolate between by their TTT weights.

    They may have other weights, another hold charge, or an earlier first step in the same city.
    """

    _arcs: Arcs
    _latest: Point
    _primal_weight: float
    _stepper: Stepper | None
    _surveyed: _Survey | None

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        hold_charge: float,
        warm: Sequence[Solver] = (),
        deadline: float = math.inf,
    ) -> None:
        self.problem, self.objective, self.hold_charge = problem, objective, hold_charge
        self.iterations = 0
        self._next_pricing = 0.0
        self.growth = GROWTH
        self.distance: float | None = None
        hold = 0.0 if math.isinf(hold_charge) else hold_charge
        wait = objective.ttt if problem.network.given_departures else 0.0
        self._costs = Costs(*map(float, (objective.ota, objective.ttt, objective.unserved, hold, wait)))
        # The scale of prices. It follows the OTA weight, since TTT's own share of each cost is known from the start.
        # Where departures are fixed, prices pay for queues.
        self._unit = (
            (objective.ota + (0.01 if problem.due is None else 1) * objective.ttt)
            * float(np.mean(1 / problem.network.leave_share))
            / 2
        )
        self._iteration_seconds = 0.0
        self._had_all_free_routes = False
        self._infeasibility = 0.0
        starts = [solver for solver in warm if isinstance(solver, StructuredSolver)]
        if starts:
            self._primal_weight = min(start._primal_weight * self._unit / start._unit for start in starts)
            arcs = self._arcs_for(np.any([start._moves_in_use() for start in starts], axis=0))
        else:
            self._primal_weight = _FIRST_WEIGHT * self._unit
            crossings = first_crossings(problem, _FIRST_ROUTES_SHARE * (deadline - time.monotonic()))
            arcs = self._arcs_for(np.vstack([crossings > 0, np.zeros(problem.vehicles.shape, dtype=np.bool_)]))
        self._limits = all_limits(arcs.graph, problem.limits, self._costs)
        self._ties = blank_ties(arcs.graph)
        self._is_watched: Bools = np.zeros(len(self._limits.bound), dtype=np.bool_)
        self._lay_out(arcs, starts)
        if not starts:
            self._latest.flow[:, : problem.steps] = timely_flows(arcs, crossings)
        if problem.due is not None:
            self._admissions[:] = problem.most_departures.T
        self._sizes = arcs.step_sizes(self._latest, self._primal_weight).flat()

    def improve(self, deadline: float, progress: Progress) -> bool:
        """One run from a restart, after new routes and limits have been taken in."""
        goal = min(max(round(self.iterations * self.growth), self.iterations + _LEAST_ROUND), _MOST_ITERATIONS)
        if self.iterations:
            self._rebalance()
        is_near = np.any((self._survey().excess > -_NEAR * self._limits.bound) | (self._latest.price > 0), axis=1)
        if self.iterations:
            # New routes cost about a short round, and need as much to be of use.
            if time.monotonic() + 2 * _LEAST_ROUND * self._iteration_seconds < deadline:
                self._add_routes()
            self._sizes = self._arcs.step_sizes(self._latest, self._primal_weight).flat()
        if self._stepper is None or (is_near > self._is_watched).any():
            self._is_watched = is_near
            self._stepper = Stepper(self._arcs.graph, self._limits, is_near, self._costs, self._ties)
        point, anchor, latest = self._points
        point[:] = anchor[:] = latest
        restarted = self.iterations
        while self.iterations < goal and (left := deadline - time.monotonic()) > 0:
            # The very first call is a trial, which shows what fits.
            seconds = self._iteration_seconds or (1e-9 * latest.size if left == math.inf else left)
            count = min(math.ceil(min(left, _CALL_SECONDS) / seconds), goal - self.iterations)
            pull = _PULL / (self.iterations - restarted + np.arange(count) + 2)
            started = time.monotonic()
            self._stepper.run(self._sizes, self._points, np.array([2 - 2 * pull, pull - 1, pull], np.float32).T.copy())
            self._iteration_seconds = (time.monotonic() - started) / count + 1e-9
            self.iterations += count
            self._surveyed = None
            progress(f"iteration {self.iterations:,} on {len(self._arcs.routes.move):,} moves")
        return self.iterations < _MOST_ITERATIONS

    def flows(self) -> Flows:
        """An iterate's arrivals are a little off, and OTA counts that again in every later step. Admissions mend it."""
        problem, waiting = self.problem, self.problem.waiting
        lacking = led_by_trip_time(problem.network, np.cumsum(self._survey().lacking, axis=1, dtype=np.float64).T).T
        admitted = np.cumsum(self._admissions, axis=1, dtype=np.float64) + (lacking if self.iterations else 0)
        admissions = np.diff(np.maximum.accumulate(np.maximum(admitted, 0), axis=1), axis=1, prepend=0)
        # Where the prices say that all should go, let exactly all go.
        total = admissions.sum(axis=1)
        everybody = self._sends_everybody() & (waiting / 2 < total) & (total < waiting)
        admissions[everybody] *= (waiting[everybody] / total[everybody])[:, None]
        return Flows(self._arcs.routes, self._flows_on(np.arange(len(self._arcs.routes.move))), admissions)

    def prices(self) -> Prices:
        point, steps = self._latest, self.problem.steps
        return Prices._make([*self._arcs.split_limits(point.price[:, :steps]), point.arrival[:, : steps + 1]])

    def estimate(self) -> Estimate:
        """For `flows`, with the arrivals that it adds at their values."""
        problem, objective, survey = self.problem, self.objective, self._survey()
        source = problem.network.source
        exits, admitted, held = survey.loads[len(source) :].reshape(3, -1, problem.steps)
        leaving = np.vstack([survey.loads[: len(source)], exits + held])
        present = np.einsum("ik,ik->k", leaving, 1 / problem.leave_shares[np.append(source, np.arange(len(exits)))])
        left_over = present[-1] + admitted[:, -1].sum() - exits[:, -1].sum()
        added = np.einsum("ik->i", survey.lacking).astype(np.float64)
        ttt = present.sum() - problem.vehicles.sum() + left_over + (added * problem.trip_steps).sum()
        ttt += problem.ttt_at_home(self._admissions)
        late = np.cumsum(self._arcs.graph.demand[:, : problem.steps] - survey.arrivals - survey.lacking, axis=1)
        ota = np.einsum("ik->i", np.abs(late, out=late)).sum(dtype=np.float64)
        at_home = np.maximum(problem.waiting - np.einsum("ik->i", self._admissions) - added, 0)
        worth = np.einsum("ik,ik->i", survey.lacking, self._latest.arrival[:, : problem.steps])
        cost = (
            objective.ota * ota
            + objective.ttt * ttt
            + objective.unserved * (left_over + at_home[~self._sends_everybody()].sum())
            + self._costs.hold * held.sum()
            + (worth - objective.ttt * added * problem.trip_steps).sum()
        )
        if not math.isfinite(cost):
            raise SolveFailed("the structured solver's iterates overflowed")
        over = np.maximum(survey.excess, 0)
        violation = np.einsum("ik,ik->", over, self._latest.price) + self._unit * over[~self._is_watched].sum()
        self._infeasibility = float(violation + _LACKING * self._unit * np.einsum("ik->", np.abs(survey.lacking)))
        return Estimate(*map(float, (cost, ota, ttt, violation)))

    @property
    def _admissions(self) -> Floats32:
        return self._latest.flow[self._arcs.admitting, : self.problem.steps]

    @property
    def _fineness(self) -> float:
        return _ROUGH_ITERATIONS / max(self.iterations, _ROUGH_ITERATIONS)

    def _survey(self) -> _Survey:
        if self._surveyed is None:
            steps, arrivals = self.problem.steps, self._flows_on(self._arcs.exits)
            moved = self._arcs.parts(self._points[0]).arrival[:, :steps] - self._latest.arrival[:, :steps]
            moved /= self._arcs.parts(self._sizes).arrival[:, None]
            loads = self._surveyor.loads[:, :steps].astype(np.float64)
            self._surveyed = _Survey(loads, self._surveyor.excess, arrivals, moved)
        return self._surveyed

    def _flows_on(self, chosen: Ints) -> Floats32:
        """[chosen arc, step] at the latest point. It takes a step that moves no flow, under all limits."""
        arcs, (spare, _, latest) = self._arcs, self._points
        row = np.full(len(arcs.pair), -1)
        row[chosen] = np.arange(len(chosen))
        flows = aligned_zeros(len(chosen), latest.shape[1])
        free = np.flatnonzero(row[arcs.free] >= 0)
        flows[row[arcs.free[free]]] = latest[free]
        sizes = self._sizes.copy()
        sizes[: len(arcs.free)] = 0
        self._surveyor.run(sizes, (latest, latest, spare), _NO_STEP, (flows, row[arcs.only_arc]))
        return flows[:, : self.problem.steps]

    def _sends_everybody(self) -> Bools:
        """[pair] whether the prices say that nobody should stay at home."""
        return self._latest.arrival[:, self.problem.steps] < self.objective.unserved * (1 - 1e-6) - 1e-4 * self._unit

    def _add_routes(self) -> None:
        """While no limit has a price, the cheapest routes stay the same."""
        is_priced = bool(self._latest.price.any())
        may_lack_routes = is_priced or not self._had_all_free_routes or self._fineness < 1
        if may_lack_routes and self.iterations >= self._next_pricing:
            allowed = self._moves_among(np.ones(len(self._arcs.pair), dtype=np.bool_))
            new = moves_to_add(self, self._admissions, allowed, self._fineness)
            self._had_all_free_routes = not (new.any() or is_priced)
            has_found_many = new.sum() > _MANY_MOVES + _MANY_SHARE * allowed.sum()
            self._next_pricing = self.iterations * (1 if has_found_many else _PRICING_GROWTH)
            if new.any():
                self._lay_out(self._arcs_for(self._moves_in_use() | new), [self])

    def _moves_in_use(self) -> Bools:
        """An arc that is the only way on stays for as long as its tail can be reached."""
        is_used = np.ones(len(self._arcs.pair), dtype=np.bool_)
        least = _UNUSED_SHARE * self._fineness * self.problem.waiting[self._arcs.pair[self._arcs.free]]
        is_used[self._arcs.free] = np.einsum("ik->i", self._latest.flow) > least
        return self._moves_among(is_used)

    def _moves_among(self, arcs: Bools) -> Bools:
        """From [arc] to [move, pair], where a move is a boundary, or then holding in a region."""
        regions, boundaries = len(self.problem.network.jam), len(self.problem.network.source)
        mask = np.zeros((boundaries + 3 * regions, len(self.problem.waiting)), dtype=np.bool_)
        mask[self._arcs.kind[arcs], self._arcs.pair[arcs]] = True
        return np.vstack([mask[:boundaries], mask[-regions:]])

    def _arcs_for(self, moves: Bools) -> Arcs:
        problem, boundaries = self.problem, len(self.problem.network.source)
        routes = routes_in_use(problem, moves[:boundaries])
        # A curve's slower speeds are holding, and vehicles on the road or due to leave may have no other way to fit.
        must_hold = problem.network.is_curved or problem.vehicles.any() or problem.due is not None
        holding = moves[boundaries + routes.region, routes.pair] | must_hold
        earlier = self._arcs.graph if hasattr(self, "_arcs") else None
        return Arcs(problem, routes, holding=holding & math.isfinite(self.hold_charge), earlier=earlier)

    def _lay_out(self, arcs: Arcs, starts: Sequence[StructuredSolver]) -> None:
        """Move to new arcs, and start from what others know about them."""
        problem, objective, steps = self.problem, self.objective, self.problem.steps
        table, known_ttt = arcs.zeros(), 0.0
        point, is_new = arcs.parts(table), np.ones(len(arcs.forks), dtype=np.bool_)
        for start, share in zip(starts, _interpolation(objective.ttt, starts), strict=True):
            old, then = start._latest, start._steps_of(problem)
            mine, theirs = _common(arcs.arc_keys[arcs.free], start._arcs.arc_keys)
            flows = start._flows_on(theirs)[:, then]
            point.flow[mine, :steps] = flows if share == 1 else point.flow[mine, :steps] + share * flows
            point.price[:, :steps] += share * old.price[:, then]
            point.arrival[:, :steps] += share * old.arrival[:, then]
            point.arrival[:, steps] += share * old.arrival[:, start.problem.steps]
            known_ttt += share * start.objective.ttt
            if start.objective.ttt == objective.ttt:
                mine, theirs = _common(arcs.node_keys, start._arcs.node_keys)
                point.to_go[mine, :steps] = old.to_go[theirs][:, then]
                is_new[mine] = False
        point.arrival[:, : steps + 1] += ((objective.ttt - known_ttt) * problem.trip_steps[:, None]).astype(np.float32)
        np.minimum(point.arrival[:, steps], objective.unserved, out=point.arrival[:, steps])
        self._arcs = arcs
        self._latest = point
        self._points = arcs.zeros(), arcs.zeros(), table
        if is_new.any():
            forks, routes = arcs.forks[is_new], arcs.routes
            nodes = routes._replace(region=routes.region[forks], pair=routes.pair[forks])
            # A finite hold charge keeps the costs finite in dead ends.
            hold_charge = min(self.hold_charge, objective.unserved)
            point.to_go[is_new, :steps] = leaving_costs(problem, objective, self.prices(), hold_charge, nodes)
        self._surveyor = Stepper(arcs.graph, self._limits, np.ones_like(self._is_watched), self._costs, self._ties)
        self._stepper = self._surveyed = None

    def _steps_of(self, later: Problem) -> Ints | slice:
        """Which of this solver's steps each step of a later problem is, or is nearest to."""
        steps = np.arange(later.steps) + later.first_step - self.problem.first_step
        is_inside = steps[0] >= 0 and steps[-1] < self.problem.steps
        return slice(steps[0], steps[-1] + 1) if is_inside else np.clip(steps, 0, self.problem.steps - 1)

    def _rebalance(self) -> None:
        """Give the longer steps to whichever of flows and prices has moved further since the restart."""
        problem, arcs, (_, anchor, latest) = self.problem, self._arcs, self._points
        sizes = self._sizes[: len(latest)].astype(np.float64)
        moved = arcs.parts(_squares(np.subtract(latest, anchor, out=anchor)) / sizes)
        size = arcs.parts(_squares(latest) / sizes)
        flows_moved, prices_moved = moved.flow.sum(), sum(part.sum() for part in moved[1:])
        if not min(flows_moved, prices_moved, size.flow.sum()) > 0:
            return
        # Left alone, that rule runs away once the flows have settled. So keep near the ratio of the two sizes.
        surplus = self._latest.arrival - (self.objective.ttt * problem.trip_steps[:, None]).astype(np.float32)
        surplus_size = np.einsum("ik,ik->i", surplus * np.abs(arcs.graph.demand), surplus) / arcs.pair_rate
        price_size = size.price.sum() + 3 * (surplus_size / arcs.parts(sizes).arrival).sum()
        natural = _NATURAL * self._primal_weight * math.sqrt(price_size / size.flow.sum())
        natural = max(natural, _LEAST_NATURAL * self._unit)
        balanced = self._primal_weight * (prices_moved / flows_moved) ** _REBALANCING
        if self.distance:
            imbalance = self._infeasibility / self.distance / _BALANCE
            balanced *= min(max(imbalance, 1 / _MOST_STEERING), _MOST_STEERING) ** _STEERING
            self.distance = None
        # No price exceeds a horizon of lateness and the charge, however little is left to steer.
        highest = 10 * (self.objective.unserved + problem.steps * self._unit)
        self._primal_weight = float(min(max(balanced, natural / _LEEWAY), natural * _LEEWAY, highest))


def _interpolation(ttt_weight: float, starts: Sequence[Solver]) -> list[float]:
    if len(starts) < 2:
        return [1.0] * len(starts)
    one, other = (start.objective.ttt for start in starts)
    share = (ttt_weight - one) / (other - one)
    return [1 - share, share]


def _squares(rows: Floats32) -> Floats32:
    return np.einsum("ik,ik->i", rows, rows)


def _common(mine: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """Where each key that both have stands in each."""
    return np.intersect1d(mine, theirs, assume_unique=True, return_indices=True)[1:]
