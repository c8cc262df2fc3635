"""Feedback in each step: admit only the vehicles that will fit everywhere along their way.

Good plans ride the critical accumulation, where any excess grows by itself. So the guard rolls the vehicles
on the road forward under the plan's split ratios, and lets new ones have only the capacity that is left. From a
free-flowing city with known capacities, any plan at all stays in free flow, to within a fraction of a percent.
"""

import math
from typing import NamedTuple

import numpy as np

from controllers.planning.background import no_traffic
from controllers.planning.problem import Traffic
from controllers.planning.solution import Expected, Plan
from ota_gym.arrays import Floats, Floats32, Ints, for_kernel
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.compiling.lanes import clear, copy_into
from ota_gym.model.boundary import receiving_share
from ota_gym.model.look_ahead import look_ahead
from ota_gym.model.rates import leaving_in
from ota_gym.model.sparse import Indices, Moves, count
from ota_gym.scenario import Network

# Leaves room for the rounding of actions to float32.
_FULL = 1 - 1e-6
# A pair with less than this share of its vehicles in an overloaded place is slowed but not stopped.
_SMALL_EXPOSURE = 0.01
# A region has stopped filling when it gains less than this share of its critical accumulation in a step.
_STILL = 1e-4
# The look-ahead knows nothing of later departures, so it differs a little from what a plan expects.
_LEEWAY = 1.01
# No plan has vehicles admitted toward a region that is further than this over critical.
_HIGHEST_LOAD = 1.05
# At this share of its jam accumulation, a region is locked.
_LOCKED = 0.99
# A look-ahead over so many nodes, arcs and steps takes about half a millisecond. Larger ones are shared by a few steps.
_CELLS_A_STEP, _LONGEST_STRIDE = 200_000, 8


class Guarded(NamedTuple):
    """A plan as the guard's kernel takes it. Nodes are numbered as in a `Course`."""

    region: Indices  # [node]
    moves: Moves
    start: Ints  # [pair] its origin's node
    shares: Floats32  # [step, arc]
    gates: Floats  # as `Plan.gate_table`
    expected: Expected  # with no rows for a plan that counts on free flow
    highest_load: float
    # A place is a region or, after those, a boundary. Its users are nodes or arcs.
    first_user: Ints  # [place + 1]
    users: Ints  # [user, 3] its pair, its node or the arc's tail, and its arc
    # Working space. Loads are by those on the road and by those who are admitted now.
    old: Floats  # [2, node]
    new: Floats  # [step, node]
    loads: Floats  # [2, step, region and then kind]
    leaving: Floats  # [step, region]
    spare: Floats  # [4, any]


