"""The regional model on a plan's routes, and the gradient of its cost in every decision.

Without a plateau, the forward pass moves vehicles exactly as the plant does. The backward pass is its adjoint: it
carries the cost of one more vehicle back through the day. An array named `per_` holds the cost of one more of
something. Good plans sit on the model's kinks, so derivatives are differences over a short distance, the `Smoothing`.

Both passes take turns between two stages: the chunks of blocks side by side, and then what all vehicles share.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from controllers.planning.course import Conditions
from controllers.planning.descent.course import Blocks, Ceiling, Decisions, Layout, Table
from controllers.planning.descent.rates import Shared, Smoothing, charge_of, rates_backward, rates_forward
from ota_gym.arrays import Floats, Ints, for_kernel
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.compiling.lanes import Run, copy_into, larger, run_of, smaller, total
from ota_gym.compiling.stages import NO_PART, finish_part, run_stages, take_part
from ota_gym.model import sparse
from ota_gym.model.rates import Tally, blank_tally
from ota_gym.scenario import Network
from ota_gym.scenario.network import GIVEN_DEPARTURES

# Added to every node, whose vehicles would otherwise decay into slow denormal numbers.
_TINY = 1e-25


class Costs(NamedTuple):
    ota: float
    ttt: float
    unserved: float
    """Those who are on the road at the end, or have been told to leave and are still at home."""
    charges: float
    """For the vehicles over the ceiling."""


class _Lanes(NamedTuple):
    """The tables of a `Tape`."""

    vehicles: Table  # [step + 1, node × lane] at the step's start. Arrivals count from the desired ones.
    demand: Table  # [step, block × lane]
    sums: Table  # [chunk, (kind and then region) × lane] working space
    per_vehicle: Table  # [2, node × lane] for odd and even steps


class Tape:
    """Plays decisions on a layout, and keeps what happened: the `tally` of each step, and its `vehicles`."""

    def __init__(
        self,
        network: Network,
        layout: Layout,
        conditions: Conditions,
        vehicles: Floats,
        ceiling: Ceiling | None = None,
        plateau: float = 0.0,
    ) -> None:
        self._steps = steps = len(conditions.owed)
        self._chunks = len(layout.blocks.firsts) - 1
        kinds, regions = len(network.source) + 2 * len(network.jam), len(network.jam)
        self.tally: Tally = blank_tally(regions, len(network.source), steps + 1)
        self.vehicles = np.zeros((steps + 1, layout.nodes * layout.width), layout.dtype)
        self.vehicles[0, layout.node] = vehicles
        demand = layout.by_pair(np.diff(conditions.owed, axis=0, prepend=0))
        sums = np.zeros((self._chunks, (kinds + regions + 2) * layout.width), layout.dtype)
        lanes = _Lanes(self.vehicles, demand, sums, np.zeros_like(self.vehicles[:2]))
        # A chunk's row has its sums by kind and region, OTA, those at home last and in all, and a spare cache line.
        self._totals = np.zeros((self._chunks, kinds + regions + 10))
        limit, charge = (for_kernel(part) for part in ceiling or np.empty((2, 0, regions)))
        self._shared = Shared(*conditions[1:], limit, charge, float(plateau))
        self._arrays = network, layout.blocks, self._shared, self.tally, lanes, self._totals, layout.first_home
        self._is_given = network.given_departures
        self._per = np.zeros((4, kinds))

    def play(self, decisions: Decisions) -> Costs:
        self._totals[:] = 0
        run_stages(partial(_forward, *self._arrays, decisions), 2 * self._steps + 2, self._chunks)
        ota, at_home, waited = self._totals[:, -10:-7].sum(axis=0).tolist()
        crowds = self.tally.accumulation
        ota, waited = (0.0, waited) if self._is_given else (ota, 0.0)
        return Costs(
            ota, waited + float(crowds[1:].sum()), at_home + float(crowds[-1].sum()), charge_of(self._shared, crowds)
        )

    def differentiate(self, decisions: Decisions, weights: Costs, smoothing: Smoothing, gradient: Decisions) -> None:
        """Fill `gradient`, for these weights on the costs of the `decisions`, which were the last to be played."""
        weights = weights._replace(ota=0.0) if self._is_given else weights
        backward = partial(_backward, *self._arrays, decisions, weights, smoothing, self._per, gradient)
        run_stages(backward, 2 * self._steps + 1, self._chunks)


@borrowing_kernel
def _forward(
    network: Network,
    blocks: Blocks,
    shared: Shared,
    tally: Tally,
    lanes: _Lanes,
    totals: Floats,
    first_home: int,
    decisions: Decisions,
    board: Ints,
    own_part: int,
) -> None:
    steps, kinds, places = len(lanes.demand), tally.aiming.shape[1], totals.shape[1] - 10
    block_count, fixed_shares = blocks.firsts[-1, 0], run_of(blocks.constants, 1, 0)
    while True:
        stage, part = take_part(board, own_part)
        if part == NO_PART:
            return
        step = stage // 2
        if stage % 2 == 0:
            own, road, chosen, fixed = _spans(blocks.firsts, part)
            now, before = run_of(lanes.vehicles, step, 0), run_of(lanes.vehicles, step - 1, 0)
            sums, planned = run_of(lanes.sums, part, 0), run_of(decisions.admitted, step, 0)
            earlier = run_of(decisions.admitted, step - 1, 0)
            zero = 0 * fixed_shares[0]
            off_schedule = at_home = zero
            if step:
                for node in range(road[0], road[1]):
                    now[node] = before[node] + _TINY
                for block in range(own[0], own[1]):
                    now[block] = before[block] - run_of(lanes.demand, step - 1, 0)[block]
                    for home in range(first_home + block, len(blocks.region), block_count):
                        now[home] = before[home]
                shares, rate = run_of(decisions.shares, step - 1, 0), tally.rate[step - 1]
                sparse.transfer(blocks.chosen, chosen, shares, rate, before, now)
                sparse.transfer(blocks.fixed, fixed, fixed_shares, rate, before, now)
            for block in range(own[0], own[1]):
                off_schedule += larger(now[block], zero - now[block])
                for home in range(block, len(blocks.region) - first_home, block_count):
                    if step:
                        at_home += now[first_home + home]
                    if step < steps:
                        asking = planned[home] - earlier[home] if step else planned[home]
                        now[first_home + home] = asking + now[first_home + home] if step else asking
            for place in range(places):
                sums[place] = zero
            sparse.count(blocks.region, road, now, run_of(lanes.sums, part, kinds * _width(lanes, places)))
            if step < steps:
                sparse.aim(blocks.chosen, chosen, run_of(decisions.shares, step, 0), now, sums)
                sparse.aim(blocks.fixed, fixed, fixed_shares, now, sums)
            for place in range(places):
                totals[part, place] = total(sums[place])
            totals[part, places] += total(off_schedule)
            totals[part, places + 1] = total(at_home)
            totals[part, places + 2] += totals[part, places + 1]
        elif part == 0:
            _add_up(totals, places)
            copy_into(totals[0], kinds, tally.aiming[step])
            copy_into(totals[0, kinds:], places - kinds, tally.accumulation[step])
            if step < steps:
                rates_forward(network, shared, decisions.gates[step], tally, step)
        finish_part(board)


@borrowing_kernel
def _backward(
    network: Network,
    blocks: Blocks,
    shared: Shared,
    tally: Tally,
    lanes: _Lanes,
    totals: Floats,
    first_home: int,
    decisions: Decisions,
    weights: Costs,
    smoothing: Smoothing,
    per: Floats,
    gradient: Decisions,
    board: Ints,
    own_part: int,
) -> None:
    steps, kinds = len(lanes.demand), tally.aiming.shape[1]
    per_wait = weights.ttt * network.controls[GIVEN_DEPARTURES]
    block_count, fixed_shares = blocks.firsts[-1, 0], run_of(blocks.constants, 1, 0)
    while True:
        stage, part = take_part(board, own_part)
        if part == NO_PART:
            return
        step = steps - stage // 2
        if stage % 2 == 0:
            own, road, chosen, fixed = _spans(blocks.firsts, part)
            now, later = run_of(lanes.per_vehicle, step % 2, 0), run_of(lanes.per_vehicle, 1 - step % 2, 0)
            zero, sums = 0 * fixed_shares[0], run_of(lanes.sums, part, 0)
            is_end = step == steps
            for node in range(road[0], road[1]):
                now[node] = (
                    zero + (weights.ttt + weights.unserved) if is_end else later[node] + per[2, blocks.region[node]]
                )
            for block in range(own[0], own[1]):
                early = run_of(lanes.vehicles, step, 0)[block] / run_of(smoothing.lateness, 0, 0)[block]
                now[block] = (zero if is_end else later[block]) + weights.ota * smaller(1, larger(-1, early))
                for home in range(first_home + block, len(blocks.region), block_count):
                    now[home] = (zero + weights.unserved if is_end else later[home]) + per_wait
            if not is_end:
                shares, slopes = run_of(decisions.shares, step, 0), run_of(gradient.shares, step, 0)
                for arc in range(chosen[0], chosen[1]):
                    slopes[arc] = _carry_back(blocks.chosen, arc, shares, tally.moving[step], per, later, now)
                for arc in range(fixed[0], fixed[1]):
                    _carry_back(blocks.fixed, arc, fixed_shares, tally.moving[step], per, later, now)
                for block in range(own[0], own[1]):
                    for home in range(block, len(blocks.region) - first_home, block_count):
                        run_of(gradient.admitted, step, 0)[home] = now[first_home + home] - later[first_home + home]
            if step:
                before = run_of(lanes.vehicles, step - 1, 0)
                for kind in range(kinds):
                    sums[kind] = zero
                _weigh_moves(blocks.chosen, chosen, run_of(decisions.shares, step - 1, 0), before, now, sums)
                _weigh_moves(blocks.fixed, fixed, fixed_shares, before, now, sums)
                for kind in range(kinds):
                    totals[part, kind] = total(sums[kind])
        elif part == 0:
            _add_up(totals, kinds)
            gates, per_gate = decisions.gates[step - 1], gradient.gates[step - 1]
            rates_backward(
                network,
                shared,
                gates,
                tally,
                step - 1,
                weights.ttt,
                weights.charges,
                smoothing,
                totals[0],
                per,
                per_gate,
            )
        finish_part(board)


@inlined
def _weigh_moves(
    moves: sparse.Moves, arcs: sparse.Span, shares: Run, vehicles: Run, per_vehicle: Run, sums: Run
) -> None:
    """The adjoint of `transfer` in its rates."""
    for arc in range(arcs[0], arcs[1]):
        tail = moves.tail[np.uint64(arc)]
        change = per_vehicle[moves.head[np.uint64(arc)]] - per_vehicle[tail]
        sums[moves.kind[np.uint64(arc)]] += shares[arc] * vehicles[tail] * change


@inlined
def _carry_back(moves: sparse.Moves, arc: int, shares: Run, moving: Floats, per: Floats, later: Run, now: Run) -> Run:
    """The adjoint of `aim` and `transfer` in the vehicles. Returns the cost of one at the edge that takes the arc."""
    kind, tail = moves.kind[np.uint64(arc)], moves.tail[np.uint64(arc)]
    cost = moving[kind] * (later[moves.head[np.uint64(arc)]] - later[tail]) + per[0, kind]
    now[tail] += per[1, kind] * shares[arc] * cost
    return cost


@inlined
def _spans(firsts: Ints, chunk: int) -> tuple[sparse.Span, ...]:
    first, after = firsts[chunk], firsts[chunk + 1]
    return (first[0], after[0]), (first[1], after[1]), (first[2], after[2]), (first[3], after[3])


@inlined
def _width(lanes: _Lanes, places: int) -> int:
    return lanes.sums.shape[1] // (places + 2)


@inlined
def _add_up(totals: Floats, places: int) -> None:
    for chunk in range(1, len(totals)):
        for place in range(places):
            totals[0, place] += totals[chunk, place]
