"""The street problem as the arrays that the kernels read.

Time is counted in steps, on a clock of each origin's own: a traveller on the quickest route keeps one *slot* from start
to end, and passes each node at the step `slot + quickest time to it`. Only a detour moves to a later slot. So rounding
does not add up along a route, and links may be much shorter than a step.

Costs are whole *ticks* above the traveller's light-traffic trip, which makes every comparison exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ota_gym.arrays import Bools, Floats, Ints

Ints32 = NDArray[np.int32]

TICKS_PER_SECOND = 100  # at the largest of the three weights
BLOCKED = 2**29  # Two of these and a cost still fit in 32 bits.
NO_SHIFT_LIMIT = 2**20  # slots
ROOM_TOLERANCE = 1e-6  # vehicles


class Graph(NamedTuple):
    """The links out of a node are `out_link[out_first[node] : out_first[node + 1]]`, and likewise those into it."""

    tail: Ints
    head: Ints
    seconds: Floats
    allowed: Bools  # [vehicle class, link]
    out_first: Ints
    out_link: Ints
    in_first: Ints
    in_link: Ints


class Uses(NamedTuple):
    """What a vehicle takes of which limit, `lag` steps after it enters a link. `first` is by link."""

    first: Ints
    limit: Ints
    lag: Ints
    amount: Floats


class Origins(NamedTuple):
    """Each origin's quickest ways. Its travellers are those from `first[origin]` up to the next origin's."""

    vehicle_class: Ints
    seconds: Floats  # [origin, node]
    last_link: Ints32  # [origin, node]
    nearest_first: Ints32  # [origin, rank] nodes
    first: Ints


class Demand(NamedTuple):
    """By traveller: the node at which the trip ends, the slot that is on time, and the vehicles."""

    end: Ints
    wanted: Ints
    vehicles: Floats


class Clock(NamedTuple):
    step_seconds: float
    slots: int
    most_shift: int  # slots
    driving_ticks: float  # for a second
    early_ticks: float  # for a slot
    late_ticks: float  # for a slot


class Problem(NamedTuple):
    graph: Graph
    uses: Uses
    origins: Origins
    demand: Demand
    clock: Clock


class Choices(NamedTuple):
    """An itinerary for each traveller. Links run from the destination back, each entered at the step `slot + lag`."""

    slot: Ints  # on arrival
    delay: Ints  # the slots that detours take, so that the traveller leaves in `slot - delay`
    detour_ticks: Floats
    length: Ints
    route: Ints32  # [traveller, position] the link and its lag
    circles: Bools  # whether the route has a loop
    active: Bools  # whether it holds room on the streets or, for a proposal, whether there is one

    @classmethod
    def empty(cls, travellers: int, width: int) -> "Choices":
        slot, delay, length = np.zeros((3, travellers), dtype=np.int64)
        route, (circles, active) = np.zeros((travellers, width, 2), np.int32), np.zeros((2, travellers), dtype=bool)
        return cls(slot, delay, np.zeros(travellers), length, route, circles, active)

    def copy(self, width: int | None = None) -> "Choices":
        """With room for routes of `width` links, if that is given."""
        route = np.zeros((len(self.slot), width or self.route.shape[1], 2), dtype=np.int32)
        route[:, : self.route.shape[1]] = self.route
        return Choices._make(route if part is self.route else part.copy() for part in self)


class Tolls(NamedTuple):
    """`ticks[link, step]` for entering a link. It is 0 outside `span[link]`, and at most `highest[link]`."""

    ticks: Ints32
    span: Ints  # [link, 2]
    highest: Ints
    crowding: Ints  # [link] how much less a traveller pays who is already there
    limit_span: Ints  # [limit, 2] the intervals that have a price

    @classmethod
    def empty(cls, links: int, steps: int, limits: int) -> "Tolls":
        by_link = (np.zeros(shape, dtype=np.int64) for shape in ((links, 2), links, links, (limits, 2)))
        return cls(np.zeros((links, steps), dtype=np.int32), *by_link)
