"""Which columns of a table count its trips, and how many each row has."""

import math
import re

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.demand.modes import TOTAL, is_measure, is_share, modes_of
from ota_gym.importers.demand.parts import choose_matrices, labels_in
from ota_gym.importers.demand.times import is_uxsim
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import zero_for_blank
from ota_gym.scenario.demand import count_columns
from ota_gym.tables import Table
from ota_gym.tables.header import heading_key
from ota_gym.tables.names import is_missing
from ota_gym.tables.table import Column
from ota_gym.tables.unread import as_argument
from ota_gym.tables.uses import CARS, OTHER, use_key

# What censuses print in place of a count that is nil, or too small to publish.
_SUPPRESSED = r"-999(\.0*)?|\.\.\.?[CS]?|[xXC*–-]"


def trip_columns(
    table: Table, options: ImportOptions, statement: AssumptionLog
) -> tuple[dict[str, tuple[str, str, bool]], list[str]]:
    """Where trips stand in a column for each mode or period, those to read. Then the counts that are left unread."""
    if "volume" in table.named_by_user:
        return {}, []
    volume = table.headings.get("volume")
    counts = [heading for heading in count_columns(table) if not options.ignores(heading)]
    candidates = [*counts, volume] if volume else counts
    if set(map(use_key, options.listed("matrix", candidates))) & set(map(use_key, candidates)):
        return choose_matrices(table.path, candidates, "columns", options), []
    labels = {heading: labels_in(heading, options.uses) for heading in candidates}
    known = [heading for heading in candidates if labels[heading][2] and not is_share(heading)]
    others = modes_of([name for name in candidates if name not in known and not is_measure(name)], options.uses)
    unknown = [name for name, mode in others.items() if name != volume and mode.group != TOTAL and mode.kind != OTHER]
    modes = modes_of([labels[heading][0] for heading in known if labels[heading][0]], options.uses).values()
    has_cars = any(mode.kind not in (None, OTHER) and mode.group not in ("taxi", "motorcycle") for mode in modes)
    if volume and volume not in known:
        # Beside drivers or those who do not drive, it counts persons.
        of_persons = any(mode.kind == OTHER or mode.group in ("driver", "alone") for mode in modes)
        may_have_cars = has_cars or (unknown and heading_key(volume) == TOTAL)
        if not (may_have_cars and of_persons) or "mode" in table or heading_key(volume) == "vehicles":
            _warn_of_shares(table, counts, options, statement)
            return {}, [heading for heading in known if labels[heading][0]]
    elif len(known) < 2 and (volume or "traveller" in table or not any(mode.kind == CARS for mode in modes)):
        return {}, []
    asked = set(map(use_key, options.listed("modes", candidates)))
    if modes and unknown and not has_cars and not asked:
        raise InputError(
            f"{table.path}: it has a column for each mode, and nothing tells whether {unknown[0][:60]!r} adds vehicles "
            f"to the roads; list those to import, as in --modes {as_argument(unknown[0])}"
        )
    chosen = choose_matrices(table.path, known, "columns of trips", options)
    unread = []
    for heading, mode in others.items():
        if heading == volume or mode.group == TOTAL:
            if modes and not options.ignores(heading):
                chosen[heading] = (heading if mode.group == TOTAL else TOTAL, "", False)
        elif use_key(heading) in asked or (modes and (asked or not has_cars)):
            chosen[heading] = (heading, "", False)
        else:
            unread.append(heading)
    return chosen, unread


def _warn_of_shares(table: Table, counts: list[str], options: ImportOptions, statement: AssumptionLog) -> None:
    shares = modes_of(list(filter(is_share, counts)), options.uses)
    if of_people := [heading for heading, mode in shares.items() if mode.kind in (CARS, OTHER)]:
        statement.warnings.append(
            f"{table.path.name}: {of_people[0][:60]!r} looks like a mode's share, and was not used, so all of "
            f"{table.headings['volume']} are read as vehicles; give a column of the drivers, and name it with --column "
            "volume=NAME"
        )


