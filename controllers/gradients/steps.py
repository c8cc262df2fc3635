"""The plant's own step, recorded, and its adjoint.

A *row* is one step of one copy: the steps of an episode, or one step of a batch. As in the descent, whose adjoint of
the rates this shares, an array named `per_` holds the cost of one more of something.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.utils.seeding import np_random

from controllers.planning.descent.rates import Shared, Smoothing, rates_backward
from ota_gym import Control, InputError, Scenario
from ota_gym.arrays import Floats, Ints, for_kernel
from ota_gym.compiling import equation, inlined, kernel
from ota_gym.compiling.lanes import clear, copy_into
from ota_gym.model.control import checked_gates, normalise_dense, shape_error, value_error
from ota_gym.model.day import capacities, cumulative_demand
from ota_gym.model.departures import due_vehicles
from ota_gym.model.rates import Tally, blank_tally
from ota_gym.model.state import GATES, OTA, TTT, StateLayout
from ota_gym.model.step import Days, Workspace, advance_copy, workspace_for
from ota_gym.plants import RegionalPlant
from ota_gym.scenario import Network
from ota_gym.scenario.network import FIXED_DEPARTURES, FIXED_ROUTES, GIVEN_DEPARTURES

# Smoothing over so short a distance is exact to about eight digits.
_SHARP = 1e-8
# Fewer than this share of a group is nobody.
_NOBODY = 1e-12


class KnownDays:
    """A `plant` with a copy for each seed, at its start, and what the adjoint needs to know of their days."""

    def __init__(self, scenario: Scenario, seeds: Sequence[int]) -> None:
        self.plant = plant = RegionalPlant(scenario, len(seeds))
        network, conditions, everyone = scenario.network, [], []
        for copy, seed in enumerate(seeds):
            plant.reset(np_random(int(seed))[0], copy)
            day = plant.day(copy)
            critical, capacity = capacities(scenario, day)
            scatter = day.scatter if day.scatter.size else np.ones(critical.shape)
            conditions.append((critical, capacity, network.leave_share * scatter))
            everyone.append(np.resize(cumulative_demand(network, day)[-1], plant.layout.groups) * day.demand_share)
        self.conditions = [np.array(part) for part in zip(*conditions, strict=True)]
        """The first three of `Shared`, each [copy, step, place]."""
        self.everyone = np.array(everyone)


class _Record(NamedTuple):
    """Each has a first axis for the rows."""

    before: Floats  # [state]
    after: Floats
    everyone: Floats  # [group] the day's drivers
    asked: Floats  # [group] admissions, before they are cut to those who wait
    shares: Floats  # [move, group] as applied
    totals: Floats  # [region, pair] of the shares as given
    tally: Tally


class Steps:
    """Plays each row's `control` from its state `before`, and fills in the one `after`, which may begin the next."""

    def __init__(
        self, days: KnownDays, copy: Ints, step: Ints, before: Floats, after: Floats, control: Control
    ) -> None:
        self._network, self._layout = network, layout = days.plant.network, days.plant.layout
        rows, (moves, pairs), regions = len(copy), network.fastest_shares.shape, len(network.jam)
        admissions, given = (for_kernel(part) for part in control)
        gates = checked_gates(network, control.gates, (rows,))
        for name, part, shape in (("admissions", admissions, (pairs,)), ("shares", given, (moves, pairs))):
            if part.shape != (rows, *shape):
                raise shape_error(name, part.shape, (rows, *shape))
        self._gates = (
            np.empty((rows, 0)) if gates is None else np.array(np.broadcast_to(gates, (rows, moves - 1)), order="C")
        )
        critical, capacity, leave_share = (part[copy, step] for part in days.conditions)
        self._shared = Shared(critical, capacity, leave_share, critical[:0], critical[:0], 0.0)
        applied = np.empty((rows, layout.groups)), np.empty((rows, moves, layout.groups))
        totals, tally = np.zeros((rows, regions, pairs)), blank_tally(regions, moves - 1, rows)
        self._record = _Record(before, after, days.everyone[copy], *applied, totals, tally)
        if fault := _forward(
            network, layout, days.plant.days.parts, copy, admissions, given, self._gates, self._record
        ):
            raise value_error(("admissions", "shares")[fault - 1])

    def backward(self, per_after: Floats, per_before: Floats, smoothing: float) -> Control:
        """The gradient in the controls. It fills `per_before[row, state]`, from the last row to the first.

        Only the vehicles on the road, those admitted and arrived, and the two costs carry a gradient.
        """
        if not 0 <= smoothing < 1:
            raise InputError(f"smoothing is {smoothing!r}; give a share from 0 to under 1")
        network, (rows, _, pairs) = self._network, self._record.totals.shape
        gradient = np.empty((rows, pairs)), np.empty((rows, *network.fastest_shares.shape)), np.empty_like(self._gates)
        width = float(smoothing or _SHARP)
        widths = Smoothing(width, width, np.empty((0, 0)))
        _backward(
            network, self._layout, self._shared, self._gates, self._record, widths, per_after, per_before, gradient
        )
        return Control(
            *gradient[:2], gradient[2] * (np.ptp(network.gate_range, axis=1) > 0) if network.gate_count else None
        )


