"""What a simulator is given, and what it gives back."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.streets import FixedTraffic, Routes, Streets, Travellers

FRAME_SECONDS = 300
REROUTING_SECONDS = 120
# A day is gridlocked when more than this share of its vehicles get stuck.
GRIDLOCK_SHARE = 0.01
Progress = Callable[[float], None]


class Departures(NamedTuple):
    """Who leaves when, and by which links. Those with an empty route find their own way, by live travel times."""

    travellers: Travellers
    leave_seconds: Floats
    routes: Routes


def routes_for(routes: Routes, who: Bools) -> Routes:
    """With an empty route for all the others."""
    return Routes(np.append(0, np.cumsum(routes.lengths * who)), routes.take(who).links)


class Task(NamedTuple):
    """One day to play. The simulator stops when all have arrived, or at `end_seconds`.

    Its own files are written into `folder`. `city_files` holds what the import kept for SUMO, and `fixed` is the
    traffic in those for the others. SUMO gives the day up after more than `most_teleports`, since a locked one is slow
    to play and teaches no more.
    """

    streets: Streets
    departures: Departures
    end_seconds: float
    seed: int
    folder: Path
    city_files: Path
    platoon: int = 1
    most_teleports: int | None = None
    fixed: FixedTraffic = FixedTraffic()


class Day(NamedTuple):
    """What happened. Frame `i` begins at `(first_frame + i) * FRAME_SECONDS`."""

    arrive_seconds: Floats  # [traveller], NaN if the trip was not finished
    waited_seconds: float  # the mean wait to enter the road, which is part of the trip
    teleports: int
    first_frame: int
    entered: Floats  # [frame, link] vehicles
    left: Floats  # [frame, link] vehicles
    vehicle_seconds: Floats  # [frame, link] the time spent on the link
    lost_seconds: Floats  # [frame, link] the part of it past each vehicle's light-traffic time
    given_up_seconds: float = math.inf  # when it had too many teleports

    @property
    def is_given_up(self) -> bool:
        return self.given_up_seconds < math.inf

    @property
    def has_nearly_locked(self) -> bool:
        """Whether it had a tenth of the teleports of a gridlock, and more than two."""
        return self.teleports > max(GRIDLOCK_SHARE / 10 * len(self.arrive_seconds), 2)
