"""What a SUMO scenario holds that could change a result, and is not used."""

import itertools
import re
from pathlib import Path

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import find_files
from ota_gym.importers.sumo.demand import Demand
from ota_gym.importers.sumo.inputs import Inputs
from ota_gym.tables.markup import read_elements
from ota_gym.tables.packed import first_chunk

_ADD_OR_REMOVE_VEHICLES = (
    "calibrator",
    "vaporizer",
    "tazRelation",
    "edgeRelation",
    "trip",
    "vehicle",
    "personFlow",
    "rerouter",
    "variableSpeedSign",
)
_IN_SIDE_FILES = {
    "vehicles": ({"vehicle", "trip", "flow", "tazRelation"}, "--trips"),
    "signal programs": ({"tlLogic"}, "--additional"),
}


def name_unread(path: Path, inputs: Inputs, demand: Demand, options: ImportOptions, statement: AssumptionLog) -> None:
    for name in _ADD_OR_REMOVE_VEHICLES:
        if demand.passed_over[name] and not options.ignores(name):
            statement.warnings.append(
                f"{demand.passed_over[name]:,} {name} elements could change the traffic, and were "
                f"not used; turn them into trips or flows, or pass --ignore {name}"
            )
    scaled = [
        part
        for tag in demand.definitions
        for part in tag.iter("vType")
        if not re.fullmatch(r"1(\.0*)?", part.get("scale", "1"))
    ]
    if scaled and not options.ignores("scale"):
        statement.warnings.append(
            f"the vType {scaled[0].get('id')!r} has a scale, which the planned trips do not follow; remove it and use "
            "--demand-scale, or pass --ignore scale"
        )
    folder = path if path.is_dir() else path.parent
    taken = {file.resolve() for file in (inputs.net, *inputs.routes, *inputs.additional, *demand.files)}
    # Another configuration's files are another scenario, unless this import has none.
    configurations = (
        find_files(folder, r".*\.sumo\.?cfg") if path.suffix.lower().endswith("cfg") or path.is_dir() else []
    )
    elsewhere = b"".join(map(first_chunk, configurations))
    for side in find_files(folder, r".*\.(rou|trips?|flows?|add|tll|tls|od)\.xml(\.gz)?"):
        if side.resolve() in taken or side.name.encode() in elsewhere or options.ignores(side.name):
            continue
        for what, (names, option) in _IN_SIDE_FILES.items():
            if not (option == "--trips" and (options.trip_files or options.synthetic_trips)) and _holds(side, names):
                statement.warnings.append(
                    f"{side.name} holds {what}, and was not used; add it with {option}, or pass --ignore {side.name}"
                )


def _holds(path: Path, names: set[str]) -> bool:
    """Among its first elements."""
    try:
        return any(part.tag in names for tag in itertools.islice(read_elements(path), 10_000) for part in tag.iter())
    except InputError:
        return False
