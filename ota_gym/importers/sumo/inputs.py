"""Which files make up a SUMO scenario, and what its configuration says."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.times import clock_start_seconds
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import find_file
from ota_gym.streets.sumo_files import seconds_of
from ota_gym.tables.markup import Tag, read_elements

_SYNONYMS = {
    **dict.fromkeys(("net", "n"), "net-file"),
    **dict.fromkeys(("routes", "r"), "route-files"),
    **dict.fromkeys(("additional", "a"), "additional-files"),
    "b": "begin",
    "e": "end",
}
# These change how vehicles drive, and name no file.
_DRIVING = (
    r"step-length|step-method\.ballistic|lateral-resolution|no-internal-links|ignore-junction-blocker|eager-insert"
    r"|default\.(?!departspeed).*|carfollow\.model|lanechange\.(duration|overtake-right)|time-to-impatience|tls\..*"
    r"|collision\.(action|check-junctions|mingap-factor)|pedestrian\.model"
)
_NOT_KEPT = r"load-state|weight-files|mesosim|max-depart-delay|max-num-vehicles|time-to-teleport|device\.rerouting\..*"
_TABLES = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".omx", ".h5", ".tntp"}
_MOST_INCLUDES = 1000


@dataclass
class Inputs:
    """`driving` holds the configuration's options that a simulation of the city must keep."""

    name: str
    net: Path
    routes: list[Path] = field(default_factory=list)
    additional: list[Path] = field(default_factory=list)
    tables: list[Path] = field(default_factory=list)  # of trips
    keeps_cars: bool = True  # or else other travellers take the place of those in the route files
    begin_seconds: float = 0.0
    end_seconds: float = math.inf
    scale: float = 1.0
    clock_start_seconds: float = 0.0  # is added to every time in the files
    driving: dict[str, str] = field(default_factory=dict)


def find_inputs(path: Path, options: ImportOptions, statement: AssumptionLog) -> Inputs:
    """`path` is a configuration, a net, or a folder with one of them."""
    if path.is_dir():
        patterns = [r".*\.sumocfg", r".*\.sumo\.cfg", r".*\.net\.xml(\.gz)?"]
        path = find_file(path, patterns, "NAME.sumocfg or NAME.net.xml", "give the file's own path")
    elements = read_elements(path)
    if (root := next(elements)).tag == "net":
        inputs = Inputs(path.name.partition(".")[0], path)
    elif root.tag.lower().endswith("configuration"):
        inputs = _configured(path, [tag for section in elements for tag in section.iter()], statement)
    else:
        raise InputError(f"{path}: this holds <{root.tag}>; give a .sumocfg, or a .net.xml with --trips FILE")
    inputs.tables = [file for file in options.trip_files if set(map(str.lower, file.suffixes[-2:])) & _TABLES]
    routes = [file for file in options.trip_files if file not in inputs.tables]
    inputs.routes = routes or inputs.routes
    inputs.keeps_cars = bool(routes) or not (inputs.tables or options.synthetic_trips)
    inputs.additional += options.additional or ()
    inputs.clock_start_seconds = clock_start_seconds(options)
    return inputs


def elements_of(paths: list[Path]) -> Iterator[Tag]:
    """The children of each file's root, with those of any file that it includes in their place."""
    includes = itertools.count(1)

    def read(path: Path, within: tuple[Path, ...]) -> Iterator[Tag]:
        elements = read_elements(path)
        if (root := next(elements)).tag == "net" or root.tag.lower().endswith("configuration"):
            raise InputError(f"{path}: this holds <{root.tag}>; give a route file or an additional file here")
        for tag in elements:
            if tag.tag != "include":
                yield tag
                continue
            included = (path.parent / tag.word("href")).resolve()
            if included in within or len(within) > 20 or next(includes) > _MOST_INCLUDES:
                raise tag.error("makes files include each other without end; remove it")
            yield from read(included, (*within, included))

    for path in paths:
        yield from read(path, (path.resolve(),))


def _configured(path: Path, elements: list, statement: AssumptionLog) -> Inputs:
    given: dict[str, Tag] = {}
    for tag in elements:
        if (value := tag.get("value", tag.get("v"))) is not None:
            tag.set("value", value)
            given[_SYNONYMS.get(tag.tag, tag.tag)] = tag

    def files(option: str) -> list[Path]:
        names = given[option].get("value", "").replace("\\", "/").replace("%20", " ") if option in given else ""
        return [path.parent / name.strip() for name in re.split("[,;]", names) if name.strip()]

    if len(nets := files("net-file")) != 1:
        raise InputError(f"{path}: it must name one net-file, and names {len(nets)}; mend it")
    if ignored := [name for name in given if re.fullmatch(_NOT_KEPT, name)]:
        text = f"Simulations use our own settings in place of these in {path.name}: {', '.join(ignored)}."
        statement.assume("Simulation", text, "edit a simulation's run.sumocfg")
    begin, end = (seconds_of(given[name], "value") if name in given else -1.0 for name in ("begin", "end"))
    stem = path.name.partition(".")[0]  # Some names are in every project, and the folder's says more.
    return Inputs(
        name=path.resolve().parent.name if stem in ("run", "osm", "sumo", "config", "") else stem,
        net=nets[0],
        routes=files("route-files"),
        additional=files("additional-files"),
        begin_seconds=max(begin, 0.0),
        end_seconds=math.inf if end < 0 else end,
        scale=given["scale"].number("value", least=1e-6) if "scale" in given else 1.0,
        driving={name: tag.get("value", "") for name, tag in given.items() if re.fullmatch(_DRIVING, name)},
    )
