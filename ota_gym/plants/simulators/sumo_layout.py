"""What the changes of a day need to know of the files in its folder."""

from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from ota_gym.streets.sumo_files import ADDITIONAL, NET, seconds_of
from ota_gym.tables.markup import Tag, read_elements

DEFAULT_TYPE = "DEFAULT_VEHTYPE"


class Layout(NamedTuple):
    """The name of an edge inside a junction begins with a colon. A *move* is a connection between two proper edges."""

    lanes: dict[str, list[Tag]]  # by edge
    after: dict[str, set[str]]  # by edge, those that follow it
    into: dict[str, list[Tag]]  # the moves into an edge, or of a turn
    out_of: dict[str, list[Tag]]  # the moves out of an edge
    phases: dict[str, list[Tag]]  # by signal
    time_gaps: dict[str, float]  # by type of vehicle, SUMO's `tau`

    def signal_of(self, moves: list[Tag]) -> tuple[float, float] | None:
        """The mean seconds of green that these moves have, and those of the cycle. None if they never have red."""
        greens = []
        cycle = 0.0
        for move in moves:
            if (phases := self.phases.get(move.get("tl", ""))) and (index := int(move.number("linkIndex"))) >= 0:
                cycle = sum(seconds_of(phase, "duration") for phase in phases)
                moving = [phase for phase in phases if phase.word("state")[index] in "GgsOo"]
                greens.append(sum(seconds_of(phase, "duration") for phase in moving))
        return (fmean(greens), cycle) if greens and 0 < fmean(greens) < cycle else None


def read_layout(folder: Path) -> Layout:
    layout = Layout({}, defaultdict(set), defaultdict(list), defaultdict(list), {}, {DEFAULT_TYPE: 1.0})
    for tag in (tag for name in (NET, ADDITIONAL) for tag in read_elements(folder / name)):
        if tag.tag == "edge":
            layout.lanes[tag.word("id")] = tag.children("lane")
        elif tag.tag == "tlLogic" and tag.children("phase"):
            layout.phases[tag.word("id")] = tag.children("phase")
        elif tag.tag == "connection":
            source, target = tag.word("from"), tag.word("to")
            layout.after[source].add(next_edge(tag))
            if not source.startswith(":") and not target.startswith(":"):
                layout.out_of[source].append(tag)
                layout.into[target].append(tag)
                layout.into[f"{source} > {target}"].append(tag)
        for kind in tag.iter("vType"):
            inherited = layout.time_gaps.get(kind.get("refId", ""), 1.0)
            layout.time_gaps[kind.attrib["id"]] = float(kind.get("tau", inherited))
    return layout


def next_edge(connection: Tag) -> str:
    return connection.get("via", "").rpartition("_")[0] or connection.word("to")
