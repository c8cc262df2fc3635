"""The process in which libsumo plays a day, since one process can hold only one.

It is run by its path, and imports nothing of ours, so it starts at once. It answers each pickled request on standard
input, and ends when that closes, which also happens if its parent dies.
"""

import math
import os
import pickle
import shutil
import sys
import time
from contextlib import suppress
from typing import Any

# Cars at a standstill take this much road, and keep a second's gap when they move.
_STANDING_METRES = 7.5
# In m/s. A vehicle that brakes for a line does so at the very limit.
_BRAKING_LEEWAY = 0.1


class Day:
    def __init__(self, sumo: Any, configuration: str) -> None:
        self.sumo, self.speeds, self.rerouting = sumo, dict[str, float](), set[str]()
        self.green_shares: dict[str, float] = {}
        self.held: set[str] = set()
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
            for lane in self.lanes(edge):
                usual = self.speeds.setdefault(lane, self.sumo.lane.getMaxSpeed(lane))
                flow = share * usual / (usual + _STANDING_METRES)
                self.sumo.lane.setMaxSpeed(lane, usual if share == 1 else _STANDING_METRES * flow / (1 - flow))

    def meter(self, green_shares: dict[str, float]) -> None:
        """Each of these edges gets a signal halfway along, which is green for the first part of each `advance`."""
        self.green_shares = green_shares

    def play(self, seconds: float) -> set[str]:
        """Until then, and second by second behind meters. Returns those who have arrived."""
        simulation, arrived = self.sumo.simulation, set[str]()
        start = simulation.getTime()
        while (now := simulation.getTime()) < seconds - 0.001:  # SUMO counts whole milliseconds.
            phase = (now - start + 0.5) / (seconds - start)
            self.hold([edge for edge, share in self.green_shares.items() if phase > share])
            self.sumo.simulationStep(0 if self.green_shares else seconds)
            arrived.update(simulation.getArrivedIDList())
            self.held -= arrived
        return arrived

    def hold(self, red_edges: list[str]) -> None:
        """The first vehicle in each lane that can still stop at the line does, and all that were held before go on."""
        vehicle, before, self.held = self.sumo.vehicle, self.held, set()
        for lane in (lane for edge in red_edges for lane in self.lanes(edge)):
            line = self.sumo.lane.getLength(lane) / 2
            for name in reversed(self.sumo.lane.getLastStepVehicleIDs(lane)):
                speed, gap = vehicle.getSpeed(name), line - vehicle.getLanePosition(name)
                slowed = vehicle.getStopSpeed(name, speed, gap) if gap >= 0 else -math.inf
                if slowed >= speed - vehicle.getDecel(name) - _BRAKING_LEEWAY:
                    vehicle.setSpeed(name, min(slowed, vehicle.getAllowedSpeed(name)))
                    self.held.add(name)
                    break
        for name in before - self.held:
            vehicle.setSpeed(name, -1)

    def lanes(self, edge: str) -> list[str]:
        return [f"{edge}_{index}" for index in range(self.sumo.edge.getLaneNumber(edge))]

    def advance(self, seconds: float, names: list[str]) -> tuple[list[str | None], list[float], float]:
        """An edge is None after the trip, and empty off the road. In a junction it is the one that comes next."""
        vehicle, started = self.sumo.vehicle, time.perf_counter()
        arrived = self.play(seconds)
        self.own_seconds += time.perf_counter() - started
        driving = set(vehicle.getIDList())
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
