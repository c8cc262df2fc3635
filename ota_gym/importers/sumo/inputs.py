"""Which files make up a SUMO scenario, and what its configuration says."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ota_gym.errors import InputError
from ota_gym.importers.demand.times import clock_start_seconds
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import find_file
from ota_gym.importers.sumo.findings import Findings
from ota_gym.importers.sumo.tools import matrix_option
from ota_gym.importers.sumo.vocabulary import DROPPED, OPTIONS, WRAPPERS, Fate, fate_of
from ota_gym.streets.sumo_files import is_true, seconds_of
from ota_gym.tables.markup import Tag, read_elements

_SYNONYMS = {
    **dict.fromkeys(("net", "n"), "net-file"),
    **dict.fromkeys(("routes", "r"), "route-files"),
    **dict.fromkeys(("additional", "a"), "additional-files"),
    **dict.fromkeys(("device.rerouting.with-taz", "device.routing.with-taz"), "with-taz"),
    "b": "begin",
    "e": "end",
    "s": "route-steps",
}
_TABLES = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".omx", ".h5", ".tntp"}
_MOST_INCLUDES, _DEEPEST_INCLUDE = 1000, 20


@dataclass
class Inputs:
    """`kept_options` are those of the configuration that a simulation of the city keeps."""

    name: str
    net: Path
    routes: list[Path] = field(default_factory=list)
    additional: list[Path] = field(default_factory=list)
    tables: list[Path] = field(default_factory=list)  # of trips
    matrices: list[Path] = field(default_factory=list)  # for od2trips
    keeps_cars: bool = True  # or else other travellers take the place of those in the route files
    needs_order: bool = False  # whether SUMO would pass over a vehicle that stands after a later one
    begin_seconds: float = 0.0
    end_seconds: float = math.inf
    step_seconds: float = 1.0
    scale: float = 1.0
    clock_start_seconds: float = 0.0  # is added to every time in the files
    kept_options: dict[str, str] = field(default_factory=dict)
    findings: Findings = field(default_factory=Findings)

    def is_on(self, option: str) -> bool:
        return is_true(self.kept_options.get(option, ""))


def find_inputs(path: Path, options: ImportOptions) -> Inputs:
    """`path` is a configuration, a net, or a folder with one of them."""
    if path.is_dir():
        patterns = [r".*\.sumocfg", r".*\.sumo\.cfg", r".*\.net\.xml(\.gz)?"]
        path = find_file(path, patterns, "NAME.sumocfg or NAME.net.xml", "give the file's own path")
    elements = read_elements(path, with_text=True)
    if (root := next(elements)).tag == "net":
        inputs = Inputs(path.name.partition(".")[0], path)
    elif root.tag.lower().endswith("configuration"):
        inputs = _configured(path, [tag for section in elements for tag in section.iter()])
    else:
        raise InputError(f"{path}: this holds <{root.tag}>; give a .sumocfg, or a .net.xml with --trips FILE")
    routes: list[Path] = []
    for file in options.trip_files:
        is_table = set(map(str.lower, file.suffixes[-2:])) & _TABLES
        (inputs.matrices if matrix_option(file) else inputs.tables if is_table else routes).append(file)
    if routes:
        inputs.routes = routes
        inputs.needs_order = False
    inputs.keeps_cars = bool(routes) or not (options.trip_files or options.synthetic_trips)
    inputs.additional += options.additional or ()
    inputs.clock_start_seconds = clock_start_seconds(options)
    return inputs


def elements_of(path: Path, files: set[Path]) -> Iterator[Tag]:
    """A file's elements, with those of each file that it includes in their place. `files` gains all that are read."""
    includes = itertools.count(1)

    def read(file: Path, within: tuple[Path, ...]) -> Iterator[Tag]:
        files.add(file)
        elements = read_elements(file)
        if (root := next(elements)).tag == "net" or root.tag.lower().endswith("configuration"):
            raise InputError(f"{file}: this holds <{root.tag}>; give a route file or an additional file here")
        if fate_of(root.tag) is Fate.UNKNOWN:
            root.tag = WRAPPERS[0]
        return opened(root, elements, (*within, file.resolve()))

    def included(tag: Tag, attribute: str, within: tuple[Path, ...]) -> Iterator[Tag]:
        file = (tag.path.parent / tag.word(attribute)).resolve()
        if file in within or len(within) > _DEEPEST_INCLUDE or next(includes) > _MOST_INCLUDES:
            raise tag.error("makes files include each other without end; remove it")
        return read(file, within)

    def opened(tag: Tag, children: Iterable, within: tuple[Path, ...]) -> Iterator[Tag]:
        parts = (part for child in children for part in opened(child, child, within))
        if tag.tag == "include":
            yield from included(tag, "href", within)
        elif tag.tag in WRAPPERS:
            yield from parts
        elif fate_of(tag.tag) is Fate.UNKNOWN:  # SUMO reads what such an element holds.
            yield tag
            yield from parts
        else:
            if fate_of(tag.tag) not in DROPPED:
                tag[:] = list(parts)
            if tag.tag == "variableSpeedSign" and tag.get("file"):
                tag.extend(list(included(tag, "file", within)))
                del tag.attrib["file"]
            yield tag

    return read(path, ())


def _configured(path: Path, elements: list) -> Inputs:
    given: dict[str, Tag] = {}
    findings = Findings()
    for tag in elements:
        if value := tag.get("value", tag.get("v", tag.text or "")).strip():
            tag.set("value", value)
            fate = fate_of(OPTIONS, tag.tag)
            findings.note(fate, OPTIONS, tag.tag, tag)
            if fate not in (*DROPPED, Fate.REPLACED):
                given[_SYNONYMS.get(tag.tag, tag.tag)] = tag

    def files(option: str) -> list[Path]:
        names = given.pop(option).word("value") if option in given else ""
        names = re.sub(r"\$\{(\w+)\}", lambda match: os.environ.get(match[1], match[0]), names)
        names = names.replace("\\", "/").replace("%20", " ")
        return [path.parent / name.strip() for name in re.split("[,;]", names) if name.strip()]

    def seconds(option: str, default: float) -> float:
        return seconds_of(given.pop(option), "value") if option in given else default

    if len(nets := files("net-file")) != 1:
        raise InputError(f"{path}: it must name one net-file, and names {len(nets)}; mend it")
    end = seconds("end", -1.0)
    stem = path.name.partition(".")[0]  # Some names are in every project, and the folder's says more.
    inputs = Inputs(
        name=path.resolve().parent.name if stem in ("run", "osm", "sumo", "config", "") else stem,
        net=nets[0],
        routes=files("route-files"),
        additional=files("additional-files"),
        needs_order=seconds("route-steps", 1.0) > 0,
        begin_seconds=max(seconds("begin", 0.0), 0.0),
        end_seconds=math.inf if end < 0 else end,
        step_seconds=given["step-length"].number("value", least=0.001) if "step-length" in given else 1.0,
        scale=given.pop("scale").number("value", least=1e-6) if "scale" in given else 1.0,
        findings=findings,
    )
    inputs.kept_options = {name: tag.word("value") for name, tag in given.items()}
    return inputs
