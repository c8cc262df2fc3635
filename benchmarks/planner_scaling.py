"""How `mpc`'s time and memory grow with pairs, regions and steps. Each grid runs in a process of its own.

A time is the median of several episodes on one core.

python benchmarks/planner_scaling.py
"""

import multiprocessing
import os
import resource
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from ota_gym import grid_scenario
from ota_lab.evaluation.episodes import play_named


def corners(side: int) -> dict[str, Any]:
    """The layout of grid16-congested on a grid of any size."""
    last = side * side
    origins, destinations = (1, 2, last - 1, last), (side - 1, side, last - side + 1, last - side + 2)
    return {"rows": side, "columns": side, "origins": origins, "destinations": destinations, "mean_demand_veh_h": 4000}


def spread(every: int) -> dict[str, Any]:
    regions = range(1, 37, every)
    return {"rows": 6, "columns": 6, "origins": regions, "destinations": regions, "mean_demand_veh_h": 6000}


GRIDS = [
    *(("regions", corners(side)) for side in (4, 6, 8, 10)),
    *(("pairs", spread(every)) for every in (5, 2, 1)),
]


def measure(grid: dict[str, Any]) -> tuple[str, float, str]:
    scenario = grid_scenario(**grid)
    episodes = [play_named(scenario, "mpc", keep_applied=False) for _ in range(5)]
    episode = sorted(episodes, key=lambda episode: episode.seconds)[2]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    size = f"{len(scenario.regions)} | {len(scenario.pairs):,} | {scenario.steps:,}"
    return size, episode.seconds, f"{megabytes:.0f} | {episode.summary['gap']:.2%}"


def double_the_steps() -> None:
    """The grids take turns, since the machine's speed may drift by more than the ratios can bear."""
    grids = [grid_scenario(**corners(4), step_seconds=seconds) for seconds in (30, 15, 7.5, 3.75)]
    rounds = np.array([[play_named(grid, "mpc", keep_applied=False).seconds for grid in grids] for _ in range(7)])
    ratios = ["", *(f"{ratio:.1f}" for ratio in np.median(rounds[:, 1:] / rounds[:, :-1], axis=0))]
    print("\n| steps | seconds | times the row before |\n|---:|---:|---:|")
    for grid, seconds, ratio in zip(grids, np.median(rounds, axis=0), ratios, strict=True):
        print(f"| {grid.steps:,} | {seconds:.2f} | {ratio} |")


def main() -> None:
    print("| growing | regions | pairs | steps | seconds | times the first | peak MB | certified gap |")
    print("|---|" + "---:|" * 7)
    first = 0.0
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for growing, grid in GRIDS:
            size, seconds, rest = pool.apply(measure, (grid,))
            first = first or seconds
            print(f"| {growing} | {size} | {seconds:.2f} | {seconds / first:.1f} | {rest} |", flush=True)
    double_the_steps()


if __name__ == "__main__":
    main()
