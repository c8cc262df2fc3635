"""The events of our queue model, which is the link transmission model (Yperman, 2007) for single vehicles.

A link is a first-in, first-out queue, so a vehicle that cannot go on holds up all behind it. A vehicle

    leaves      no sooner than one free-flow time after it entered, and a headway after the one before it     (1)
    enters      once the link is open and has room, and an entry headway after the one before it               (2)
    makes room  a backward wave's time after it left                                                           (3)

Links that wait for the same link take turns in proportion to their priorities. Each node has one more queue, without
length, in which those who set out there wait to enter the road. Times count from the day's start. Events are sorted
by the whole second, and keep their exact times.
"""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints32
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.streets.changes import Changes

NOBODY = -1
# A circle of full links would never move again. After this long, one vehicle squeezes in.
LOCK_SECONDS = 60.0
_WHEEL = 4096  # seconds; an event that is further off is put back until it is due

QUEUE = np.dtype(
    [
        ("seconds", "f8"),
        ("headway", "f8"),  # for one vehicle at the exit
        ("burst", "f8"),  # the seconds of unused capacity that the exit can catch up, as its lanes empty side by side
        ("entry_headway", "f8"),
        ("wave_seconds", "f8"),
        ("priority", "f8"),
        ("room", "f8"),  # vehicles, without those that have left but are not yet `freed`
        ("exit_free", "f8"),
        ("entry_free", "f8"),
        ("credit", "f8"),  # turns at a merge that it is owed
        ("first_use", "i4"),
        ("after_use", "i4"),
        ("first_change", "i4"),
        ("after_change", "i4"),
        ("front", "i4"),  # the visit that leaves next
        ("back", "i4"),
        ("freed", "i4"),  # the first visit whose room is not yet counted
        ("waiter", "i4"),  # the first of the queues that wait to enter this one
        ("next_waiter", "i4"),
        ("waits_for", "i4"),
        ("unlocked_by", "i4"),  # the queue that may squeeze in, since both are in a locked circle
        ("is_served", "?"),  # whether the front has had its turn at the shared limits
    ],
    align=True,
)

# All that an event needs of a vehicle is in one place, since fetching it from memory takes most of the time.
VISIT = np.dtype(
    [
        ("entered", "f8"),
        ("left", "f8"),
        ("vehicles", "f8"),
        ("link", "i4"),
        ("vehicle", "i4"),
        ("behind", "i4"),  # the next visit to this link
        ("onward", "i4"),  # the vehicle's next link, or nobody
    ],
    align=True,
)


class Traffic(NamedTuple):
    """A day's whole state. The event `2 * q` is that of the exit of the queue `q`, and the next that of its entry."""

    queues: np.ndarray
    changes: Changes
    use_limit: Ints32  # [use] the shared limit
    use_seconds: Floats  # [use] for one vehicle
    limit_free: Floats
    wheel: Ints32  # [second] its first event
    next_event: Ints32
    due: Floats
    is_pending: Bools
    counts: np.ndarray  # the second, the visits, the vehicles on their way, and those that squeezed in
    # By vehicle. Its way ahead is `links[ahead : after]`.
    size: Floats
    ahead: Ints32
    after: Ints32
    arrive: Floats
    links: Ints32
    visits: np.ndarray  # in the order of entering


SECOND, VISITS, UNDERWAY, SQUEEZED = range(4)


def new_wheel() -> Ints32:
    return np.full(_WHEEL, NOBODY, dtype=np.int32)


@borrowing_kernel
def run(traffic: Traffic, leaving: Ints32, leave: Floats, origin: Ints32, until: int) -> int:
    """Play on until that second, or the last arrival. Returns how many of those `leaving`, in order, have set out."""
    gone = 0
    while traffic.counts[SECOND] < until and (traffic.counts[UNDERWAY] or gone < len(leaving)):
        now = traffic.counts[SECOND]
        while gone < len(leaving) and leave[gone] < now + 1:
            _enter(traffic, origin[gone], leaving[gone], traffic.size[leaving[gone]], max(leave[gone], now))
            traffic.counts[UNDERWAY] += 1
            gone += 1
        while traffic.wheel[now % _WHEEL] != NOBODY:
            event = traffic.wheel[now % _WHEEL]
            traffic.wheel[now % _WHEEL] = traffic.next_event[event]
            traffic.is_pending[event] = False
            seconds = traffic.due[event]
            if seconds >= now + 1:
                _schedule(traffic, event, seconds)
                continue
            queue = event >> 1
            if event & 1:
                queue, seconds = _admit(traffic, queue, seconds)
            else:
                queue, seconds = _ask(traffic, queue, seconds)
            if queue != NOBODY:
                _move(traffic, queue, seconds)
        traffic.counts[SECOND] += 1
    return gone


