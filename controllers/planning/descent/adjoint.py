"""The regional model on a plan's routes, and the slope of its cost in every decision.

Without a plateau, the forward pass moves vehicles exactly as the plant does. The backward pass is its adjoint: it
carries the cost of one more vehicle back through the day. The model is full of kinks, on which good plans sit, so
slopes are taken as differences over a short distance, the `Blur`. As that shrinks they become the exact derivatives.
"""

from typing import NamedTuple

import numpy as np

from controllers.planning.descent.course import Course, Decisions
from ota_gym.arrays import Floats
from ota_gym.compiling import equation, kernel
from ota_gym.model.boundary import fitting_share, receiving_share
from ota_gym.model.curves import speed_in
from ota_gym.model.mfd import leaving_share
from ota_gym.scenario import Network

_LEAST_ROOM = 1e-9


class Tape(NamedTuple):
    """What happened in each step. Vehicles and accumulations are those at its start."""

    vehicles: Floats  # [step, node]
    accumulation: Floats  # [step, region]
    leaving: Floats  # [step, region] the share of its vehicles that reach its edge
    wanted: Floats  # [step, move] the vehicles that head for a boundary
    passed: Floats  # [step, move] the share of them that its capacity lets through
    entering: Floats  # [step, region] the vehicles that boundaries let through toward it
    asked: Floats  # [step, group] admissions
    room: Floats  # [step, region] for admissions
    early: Floats  # [step, pair] cumulative arrivals over the desired ones


class Blur(NamedTuple):
    accumulation: Floats  # [region] vehicles
    fullness: float  # a share of a boundary's capacity, or of a region's room
    lateness: Floats  # [pair] vehicles


def blank_tape(network: Network, course: Course) -> Tape:
    regions, moves, (steps, pairs) = len(network.jam), len(network.source) + 1, course.owed.shape
    widths = (len(course.region), regions, regions, moves, moves, regions, len(course.start), regions, pairs)
    return Tape(*(np.zeros((steps, width)) for width in widths))


@equation
def _leaving(
    curves: Floats, region: int, vehicles: float, critical: float, jam: float, share: float, plateau: float
) -> float:
    """The share of a region's vehicles that reach its edge. A plateau squeezes the MFD's falling side toward jam."""
    felt = vehicles
    if vehicles > critical and plateau > 0:
        end = min(critical * (1 + plateau), (critical + jam) / 2)
        felt = critical + max(vehicles - end, 0.0) * (jam - critical) / (jam - end)
        share *= felt / vehicles
    return min(leaving_share(share, speed_in(curves, region, felt, critical, jam)), 1.0)


