"""Planned flows, and the admissions and split ratios that play them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.planning.problem import Problem
from controllers.planning.routes import EXIT, Routes, build_routes, routes_in_use
from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import kernel
from ota_gym.model.control import region_totals
from ota_gym.model.curves import speeds
from ota_gym.model.departures import led_by_trip_time
from ota_gym.model.mfd import leaving_share
from ota_gym.scenario import Network

# How much of the flow of nearby steps goes into a split. It only decides where almost nothing was planned.
_NEARBY = 1e-4
# Solvers leave flows of about this many vehicles where they mean none.
_NO_FLOW = 1e-6


class Flows(NamedTuple):
    """A solution of one of the linear programs, in vehicles."""

    routes: Routes
    moves: NDArray[np.floating]
    """[arc, step]"""
    admissions: NDArray[np.floating]
    """[pair, step]"""


class Expected(NamedTuple):
    """All traffic under a plan that slows regions down or lets queues form. Each is [step, place]."""

    accumulation: Floats
    """At the step's start."""
    wanted: Floats
    """The vehicles that head for a boundary."""
    leaving: Floats
    """The share of a region's vehicles that reach its edge."""
    moving: Floats
    """The share of those who head for a boundary that get across."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The admissions and split ratios that play a solution. Steps count from `first_step` of the episode."""

    first_step: int
    routes: Routes
    shares: Floats32
    """[step, arc] split ratios."""
    admitted: Floats
    """[step, pair] cumulative admissions since `first_step`."""
    even_split: bool = False
    expected: Expected | None = None
    """None for a plan that counts on free flow."""
    gates: Floats | None = None
    """[step, boundary] None leaves them open."""

    @staticmethod
    def from_flows(problem: Problem, flows: Flows, *, even_split: bool = False) -> Plan:
        """Split ratios by Eq. 37.

        Vehicles that turn up where none were planned follow the flows of nearby steps, or else the fastest
        route. With `even_split`, they split evenly as in the paper. What the city has fixed stays so.
        """
        routes = flows.routes
        if problem.network.fixed_routes:
            usual = problem.network.fastest_shares[routes.move, routes.arc_pair]
            shares, even_split = np.tile(usual.astype(np.float32), (flows.moves.shape[1], 1)), False
        elif even_split:
            moves = np.where(flows.moves > _NO_FLOW, flows.moves, 0).astype(np.float32, order="C")
            shares = np.ascontiguousarray(_split(moves, routes.tail, np.zeros(len(moves)), 0.0).T)
        else:
            shares = np.ones((flows.moves.shape[1], len(routes.move)), dtype=np.float32)
            arcs = np.flatnonzero(np.bincount(routes.tail)[routes.tail] > 1)
            usual = problem.network.fastest_shares[routes.move[arcs], routes.arc_pair[arcs]]
            fork = np.unique(routes.tail[arcs], return_inverse=True)[1]
            # A fork without a fastest move still keeps its vehicles on the plan's routes.
            usual += np.bincount(fork, usual)[fork] == 0
            shares.T[arcs] = _split(np.ascontiguousarray(flows.moves[arcs], np.float32), fork, usual, _NEARBY)
        admitted = np.cumsum(np.maximum(flows.admissions, 0), axis=1, dtype=np.float64).T
        admitted = np.ascontiguousarray(np.minimum(admitted, problem.waiting) if problem.due is None else problem.due)
        return Plan(problem.first_step, routes, shares, admitted, even_split)

    @property
    def end_step(self) -> int:
        return self.first_step + len(self.admitted)

    def gate_table(self, network: Network) -> Floats:
        """[step, boundary] `gates`, as kernels take them: with no columns in a city that has none."""
        return np.tile(network.gate_range[:, 1], (len(self.admitted), 1)) if self.gates is None else self.gates.copy()

    def gates_at(self, step: int) -> Floats | None:
        """`Control.gates` for a step of the episode."""
        return None if self.gates is None else self.gates[step - self.first_step].copy()

    def on_routes(self, network: Network, routes: Routes) -> Plan:
        """The same on other routes, which hold all of its own. At new nodes, vehicles take the fastest way."""
        arc = _arc_numbers(routes, len(network.source))[self.routes.move, self.routes.arc_pair]
        usual = network.fastest_shares[routes.move, routes.arc_pair] * ~np.isin(routes.tail, routes.tail[arc])
        shares = np.tile(usual.astype(np.float32), (len(self.shares), 1))
        shares[:, arc] = self.shares
        return replace(self, routes=routes, shares=shares)

    def shares_at(self, network: Network, step: int) -> Floats:
        """[move, pair] split ratios for a step of the episode. All zero stands for the fastest route."""
        shares = np.zeros(network.fastest_shares.shape)
        shares.ravel()[self.cells] = self.shares[step - self.first_step]
        if self.even_split:
            shares[region_totals(network, shares) == 0] = 1
        return shares

    @cached_property
    def cells(self) -> Ints:
        """[arc] its place in the flat [move, pair]."""
        return self.routes.move * len(self.routes.start) + self.routes.arc_pair


