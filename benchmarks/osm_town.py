"""From a town's OpenStreetMap extract and a spreadsheet to a day in SUMO.

    python benchmarks/osm_town.py DATA [FOLDER]

DATA holds osm-Bad-Hersfeld. The 4,000 commuters are made up: they live at random points of its residential streets,
work within about a km of its middle, and want to arrive at a quarter hour from 07:30 to 08:30. FOLDER keeps the files.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

from ota_gym.importers.osm.extract import read_extract

COMMUTERS, SEEDS = 4000, (1, 2, 3)
ARRIVALS = {"07:30": 0.15, "07:45": 0.2, "08:00": 0.35, "08:15": 0.15, "08:30": 0.15}


def write_commuters(extract_path: Path, path: Path, count: int) -> None:
    extract, rng = read_extract(extract_path, lambda share: None), np.random.default_rng(2026)
    homes = np.array(
        [extract.degrees[n] for nodes, tags in extract.ways.values() if tags["highway"] == "residential" for n in nodes]
    )
    km = (homes - np.median(homes, axis=0)) * (111.2 * np.cos(np.radians(homes[0, 1])), 111.2)
    pull = np.exp(-np.hypot(*km.T))
    ends = np.hstack([homes[rng.choice(len(homes), count, p=chance)] for chance in (None, pull / pull.sum())])
    book = openpyxl.Workbook()
    book.active.append(["traveller", "origin_lon", "origin_lat", "destination_lon", "destination_lat", "arrival"])
    times = rng.choice(list(ARRIVALS), count, p=list(ARRIVALS.values())).tolist()
    for number, (place, arrival) in enumerate(
        zip((ends + rng.normal(0, 2e-4, ends.shape)).round(6).tolist(), times, strict=True)
    ):
        book.active.append([f"c{number + 1}", *place, arrival])
    book.save(path)


def ota(*arguments: object) -> dict[str, Any]:
    started = time.monotonic()
    command = [sys.executable, "-m", "ota_lab.cli", *map(str, arguments), "--json", "--overwrite"]
    result = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return result | {"command_seconds": time.monotonic() - started}


def main(data: Path, folder: Path) -> None:
    extract = next((data / "osm-Bad-Hersfeld").glob("*.osm*"))
    folder.mkdir(exist_ok=True)
    write_commuters(extract, folder / "commuters.xlsx", COMMUTERS)
    city = ota("import", "osm", extract, "--trips", folder / "commuters.xlsx", "--out", folder / "town")
    print(f"{city['imported_trips']:,.0f} of {COMMUTERS:,} are imported, in {city['command_seconds']:.0f} s.\n")
    print(
        "| plan | planning, s | promised | gap | in SUMO | no advice | even spread | within 2 min of "
        "the promise | teleports |"
    )
    print("|---|" + "---:|" * 8)
    for name, options in {"default": (), "rehearsed": ("--rehearse", "sumo", "--rehearsals", 4)}.items():
        plan = ota("plan", folder / "town", *options, "--out", folder / name)
        days = [
            ota("simulate", folder / name, "--seed", seed, "--out", folder / f"{name}-{seed}")["rows"] for seed in SEEDS
        ]
        cost, unadvised, spread = (np.mean([rows[at]["cost_minutes"] for rows in days]) for at in (0, 1, 2))
        print(
            f"| {name} | {plan['command_seconds']:.0f} | {plan['cost_minutes']:.2f} | {plan['gap']:.1%} | {cost:.2f} "
            f"| {unadvised:.2f} | {spread:.2f} | {np.mean([rows[0]['share_as_promised'] for rows in days]):.0%} "
            f"| {sum(rows[0]['teleports'] for rows in days)} |",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else scratch))
