"""From a source to roads in km and hours, with the gaps filled and in an order that owes nothing to the files."""

import math
from dataclasses import dataclass, field

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints, Names
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.graphs import distinguish, hash_rows, largest_component
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Links, Source, flatten
from ota_gym.importers.units import UNITS, Evidence, median, settle_units
from ota_gym.streets.changes import Changes

# Modellers write 99999 or the like for "no limit".
DUMMY_VEH_H = 99_000
_POSSIBLE_VEH_H, _MOST_USUAL_VEH_H = (50, 40_000), 12_000
_MANY_BLANKS = 0.2
_USUAL_MPH = (15, 25, 35, 45, 55, 65, 75)


@dataclass(frozen=True)
class Roads:
    """Nodes, links and trips are sorted by what they are, so that ids and the order of rows change nothing.

    A link that is not a `road` is a connector: trips use it, but it holds no traffic. Trips run between nodes.
    `own_capacity_veh_h` differs from `capacity_veh_h` on connectors, where it is as stated, or infinite. `zone_node`
    has each zone's node, and `trip_zones` each trip's two positions in it. `trip_rows` are the trips' rows in the
    source. `true_km` is the real size of a km in `xy_km`, or NaN where the coordinates' unit is not known.
    `street_names` and `lines` are as in the source, and `link_rows` are the links' rows there.
    """

    nodes: list[str]
    xy_km: Floats
    centroid: Bools
    zone: Bools
    tail: Ints
    head: Ints
    length_km: Floats
    hours: Floats
    capacity_veh_h: Floats
    road: Bools
    origin: Ints
    destination: Ints
    volume: Floats
    trip_zones: Ints = field(default_factory=lambda: np.zeros((2, 0), dtype=np.int64))
    zone_node: dict[str, int] = field(default_factory=dict)
    own_capacity_veh_h: Floats = field(default_factory=lambda: np.zeros(0))
    trip_rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    degrees: Floats | None = None  # [node, 2] longitudes and latitudes
    true_km: float = math.nan
    street_names: Names = field(default_factory=lambda: np.zeros(0, dtype=np.str_))
    lines: dict[int, Floats] = field(default_factory=dict)
    link_rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    changes: Changes = field(default_factory=Changes)

    @property
    def arrival_node(self) -> Ints:
        """Links into a centroid end at a twin that has no way out, so that no path crosses it."""
        nodes = len(self.nodes)
        return np.where(self.centroid, nodes + np.cumsum(self.centroid) - 1, np.arange(nodes))


def build_roads(source: Source, options: ImportOptions, statement: AssumptionLog) -> Roads:
    links, is_open = _open_links(source, options, statement)
    stated = links.capacity * options.capacity_scale
    links = links._replace(capacity=_capacities(source, links, options, statement))
    xy, geographic = flatten(source.xy)
    length_km, hours, xy_km, true_km = _in_km_and_hours(source, links, (xy, geographic), options, statement)
    links = links._replace(length=length_km, pace=hours)
    order = _canonical_order(source, links, xy_km)
    rank = np.argsort(order)
    links = links._replace(tail=rank[links.tail], head=rank[links.head])
    own = np.where(links.connector, np.where((stated > 0) & (stated < DUMMY_VEH_H), stated, math.inf), links.capacity)
    link_order = np.lexsort((own, *links[::-1]))
    links = links.take(link_order)
    link_rows = np.flatnonzero(is_open)[link_order]
    anchors = _anchors(source, links, rank, statement)
    zone = np.zeros(len(order), dtype=bool)
    zone[list(anchors.values())] = True
    origin, destination, volume, trip_zones, trip_rows = _trips_between_nodes(source, anchors, statement)
    return Roads(
        [source.nodes[node] for node in order],
        xy_km[order],
        source.centroid[order],
        zone,
        *links[:5],
        ~links.connector,
        origin,
        destination,
        volume,
        trip_zones,
        zone_node=anchors,
        own_capacity_veh_h=own[link_order],
        trip_rows=trip_rows,
        degrees=np.where(np.isnan(xy), math.nan, source.xy)[order] if geographic else None,
        true_km=true_km,
        street_names=np.zeros(0, dtype=np.str_) if source.street_names is None else source.street_names[link_rows],
        lines={link: source.lines[row] for link, row in enumerate(link_rows.tolist()) if row in source.lines},
        link_rows=link_rows,
    )


