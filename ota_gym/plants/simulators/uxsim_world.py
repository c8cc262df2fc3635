"""Streets as a world of UXsim's.

Two of its habits need links that the streets do not have. It ends a trip without the last link's capacity or signal, so
each destination gets an *exit*: a link that takes one step and holds nobody up. And it routes from node to node, by
the mean time of parallel links, so each of those but the first is cut in two.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ota_gym.arrays import Ints
from ota_gym.errors import InputError
from ota_gym.extras import private_names, require
from ota_gym.memory import require_memory
from ota_gym.plants.simulators.lanes import JAM_VEH_M, lanes_of
from ota_gym.streets import Routes, Streets

MEMORY_REMEDY = "its memory grows with the square of the nodes, so keep the main roads or a smaller area"
_EXIT = {"length": 10.0, "free_flow_speed": 100.0}

Parts = list[dict[str, Any]]


class Net(NamedTuple):
    """The streets' own nodes and links come first, and keep their numbers. A link that is cut is its second half."""

    nodes: Parts
    links: Parts
    entry: Ints  # [street link] its first half, or itself
    exit: Ints  # [street node] its exit, or -1

    def sinks(self, ends: Ints) -> list[str]:
        """The names of the nodes at which trips to these nodes end."""
        return [self.links[link]["end_node"] for link in self.exit[ends].tolist()]

    def routes(self, routes: Routes, ends: Ints) -> Routes:
        """Routes to the nodes `ends`, with their first halves and exits. An empty one stays so."""
        is_cut, is_given = self.entry[routes.links] != routes.links, routes.lengths > 0
        # Where an exit and the next route's first half meet, `insert` keeps this order.
        places = np.append(routes.first[1:][is_given], np.flatnonzero(is_cut))
        added = np.append(self.exit[ends[is_given]], self.entry[routes.links[is_cut]])
        before = np.append(0, np.cumsum(is_given)) + np.append(0, np.cumsum(is_cut))[routes.first]
        return Routes(routes.first + before, np.insert(routes.links, places, added))


def describe_network(streets: Streets, ends: Ints) -> Net:
    """For trips that end at the nodes `ends`."""
    cut, ends = _later_parallels(streets), np.unique(ends)
    own_nodes, own_links = len(streets.node_ids), len(streets.tail)
    halves, sinks = np.split(own_nodes + np.arange(len(cut) + len(ends)), [len(cut)])
    entry, exits = np.arange(own_links), np.full(own_nodes, -1)
    entry[cut] = own_links + np.arange(len(cut))
    exits[ends] = own_links + len(cut) + np.arange(len(ends))

    xy = np.nan_to_num(streets.xy_km * 1000)
    xy = np.concatenate([xy, (xy[streets.tail[cut]] + xy[streets.head[cut]]) / 2, xy[ends]])
    link_ids = np.char.replace(streets.link_ids, " ", "-")
    added = [*np.char.add(link_ids[cut], "-half").tolist(), *np.char.add(streets.node_ids[ends], "-exit").tolist()]
    names = _distinct([*streets.node_ids.tolist(), *added])
    nodes: Parts = [{"name": name, "x": x, "y": y} for name, (x, y) in zip(names, xy.tolist(), strict=True)]

    links = _link_values(streets, cut)
    lanes_in = np.bincount(streets.head, [link["number_of_lanes"] for link in links], own_nodes).astype(np.int64)
    links += [{key: value for key, value in links[link].items() if key != "capacity_out"} for link in cut]
    links += [_EXIT | {"number_of_lanes": max(lanes, 1)} for lanes in lanes_in[ends].tolist()]
    tails, heads = (
        np.concatenate([streets.tail, streets.tail[cut], ends]),
        np.concatenate([streets.head, halves, sinks]),
    )
    tails[cut] = halves
    for link, name, tail, head in zip(links, _distinct([*link_ids.tolist(), *added]), tails, heads, strict=True):
        link |= {"name": name, "start_node": names[tail], "end_node": names[head]}

    # UXsim holds each phase for one step more than it is told, which is a second where vehicles move alone.
    signals = streets.signals
    phases = [signals.green_seconds - 1, signals.amber_seconds - 1] * 2
    for node, offset in zip(nodes, signals.offset_seconds.tolist(), strict=False):
        node |= {"signal": phases, "signal_offset": offset}
    for link, phase in zip(links, signals.phase.tolist(), strict=False):
        link["signal_group"] = [2 * phase]
    return Net(nodes, links, entry, exits)


