"""Capacities that change during a day in SUMO, as a file that SUMO plays by itself.

A closure is a rerouter, which shuts the lanes that lead across the junction into the link.
`sumo_gaps` has the other shares.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ota_gym.errors import InputError
from ota_gym.plants.simulators.sumo_gaps import calibrators
from ota_gym.plants.simulators.sumo_inputs import convert
from ota_gym.plants.simulators.sumo_layout import Layout, read_layout
from ota_gym.streets import Streets
from ota_gym.streets.changes import Changes
from ota_gym.streets.network import CONNECTOR, TURN
from ota_gym.streets.sumo_files import ADDITIONAL, NET, document

CHANGES = "changes.add.xml"


def place_changes(streets: Streets, folder: Path, first_seconds: float, last_seconds: float) -> dict[str, object]:
    """Write those of a period beside the city's files in `folder`. Returns the options that play them."""
    steps = streets.changes.between(first_seconds, last_seconds)
    if not len(steps.link):
        return {}
    _check(streets, steps)
    layout = read_layout(folder)
    needs_junctions = not steps.share.all() or (streets.kind[steps.link] == TURN).any()
    if needs_junctions and not any(edge.startswith(":") for edge in layout.lanes):
        convert(streets, folder, NET, "-s", NET, "--no-internal-links", "false")
        layout = read_layout(folder)
    closing = [*_rerouters(streets, steps.closures, layout)]
    narrowing = calibrators(streets, steps.take(np.flatnonzero(steps.share)), layout)
    (folder / CHANGES).write_bytes(document("additional", [*closing, *narrowing]))
    # SUMO takes a route through a closure for an error, and would lift the vehicle that waits there over it.
    waiting = {"ignore-route-errors": "true", "time-to-teleport.disconnected": math.ceil(last_seconds - first_seconds)}
    return {"additional-files": f"{ADDITIONAL},{CHANGES}", **(waiting if closing else {})}


def _check(streets: Streets, steps: Changes) -> None:
    for link, share in zip(steps.link, steps.share, strict=True):
        name = str(streets.link_ids[link])
        if streets.kind[link] == CONNECTOR:
            raise InputError(f"the changes name the zone {name!r}, which is no road in SUMO; change its edges")
        if share > 1:
            raise InputError(
                f"the changes give {name!r} {share:g} times its capacity, and SUMO cannot widen a road; import a net "
                "that has the extra lane, and give a share under 1 for the times without it"
            )


def _rerouters(streets: Streets, closures: Changes, layout: Layout) -> Iterator[Element]:
    """One for each lane, since the end of one closure would open what another still shuts."""
    spans = defaultdict(list)
    for link, begin, end, _ in zip(*(column.tolist() for column in closures), strict=True):
        for move in layout.into[streets.link_ids[link]]:
            spans[move].append((begin, end))
    for move, own in spans.items():
        rerouter = Element("rerouter", id=f"ota.closure.{move.word('via')}", edges=move.word("from"))
        for begin, end in _united(own):
            interval = SubElement(rerouter, "interval", begin=str(math.ceil(begin)), end=str(math.ceil(end)))
            SubElement(interval, "closingLaneReroute", id=move.word("via"), disallow="all")
        yield rerouter


def _united(spans: list[tuple[float, float]]) -> list[list[float]]:
    united: list[list[float]] = []
    for begin, end in sorted(spans):
        if united and begin <= united[-1][1]:
            united[-1][1] = max(united[-1][1], end)
        else:
            united.append([begin, end])
    return united
