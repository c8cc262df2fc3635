"""The one plant step. Every environment and every score comes from here."""

import numpy as np

from ota_gym.arrays import Floats, kernel
from ota_gym.days import Day
from ota_gym.scenario import Network
from ota_gym.state import OTA, PEAK_LOAD, STEP, TTT, Layout


@kernel
def speed_share(accumulation: float, critical: float, jam: float) -> float:
    """Speed as a share of free speed on the triangular MFD (Eq. 2, 3)."""
    if accumulation <= critical:
        return 1.0
    return critical * max(jam - accumulation, 0.0) / ((jam - critical) * accumulation)


@kernel
def receiving_share(accumulation: float, jam: float, alpha: float) -> float:
    """The share of a boundary's capacity that the region behind it leaves open (Eq. 9, made continuous)."""
    return min(1.0, max(1 - accumulation / jam, 0.0) / (1 - alpha))


@kernel
def _fitting_share(wanted: float, room: float) -> float:
    room = max(room, 0.0)
    return room / wanted if wanted > room else 1.0


@kernel
def advance(
    network: Network,
    layout: Layout,
    days: Day,
    states: Floats,
    admissions: Floats,
    shares: Floats,
    costs: Floats,
) -> None:
    """Take one step, in place, in each copy of the city whose episode has not ended.

    `states` is [copy, state], `admissions` [copy, group] and `shares` [copy, move, group].
    `costs[copy]` gets the step's ota and ttt.
    """
    regions, boundaries, groups = len(network.jam), len(network.source), layout.groups
    steps, pairs = network.cumulative_desired.shape
    source, target, jam = network.source, network.target, network.jam
    limit = np.empty(regions + boundaries)  # critical accumulations, then boundary capacities
    accumulation, entering = np.empty(regions), np.empty(regions)
    outflow = np.empty((regions, groups))
    admitting = np.empty(groups)

    for copy in range(len(states)):
        state = states[copy]
        step = int(state[STEP])
        if step >= steps:
            costs[copy] = 0.0
            continue
        vehicles = state[layout.vehicles :].reshape(regions, groups)
        for region in range(regions):
            limit[region] = days.critical[copy, region]
        for boundary in range(boundaries):
            limit[regions + boundary] = network.capacity[boundary]
        for incident in range(days.incidents.shape[1]):
            if days.incidents[copy, incident, 1] <= step < days.incidents[copy, incident, 2]:
                limit[int(days.incidents[copy, incident, 0])] *= days.incidents[copy, incident, 3]

        # Groups share a region's outflow in proportion to their vehicles (Eq. 5).
        for region in range(regions):
            total = 0.0
            for group in range(groups):
                total += vehicles[region, group]
            accumulation[region], entering[region] = total, 0.0
            speed = speed_share(total, limit[region], jam[region])
            state[layout.speed + region] = speed
            leaving = network.leave_share[region] * speed
            for group in range(groups):
                outflow[region, group] = leaving * vehicles[region, group]

        # Flows are scaled together to the boundary's capacity (Eq. 10), and then to the room behind it.
        for boundary in range(boundaries):
            here, there = source[boundary], target[boundary]
            wanted = 0.0
            for group in range(groups):
                wanted += outflow[here, group] * shares[copy, boundary, group]
            open_share = receiving_share(accumulation[there], jam[there], network.alpha[boundary])
            passed = _fitting_share(wanted, limit[regions + boundary] * open_share)
            state[layout.passed + boundary], state[layout.crossed + boundary] = passed, passed * wanted
            entering[there] += passed * wanted
        for region in range(regions):
            entering[region] = _fitting_share(entering[region], jam[region] - accumulation[region])
        for boundary in range(boundaries):
            if state[layout.crossed + boundary] > 0:
                here, there = source[boundary], target[boundary]
                scale = state[layout.passed + boundary] * entering[there]
                for group in range(groups):
                    admitting[group] = scale * outflow[here, group] * shares[copy, boundary, group]
                for group in range(groups):
                    vehicles[here, group] -= admitting[group]
                for group in range(groups):
                    vehicles[there, group] += admitting[group]
        for first in range(0, groups, pairs):
            for pair in range(pairs):
                group, here = first + pair, network.destination[pair]
                exits = outflow[here, group] * shares[copy, boundaries, group]
                vehicles[here, group] -= exits
                state[layout.arrived + group] += exits

        for region in range(regions):
            total = 0.0
            for group in range(groups):
                # A region with p = 1 empties in one step, and rounding can then leave −1e-17.
                if -1e-12 * jam[region] < vehicles[region, group] < 0:
                    vehicles[region, group] = 0.0
                total += vehicles[region, group]
            accumulation[region], entering[region] = total, 0.0

        # Admissions are cut to those who wait, then scaled together to the origin's limit and room.
        for first in range(0, groups, pairs):
            for pair in range(pairs):
                group = first + pair
                everyone = network.cumulative_desired[steps - 1, pair] * days.demand_share[copy, group]
                admitting[group] = min(admissions[copy, group], max(everyone - state[layout.admitted + group], 0))
                entering[network.origin[pair]] += admitting[group]
        ttt = 0.0
        for region in range(regions):
            room = min(network.admission_limit[region], jam[region] - accumulation[region])
            scale = _fitting_share(entering[region], room)
            accumulation[region] += scale * entering[region]
            entering[region] = scale
            ttt += accumulation[region]
            state[PEAK_LOAD] = max(state[PEAK_LOAD], accumulation[region] / network.critical[region])

        ota = 0.0
        for pair in range(pairs):
            here = network.origin[pair]
            desired = arrived = 0.0
            for group in range(pair, groups, pairs):
                vehicles[here, group] += entering[here] * admitting[group]
                state[layout.admitted + group] += entering[here] * admitting[group]
                share = days.demand_share[copy, group]
                ahead = min(step + 1 + network.lead[pair], steps - 1)
                state[layout.ready + group] = share * network.cumulative_desired[ahead, pair]
                desired += share * network.cumulative_desired[step, pair]
                arrived += state[layout.arrived + group]
            state[layout.desired + pair] = desired
            ota += abs(desired - arrived)

        costs[copy, 0], costs[copy, 1] = ota, ttt
        state[STEP] += 1
        state[OTA] += ota
        state[TTT] += ttt
