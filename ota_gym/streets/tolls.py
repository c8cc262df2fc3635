"""Tolls by link and time."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints


class Tolls(NamedTuple):
    """A vehicle that enters a link between two times pays so many `minutes`, on every day. Rows add up.

    A toll rises and falls evenly over `blend_seconds` round each of its two times. So the prices of a plan, one for
    each interval, become the smooth curve that they were sampled from.
    """

    link: Ints = np.zeros(0, dtype=np.int64)
    from_seconds: Floats = np.zeros(0)
    to_seconds: Floats = np.zeros(0)
    minutes: Floats = np.zeros(0)
    blend_seconds: float = 30.0

    def scaled(self, factor: float, most_minutes: float = np.inf) -> "Tolls":
        return self._replace(minutes=np.minimum(factor * self.minutes, most_minutes))
