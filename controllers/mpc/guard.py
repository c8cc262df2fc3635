"""Feedback in each step: admit only the vehicles that will fit everywhere along their way.

Good plans ride the critical accumulation, where any excess grows by itself. So the guard rolls the vehicles
on the road forward under the plan's split ratios, and lets new ones have only the room that is left. From a
free-flowing city with known capacities, any plan at all stays in free flow, to within a fraction of a percent.
"""

import math

import numpy as np

from controllers.planning.problem import Traffic
from controllers.planning.routes import Routes
from controllers.planning.solution import Plan
from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import kernel
from ota_gym.model.boundary import receiving_share
from ota_gym.model.curves import speed_in
from ota_gym.model.mfd import leaving_share
from ota_gym.scenario import Network

# Leaves room for the rounding of actions to float32.
_FULL = 1 - 1e-6
# A pair with less than this share of its vehicles in an overloaded place is slowed but not stopped.
_SMALL_EXPOSURE = 0.01
# A region has stopped filling when it gains less than this share of its critical accumulation in a step.
_STILL = 1e-4
# The look ahead knows nothing of later departures, so it differs a little from what a plan expects.
_LEEWAY = 1.01
# No plan has vehicles admitted toward a region that is further than this over critical.
_HIGHEST_LOAD = 1.05
# At this share of its jam accumulation, a region is locked.
_LOCKED = 0.99
# A look ahead over so many nodes, arcs and steps takes about half a millisecond. Larger ones are shared by a few steps.
_CELLS_A_STEP, _LONGEST_STRIDE = 200_000, 8