@kernel
def play_forward(
    network: Network, course: Course, decisions: Decisions, tape: Tape
) -> tuple[float, float, float, float]:
    """Fill the tape. Returns OTA, TTT, and the vehicles that left home and that are on the road at the end."""
    (steps, pairs), nodes, regions, boundaries = (
        course.owed.shape,
        len(course.region),
        len(network.jam),
        len(network.source),
    )
    region, first_arc, move, head, start, initial, owed, critical, capacity, scatter, plateau = course
    vehicles, accumulation, leaving, wanted, passed, entering, asked, room, early = tape
    (shares, planned), jam, target, curves = decisions, network.jam, network.target, network.curves
    held, admitted = np.zeros(nodes + pairs), np.zeros(len(start))  # After the nodes come each pair's arrivals.
    heading, moving, crowd, asking = np.empty(len(move)), np.ones(boundaries + 1), np.zeros(regions), np.zeros(regions)
    for node in range(nodes):
        held[node] = initial[node]
        crowd[region[node]] += initial[node]
    ota = ttt = 0.0
    for step in range(steps):
        for here in range(regions):
            accumulation[step, here], share = crowd[here], network.leave_share[here] * scatter[step, here]
            leaving[step, here] = _leaving(curves, here, crowd[here], critical[step, here], jam[here], share, plateau)
            entering[step, here] = crowd[here] = asking[here] = 0.0
        for boundary in range(boundaries + 1):
            wanted[step, boundary] = 0.0
        for node in range(nodes):
            vehicles[step, node] = held[node]
            outflow = leaving[step, np.uint64(region[node])] * held[node]
            for arc in range(np.uint64(first_arc[node]), np.uint64(first_arc[node + 1])):
                heading[arc] = shares[step, arc] * outflow
                wanted[step, np.uint64(move[arc])] += heading[arc]
        for boundary in range(boundaries):
            there = np.uint64(target[boundary])
            limit = capacity[step, boundary] * receiving_share(
                accumulation[step, there], jam[there], network.alpha[boundary]
            )
            passed[step, boundary] = fitting_share(wanted[step, boundary], limit)
            entering[step, there] += passed[step, boundary] * wanted[step, boundary]
        for boundary in range(boundaries):
            there = np.uint64(target[boundary])
            fits = fitting_share(entering[step, there], jam[there] - accumulation[step, there])
            moving[boundary] = passed[step, boundary] * fits
        for node in range(nodes):
            gone = 0.0
            for arc in range(np.uint64(first_arc[node]), np.uint64(first_arc[node + 1])):
                flow = heading[arc] * moving[np.uint64(move[arc])]
                held[np.uint64(head[arc])] += flow
                gone += flow
            held[node] -= gone
        for node in range(nodes):
            crowd[np.uint64(region[node])] += held[node]

        for group in range(len(start)):
            asked[step, group] = max(planned[step, group] - admitted[group], 0.0)
            asking[region[start[group]]] += asked[step, group]
        for here in range(regions):
            room[step, here] = min(network.admission_limit[here], jam[here] - crowd[here])
            fits = fitting_share(asking[here], room[step, here])
            crowd[here] += fits * asking[here]
            asking[here] = fits
            ttt += crowd[here]
        for group in range(len(start)):
            sent = asking[region[start[group]]] * asked[step, group]
            held[start[group]] += sent
            admitted[group] += sent
        for pair in range(pairs):
            early[step, pair] = held[nodes + pair] - owed[step, pair]
            ota += abs(early[step, pair])
    return ota, ttt, admitted.sum(), crowd.sum()


@equation
def _fitting_slopes(wanted: float, room: float, blur: float) -> tuple[float, float]:
    """Of `fitting_share`, in what is wanted and in the room."""
    room = max(room, _LEAST_ROOM)
    if wanted * (1 + blur) <= room:
        return 0.0, 0.0
    binding = min((wanted * (1 + blur) - room) / (2 * blur * wanted), 1.0)
    return -binding * room / wanted**2, binding / wanted


