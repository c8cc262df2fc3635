"""A NEMA controller as a fixed cycle, in which each phase runs to its longest green.

Its two rings run side by side, and wait for each other at each barrier.
"""

from bisect import bisect_right
from itertools import accumulate, pairwise, zip_longest

from ota_gym.streets.sumo_files import seconds_of
from ota_gym.tables.markup import Tag

Phases = list[tuple[float, str]]  # seconds, and a letter for each link

_BARRIERS = ("barrierPhases", "barrier2Phases", "coordinatePhases")
_BY_PRIORITY = "Ggs"


def nema_cycle(program: Tag) -> Phases:
    params = {param.get("key"): param.get("value", "").replace(",", " ").split() for param in program.children("param")}
    phases = {phase.get("name"): phase for phase in program.children("phase")}
    at_barrier = {name for key in _BARRIERS for name in params.get(key, ())}
    rings = []
    for ring in ("ring1", "ring2"):
        sides: list[list[Tag]] = [[]]
        for name in (name for name in params.get(ring, ()) if name != "0"):
            if name not in phases:
                raise program.error(f"has {name} in {ring}, and no phase of that name; name each phase by its number")
            sides[-1].append(phases[name])
            sides += [[]] * (name in at_barrier)
        rings.append([side for side in sides if side])
    if not any(rings):
        raise program.error("is of the type NEMA and has no ring1; list its phases in a <param> with that key")
    return [stage for sides in zip_longest(*rings) for stage in _side_by_side([_ring(own) for own in sides if own])]


def _ring(phases: list[Tag]) -> Phases:
    """Each green, and the time between it and the next."""
    stages = []
    for phase in phases:
        state, between = phase.word("state"), sum(seconds_of(phase, key) for key in ("yellow", "red") if phase.get(key))
        stages += [
            (seconds_of(phase, "maxDur" if phase.get("maxDur") else "duration"), state),
            (between, "r" * len(state)),
        ]
        if min(seconds for seconds, _ in stages) < 0:
            raise phase.error("has a time under 0; give maxDur, yellow and red in seconds from 0")
    return stages


def _side_by_side(rings: list[Phases]) -> Phases:
    """The ring that would reach the barrier first keeps its last green for longer."""
    ends = [list(accumulate(seconds for seconds, _ in ring)) for ring in rings]
    longest = max(own[-1] for own in ends)
    ends = [[*own[:-2], own[-2] + longest - own[-1], longest] for own in ends]
    stages = []
    for begin, end in pairwise(sorted({0.0}.union(*ends))):
        states = (ring[bisect_right(own, begin)][1] for ring, own in zip(rings, ends, strict=True))
        letters = (next((best for best in _BY_PRIORITY if best in own), "r") for own in zip(*states, strict=False))
        stages.append((end - begin, "".join(letters)))
    return stages
