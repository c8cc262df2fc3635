"""Made-up towns from SUMO's netgenerate, each with another kind of junction, and made-up commuters for a map."""

import subprocess
from pathlib import Path

import numpy as np
import openpyxl

from ota_gym.importers.osm.extract import read_extract
from ota_gym.streets.sumo_files import program
from ota_gym.tables.markup import read_elements

ARRIVALS = {"07:30": 0.15, "07:45": 0.2, "08:00": 0.35, "08:15": 0.15, "08:30": 0.15}
_GRID = "--grid --grid.x-number 6 --grid.y-number 5 --grid.attach-length 150 --perturb-x 25 --perturb-y 25"
_SIGNALS = "--tls.guess --tls.guess.threshold 0 --tls.discard-simple"
TOWNS = {
    "signals": f"{_GRID} --grid.length 130 {_SIGNALS}",
    "actuated": f"{_GRID} --grid.length 220 {_SIGNALS} --tls.default-type actuated --default.lanenumber 2",
    "priority": "--rand --rand.iterations 90 --rand.min-distance 80 --rand.max-distance 260 --rand.neighbor-dist3 4",
    "web": "--spider --spider.arm-number 7 --spider.circle-number 4 --spider.space-radius 170 --spider.omit-center "
    "--default.lanenumber 2 --random-lanenumber --tls.guess",
}


def write_town(name: str, cars: int, folder: Path) -> None:
    """A net, and a table of trips from anywhere to nearer the middle, for arrivals that peak within 40 minutes."""
    folder.mkdir(parents=True, exist_ok=True)
    words = [*TOWNS[name].split(), "--seed", "7", "--no-turnarounds.except-deadend", "-o", "town.net.xml"]
    subprocess.run([program("netgenerate", "sumo"), *words], cwd=folder, check=True, capture_output=True)
    edges = [tag for tag in read_elements(folder / "town.net.xml") if tag.tag == "edge" and not tag.get("function")]
    metres = np.array([edge.children("lane")[0].word("shape").split()[0].split(",")[:2] for edge in edges], float)
    apart = ((metres - metres.mean(axis=0)) ** 2).sum(axis=1)
    pull = np.exp(-apart / apart.mean())
    rng = np.random.default_rng(7)
    homes, works = rng.integers(len(edges), size=cars), rng.choice(len(edges), cars, p=pull / pull.sum())
    seconds = rng.triangular(0, 1200, 2400, cars).astype(int)
    rows = (
        f"{edges[home].word('id')},{edges[work].word('id')},07:{second // 60:02}:{second % 60:02}\n"
        for home, work, second in zip(homes, works, seconds, strict=True)
    )
    (folder / "trips.csv").write_text("origin,destination,arrival\n" + "".join(rows))


def write_commuters(extract_path: Path, path: Path, count: int) -> None:
    """They live on residential streets, and work within about a km of the middle."""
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
