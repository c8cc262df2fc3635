"""Hold drivers at home when their route has no room for them, and turn them away from jams."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import equation, kernel
from ota_gym.model.curves import most_moving, speeds
from ota_gym.model.mfd import critical_from_speed, peak_outflow
from ota_gym.model.state import StateLayout, accumulation_in
from ota_gym.scenario import Network

# The share of its distance from critical that a region closes in one crossing time, from below and from above.
# Admissions reach a region some steps late, so higher values make it swing.
_FILLING, _DRAINING = 0.4, 0.8
# An origin's queue competes for room with at most this many times what the origin can take.
_LONGEST_QUEUE = 3.0
_ROUNDS = 6
# A share of capacity, which keeps the logarithms of a jammed region finite.
_LEAST_INFLOW = 1e-3
# Between these loads, a region is closed little by little to traffic from regions that fare better.
_CLOSING, _CLOSED = 1.15, 1.6
# On a curved MFD, routes turn away from a region once it would slow to this share of free speed.
_BRISK = 0.73


def brisk_accumulation(network: Network) -> Floats:
    """[region] the accumulation that moves the most at a brisk speed. That is the critical one, but on a curved MFD."""
    crowds = np.linspace(0, 1, 101)[:, None] * network.critical
    speed = speeds(network, crowds)
    return crowds[np.where(speed >= _BRISK, speed * crowds, 0).argmax(axis=0), np.arange(len(network.jam))]


@kernel
def apparent_critical(accumulation: float, speed: float, critical: float, jam: float) -> float:
    """The critical accumulation, lowered to the one that explains the last step's speed (Eq. 2, 3)."""
    if speed >= 1.0:
        return critical
    return min(critical, max(critical_from_speed(accumulation, speed, jam), 0.1 * critical))


@equation
def _working_critical(curves: Floats, accumulation: float, speed: float, critical: float, jam: float) -> float:
    """On a curve every speed is under free speed, and one reading says too little of the capacity."""
    return critical if curves.size else apparent_critical(accumulation, speed, critical, jam)


@kernel
def allowed_inflows(network: Network, layout: StateLayout, states: Floats) -> Floats:
    """[copy, region] vehicles a step: what a region can pass, more while it is under critical and less while over."""
    inflows = np.empty((len(states), len(network.jam)))
    for copy in range(len(states)):
        for region in range(len(network.jam)):
            total = accumulation_in(layout, states[copy], region)
            jam, speed = network.jam[region], states[copy, layout.speed + region]
            critical = _working_critical(network.curves, total, speed, network.critical[region], jam)
            passing = most_moving(network.curves, region, total, critical, jam)
            restoring = (_FILLING if total < critical else _DRAINING) * (critical - total)
            inflows[copy, region] = network.leave_share[region] * (passing + restoring)
    return inflows


@kernel
def _count_visits(network: Network, shares: Floats, visits: Floats, fresh: Floats, moved: Floats) -> None:
    """[region, group] how often a vehicle that leaves home now enters each region, if `shares` stay."""
    regions, groups = visits.shape
    pairs = len(network.origin)
    fresh[:] = 0.0
    for group in range(groups):
        fresh[network.origin[group % pairs], group] = 1.0
    visits[:] = 0.0
    for _ in range(regions):
        travelling = 0.0
        for region in range(regions):
            for group in range(groups):
                visits[region, group] += fresh[region, group]
                travelling += fresh[region, group]
                moved[region, group] = 0.0
        if travelling < 0.01 * groups:
            break
        for boundary in range(len(network.source)):
            here, there = network.source[boundary], network.target[boundary]
            for group in range(groups):
                moved[there, group] += fresh[here, group] * shares[boundary, group]
        fresh, moved = moved, fresh


