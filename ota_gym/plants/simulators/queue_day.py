"""A day in our queue model, which can be stopped, looked at and given other routes."""

import numpy as np

from ota_gym.arrays import Floats, Ints, Ints32
from ota_gym.plants.simulators import queue_engine as engine
from ota_gym.plants.simulators.queue_engine import NOBODY, SECOND, SQUEEZED, UNDERWAY, VISITS, Traffic
from ota_gym.plants.simulators.queue_roads import Roads
from ota_gym.plants.simulators.visits import Visits
from ota_gym.streets import FixedTraffic, Routes


class QueueDay:
    """Each vehicle takes the room of so many cars as its `size`. The `fixed` ones are numbered after those."""

    def __init__(self, roads: Roads, size: Floats, fixed: FixedTraffic) -> None:
        events, own = 2 * len(roads.queues), len(size)
        fixed = fixed.take(fixed.routes.lengths > 0)
        size = np.append(size, fixed.cars)
        self.traffic = Traffic(
            queues=roads.queues.copy(),
            changes=roads.changes,
            use_limit=roads.use_limit,
            use_seconds=roads.use_seconds,
            limit_free=np.zeros(roads.use_limit.max(initial=-1) + 1),
            wheel=engine.new_wheel(),
            next_event=np.zeros(events, dtype=np.int32),
            due=np.zeros(events),
            is_pending=np.zeros(events, dtype=bool),
            counts=np.zeros(4, dtype=np.int64),
            size=size,
            ahead=np.zeros(len(size), dtype=np.int32),
            after=np.zeros(len(size), dtype=np.int32),
            arrive=np.full(len(size), np.nan),
            links=np.zeros(0, dtype=np.int32),
            visits=np.zeros(0, dtype=engine.VISIT),
        )
        self.first = np.zeros(len(size), dtype=np.int32)  # [vehicle] where its route begins in `traffic.links`
        self._links_used = 0
        self._at_home: tuple[Ints32, Floats, Ints32] = np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.int32)
        self._first_node_queue = len(roads.streets.tail)
        buses, first_links = np.arange(own, len(size)), fixed.routes.links[fixed.routes.first[:-1]]
        self.release(buses, fixed.leave_seconds - roads.start_seconds, roads.streets.tail[first_links])
        self.route(buses, fixed.routes)

    @property
    def now(self) -> int:
        return int(self.traffic.counts[SECOND])

    @property
    def is_empty(self) -> bool:
        """Whether all who were released have arrived."""
        return not self.traffic.counts[UNDERWAY] and not len(self._at_home[0])

    @property
    def squeezed(self) -> int:
        return int(self.traffic.counts[SQUEEZED])

    @property
    def visits(self) -> Visits:
        """In the order of entering. A link past the streets' own is the queue at a node."""
        return Visits._make(self.traffic.visits[name][: self.traffic.counts[VISITS]] for name in Visits._fields)

    def release(self, vehicles: Ints, seconds: Floats, nodes: Ints) -> None:
        """They will set out from these nodes at these times, and need a route by then."""
        added = vehicles.astype(np.int32), seconds, (self._first_node_queue + nodes).astype(np.int32)
        vehicles32, leave, queue = (np.append(*both) for both in zip(self._at_home, added, strict=True))  # type: ignore[call-overload]
        order = np.argsort(leave, kind="stable")
        self._at_home = vehicles32[order], leave[order], queue[order]

    def route(self, vehicles: Ints, routes: Routes, which: Ints | None = None, entered: Ints | int = 0) -> None:
        """Give each its own of the `routes`, or `which` of them. It has `entered` so many of the links already."""
        traffic, used = self.traffic, self._links_used
        self._links_used += len(routes.links)
        links = _grown(traffic.links, self._links_used)
        links[used : self._links_used] = routes.links
        rows = slice(None) if which is None else which
        self.first[vehicles] = used + routes.first[:-1][rows]
        traffic.ahead[vehicles] = self.first[vehicles] + entered
        traffic.after[vehicles] = used + routes.first[1:][rows]
        visits = traffic.counts[VISITS] + len(traffic.size) + int((traffic.after - traffic.ahead).sum())
        self.traffic = traffic._replace(links=links, visits=_grown(traffic.visits, visits))
        if traffic.counts[UNDERWAY]:
            engine.ask_again(self.traffic)

    def set_headways(self, seconds: Floats) -> None:
        """For the first so many queues. One that has begun is stretched alike."""
        queues = self.traffic.queues[: len(seconds)]
        left = np.maximum(queues["exit_free"] - self.now, 0)
        queues["exit_free"] += left * (seconds / queues["headway"] - 1)
        queues["headway"] = seconds
        engine.ask_again(self.traffic)

    def run(self, until_seconds: int) -> None:
        """It stops early if the streets are empty, and `now` is then the second after the last arrival."""
        gone = engine.run(self.traffic, *self._at_home, until_seconds)
        vehicles, leave, queue = self._at_home
        self._at_home = vehicles[gone:], leave[gone:], queue[gone:]

    def link_of(self, vehicles: Ints) -> Ints:
        """The last that each has entered, or `NOBODY`."""
        ahead = self.traffic.ahead[vehicles]
        has_entered = ahead > self.first[vehicles]
        link = np.full(len(vehicles), NOBODY)
        link[has_entered] = self.traffic.links[ahead[has_entered] - 1]
        return link

    def driven(self, vehicles: Ints) -> Routes:
        """The links of their routes that they have entered."""
        return Routes.cut_from(self.traffic.links, self.first[vehicles], self.traffic.ahead[vehicles])

    def ahead(self, vehicles: Ints) -> Routes:
        return Routes.cut_from(self.traffic.links, self.traffic.ahead[vehicles], self.traffic.after[vehicles])

    def entered_last(self, vehicles: Ints) -> Floats:
        """When each of these, which are on the road, entered its link."""
        entered, visits = np.zeros(len(self.first)), self.visits
        present = np.flatnonzero(visits.left == np.inf)
        entered[self.traffic.visits["vehicle"][present]] = visits.entered[present]
        return entered[vehicles]


def _grown(array: np.ndarray, needed: int) -> np.ndarray:
    if needed <= len(array):
        return array
    longer = np.empty(max(needed, 2 * len(array)), dtype=array.dtype)
    longer[: len(array)] = array
    return longer