@kernel
def play_backward(
    network: Network,
    course: Course,
    decisions: Decisions,
    tape: Tape,
    weights: tuple[float, float, float],
    tolls: Floats,
    blur: Blur,
    slopes: Decisions,
) -> None:
    """Fill `slopes`, for these weights on OTA, TTT and the unserved, and `tolls[step, region]` on each vehicle.

    An array named `per_` holds the cost of one more of something.
    """
    (steps, pairs), nodes, regions, boundaries = (
        course.owed.shape,
        len(course.region),
        len(network.jam),
        len(network.source),
    )
    region, first_arc, move, head, start, _, _, critical, capacity, scatter, plateau = course
    vehicles, accumulation, leaving, wanted, passed, entering, asked, room, early = tape
    shares, jam, target, curves = decisions.shares, network.jam, network.target, network.curves
    (per_share, per_planned), (ota, ttt, unserved) = slopes, weights
    per_vehicle, per_admitted = np.zeros(nodes + pairs), np.full(len(start), -unserved)
    per_crowd, per_fit, per_asked, asking = (
        np.full(regions, unserved),
        np.empty(regions),
        np.empty(regions),
        np.empty(regions),
    )
    per_moving, per_wanted, moving = np.empty(boundaries + 1), np.zeros(boundaries + 1), np.ones(boundaries + 1)
    fits, per_entering = np.empty(regions), np.empty(regions)

    for step in range(steps - 1, -1, -1):
        for pair in range(pairs):
            per_vehicle[nodes + pair] += ota * min(max(early[step, pair] / blur.lateness[pair], -1.0), 1.0)
        for here in range(regions):
            per_crowd[here] += ttt
            per_fit[here] = asking[here] = 0.0

        for group in range(len(start)):
            here = region[start[group]]
            per_planned[step, group] = per_vehicle[start[group]] + per_crowd[here] + per_admitted[group]
            asking[here] += asked[step, group]
            per_fit[here] += asked[step, group] * per_planned[step, group]
        for here in range(regions):
            by_wanted, by_room = _fitting_slopes(asking[here], room[step, here], blur.fullness)
            fits[here], per_asked[here] = fitting_share(asking[here], room[step, here]), per_fit[here] * by_wanted
            if room[step, here] < network.admission_limit[here]:
                per_crowd[here] -= per_fit[here] * by_room
        for group in range(len(start)):
            here = region[start[group]]
            per_planned[step, group] = fits[here] * per_planned[step, group] + per_asked[here]
            per_admitted[group] -= per_planned[step, group]
        for node in range(nodes):
            per_vehicle[node] += per_crowd[np.uint64(region[node])]

        for boundary in range(boundaries + 1):
            per_moving[boundary] = 0.0
        for node in range(nodes):
            outflow = leaving[step, np.uint64(region[node])] * vehicles[step, node]
            for arc in range(np.uint64(first_arc[node]), np.uint64(first_arc[node + 1])):
                per_share[step, arc] = per_vehicle[np.uint64(head[arc])] - per_vehicle[node]
                per_moving[np.uint64(move[arc])] += shares[step, arc] * outflow * per_share[step, arc]
        for here in range(regions):
            per_fit[here] = 0.0
        for boundary in range(boundaries):
            per_fit[np.uint64(target[boundary])] += per_moving[boundary] * passed[step, boundary]
        for here in range(regions):
            free = jam[here] - accumulation[step, here]
            by_wanted, by_room = _fitting_slopes(entering[step, here], free, blur.fullness)
            fits[here] = fitting_share(entering[step, here], free)
            per_entering[here], per_crowd[here] = per_fit[here] * by_wanted, -per_fit[here] * by_room
            per_fit[here] = 0.0  # From here on, the cost of a larger leaving share.
        for boundary in range(boundaries):
            there, alpha = np.uint64(target[boundary]), network.alpha[boundary]
            crowd, width = accumulation[step, there], blur.accumulation[there]
            moving[boundary] = passed[step, boundary] * fits[there]
            per_passed = per_moving[boundary] * fits[there] + per_entering[there] * wanted[step, boundary]
            limit = capacity[step, boundary] * receiving_share(crowd, jam[there], alpha)
            by_wanted, by_room = _fitting_slopes(wanted[step, boundary], limit, blur.fullness)
            per_wanted[boundary] = per_entering[there] * passed[step, boundary] + per_passed * by_wanted
            if by_room > 0:
                closing = receiving_share(crowd + width, jam[there], alpha) - receiving_share(
                    crowd - width, jam[there], alpha
                )
                per_crowd[there] += per_passed * by_room * capacity[step, boundary] * closing / (2 * width)

        for node in range(nodes):
            place, per_outflow = np.uint64(region[node]), 0.0
            for arc in range(np.uint64(first_arc[node]), np.uint64(first_arc[node + 1])):
                kind = np.uint64(move[arc])
                per_share[step, arc] = moving[kind] * per_share[step, arc] + per_wanted[kind]
                per_outflow += shares[step, arc] * per_share[step, arc]
            per_fit[place] += vehicles[step, node] * per_outflow
            per_vehicle[node] += leaving[step, place] * per_outflow
        for here in range(regions):
            crowd, width, share = (
                accumulation[step, here],
                blur.accumulation[here],
                network.leave_share[here] * scatter[step, here],
            )
            fuller = _leaving(curves, here, crowd + width, critical[step, here], jam[here], share, plateau)
            emptier = _leaving(curves, here, crowd - width, critical[step, here], jam[here], share, plateau)
            per_crowd[here] += per_fit[here] * (fuller - emptier) / (2 * width) + tolls[step, here]
