"""A folder's trips in the formats of other programs."""

import datetime
import os
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym import InputError
from ota_gym.arrays import Bools, Names
from ota_gym.files import PathLike, atomic_write
from ota_gym.tables import NameIndex
from ota_lab.evaluation.rehearsal import Watch
from ota_lab.exports.calendar import write_calendar
from ota_lab.exports.geojson import write_geojson
from ota_lab.exports.trips import Export
from ota_lab.exports.workbook import write_workbook
from ota_lab.outcomes import read_outcome

__all__ = ["export_folder"]

_WRITERS = {"geojson": write_geojson, "xlsx": write_workbook, "ics": write_calendar}


def export_folder(
    folder: PathLike,
    out: PathLike,
    kind: str | None = None,
    *,
    group: str | None = None,
    traveller: str | None = None,
    date: datetime.date | str | None = None,
    overwrite: bool = False,
    watch: Watch = lambda *_: None,
) -> dict[str, Any]:
    """Write one file from a folder, as `ota export` does.

    Args:
        folder: That of a plan, an equilibrium, start times, a simulation or one of its days.
        out: The file.
        kind: "geojson", "xlsx" or "ics". By default the file's ending.
        group: To write only this group's trips.
        traveller: To write only this traveller's.
        date: The day of calendar entries. By default the next from Monday to Friday.
        overwrite: Whether to replace the file if it exists.
        watch: Is told the stage, the work done and the whole work.

    Returns:
        The file as `out`, its `kind`, the number of its `trips`, and in words what it `holds`.
    """
    out = Path(out)
    kind = (kind or out.suffix[1:]).lower()
    if kind not in _WRITERS:
        raise InputError(f"{out}: {kind!r} is no known format; give --as {', --as '.join(_WRITERS)}")
    if date is not None and kind != "ics":
        raise InputError("--date is the day of calendar entries; give --as ics, or leave it out")
    if out.is_dir():
        raise InputError(f"{out} is a folder; give --out a file, such as {out / f'trips.{kind}'}")
    if os.path.lexists(out) and not overwrite:
        raise InputError(f"{out} already exists; give another --out, or --overwrite to replace it")
    day, outcome = _day(date), read_outcome(folder)
    if len(outcome.mornings) > 1:
        raise InputError(f"{folder} holds several runs; give one of the folders in it")
    travellers = outcome.mornings[0].travellers
    rows = np.flatnonzero(_named(travellers.group, group, "group") & _named(travellers.names, traveller, "traveller"))
    if not len(rows):
        raise InputError(f"{traveller!r} is not in the group {group!r}; leave out --group")
    export = Export(Path(folder), outcome, rows, day, lambda done, total: watch("export", done, total, ""))
    with atomic_write(out, "wb") as file:
        holds = _WRITERS[kind](export, file)
    return {"out": str(out), "kind": kind, "trips": len(rows), "holds": holds}


def _named(names: Names, name: str | None, option: str) -> Bools:
    if name is None:
        return np.ones(len(names), dtype=bool)
    index = NameIndex(np.unique(names).tolist())
    if (position := index.find(name)) is None:
        raise InputError(f"--{option} {name!r} has no trips in this folder; give one that its table of trips has")
    return names == index.names[position]


def _day(date: datetime.date | str | None) -> datetime.date:
    if date is None:
        today = datetime.date.today()
        return today + datetime.timedelta({4: 3, 5: 2}.get(today.weekday(), 1))
    try:
        day = datetime.date.fromisoformat(date) if isinstance(date, str) else date
    except ValueError:
        day = datetime.date.min
    if not 1970 <= day.year <= 2999:
        raise InputError(f"--date {str(date)!r} is no day of our times; write it like 2027-03-15")
    return day
