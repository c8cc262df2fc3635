"""The time and the capacity of each turn, from its lanes, its signal and who must give way to whom."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import combinations_with_replacement, groupby

from ota_gym.errors import InputError
from ota_gym.importers.sumo.net import Connection, Lane, Net
from ota_gym.streets.network import GIVING_WAY

CAR = "passenger"
# Our round figures. Braking to a halt and pulling away again loses this much time:
STOP_SECONDS = 6
# Vehicles that give way follow each other at about 4 s, against 2 s in a stream.
GIVING_WAY_CARS = 2.0
_STANDING_METRES, _FOLLOWING_SECONDS = 7, 2
# At a zipper, Z, nobody gives way: the arms share the lanes of the edge that they enter.
_MOVING, _PRIORITY = "GgsoO", "GOMZ"
_LEAST_METRES_PER_SECOND = 0.1

Limit = tuple[str, float, dict[tuple[str, str], float]]  # a name, lanes' worth of capacity, and each turn's use


@dataclass
class Turn:
    """All connections from one edge to another. `green` has the phases in which each lane for cars moves."""

    classes: set[str]
    seconds: float
    cycle: list[float]  # each phase's share of it
    green: dict[int, frozenset[int]]
    target_lanes: int
    gives_way: frozenset[int]  # the phases in which it moves without priority
    signal: str
    cycle_seconds: float
    foes: set[tuple[str, str]] = field(default_factory=set)
    most_lanes: float = math.inf

    def share(self, phases: Collection[int]) -> float:
        return sum(self.cycle[phase] for phase in phases)

    @property
    def phases(self) -> frozenset[int]:
        return frozenset().union(*self.green.values())

    @property
    def slowness(self) -> float:
        """How many cars of a stream one of its own counts for."""
        return 1 + (GIVING_WAY_CARS - 1) * self.share(self.gives_way) / self.share(self.phases) * bool(self.foes)

    @property
    def lanes(self) -> float:
        """Its capacity, in lanes that are always green."""
        return min(
            sum(map(self.share, self.green.values())), self.target_lanes * self.share(self.phases), self.most_lanes
        )


def find_turns(net: Net, edges: Collection[str], classes: Collection[str]) -> dict[tuple[str, str], Turn]:
    """Between `edges`, those that are open to one of the `classes` and are sometimes green."""
    leaving, joining = defaultdict(list), defaultdict(list)
    for connection in net.connections:
        leaving[connection.source, connection.source_lane].append(connection)
        if connection.source in edges and connection.target in edges:
            joining[connection.source, connection.target].append(connection)
    turns = {key: turn for key in sorted(joining) if (turn := _turn(net, joining[key], leaving, classes))}
    for junction in net.junctions.values():
        lanes = (net.lanes[lane] for lane in junction.incoming_lanes if lane in net.lanes)
        listed = [(c.source, c.target) for lane in lanes for c in leaving[lane] if _is_listed(net, c)]
        for key, marks in zip(listed, junction.yields, strict=False):
            if key in turns:
                foes = (foe for foe, mark in zip(listed, reversed(marks), strict=False) if mark == "1")
                turns[key].foes.update(foe for foe in foes if foe in turns and foe[0] != key[0])
    _limit_by_room_between_signals(net, turns)
    return turns


def _limit_by_room_between_signals(net: Net, turns: dict[tuple[str, str], Turn]) -> None:
    """Within one signal's junctions, a turn feeds an edge only while its way out is green too, or until it is full."""
    onward = defaultdict(list)
    for (source, _), turn in turns.items():
        onward[source].append(turn)
    for (_, edge), turn in turns.items():
        ways_out = onward[edge]
        if turn.signal in net.programs and ways_out and all(way.signal == turn.signal for way in ways_out):
            together = turn.share(turn.phases & frozenset().union(*(way.phases for way in ways_out)))
            standing = max(net.lane(edge, 0).metres / _STANDING_METRES, 1)
            turn.most_lanes = turn.target_lanes * (together + standing * _FOLLOWING_SECONDS / turn.cycle_seconds)


def shared_limits(turns: dict[tuple[str, str], Turn]) -> Iterator[Limit]:
    for edge, keys in groupby(turns, key=lambda key: key[0]):
        yield from _shared_lanes(edge, {key: turns[key] for key in keys})
    for key, turn in turns.items():
        rivals = sorted(
            foe for foe in turn.foes if turns[foe].cycle == turn.cycle and turns[foe].phases & turn.gives_way
        )
        for edge, keys in groupby(rivals, key=lambda foe: foe[0]):
            foes = {foe: turns[foe] for foe in keys}
            lanes = len({lane for foe in foes.values() for lane in foe.green})
            phases = turn.phases.union(*(foe.phases for foe in foes.values()))
            uses = {key: turn.slowness / len(turn.green)} | dict.fromkeys(foes, 1 / lanes)
            yield f"{key[0]} > {key[1]}{GIVING_WAY} to {edge}", turn.share(phases), uses


