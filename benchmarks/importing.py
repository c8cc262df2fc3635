"""How the time of an import grows with the network, on square grids of streets with a full trip table.

    python benchmarks/importing.py

Time is the CPU time of `import_city` for 16 regions, with libraries loaded and without the map.
"""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np

from ota_gym.files import write_csv
from ota_gym.importers import ImportOptions, import_city

SIDES_AND_ZONES = ((10, 10), (32, 100), (100, 316), (200, 1000))
BLOCK_METRES = 400


def write_grid(folder: Path, side: int, zones: int) -> None:
    rng = np.random.default_rng(0)
    zone_at = {node: zone for zone, node in enumerate(rng.choice(side**2, zones, replace=False).tolist(), start=1)}
    nodes = ((n, zone_at.get(n), BLOCK_METRES * (n % side), BLOCK_METRES * (n // side)) for n in range(side**2))
    streets = [(n, n + 1) for n in range(side**2) if (n + 1) % side] + [(n, n + side) for n in range(side**2 - side)]
    links = ((*ends, "false", BLOCK_METRES, 900, rng.integers(30, 60)) for ends in streets)
    trips = ((*ends, round(10 * side / zones**2, 6)) for ends in itertools.product(range(1, zones + 1), repeat=2))
    write_csv(folder / "node.csv", ("node_id", "zone_id", "x_coord", "y_coord"), nodes)
    write_csv(
        folder / "link.csv", ("from_node_id", "to_node_id", "directed", "length", "capacity", "free_speed"), links
    )
    write_csv(folder / "demand.csv", ("o_zone_id", "d_zone_id", "volume"), trips)


def main() -> None:
    print("| nodes | zones | trip rows | seconds | µs for each zone and node |\n|" + "---:|" * 5)
    options = ImportOptions(regions=16, length_unit="m", speed_unit="km/h")
    for number, (side, zones) in enumerate(SIDES_AND_ZONES):
        with tempfile.TemporaryDirectory() as scratch:
            write_grid(Path(scratch), side, zones)
            started = time.process_time()
            import_city("gmns", scratch, options)
            seconds = time.process_time() - started
        if number:  # The first only loads libraries and kernels.
            each = 1e6 * seconds / (zones * side**2)
            print(f"| {side**2:,} | {zones:,} | {zones**2:,} | {seconds:.1f} | {each:.2f} |", flush=True)


if __name__ == "__main__":
    main()