def as_announced(problem: Problem, crossings: Floats32 | None = None) -> Flows:
    """No control's timing, on its routes or in these shares of `crossings[boundary, pair]`.

    Behind the guard, it is the plan to beat when a search is cut short.
    """
    routes = build_routes(problem) if crossings is None else routes_in_use(problem, crossings > 0)
    moves, is_crossing = np.zeros(len(routes.move), np.float32), routes.head != EXIT
    if crossings is not None:
        moves[is_crossing] = crossings[routes.move[is_crossing], routes.arc_pair[is_crossing]]
    due = np.maximum(led_by_trip_time(problem.network, problem.owed) - problem.vehicles.sum(axis=0), 0)
    return Flows(
        routes, np.broadcast_to(moves[:, None], (len(moves), problem.steps)), np.diff(due, axis=0, prepend=0).T
    )


def gates_for(problem: Problem, flows: Flows, plan: Plan) -> Floats:
    """[step, boundary] the gates that let through just these flows, of all that the plant would send under `plan`."""
    network, routes = problem.network, flows.routes
    moved = flows.moves * np.append(network.open_gates, 1)[routes.move, None]
    change = np.zeros((len(routes.pair) + 1, problem.steps))  # The last row is for the exit.
    for nodes, amounts in ((routes.tail, -moved), (routes.head, moved), (routes.start, flows.admissions)):
        np.add.at(change, nodes, amounts)
    vehicles = problem.vehicles[routes.region, routes.pair, None] + (np.cumsum(change, axis=1) - change)[:-1]
    accumulation = np.zeros(problem.critical.shape)
    np.add.at(accumulation.T, routes.region, vehicles)
    leaving = leaving_share(network.leave_share, speeds(network, accumulation, problem.critical)).T
    wanted, crossing = np.zeros((2, len(network.source) + 1, problem.steps))
    np.add.at(wanted, routes.move, plan.shares.T * (vehicles * leaving[routes.region])[routes.tail])
    np.add.at(crossing, routes.move, moved)
    return np.clip(((crossing + _NO_FLOW) / (wanted + _NO_FLOW))[:-1].T, *network.gate_range.T)


def mix_flows(problem: Problem, one: Flows, other: Flows, share_of_other: float) -> Flows:
    """A point between two solutions. The constraints are linear, so it is a solution too."""
    boundaries = len(problem.network.source)
    routes = routes_in_use(problem, one.routes.allowed(boundaries) | other.routes.allowed(boundaries))
    arc = _arc_numbers(routes, boundaries)
    moves = np.zeros((len(routes.move), problem.steps), dtype=np.float32)
    for flows, share in ((one, 1 - share_of_other), (other, share_of_other)):
        moves[arc[flows.routes.move, flows.routes.arc_pair]] += share * flows.moves
    return Flows(routes, moves, (1 - share_of_other) * one.admissions + share_of_other * other.admissions)


def _arc_numbers(routes: Routes, boundaries: int) -> Ints:
    """[move, pair]"""
    arc = np.zeros((boundaries + 1, len(routes.start)), dtype=np.int64)
    arc[routes.move, routes.arc_pair] = np.arange(len(routes.move))
    return arc


def _split(moves: Floats32, tail: Ints, usual: Floats, nearby: float) -> Floats32:
    weights, totals = np.empty_like(moves), np.zeros((tail.max(initial=0) + 1, moves.shape[1]), dtype=np.float32)
    _weigh(moves, tail, usual, nearby, weights, totals)
    weights /= np.maximum(totals, 1e-30, out=totals)[tail]
    return weights


@kernel
def _weigh(moves: Floats32, tail: Ints, usual: Floats, nearby: float, weights: Floats32, totals: Floats32) -> None:
    arcs, steps = moves.shape
    for arc in range(arcs):
        before = after = 0.0
        for step in range(steps):
            flow = max(moves[arc, step], 0.0)
            before = 0.8 * before + 0.2 * flow
            weights[arc, step] = flow + nearby * before + 1e-10 * usual[arc]
        for step in range(steps - 1, -1, -1):
            after = 0.8 * after + 0.2 * max(moves[arc, step], 0.0)
            weights[arc, step] += nearby * after
            totals[tail[arc], step] += weights[arc, step]
