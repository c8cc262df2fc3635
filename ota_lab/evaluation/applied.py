"""What was applied in an episode, and its two tables: departures.csv and splits.csv."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym import Scenario, State
from ota_gym.arrays import Floats
from ota_gym.envs.copies import Copies
from ota_gym.files import atomic_write
from ota_gym.model.mfd import leaving_share
from ota_gym.scenario import Network
from ota_gym.spreadsheet import protect

DEPARTURES, SPLITS = "departures.csv", "splits.csv"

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
    splits: list[tuple[NDArray[np.int32], Floats]]
    outcome: Outcome


class AppliedRecorder:
    def __init__(self, scenario: Scenario) -> None:
        network, pairs = scenario.network, len(scenario.pairs)
        widths = (pairs, pairs, len(scenario.boundaries), len(scenario.regions))
        outcome = Outcome(*(np.zeros((scenario.steps, width)) for width in widths))
        self.applied = Applied(np.zeros((scenario.steps, pairs)), [], outcome)
        self._fastest = network.fastest_shares
        move_regions = np.vstack([np.tile(network.source[:, None], pairs), network.destination])
        self._places = move_regions * pairs + np.arange(pairs)  # [move, pair] index into [region, pair]

    def record(self, plant: Copies, before: State, after: State) -> None:
        """Note the step that the plant has just taken."""
        pairs = self._fastest.shape[1]
        asked, admitted = plant.admissions[0, :pairs], (after.admitted - before.admitted)[:pairs]
        # A difference of running totals has lost digits that the request still has.
        granted = np.abs(asked - admitted) <= 2 * np.spacing(after.admitted[:pairs])
        is_full = (after.accumulation >= (1 - _PRESSING_SHARE) * plant.network.jam)[plant.network.origin]
        pressing = _PRESSING_SHARE * asked * is_full
        self.applied.departures[before.step] = np.where(granted, asked, admitted + pressing)

        shares = plant.shares[0, :, :pairs]
        diverted = np.zeros(len(before.vehicles) * pairs, dtype=bool)
        diverted[self._places[np.abs(shares - self._fastest) > _ROUNDING]] = True
        diverted &= before.vehicles[:, :pairs].ravel() > _TRACE_VEHICLES
        listed = diverted[self._places] & (shares > 0)
        self.applied.splits.append((np.flatnonzero(listed).astype(np.int32), shares[listed]))
        self._record_outcome(plant.network, before.step, after)

    def _record_outcome(self, network: Network, step: int, after: State) -> None:
        outcome, (steps, pairs) = self.applied.outcome, network.cumulative_desired.shape
        outcome.wanted[step], outcome.arrived[step] = after.desired, after.arrived[:pairs]
        # Streets can be faster than a fitted free speed, but no more than everybody leaves.
        outcome.leaving[step] = np.minimum(leaving_share(network.leave_share, after.speed), 1)
        outcome.moving[step] = outcome.leaving[step, network.source] * after.passed
        if step == steps - 1:  # By now, all of the day's drivers have turned up.
            outcome.wanted[:] *= after.ready[:pairs] / np.maximum(after.desired, _TRACE_VEHICLES)


def write_applied(folder: Path, scenario: Scenario, applied: Applied) -> None:
    """Write both tables at full precision. Lines are joined here, as `csv` is slow for millions of rows."""
    names = [_cell(region.name) for region in scenario.regions]
    network = scenario.network
    pairs = [f"{names[o]},{names[d]}" for o, d in zip(network.origin, network.destination, strict=True)]
    with atomic_write(folder / DEPARTURES) as file:
        file.write("step,time,origin,destination,vehicles\n")
        for step, vehicles in enumerate(applied.departures.tolist()):
            when = f"{step},{scenario.clock(step)}"
            file.write("".join(f"{when},{p},{v!r}\n" for p, v in zip(pairs, vehicles, strict=True) if v > 0))

    crossings = [f"{names[a]},{names[b]}" for a, b in zip(network.source, network.target, strict=True)]
    moves = np.array(
        [f"{pair},{crossing}" for crossing in crossings for pair in pairs]
        + [f"{pair},{names[d]},{names[d]}" for pair, d in zip(pairs, network.destination, strict=True)],
        dtype=object,
    )
    with atomic_write(folder / SPLITS) as file:
        file.write("step,origin,destination,region,next,share\n")
        for step, (indices, shares) in enumerate(applied.splits):
            move, pair = np.divmod(indices, len(pairs))
            region = np.where(move < len(crossings), np.append(network.source, 0)[move], network.destination[pair])
            order = np.lexsort((region, pair))
            rows = zip(moves[indices[order]].tolist(), shares[order].tolist(), strict=True)
            file.write("".join([f"{step},{where},{share!r}\n" for where, share in rows]))


def _cell(name: str) -> str:
    text = protect(name)
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text
