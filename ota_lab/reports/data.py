"""The numbers behind a run's charts, thinned and rounded to what a screen can show."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ota_gym import Scenario
from ota_gym.arrays import Floats, Ints
from ota_gym.envs.load_colours import FLOWING, JAMMING, OVERLOAD
from ota_gym.model.curves import corners, region_capacity, speeds
from ota_gym.model.mfd import leaving_share
from ota_gym.scenario.positions import region_positions
from ota_lab.evaluation.traces import Trace
from ota_lab.reports.page import colours

_MOST_FRAMES = 360
_MOST_CELLS = 150_000  # frames × (regions + boundaries), for each controller
_LATENESS_EDGES_MINUTES = np.array([1, 5, 15, 30])
_SPREADING_ROUNDS = 60


def chart_data(summary: Mapping[str, Any], scenario: Scenario, traces: Sequence[Trace]) -> dict[str, Any]:
    rows = [*summary["controllers"], *([summary["reference"]] if "reference" in summary else [])]
    names = [row["controller"] for row in rows]
    places = len(scenario.regions) + len(scenario.boundaries)
    count = min(scenario.steps, _MOST_FRAMES, max(_MOST_CELLS // places, 24))
    steps = np.linspace(0, scenario.steps - 1, count).round().astype(np.int64)
    network = scenario.network
    positions, spacing = _spread(_upright(scenario))
    links, link_of = np.unique(np.sort([network.source, network.target], axis=0).T, axis=0, return_inverse=True)
    left, right = _side_by_side(names, summary["controller"])
    return {
        "seconds": (scenario.start_seconds + (steps + 1.0) * scenario.step_seconds).tolist(),
        "regions": [region.name for region in scenario.regions],
        "jamLoad": (network.jam / network.critical).round(3).tolist(),
        "mfds": _mfds(scenario),
        "gates": _gates_in_use(scenario, traces),
        "hasWantedTimes": not network.given_departures,
        "ramp": {"flowing": FLOWING, "jamming": JAMMING, "overload": OVERLOAD},
        "positions": positions.round(4).tolist(),
        "spacing": spacing,
        "links": links.tolist(),
        "sides": [left, right],
        "firstFrame": _telling_frame(traces[left], traces[right], steps),
        "plays": [
            {"name": name, "colour": f"var(--{colour})", **_play(scenario, trace, steps, link_of.ravel(), len(links))}
            for name, colour, trace in zip(names, colours(names, names[right]), traces, strict=True)
        ],
        "days": [row["coc_by_seed"] for row in summary["controllers"]],
        "seeds": summary["seeds"],
        "front": {key: summary.get(key) for key in ("points", "relaxed", "nash", "anchors")},
    }


def _gates_in_use(scenario: Scenario, traces: Sequence[Trace]) -> list[tuple[int, str]]:
    """The number and the name of each that some controller closes by a percent or more."""
    gated = [boundary for boundary in scenario.boundaries if boundary.gate]
    most = scenario.network.open_gates[scenario.network.gated]
    is_used = np.any([trace.gates.min(axis=0) < most - 0.01 for trace in traces if trace.gates is not None], axis=0)
    return [(gate, f"{gated[gate].source} → {gated[gate].target}") for gate in np.flatnonzero(is_used).tolist()]


def vehicles_by_lateness(minutes: Floats, vehicles: Floats, edges: Floats) -> Floats:
    """Bins from the earliest to the latest, cut at `edges` on both sides. The middle one is on time."""
    side = np.searchsorted(edges + 1e-9, np.abs(minutes)) * np.sign(minutes).astype(np.int64)
    return np.asarray(np.bincount(side + len(edges), vehicles, 2 * len(edges) + 1), float)


def lateness_shares(step_seconds: float, trace: Trace) -> list[float]:
    """Shares of all vehicles in nine bins, from over 30 minutes early to over 30 late, and then the unserved."""
    served, unserved = trace.served_by_lateness, trace.unserved_by_lateness.sum()
    minutes = (np.arange(len(served)) - len(served) // 2) * step_seconds / 60
    bins = vehicles_by_lateness(minutes, served, _LATENESS_EDGES_MINUTES)
    return (np.append(bins, unserved) / (served.sum() + unserved)).round(5).tolist()


def _play(scenario: Scenario, trace: Trace, steps: Ints, link_of: Ints, links: int) -> dict[str, Any]:
    flows = np.zeros((links, len(steps)))
    np.add.at(flows, link_of, trace.crossed[steps].T * 3600 / scenario.step_seconds)
    # Each frame takes the highest load since the last one, so that thinning hides no peak.
    loads = np.maximum.reduceat(trace.accumulation, np.append(0, steps[:-1] + 1)) / scenario.network.critical
    crowds = np.vstack([scenario.starting_vehicles.sum(axis=1), trace.accumulation[:-1]])[steps]
    network = scenario.network
    outflow = (
        leaving_share(network.leave_share, speeds(network, crowds)) * crowds
        if trace.outflow is None
        else trace.outflow[steps]
    )
    return {
        "mfdPath": [
            (1000 * crowds / network.jam).T.round().astype(int).tolist(),
            (1000 * outflow / region_capacity(network)).T.round().astype(int).tolist(),
        ],
        **{part: getattr(trace, part)[steps].round(1).tolist() for part in ("admitted", "arrived", "desired")},
        # OTA adds late and early vehicles, and the totals differ by late minus early.
        "overdue": ((trace.ota + trace.desired - trace.arrived)[steps] / 2).round().astype(int).tolist(),
        "loadPercent": (100 * loads).round().astype(int).tolist(),
        "gatePercent": [] if trace.gates is None else (100 * trace.gates[steps].T).round().astype(int).tolist(),
        "flows": flows.T.round().astype(int).tolist(),
        "lateness": lateness_shares(scenario.step_seconds, trace),
    }


def _mfds(scenario: Scenario) -> list[list[list[float]]]:
    """Each region's points, as vehicles and veh/h. A play's `mfdPath` is in thousandths of the largest of each."""
    crowds, outflows = corners(scenario.network)
    points = np.stack([crowds, outflows * 3600 / scenario.step_seconds], axis=-1)
    return [
        curve[curve[:, 0] <= jam * (1 + 1e-9)].round(2).tolist()
        for curve, jam in zip(points, scenario.network.jam, strict=True)
    ]


def _side_by_side(names: Sequence[str], main: str) -> tuple[int, int]:
    left = names.index("no-control")
    others = [name for name in ("mpc", main, *names) if name in names and name != "no-control"]
    return left, names.index(others[0]) if others else left


def _telling_frame(left: Trace, right: Trace, steps: Ints) -> int:
    """The map opens late in the peak: the last time that the right side is nearly at its busiest."""
    busy = np.minimum(left.ttt, right.ttt)[steps]
    return int(np.flatnonzero(busy >= 0.95 * busy.max())[-1])


def has_coordinates(scenario: Scenario) -> bool:
    return all(None not in (region.x, region.y) for region in scenario.regions)


def _upright(scenario: Scenario) -> Floats:
    """Made-up positions are turned so that links run along the page, which gives square tiles the most room."""
    positions = region_positions(scenario)
    if has_coordinates(scenario) or not scenario.boundaries:
        return positions
    points = positions @ np.array([1, 1j])
    angles = np.angle(points[scenario.network.target] - points[scenario.network.source])
    points = points * np.exp(-1j * np.angle(np.exp(4j * angles).sum()) / 4)
    turned = np.column_stack([points.real, points.imag])
    return turned / np.ptp(turned, axis=0).max()


def _spread(positions: Floats) -> tuple[Floats, float]:
    """Push apart regions that would hide each other. Also returns the room that each one then has."""
    count = len(positions)
    if count == 1:
        return positions, 0.5
    wanted = min(0.8 / np.sqrt(count), 0.4)
    for _ in range(_SPREADING_ROUNDS):
        offsets = positions[:, None] - positions
        apart = np.linalg.norm(offsets, axis=2) + np.eye(count)
        overlap = np.maximum(wanted - apart, 0)
        if overlap.max() < 0.02 * wanted:
            break
        positions = positions + 0.4 * (offsets * (overlap / np.maximum(apart, 1e-12))[..., None]).sum(axis=1)
    nearest = (np.linalg.norm(positions[:, None] - positions, axis=2) + np.eye(count)).min(axis=1)
    return positions, float(min(np.quantile(nearest, 0.1), 0.5))
