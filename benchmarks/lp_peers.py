"""General LP solvers on P3 and on the pruned LP, timed to the accuracy at which `mpc` stops, for planner.py.

Solvers mean different things by a tolerance. So each climbs a ladder of them, from the loosest, until its answer is
accurate, and only that last run counts. That favours the peers: a user would not know which rung suffices, and their
answers may break constraints slightly, where `mpc` must give a plan that can be played and a bound that is proved.
"""

import importlib.util
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controllers import lower_bound
from controllers.planning.problem import Problem
from controllers.planning.routes import detour_routes
from controllers.planning.sparse_lp import LPMatrices, lp_matrices
from ota_gym import Scenario
from ota_gym.arrays import Floats
from ota_gym.cores import allowed_threads

ACCURACY = 0.0025
LADDER = (1e-2, 5e-3, 2.5e-3, 1e-3, 5e-4, 1e-4)
# At the same tolerance, an interior-point code ends with a gap about ten times smaller.
INTERIOR_LADDER = (5e-2, 2.5e-2, *LADDER)
WORKER = Path(__file__).with_name("lp_worker.py")


class Peer(NamedTuple):
    """`presolve` names the formulations on which presolve is tried first."""

    name: str
    solver: str
    ladder: tuple[float, ...]
    presolve: tuple[str, ...] = ("pruned",)
    python: str = sys.executable

    def options(self, tolerance: float, presolve: bool) -> dict[str, Any]:
        if self.solver == "ortools":
            criteria = {"eps_optimal_absolute": tolerance, "eps_optimal_relative": tolerance}
            return {
                "num_threads": allowed_threads(),
                "linesearch_rule": "CONSTANT_STEP_SIZE_RULE",  # Faster here than the adaptive default.
                "presolve_options": {"use_glop": presolve},
                "termination_criteria": {"simple_optimality_criteria": criteria},
            }
        return {
            "threads": allowed_threads(),
            "parallel": "on",
            "presolve": "on" if presolve else "off",
            "run_crossover": "off",
            "kkt_tolerance": tolerance,
            "pdlp_scaling_mode": 7,  # All three of HiPDLP's scalings are a little faster than its default two.
        }


class Formulation(NamedTuple):
    name: str
    program: LPMatrices
    file: Path
    building_seconds: float


class Timing(NamedTuple):
    """`failure` is empty for an accurate answer, and is otherwise shown in place of the seconds."""

    method: str
    formulation: str
    presolve: bool
    tolerance: float
    seconds: float = math.inf
    cost: float = math.nan
    failure: str = ""


def installed_peers(ortools_python: str | None) -> list[Peer]:
    """The likely fastest come first, so that the rest are cut off early. Prints which are missing."""
    peers = [Peer("HiGHS HiPDLP", "hipdlp", LADDER), Peer("HiGHS PDLP", "pdlp", LADDER)]
    if ortools_python is None:
        print("OR-Tools PDLP is skipped: give --ortools-python, a Python that has ortools and scipy")
    elif not _has_ortools(ortools_python):
        print(f"OR-Tools PDLP is skipped: {ortools_python} is not a Python that has ortools and scipy")
    else:
        peers.append(Peer("OR-Tools PDLP", "ortools", LADDER, presolve=(), python=ortools_python))
    peers.append(Peer("HiGHS IPX", "ipx", INTERIOR_LADDER))
    if importlib.util.find_spec("highspy_extras"):
        peers.append(Peer("HiGHS HiPO", "hipo", INTERIOR_LADDER))
    else:
        print("HiGHS HiPO is skipped: install highspy[extras]")
    return peers


def time_peers(scenario: Scenario, peers: Sequence[Peer], patience: float, time_limit: float) -> Iterator[Timing]:
    """Each peer on each formulation. A solve ends at `time_limit`, or at `patience` times the fastest so far."""
    problem = Problem.announced(scenario)
    optimum = lower_bound(scenario, gap=1e-4)
    fastest = math.inf
    with tempfile.TemporaryDirectory() as folder:
        for name in ("pruned", "P3"):
            formulation = _build(problem, name, Path(folder))
            for peer in peers:
                presolve = name in peer.presolve
                timing = _climb(peer, formulation, presolve, optimum, min(time_limit, patience * fastest))
                if not timing.failure:
                    # The other setting has never been far ahead, so it is not tried for a peer that is far behind.
                    other = _climb(peer, formulation, not presolve, optimum, timing.seconds)
                    timing = other if other.seconds < timing.seconds else timing
                fastest = min(fastest, timing.seconds)
                yield timing


def _has_ortools(python: str) -> bool:
    try:
        return subprocess.run([python, "-c", "import ortools.pdlp, scipy"], capture_output=True).returncode == 0
    except OSError:
        return False


def _build(problem: Problem, name: str, folder: Path) -> Formulation:
    started = time.perf_counter()
    pruning: dict[str, Any] = {"routes": detour_routes(problem), "hold_charge": math.inf} if name == "pruned" else {}
    program = lp_matrices(problem, admit_everybody=True, **pruning)
    seconds = time.perf_counter() - started
    file, vectors = folder / f"{name}.npz", program._asdict()
    matrix = vectors.pop("matrix")
    np.savez(file, **vectors, data=matrix.data, indices=matrix.indices, indptr=matrix.indptr)
    return Formulation(name, program, file, seconds)


def _climb(peer: Peer, formulation: Formulation, presolve: bool, optimum: float, limit: float) -> Timing:
    program = formulation.program
    for tolerance in peer.ladder:
        timing = Timing(peer.name, formulation.name, presolve, tolerance)
        try:
            answer = _solve(peer, formulation, peer.options(tolerance, presolve), limit - formulation.building_seconds)
        except subprocess.TimeoutExpired:
            # A tighter tolerance only makes the same iterations go on for longer.
            return timing._replace(failure=f"over {limit:.1f} s")
        except subprocess.CalledProcessError:
            return timing._replace(failure="failed")
        columns = answer["columns"]
        if len(columns) != len(program.cost):
            return timing._replace(failure="failed")
        cost = program.offset + float(program.cost @ columns)
        objectives = np.array([cost, answer["dual_objective"]])
        if np.all(np.abs(objectives - optimum) <= ACCURACY * optimum) and _violation(program, columns) <= ACCURACY:
            return timing._replace(seconds=formulation.building_seconds + float(answer["seconds"]), cost=cost)
    return timing._replace(cost=cost, failure="inaccurate")


def _solve(peer: Peer, formulation: Formulation, options: dict[str, Any], limit: float) -> dict[str, Any]:
    """In a process of its own, which can be killed: some solvers overrun their time limit."""
    answer = formulation.file.with_name("answer.npz")
    command = [peer.python, str(WORKER), str(formulation.file), str(answer), peer.solver, json.dumps(options)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as worker:
        try:
            assert worker.stdout is not None
            worker.stdout.readline()
            # The extra time is for saving the answer.
            worker.communicate(timeout=None if math.isinf(limit) else max(limit, 0) + 0.3)
        finally:
            worker.kill()
    if worker.returncode:
        raise subprocess.CalledProcessError(worker.returncode, command)
    with np.load(answer) as saved:
        return dict(saved)


def _violation(program: LPMatrices, columns: Floats) -> float:
    """The broken constraints relative to the right-hand side, in the Euclidean norm, as PDLP measures them."""
    rows = program.matrix @ columns
    excess = [rows - np.clip(rows, program.row_lower, program.row_upper), columns - np.clip(columns, 0, program.upper)]
    return float(np.linalg.norm(np.concatenate(excess)) / (1 + np.linalg.norm(program.row_upper)))
