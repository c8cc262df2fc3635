"""The lanes of a road that a private car may use."""

import re
from typing import NamedTuple

from ota_gym.importers.osm.access import DIRECTIONS, Access, access_of
from ota_gym.importers.osm.tags import Tagged, for_cars

_RESERVED_FOR = ("bus", "psv", "taxi", "hov")
_MOST_LANES = 30


class Lanes(NamedTuple):
    """Of one direction. `arrows` are as in `turn:lanes`."""

    number: int
    arrows: str


def car_lanes(way: Tagged, flowing: tuple[str, ...], keeps_left: bool) -> dict[str, Lanes]:
    """By direction, of those in which general traffic flows. A bus lane may be tagged in several ways at once."""
    usual = 2 if way.tags["highway"] == "motorway" else 1
    if not any("lanes" in key for key in way.tags):
        return dict.fromkeys(flowing, Lanes(usual, ""))
    is_one_way = len(flowing) == 1
    beside = _busways(way, flowing, keeps_left)
    counted = {direction: _reserved_count(way, f":{direction}") for direction in DIRECTIONS}
    reserved = {direction: max(counted[direction], beside[direction]) for direction in DIRECTIONS}
    painted = _painted(way, flowing, reserved)
    anywhere = _reserved_count(way, "")
    if not is_one_way:  # A lane that belongs to neither direction, such as a hatched one, is the first to be closed.
        in_the_middle = min(_counts(way, "lanes"), default=0) - sum(filter(None, painted.values()))
        anywhere = max(anywhere, sum(_closed_lanes(way, [":lanes"]))) - max(in_the_middle, 0)
    # Those that are given without a direction are shared out, and an odd one is on the wider side.
    unplaced = max(anywhere - sum(reserved.values()), 0)
    lanes = {}
    for rank, direction in enumerate(sorted(flowing, key=lambda direction: -(painted[direction] or 0))):
        suffixes = [f":lanes:{direction}", *[":lanes"] * is_one_way]
        closed = _closed_lanes(way, suffixes)
        share = (unplaced + len(flowing) - 1 - rank) // len(flowing)
        if any(closed):
            number = max(len(closed), painted[direction] or 0) - sum(closed)
        elif (total := painted[direction]) is None:
            number = usual
        elif total <= counted[direction] + share * (is_one_way and not any(beside.values())):
            number = 0
        else:
            number = max(total - reserved[direction] - share, 1)
        arrows = way.values(*(f"turn{suffix}" for suffix in suffixes))[0].split("|")
        if len(arrows) == len(closed) and any(closed):
            arrows = [arrow for arrow, is_closed in zip(arrows, closed, strict=True) if not is_closed]
        elif len(arrows) == painted[direction]:  # Reserved lanes are at the kerb.
            arrows = arrows[len(arrows) - number :] if keeps_left else arrows[:number]
        lanes[direction] = Lanes(number, "|".join(arrows) if len(arrows) == number else "")
    return lanes


def _painted(way: Tagged, flowing: tuple[str, ...], reserved: dict[str, int]) -> dict[str, int | None]:
    """Each direction's lanes of any use, if the map tells. A lane in the middle for turning belongs to neither."""
    given = {direction: min(_counts(way, f"lanes:{direction}"), default=None) for direction in DIRECTIONS}
    if not (total := min(_counts(way, "lanes"), default=0)):
        return given
    total -= max(_counts(way, "lanes:both_ways"), default=int("turn:lanes:both_ways" in way.tags))
    painted = {}
    for direction, other in (DIRECTIONS, DIRECTIONS[::-1]):
        opposite = given[other]
        if opposite is None and other not in flowing:
            opposite = reserved[other]
        elif opposite is None:
            general = total - sum(reserved.values())
            opposite = reserved[other] + (general + (other == "forward")) // 2
            if general < len(DIRECTIONS):
                opposite = (total + (other == "forward")) // 2
        painted[direction] = max(total - opposite, 1) if given[direction] is None else given[direction]
    return painted


def _counts(way: Tagged, key: str) -> list[int]:
    counts = []
    for value in filter(None, way.values(key)):
        if re.fullmatch("[0-9]{1,2}", value) and (key == "lanes") <= int(value) <= _MOST_LANES:
            counts.append(int(value))
        else:
            way.doubt("lanes", "have a number of lanes that cannot be, and count as if they had none", value)
    return counts


def _reserved_count(way: Tagged, suffix: str) -> int:
    """Buses and taxis share their lanes."""
    *public, pooling = (max(_counts(way, f"lanes:{mode}{suffix}"), default=0) for mode in _RESERVED_FOR)
    return max(public) + pooling


def _closed_lanes(way: Tagged, suffixes: list[str]) -> list[bool]:
    """From the left. A lane that is meant for others is closed, unless cars are named for it."""
    closed: dict[int, bool] = {}

    def lanes_of(keys: list[str]) -> list[tuple[int, str]]:
        return [(at, word.strip()) for text in way.values(*keys) if text for at, word in enumerate(text.split("|"))]

    def overrule(stem: str) -> None:
        said = lanes_of([stem + suffix for suffix in suffixes])
        for lane, word in said:
            closed[lane] = closed.get(lane, False) and not word
        for lane, word in said:
            closed[lane] |= bool(word) and access_of(way, word) == Access.CLOSED

    general, *for_modes = reversed(for_cars("access"))
    overrule(general)
    for mode in (*_RESERVED_FOR, "bicycle"):
        for lane, word in lanes_of([mode + suffix for suffix in suffixes]):
            # Where bicycles have every lane, they share the road.
            is_shared = mode == "bicycle" and "|" not in "".join(way.tags.get(mode + end, "") for end in suffixes)
            closed[lane] = closed.get(lane, False) or (word in ("designated", "only") and not is_shared)
    for stem in for_modes:
        overrule(stem)
    return [closed[lane] for lane in sorted(closed)]


def _busways(way: Tagged, flowing: tuple[str, ...], keeps_left: bool) -> dict[str, int]:
    """The lanes of the `busway` keys, whose sides are as seen along the way."""
    sides = dict(zip(("left", "right") if keeps_left else ("right", "left"), DIRECTIONS, strict=True))
    counts = dict.fromkeys(DIRECTIONS, 0)
    for side, direction in sides.items():
        values = way.values(f"busway:{side}", "busway:both")
        if len(flowing) != 1:
            counts[direction] += not {"lane", "opposite_lane"}.isdisjoint(values + way.values("busway"))
            continue
        # On a one-way road, the bare key means one lane.
        values += way.values("busway") if direction in flowing else []
        has_contraflow = direction not in flowing and "no" in way.values("oneway:bus", "oneway:psv")
        if "opposite_lane" in values or ("lane" in values and has_contraflow):
            counts[DIRECTIONS[flowing[0] == "forward"]] = 1
        elif "lane" in values:
            counts[flowing[0]] += 1
    return counts