class PredictiveGuard:
    """The guard of a plan, whose split ratios say where the vehicles that are admitted now will be.

    With `may_yield`, it lets a plan that expects gridlock have its way, since holding drivers back saves nothing then.
    `stride_steps` is for how many steps at once it is worth asking, where the city will do just as the model says.
    """

    def __init__(self, network: Network, plan: Plan, *, may_yield: bool = False) -> None:
        self.network, self.plan = network, plan
        routes, regions, pairs = plan.routes, len(network.jam), len(network.origin)
        expected = plan.expected or Expected(*np.empty((4, 0, 0)))
        is_lost = may_yield and plan.expected and (expected.accumulation >= _LOCKED * network.jam).any()
        place = np.concatenate([routes.region, regions + routes.move])
        self.look_ahead_steps = math.ceil(1.5 * network.lead.max()) + 4
        self.stride_steps = min(max(len(place) * self.look_ahead_steps // _CELLS_A_STEP, 1), _LONGEST_STRIDE)
        if network.fixed_departures:
            self.stride_steps = 1
        order, nodes = (
            np.argsort(place.astype(np.uint16 if place.max() < 2**16 else int), kind="stable"),
            len(routes.pair),
        )
        node = np.append(np.arange(nodes), routes.tail)[order]
        first_user = np.searchsorted(place[order], np.arange(regions + len(network.source) + 1))
        # Only the rows that a look-ahead reaches are ever touched, so the rest take no memory.
        steps, places = len(plan.shares) + self.look_ahead_steps + self.stride_steps, len(first_user) - 1 + regions
        self.arrays = Guarded(
            np.append(network.destination, routes.region).astype(np.uint32),
            Moves.along(network, routes, pairs, 0),
            pairs + routes.start,
            for_kernel(plan.shares, np.float32),
            plan.gate_table(network),
            expected,
            math.inf if is_lost else _HIGHEST_LOAD,
            first_user,
            np.column_stack([routes.pair[node], pairs + node, order - nodes]),
            old=np.empty((2, pairs + nodes)),
            new=np.empty((steps + 1, pairs + nodes)),
            loads=np.empty((2, steps, places)),
            leaving=np.empty((steps, regions)),
            spare=np.empty((4, max(places, pairs))),
        )

    def admit(
        self,
        step: int,
        vehicles: Floats,
        wanted: Floats,
        critical: Floats,
        capacity: Floats,
        background: Traffic | None = None,
        safety: Floats | float = 0.0,
    ) -> Floats:
        """`admit_safely` for `vehicles[region, pair]` in this step of the episode, where `wanted` may be one row."""
        network, routes = self.network, self.plan.routes
        allowed, on_road = np.array(wanted, dtype=float, ndmin=2), np.append(0 * network.lead, vehicles[routes[:2]])
        background = background or no_traffic(network, self.look_ahead_steps + len(allowed))
        limits = np.array(critical, order="C"), np.array(capacity, order="C"), np.ones(len(network.jam)) - safety
        _admit(network, self.arrays, step - self.plan.first_step, on_road, allowed, *limits, background)
        return allowed.reshape(wanted.shape)


@inlined
def admit_safely(
    network: Network,
    plan: Guarded,
    age: int,
    vehicles: Floats,
    wanted: Floats,
    critical: Floats,
    capacity: Floats,
    usable: Floats,
    background: Traffic,
) -> None:
    """Cut `wanted[step, pair]`, for a few steps from the plan's `age` on, each pair alike in all of them.

    `critical`, `capacity` and `background` are [step, place] from now on, and only the share `usable[region]` of the
    first may fill. What the plan itself expects of a place is allowed too, since it has weighed the queue.
    """
    regions, boundaries, pairs = len(network.jam), len(network.source), len(network.origin)
    asked, kept, by_region, load = plan.spare[0, :pairs], plan.spare[1], plan.spare[2, :regions], plan.spare[3]
    clear(asked)
    for step in range(len(wanted)):
        clear(by_region)
        for pair in range(pairs):
            by_region[network.origin[pair]] += wanted[step, pair]
        for pair in range(pairs):
            origin = network.origin[pair]
            room = max(network.admission_limit[origin] - background.admitted[step, origin], 0.0)
            wanted[step, pair] *= min(room / max(by_region[origin], 1e-100), 1.0)
            asked[pair] += wanted[step, pair]
            kept[pair] = 1.0

    # Each overload is mended in turn. Cuts only lower loads, so one pass is enough.
    for step in range(1, _roll_forward(network, plan, age, vehicles, wanted, critical, background)):
        old, new, row = plan.loads[0, step], plan.loads[1, step], min(age + step, len(plan.expected.wanted) - 1)
        clear(by_region)
        for boundary in range(boundaries):
            by_region[network.target[boundary]] += old[regions + boundary] + new[regions + boundary]
        for place in range(regions + boundaries):
            load[place] = old[place] + new[place]
            if place < regions:
                planned = _LEEWAY * plan.expected.accumulation[row, place] if row >= 0 else 0.0
                limit = _FULL * max(
                    usable[place] * critical[step, place], min(planned, plan.highest_load * critical[step, place])
                )
            else:
                boundary, there = place - regions, network.target[place - regions]
                open_share = receiving_share(load[there], network.jam[there], network.alpha[boundary])
                fitting = max(network.jam[there] - load[there], 0.0) / max(by_region[there], 1e-12)
                limit = min(_FULL * capacity[step, boundary] * open_share, fitting * load[place])
                limit = max(limit, _LEEWAY * plan.expected.wanted[row, boundary] if row >= 0 else 0.0)
            if load[place] > limit:
                _cut(plan, min(age + step, len(plan.shares) - 1), step, place, limit - old[place], asked, kept)
                load[place] = max(limit, old[place])
    for step in range(len(wanted)):
        for pair in range(pairs):
            wanted[step, pair] *= kept[pair]


_admit = borrowing_kernel(admit_safely)


@inlined
def _roll_forward(
    network: Network, plan: Guarded, age: int, vehicles: Floats, wanted: Floats, critical: Floats, background: Traffic
) -> int:
    """Fill the plan's `loads` as far as `background` goes, and on while any region still fills. Returns how far."""
    regions, boundaries, usual_end = len(network.jam), len(network.source), len(background.accumulation) - 1
    nodes, arcs = (len(plan.start), len(plan.region)), (0, len(plan.moves.kind))
    copy_into(vehicles, nodes[1], plan.old[0])
    clear(plan.new[0])
    steps = min(len(plan.leaving), len(critical))
    for step in range(steps):
        row = min(age + step, len(plan.shares) - 1)
        shares, gates, leaving = plan.shares[row], plan.gates[row], plan.leaving[step]
        old, new, known = plan.loads[0, step], plan.loads[1, step], min(step, usual_end)
        copy_into(background.accumulation[known], regions, old)
        clear(new)
        count(plan.region, nodes, plan.old[step % 2], old)
        count(plan.region, nodes, plan.new[step], new)
        is_filling = step < max(usual_end, len(wanted))
        for here in range(regions):
            # What would pass critical is about to be cut, and will slow nobody.
            crowd, full = old[here] + new[here], critical[step, here]
            felt = max(old[here], min(crowd, full))
            leaving[here] = leaving_in(network.curves, here, felt, full, network.jam[here], network.leave_share[here])
            is_filling = (
                is_filling or crowd - plan.loads[0, step - 1, here] - plan.loads[1, step - 1, here] > _STILL * full
            )
        for before, after, load in (
            (plan.old[step % 2], plan.old[1 - step % 2], old),
            (plan.new[step], plan.new[step + 1], new),
        ):
            copy_into(before, nodes[1], after)
            look_ahead(
                network.source, plan.moves, arcs, shares, leaving, gates, before, after, load[regions:], plan.spare[3]
            )
        for boundary in range(boundaries):
            old[regions + boundary] += background.crossing[known, boundary]
        for pair in range(len(plan.start) if step < len(wanted) else 0):
            plan.new[step + 1, plan.start[pair]] += wanted[step, pair]
        if not is_filling:
            return step + 1
    return steps


@inlined
def _cut(plan: Guarded, row: int, step: int, place: int, room: float, asked: Floats, kept: Floats) -> None:
    """Fit the new load on one place into `room`, cutting each pair in proportion to its exposure there."""
    first, after, exposures = plan.first_user[place], plan.first_user[place + 1], plan.old[0]
    for user in range(first, after):
        pair, node, arc = plan.users[user, 0], plan.users[user, 1], plan.users[user, 2]
        taken = 1.0 if arc < 0 else plan.shares[row, arc] * plan.leaving[step, plan.region[node]]
        exposures[pair] = taken * plan.new[step, node] / max(asked[pair], 1e-100)
    severity = 0.0
    # Newton's method on a convex piecewise-linear function ends after a few pieces.
    for _ in range(20):
        load = slope = 0.0
        for user in range(first, after):
            pair = plan.users[user, 0]
            if severity * exposures[pair] < 1:
                there = asked[pair] * kept[pair] * exposures[pair]
                load += there * (1 - severity * exposures[pair])
                slope += there * exposures[pair]
        if load <= room + 1e-9 or slope == 0 or severity >= 1 / _SMALL_EXPOSURE:
            break
        severity = min(severity + (load - room) / slope, 1 / _SMALL_EXPOSURE)
    for user in range(first, after):
        kept[plan.users[user, 0]] *= max(1 - severity * exposures[plan.users[user, 0]], 0.0)
