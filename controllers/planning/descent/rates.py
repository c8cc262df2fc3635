"""The shared part of the descent's step, `set_rates` with each region's MFD before it, and its adjoint."""

from typing import NamedTuple

import numpy as np

from controllers.planning.descent.course import Table
from ota_gym.arrays import Floats
from ota_gym.compiling import borrowing_kernel, equation, inlined
from ota_gym.model.boundary import fitting_share, receiving_share
from ota_gym.model.mfd import highest_critical
from ota_gym.model.rates import Tally, gate_at, leaving_in, set_rates
from ota_gym.scenario import Network

_LEAST_ROOM = 1e-9
# Toward a jam, costs grow by a factor in each step back. Single precision would overflow, and no step is so steep.
_STEEPEST = 1e12


class Shared(NamedTuple):
    """Arrays are [step, place]. Those of the ceiling may have no rows."""

    critical: Floats
    capacity: Floats
    leave_share: Floats
    ceiling: Floats
    charge: Floats
    plateau: float
    """The share past its critical accumulation up to which a region keeps its capacity."""


class Smoothing(NamedTuple):
    accumulation: float
    """A share of the critical one."""
    fullness: float
    """A share of a boundary's capacity, or of a region's room."""
    lateness: Table
    """[1, block × lane] vehicles."""


@inlined
def rates_forward(network: Network, shared: Shared, gates: Floats, tally: Tally, step: int) -> None:
    for region in range(len(network.jam)):
        tally.leaving[step, region] = _leaving(network, shared, step, region, tally.accumulation[step, region])
    set_rates(network, shared.capacity[step], gates, tally, step)


@borrowing_kernel
def charge_of(shared: Shared, accumulation: Floats) -> float:
    """For the vehicles over the ceiling. It ends with the plateau, where a jam is its own cost."""
    total = 0.0
    for step in range(len(shared.ceiling)):
        for region in range(accumulation.shape[1]):
            crowd = min(accumulation[step, region], (1 + shared.plateau) * shared.critical[step, region])
            total += shared.charge[step, region] * max(crowd - shared.ceiling[step, region], 0.0)
    return total


