"""Time the planners beside HiGHS, each on one core, and print the table of docs/planner.md.

    python benchmarks/planner.py [SCENARIO ...] [--large SCENARIO]

A planner's time is the controller's own over a whole episode, as the median of three, with kernels compiled.
HiGHS solves once with each of its interior-point codes, and building its matrix is counted. HiPO needs
`highspy[extras]`. Ratios are to the fastest solve of P3 that finished. A --large scenario is too big for HiGHS, so
it is set against `mpc` on the first scenario.
"""

import argparse
import importlib.util
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any, NamedTuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from controllers.planning.errors import SolveFailed
from controllers.planning.problem import Problem
from controllers.planning.routes import detour_routes
from controllers.planning.sparse_lp import solve_sparse
from ota_gym import Scenario, load_scenario
from ota_lab.evaluation.episodes import Episode, play_named
from ota_lab.evaluation.pareto import realised_front

UNFINISHED = "unfinished"


class Row(NamedTuple):
    method: str
    seconds: float
    cost: str
    gap: str = ""
    unserved: str = ""


def median_episode(scenario: Scenario, name: str) -> Episode:
    episodes = [play_named(scenario, name, keep_applied=False) for _ in range(3)]
    episodes[0].seconds = statistics.median(episode.seconds for episode in episodes)
    return episodes[0]


def first_run_seconds() -> float:
    """How much longer a process takes with an empty kernel cache."""
    code = (
        "import ota_gym as o, ota_lab.evaluation.episodes as e; e.play_named(o.load_scenario('grid16-normal'), 'mpc')"
    )
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            started = time.perf_counter()
            subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
            times.append(time.perf_counter() - started)
    return times[0] - times[1]


def time_highs(problem: Problem, label: str, **options: Any) -> Row:
    started = time.perf_counter()
    try:
        cost = f"{solve_sparse(problem, admit_everybody=True, **options).cost:,.1f}"
    except SolveFailed as error:
        print(f"{label}: {error}", file=sys.stderr)
        cost = UNFINISHED
    return Row(label, time.perf_counter() - started, cost)


def time_planner(scenario: Scenario, name: str) -> Row:
    episode = median_episode(scenario, name)
    scores = episode.scores
    return Row(
        f"`{name}`", episode.seconds, f"{scores.coc:,.1f}", f"{episode.summary['gap']:.2%}", f"{scores.unserved:.1f}"
    )


def compare_with_highs(scenario: Scenario, time_limit: float) -> None:
    problem = Problem.announced(scenario)
    methods = ["IPX", "HiPO"] if importlib.util.find_spec("highspy_extras") else ["IPX"]
    full = [time_highs(problem, f"P3, {name}", method=name.lower(), time_limit=time_limit) for name in methods]
    pruning = {"routes": detour_routes(problem), "hold_charge": math.inf, "time_limit": time_limit}
    pruned = [time_highs(problem, f"Pruned, {name}", method=name.lower(), **pruning) for name in methods]
    fastest = min((row.seconds for row in full if row.cost != UNFINISHED), default=None)
    for row in [*full, *pruned, time_planner(scenario, "p3-mpc"), time_planner(scenario, "mpc")]:
        faster = f"{fastest / row.seconds:,.1f}" if fastest and row.cost != UNFINISHED else ""
        cells = [scenario.name, row.method, f"{row.seconds:.2f}", faster, row.cost, row.gap, row.unserved]
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=["grid16-congested", "grid16-normal"])
    parser.add_argument("--large", metavar="SCENARIO")
    parser.add_argument("--highs-seconds", type=float, default=math.inf, help="limit for each solve; 0 skips them")
    arguments = parser.parse_args()
    scenarios = [load_scenario(source) for source in arguments.scenarios]

    print(f"First run, compiling: {first_run_seconds():.0f} s")
    base = median_episode(scenarios[0], "mpc").seconds
    started = time.perf_counter()
    realised_front(scenarios[0], 11)
    seconds = time.perf_counter() - started
    print(f"{scenarios[0].name}: `mpc` {base:.2f} s; realised front {seconds:.1f} s, or {seconds / base:.1f} episodes")
    if arguments.large:
        large = load_scenario(arguments.large)
        episode = median_episode(large, "mpc")
        print(
            f"{large.name}: {episode.seconds:.1f} s, or {episode.seconds / base:.0f} times that; "
            f"COC {episode.scores.coc:,.0f}, gap {episode.summary['gap']:.2%}, unserved {episode.scores.unserved:.3f}, "
            f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
            flush=True,
        )
    if arguments.highs_seconds:
        print("\n| scenario | method | seconds | times faster | COC | certified gap | unserved |")
        print("|---|---|" + "---:|" * 5)
        for scenario in scenarios:
            compare_with_highs(scenario, arguments.highs_seconds)


if __name__ == "__main__":
    main()
