"""How an import's time and memory grow at ten times the size, and how soon a file past a limit is refused.

    python benchmarks/import_growth.py DATA

DATA holds osm-Bad-Hersfeld. Ten copies of it are laid side by side and joined by roads, with ten times the trips.
Each figure is a whole command's, with its converter. A tiny input, which only loads libraries, shows what is fixed.
"""

import gzip
import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import osmium

from ota_gym.files import write_csv
from ota_gym.importers.osm.extract import read_extract
from ota_gym.streets import load_city

TRIPS, ZONES, CAP_BYTES = 4000, 500, 2_000_000_000
EXAMPLE = Path(__file__).parents[1] / "examples" / "oakford"


def measure(*arguments: object, cap_bytes: int | None = None) -> np.ndarray:
    """CPU seconds, and peak MB. Under a cap, the command must be refused."""

    def limit() -> None:
        if cap_bytes:
            resource.setrlimit(resource.RLIMIT_AS, (cap_bytes, cap_bytes))

    command = [sys.executable, "-m", "ota_lab.cli", "import", *map(str, arguments), "--overwrite"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "env": os.environ | {"OMP_NUM_THREADS": "1"}}
    with subprocess.Popen(command, preexec_fn=limit, text=True, **quiet) as process:
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) == (2 if cap_bytes else 0), said
    assert not cap_bytes or "limit" in said, said
    return np.array([usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000])


def write_copies(source: Path, path: Path, copies: int) -> None:
    """Nodes, then ways, then relations, as a PBF file has them."""
    extract = read_extract(source, lambda share: None)
    gate = max(
        (way for way in extract.ways.values() if way.tags["highway"] == "secondary"), key=lambda way: len(way.nodes)
    ).nodes[1]
    text = gzip.decompress(source.read_bytes()).decode()
    starts = [text.index(f"<{kind} ") for kind in ("node", "way", "relation")] + [text.index("</osm>")]
    with gzip.open(path, "wt", encoding="utf-8", compresslevel=1) as file:
        file.write('<osm version="0.6">\n')
        for part in range(3):
            for copy in range(copies):
                piece = re.sub(
                    r' (id|ref)="(\d+)"',
                    lambda m, c=copy: f' {m[1]}="{int(m[2]) + c * 10**11}"',
                    text[starts[part] : starts[part + 1]],
                )
                file.write(re.sub(r' lat="([\d.]+)"', lambda m, c=copy: f' lat="{float(m[1]) + 0.07 * c:.7f}"', piece))
                if part == 1 and copy:
                    ends = "".join(f'<nd ref="{gate + at * 10**11}"/>' for at in (copy - 1, copy))
                    file.write(f'<way id="{(copy + 1) * 10**11 - 1}">{ends}<tag k="highway" v="primary"/></way>\n')
        file.write("</osm>\n")
    with osmium.SimpleWriter(path.with_suffix(".pbf")) as writer:
        osmium.apply(path, writer)


def write_routes(city: Path) -> Path:
    town = load_city(city)
    ends = town.streets.places[[town.trips.origin, town.trips.destination]].T.tolist()
    trips = "".join(
        f'<trip id="{n}" depart="{25200 + n % 7200}" from="{a}" to="{b}"/>\n' for n, (a, b) in enumerate(ends)
    )
    (city / "trips.xml").write_text(f"<routes>\n{trips}</routes>\n")
    return city / "trips.xml"


def write_matrices(folder: Path, zones: int) -> None:
    """On a ring of streets, with a zone at every node."""
    folder.mkdir()
    ids = range(1, zones + 1)
    write_csv(folder / "node.csv", ("node_id", "zone_id"), ((n, n) for n in ids))
    header = "from_node_id", "to_node_id", "directed", "length (m)", "free_speed (km/h)", "capacity"
    write_csv(folder / "link.csv", header, ((n, n % zones + 1, "false", 20, 50, 1800) for n in ids))
    trips = (np.random.default_rng(0).random((zones, zones)) * 4000 / zones**2).round(8)
    write_csv(
        folder / "od.csv", ("zone", *map(str, ids)), ([n, *row] for n, row in zip(ids, trips.tolist(), strict=True))
    )
    with h5py.File(folder / "od.omx", "w") as file:
        file.create_dataset("data/cars", data=trips, compression="gzip")
        file["lookup/zone"] = list(ids)


def commands(folder: Path, source: Path, size: int) -> dict[str, tuple]:
    """For a `size` of 0, 1 or 10."""
    folder.mkdir()
    if size:
        write_copies(source, folder / "town.osm.gz", size)
    packed, pbf = (folder / "town.osm.gz", folder / "town.osm.pbf") if size else [EXAMPLE / "oakford.osm"] * 2
    write_matrices(folder / "ring", round(ZONES * size**0.5) or 20)
    city, trips = folder / "city", ("--synthetic-trips", TRIPS * size or 50, "--regions", 8)
    measure("osm", packed, *trips, "--out", city)
    out = "--out", folder / "out"
    return {
        "OpenStreetMap, gzip": ("osm", packed, *trips, *out),
        "OpenStreetMap, PBF": ("osm", pbf, *trips, *out),
        "SUMO net and trips": (
            "sumo",
            city / "sumo" / "city.net.xml.gz",
            "--trips",
            write_routes(city),
            *trips[2:],
            *out,
        ),
        "OMX": ("gmns", folder / "ring", "--trips", folder / "ring" / "od.omx", *trips[2:], *out),
        "CSV matrix": ("gmns", folder / "ring", "--trips", folder / "ring" / "od.csv", *trips[2:], *out),
    }


def oversized(folder: Path) -> dict[str, tuple]:
    (folder / "bomb.osm.gz").write_bytes(
        gzip.compress(b"<osm>") + gzip.compress(b'<node id="1" lat="1" lon="1"/>' * 10**6) * 1000
    )
    for name in ("huge.osm", "huge.osm.pbf"):
        with open(folder / name, "wb") as file:
            file.truncate(10**10)
    with h5py.File(folder / "huge.omx", "w") as file:
        file.create_dataset("data/cars", (10**5, 10**5), "f8", chunks=True)
    trips = "--synthetic-trips", 1, "--out", folder / "out"
    return {
        "30 GB of XML in gzip": ("osm", folder / "bomb.osm.gz", *trips),
        "10 GB of XML": ("osm", folder / "huge.osm", *trips),
        "10 GB of PBF": ("osm", folder / "huge.osm.pbf", *trips),
        "OMX of 100,000 zones": ("gmns", folder / "1" / "ring", "--trips", folder / "huge.omx", *trips[2:]),
    }


def main(data: Path, folder: Path) -> None:
    source = next((data / "osm-Bad-Hersfeld").glob("*.gz"))
    sizes = [commands(folder / str(size), source, size) for size in (0, 1, 10)]
    print(
        "| input | tiny, s | once | ten times | ratio above tiny | tiny, MB | once | ten times |\n|---|" + "---:|" * 7
    )
    for name in sizes[0]:
        seconds, megabytes = np.transpose([measure(*by_name[name]) for by_name in sizes])
        ratio = (seconds[2] - seconds[0]) / (seconds[1] - seconds[0])
        cells = [*map("{:.1f}".format, [*seconds, ratio]), *map("{:.0f}".format, megabytes)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(f"\n| refused under a cap of {CAP_BYTES / 1e9:g} GB | seconds | MB |\n|---|---:|---:|")
    for name, arguments in oversized(folder).items():
        print("| {} | {:.1f} | {:.0f} |".format(name, *measure(*arguments, cap_bytes=CAP_BYTES)), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