def _open_links(source: Source, options: ImportOptions, statement: AssumptionLog) -> tuple[Links, Bools]:
    """The links that can be driven, with every kind of connector marked, and which of the source's they are."""
    links = source.links
    instant, endless = (0.0, math.inf) if source.pace_kind == "time" else (math.inf, 0.0)
    connector = links.connector | source.centroid[links.tail] | source.centroid[links.head]
    connector |= (links.length == 0) | (links.capacity * options.capacity_scale >= DUMMY_VEH_H)
    if (median(links.pace) is not None) or not options.free_speed:
        # Some files bar one direction of a street by giving it no capacity and no time.
        size = len(source.nodes)
        is_barred = (links.capacity == 0) & np.isin(
            links.head * size + links.tail, (links.tail * size + links.head)[links.capacity > 0]
        )
        connector |= (links.pace == instant) & ~is_barred
    # No speed or no capacity closes a road, but on a connector it stands for "not given".
    closed = np.isinf(links.length) | (links.tail == links.head) | (~connector & (links.capacity == 0))
    if source.pace_kind == "time" or median(links.pace) is not None:
        closed |= (links.pace == endless) & ~connector
    if closed.any():
        text = f"Links that loop, have no lane or capacity, or take for ever are left out ({closed.sum():,} of them)."
        statement.assume("Links", text, source.links_path.name)
    if (connector | closed).all():
        raise InputError(
            f"{source.links_path}: no link is an open road with a length, a time and a capacity under "
            f"{DUMMY_VEH_H:,} veh/h, so no MFD follows; mend the file, or see --no-centroids and --capacity-scale"
        )
    text = (
        f"{(connector & ~closed).sum():,} of {(~closed).sum():,} links are connectors, which no region holds: they "
        "touch a centroid, are marked so, or have no length, no time or a dummy capacity."
    )
    if connector.any():
        statement.assume("Links", text, "--no-centroids")
    return links._replace(connector=connector).take(~closed), ~closed


def _capacities(source: Source, links: Links, options: ImportOptions, statement: AssumptionLog) -> Floats:
    capacity = links.capacity * options.capacity_scale
    on_roads = capacity[~links.connector]
    usual = median(on_roads)
    if usual is None:
        raise InputError(f"{source.links_path}: no road has a capacity or lanes, so no MFD follows; add either column")
    if not _POSSIBLE_VEH_H[0] <= usual <= _POSSIBLE_VEH_H[1]:
        which = "every" if np.nanmin(on_roads) == np.nanmax(on_roads) else "the median"
        raise InputError(
            f"{source.links_path}: {which} capacity is {usual:,g}, which is no road's in veh/h, so no MFD follows; "
            "give real capacities, or multiply these with --capacity-scale"
        )
    if usual > _MOST_USUAL_VEH_H and options.capacity_scale == 1 and not options.ignores("capacity"):
        statement.warnings.append(
            f"the median road's capacity of {usual:,.0f} is more than six lanes carry in an hour, and may be a day's; "
            "convert it with --capacity-scale, or pass --ignore capacity"
        )
    scaled = "" if options.capacity_scale == 1 else f", once multiplied by {options.capacity_scale:g}"
    statement.assume(
        "Capacity", f"Capacities are in veh/h{scaled}; the median road has {usual:,.0f}.", "--capacity-scale"
    )
    if blanks := int(np.isnan(on_roads).sum()):
        statement.assume("Capacity", f"{blanks:,} roads without a capacity get the median.", source.links_path.name)
        _warn_if_many(blanks, len(on_roads), "capacity", "capacity", source, options, statement)
    # No connector is wider than the widest road, and one without a capacity is that wide.
    widest = np.nanmax(on_roads)
    return np.where(capacity > 0, np.minimum(capacity, widest), np.where(links.connector, widest, usual))


