"""What SUMO's own programs read for us: od2trips its matrices, and duarouter its coordinates.

Each gets copies of files that have passed our limits, in a folder of its own.
"""

import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from ota_gym import limits
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.streets.sumo_files import document, program
from ota_gym.tables.markup import Tag, read_elements
from ota_gym.tables.packed import checked_size, first_character, first_chunk, read_chunks

_VISUM = re.compile(rb"(\xef\xbb\xbf)?(\s*\*[^\n]*\n)*\s*\$(O|V)[A-Z]{0,3}\b")
_VISUM_OPTION = "--od-matrix-files"
_XML_MATRICES = {"data": "--tazrelation-files", "demand": "--od-amitran-files"}  # by root
_LONGEST_MESSAGE = 400

Point = tuple[str, str, str]  # "XY" or "LonLat", the coordinates, and the class of vehicle that must get there


def matrix_option(path: Path) -> str:
    """The option by which od2trips reads this file, if it does."""
    if _VISUM.match(first_chunk(path)):
        return _VISUM_OPTION
    return _XML_MATRICES.get(next(read_elements(path)).tag, "") if first_character(path) == b"<" else ""


def matrix_trips(
    path: Path, zones: Mapping[str, tuple[list[str], list[str]]], statement: AssumptionLog
) -> Iterator[Tag]:
    """A trip between two zones for each vehicle. od2trips draws the times, and rounds fractions by lot."""
    if not zones:
        raise InputError(f"{path}: this matrix needs zones; give a file of taz elements with --additional FILE")
    option = matrix_option(path)
    with tempfile.TemporaryDirectory(prefix="ota-od2trips-") as scratch:
        folder = Path(scratch)
        (folder / "zones").write_bytes(document("additional", (_zone(*zone) for zone in zones.items())))
        (folder / "matrix").write_bytes(_matrix(path, option))
        words = ["--taz-files", "zones", option, "matrix"]
        _run("od2trips", [*words, "--flow-output", "flows.xml"], folder, path)
        # A count that is too large for od2trips comes out below 0.
        counts = [abs(tag.number("number")) for tag in read_elements(folder / "flows.xml") if tag.tag == "flow"]
        if sum(counts) > limits.PLATOONS:
            raise InputError(f"{path}: it holds more than the limit of {limits.PLATOONS:,} trips; check its factor")
        if said := _run("od2trips", [*words, "-o", "trips.xml", "--prefix", f"{path.name}:"], folder, path):
            statement.warnings.append(f"{path.name}: od2trips warns: {said} Check the matrix and the zones")
        for tag in read_elements(folder / "trips.xml"):
            if tag.tag == "trip":
                tag.attrib = {
                    key: tag.attrib[key] for key in ("id", "depart", "type", "fromTaz", "toTaz") if tag.get(key)
                }
                tag.path, tag.line = path, 1
                yield tag


def edges_at(points: list[Point], net: Path, reach_metres: str | None, source: Path) -> dict[Point, str]:
    """The edge on which SUMO puts each point that has one near it. `net` has been read, and so checked."""
    types = [Element("vType", id=name, vClass=name) for name in sorted({name for *_, name in points})]
    trips = [
        Element("trip", {f"from{kind}": text, f"to{kind}": text}, id=str(number), type=name, depart="0")
        for number, (kind, text, name) in enumerate(points)
    ]
    with tempfile.TemporaryDirectory(prefix="ota-duarouter-") as scratch:
        folder = Path(scratch)
        with (folder / "net").open("wb") as copy:
            copy.writelines(read_chunks(net))
        (folder / "trips").write_bytes(document("routes", [*types, *trips]))
        words = ["-n", "net", "-r", "trips", "-o", "routes.xml", "--ignore-errors"]
        _run("duarouter", words + (["--mapmatch.distance", reach_metres] if reach_metres else []), folder, source)
        return {
            points[int(tag.word("id"))]: tag.children("route")[0].word("edges").split()[0]
            for tag in read_elements(folder / "routes.xml")
            if tag.tag == "vehicle"
        }


def _zone(name: str, ends: tuple[list[str], list[str]]) -> Element:
    zone = Element("taz", id=name)
    for kind, edges in zip(("tazSource", "tazSink"), ends, strict=True):
        for edge in edges:
            SubElement(zone, kind, id=edge, weight="1")
    return zone


def _matrix(path: Path, option: str) -> bytes:
    if option == _VISUM_OPTION:
        checked_size(path, limits.TABLE_BYTES, "text", "cut the matrix down")
        return b"".join(read_chunks(path)).removeprefix(b"\xef\xbb\xbf")
    root, *elements = read_elements(path)
    for tag in elements:
        if next(tag.iter("include"), None) is not None:
            raise tag.error("includes another file; give each matrix with its own --trips")
    return document(root.tag, elements)


def _run(name: str, words: list[str], folder: Path, source: Path) -> str:
    """Returns its warnings."""
    try:
        command = [str(program(name, "sumo")), *words, "--xml-validation", "never", "--no-step-log"]
    except InputError as error:
        raise InputError(f"{source}: SUMO's {name} must read this, and {error}") from None
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)

    def said(label: str) -> str:
        lines = dict.fromkeys(re.findall(rf"{label}: (.*)", done.stderr))
        return " ".join(lines).replace("'matrix'", repr(source.name))[:_LONGEST_MESSAGE]

    if done.returncode:
        cause = said("Error") or f"exit code {done.returncode}."
        raise InputError(f"{source}: SUMO's {name} stopped with: {cause} Mend the file, and import again")
    return said("Warning")
