"""How full each lane at a junction is at given flows, and the linear limits that keep it from filling."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from controllers.itineraries.limits import build_limits
from ota_gym.arrays import Bools, Floats
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.streets import Streets
from ota_gym.streets.changes import Changes
from ota_gym.streets.network import GIVING_WAY, SharedLimits

# In a random stream at a share x of its capacity, the wait for a gap grows as exp(2x).
_GAP_GROWTH = 2.0
_FULLEST_FOES = 1.5  # the most that all the streams to which a turn gives way count for
_PEAK_GROWTH = 1.3  # A plan may bring a junction so much more than its last peak.
_HALVINGS = 10
_LEAST_AMOUNT = 0.02
_FRAGILE_SHARE = 0.2


class Junctions:
    """A *server* is what vehicles queue for: a link, lanes that turns share, or the gaps that a turn waits for.

    Its *load* is the share of its imported capacity that is in use. A vehicle that gives way holds its lane for longer
    the busier its foes are, so loads are not linear in the flows. The first `links` servers are single links.
    """

    def __init__(self, imported: Streets) -> None:
        self.imported, count = imported, len(imported.tail)
        limits = build_limits(replace(imported, changes=Changes()), 1.0, None, 3600)
        uses, self.links = limits.uses, np.flatnonzero(np.isfinite(imported.capacity_veh_h))
        shares = uses.amount / limits.capacity[uses.limit]
        takes = sparse.csr_array((shares, (uses.limit, uses.link)), (len(limits.capacity), count))

        # An import has a limit for each stream that a turn gives way to. The turn is its first link.
        shared = imported.shared
        is_gap = np.char.find(shared.names, f"{GIVING_WAY} to ") >= 0
        firsts = np.unique(shared.limit, return_index=True)[1]
        yielding, is_foe = shared.link[firsts], is_gap[shared.limit]
        is_foe[firsts] = False
        self._foes = sparse.csr_array(
            (
                (shared.amount / shared.capacity_veh_h[shared.limit])[is_foe],
                (yielding[shared.limit[is_foe]], shared.link[is_foe]),
            ),
            (count, count),
        )
        turns, self._slowness = yielding[is_gap], np.ones(count)
        lanes = np.ceil(imported.capacity_veh_h[turns] / shared.capacity_veh_h[is_gap] - 1e-6)
        self._slowness[turns] = np.clip(shared.amount[firsts[is_gap]] * lanes, 1, 2)

        turns, kept = np.unique(turns), np.append(np.ones(len(self.links), dtype=bool), ~is_gap)
        self.takes = sparse.vstack([takes[kept], takes[np.searchsorted(self.links, turns)]], format="csr")
        self.capacity_veh_h = np.append(limits.capacity[kept], imported.capacity_veh_h[turns])
        self.names = np.append(limits.names[kept], np.char.add(imported.link_ids[turns], GIVING_WAY))

    def loads(self, veh_h: Floats) -> Floats:
        """[frame, server], from [frame, link] flows."""
        single, holding = len(self.links), _holding(veh_h @ self._foes.T, self._slowness)
        return np.hstack([veh_h @ self.takes[:single].T, (veh_h * holding) @ self.takes[single:].T])

    def fragile(self, veh_h: Floats) -> Bools:
        """The servers that spend much of their time on vehicles that give way. What they pass is a matter of chance."""
        if not self.imported.has_edges:  # Without turns, there is no telling who gives way.
            return np.full(len(self.names), SIMULATORS[self.imported.simulator].has_junctions)
        work = (veh_h + 1) * self._slowness
        is_fragile = self.takes @ (work * (self._slowness > 1)) > _FRAGILE_SHARE * (self.takes @ work)
        is_fragile[: len(self.links)] = False
        return is_fragile

    def passable(self, usable: Floats, veh_h: Floats) -> Floats:
        """[link] The flow at which the first server of its road is full, if the turns keep their shares of `veh_h`."""
        road, mix, takes = self.imported.road_of_link, veh_h + 1, self.takes.tocoo()
        scale = np.full(len(road), np.inf)
        np.minimum.at(scale, road[takes.col], (usable / self.loads(mix[None])[0])[takes.row])
        return mix * scale[road]

    def limited(self, usable: Floats, peak_veh_h: Floats, capacity_share: float) -> Streets:
        """The streets on which a plan that uses `capacity_share` gives no server more load than is `usable`.

        A shared limit is the tangent of its server's load, where the flows `peak_veh_h`, all scaled alike, fill it.
        """
        single = len(self.links)
        takes, room, veh_h = self.takes[single:].tocoo(), usable[single:], self.capacity_veh_h[single:]
        (server, turn), count = takes.coords, len(room)
        foes, slowness, plain = (self._foes @ peak_veh_h)[turn], self._slowness[turn], takes.data * peak_veh_h[turn]
        scale = np.full(count, _PEAK_GROWTH / 2)
        for step in _PEAK_GROWTH / 4 / 2 ** np.arange(_HALVINGS):
            load = scale * np.bincount(server, plain * _holding(scale[server] * foes, slowness), count)
            scale += np.where(load < room, step, -step)
        holding = _holding(scale[server] * foes, slowness)
        slope = _GAP_GROWTH * (slowness - 1) * scale[server] * plain * holding
        by_foes = sparse.csr_array((slope, takes.coords), takes.shape) @ self._foes
        uses = (sparse.csr_array((takes.data * holding, takes.coords), takes.shape) + by_foes).tocoo()
        (limit, link), amount = np.array(uses.coords, dtype=np.int64), uses.data * veh_h[uses.row]
        kept = amount >= _LEAST_AMOUNT
        shared_veh_h = (room + scale * (by_foes @ peak_veh_h)) * veh_h / capacity_share
        own_veh_h = self.imported.capacity_veh_h.copy()
        own_veh_h[self.links] *= usable[:single] / capacity_share
        shared = SharedLimits(self.names[single:], shared_veh_h, limit[kept], link[kept], amount[kept])
        return replace(self.imported, capacity_veh_h=own_veh_h, shared=shared)


def _holding(foes_load: Floats, slowness: Floats) -> Floats:
    """For how many vehicles of a stream one counts. `slowness` is 1 with priority, and 2 if it always gives way."""
    return slowness * np.exp(_GAP_GROWTH * (slowness - 1) * np.minimum(foes_load, _FULLEST_FOES))
