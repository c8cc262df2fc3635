"""From files of any kind to the chosen trips."""

import re
from collections.abc import Collection
from pathlib import Path

from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.blocks import read_blocks
from ota_gym.importers.demand.choosing import choose_trips
from ota_gym.importers.demand.matrix import find_matrix, read_matrix
from ota_gym.importers.demand.omx import SIGNATURE, read_omx
from ota_gym.importers.demand.parts import DemandFile, Part, Schedule, choose_matrices, labels_in
from ota_gym.importers.demand.table import is_trip_table, read_table_parts
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Trips
from ota_gym.importers.tntp_text import TntpFile
from ota_gym.tables import Dialect
from ota_gym.tables.names import as_id
from ota_gym.tables.packed import first_chunk
from ota_gym.tables.table import Column, TableFile, open_table
from ota_gym.tables.uses import use_key


def read_trips(
    files: list[DemandFile],
    schedule: Schedule,
    options: ImportOptions,
    statement: AssumptionLog,
    *,
    exact_ids: bool = False,
    places: Collection[str] = (),
) -> Trips:
    """The files add up. Without `exact_ids`, a zone `007` or `7.0` is the zone `7`.

    The names of the network's `places` help to tell a file's code page.
    """
    read = {path: read_parts(path, options, statement, places) for path in dict.fromkeys(file.path for file in files)}
    asked = options.listed("matrix", options.matrices_found)
    if unknown := [name for name in asked if use_key(name) not in options.matrices_found]:
        raise InputError(
            f"{files[0].path}: it has no matrix, sheet or column {unknown[0]!r}; mend --matrix, or leave it out"
        )
    for file in files:
        if file.scale != 1:
            statement.assume(
                "Trip table", f"The settings multiply {file.path.name} by {file.scale:g}.", "--demand-scale"
            )
    if len(read) > 1:
        statement.assume("Trip table", f"These files are read: {', '.join(path.name for path in read)}.", "--trips")
    parts = [
        Part(
            part.trips if file.scale == 1 else part.trips._replace(volume=part.trips.volume * file.scale),
            _or_else(part.mode, file.mode),
            _or_else(part.period, file.period),
            part.is_asked or (file.is_asked and not any(part.period.cells)),
        )
        for file in files
        for part in read[file.path]
    ]
    trips = choose_trips(parts, schedule, options, statement)
    return trips if exact_ids else trips._replace(zones=[zone and as_id(zone) for zone in trips.zones])


def read_trip_table(path: Path, dialect: Dialect, statement: AssumptionLog) -> Trips:
    """One file, with no choice of period or modes."""
    options = ImportOptions(encoding=dialect.encoding, decimal=dialect.decimal)
    return read_trips([DemandFile(path, is_asked=True)], Schedule(), options, statement).merged()


def read_parts(
    path: Path, options: ImportOptions, statement: AssumptionLog, places: Collection[str] = ()
) -> list[Part]:
    """A file's kind is told by its content, and by its name where that leaves it open."""
    start = first_chunk(path)
    if start.startswith(SIGNATURE) or path.suffix.lower() == ".omx":
        return read_omx(path, options, statement)
    blocks = rb"(?im)^\W{0,3}(<END OF METADATA>|<NUMBER OF ZONES>|origin:?[ \t]+\d+\s)"
    if ".tntp" in map(str.lower, path.suffixes) or re.search(blocks, start.replace(b"\0", b"")):
        return [Part.of(read_blocks(TntpFile(path, options), statement))]
    file = open_table(path, options.dialect, places)
    sheets = {sheet.readings[0].sheet or "": sheet for sheet in file.by_sheet()}
    holding = [name for name, sheet in sheets.items() if is_trip_table(sheet, options) or find_matrix(sheet)]
    if not holding:
        try:
            return read_table_parts(file, options, statement)
        except InputError as error:
            raise InputError(
                f"{error}, or name yours as in --column origin=NAME. A point needs origin_lon and origin_lat, and "
                "a matrix its zones along the top and down the side"
            ) from None
    # A lone table's sheet may be called anything, such as `Start times`, where a matrix so called is a skim.
    is_lone = len(holding) == 1 and not options.matrix and not labels_in(holding[0], options.uses)[2]
    if holding == [""] or (is_lone and is_trip_table(sheets[holding[0]], options)):
        return _read_sheet(sheets[holding[0]] if holding[0] else file, options, statement)
    return [
        Part(part.trips, _or_else(part.mode, mode), _or_else(part.period, period), part.is_asked or is_asked)
        for name, (mode, period, is_asked) in choose_matrices(path, holding, "sheets with trips", options).items()
        for part in _read_sheet(sheets[name], options, statement)
    ]


def _read_sheet(file: TableFile, options: ImportOptions, statement: AssumptionLog) -> list[Part]:
    if is_trip_table(file, options) or (layout := find_matrix(file)) is None:
        return read_table_parts(file, options, statement)
    return [Part.of(read_matrix(file, layout, options, statement))]


def _or_else(own: Column, label: str) -> Column:
    return Column([cell or label for cell in own.cells], own.codes)
