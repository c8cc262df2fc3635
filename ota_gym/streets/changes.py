"""Capacities that change with the time of day: roadworks, closures and tidal lanes."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.scenario.clock import SECONDS_PER_DAY

# A car that is a little late for a closure would stand before it to the end, and hold up all behind it.
CLOSING_MARGIN_SECONDS = 60.0


class Changes(NamedTuple):
    """From `from_seconds` after midnight until `to_seconds`, a link lets in `share` of its capacity. 0 closes it.

    A change holds on every day, and lasts for a day at most. Where several hold on one link, their shares multiply.
    """

    link: Ints = np.zeros(0, dtype=np.int64)
    from_seconds: Floats = np.zeros(0)
    to_seconds: Floats = np.zeros(0)
    share: Floats = np.zeros(0)

    def take(self, rows: Ints) -> "Changes":
        return Changes._make(column[rows] for column in self)

    @property
    def closures(self) -> "Changes":
        return self.take(np.flatnonzero(self.share == 0))

    def joined(self, other: "Changes") -> "Changes":
        return Changes._make(np.append(own, others) for own, others in zip(self, other, strict=True))

    def overlap(self) -> tuple[int, int] | None:
        """Two rows that hold on one link at the same time of day, if there are any."""
        row = np.tile(np.arange(len(self.link)), 2)
        begins = self.from_seconds[row] % SECONDS_PER_DAY + np.repeat([0, SECONDS_PER_DAY], len(self.link))
        order = np.lexsort((begins, self.link[row]))
        row, begins = row[order], begins[order]
        ends = begins + (self.to_seconds - self.from_seconds)[row]
        clashes = np.flatnonzero((np.diff(self.link[row]) == 0) & (begins[1:] < ends[:-1] - 1e-6))
        return (int(row[clashes[0]]), int(row[clashes[0] + 1])) if len(clashes) else None

    def between(self, first_seconds: float, last_seconds: float) -> "Changes":
        """What holds in a period, on its clock: sorted by link and time, without overlaps, and with no share of 1."""
        days = np.arange(math.floor(first_seconds / SECONDS_PER_DAY) - 2, last_seconds / SECONDS_PER_DAY + 1)
        rows = list[tuple[int, float, float, float]]()
        order = np.argsort(self.link, kind="stable")
        for own in np.split(order, np.unique(self.link[order], return_index=True)[1])[1:]:
            link = int(self.link[own[0]])
            begins, ends = (times[own, None] + SECONDS_PER_DAY * days for times in (self.from_seconds, self.to_seconds))
            for begin, end in pairwise(np.unique(np.clip([begins, ends], first_seconds, last_seconds)).tolist()):
                share = float(self.share[own][((begins <= begin) & (begin < ends)).any(axis=1)].prod())
                if rows and (rows[-1][0], *rows[-1][2:]) == (link, begin, share):
                    rows[-1] = link, rows[-1][1], end, share
                elif share != 1:
                    rows.append((link, begin, end, share))
        links, *times_and_shares = np.reshape(rows, (-1, 4)).T.copy()
        return Changes(links.astype(np.int64), *times_and_shares)