def read_volume(
    table: Table, name: str, window: Floats | None, options: ImportOptions, statement: AssumptionLog
) -> Floats:
    """`name` is "volume", or one of several columns of trips."""
    path = table.path
    hours = math.nan if window is None else np.diff(window)[:, 0] / 3600
    if is_uxsim(table) and ("rate" in table or heading_key(table.headings.get(name, "")) == "flow"):
        rate = "rate" if "rate" in table else name
        text = f"{path.name} is in UXsim's form: {table.headings[rate]} is in vehicles a second."
        statement.assume("Trip table", text, "--column volume=NAME")
        stated = table.amounts(name, blank=0.0) if name in table and name != rate else np.zeros(len(table))
        return np.where(stated > 0, stated, table.amounts(rate, blank=0.0) * hours * 3600)
    if name not in table:
        return _one_each(table, window is not None, options, statement)
    heading = table.headings[name]
    volume = _without_suppressed(table, name, statement).amounts(name, blank=math.nan)
    if name == "volume" and window is not None and ("traveller" in table or not np.any(hours)):
        if blanks := int(np.isnan(volume).sum()):
            text = f"Travellers in {path.name} with a blank count are one vehicle each ({blanks:,} of them)."
            statement.assume("Trip table", text, "--trips")
        volume = np.nan_to_num(volume, nan=1.0)
    volume = zero_for_blank(path, volume, statement)
    table.refuse(name, volume > 1e12, "is too many for any city; give a count of vehicles")
    marks = table.convert(name, lambda cell: bool(cell.strip()) and is_missing(cell), bool)
    if marks.any() and not options.ignores(heading):
        statement.warnings.append(
            f"{path.name}: {marks.sum():,} values of {heading} are marked as unknown, such as on line "
            f"{table.lines[marks.argmax()]}, and count as blank; fill them in"
            + f", or pass --ignore {heading}"
            * (name == "volume")
        )
    if re.search(r"(?i)/ ?h|per h|vph", heading) and np.all(hours > 0):
        statement.assume("Trip table", f"{heading} in {path.name} is multiplied by each row's hours.", "--trips")
        return volume * hours
    if (
        re.search(r"(?i)/ ?(h|d|hr|hour|day)\b|per [hd]|vp[hd]|daily|24 ?h|thousand|000", heading)
        or (name == "volume" and "person" in heading.lower() and "mode" not in table)
    ) and options.demand_scale == 1:
        statement.warnings.append(
            f"{path.name}: {heading!r} is read as the vehicles of the whole period; convert it with --demand-scale"
        )
    return volume


def _without_suppressed(table: Table, name: str, statement: AssumptionLog) -> Table:
    cells, codes = table.columns[name]
    hidden = [bool(re.fullmatch(_SUPPRESSED, cell.strip())) for cell in cells]
    if not any(hidden) or (name == "volume" and "mode" not in table):
        return table
    text = f"Counts that {table.path.name} withholds, with a mark such as -999, are taken as 0."
    statement.assume("Trip table", text, "--trips")
    shown = ["0" if is_hidden else cell for cell, is_hidden in zip(cells, hidden, strict=True)]
    return table.with_column(name, Column(shown, codes))


def _one_each(table: Table, is_timed: bool, options: ImportOptions, statement: AssumptionLog) -> Floats:
    others = [*count_columns(table), *([table.headings["rate"]] if "rate" in table else [])]
    if others := [heading for heading in others if not options.ignores(heading)]:
        # A column of a census's codes stands before that of its counts.
        likeliest = min(others, key=is_measure)
        ours, holds = ("vehicles", "them") if is_timed else ("volume", "the trips")
        message = (
            f"there is no column {ours}; if {likeliest!r} holds {holds}, rename it or pass --column "
            f"{ours}={as_argument(likeliest)}, and if each row is one vehicle, --ignore {as_argument(likeliest)}"
        )
        if "traveller" not in table:
            raise InputError(f"{table.path}: {message}")
        statement.warnings.append(f"{table.path.name}: {message}")
    statement.assume("Trip table", f"{table.path.name} has no volumes, so each row is one trip.", "--trips")
    return np.ones(len(table))
