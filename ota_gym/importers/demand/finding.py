"""Which files of a folder hold the trips, and which others look as if they held more."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.matrix import find_matrix
from ota_gym.importers.demand.parts import DemandFile, labels_in, tell_apart
from ota_gym.importers.demand.reading import read_parts
from ota_gym.importers.demand.table import COLUMNS, is_trip_table
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import TABLE_SUFFIX, find_files
from ota_gym.tables.table import has_columns, peek_table
from ota_gym.tables.uses import words_of

_KINDS = rf".*({TABLE_SUFFIX}|\.(tntp|omx|h5|mtx|mat|fma|xls|ods|parquet|dbf))"
_TRIP_WORDS = r"demands?|trips?|od|ods|matri(x|ces)|agents?|omx|mtx"
# Settings, and what assignment programs write.
_NOT_TRIPS = (
    r"settings|readme|license|log|rate|performance|summary|assignment|accessibility|trajectory|skims?|dist|distance|poi"
    r"|movement|measurement|sensor"
)
# Tables of links have a `from` and a `to` too. Under these names, only zones count as a sign of trips.
_MAY_BE_LINKS = r"nodes?|links?|net|network|flow|counts?|toll|list|period|type|profile|route|paths?|times?|costs?"
_ZONES = {
    "origin": ("o_zone_id", "orig_taz", "o", "from_zone_id"),
    "destination": ("d_zone_id", "dest_taz", "d", "to_zone_id"),
    "volume": COLUMNS["volume"],
}
_TRAVELLERS = {"traveller": (), "arrival": COLUMNS["arrival"]}
_COMPARED_BYTES = 20_000_000


def find_demand(
    folder: Path,
    patterns: Sequence[str],
    what: str,
    listed: list[DemandFile],
    options: ImportOptions,
    statement: AssumptionLog,
    prefix: str = "",
) -> list[DemandFile]:
    """Those given, or else those `listed` in the settings, or else those of the first of `patterns` that fits any.

    In a folder of several networks, only files whose names begin with `prefix` belong to this one.
    """
    if options.trip_files:
        return asked_files(options, listed)
    files = listed or _by_name(folder, patterns, what, options)
    taken = [file.path for file in files] + options.given_files
    for path in find_files(folder, f"{re.escape(prefix)}.*"):
        if not options.ignores(path.name) and path.resolve() not in map(Path.resolve, taken):
            _name_if_trips(path, files, options, statement)
    return files


def asked_files(options: ImportOptions, listed: Sequence[DemandFile] = ()) -> list[DemandFile]:
    """Each file of --trips, whole. Its period is the one that the settings or its name give it."""
    files = []
    for path in options.trip_files:
        periods = {file.period for file in listed if file.path.resolve() == path.resolve()}
        period = periods.pop() if len(periods) == 1 else labels_in(_stem(path), options.uses)[1]
        files.append(DemandFile(path, period=period, is_asked=True))
    return files


def _stem(path: Path) -> str:
    return path.name.partition(".")[0]


def _has_word(path: Path, words: str) -> bool:
    return any(re.fullmatch(rf"({words})\d*", word) for word in words_of(path.name))


def _by_name(folder: Path, patterns: Sequence[str], what: str, options: ImportOptions) -> list[DemandFile]:
    for pattern in patterns:
        paths = [path for path in find_files(folder, pattern) if not options.ignores(path.name)]
        paths = [path for path in paths if not _has_word(path, "list|type|rate|profile|performance|summary")]
        paths = [path for path in paths if not re.match(r"(?i)demand_periods?\.", path.name)]
        if len(paths) == 1:
            return [DemandFile(paths[0], period=labels_in(_stem(paths[0]), options.uses)[1])]
        if paths:
            shared = set.intersection(*(set(words_of(_stem(path))) for path in paths))
            names = [" ".join(word for word in words_of(_stem(path)) if word not in shared) for path in paths]
            labels = [labels_in(name, options.uses) for name in names]
            if tell_apart(labels):
                return [DemandFile(path, mode, period) for path, (mode, period, _) in zip(paths, labels, strict=True)]
            raise InputError(
                f"{folder}: {paths[0].name} and {paths[1].name} could both be {what}; name the trip table with --trips "
                "FILE, which may be repeated to add some up"
            )
    raise InputError(f"{folder}: there is no {what}; name the trip table with --trips FILE")


def _name_if_trips(path: Path, used: list[DemandFile], options: ImportOptions, statement: AssumptionLog) -> None:
    may_be_links = _has_word(path, _MAY_BE_LINKS)
    is_named_so = _has_word(path, _TRIP_WORDS) and not may_be_links
    if _has_word(path, _NOT_TRIPS) or not (
        is_named_so if path.is_dir() else re.fullmatch(_KINDS, path.name, re.IGNORECASE)
    ):
        return
    kind = _kind_of_table(path, may_be_links, options)
    if kind == "travellers":
        statement.assume(
            "Trip table", f"{path.name} lists travellers, and is not read.", "--trips, ota plan --travellers"
        )
    elif not (kind or is_named_so):
        return
    elif (
        len(used) == 1
        and path.suffix != used[0].path.suffix
        and labels_in(_stem(path), options.uses)[:2] == labels_in(_stem(used[0].path), options.uses)[:2]
        and math.isclose(_total(path, options), _total(used[0].path, options))
    ):
        text = f"{path.name} holds as many trips as {used[0].path.name}, and is passed over as a copy."
        statement.assume("Trip table", text, "--trips")
    else:
        statement.warnings.append(
            f"{path.name} looks as if it holds trips, and was not used; give every file that counts with a --trips of "
            f"its own, or pass --ignore {path.name}"
        )


def _kind_of_table(path: Path, needs_zones: bool, options: ImportOptions) -> str | None:
    try:
        for sheet in peek_table(path, options.dialect).by_sheet():
            if has_columns(sheet, _ZONES, _ZONES, options.dialect) if needs_zones else is_trip_table(sheet, options):
                return "travellers" if has_columns(sheet, _TRAVELLERS, _TRAVELLERS, options.dialect) else "trips"
            if not needs_zones and find_matrix(sheet):
                return "matrix"
    except InputError:
        pass
    return None


def _total(path: Path, options: ImportOptions) -> float:
    """NaN for a file that is large or cannot be read."""
    try:
        if path.is_file() and path.stat().st_size <= _COMPARED_BYTES:
            parts = read_parts(path, replace(options, column=_last_as_volume(path, options)), AssumptionLog())
            return math.fsum(float(part.trips.volume.sum()) for part in parts)
    except InputError:
        pass
    return math.nan


def _last_as_volume(path: Path, options: ImportOptions) -> list[str]:
    """In a table of three columns, the last can only be the trips."""
    rows = peek_table(path, options.dialect).readings[0].rows()
    header = next(rows, (0, []))[1]
    return [f"volume={header[2]}"] if len(header) == 3 and header[2].isidentifier() else []
