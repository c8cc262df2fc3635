"""Time the planners beside HiGHS, each on one core, and print the table of docs/planner.md.

    python benchmarks/planner.py [SCENARIO ...] [--large SCENARIO]

A planner's time is the controller's own over a whole episode, as the median of three, with kernels compiled.
HiGHS solves once, and building its matrix is counted. A --large scenario is too big for HiGHS, so it is set
against `mpc` on the first scenario.
"""

import argparse
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from controllers.experiments.episodes import Episode, play_named
from controllers.experiments.pareto import realised_front
from controllers.planning.errors import SolveFailed
from controllers.planning.problem import Problem
from controllers.planning.routes import detour_routes
from controllers.planning.sparse_lp import solve_sparse
from ota_gym import Scenario, load_scenario


def median_episode(scenario: Scenario, name: str) -> Episode:
    episodes = [play_named(scenario, name, keep_applied=False) for _ in range(3)]
    episodes[0].seconds = statistics.median(episode.seconds for episode in episodes)
    return episodes[0]


def first_run_seconds() -> float:
    """How much longer a process takes with an empty kernel cache."""
    code = "import ota_gym as o, controllers.experiments.episodes as e; e.play_named(o.load_scenario('grid16-normal'), 'mpc')"  # noqa: E501
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            started = time.perf_counter()
            subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
            times.append(time.perf_counter() - started)
    return times[0] - times[1]


def compare_with_highs(scenario: Scenario, time_limit: float) -> None:
    problem, rows = Problem.announced(scenario), []
    for label, options in (
        ("HiGHS, P3 on all boundaries", {}),
        ("HiGHS, free flow on short detours", {"routes": detour_routes(problem), "hold_charge": math.inf}),
    ):
        started = time.perf_counter()
        try:
            cost = solve_sparse(problem, admit_everybody=True, time_limit=time_limit, **options).cost
        except SolveFailed as error:
            print(f"{scenario.name}, {label}: {error}", file=sys.stderr)
            cost = math.nan
        rows.append((label, time.perf_counter() - started, cost, "", ""))
    for name in ("p3-mpc", "mpc"):
        episode = median_episode(scenario, name)
        scores = episode.scores
        rows.append(
            (f"`{name}`", episode.seconds, scores.coc, f"{episode.summary['gap']:.2%}", f"{scores.unserved:.1f}")
        )
    _, full_seconds, optimum, *_ = rows[0]
    for label, seconds, cost, gap, unserved in rows:
        faster = f"{'over ' if math.isnan(optimum) else ''}{full_seconds / seconds:,.0f}"
        figures = (
            f"over {seconds:.0f} | | unfinished" if math.isnan(cost) else f"{seconds:.2f} | {faster} | {cost:,.1f}"
        )
        print(f"| {scenario.name} | {label} | {figures} | {gap} | {unserved} |", flush=True)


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
