"""Hold `mpc` against HiGHS on the random small cities of the tests.

python benchmarks/random_cities.py [COUNT] [--curved]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from controllers.planning.problem import COC, Problem
from controllers.planning.sparse_lp import solve_sparse
from ota_gym import Scenario
from ota_lab.evaluation.episodes import play_named

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
from cities import random_city, random_curved_city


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("--curved", action="store_true", help="give the regions curved MFDs, concave and not")
    arguments = parser.parse_args()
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