def _shared_lanes(edge: str, turns: dict[tuple[str, str], Turn]) -> Iterator[Limit]:
    """Turns that can use only some neighbouring lanes carry no more between them than those lanes do."""
    lanes = sorted({lane for turn in turns.values() for lane in turn.green})
    for low, high in combinations_with_replacement(lanes, 2):
        within = {key: turn for key, turn in turns.items() if low <= min(turn.green) and max(turn.green) <= high}
        used = {lane for turn in within.values() for lane in turn.green}
        if len(within) > 1 and {low, high} <= used and sum(len(turn.green) for turn in within.values()) > len(used):
            # A turn that has less green than the best one holds the lane for longer.
            green = {key: turn.share(turn.phases) for key, turn in within.items()}
            uses = {key: max(green.values()) / share for key, share in green.items()}
            yield (
                f"{edge}, lane{f' {low}' if low == high else f's {low} to {high}'}",
                len(used) * max(green.values()),
                uses,
            )


def _is_listed(net: Net, connection: Connection) -> bool:
    """Whether it has a row in its junction's table of right of way."""
    source, target = (net.edges[edge].function for edge in (connection.source, connection.target))
    return target != "walkingarea" and (source != "walkingarea" or target == "crossing")


def _turn(
    net: Net, connections: list[Connection], leaving: dict[tuple[str, int], list[Connection]], classes: Collection[str]
) -> Turn | None:
    phases = next((net.programs[c.signal] for c in connections if c.signal in net.programs), [(1.0, "")])
    open_to, letters, crossing_seconds = {}, {}, {}
    for connection in connections:
        inner: list[Lane] = []
        via = connection.via
        while via in net.lanes and len(inner) < len(net.lanes):
            inner.append(net.lane(*net.lanes[via]))
            via = next((onward.via for onward in leaving[net.lanes[via]]), "")
        ends = net.lane(connection.source, connection.source_lane), net.lane(connection.target, connection.target_lane)
        letters[connection] = _letters(net, connection, len(phases))
        if set(letters[connection]) & set(_MOVING + "Mm"):
            open_to[connection] = {kind for kind in classes if all(lane.allows(kind) for lane in (*ends, *inner))}
            crossing_seconds[connection] = sum(
                lane.metres / max(lane.metres_per_second, _LEAST_METRES_PER_SECOND) for lane in inner
            )
    used = [c for c in open_to if CAR in open_to[c]] or [c for c in open_to if open_to[c]]
    if not used:
        return None
    green: dict[int, frozenset[int]] = defaultdict(frozenset)
    for connection in used:
        green[connection.source_lane] |= {
            at for at, letter in enumerate(letters[connection]) if letter in _MOVING + "Mm"
        }
    moving = frozenset().union(*green.values())
    gives_way = frozenset(at for at in moving if not any(letters[c][at] in _PRIORITY for c in used))
    durations = [seconds for seconds, _ in phases]
    cycle = [seconds / sum(durations) for seconds in durations]
    if sum(cycle[at] for at in moving) == 0:
        return None
    stopping = 1 - sum(cycle[at] for at in moving) + sum(cycle[at] for at in gives_way) / 2
    seconds = min(crossing_seconds[c] for c in used) + _mean_wait_at_red(durations, moving) + STOP_SECONDS * stopping
    return Turn(
        set().union(*open_to.values()),
        seconds,
        cycle,
        dict(green),
        len({c.target_lane for c in used}),
        gives_way,
        used[0].signal,
        sum(durations),
    )


def _letters(net: Net, connection: Connection, phases: int) -> str:
    """Its state in each phase. Without a signal that is M with priority, and else m."""
    program = net.programs.get(connection.signal)
    if program is None or connection.signal_index < 0:
        return ("M" if connection.state in _PRIORITY else "m") * phases
    if len(program) != phases or any(connection.signal_index >= len(state) for _, state in program):
        raise InputError(
            f"{net.path}, line {connection.line}: the program of the signal {connection.signal!r} has no state for "
            f"linkIndex {connection.signal_index}; give the program that belongs to this net"
        )
    return "".join(state[connection.signal_index] for _, state in program)


def _mean_wait_at_red(durations: list[float], moving: frozenset[int]) -> float:
    """For a vehicle that comes at a random moment: each red spell squared, over twice the cycle."""
    order = [(min(moving) + step) % len(durations) for step in range(len(durations))]
    reds = (sum(durations[at] for at in run) for is_green, run in groupby(order, moving.__contains__) if not is_green)
    return sum(red**2 for red in reds) / (2 * sum(durations))