def network_size(streets: Streets, ends: Ints) -> tuple[int, int]:
    """The nodes and the links that `describe_network` would give."""
    added = len(_later_parallels(streets)) + len(np.unique(ends))
    return len(streets.node_ids) + added, len(streets.tail) + added


def world_bytes(nodes: int, links: int, platoons: int, steps: float, searches: float) -> float:
    """From the tables of its engine, which keeps the result of each of its `searches` for routes between all nodes."""
    routing = (48 + 8 * searches) * nodes**2 + 8 * nodes * links
    return routing + platoons * (8 * links + 2500) + steps * (48 * links + 4 * nodes)


def build_world(scenario: dict[str, Any], seed: int, *, logging: bool = False) -> Any:
    """A UXsim `World` on its C++ engine, from what a simulation's scenario.pickle holds."""
    about, trips = scenario["meta_data"], scenario.get("adddemand", ())
    nodes, links = len(scenario["Nodes"]), len(scenario["Links"])
    needed = world_bytes(nodes, links, len(trips), about["tmax"] / about["deltan"], searches=1)
    require_memory(needed, f"a world of {nodes:,} nodes in UXsim", MEMORY_REMEDY)
    with speaking_to_uxsim():
        world = require("uxsim", "streets").World(
            **{key: about[key] for key in ("deltan", "duo_update_time", "tmax")},
            cpp=True,
            random_seed=seed,
            print_mode=0,
            save_mode=0,
            vehicle_logging_timestep_interval=1 if logging else -1,
        )
        for node in scenario["Nodes"]:
            world.addNode(**node)
        engine_links = {link["name"]: world.addLink(**link)._cpp_link for link in scenario["Links"]}
        for trip in trips:
            vehicle = world.addVehicle(trip["orig"], trip["dest"], trip["t_start"])
            if trip["attribute"]:  # Past the Python layer, which would swallow a failure and leave the route open.
                vehicle._cpp_vehicle.enforce_route([engine_links[name] for name in trip["attribute"]])
    return world


@contextmanager
def speaking_to_uxsim() -> Iterator[None]:
    """Its failures reach the user in its own words."""
    try:
        with private_names("uxsim"):
            yield
    except InputError:
        raise
    except (ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"UXsim stopped with: {error}. Import the city and plan it again") from None


def _later_parallels(streets: Streets) -> Ints:
    """The links that join the same two nodes as an earlier one."""
    _, first = np.unique(streets.tail * len(streets.node_ids) + streets.head, return_index=True)
    return np.setdiff1d(np.arange(len(streets.tail)), first)


def _link_values(streets: Streets, cut: Ints) -> Parts:
    """Those of a link that is `cut` are for half of it."""
    part = np.ones(len(streets.tail))
    part[cut] = 0.5
    return [
        {
            "length": length,
            "free_flow_speed": metres_per_second,
            "number_of_lanes": count,
            "jam_density_per_lane": JAM_VEH_M,
            "merge_priority": count,
            "capacity_out": veh_h / 3600,
        }
        for length, metres_per_second, count, veh_h in zip(
            *(column.tolist() for column in lanes_of(streets, part)), strict=True
        )
    ]


def _distinct(names: list[str]) -> list[str]:
    """A centroid's twin and parallel links repeat a name, which UXsim does not allow."""
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "'"
        seen[name] = None
    return list(seen)
