"""Traffic that no plan steers: drivers who ignore advice, and vehicles that have strayed from a plan's routes."""

import numpy as np

from controllers.planning.problem import Traffic
from controllers.planning.solution import Expected
from ota_gym.arrays import Floats
from ota_gym.compiling import kernel
from ota_gym.scenario import Network


def free_flow_traffic(network: Network, vehicles: Floats, admissions: Floats) -> tuple[Traffic, Floats]:
    """Roll `vehicles[region, pair]` and `admissions[step, pair]` along the fastest routes at free speed.

    Also returns their arrivals [step, pair].
    """
    return traffic_at_pace(network, vehicles, admissions, None)


def traffic_at_pace(
    network: Network, vehicles: Floats, admissions: Floats, pace: Expected | None
) -> tuple[Traffic, Floats]:
    """`free_flow_traffic`, but as slow and as blocked in each step as `pace` says."""
    leaving, moving = pace[2:] if pace else (network.leave_share[None], np.ones((1, len(network.source))))
    *traffic, arrivals = _roll(
        network, np.array(vehicles, order="C"), np.ascontiguousarray(admissions), leaving, moving
    )
    return Traffic(*traffic), arrivals


@kernel
def _roll(
    network: Network, vehicles: Floats, admissions: Floats, leaving: Floats, moving: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    (steps, pairs), regions, boundaries = admissions.shape, len(network.jam), len(network.source)
    accumulation, admitted = np.zeros((steps, regions)), np.zeros((steps, regions))
    crossing, arrivals = np.zeros((steps, boundaries)), np.zeros((steps, pairs))
    outflow = np.empty_like(vehicles)
    for step in range(steps):
        row = min(step, len(leaving) - 1)
        for region in range(regions):
            for pair in range(pairs):
                accumulation[step, region] += vehicles[region, pair]
                outflow[region, pair] = leaving[row, region] * vehicles[region, pair]
                vehicles[region, pair] -= outflow[region, pair]
        for boundary in range(boundaries):
            here, there = network.source[boundary], network.target[boundary]
            total = 0.0
            for pair in range(pairs):
                heading = outflow[here, pair] * network.fastest_shares[boundary, pair]
                vehicles[there, pair] += moving[row, boundary] * heading
                vehicles[here, pair] += (1 - moving[row, boundary]) * heading
                total += heading
            crossing[step, boundary] = total
        for pair in range(pairs):
            arrivals[step, pair] = outflow[network.destination[pair], pair]
            vehicles[network.origin[pair], pair] += admissions[step, pair]
            admitted[step, network.origin[pair]] += admissions[step, pair]
    return accumulation, crossing, admitted, arrivals