@kernel
def _forward(
    network: Network,
    layout: StateLayout,
    days: Days,
    copy: Ints,
    admissions: Floats,
    given: Floats,
    gates: Floats,
    record: _Record,
) -> int:
    """Returns the fault of `normalise_dense`, if any."""
    space, fastest = workspace_for(network, layout.groups, layout.size - layout.vehicles), network.fastest_shares
    pairs = len(network.origin)
    for row in range(len(copy)):
        state, asked, shares = record.after[row], record.asked[row], record.shares[row]
        copy_into(record.before[row], layout.size, state)
        copy_into(gates[row], gates.shape[1], state[GATES:])
        source, totals = network.source, record.totals[row]
        fault = normalise_dense(admissions[row], given[row], source, network.destination, fastest, totals, shares)
        if fault:
            return fault
        for group in range(layout.groups):
            is_timed = group < pairs and not network.controls[FIXED_DEPARTURES]
            due = due_vehicles(state[layout.ready + group], state[layout.admitted + group])
            asked[group] = admissions[row, group] if is_timed else due
        for move in range(len(fastest)):
            for group in range(0 if network.controls[FIXED_ROUTES] else pairs, layout.groups):
                shares[move, group] = fastest[move, group % pairs]
        own = Workspace(_row_of(record.tally, row), space.capacity, space.admitting, space.before)
        advance_copy(network, layout, days, copy[row], state, asked, shares, own)
        for region in range(len(network.jam)):  # The step's end adds the admissions, and the adjoint needs it without.
            kind = len(network.source) + len(network.jam) + region
            own.tally.moved[0, region] -= own.tally.rate[0, kind] * own.tally.aiming[0, kind]
    return 0


@equation
def _row_of(tally: Tally, row: int) -> Tally:
    a, b, c, d, e, f, g, h = tally
    return Tally(a[row:], b[row:], c[row:], d[row:], e[row:], f[row:], g[row:], h[row:])


@kernel
def _backward(
    network: Network,
    layout: StateLayout,
    shared: Shared,
    gates: Floats,
    record: _Record,
    smoothing: Smoothing,
    per_after: Floats,
    per_before: Floats,
    gradient: tuple[Floats, Floats, Floats],
) -> None:
    kinds = record.tally.aiming.shape[1]
    later, per_rate, per = np.empty(layout.size), np.empty(kinds), np.empty((4, kinds))
    onward = np.empty((len(network.jam), layout.groups))
    for row in range(len(gates) - 1, -1, -1):
        _add_costs(network, layout, record.after[row], per_after[row], later)
        _weigh_rates(network, layout, record, row, later, per_rate)
        rates_backward(
            network, shared, gates[row], record.tally, row, 0.0, 0.0, smoothing, per_rate, per, gradient[2][row]
        )
        copy_into(later, layout.size, per_before[row])
        _back_on_roads(network, layout, record, row, later, per, onward, per_before[row], gradient[1][row])
        _back_at_home(network, layout, record, row, later, per, per_before[row], gradient[0][row])


@inlined
def _add_costs(network: Network, layout: StateLayout, after: Floats, per_after: Floats, later: Floats) -> None:
    """`later` gets `per_after`, and the slopes of the step's own costs (Eq. 16, 17)."""
    pairs = len(network.origin)
    clear(later)
    later[OTA], later[TTT] = per_after[OTA], per_after[TTT]
    for place in range(np.uint64(layout.vehicles), np.uint64(layout.size)):
        later[place] = per_after[place] + per_after[TTT]
    for group in range(layout.groups):
        late = after[layout.desired + group % pairs]
        for whose in range(group % pairs, layout.groups, pairs):
            late -= after[layout.arrived + whose]
        later[layout.admitted + group] = per_after[layout.admitted + group]
        later[layout.arrived + group] = per_after[layout.arrived + group]
        if network.controls[GIVEN_DEPARTURES]:
            later[layout.admitted + group] -= per_after[TTT]
        else:
            later[layout.arrived + group] -= per_after[OTA] * np.sign(late)


@inlined
def _waiting(layout: StateLayout, record: _Record, row: int, group: int) -> float:
    return due_vehicles(record.everyone[row, group], record.before[row, layout.admitted + group])


