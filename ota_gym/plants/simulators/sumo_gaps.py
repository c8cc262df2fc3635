"""A share of a link's capacity in SUMO, which has no capacities.

A calibrator gives each vehicle that enters the link a copy of its type that keeps a longer time gap, and another gives
its type back. That limits the flow, and unlike a lower speed it costs no time in light traffic.
"""

import math
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ota_gym.plants.simulators.sumo_inputs import LANE_VEH_H
from ota_gym.plants.simulators.sumo_layout import DEFAULT_TYPE, Layout, next_edge
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Streets
from ota_gym.streets.changes import Changes
from ota_gym.streets.network import TURN

_PREFIX = "ota.change."
_STANDING_METRES = 7.5
# Fitted to saturated lanes: what dawdling adds to a headway, how far beyond a link its gaps still tell, and how many
# vehicles get away at each green before any gap holds them back.
_DAWDLING_SECONDS = 0.45
_BEYOND_METRES = 12
_FIRST_AT_GREEN = 1.5
# A vehicle crosses anything shorter within one step, without a look at its gap.
_LEAST_METRES = 8


def calibrators(streets: Streets, steps: Changes, layout: Layout) -> list[Element]:
    """With their types. Those that give a type back come first, since one narrow link may follow on another."""
    # A calibrator takes the name of SUMO's default type for none, so that type comes back as a copy.
    usual = {kind: f"{_PREFIX}default" if kind == DEFAULT_TYPE else kind for kind in layout.time_gaps}
    types = [Element("vType", id=usual[DEFAULT_TYPE], refId=DEFAULT_TYPE)]
    restoring: list[Element] = []
    narrowing: list[Element] = []
    for link in np.unique(steps.link).tolist():
        own = steps.take(np.flatnonzero(steps.link == link))
        name = str(streets.link_ids[link])
        is_turn = streets.kind[link] == TURN
        edges = sorted(set(map(next_edge, layout.into[name]))) if is_turn else [name]
        signal = layout.signal_of(layout.into[name] if is_turn else layout.out_of[name])
        # The capacity of an edge leaves its signal to its turns. That of any other link includes it.
        lane_veh_h = LANE_VEH_H * (signal[0] / signal[1] if signal and (is_turn or streets.has_signals) else 1)
        speed = max(lane.number("speed") for edge in edges for lane in layout.lanes[edge])
        metres, beyond = _stretch(edges, layout)
        gaps = {share: _time_gap(_headway(share * lane_veh_h, signal), metres, speed) for share in own.share.tolist()}
        for kind, usual_gap in layout.time_gaps.items():
            copies = {share: f"{_PREFIX}{link}.{share}.{kind}" for share in gaps}
            types += [
                Element("vType", id=copies[share], refId=kind, tau=f"{max(gap, usual_gap):.2f}")
                for share, gap in gaps.items()
            ]
            flows = [(begin, end, copies[share]) for _, begin, end, share in zip(*own, strict=True)]
            afterwards = [(own.from_seconds[0], own.to_seconds[-1] + SECONDS_PER_DAY, usual[kind])]
            narrowing += [_calibrator(f"{link}.in", edge, [kind, usual[kind]], flows) for edge in edges]
            restoring += [_calibrator(f"{link}.out", edge, [*copies.values()], afterwards) for edge in beyond]
    return [*types, *restoring, *narrowing]


def _stretch(edges: list[str], layout: Layout) -> tuple[float, list[str]]:
    """For how many metres from these edges on the longer gap holds, and the edges that come after that."""
    metres = 0.0
    within: set[str] = set()
    front = set(edges)
    while front and metres < _LEAST_METRES:
        metres += min(layout.lanes[edge][0].number("length") for edge in front)
        within |= front
        front = {onward for edge in front for onward in layout.after[edge]} - within
    # A vehicle that is teleported skips the edges inside a junction, of which a turn has up to two.
    for _ in range(2):
        front |= {onward for edge in front if edge.startswith(":") for onward in layout.after[edge]}
    return metres, sorted(front - within)


def _headway(veh_h: float, signal: tuple[float, float] | None) -> float:
    """The seconds between vehicles at which a lane passes this flow, with a signal's seconds of green and cycle."""
    if signal:
        green, cycle = signal
        if (followers := veh_h * cycle / 3600 - _FIRST_AT_GREEN) > 0:
            return min(green / followers, 3600 / veh_h)
    return 3600 / veh_h


def _time_gap(headway: float, metres: float, speed: float) -> float:
    """On a long link it is t, the headway less the time of a vehicle's own length.

    On a short one the leader is soon away at the full speed v. After t seconds its follower has the speed v t / gap,
    and has covered v t² / (2 gap), which must be the link's length. The sum of the two gaps serves for any length.
    """
    seconds = max(headway - _STANDING_METRES / speed - _DAWDLING_SECONDS, 0)
    return seconds + speed * seconds**2 / (2 * (metres + _BEYOND_METRES))


def _calibrator(name: str, edge: str, kinds: list[str], flows: list[tuple[float, float, str]]) -> Element:
    """With no flow to keep and no threshold for jams, it neither adds a vehicle nor removes one."""
    calibrator = Element("calibrator", id=f"{_PREFIX}{name}.{edge}.{kinds[0]}", edge=edge, pos="0", jamThreshold="0")
    calibrator.set("vTypes", " ".join(kinds))
    for begin, end, kind in flows:
        SubElement(calibrator, "flow", begin=str(math.ceil(begin)), end=str(math.ceil(end)), type=kind)
    return calibrator
