"""The process in which libsumo plays a day, since one process can hold only one.

It is run by its path, and imports nothing of ours, so it starts at once. It answers each pickled request on standard
input, and ends when that closes, which also happens if its parent dies.
"""

import os
import pickle
import shutil
import sys
import time
from contextlib import suppress
from typing import Any

# Cars at a standstill take this much road, and keep a second's gap when they move.
_STANDING_METRES = 7.5


class Day:
    def __init__(self, sumo: Any, configuration: str) -> None:
        self.sumo, self.speeds, self.rerouting = sumo, dict[str, float](), set[str]()
        started = time.perf_counter()
        sumo.start(["sumo", "-c", configuration])
        self.own_seconds = time.perf_counter() - started

    def release(self, cars: list[tuple[str, str, float, list[str], bool]]) -> None:
        for name, kind, seconds, edges, is_guided in cars:
            self.sumo.route.add(name, edges)
            self.sumo.vehicle.add(name, name, kind or "DEFAULT_VEHTYPE", str(seconds), "best", "base", "max")
            if not is_guided:
                self.rerouting.add(name)

    def guide(self, routes: list[tuple[str, list[str]]]) -> None:
        for name, edges in routes:
            with suppress(self.sumo.TraCIException):  # It is too near a junction to turn another way.
                self.sumo.vehicle.setRoute(name, edges)
                if name in self.rerouting:
                    self.rerouting.remove(name)
                    self.sumo.vehicle.setParameter(name, "device.rerouting.period", "0")

    def restrict(self, shares: dict[str, float]) -> None:
        """SUMO has no capacities, so each lane gets the speed at which it carries that share."""
        for edge, share in shares.items():
            for lane in (f"{edge}_{index}" for index in range(self.sumo.edge.getLaneNumber(edge))):
                usual = self.speeds.setdefault(lane, self.sumo.lane.getMaxSpeed(lane))
                flow = share * usual / (usual + _STANDING_METRES)
                self.sumo.lane.setMaxSpeed(lane, usual if share == 1 else _STANDING_METRES * flow / (1 - flow))

    def advance(self, seconds: float, names: list[str]) -> tuple[list[str | None], list[float], float]:
        """An edge is None after the trip, and empty off the road. In a junction it is the one that comes next."""
        vehicle, started = self.sumo.vehicle, time.perf_counter()
        self.sumo.simulationStep(seconds)
        self.own_seconds += time.perf_counter() - started
        arrived, driving = set(self.sumo.simulation.getArrivedIDList()), set(vehicle.getIDList())
        edges = [vehicle.getRoadID(name) if name in driving else None if name in arrived else "" for name in names]
        for at, edge in enumerate(edges):
            if edge and edge[0] == ":":
                route = vehicle.getRoute(names[at])
                edges[at] = route[min(vehicle.getRouteIndex(names[at]) + 1, len(route) - 1)]
        return edges, [vehicle.getDistance(name) if name in driving else 0.0 for name in names], self.own_seconds


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # SUMO's own lines must not mix with the answers.
    try:
        import libsumo

        day = Day(libsumo, sys.argv[1])
        while True:
            answer = None
            for method, *arguments in pickle.load(sys.stdin.buffer):
                answer = getattr(day, method)(*arguments)
            pickle.dump(answer, answers)
            answers.flush()
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        shutil.rmtree(os.path.dirname(sys.argv[1]), ignore_errors=True)  # The parent died before it could.
        os._exit(0)
    except Exception as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        os._exit(1)


if __name__ == "__main__":
    serve()