class PredictiveGuard:
    """The guard of a plan, whose split ratios say where the vehicles that are admitted now will be.

    With `may_yield`, it lets a plan that expects gridlock have its way, since holding drivers back saves nothing then.
    `stride_steps` is for how many steps at once it is worth asking, where the city will do just as the model says.
    """

    def __init__(self, network: Network, plan: Plan, *, may_yield: bool = False) -> None:
        self.network, self.plan = network, plan
        self.look_ahead_steps = math.ceil(1.5 * network.lead.max()) + 4
        is_lost = (
            may_yield
            and plan.expected is not None
            and bool((plan.expected.accumulation >= _LOCKED * network.jam).any())
        )
        self._highest_load = math.inf if is_lost else _HIGHEST_LOAD
        routes, regions = plan.routes, len(network.jam)
        # A place is a region or, after those, a boundary. Its users are nodes or, after those, arcs.
        place = np.concatenate([routes.region, regions + routes.move])
        self._users = np.argsort(place, kind="stable")
        self._first_user = np.searchsorted(place[self._users], np.arange(regions + len(network.source) + 1))
        self._user_pair = np.concatenate([routes.pair, routes.arc_pair])[self._users]
        self.stride_steps = min(max(len(place) * self.look_ahead_steps // _CELLS_A_STEP, 1), _LONGEST_STRIDE)
        steps = self.look_ahead_steps + self.stride_steps
        # Only the rows that a look ahead reaches are ever touched, so the rest take no memory.
        self._exposure = np.empty((len(plan.shares) + steps, len(place)), dtype=np.float32)
        self._no_traffic = Traffic(
            *(np.zeros((steps, len(part))) for part in (network.jam, network.source, network.jam))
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
        """The part of `wanted[pair]` that can be admitted in this step of the episode.

        `wanted` may also be [step, pair] for a few steps from this one on, and each pair is then cut alike in all.
        `vehicles` is [region, pair]. `critical`, `capacity` and `background` are [step, place], from this step on.
        `safety[region]` is a share of the critical accumulation to leave free. What the plan itself expects of a place
        is allowed too, since it has weighed the queue.
        """
        if not wanted.any():
            return wanted
        routes, background = self.plan.routes, background or self._no_traffic
        steps = min(len(self._exposure), len(critical))
        shares = self.plan.shares[step - self.plan.first_step :]
        by_step = _within_origin_limits(self.network, np.atleast_2d(wanted), background.admitted)
        admitting, on_road = by_step.sum(axis=0), vehicles[routes.region, routes.pair]
        timing = by_step / np.maximum(admitting, 1e-100)
        committed, added = _roll_forward(
            self.network, routes, shares, on_road, admitting, timing, critical[:steps], background, self._exposure
        )
        users = (self._users, self._first_user, self._user_pair)
        ceiling, queuing = critical[: len(committed)] * (1 - safety), np.zeros((len(committed), capacity.shape[1]))
        if self.plan.expected is not None:
            expected = self.plan.expected.from_step(step - self.plan.first_step, len(committed))
            planned = np.minimum(_LEEWAY * expected.accumulation, self._highest_load * critical[: len(committed)])
            ceiling, queuing = np.maximum(ceiling, planned), _LEEWAY * expected.wanted
        _cut_to_fit(self.network, ceiling, capacity, queuing, committed, added, self._exposure, users, admitting)
        return (timing * admitting).reshape(wanted.shape)


def _within_origin_limits(network: Network, wanted: Floats, others: Floats) -> Floats:
    """[step, pair], beside the `others[step, region]` who are admitted."""
    total = np.array([np.bincount(network.origin, row, len(network.jam)) for row in wanted])
    room = np.maximum(network.admission_limit - others[: len(wanted)], 0)
    return wanted * np.minimum(room / np.maximum(total, 1e-100), 1).take(network.origin, axis=1)


@kernel
def _roll_forward(
    network: Network,
    routes: Routes,
    shares: Floats32,
    on_road: Floats,
    admitting: Floats,
    timing: Floats,
    critical: Floats,
    background: Traffic,
    exposure: Floats32,
) -> tuple[Floats, Floats]:
    """[step, place] load from vehicles under way, and load that `admitting` adds, in shares of `timing[step, pair]`.

    It looks as far as `background` goes, and on while any region is still filling, as on a very long route.
    `exposure[step, user]` gets the load that one admitted vehicle of the user's pair adds.
    """
    steps, regions = critical.shape
    nodes, arcs, boundaries = len(routes.region), len(routes.move), len(network.source)
    committed, added = np.empty((steps, regions + boundaries + 1)), np.empty((steps, regions + boundaries + 1))
    usual_end = len(background.accumulation) - 1
    old, new = np.zeros(nodes + 1), np.zeros(nodes + 1)  # exits go to the extra node
    old_out, new_out, node_admitting, leaving = np.zeros(nodes), np.zeros(nodes), np.zeros(nodes), np.zeros(regions)
    for node in range(nodes):
        old[node], node_admitting[node] = on_road[node], admitting[routes.pair[node]]
    for step in range(steps):
        load, extra, seen = committed[step], added[step], exposure[step]
        share, known = shares[min(step, len(shares) - 1)], min(step, usual_end)
        for here in range(regions):
            load[here], extra[here] = background.accumulation[known, here], 0.0
        for boundary in range(boundaries):
            load[regions + boundary], extra[regions + boundary] = background.crossing[known, boundary], 0.0
        load[-1] = extra[-1] = 0.0
        for node in range(nodes):
            region = np.uint64(routes.region[node])
            load[region] += old[node]
            extra[region] += new[node] * node_admitting[node]
            seen[node] = new[node]
        for here in range(regions):
            # What would pass critical is about to be cut, and will slow nobody.
            crowd = max(load[here], min(load[here] + extra[here], critical[step, here]))
            speed = speed_in(network.curves, here, crowd, critical[step, here], network.jam[here])
            leaving[here] = leaving_share(network.leave_share[here], speed)
        for node in range(nodes):
            rate = leaving[np.uint64(routes.region[node])]
            old_out[node], new_out[node] = rate * old[node], rate * new[node]
            old[node] -= old_out[node]
            new[node] -= new_out[node]
        for arc in range(arcs):
            tail, place = np.uint64(routes.tail[arc]), np.uint64(regions + routes.move[arc])
            old_flow, new_flow = share[arc] * old_out[tail], share[arc] * new_out[tail]
            old[routes.head[arc]] += old_flow
            new[routes.head[arc]] += new_flow
            load[place] += old_flow
            extra[place] += new_flow * node_admitting[tail]
            seen[nodes + arc] = new_flow
        if step < len(timing):
            for pair in range(len(admitting)):
                new[routes.start[pair]] += timing[step, pair]
        elif step >= usual_end:
            filling = False
            for here in range(regions):
                rise = load[here] + extra[here] - committed[step - 1, here] - added[step - 1, here]
                filling |= rise > _STILL * critical[step, here]
            if not filling:
                return committed[: step + 1], added[: step + 1]
    return committed, added


@kernel
def _cut_to_fit(
    network: Network,
    ceiling: Floats,
    capacity: Floats,
    queuing: Floats,
    committed: Floats,
    added: Floats,
    exposure: Floats32,
    users: tuple[Ints, Ints, Ints],
    admitting: Floats,
) -> None:
    """Mend each overload in turn. Cuts only lower loads, so one pass is enough."""
    regions, boundaries = len(network.jam), len(network.source)
    inflow, scale, load = np.zeros(regions), np.zeros(regions), np.zeros(regions + boundaries)
    for step in range(1, len(committed)):
        for place in range(len(load)):
            load[place] = committed[step, place] + added[step, place]
        for region in range(regions):
            inflow[region], limit = 0.0, _FULL * ceiling[step, region]
            if load[region] > limit:
                _cut(exposure[step], users, region, limit - committed[step, region], admitting)
                load[region] = max(limit, committed[step, region])
        for boundary in range(boundaries):
            inflow[network.target[boundary]] += load[regions + boundary]
        for region in range(regions):
            scale[region] = max(network.jam[region] - load[region], 0.0) / max(inflow[region], 1e-12)
        for boundary in range(boundaries):
            place, target = regions + boundary, network.target[boundary]
            open_share = receiving_share(load[target], network.jam[target], network.alpha[boundary])
            limit = min(_FULL * capacity[step, boundary] * open_share, scale[target] * load[place])
            limit = max(limit, queuing[step, boundary])
            if load[place] > limit:
                _cut(exposure[step], users, place, limit - committed[step, place], admitting)


@kernel
def _cut(exposure: Floats32, users: tuple[Ints, Ints, Ints], place: int, room: float, admitting: Floats) -> None:
    """Fit the new load on one place into `room`, cutting each pair in proportion to its exposure there."""
    user, first_user, user_pair = users
    first, after = first_user[place], first_user[place + 1]
    severity = 0.0
    # Newton's method on a convex piecewise-linear function ends after a few pieces.
    for _ in range(20):
        load = slope = 0.0
        for index in range(first, after):
            share = exposure[user[index]]
            if severity * share < 1:
                load += admitting[user_pair[index]] * share * (1 - severity * share)
                slope += admitting[user_pair[index]] * share * share
        if load <= room + 1e-9 or slope == 0 or severity >= 1 / _SMALL_EXPOSURE:
            break
        severity = min(severity + (load - room) / slope, 1 / _SMALL_EXPOSURE)
    for index in range(first, after):
        admitting[user_pair[index]] *= max(1 - severity * exposure[user[index]], 0.0)
