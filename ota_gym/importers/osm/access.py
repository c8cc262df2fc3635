"""Where a private car may go: in which directions of a road, and past which barriers."""

from enum import IntEnum

from ota_gym.importers.osm.tags import Tagged, for_cars

DIRECTIONS = ("forward", "backward")


class Access(IntEnum):
    CLOSED = 0
    LOCAL = 1  # for trips that start or end there
    OPEN = 2


_ACCESS = {
    **dict.fromkeys(("yes", "permissive", "designated", "official", "public", "discouraged", "unknown"), Access.OPEN),
    "destination": Access.LOCAL,
    **dict.fromkeys(
        (
            *("no", "private", "permit", "residents", "customers", "delivery", "agricultural", "forestry", "military"),
            *("emergency", "bus", "psv", "taxi", "hov", "hgv", "goods", "disabled", "use_sidepath", "restricted"),
        ),
        Access.CLOSED,
    ),
}
_BLOCKING = {
    *("bollard", "block", "cycle_barrier", "motorcycle_barrier", "bus_trap", "sump_buster", "jersey_barrier"),
    *("planter", "chain", "rope", "debris", "log", "tank_trap", "barrier_board", "fence", "wall", "hedge", "ditch"),
    *("guard_rail", "stile", "horse_stile", "turnstile", "full-height_turnstile", "kissing_gate", "wicket_gate"),
}
_ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1"), DIRECTIONS[:1]),
    **dict.fromkeys(("-1", "reverse"), DIRECTIONS[1:]),
    **dict.fromkeys(("no", "false", "0", "alternating"), DIRECTIONS),
    "reversible": (),
}


def access_of(item: Tagged, value: str) -> Access:
    """The widest of a list such as `delivery;destination`."""
    words = [word.strip().lower() for word in value.split(";")]
    if _ACCESS.keys().isdisjoint(words):
        item.doubt("access", "have an access value that is not known, and count as closed", value)
    return max(_ACCESS.get(word, Access.CLOSED) for word in words)


def road_access(way: Tagged, direction: str) -> Access:
    return min(access_of(way, value or "yes") for value in way.values(*for_cars("access", f":{direction}", "")))


def node_access(node: Tagged) -> Access:
    """A bus gate may be a mere sign. The access tags of a crossing or a stop are about the path or the platform."""
    if "barrier" not in node.tags and node.tags.get("highway") in ("crossing", "bus_stop"):
        return Access.OPEN
    is_shut = node.tags.get("barrier") in _BLOCKING or "yes" in node.values("locked")
    return min(access_of(node, value or ("no" if is_shut else "yes")) for value in node.values(*for_cars("access")))


def flow_directions(way: Tagged) -> list[tuple[str, ...]]:
    """For each one-way rule that holds at some time of the trips, the directions that it leaves."""
    is_implied = way.tags.get("junction") in ("roundabout", "circular") or way.tags["highway"].startswith("motorway")
    values = [value.lower() for value in way.values(*for_cars("oneway"))]
    for value in values:
        if value == "reversible":
            way.doubt("oneway", "change their direction at times that are not given, and are left out", value)
        elif value == "alternating":
            way.doubt("oneway", "let each direction pass in turn, but get a lane each way", value)
        elif value and value not in _ONE_WAY:
            way.doubt("oneway", "have a oneway value that is neither yes nor no, and count as if they had none", value)
    return [_ONE_WAY.get(value, _ONE_WAY["yes" if is_implied else "no"]) for value in values]
