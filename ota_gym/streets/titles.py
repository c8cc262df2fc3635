"""What people call links and places. Programs use their ids."""

import re
from functools import cached_property

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.streets.network import COPY_MARK, TURN, Streets


class Titles:
    """A road is called by its street's name, or else by the nearest street that has one, or else by its id."""

    def __init__(self, streets: Streets) -> None:
        self.streets = streets

    def of_link(self, link: int) -> str:
        """A turn has the roads before and after it."""
        streets = self.streets
        if streets.kind[link] != TURN:
            return self.roads[link]
        after = np.flatnonzero(streets.tail == streets.head[link])[:1]
        return " into ".join(dict.fromkeys(self.roads[road] for road in (streets.road_of_link[link], *after)))

    @cached_property
    def roads(self) -> list[str]:
        """For each link. A turn has that of the road before it."""
        streets = self.streets
        if streets.has_edges:
            titles = [f"edge {re.sub(COPY_MARK, '', name)}" for name in streets.link_ids.tolist()]
        else:
            tails, heads = (streets.node_ids[end].tolist() for end in (streets.tail, streets.head))
            titles = [f"node {tail} to {head}" for tail, head in zip(tails, heads, strict=True)]
        for link, near in enumerate(self._nearest_named().tolist()):
            if near >= 0:
                titles[link] = f"{'' if near == link else 'road near '}{streets.street_names[near]}"
        return [titles[road] for road in streets.road_of_link.tolist()]

    @cached_property
    def places(self) -> list[str]:
        edges = self.streets.edges
        zones = [f"zone {name}" if name.isdigit() else name for name in self.streets.places[edges:].tolist()]
        return self.roads[:edges] + zones

    def along(self, links: list[int], most: int) -> list[str]:
        """The named streets of a route, in order. Of more than the `most`, those on which it runs furthest."""
        streets = self.streets
        if not len(streets.street_names):
            return []
        named = np.array(links, dtype=np.int64)[streets.street_names[links] != ""]
        names = streets.street_names[named]
        begins = np.flatnonzero(np.append(True, names[1:] != names[:-1]))[: len(named)]
        km = np.add.reduceat(streets.length_km[named], begins) if len(begins) else np.zeros(0)
        return streets.streets_along(named[begins[np.sort(np.argsort(-km, kind="stable")[:most])]].tolist())

    def _nearest_named(self) -> Ints:
        """For each link, or -1."""
        streets = self.streets
        if not len(streets.street_names):
            return np.zeros(0, dtype=np.int64)
        from scipy.spatial import KDTree  # Slow to import.

        middle: Floats = (streets.xy_km[streets.tail] + streets.xy_km[streets.head]) / 2
        is_named, is_placed = streets.street_names != "", np.isfinite(middle).all(axis=1)
        nearest = np.where(is_named, np.arange(len(middle)), -1)
        if len(among := np.flatnonzero(is_named & is_placed)):
            nearest[is_placed & ~is_named] = among[KDTree(middle[among]).query(middle[is_placed & ~is_named])[1]]
        return nearest
