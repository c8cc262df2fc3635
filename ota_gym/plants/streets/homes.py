"""From admissions, which may be fractions, to the whole vehicles that leave home."""

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.plants.streets.roster import Roster
from ota_gym.streets.travellers import GOLDEN

# Actions are float32, so a whole number of vehicles may come a little short.
_ROUNDING_VEHICLES = 1e-3


class Homes:
    """Each group's vehicles leave in the roster's order. What is left of an admission counts toward the next."""

    def __init__(self, roster: Roster, groups: int, platoon: int) -> None:
        self._on_time, self._platoon = roster.on_time_seconds, platoon
        self._first = np.searchsorted(roster.group, np.arange(groups + 1))
        self._sent, self._credit = np.zeros(groups, dtype=np.int64), np.zeros(groups)

    @property
    def admitted(self) -> Ints:
        """[group] vehicles."""
        return self._sent * self._platoon

    def release(self, admissions: Floats, span: tuple[float, float]) -> tuple[Ints, Floats]:
        """The rows that leave in this span, and when. Whoever can leave on time does, and the rest are spread out."""
        self._credit += admissions
        return _release(self._first, self._sent, self._credit, self._on_time, self._platoon, span)


@kernel
def _release(
    first: Ints, sent: Ints, credit: Floats, on_time: Floats, platoon: int, span: tuple[float, float]
) -> tuple[Ints, Floats]:
    counts, (start, end) = np.empty(len(sent), dtype=np.int64), span
    for group in range(len(sent)):
        waiting = first[group + 1] - first[group] - sent[group]
        counts[group] = min((credit[group] + _ROUNDING_VEHICLES) // platoon, waiting)
        credit[group] = min(max(credit[group] - counts[group] * platoon, 0.0), platoon)
    rows, at = np.empty(counts.sum(), dtype=np.int64), 0
    seconds = np.empty(len(rows))
    for group in range(len(sent)):
        for row in range(first[group] + sent[group], first[group] + sent[group] + counts[group]):
            rows[at] = row
            seconds[at] = on_time[row] if start <= on_time[row] < end else start + row * GOLDEN % 1 * (end - start)
            at += 1
        sent[group] += counts[group]
    return rows, seconds
