"""Import public road networks, plan each with `mpc`, and print the table of docs/measurements.md.

    python benchmarks/imported_cities.py DATA [FOLDER=REGIONS ...]

DATA holds one folder for each network, named tntp-... or gmns-.... Import time is that of the whole command, start-up
and map included. Planning time is the controller's own, with its kernels compiled.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

REGIONS = {"tntp-Chicago-Sketch": 16}
USUAL_REGIONS = 8
HEADER = (
    *("network", "regions", "pairs", "steps", "source trips", "imported", "lane-km", "mean free-flow trip, min"),
    *("import, s", "plan, s", "certified gap", "unserved", "no control over `mpc`"),
)


def ota(*arguments: object) -> dict[str, Any]:
    command = [sys.executable, "-m", "ota_lab.cli", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr.strip().splitlines()[-1])
    return json.loads(done.stdout)


def measure(folder: Path, regions: int, scratch: Path, plan: bool) -> list[str]:
    started = time.perf_counter()
    city = ota("import", folder.name.split("-")[0], folder, "--regions", regions, "--out", scratch / "city")
    seconds = time.perf_counter() - started
    counts = (city[key] for key in ("regions", "pairs", "steps", "source_trips", "vehicles", "lane_km"))
    row = [folder.name, *(f"{n:,.0f}" for n in counts), f"{city['mean_free_flow_trip_minutes']:.2f}", f"{seconds:.1f}"]
    if not plan:
        return row
    mpc, idle = (
        ota("evaluate", scratch / "city", "--controller", name, "--out", scratch / name)
        for name in ("mpc", "no-control")
    )
    scores = f"{mpc['gap']:.2%}", f"{mpc['unserved']:.2f}", f"{idle['coc'] / mpc['coc']:.2f}"
    return [*row, f"{mpc['seconds']:.1f}", *scores]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("cities", nargs="*", metavar="FOLDER=REGIONS", help="default: every network in DATA")
    parser.add_argument("--import-only", action="store_true")
    arguments = parser.parse_args()
    folders = sorted(path.name for path in arguments.data.glob("*") if path.name.startswith(("tntp-", "gmns-")))
    cities = [city.split("=") for city in arguments.cities] or [[f, REGIONS.get(f, USUAL_REGIONS)] for f in folders]
    if not cities:
        parser.error(f"{arguments.data} has no folder named tntp-... or gmns-...")
    header = HEADER[:9] if arguments.import_only else HEADER
    print(f"| {' | '.join(header)} |\n|---|{'---:|' * (len(header) - 1)}")
    failures = []
    for name, regions in cities:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                row = measure(arguments.data / name, int(regions), Path(scratch), not arguments.import_only)
                print(f"| {' | '.join(row)} |", flush=True)
            except RuntimeError as error:
                failures.append(f"- {name}: {str(error).replace(str(arguments.data / name) + '/', '')}")
    print("", *failures, sep="\n")


if __name__ == "__main__":
    main()