@inlined
def rates_backward(
    network: Network,
    shared: Shared,
    gates: Floats,
    tally: Tally,
    step: int,
    ttt_weight: float,
    charge_weight: float,
    smoothing: Smoothing,
    per_rate: Floats,
    per: Floats,
    per_gate: Floats,
) -> None:
    """From the cost of a higher rate by kind, fill `per_gate`, which is shaped as `gates`, and the rows of `per`.

    Those are by kind the cost of one more vehicle that wants the move, and the share that reaches the edge; by region
    the cost of one more vehicle; and working space.
    """
    accumulation, leaving, aiming, passed, entering, moving, _, moved = tally
    jam, regions, boundaries = network.jam, len(network.jam), len(network.source)
    per_wanted, at_edge, per_crowd = per[0], per[1], per[2]
    # By region. The second is the cost of a larger share that fits, and then that of one more vehicle let through.
    per_leaving, per_entering = per[3], per[3, regions:]

    # Admissions, and the exits. So far `per_crowd` is for the accumulation after crossings and exits.
    for region in range(regions):
        leave, admission = boundaries + region, boundaries + regions + region
        room = min(network.admission_limit[region], jam[region] - moved[step, region])
        by_wanted, by_room = _fitting_slopes(aiming[step, admission], room, smoothing.fullness)
        per_wanted[admission], at_edge[admission] = per_rate[admission] * by_wanted, 1.0
        per_crowd[region] = -per_rate[admission] * by_room if room < network.admission_limit[region] else 0.0
        per_wanted[leave], at_edge[leave] = -per_crowd[region], leaving[step, region]
        per_leaving[region] = per_rate[leave] + aiming[step, leave] * per_wanted[leave]
        per_entering[region] = 0.0

    # The room behind the boundaries. `per_rate` becomes the cost of a larger share that moves.
    for boundary in range(boundaries):
        here, there = np.uint64(network.source[boundary]), np.uint64(network.target[boundary])
        change, at_edge[boundary] = per_crowd[there] - per_crowd[here], leaving[step, here]
        per_wanted[boundary] = moving[step, boundary] * change
        per_leaving[here] += moving[step, boundary] * per_rate[boundary]
        per_rate[boundary] = leaving[step, here] * (per_rate[boundary] + aiming[step, boundary] * change)
        per_entering[there] += per_rate[boundary] * passed[step, boundary] * gate_at(gates, boundary)
    for region in range(regions):
        free = jam[region] - accumulation[step, region]
        by_wanted, by_room = _fitting_slopes(entering[step, region], free, smoothing.fullness)
        per_crowd[region] -= per_entering[region] * by_room
        per_entering[region] *= by_wanted

    # The boundaries' capacities, and the gates before them.
    for boundary in range(boundaries):
        here, there = np.uint64(network.source[boundary]), np.uint64(network.target[boundary])
        gate, at_gate = gate_at(gates, boundary), leaving[step, here] * aiming[step, boundary]
        wanted, crowd = gate * at_gate, accumulation[step, there]
        alpha, limit = network.alpha[boundary], shared.capacity[step, boundary]
        per_let_on = per_entering[there] * passed[step, boundary]
        if crowd > alpha * jam[there]:
            limit *= receiving_share(crowd, jam[there], alpha)
        by_wanted, by_room = _fitting_slopes(wanted, limit, smoothing.fullness)
        fits = fitting_share(entering[step, there], jam[there] - crowd) if by_room > 0 or len(gates) else 1.0
        if by_room > 0:
            per_passed = per_rate[boundary] * gate * fits + per_entering[there] * wanted
            width = smoothing.accumulation * network.critical[there]
            closing = receiving_share(crowd + width, jam[there], alpha) - receiving_share(
                crowd - width, jam[there], alpha
            )
            per_let_on += per_passed * by_wanted
            per_crowd[there] += per_passed * by_room * shared.capacity[step, boundary] * closing / (2 * width)
        per_wanted[boundary] += gate * per_let_on
        per_leaving[here] += aiming[step, boundary] * per_wanted[boundary]
        if len(gates):
            per_gate[boundary] = per_rate[boundary] * passed[step, boundary] * fits + at_gate * per_let_on

    # The MFDs, and the step's own costs.
    for region in range(regions):
        crowd, width = accumulation[step, region], smoothing.accumulation * network.critical[region]
        fuller = _leaving(network, shared, step, region, crowd + width)
        cost = per_leaving[region] * (fuller - _leaving(network, shared, step, region, crowd - width)) / (2 * width)
        if len(shared.ceiling):
            inside = min(
                crowd - shared.ceiling[step, region], (1 + shared.plateau) * shared.critical[step, region] - crowd
            )
            cost += charge_weight * shared.charge[step, region] * min(max(inside / (2 * width) + 0.5, 0.0), 1.0)
        per_crowd[region] = min(max(per_crowd[region] + cost + ttt_weight, -_STEEPEST), _STEEPEST)


@inlined
def _leaving(network: Network, shared: Shared, step: int, region: int, vehicles: float) -> float:
    """A plateau squeezes the MFD's falling side toward jam."""
    critical, jam, share = shared.critical[step, region], network.jam[region], shared.leave_share[step, region]
    felt = vehicles
    if vehicles > critical and shared.plateau > 0:
        end = min(critical * (1 + shared.plateau), highest_critical(critical, jam))
        felt = critical + max(vehicles - end, 0.0) * (jam - critical) / (jam - end)
        share *= felt / vehicles
    return leaving_in(network.curves, region, felt, critical, jam, share)


@equation
def _fitting_slopes(wanted: float, room: float, smoothing: float) -> tuple[float, float]:
    """Of `fitting_share`, in what is wanted and in the room."""
    room = max(room, _LEAST_ROOM)
    if wanted * (1 + smoothing) <= room:
        return 0.0, 0.0
    binding = min((wanted * (1 + smoothing) - room) / (2 * smoothing * wanted), 1.0)
    return -binding * room / wanted**2, binding / wanted
