"""The street problem: each traveller i chooses a route r and a slot s, so as to

    minimise    Σ_i  v_i · cost_i(r, s)                                                                      (1)
    such that   load[l, t] = Σ_i v_i · takes(r, s)[l, t]  ≤  capacity[l, t]     for each limit and interval   (2)

    cost_i(r, s) = driving_i · detour(r) + early_i · (wanted_i − s)⁺ + late_i · (s − wanted_i)⁺               (3)

Costs are weighted minutes above the traveller's best trip on empty streets.

Time is counted from one end of the trip, its *root*. On the quickest route a traveller keeps one *slot* throughout,
and passes a node as many intervals from it as the node lies from the root. Only a detour moves to a later slot. So
rounding does not add up along a route, and links may be far shorter than an interval.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from controllers.itineraries.capacities import Capacities
from controllers.itineraries.limits import Limits, firsts
from controllers.itineraries.settings import PlanSettings
from ota_gym.arrays import Floats, Ints, kinds
from ota_gym.compiling import equation
from ota_gym.streets import Itineraries, Streets, Travellers, Weights
from ota_gym.streets.changes import Changes
from ota_gym.streets.itineraries import MOST_SHIFT_SECONDS
from ota_gym.streets.quickest import Quickest, trip_ends
from ota_gym.streets.trees import SearchGraph

MOST_DETOUR_SECONDS = 3600.0  # for one who arrives as early as their terms allow
BARRED = 1e15  # minutes; the price of a cell that has no capacity
OUT_OF_REACH = 1e9  # minutes; no itinerary costs as much unless it is barred
SECONDS_TOLERANCE = 1e-3


class Terms(NamedTuple):
    """By traveller. They arrive in a slot from `first` to `last`, and leave in none before `first_departure`."""

    vehicles: Floats
    pair: Ints
    wanted: Ints
    first: Ints
    last: Ints
    first_departure: Ints
    driving: Floats  # for a second
    early: Floats  # for a slot
    late: Floats  # for a slot


class Timing(NamedTuple):
    """What the slots stand for, in seconds: by traveller, and by link from `first_closure[link]`."""

    step: float
    wanted_arrival: Floats  # or the nearest time that the hard limits allow
    free_flow: Floats
    earliest_departure: Floats
    earliest_arrival: Floats
    latest_arrival: Floats
    link_seconds: Floats
    first_closure: Ints
    closed_from: Floats
    closed_to: Floats


class Pairs(NamedTuple):
    """Trips with the same ends and layer of the graph. An odd layer is searched backwards from the destination."""

    layer: Ints
    root: Ints
    far: Ints
    traveller: Ints  # one of each


class Supply(NamedTuple):
    """The streets as a plan finds them. `closures` are on its clock."""

    streets: Streets
    graph: SearchGraph
    limits: Limits
    capacities: Capacities
    closures: Changes


@dataclass(frozen=True, eq=False)
class Problem:
    """Its traveller `i` is the row `rows[i]` of those that it was given. One search can serve all of a `search`."""

    supply: Supply
    travellers: Travellers
    rows: Ints
    quickest: Quickest  # by pair
    weights: Weights
    terms: Terms
    timing: Timing
    pairs: Pairs
    search: Ints

    @cached_property
    def platoon(self) -> float:
        """The size of the rows that hold the most vehicles between them."""
        sizes, kind = np.unique(self.terms.vehicles, return_inverse=True)
        return float(sizes[np.bincount(kind, self.terms.vehicles).argmax()])

    @cached_property
    def vehicles(self) -> float:
        return float(self.terms.vehicles.sum())

    @cached_property
    def dearest_slot(self) -> Floats:
        """[traveller] the most that one slot costs, whether of detour or of schedule delay."""
        return np.maximum.reduce([self.terms.driving * self.timing.step, self.terms.early, self.terms.late])

    @cached_property
    def slots_open(self) -> Ints:
        """[traveller] no itinerary within the terms costs more than so many of those."""
        return self.terms.last - self.terms.first + int(MOST_DETOUR_SECONDS / self.timing.step) + 1

    @cached_property
    def least_minutes(self) -> float:
        """The mean cost on empty streets."""
        arrive = self.timing.wanted_arrival
        return self._mean_minutes(arrive - self.timing.free_flow, arrive)

    def minutes_each(self, costs: Floats) -> float:
        """Costs by (3), as the whole cost for one traveller."""
        return self.least_minutes + float(np.einsum("i,i", self.terms.vehicles, costs)) / self.vehicles

    def cost_minutes(self, planned: Itineraries) -> float:
        return self._mean_minutes(planned.leave_seconds, planned.arrive_seconds)

    def _mean_minutes(self, leave: Floats, arrive: Floats) -> float:
        return self.travellers.mean(self.weights.cost_minutes(leave, arrive, self.travellers.arrival_seconds))


@equation
def schedule_delay_cost(slots_late: Any, early: Any, late: Any) -> Any:
    """The last two terms of (3)."""
    return np.maximum(slots_late * late, -slots_late * early)


@equation
def intervals_from_root(seconds: Any, step: float) -> Any:
    return np.floor((seconds + SECONDS_TOLERANCE) / step + 0.5)


@equation
def whole_slots(seconds: Any, step: float) -> Any:
    """Rounded down. For a link's detour, a cycle would otherwise be a cheaper way to pass time than being early."""
    return np.floor((seconds + SECONDS_TOLERANCE) / step)


