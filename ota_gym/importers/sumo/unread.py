"""Files beside a SUMO scenario that could change a result, and that nothing names."""

import itertools
from pathlib import Path

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import find_files
from ota_gym.importers.sumo.demand import Demand
from ota_gym.importers.sumo.inputs import Inputs
from ota_gym.importers.sumo.tools import matrix_option
from ota_gym.tables.markup import read_elements
from ota_gym.tables.packed import first_chunk

_SIDE_FILES = r".*\.((rou|trips?|flows?|add|tll|tls|od)\.xml|od|fma|mtx)(\.gz)?"
_IN_SIDE_FILES = {
    "vehicles": ({"vehicle", "trip", "flow", "tazRelation"}, "--trips"),
    "signal programs": ({"tlLogic"}, "--additional"),
    "closures": ({"closingReroute", "closingLaneReroute"}, "--additional"),
}


def name_unread(path: Path, inputs: Inputs, demand: Demand, options: ImportOptions, statement: AssumptionLog) -> None:
    folder = path if path.is_dir() else path.parent
    taken = {file.resolve() for file in (inputs.net, *inputs.matrices, *demand.files)}
    # Another configuration's files are another scenario, unless this import has none.
    configurations = (
        find_files(folder, r".*\.sumo\.?cfg") if path.suffix.lower().endswith("cfg") or path.is_dir() else []
    )
    elsewhere = b"".join(map(first_chunk, configurations))
    for side in find_files(folder, _SIDE_FILES):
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
        if matrix_option(path):
            return "trip" in names
        return any(part.tag in names for tag in itertools.islice(read_elements(path), 10_000) for part in tag.iter())
    except InputError:
        return False
