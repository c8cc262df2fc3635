"""Capacities that change during a day in UXsim, whose engine has to be stopped for each.

A link has its capacity at its exit, so that its queue stands on it, where live travel times show it. A changed
capacity holds there too, one free-flow time later. A closure bars the entry, and those who are on the link drive on.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ota_gym.plants.simulators.closures import CLOSED_SECONDS
from ota_gym.plants.simulators.uxsim_world import Net
from ota_gym.streets import Streets

# The seconds from the start, a link's number, whether it is for the entry, and the share of the usual capacity.
Switch = tuple[float, int, bool, float]
# With exactly 0, whoever has no way round would have no route, and would wander into a dead end.
_CLOSED_VEH_S = 1e-12


def describe_changes(streets: Streets, net: Net, start_seconds: float, seconds: float) -> list[Switch]:
    """For a day of so many `seconds`, in the order of their times."""
    steps = streets.changes.between(start_seconds, start_seconds + seconds)
    switches = []
    for link, begin, end, share in zip(*(column.tolist() for column in steps), strict=True):
        is_closed = share == 0
        part = int(net.entry[link]) if is_closed else link
        lag = 0.0 if is_closed else float(streets.seconds[link] - streets.signals.mean_wait_seconds)
        switches.append((begin + lag - start_seconds, part, is_closed, share))
        switches.append((end + lag - start_seconds, part, is_closed, 1.0))
    return sorted(switches, key=lambda switch: switch[0])


class Capacities:
    """Those of a world's `links`, as its `switches` and any incidents leave them. A step lasts `step_seconds`."""

    def __init__(self, links: Any, switches: Sequence[Switch], step_seconds: float) -> None:
        self._links = links
        self._pending = list(reversed(switches))
        self._step_seconds = step_seconds
        self._usual = [(link.capacity_in, link.capacity_out) for link in links]
        self._changed = [1.0] * len(links)
        self._restricted = [1.0] * len(links)
        self._played = 0

    def restrict(self, shares: Sequence[float]) -> None:
        """For the first so many links, on top of their changes."""
        for link, share in enumerate(shares):
            self._restricted[link] = share
            self._set_exit(link)

    def play(self, steps: int, run_until: Callable[[float], object]) -> None:
        """Until so many steps are done. `run_until` plays the world through the step in which a time lies."""
        while self._played < steps:
            while self._next_step() <= self._played:
                self._switch(*self._pending.pop()[1:])
            self._played = int(min(self._next_step(), steps))
            run_until((self._played - 0.5) * self._step_seconds)

    def _next_step(self) -> float:
        return math.ceil(self._pending[-1][0] / self._step_seconds) if self._pending else math.inf

    def _switch(self, link: int, at_entry: bool, share: float) -> None:
        if not at_entry:
            self._changed[link] = share
            self._set_exit(link)
            return
        road = self._links[link]
        road.capacity_in = self._usual[link][0] if share else _CLOSED_VEH_S
        road.capacity_in_remain = 0.0
        road.route_choice_penalty = 0.0 if share else CLOSED_SECONDS

    def _set_exit(self, link: int) -> None:
        self._links[link].capacity_out = self._usual[link][1] * self._changed[link] * self._restricted[link]
