"""How the time and memory of `load_scenario` grow with the rows of the demand table.

    python benchmarks/reading.py

Every row has its own window and count, which is the worst case. Time is CPU time. Memory is the peak that tracemalloc
sees, in a second reading.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from ota_gym import grid_scenario, load_scenario, save_scenario
from ota_gym.files import write_csv
from ota_gym.scenario.clock import format_clock
from ota_gym.scenario.demand import HEADER

ROWS = (10_000, 100_000, 1_000_000)


def write_demand(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    origin, destination = rng.integers(1, 37, (2, rows)).tolist()
    first = rng.integers(7.5 * 3600, 8.5 * 3600, rows)
    windows = (map(format_clock, edge.tolist()) for edge in (first, first + rng.integers(1800, size=rows)))
    write_csv(path, HEADER, zip(origin, destination, *windows, rng.random(rows).round(9).tolist(), strict=True))


def measure(folder: Path) -> tuple[float, float]:
    started = time.process_time()
    load_scenario(folder)
    seconds = time.process_time() - started
    tracemalloc.start()
    load_scenario(folder)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak_bytes


def main() -> None:
    print("| rows | file, MB | seconds | µs a row | peak memory, MB | bytes a row |\n|" + "---:|" * 6)
    with tempfile.TemporaryDirectory() as scratch:
        folder = save_scenario(grid_scenario(6, 6, mean_demand_veh_h=1), scratch).parent
        for rows in ROWS:
            write_demand(folder / "demand.csv", rows)
            size_bytes = (folder / "demand.csv").stat().st_size
            seconds, peak_bytes = measure(folder)
            print(
                f"| {rows:,} | {size_bytes / 1e6:.1f} | {seconds:.2f} | {1e6 * seconds / rows:.1f} "
                f"| {peak_bytes / 1e6:.0f} | {peak_bytes / rows:,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
