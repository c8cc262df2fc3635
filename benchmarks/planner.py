"""Time the planners beside general LP solvers, all on the same cores, for docs/measurements.md.

    python benchmarks/planner.py [SCENARIO ...] [--large SCENARIO] [--ortools-python PATH] [--patience TIMES]

A planner's time is the controller's own over a whole episode, as the median of five, with kernels compiled. A peer's
is that of building its matrix and solving once, to the accuracy of `mpc`: see lp_peers.py. HiPO needs
`highspy[extras]`, and OR-Tools an environment of its own. A --large scenario is too big for the peers, so it is set
against `mpc` on the first scenario.
"""

import argparse
import math
import resource
import statistics
import time
from collections.abc import Sequence

from lp_peers import Peer, Timing, installed_peers, time_peers

from ota_gym import Scenario, load_scenario
from ota_gym.cores import allowed_threads
from ota_lab.evaluation.episodes import Episode, play_named
from ota_lab.evaluation.pareto import realised_front

TARGET, TIGHT_GAP = 50, 0.0001


def median_episode(scenario: Scenario, name: str, count: int = 5, **settings: float) -> Episode:
    episodes = [play_named(scenario, name, settings, keep_applied=False) for _ in range(count)]
    episodes[0].seconds = statistics.median(episode.seconds for episode in episodes)
    return episodes[0]


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_peer(timing: Timing) -> None:
    print_row(
        timing.method,
        f"{timing.formulation}, presolve {'on' if timing.presolve else 'off'}",
        f"{timing.tolerance:g}",
        timing.failure or f"{timing.seconds:.2f}",
        "" if math.isnan(timing.cost) else f"{timing.cost:,.1f}",
        "",
        "",
    )


def print_planner(name: str, episode: Episode) -> None:
    scores, gap = episode.scores, episode.summary["gap"]
    print_row(
        f"`{name}`", "", "", f"{episode.seconds:.3f}", f"{scores.coc:,.1f}", f"{gap:.2%}", f"{scores.unserved:.1f}"
    )


def compare_with_peers(scenario: Scenario, peers: Sequence[Peer], patience: float, time_limit: float) -> None:
    print(f"\n{scenario.name}, cores: {allowed_threads()}\n")
    print_row("method", "formulation", "tolerance", "seconds", "cost", "certified gap", "unserved")
    print("|---|---|" + "---:|" * 5)
    finished = []
    for timing in time_peers(scenario, peers, patience, time_limit):
        print_peer(timing)
        if not timing.failure:
            finished.append(timing)
    print_planner("p3-mpc", median_episode(scenario, "p3-mpc"))
    mpc = median_episode(scenario, "mpc")
    print_planner("mpc", mpc)
    if not finished:
        print(f"\n{scenario.name}: no peer gave an accurate answer, so there is no ratio")
        return
    fastest = min(finished, key=lambda timing: timing.seconds)
    ratio = fastest.seconds / mpc.seconds
    print(
        f"\n{scenario.name}: fastest peer ({fastest.method}, {fastest.formulation}) / `mpc` = "
        f"{fastest.seconds:.2f} s / {mpc.seconds:.3f} s = {ratio:.1f}, "
        f"which {'reaches' if ratio >= TARGET else 'misses'} the target of {TARGET}"
        f"{'' if mpc.summary['gap_met'] else '; but `mpc` missed its gap'}",
        flush=True,
    )


def compare_gaps(scenarios: Sequence[Scenario]) -> None:
    print(f"\n| scenario | default, s | `gap={TIGHT_GAP}`, s | times as long | certified gap |\n|---|" + "---:|" * 4)
    for scenario in scenarios:
        usual, tight = median_episode(scenario, "mpc"), median_episode(scenario, "mpc", gap=TIGHT_GAP)
        seconds = (f"{usual.seconds:.3f}", f"{tight.seconds:.3f}", f"{tight.seconds / usual.seconds:.1f}")
        print_row(scenario.name, *seconds, f"{tight.summary['gap']:.4%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=["grid16-congested", "grid16-normal"])
    parser.add_argument("--large", metavar="SCENARIO")
    parser.add_argument("--highs-seconds", type=float, default=600, help="limit for each peer's solve; 0 skips them")
    parser.add_argument("--ortools-python", metavar="PATH", help="a Python that has ortools and scipy")
    parser.add_argument(
        "--patience", type=float, default=2, metavar="TIMES", help="cut a solve off at this multiple of the fastest"
    )
    arguments = parser.parse_args()
    if not arguments.patience >= 1:
        parser.error("--patience must be at least 1, or the fastest peer could be cut off")
    scenarios = [load_scenario(source) for source in arguments.scenarios]

    base = median_episode(scenarios[0], "mpc").seconds
    started = time.perf_counter()
    realised_front(scenarios[0], 11)
    seconds = time.perf_counter() - started
    print(f"{scenarios[0].name}: `mpc` {base:.2f} s; realised front {seconds:.1f} s, or {seconds / base:.1f} episodes")
    if arguments.large:
        large = load_scenario(arguments.large)
        episode = median_episode(large, "mpc", count=3)
        print(
            f"{large.name}: {episode.seconds:.1f} s, or {episode.seconds / base:.0f} times that; "
            f"COC {episode.scores.coc:,.0f}, gap {episode.summary['gap']:.2%}, unserved {episode.scores.unserved:.3f}, "
            f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
            flush=True,
        )
    compare_gaps(scenarios)
    if arguments.highs_seconds:
        peers = installed_peers(arguments.ortools_python)
        for scenario in scenarios:
            compare_with_peers(scenario, peers, arguments.patience, arguments.highs_seconds)


if __name__ == "__main__":
    main()