def formulate(
    supply: Supply, travellers: Travellers, quickest: Quickest, settings: PlanSettings, relaxed_seconds: float = 0.0
) -> Problem:
    """`travellers` are all advised and have routes. Their hard limits are widened by `relaxed_seconds`."""
    step, nodes = supply.limits.interval_seconds, len(supply.streets.node_ids)
    weights = settings.weights.of(travellers)
    driving, early, late = (np.asarray(weight) / 60 for weight in weights)
    wanted = travellers.arrival_seconds
    most_shift = min(settings.max_shift_seconds + relaxed_seconds, MOST_SHIFT_SECONDS)
    earliest_departure = travellers.earliest_departure_seconds - relaxed_seconds
    latest_arrival = np.minimum(travellers.latest_arrival_seconds + relaxed_seconds, wanted + most_shift)
    earliest_arrival = np.maximum(earliest_departure + quickest.seconds, wanted - most_shift)
    arrival = np.minimum(np.maximum(wanted, earliest_arrival), latest_arrival)
    departure = arrival - quickest.seconds
    slots_before = whole_slots(arrival - earliest_arrival, step)
    slots_after = whole_slots(latest_arrival - arrival, step)

    # Labels that grow from an origin know nothing of wanted times, and those from a destination know of one.
    start, end = trip_ends(supply.streets, travellers)
    leaving, arriving = departure // step, arrival // step
    slots_to_leave = whole_slots(departure - earliest_departure, step)
    common = travellers.vehicle_class, driving
    forward = kinds(start, *common, leaving - slots_to_leave)
    backward = kinds(end, *common, early, late, arriving, slots_before, slots_after)
    is_backward = np.bincount(backward)[backward] > np.bincount(forward)[forward]
    search = np.where(is_backward, len(wanted) + backward, forward)
    slot = np.where(is_backward, arriving, leaving)
    layer = 2 * travellers.vehicle_class + is_backward
    root, far = np.where(is_backward, [end, start], [start, end])

    rows = np.lexsort((slot, search))
    _, one, pair = np.unique(((layer * nodes + root) * nodes + far)[rows], return_index=True, return_inverse=True)
    first_departure = slot - np.minimum(slots_to_leave, slots_before + MOST_DETOUR_SECONDS // step)
    slots = (
        column[rows].astype(np.int64) for column in (slot, slot - slots_before, slot + slots_after, first_departure)
    )
    terms = Terms._make((travellers.vehicles[rows], pair, *slots, driving[rows], early[rows] * step, late[rows] * step))
    times = (
        column[rows] for column in (arrival, quickest.seconds, earliest_departure, earliest_arrival, latest_arrival)
    )
    closures = firsts(supply.closures.link, len(supply.streets.tail)), *supply.closures[1:3]
    return Problem(
        supply=supply,
        travellers=travellers.take(rows),
        rows=rows,
        quickest=quickest.take(rows[one]),
        weights=Weights._make(np.asarray(weight)[rows] for weight in weights),
        terms=terms,
        timing=Timing._make((step, *times, np.array(supply.streets.seconds, dtype=np.float64), *closures)),
        pairs=Pairs(layer[rows[one]], root[rows[one]], far[rows[one]], one),
        search=search[rows],
    )