def _warn_if_many(
    blanks: int, roads: int, what: str, word: str, source: Source, options: ImportOptions, statement: AssumptionLog
) -> None:
    """A few gaps take the median well, and many make the city up."""
    if blanks > _MANY_BLANKS * roads and not options.ignores(word):
        statement.warnings.append(
            f"{blanks / roads:.0%} of the roads in {source.links_path.name} have no {what}, and got the median of the "
            f"others; fill them in, or pass --ignore {word}"
        )


def _in_km_and_hours(
    source: Source, links: Links, places: tuple[Floats, bool], options: ImportOptions, statement: AssumptionLog
) -> tuple[Floats, Floats, Floats, float]:
    """Each link's length and free-flow time, each node's place, and `Roads.true_km`."""
    (xy, geographic), road, stated = places, ~links.connector, source.stated_units
    straight = np.hypot(*(xy[links.tail] - xy[links.head]).T)
    length = links.length
    if median(length[road]) is None and geographic:
        length, stated = straight, stated | {"length": ("km", "the coordinates, as the links have no lengths")}
    by_time = source.pace_kind == "time"
    with np.errstate(all="ignore"):
        speed = length / links.pace if by_time else links.pace
        detour = median((length / straight)[road])
    usual_length, usual_speed = median(length[road]), median(speed[road]) or options.free_speed
    if usual_length is None:
        raise InputError(f"{source.links_path}: no road has a length; add them, or longitudes and latitudes")
    if usual_speed is None:
        raise InputError(
            f"{source.links_path}: no road has a free-flow speed or time; add them, or pass --free-speed KMH"
        )
    equal = np.mean(np.isclose(speed[road], 1 if by_time else 60)) > 0.9
    evidence = Evidence(
        source.links_path,
        source.pace_kind,
        usual_length,
        usual_speed,
        detour,
        geographic,
        bool(equal),
        options.free_speed,
        source.time_speed_ratio,
        not by_time and np.isin(speed[road], _USUAL_MPH).mean() > 0.6 and len(np.unique(speed[road])) > 1,
    )
    units = settle_units(evidence, stated, options, statement)
    size, usual_kmh = UNITS["length"][units.length], evidence.kmh(units)
    if blanks := int((np.isnan(length + speed) & road).sum()) * (not options.free_speed):
        text = (
            f"{blanks:,} roads lack a length or a speed; they get the median speed, and a length to match their nodes."
        )
        statement.assume("Links", text, source.links_path.name)
        _warn_if_many(blanks, int(road.sum()), "length or speed", "speed", source, options, statement)
    guess = np.nan_to_num(straight * (detour or math.nan), nan=usual_length)
    length_km = np.where(np.isnan(length), np.maximum(guess, usual_length / 100), length) * size
    kmh = np.where((speed > 0) & (options.free_speed is None), speed * (usual_kmh / usual_speed), usual_kmh)
    origin = "as asked for every road" if options.free_speed else "from the files"
    statement.assume("Speed", f"The median free-flow speed is {usual_kmh:.0f} km/h, {origin}.", "--free-speed")
    if geographic:
        return length_km, length_km / kmh, xy, 1.0
    fitting = evidence.fitting_detours(units.length)
    return length_km, length_km / kmh, xy * size * (detour or math.nan), 1 / fitting[0] if fitting else math.nan


