"""Hold `mpc` against HiGHS on the random small cities of the tests.

python benchmarks/random_cities.py [COUNT] [--curved | --gated]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from controllers.planning.convergence import SolverOptions
from controllers.planning.problem import COC, Problem
from controllers.planning.sparse_lp import solve_sparse
from ota_gym import Scenario
from ota_lab.evaluation.episodes import play_named

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from cities import gated, random_city, random_curved_city, random_gated_city


def measure(scenario: Scenario) -> tuple[float, ...]:
    problem, episode = Problem.announced(scenario), play_named(scenario, "mpc", keep_applied=False)
    serving, scores = COC.serving_everybody(problem), episode.scores
    optimum = solve_sparse(problem).cost
    return (
        scores.unserved / scenario.vehicles,
        episode.summary["lower_bound"] / optimum,
        scores.coc / optimum,
        serving.cost(scores) / solve_sparse(problem, serving).cost,
        scores.peak_load,
        episode.gridlocked,
    )


def measure_gated(scenario: Scenario) -> tuple[float, ...]:
    """Where an open gate holds some back, or is the only control, the city is compared with its gates left open."""
    episode, network = play_named(scenario, "mpc", keep_applied=False), scenario.network
    bound, coc = episode.summary["lower_bound"], episode.scores.coc
    if network.fixed_departures and network.fixed_routes:
        without = play_named(scenario, "open-gates", keep_applied=False).scores.coc
    else:
        is_comparable = (network.open_gates == 1).all()
        without = play_named(gated(scenario, None), "mpc", keep_applied=False).scores.coc if is_comparable else np.nan
    rules = [play_named(scenario, name, keep_applied=False).scores.coc for name in ("open-gates", "greedy-gates")]
    return bound / solve_sparse(Problem.announced(scenario)).cost, bound / min(coc, *rules), coc / bound, coc / without


def report_gated(count: int) -> None:
    """It fails if a bound is over the relaxation or a played cost, or if gates cost `mpc` more than its target gap."""
    rows = np.array([measure_gated(random_gated_city(seed)) for seed in range(count)])
    by_highs, by_play, ratio, by_ungated = rows.T
    by_ungated = by_ungated[np.isfinite(by_ungated)]
    print(f"The bound is {by_highs.min():.4f} to {by_highs.max():.7f} of HiGHS's optimum of P3")
    print(f"It is at most {by_play.max():.7f} of a played cost, and mpc's median is {np.median(ratio):.4f} times it")
    print(
        f"In {len(by_ungated)} cities, mpc with gates costs {by_ungated.min():.4f} to {by_ungated.max():.4f} of mpc "
        f"without, and under 0.99 in {(by_ungated < 0.99).sum()}"
    )
    sys.exit(bool(max(by_highs.max(), by_play.max()) > 1 + 1e-6 or by_ungated.max() > 1 + SolverOptions.gap))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("--curved", action="store_true", help="give the regions curved MFDs, concave and not")
    parser.add_argument("--gated", action="store_true", help="add gates, crowded starts and fixed controls")
    arguments = parser.parse_args()
    if arguments.gated:
        report_gated(arguments.count)
    city = random_curved_city if arguments.curved else random_city
    rows = np.array([measure(city(seed)) for seed in range(arguments.count)])
    print(
        "| cities | count | bound over P3's optimum | COC over it, median | worst "
        "| with the charge on the unserved, worst | peak load | gridlocked |"
    )
    print("|---|" + "---:|" * 7)
    served = rows[:, 0] < 1e-4
    for label, part in (("everybody served", rows[served]), ("overloaded", rows[~served])):
        if len(part):
            _, bound, ratio, charged, load, gridlocked = part.T
            print(
                f"| {label} | {len(part)} | {bound.min():.4f} to {bound.max():.6f} | {np.median(ratio):.4f} "
                f"| {ratio.max():.4f} | {charged.max():.4f} | {load.max():.3f} | {gridlocked.sum():.0f} |"
            )


if __name__ == "__main__":
    main()
