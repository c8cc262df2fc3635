"""Roads whose capacities change through the day, among them those that are closed in the trips' period."""

from dataclasses import replace
from typing import Any

import numpy as np

from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.roads import DUMMY_VEH_H, Roads, build_roads
from ota_gym.importers.source import NEVER_GIVEN, Source
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets.changes import Changes

_BY_LINK = ("length_km", "hours", "capacity_veh_h", "road", "own_capacity_veh_h", "link_rows", "street_names")


def through_the_day(source: Source, roads: Roads, options: ImportOptions) -> Roads:
    """With every link that is open at some time, and with the `changes` to their capacities."""
    if source.timetable is None:
        return roads
    links, names, capacities = source.timetable
    if not np.isin(capacities.link, roads.link_rows).all():
        # Built apart, so that the other links, and the regions, owe nothing to them.
        roads = _with_others(
            roads, build_roads(replace(source, links=links, street_names=names), options, AssumptionLog())
        )
    position = np.full(len(links.tail), -1)
    position[roads.link_rows] = np.arange(len(roads.link_rows))
    link = position[capacities.link]
    usual = roads.own_capacity_veh_h[link]
    share = np.round(np.clip(capacities.share * options.capacity_scale, 0, DUMMY_VEH_H) / usual, 9)
    # A link without a limit can only be closed.
    counts = (link >= 0) & ~np.isnan(share) & (np.isfinite(usual) | (capacities.share == 0))
    counts &= roads.road[link] | (capacities.share != NEVER_GIVEN)
    changes = Changes(link, capacities.from_seconds, capacities.to_seconds, share).take(np.flatnonzero(counts))
    return replace(roads, changes=changes.between(0, SECONDS_PER_DAY))


def _with_others(roads: Roads, every: Roads) -> Roads:
    others = np.flatnonzero(~np.isin(every.link_rows, roads.link_rows))
    position = {node: at for at, node in enumerate(roads.nodes)}
    node = np.array([position[name] for name in every.nodes])
    columns: dict[str, Any] = {name: own[others] for name in _BY_LINK if len(own := getattr(every, name))}
    columns |= {"tail": node[every.tail[others]], "head": node[every.head[others]]}
    columns = {name: np.append(getattr(roads, name), more) for name, more in columns.items()}
    return replace(roads, **columns)