@inlined
def _ends(network: Network, layout: StateLayout, group: int) -> tuple[int, int, int, int]:
    """The kinds of the group's admission and exit, and where the state has it in its origin and in its destination."""
    pair, boundaries = group % len(network.origin), len(network.source)
    origin, destination = network.origin[pair], network.destination[pair]
    first = layout.vehicles + group
    kinds = boundaries + len(network.jam) + origin, boundaries + destination
    return kinds[0], kinds[1], first + origin * layout.groups, first + destination * layout.groups


@inlined
def _weigh_rates(
    network: Network, layout: StateLayout, record: _Record, row: int, later: Floats, per_rate: Floats
) -> None:
    before, shares, boundaries = record.before[row], record.shares[row], len(network.source)
    clear(per_rate)
    for boundary in range(boundaries):
        here = np.uint64(layout.vehicles + network.source[boundary] * layout.groups)
        there, total = np.uint64(layout.vehicles + network.target[boundary] * layout.groups), 0.0
        for group in range(np.uint64(layout.groups)):
            total += before[here + group] * shares[boundary, group] * (later[there + group] - later[here + group])
        per_rate[boundary] = total
    for group in range(layout.groups):
        admitting, exiting, start, end = _ends(network, layout, group)
        per_rate[exiting] += before[end] * shares[boundaries, group] * (later[layout.arrived + group] - later[end])
        asked = min(record.asked[row, group], _waiting(layout, record, row, group))
        per_rate[admitting] += asked * (later[start] + later[layout.admitted + group])


@inlined
def _back_on_roads(
    network: Network,
    layout: StateLayout,
    record: _Record,
    row: int,
    later: Floats,
    per: Floats,
    onward: Floats,
    now: Floats,
    per_share: Floats,
) -> None:
    """`onward[region, group]` gets the mean cost of a vehicle's moves, against which a larger share is weighed."""
    before, shares, moving = record.before[row], record.shares[row], record.tally.moving[row]
    boundaries, pairs = len(network.source), np.uint64(len(network.origin))
    region: Any
    for region in range(len(onward)):
        clear(onward[region])
    for boundary in range(boundaries):
        region = np.uint64(network.source[boundary])
        here = np.uint64(layout.vehicles + network.source[boundary] * layout.groups)
        there = np.uint64(layout.vehicles + network.target[boundary] * layout.groups)
        rate, shared_cost = per[1, boundary] * moving[boundary], per[1, boundary] * per[0, boundary]
        for group in range(np.uint64(layout.groups)):
            cost = rate * (later[there + group] - later[here + group]) + shared_cost
            onward[region, group] += shares[boundary, group] * cost
        for pair in range(pairs):
            per_share[boundary, pair] = rate * (later[there + pair] - later[here + pair]) + shared_cost
    for group in range(layout.groups):
        _, exiting, _, end = _ends(network, layout, group)
        cost = per[1, exiting] * (later[layout.arrived + group] - later[end] + per[0, exiting])
        onward[exiting - boundaries, group] += shares[boundaries, group] * cost
        if group < len(network.origin):
            per_share[boundaries, group] = cost
    for region in range(len(onward)):
        here = np.uint64(layout.vehicles + region * layout.groups)
        for group in range(np.uint64(layout.groups)):
            now[here + group] += onward[region, group] + per[2, region]

    totals = record.totals[row]
    for move in range(boundaries + 1):
        for pair in range(pairs):
            region = np.uint64(network.source[move] if move < boundaries else network.destination[pair])
            vehicles = before[np.uint64(layout.vehicles) + region * np.uint64(layout.groups) + pair]
            slope = vehicles * (per_share[move, pair] - onward[region, pair]) / totals[region, pair]
            per_share[move, pair] = slope if totals[region, pair] > 0 and not network.controls[FIXED_ROUTES] else 0.0


@inlined
def _back_at_home(
    network: Network,
    layout: StateLayout,
    record: _Record,
    row: int,
    later: Floats,
    per: Floats,
    now: Floats,
    per_admission: Floats,
) -> None:
    """Where all who wait or are due are asked for, one who has left earlier is one fewer now."""
    clear(per_admission)
    for group in range(layout.groups):
        admitting, _, start, _ = _ends(network, layout, group)
        cost = record.tally.moving[row, admitting] * (later[start] + later[layout.admitted + group]) + per[0, admitting]
        waiting = _waiting(layout, record, row, group)
        is_all = record.asked[row, group] > waiting or waiting <= _NOBODY * record.everyone[row, group]
        if is_all or group >= len(per_admission) or network.controls[FIXED_DEPARTURES]:
            now[layout.admitted + group] -= cost
        else:
            per_admission[group] = cost
