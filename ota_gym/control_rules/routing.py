"""Split ratios from tolls, by a logit choice among all routes."""

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import kernel
from ota_gym.scenario import Network

# Taken off every share, which ends the trickle of drivers who would turn back.
_TRICKLE = 0.01
_TOLERANCE = 0.02


class Router:
    """A route's chance falls by a factor e for each unit of toll, and each `temperature` crossing times of detour.

    Tolls are on boundaries and are never negative. On a grid, a toll of 2/temperature is worth the shortest detour.
    The choice fades into the fastest route as the highest toll falls from 1 to 0.
    """

    def __init__(self, network: Network, temperature: float = 0.35) -> None:
        self.network = network
        self.destinations, first, self.column = np.unique(network.destination, return_index=True, return_inverse=True)
        self.fastest = np.ascontiguousarray(network.fastest_shares[:-1, first])  # [boundary, destination]
        source, target, crossing = network.source, network.target, 1 / network.leave_share
        to_go = network.steps_to_go[:, first]
        with np.errstate(invalid="ignore"):
            detour = np.nan_to_num(crossing[source, None] + to_go[target] - to_go[source], nan=np.inf)
        scale = temperature * (crossing[source] + crossing[target]) / 2
        leads_on = np.isfinite(to_go[target]) & (source[:, None] != self.destinations)
        self._weights = np.exp(-np.where(leads_on, detour, np.inf) / scale[:, None])
        self._order = np.argsort(source, kind="stable")
        self._first = np.searchsorted(source[self._order], np.arange(len(crossing) + 1))

    def choose(self, tolls: Floats) -> tuple[Floats, Floats]:
        """From `tolls[copy, boundary]`, the splits [copy, boundary, destination] and the appeal of going on from
        each region [copy, region, destination], whose logarithm falls by the toll that drivers expect to pay.
        """
        graph = (self.network.target, self._order, self._first, self.destinations)
        return _choose(*graph, self._weights, self.fastest, np.ascontiguousarray(tolls))

    def by_pair(self, splits: Floats) -> Floats:
        """[copy, move, pair] the shares of a control."""
        shares = np.ones((len(splits), *self.network.fastest_shares.shape))
        shares[:, :-1] = splits[:, :, self.column]
        return shares


@kernel
def _choose(
    target: Ints, order: Ints, first: Ints, destinations: Ints, weights: Floats, fastest: Floats, tolls: Floats
) -> tuple[Floats, Floats]:
    regions, columns = len(first) - 1, len(destinations)
    splits, appeal = np.empty((len(tolls), len(target), columns)), np.zeros((len(tolls), regions, columns))
    for copy in range(len(tolls)):
        passing = np.exp(-tolls[copy])
        strength = min(tolls[copy].max(), 1.0) if len(target) else 0.0
        for column, destination in enumerate(destinations):
            onward = appeal[copy, :, column]
            onward[destination] = 1.0
            # Sweeping both ways by turns settles a grid in a few sweeps.
            for sweep in range(regions):
                settled = True
                for place in range(regions):
                    region, total = (regions - 1 - place if sweep % 2 else place), 0.0
                    for index in range(first[region], first[region + 1]):
                        boundary = order[index]
                        total += weights[boundary, column] * passing[boundary] * onward[target[boundary]]
                    if total > onward[region]:
                        settled &= total < onward[region] * (1 + _TOLERANCE)
                        onward[region] = total
                if settled:
                    break
            for region in range(regions):
                total = 0.0
                for index in range(first[region], first[region + 1]):
                    boundary = order[index]
                    weight = weights[boundary, column] * passing[boundary] * onward[target[boundary]]
                    splits[copy, boundary, column] = max(weight - _TRICKLE * onward[region], 0.0)
                    total += splits[copy, boundary, column]
                for index in range(first[region], first[region + 1]):
                    usual = fastest[order[index], column]
                    share = splits[copy, order[index], column] / total if total > 0 else usual
                    splits[copy, order[index], column] = strength * share + (1 - strength) * usual
    return splits, appeal


@kernel
def steady_flows(source: Ints, target: Ints, splits: Floats, starting: Floats) -> Floats:
    """[region, column] the flow into each region, if `starting[region, column]` sets out in every step."""
    through, fresh, moved = starting.copy(), starting.copy(), np.empty_like(starting)
    everyone = starting.sum()
    for _ in range(2 * len(starting)):
        moved[:] = 0.0
        for boundary in range(len(source)):
            here, there = source[boundary], target[boundary]
            for column in range(starting.shape[1]):
                moved[there, column] += fresh[here, column] * splits[boundary, column]
        through += moved
        if moved.sum() <= 0.002 * everyone:
            break
        fresh, moved = moved, fresh
    return through


@kernel
def steady_loads(source: Ints, target: Ints, splits: Floats, starting: Floats) -> Floats:
    """[place] the `steady_flows` of all columns together: into each region, and then over each boundary."""
    through, regions = steady_flows(source, target, splits, starting), len(starting)
    loads = np.zeros(regions + len(source))
    for column in range(starting.shape[1]):
        for region in range(regions):
            loads[region] += through[region, column]
        for boundary in range(len(source)):
            loads[regions + boundary] += through[source[boundary], column] * splits[boundary, column]
    return loads
