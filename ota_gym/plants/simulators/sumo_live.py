"""SUMO, steered from step to step."""

import pickle
import shutil
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.plants.simulators.live import ARRIVED, ENTERING, Setup
from ota_gym.plants.simulators.sumo_changes import place_changes
from ota_gym.plants.simulators.sumo_inputs import (
    CAR_PREFIX,
    RUN,
    clock_of,
    edges_of,
    failure,
    place_files,
    signalised_files,
)
from ota_gym.streets import Routes
from ota_gym.streets.sumo_files import configuration

_WORKER, _SAID = Path(__file__).with_name("sumo_worker.py"), "said.txt"


class LiveSumo:
    """Each day has a process of its own, which opens no port. What is asked of it goes out with the next `advance`."""

    needs_routes = True

    def __init__(self, setup: Setup) -> None:
        self._setup, streets, self.own_seconds = setup, setup.streets, 0.0
        self._requests: list[tuple[Any, ...]] = []
        self._folder = Path(tempfile.mkdtemp(prefix="ota-sumo-"))
        self._processes: list[subprocess.Popen[bytes]] = []
        self._end = weakref.finalize(self, _end, self._processes, self._folder)
        begin, self._later = clock_of(setup.start_seconds)
        files = signalised_files(streets) if streets.has_signals else setup.sumo_files
        options = place_files(files, self._folder, begin, self._later).options
        options |= place_changes(streets, self._folder, begin, setup.end_seconds + self._later)
        options |= {"seed": setup.seed, "no-step-log": "true", "no-warnings": "true"}
        # libsumo crashes on a re-routing device that is added later, so these names have one from the start.
        self._names = np.array([f"{CAR_PREFIX}{row}" for row in range(len(setup.travellers))], dtype=object)
        options["device.rerouting.explicit"] = ",".join(self._names)
        (self._folder / RUN).write_bytes(configuration(options))
        with (self._folder / _SAID).open("wb") as said:
            # In a session of its own, Ctrl-C reaches only the parent, which then ends it.
            self._processes.append(
                subprocess.Popen(
                    [sys.executable, "-P", _WORKER, self._folder / RUN],
                    cwd=self._folder,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=said,
                    start_new_session=True,
                )
            )
        self._edges = streets.edge_ids
        self._links = {edge: link for link, edge in enumerate(self._edges)} | {"": ENTERING, None: ARRIVED}
        self._shares = np.ones(len(self._edges))

    def release(self, vehicles: Ints, seconds: Floats, routes: Routes, guided: Bools) -> None:
        kinds, times = self._setup.travellers.vehicle_type[vehicles].tolist(), (seconds + self._later).round().tolist()
        self._names[vehicles[guided]] += ".guided"
        ways = edges_of(self._setup.streets, routes)
        cars = zip(self._names[vehicles], kinds, times, ways, guided.tolist(), strict=True)
        self._requests.append(("release", sorted(cars, key=lambda car: car[2])))

    def guide(self, vehicles: Ints, routes: Routes) -> None:
        ways = edges_of(self._setup.streets, routes)
        self._requests.append(("guide", list(zip(self._names[vehicles], ways, strict=True))))

    def restrict(self, shares: Floats, gates: Floats | float = 1.0) -> None:
        changed, self._shares = (shares != self._shares) & (self._edges != ""), shares
        self._requests.append(("restrict", dict(zip(self._edges[changed], shares[changed].tolist(), strict=True))))
        green = np.broadcast_to(gates, shares.shape)
        metered = (green < 1) & (self._edges != "")
        self._requests.append(("meter", dict(zip(self._edges[metered], green[metered].tolist(), strict=True))))

    def advance(self, until_seconds: float, vehicles: Ints) -> tuple[Ints, Floats]:
        (process,), last = self._processes, ("advance", until_seconds + self._later, self._names[vehicles].tolist())
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump([*self._requests, last], process.stdin)
            process.stdin.flush()
            edges, metres, self.own_seconds = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            said = (self._folder / _SAID).read_text(errors="replace")
            self.close()
            raise failure(said, process.returncode) from None
        except BaseException:
            self.close()  # Half an answer cannot be taken up again.
            raise
        self._requests.clear()
        # An edge that the streets lack, such as one for trams alone, counts as off the road.
        return np.array([self._links.get(edge, ENTERING) for edge in edges], dtype=np.int64), np.array(metres)

    def close(self) -> None:
        self._end()


def _end(processes: "list[subprocess.Popen[bytes]]", folder: Path) -> None:
    for process in processes:
        process.kill()
        with suppress(OSError), process:  # Leaving it closes the pipes, and waits.
            pass
    shutil.rmtree(folder, ignore_errors=True)
