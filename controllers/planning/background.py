"""Traffic that no plan steers: drivers who ignore advice, and vehicles that have strayed from a plan's routes."""

from typing import NamedTuple

import numpy as np

from controllers.planning.problem import Traffic
from ota_gym.arrays import Floats, Ints
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.compiling.lanes import clear, copy_into
from ota_gym.model.departures import due_vehicles
from ota_gym.model.look_ahead import Ways, look_ahead, put_at_nodes, ways_from
from ota_gym.model.sparse import count
from ota_gym.scenario import Network


class Background(NamedTuple):
    """The fastest ways, and working space to look ahead along them. Pairs may share a column of the ways."""

    ways: Ways
    column: Ints  # [pair]
    present: Floats  # [region, column] the vehicles from which to look ahead
    vehicles: Floats  # [2, node]
    flows: Floats  # [2, kind]
    arrivals: Floats  # [step, column]

    @staticmethod
    def by_destination(network: Network, steps: int) -> "Background":
        """From every region. Pairs with one destination go the same ways, so they load the city as one."""
        _, first, column = np.unique(network.destination, return_index=True, return_inverse=True)
        shares = np.ascontiguousarray(network.fastest_shares[:, first])
        everywhere = np.ones((len(network.jam), len(first)))
        return _on(network, ways_from(network, shares, everywhere, network.origin[first]), column, steps)

    def gather(self, vehicles: Floats) -> None:
        """Look ahead from these `vehicles[region, pair]`."""
        regions, columns = self.present.shape
        cells = np.arange(regions)[:, None] * columns + self.column
        self.present[:] = np.bincount(cells.ravel(), vehicles.ravel(), regions * columns).reshape(regions, columns)


def no_traffic(network: Network, steps: int) -> Traffic:
    return Traffic(*(np.zeros((steps, len(part))) for part in (network.jam, network.source, network.jam)))


def _on(network: Network, ways: Ways, column: Ints, steps: int) -> Background:
    spaces = np.zeros((2, len(ways.region))), np.zeros((2, len(network.source) + len(network.jam)))
    return Background(ways, column, np.zeros(ways.node.shape), *spaces, np.zeros((steps, ways.node.shape[1])))


def free_flow_traffic(network: Network, vehicles: Floats, admissions: Floats) -> tuple[Traffic, Floats]:
    """Roll `vehicles[region, pair]` and `admissions[step, pair]` along the fastest routes at free speed.

    Also returns their arrivals [step, pair].
    """
    pairs, vehicles = np.arange(len(network.origin)), np.array(vehicles, dtype=np.float64, order="C")
    ways = ways_from(network, network.fastest_shares.copy(), vehicles, network.origin.copy())
    background = _on(network, ways, pairs, len(admissions))._replace(present=vehicles)
    ready, free = np.ascontiguousarray(np.cumsum(admissions, axis=0, dtype=np.float64)), np.empty((0, 0))
    traffic = no_traffic(network, len(admissions))
    _roll(network, background, ready, np.zeros(len(pairs)), free, free, traffic)
    return traffic, background.arrivals


@inlined
def roll_background(
    network: Network,
    background: Background,
    ready: Floats,
    left: Floats,
    leaving: Floats,
    moving: Floats,
    traffic: Traffic,
) -> None:
    """Fill `traffic`, and its own `arrivals`.

    `ready[step, pair]` is cumulative, and `left[pair]` of them have left already. `leaving[step, region]` and
    `moving[step, boundary]` are the pace, whose last row goes on. Without any, it is free speed.
    """
    ways, before, after = background.ways, background.vehicles[0], background.vehicles[1]
    wanted, rate, columns = background.flows[0], background.flows[1], background.present.shape[1]
    put_at_nodes(ways, background.present, after)
    for step in range(len(background.arrivals)):
        clear(after[:columns])
        copy_into(after, len(after), before)
        clear(traffic.accumulation[step])
        clear(traffic.admitted[step])
        count(ways.region, (columns, len(before)), before, traffic.accumulation[step])
        row = min(step, len(leaving) - 1)
        speed = leaving[row] if len(leaving) else network.leave_share
        passing = moving[row] if len(leaving) else wanted[:0]
        arcs = 0, len(ways.shares)
        look_ahead(network.source, ways.moves, arcs, ways.shares, speed, passing, before, after, wanted, rate)
        copy_into(wanted, len(network.source), traffic.crossing[step])
        copy_into(after, columns, background.arrivals[step])
        for pair in range(len(left) if step < len(ready) else 0):
            earlier = max(ready[step - 1, pair], left[pair]) if step else left[pair]
            sent, origin = due_vehicles(ready[step, pair], earlier), network.origin[pair]
            after[ways.node[origin, background.column[pair]]] += sent
            traffic.admitted[step, origin] += sent


_roll = borrowing_kernel(roll_background)
