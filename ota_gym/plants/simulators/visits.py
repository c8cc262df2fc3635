"""Each stay of a vehicle on a link, and the tables of a day that they add up to."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints32
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.plants.simulators.day import FRAME_SECONDS
from ota_gym.streets import Streets


class Visits(NamedTuple):
    """`left` is infinite for a vehicle that is still there."""

    link: Ints32
    entered: Floats
    left: Floats
    vehicles: Floats


def by_frame(
    streets: Streets, visits: Visits, start_seconds: float, frames: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """The four tables of a `Day`. Visits to numbers past the streets' links are left out."""
    # [link, frame, in or due or out, the count or the sum of the times within the frame]
    sums = np.zeros((len(streets.tail), frames + 1, 3, 2))
    _add_up(visits, np.array(streets.seconds, dtype=np.float64), float(start_seconds), sums)
    count, early = sums[:, :-1].transpose(3, 2, 1, 0)
    since_in, since_due, since_out = (np.cumsum(count, axis=1) - early) * FRAME_SECONDS
    return count[0].copy(), count[2].copy(), since_in - since_out, since_due - since_out


@borrowing_kernel
def _add_up(visits: Visits, seconds: Floats, start_seconds: float, sums: Floats) -> None:
    for visit in range(len(visits.link)):
        link = visits.link[visit]
        if link < len(seconds):
            entered = visits.entered[visit] - start_seconds
            _add(sums, link, 0, entered, visits.vehicles[visit])
            _add(sums, link, 1, entered + seconds[link], visits.vehicles[visit])
            _add(sums, link, 2, visits.left[visit] - start_seconds, visits.vehicles[visit])


@inlined
def _add(sums: Floats, link: int, event: int, seconds: float, vehicles: float) -> None:
    frames = min(max(seconds / FRAME_SECONDS, 0.0), sums.shape[1] - 1.0)
    frame = np.uint32(frames)
    sums[np.uint32(link), frame, event, 0] += vehicles
    sums[np.uint32(link), frame, event, 1] += vehicles * (frames - frame)
