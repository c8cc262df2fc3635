"""Parts of a day, as a flag for each of its minutes."""

import numpy as np

from ota_gym.arrays import Bools, Floats

MINUTES_PER_DAY = 1440


def minutes_within(first_seconds: Floats, last_seconds: Floats) -> Bools:
    """Those that any of these spans touches, on whichever day."""
    first = np.floor(first_seconds / 60).astype(np.int64)
    length = np.minimum(np.ceil(last_seconds / 60).astype(np.int64) - first, MINUTES_PER_DAY)
    first %= MINUTES_PER_DAY
    begun, ended = (np.bincount(edge, minlength=2 * MINUTES_PER_DAY) for edge in (first, first + length))
    return np.cumsum(begun - ended).reshape(2, -1).sum(axis=0) > 0


def format_minutes(minutes: Bools) -> str:
    """As in "06:00-09:30, 16:00-24:00"."""
    edges = [f"{at // 60:02}:{at % 60:02}" for at in np.flatnonzero(np.diff(minutes, prepend=False, append=False))]
    return ", ".join(f"{first}-{last}" for first, last in zip(edges[::2], edges[1::2], strict=True))
