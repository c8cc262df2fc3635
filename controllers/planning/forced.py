"""What no control can prevent: fixed departures, and the crowds that they and the vehicles at the start make."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.model.curves import corners, speeds
from ota_gym.model.departures import due_vehicles
from ota_gym.scenario import Network

# The linear programs divide by a speed, and a higher one still gives a bound.
_CRAWL = 1e-3


def forced_departures(network: Network, due: Floats) -> Floats:
    """[step, pair] what the origins' limits let through of the cumulative `due`.

    The plant admits just these, until an origin has no space. That origin is then jammed for good and admits nobody.
    """
    departures, admitted = np.empty(due.shape), np.zeros(due.shape[1])
    for step, by_now in enumerate(due):
        asking = due_vehicles(by_now, admitted)
        by_origin = np.bincount(network.origin, asking, len(network.jam))[network.origin]
        limit = network.admission_limit[network.origin]
        departures[step] = asking * (limit / np.maximum(by_origin, limit))
        admitted += departures[step]
    return departures


def highest_leave_shares(
    network: Network, vehicles: Floats, departures: Floats, critical: Floats, scatter: Floats
) -> Floats:
    """[step, region] a share that no control lets more of a region's vehicles leave by.

    It follows the fewest that there can be of `vehicles[region, pair]` and of the fixed `departures`: nobody else
    enters, and they drain through open gates. More vehicles are no faster than the top speed from that crowd on.
    """
    shares, fewest, pairs = np.empty(critical.shape), vehicles.copy(), np.arange(len(network.origin))
    draining = _draining(network)
    for step, today in enumerate(critical):
        crowd = fewest.sum(axis=1)
        accumulation, outflow = (part[:, 1:] for part in corners(network, today))
        when_fuller = np.where(accumulation > crowd[:, None], outflow / accumulation, 0).max(axis=1)
        share = scatter[step] * np.maximum(network.leave_share * speeds(network, crowd, today), when_fuller)
        shares[step] = np.clip(share, _CRAWL * network.leave_share, 1)
        fewest *= 1 - shares[step, :, None] * draining
        fewest[network.origin, pairs] += departures[step]
    return shares


def _draining(network: Network) -> Floats:
    """[region, pair] the most that leave, as a share of those who reach the edge."""
    shares, opening = np.zeros(network.steps_to_go.shape), network.open_gates[:, None]
    if network.fixed_routes:
        np.add.at(shares, network.source, opening * network.fastest_shares[:-1])
    else:
        np.maximum.at(shares, network.source, opening)
    shares[network.destination, np.arange(len(network.origin))] = 1
    return shares
