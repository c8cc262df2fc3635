import dataclasses
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from streets import EIGHT, crowd

from ota_gym.streets import Itineraries, Routes, Streets, Weights
from ota_gym.streets.changes import Changes
from ota_lab.evaluation.simulated import Simulation
from ota_lab.reports import street_map as maps

FIRST_FRAME = EIGHT // 300


def drawn(streets, travellers, leave, routes, frames):
    planned = Itineraries(leave, leave, routes, np.ones(len(leave), dtype=bool))
    plan = SimpleNamespace(streets=streets, travellers=travellers, itineraries=planned)
    simulation = Simulation(streets, travellers, Weights(), Path(), Path())
    return maps.street_map(simulation, plan, {}, (FIRST_FRAME, FIRST_FRAME + frames))


def line(links, *changes):
    streets = Streets.from_links("line", [(node, node + 1, 1, 1200) for node in range(links)])
    return dataclasses.replace(streets, changes=Changes(*map(np.array, zip(*changes, strict=True))))


def test_load_is_against_the_capacity_that_holds_in_each_frame():
    """25 vehicles come in each five minutes, to a road for 100. It is halved, closed for half a frame, and closed."""
    streets = line(1, (0, EIGHT + 300, EIGHT + 600, 0.5), (0, EIGHT + 750, EIGHT + 1500, 0.0))
    leave = EIGHT + 12.0 * np.arange(100)
    found = drawn(streets, crowd(100), leave, Routes.of([[0]] * 100), 6)
    assert found["sides"][1] == [[25], [50], [50], [9999], [0], [0]]
    assert found["changes"] == [[0, EIGHT + 300, EIGHT + 600, 0.5, ""], [0, EIGHT + 750, EIGHT + 1500, 0, ""]]


def test_of_too_many_roads_those_that_are_changed_or_used_are_drawn(monkeypatch):
    monkeypatch.setattr(maps, "_MOST_ROADS", 3)
    found = drawn(line(9, (6, 0, 86400, 0.5)), crowd(1, 2, 4), np.array([EIGHT]), Routes.of([[2, 3]]), 1)
    assert found["names"] == ["node 2 to 3", "node 3 to 4", "node 6 to 7"]
    assert found["changes"][0][0] == 2


def test_the_memory_for_a_load_does_not_grow_with_the_routes(monkeypatch):
    monkeypatch.setattr(maps, "_LINKS_AT_ONCE", 20_000)
    streets, count = line(100, (0, 0, 1, 0.5)), 10_000
    routes = Routes(100 * np.arange(count + 1), np.tile(np.arange(100, dtype=np.int32), count))
    tracemalloc.start()
    load = maps._load(streets, np.full(count, EIGHT), routes, np.ones(count), EIGHT + np.array([0, 3600]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(load, count / 1200)
    assert peak < routes.links.nbytes
