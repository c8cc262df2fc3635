"""advice.csv: for each pair and slot of desired arrival, when to leave, when to expect to arrive, and by which way."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np

from ota_gym import Scenario
from ota_gym.arrays import Floats, Ints
from ota_gym.cores import allowed_threads
from ota_gym.files import atomic_write
from ota_gym.scenario.demand import Horizon
from ota_gym.spreadsheet import csv_cell
from ota_lab.advice.ways import ROUTES_LISTED, WayFinder, Ways
from ota_lab.evaluation.applied import Applied

ADVICE = "advice.csv"
SLOT_SECONDS = 300
# For a slot's first, middle and last traveller.
LEAVE_COLUMNS = ("leave_from", "leave_at", "leave_to")
ARRIVAL_COLUMNS = ("expected_from", "expected_arrival", "expected_to")
HEADER = (
    *("origin", "destination", "arrive_from", "arrive_to", "vehicles"),
    *LEAVE_COLUMNS,
    *ARRIVAL_COLUMNS,
    *(f"{what}_{number}" for number in range(1, ROUTES_LISTED + 1) for what in ("route", "share")),
)
ROUTE_JOINT = " > "
# Regions drain geometrically, so the very last traveller never quite arrives.
_RANKS = np.array([0.02, 0.5, 0.98])
# A thread takes so many pairs at a time: enough to outweigh the calls, and few enough to need little memory.
_PAIRS_AT_ONCE = 128


def write_advice(
    folder: Path, scenario: Scenario, applied: Applied, seed: int | None = None, *, other_plant: bool = False
) -> None:
    """Travellers of a pair arrive in the order of their desired times, as in the scores, and leave one trip before.

    The trip takes as long as its routes do at that time of day. The model's own departures would not do: a region lets
    some vehicles out at once and others very late, so its first and last arrivals belong to no real trip.
    `applied` holds all that the day's `seed` decided, so that may be left out. An `other_plant` may be slower or
    quicker than the model, so there each pair's times are scaled to the mean trip that it really had.
    """
    table = _Table(scenario, applied, other_plant)
    pool = ThreadPoolExecutor(allowed_threads())
    try:
        with atomic_write(folder / ADVICE) as file:
            file.write(",".join(HEADER) + "\n")
            file.writelines(pool.map(table.lines, range(0, len(scenario.pairs), _PAIRS_AT_ONCE)))
    finally:
        pool.shutdown(cancel_futures=True)


class _Table:
    def __init__(self, scenario: Scenario, applied: Applied, other_plant: bool) -> None:
        self._scenario, self._other_plant = scenario, other_plant
        self._finder = WayFinder(scenario.network, applied)
        # [step + 1, pair] from 0 on.
        self._wanted, self._left, self._arrived = (
            np.pad(counts, ((1, 0), (0, 0)))
            for counts in (applied.outcome.wanted, applied.departures, applied.outcome.arrived)
        )
        np.cumsum(self._left, axis=0, out=self._left)
        horizon = Horizon(scenario.start_seconds, scenario.step_seconds, scenario.steps)
        self._clock = cache(lambda seconds: csv_cell(horizon.clock(seconds)))
        self._names = [region.name for region in scenario.regions]
        self._entered = [ROUTE_JOINT + self._names[region] for region in scenario.network.target]
        self._ends = [f"{csv_cell(origin)},{csv_cell(destination)}" for origin, destination in scenario.pairs]
        imported = scenario.imported
        self._connector_seconds = np.array(
            [sum(imported.connector_seconds(*pair)) if imported else 0.0 for pair in scenario.pairs]
        )

    def lines(self, first_pair: int) -> str:
        """The rows of the next few pairs."""
        scenario, step_seconds = self._scenario, self._scenario.step_seconds
        pairs, first, after = _slots(scenario, scenario.desired_arrivals[:, first_pair : first_pair + _PAIRS_AT_ONCE])
        pairs = pairs + first_pair
        low, high = self._wanted[first, pairs], self._wanted[after, pairs]
        pairs, first, after, low, high = (part[high != low] for part in (pairs, first, after, low, high))
        vehicles = high - low
        ranks = low[:, None] + vehicles[:, None] * _RANKS
        leave, arrive = (_step_reached(counts, pairs[:, None], ranks) for counts in (self._left, self._arrived))
        ways = self._finder.find(pairs, self._left, low, high)
        trip_steps = self._finder.trip_steps(pairs, ways, arrive)
        if self._other_plant:
            self._scale_to_real_trips(pairs, vehicles, trip_steps)
        leave = np.where(np.isnan(trip_steps), leave, arrive - trip_steps)
        leave -= self._connector_seconds[pairs, None] / step_seconds
        columns = (
            [self._ends[pair] for pair in pairs.tolist()],
            *(self._clocks(steps * step_seconds) for steps in (first, after)),
            [repr(float(f"{count:.8g}")) for count in vehicles.tolist()],
            *(self._clocks(np.rint(steps * step_seconds)) for steps in (*leave.T, *arrive.T)),
            *(self._route_cells(pairs, ways, rank) for rank in range(ROUTES_LISTED)),
        )
        return "".join([",".join(cells) + "\n" for cells in zip(*columns, strict=True)])

    def _scale_to_real_trips(self, pairs: Ints, vehicles: Floats, trip_steps: Floats) -> None:
        for pair in np.unique(pairs):
            slots, left, arrived = pairs == pair, self._left[:, pair], self._arrived[:, pair]
            if (expected_steps := np.nansum(vehicles[slots] * trip_steps[slots, 1])) > 0:
                trip_steps[slots] *= (np.minimum(left, arrived[-1]) - arrived).sum() / expected_steps

    def _clocks(self, seconds: Floats) -> list[str]:
        return ["" if math.isnan(moment) else self._clock(moment) for moment in seconds.tolist()]

    def _route_cells(self, pairs: Ints, ways: Ways, rank: int) -> list[str]:
        """Each slot's route of this rank, and its share."""

        @cache
        def text(origin: int, moves: tuple[int, ...]) -> str:
            return csv_cell(self._names[origin] + "".join([self._entered[move] for move in moves]))

        lengths, origins = ways.lengths[:, rank], self._scenario.network.origin[pairs]
        parts = (origins, ways.moves[:, rank, : lengths.max(initial=0)], lengths, ways.shares[:, rank])
        return [
            f"{text(origin, tuple(moves[:length]))},{round(share, 3)}" if share else ","
            for origin, moves, length, share in zip(*(part.tolist() for part in parts), strict=True)
        ]


def _slots(scenario: Scenario, desired: Floats) -> tuple[Ints, Ints, Ints]:
    """The pair, first step and step after the last of each five minutes on the clock, cut to the demand."""
    pairs, steps = np.nonzero(desired.T)
    slot = (scenario.start_seconds + steps * scenario.step_seconds + 1e-6) // SLOT_SECONDS
    is_first = (np.diff(slot, prepend=-np.inf) != 0) | (np.diff(pairs, prepend=-1) != 0)
    return pairs[is_first], steps[is_first], steps[np.roll(is_first, -1)] + 1


def _step_reached(counts: Floats, pairs: Ints, ranks: Floats) -> Floats:
    """When a pair's count, which rises evenly within each step, reaches each rank, or NaN if it never does."""
    step, last = np.zeros(ranks.shape, dtype=np.int64), len(counts) - 2
    for bit in reversed(range(last.bit_length())):  # A binary search for the last step that begins below the rank.
        tried = np.minimum(step + 2**bit, last)
        step = np.where(counts[tried, pairs] < ranks, tried, step)
    within = (ranks - counts[step, pairs]) / np.maximum(counts[step + 1, pairs] - counts[step, pairs], 1e-300)
    return np.where(ranks <= counts[-1, pairs], step + within, np.nan)