def _canonical_order(source: Source, links: Links, xy: Floats) -> Ints:
    """Nodes from west to east, and where that leaves ties, by their place among the links, zones and trips."""
    nodes, trips = len(source.nodes), source.trips
    vertex = {zone: nodes + number for number, zone in enumerate(source.zone_nodes)}
    members = np.array([(vertex[zone], n) for zone, found in source.zone_nodes.items() for n in found], np.int64)
    ends = np.array([vertex.get(zone, -1) for zone in trips.zones], dtype=np.int64)
    origin, destination = ends[trips.origin], ends[trips.destination]
    counted = (origin >= 0) & (destination >= 0) & (trips.volume > 0)
    members = members.reshape(-1, 2)
    # Nodes without links take no part, so they need not be told apart.
    linked = np.bincount(np.concatenate([links.tail, links.head, members[:, 1]]), minlength=nodes) > 0
    loose = np.where(linked, -1, np.arange(nodes))
    labels = distinguish(
        np.concatenate([hash_rows(*xy.T, source.centroid, loose), np.zeros(len(vertex), np.uint64)]),
        np.concatenate([links.tail, members[:, 0], origin[counted]]),
        np.concatenate([links.head, members[:, 1], destination[counted]]),
        np.concatenate([hash_rows(*links[2:]), np.zeros(len(members), np.uint64), hash_rows(trips.volume[counted])]),
    )
    return np.lexsort((labels[:nodes], xy[:, 1], xy[:, 0]))


def _anchors(source: Source, links: Links, rank: Ints, statement: AssumptionLog) -> dict[str, int]:
    """The one node at which each zone's trips start and end."""
    main = largest_component(len(rank), links.tail, links.head, strong=True)
    width = np.bincount(links.tail, links.capacity, len(rank))
    centroid = source.centroid[np.argsort(rank)]
    if spread_out := sum(len(found) > 1 for found in source.zone_nodes.values()):
        text = f"{spread_out:,} zones have several nodes; their trips use the one with the most capacity."
        statement.assume("Zones", text, "zone_id in the node table")
    return {
        zone: max(rank[found].tolist(), key=lambda node: (main[node], centroid[node], width[node], node))
        for zone, found in sorted(source.zone_nodes.items(), key=lambda item: (len(item[0]), item[0]))
    }


def _trips_between_nodes(
    source: Source, anchors: dict[str, int], statement: AssumptionLog
) -> tuple[Ints, Ints, Floats, Ints, Ints]:
    trips = source.trips
    node = np.array([anchors.get(zone, -1) for zone in trips.zones], dtype=np.int64)
    origin, destination = node[trips.origin], node[trips.destination]
    if trips.numbered_zones and set(anchors) != set(map(str, range(1, trips.numbered_zones + 1))):
        statement.warnings.append(
            f"a matrix names no zones, and was read as the zones 1 to {trips.numbered_zones:,}, which are not the "
            "network's; export it with a lookup of its zones"
        )
    lost = ((origin < 0) | (destination < 0)) & (trips.volume > 0)
    if lost.any():
        ends = np.unique([trips.origin[lost], trips.destination[lost]])
        unknown = sorted({trips.zones[zone] for zone in ends if node[zone] < 0})
        examples = ", ".join(unknown[:5]) + (", ..." if len(unknown) > 5 else "")
        statement.leave_out(math.fsum(trips.volume[lost]), f"their zone is not in the network ({examples})")
    kept = np.flatnonzero(~lost & (trips.volume > 0))
    times = () if trips.window is None else trips.window[kept].T
    kept = kept[np.lexsort((*times, trips.volume[kept], destination[kept], origin[kept]))]
    position = {zone: number for number, zone in enumerate(anchors)}
    place = np.array([position.get(zone, -1) for zone in trips.zones], dtype=np.int64)
    return (
        origin[kept],
        destination[kept],
        trips.volume[kept],
        place[np.stack([trips.origin, trips.destination])[:, kept]],
        kept,
    )
