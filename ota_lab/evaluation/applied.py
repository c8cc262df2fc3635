"""What was applied in an episode."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym import RoutedControl, Scenario, State
from ota_gym.arrays import Bools, Floats, Floats32
from ota_gym.compiling import borrowing_kernel
from ota_gym.envs.copies import ScenarioCopies
from ota_gym.model.mfd import leaving_share
from ota_gym.model.route_index import Indices
from ota_gym.plants import RegionalPlant
from ota_gym.scenario import Network
from ota_lab.evaluation.applied_tables import write_applied_tables
from ota_lab.evaluation.splits import Listed, RoutedSplits, Splits

# Regions drain geometrically, so a trace of each pair lingers wherever it has been. Routing less than this is
# beneath the rounding of the plant's own sums, and listing it would multiply the size of splits.csv.
_TRACE_VEHICLES = 1e-15
_ROUNDING = 1e-15
# A replay's rounding opens a crack in a full region, and the crack grows by itself until the jam dissolves. In the
# episode those who waited filled it, so this share of them is listed too. The plant turns them away again.
_PRESSING_SHARE = 1e-12


class Outcome(NamedTuple):
    """What the plant made of the applied controls, for the drivers who follow advice."""

    wanted: Floats  # [step, pair] cumulative
    arrived: Floats  # [step, pair] cumulative
    moving: Floats  # [step, boundary] the share of those who head there that gets across
    leaving: Floats  # [step, region] the same for the exit


@dataclass(frozen=True)
class Applied:
    """For the drivers who follow advice.

    `departures[step, pair]` really left home. `splits[step]` holds the flat indices into [move, pair] and the
    positive shares of each (pair, region) that has vehicles and does not take the fastest route.
    """

    departures: Floats
    splits: Sequence[Listed]
    outcome: Outcome


class AppliedRecorder:
    def __init__(self, scenario: Scenario) -> None:
        self._network, pairs = scenario.network, len(scenario.pairs)
        widths = (pairs, pairs, len(scenario.boundaries), len(scenario.regions))
        outcome = Outcome(*(np.zeros((scenario.steps, width)) for width in widths))
        self._splits = Splits()
        self.applied = Applied(np.zeros((scenario.steps, pairs)), self._splits, outcome)

    def record(self, plant: ScenarioCopies | RegionalPlant, before: State, after: State) -> None:
        """Note the step that the plant has just taken."""
        if plant.last_routed is None:
            self._splits.steps.append(self._dense_splits(plant.shares[0, :, : len(self._network.origin)], before))
        else:
            self._splits.steps.append(self._routed_splits(plant.last_routed, before))
        self._record_departures(plant.admissions[0], before, after)
        self._record_outcome(self._network, before.step, after)

    def _record_departures(self, admissions: Floats, before: State, after: State) -> None:
        network, pairs = self._network, len(self._network.origin)
        asked, admitted = admissions[:pairs], (after.admitted - before.admitted)[:pairs]
        # A difference of running totals has lost digits that the request still has.
        granted = np.abs(asked - admitted) <= 2 * np.spacing(after.admitted[:pairs])
        if not granted.all():
            is_full = (after.accumulation >= (1 - _PRESSING_SHARE) * network.jam)[network.origin]
            asked = np.where(granted, asked, admitted + _PRESSING_SHARE * asked * is_full)
        self.applied.departures[before.step] = asked

    def _dense_splits(self, shares: Floats, before: State) -> Listed:
        network, pairs = self._network, np.arange(shares.shape[1])
        differs = np.abs(shares - network.fastest_shares) > _ROUNDING
        diverted = np.zeros(network.steps_to_go.shape, dtype=np.bool_)
        diverted[network.destination, pairs] = differs[-1]
        for region, row in zip(network.source.tolist(), differs, strict=False):
            diverted[region] |= row
        diverted &= before.vehicles[:, : len(pairs)] > _TRACE_VEHICLES
        listed = np.vstack([diverted[network.source], diverted[network.destination, pairs]]) & (shares > 0)
        return np.flatnonzero(listed).astype(np.int32), shares[listed]

    def _routed_splits(self, control: RoutedControl, before: State) -> RoutedSplits:
        _, index, shares = control.checked(self._network)
        given = np.ascontiguousarray(control.shares, np.float32)
        vehicles = before.vehicles[:, : len(self._network.origin)].ravel()
        listed, weights = np.empty(len(shares), dtype=np.bool_), np.empty(len(shares), dtype=np.float32)
        ways = np.zeros((2, len(index.place)), dtype=np.int32)
        count = _list_arcs(index.place, index.tail, index.usual, shares, given, vehicles, ways, listed, weights)
        return RoutedSplits(index.cell, index.tail, np.packbits(listed), weights[:count].copy())

    def _record_outcome(self, network: Network, step: int, after: State) -> None:
        outcome, (steps, pairs) = self.applied.outcome, network.cumulative_desired.shape
        outcome.wanted[step], outcome.arrived[step] = after.desired, after.arrived[:pairs]
        # Streets can be faster than a fitted free speed, but no more than everybody leaves.
        outcome.leaving[step] = np.minimum(leaving_share(network.leave_share, after.speed), 1)
        outcome.moving[step] = outcome.leaving[step, network.source] * after.passed
        if network.gate_count:
            outcome.moving[step] *= after.gates
        if step == steps - 1:  # By now, all of the day's drivers have turned up.
            outcome.wanted[:] *= after.ready[:pairs] / np.maximum(after.desired, _TRACE_VEHICLES)


@borrowing_kernel
def _list_arcs(
    place: Indices,
    tail: Indices,
    usual: Floats,
    shares: Floats,
    given: Floats32,
    vehicles: Floats,
    ways: NDArray[np.int32],
    listed: Bools,
    weights: Floats32,
) -> int:
    """Fill in the last two as `RoutedSplits` holds them, and return the number of weights.

    `ways[2, node]` gets how many of a node's arcs are taken, and how many differ from the fastest route.
    """
    for arc in range(len(shares)):
        ways[0, tail[arc]] += shares[arc] > 0
        ways[1, tail[arc]] += abs(shares[arc] - usual[arc]) > _ROUNDING
    count = 0
    for arc in range(len(shares)):
        node = tail[arc]
        listed[arc] = ways[1, node] > 0 and shares[arc] > 0 and vehicles[place[node]] > _TRACE_VEHICLES
        if listed[arc] and ways[0, node] > 1:
            weights[count] = given[arc]
            count += 1
    return count


def write_applied(folder: Path, scenario: Scenario, applied: Applied) -> None:
    """Write departures.csv and splits.csv, whatever their size."""
    write_applied_tables(folder, scenario, applied.departures, applied.splits)