@borrowing_kernel
def ask_again(traffic: Traffic) -> None:
    """Make all events anew, after routes or capacities have changed."""
    for second in range(_WHEEL):
        traffic.wheel[second] = NOBODY
    for queue in range(len(traffic.queues)):
        own = traffic.queues[queue]
        own.waiter = own.waits_for = own.unlocked_by = NOBODY
        traffic.is_pending[2 * queue] = traffic.is_pending[2 * queue + 1] = False
        if own.front != NOBODY:
            served = traffic.due[2 * queue] if own.is_served else 0.0
            at_end = traffic.visits[own.front].entered + own.seconds
            _schedule(traffic, 2 * queue, max(at_end, own.exit_free, served, float(traffic.counts[SECOND])))
        visit = own.front
        while visit != NOBODY:
            traffic.visits[visit].onward = _next_link(traffic, traffic.visits[visit].vehicle)
            visit = traffic.visits[visit].behind


@inlined
def _schedule(traffic: Traffic, event: int, seconds: float) -> None:
    now = traffic.counts[SECOND]
    slot = np.uint64(max(np.int64(min(seconds, now + _WHEEL - 1.0)), now)) % np.uint64(_WHEEL)
    traffic.due[np.uint32(event)] = seconds
    traffic.is_pending[np.uint32(event)] = True
    traffic.next_event[np.uint32(event)] = traffic.wheel[slot]
    traffic.wheel[slot] = event


@inlined
def _ask(traffic: Traffic, queue: int, seconds: float) -> tuple[int, float]:
    """The front vehicle is ready to leave. Returns its queue and the time if it may, and else nobody."""
    own = traffic.queues[np.uint32(queue)]
    visit = traffic.visits[np.uint32(own.front)]
    if own.first_use < own.after_use and not own.is_served:
        own.is_served = True
        asked = seconds
        for use in range(own.first_use, own.after_use):
            limit = traffic.use_limit[use]
            served = max(asked, traffic.limit_free[limit])
            traffic.limit_free[limit] = served + visit.vehicles * traffic.use_seconds[use]
            seconds = max(seconds, served)
        if seconds >= traffic.counts[SECOND] + 1:
            _schedule(traffic, 2 * queue, seconds)
            return NOBODY, seconds
    onward = visit.onward
    if onward == NOBODY:
        return queue, seconds
    wanted = traffic.queues[np.uint32(onward)]
    opens = _opening(traffic, onward, seconds)
    if wanted.waiter == NOBODY and opens < traffic.counts[SECOND] + 1:
        return queue, opens
    traffic.due[np.uint32(2 * queue)] = seconds
    own.waits_for = onward
    own.next_waiter = wanted.waiter
    wanted.waiter = queue
    _await(traffic, onward, opens, seconds)
    return NOBODY, seconds


@inlined
def _opening(traffic: Traffic, link: int, seconds: float) -> float:
    """When (2) and (3) let the next vehicle in. It is infinite while that depends on one that has yet to leave."""
    own = traffic.queues[np.uint32(link)]
    while own.room <= 0 and own.freed != own.front:
        visit = traffic.visits[np.uint32(own.freed)]
        own.room += visit.vehicles
        own.entry_free = max(own.entry_free, visit.left + own.wave_seconds)
        own.freed = visit.behind
    if own.room <= 0 and own.unlocked_by == NOBODY:
        return np.inf
    seconds = max(seconds, own.entry_free)
    for change in range(own.first_change, own.after_change):
        if traffic.changes.share[change] == 0 and traffic.changes.from_seconds[change] <= seconds:
            seconds = max(seconds, traffic.changes.to_seconds[change])
    return seconds


@inlined
def _await(traffic: Traffic, link: int, opens: float, seconds: float) -> None:
    """Somebody waits for the link. If it is full, its next exit calls them, unless it is in a locked circle."""
    if traffic.is_pending[np.uint32(2 * link + 1)]:
        return
    if opens < np.inf:
        _schedule(traffic, 2 * link + 1, opens)
        return
    ahead = last = link
    for _ in range(len(traffic.queues)):
        last, ahead = ahead, traffic.queues[np.uint32(ahead)].waits_for
        if ahead == NOBODY or traffic.is_pending[np.uint32(2 * ahead + 1)]:
            return
        if ahead == link:
            traffic.queues[link].unlocked_by = last
            _schedule(traffic, 2 * link + 1, seconds + LOCK_SECONDS)
            return