@kernel
def _share_out(visits: Floats, allowed: Floats, admissions: Floats) -> None:
    """Cut `admissions` until they fit what each region allows, each pair by its use of the full regions.

    This is iterative scaling: a region takes back its cut when later ones have made room.
    """
    cuts = np.zeros(len(allowed))
    for _ in range(_ROUNDS):
        moved = 0.0
        for region in range(len(allowed)):
            inflow = 1e-9
            for pair in range(len(admissions)):
                inflow += visits[region, pair] * admissions[pair]
            if inflow > allowed[region] or cuts[region] > 0:
                change = max(np.log(inflow / allowed[region]), -cuts[region])
                cuts[region] += change
                moved = max(moved, abs(change))
                for pair in range(len(admissions)):
                    if visits[region, pair] > 1e-3:
                        admissions[pair] *= np.exp(-change * min(visits[region, pair], 1.0))
        if moved < 0.005:
            return


@kernel
def gate_into(network: Network, layout: StateLayout, states: Floats, admissions: Floats, shares: Floats) -> None:
    """Lower `admissions[copy, group]` in place, so that regions settle at or under critical accumulation.

    Drivers who ignore advice cannot be held, so they take their part of each region's allowed inflow first.
    """
    regions, groups, pairs = len(network.jam), layout.groups, len(network.origin)
    visits, fresh, moved = (
        np.empty((regions, groups)),
        np.empty((regions, groups)),
        np.empty((regions, groups)),
    )
    allowed, room, asked = np.empty(regions), np.empty(regions), np.empty(regions)
    inflows = allowed_inflows(network, layout, states)
    for copy in range(len(states)):
        admitting = admissions[copy]
        if admitting[:pairs].max() == 0:
            continue
        _count_visits(network, shares[copy], visits, fresh, moved)
        for region in range(regions):
            unheld = 0.0
            for group in range(pairs, groups):
                unheld += visits[region, group] * admitting[group]
            least = _LEAST_INFLOW * peak_outflow(network.leave_share[region], network.critical[region])
            allowed[region] = max(inflows[copy, region] - unheld, least)
            room[region], asked[region] = _LONGEST_QUEUE * min(network.admission_limit[region], allowed[region]), 0.0
        for pair in range(pairs):
            asked[network.origin[pair]] += admitting[pair]
        for pair in range(pairs):
            origin = network.origin[pair]
            if asked[origin] > room[origin]:
                admitting[pair] *= room[origin] / asked[origin]
        _share_out(visits, allowed, admitting[:pairs])


@kernel
def divert_into(network: Network, layout: StateLayout, states: Floats, shares: Floats) -> None:
    """Turn `shares[copy, move, pair]`, in place, away from regions that are well over critical."""
    source, target = network.source, network.target
    regions, pairs = len(network.jam), len(network.origin)
    closed = np.empty(regions)
    turned, totals, weights = np.empty((regions, pairs)), np.empty((regions, pairs)), np.empty((len(source), pairs))
    for copy in range(len(states)):
        for region in range(regions):
            total = accumulation_in(layout, states[copy], region)
            speed = states[copy, layout.speed + region]
            load = total / _working_critical(
                network.curves, total, speed, network.critical[region], network.jam[region]
            )
            closed[region] = min(max((load - _CLOSING) / (_CLOSED - _CLOSING), 0.0), 1.0)
        if closed.max() == 0:
            continue
        turned[:] = totals[:] = 0.0
        for boundary in range(len(source)):
            here, there = source[boundary], target[boundary]
            refused, room = max(closed[there] - closed[here], 0.0), (1.001 - closed[there]) ** 2
            for pair in range(pairs):
                turned[here, pair] += refused * shares[copy, boundary, pair]
                # Zero where no route leads on from there.
                weights[boundary, pair] = room / network.steps_to_go[there, pair] ** 2
                totals[here, pair] += weights[boundary, pair]
        for boundary in range(len(source)):
            here, there = source[boundary], target[boundary]
            kept = 1 - max(closed[there] - closed[here], 0.0)
            for pair in range(pairs):
                share, total = shares[copy, boundary, pair], totals[here, pair]
                changed = kept * share + turned[here, pair] * weights[boundary, pair] / total
                shares[copy, boundary, pair] = changed if total > 0 else share
