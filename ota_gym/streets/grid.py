"""grid16-streets: the paper's 16 regions as a grid of two-way streets, with a signal at every junction.

The paper has no streets, so all of these values are ours.
"""

import numpy as np

from ota_gym.scenario import Scenario, load_scenario
from ota_gym.scenario.grids import STREET_GRID
from ota_gym.streets.network import ROAD, Signals, Streets
from ota_gym.streets.travellers import Profile, Travellers, evenly_through

_JUNCTIONS_A_SIDE, _BLOCK_KM, _SPEED_KMH, _GREEN_VEH_H = 2, 0.25, 50.0, 1800.0
_GREEN_SECONDS, _AMBER_SECONDS = 27.0, 3.0


def street_grid() -> tuple[Streets, Travellers, Profile]:
    """The streets, one traveller for each vehicle, and the span of their wanted times."""
    scenario = load_scenario(STREET_GRID)
    streets = _streets(scenario)
    travellers = _travellers(scenario)
    first, last = (np.array([time]) for time in (travellers.arrival_seconds.min(), travellers.arrival_seconds.max()))
    return streets, travellers, Profile(first, last, np.ones(1))


def _streets(scenario: Scenario) -> Streets:
    """Each region's junctions are numbered together."""
    side = _JUNCTIONS_A_SIDE
    region, within = np.divmod(np.arange(len(scenario.regions) * side**2), side**2)
    corners = side * np.array([(part.x, part.y) for part in scenario.regions], dtype=np.int64)
    cells = corners[region] + np.column_stack(np.divmod(within, side))
    tail, head = np.nonzero(np.abs(cells[:, None] - cells).sum(axis=2) == 1)
    names, nodes = np.array([f"{chr(ord('A') + x)}{y + 1}" for x, y in cells.tolist()]), np.arange(len(cells))
    signals = Signals(
        phase=(cells[tail, 0] == cells[head, 0]).astype(np.int64),
        # Neighbours are half a cycle apart, which favours no direction.
        offset_seconds=cells.sum(axis=1) % 2 * (_GREEN_SECONDS + _AMBER_SECONDS),
        green_seconds=_GREEN_SECONDS,
        amber_seconds=_AMBER_SECONDS,
    )
    return Streets(
        name=scenario.name,
        simulator="uxsim",
        node_ids=names,
        xy_km=cells * _BLOCK_KM,
        link_ids=np.char.add(names[tail], names[head]),
        tail=tail.copy(),
        head=head.copy(),
        kind=np.full(len(tail), ROAD),
        length_km=np.full(len(tail), _BLOCK_KM),
        seconds=np.full(len(tail), 3600 * _BLOCK_KM / _SPEED_KMH + signals.mean_wait_seconds),
        capacity_veh_h=np.full(len(tail), _GREEN_VEH_H * signals.green_share),
        region=region[tail],
        region_names=np.array([part.name for part in scenario.regions]),
        places=names,
        starts=nodes,
        ends=nodes,
        allowed=np.ones((1, len(tail)), dtype=bool),
        signals=signals,
    )


def _travellers(scenario: Scenario) -> Travellers:
    """A pair's trips take every junction of its origin to every junction of its destination in turn."""
    network, junctions = scenario.network, _JUNCTIONS_A_SIDE**2
    columns = []
    for pair, cumulative in enumerate(network.cumulative_desired.T):
        turn = np.arange(round(cumulative[-1]))
        origin = network.origin[pair] * junctions + (turn + pair) % junctions
        destination = network.destination[pair] * junctions + (turn + turn // junctions) % junctions
        steps = evenly_through(cumulative, len(turn))
        columns.append((origin, destination, np.round(scenario.start_seconds + steps * scenario.step_seconds)))
    origin, destination, arrival = map(np.concatenate, zip(*columns, strict=True))
    return Travellers.of(origin, destination, arrival, np.ones(len(origin)))