@inlined
def _admit(traffic: Traffic, link: int, seconds: float) -> tuple[int, float]:
    """Returns the queue whose turn it is to enter the link, and the time. This is smooth weighted round robin."""
    own = traffic.queues[np.uint32(link)]
    if own.waiter == NOBODY:
        return NOBODY, seconds
    opens = _opening(traffic, link, seconds)
    if opens >= traffic.counts[SECOND] + 1:
        _await(traffic, link, opens, seconds)
        return NOBODY, seconds
    total = 0.0
    queue = own.waiter
    while queue != NOBODY:
        total += traffic.queues[queue].priority
        queue = traffic.queues[queue].next_waiter
    chosen = queue = own.waiter
    before = previous = NOBODY
    while queue != NOBODY:
        traffic.queues[queue].credit += traffic.queues[queue].priority / total
        is_owed_more = traffic.queues[queue].credit > traffic.queues[chosen].credit
        if queue == own.unlocked_by or (is_owed_more and own.unlocked_by == NOBODY):
            chosen = queue
            before = previous
        previous = queue
        queue = traffic.queues[queue].next_waiter
    winner = traffic.queues[chosen]
    winner.credit -= 1
    winner.waits_for = NOBODY
    if before == NOBODY:
        own.waiter = winner.next_waiter
    else:
        traffic.queues[before].next_waiter = winner.next_waiter
    traffic.counts[SQUEEZED] += own.room <= 0
    own.unlocked_by = NOBODY
    return int(chosen), max(opens, traffic.due[2 * chosen])


@inlined
def _move(traffic: Traffic, queue: int, seconds: float) -> None:
    """The front vehicle leaves, for its next link or its destination."""
    own = traffic.queues[np.uint32(queue)]
    visit = traffic.visits[np.uint32(own.front)]
    headway = visit.vehicles * own.headway
    for change in range(own.first_change, own.after_change):
        changes = traffic.changes
        if changes.from_seconds[change] <= seconds - own.seconds < changes.to_seconds[change] and changes.share[change]:
            headway /= changes.share[change]
    own.exit_free = max(own.exit_free, seconds - own.burst) + headway
    visit.left = seconds
    own.front = visit.behind
    own.is_served = False
    if own.front != NOBODY:
        at_end = traffic.visits[np.uint32(own.front)].entered + own.seconds
        _schedule(traffic, 2 * queue, max(at_end, own.exit_free, seconds))
    if own.waiter != NOBODY:
        _await(traffic, queue, seconds, seconds)
    onward = visit.onward
    if onward == NOBODY:
        traffic.arrive[visit.vehicle] = seconds
        traffic.counts[UNDERWAY] -= 1
        return
    traffic.ahead[np.uint32(visit.vehicle)] += 1
    _enter(traffic, onward, visit.vehicle, visit.vehicles, seconds)
    if traffic.queues[np.uint32(onward)].waiter != NOBODY:
        _await(traffic, onward, seconds, seconds)


@inlined
def _enter(traffic: Traffic, queue: int, vehicle: int, size: float, seconds: float) -> None:
    own = traffic.queues[np.uint32(queue)]
    number = traffic.counts[VISITS]
    traffic.counts[VISITS] += 1
    visit = traffic.visits[np.uint32(number)]
    visit.entered = seconds
    visit.left = np.inf
    visit.vehicles = size
    visit.link = queue
    visit.vehicle = vehicle
    visit.behind = NOBODY
    visit.onward = _next_link(traffic, vehicle)
    own.room -= size
    own.entry_free = max(own.entry_free, seconds - own.burst) + size * own.entry_headway
    if own.freed == NOBODY:
        own.freed = number
    if own.back != NOBODY:
        traffic.visits[np.uint32(own.back)].behind = number
    own.back = number
    if own.front == NOBODY:
        own.front = number
        _schedule(traffic, 2 * queue, max(seconds + own.seconds, own.exit_free))


@inlined
def _next_link(traffic: Traffic, vehicle: int) -> int:
    ahead = traffic.ahead[np.uint32(vehicle)]
    return int(traffic.links[np.uint32(ahead)]) if ahead < traffic.after[np.uint32(vehicle)] else NOBODY
