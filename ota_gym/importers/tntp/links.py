"""The links of a TNTP network file."""

import math
import re
from array import array
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.capacity import capacity_per
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Links, check_node_count
from ota_gym.importers.statements import (
    Said,
    capacity_stated_per,
    check_periods,
    refuse_unknown_unit,
    state_tolls,
    stated_units,
)
from ota_gym.importers.tntp_text import TntpFile
from ota_gym.importers.units import median, unit_in_heading
from ota_gym.tables.header import heading_key
from ota_gym.tables.names import as_id, is_missing

# Each is matched at the start of a heading's key. The first three are required.
_HEADINGS = {
    "capacity": "cap|linkcap|lanecap|dailycap",
    "length": "len|dist",
    "free-flow time": "freeflow(?!speed)|fft|ftime|fftime|time|traveltime|t0",
    "speed": "speed|freespeed|freeflowspeed|ffs",
    "lanes": "(n|no|num|number|numberof)?lanes?$",
    "toll": "toll",
    "type": "(link|road|facility)?type",
}
_USUAL = {"capacity": 2, "length": 3, "free-flow time": 4, "speed": 7, "toll": 8, "type": 9}
_USUAL_COLUMNS = 10
_MATTERS = r"lane|mode|uses?$|allow|oneway|direct|dirflag|period|closed|cap"


class Network(NamedTuple):
    nodes: dict[str, int]
    links: Links
    pace_kind: str
    stated_units: dict[str, tuple[str, str]]
    time_speed_ratio: float | None


def read_links(file: TntpFile, readmes: list[Said], options: ImportOptions, statement: AssumptionLog) -> Network:
    nodes, ends, columns, headings = _read_rows(file, options, statement)
    place = f"the header of {file.path.name}"
    in_headings = []
    for quantity, name in (("length", "length"), ("time", "free-flow time"), ("speed", "speed")):
        heading = headings.get(name, "")
        if quantity != "speed" and (bracket := re.search(r"[(\[](?:in )?([a-zA-Z]+)[)\]]", heading)):
            refuse_unknown_unit(file.path, quantity, bracket[1], "its header", options)
        in_headings.append(f"{quantity}: {unit_in_heading(quantity, heading)}")
    header = "\t".join([*in_headings, *(f"{key}: {value}" for key, value in file.metadata.items()), *file.comments])
    texts = [Said(header, place), *readmes]
    check_periods(file.path, texts, options, statement)
    units, factors = stated_units(texts, options, statement)
    length, time, speed = (
        columns[name] * factors.get(quantity, 1)
        for name, quantity in (("length", "length"), ("free-flow time", "time"), ("speed", "speed"))
    )
    for quantity in (quantity for quantity, factor in factors.items() if factor != 1):
        text = f"{units[quantity][1]} gives {quantity}s in units of {factors[quantity]:g} {units[quantity][0]}."
        statement.assume("Units", text, f"--{quantity}-unit")
    state_tolls(file.path, columns["toll"], statement)
    pace_kind = _pace_kind(file, length, time, speed, options, statement)
    pace = (
        time
        if pace_kind == "time"
        else np.where((time == 0) & (time > 0).any(), math.inf, np.where(speed > 0, speed, math.nan))
    )
    links = Links(
        ends[0],
        ends[1],
        length,
        pace,
        _capacity(file, columns, texts, options, statement),
        np.zeros(len(time), dtype=bool),
    )
    with np.errstate(all="ignore"):
        ratio = median(length / time / speed) if pace_kind == "time" else None
    return Network(nodes, links, pace_kind, units, ratio)


def _read_rows(
    file: TntpFile, options: ImportOptions, statement: AssumptionLog
) -> tuple[dict[str, int], np.ndarray, dict[str, Floats], dict[str, str]]:
    nodes: dict[str, int] = {}
    ends, values, kinds = array("q"), array("d"), dict[str, int]()
    positions, header = _USUAL, list[str]()
    for line, text in file.rows():
        if not ends:
            if re.search(r"(?i)capacity", text):  # A header that lacks its `~`.
                file.comments.append(text)
                continue
            positions, header = _layout(file, options, statement)
        cells = _cells(text.rstrip("; \t"), len(header) or _USUAL_COLUMNS)
        if len(cells) <= max(list(positions.values())[:3]) or not (cells[0] and cells[1]):
            raise file.error(line, "a link needs two nodes, a capacity, a length and a free-flow time; mend it")
        ends.extend(nodes.setdefault(as_id(cell), len(nodes)) for cell in cells[:2])
        for what, at in positions.items():
            cell = cells[at] if at < len(cells) and not is_missing(cells[at]) else ""
            if what == "type":
                values.append(kinds.setdefault(cell, len(kinds)))
            else:
                values.append(file.number(line, what, cell, signed=what in ("speed", "toll")))
    if not ends:
        raise InputError(f"{file.path}: there are no links; give a TNTP network file")
    check_node_count(file.path, len(nodes))
    count = len(ends) // 2
    if (stated := file.stated("NUMBER OF LINKS")) not in (None, count):
        statement.warnings.append(
            f"{file.path.name} announces {stated:,.0f} links but holds {count:,}; check that it is whole"
        )
    columns = dict.fromkeys(_HEADINGS, np.full(count, math.nan)) | dict(
        zip(positions, np.array(values).reshape(count, -1).T, strict=True)
    )
    return (
        nodes,
        np.array(ends).reshape(-1, 2).T,
        columns,
        {name: header[at] for name, at in positions.items() if header},
    )


def _layout(file: TntpFile, options: ImportOptions, statement: AssumptionLog) -> tuple[dict[str, int], list[str]]:
    """The position of each column that there is, and the headings, from the last comment that is a header."""
    ours = {what: ("time", "free_flow_time") if what == "free-flow time" else () for what in _HEADINGS}
    renamed = {what: heading_key(heading) for what, (_, heading) in options.dialect.renamed(ours).items()}
    for comment in reversed(file.comments):
        text = comment.strip("; \t")
        spaced = re.findall(r"[^\s(\[]+(?: ?[(\[].*?[)\]])?", text) if "_" in text or renamed else [text]
        cells = re.split(r"\s*\t\s*", text) if "\t" in text else spaced
        keys = [heading_key(cell) for cell in cells]
        found: dict[str, int] = {}
        for what, start in _HEADINGS.items():
            fitting = [at for at, key in enumerate(keys) if key == renamed.get(what)]
            fitting += [at for at, key in enumerate(keys) if re.match(start, key) and key not in renamed.values()]
            found |= {what: fitting[0]} if fitting else {}
        required = list(_HEADINGS)[:3]
        if sum(what in found for what in required) < 2 or len(cells) < 5:
            continue
        for what in required:
            if what not in found and _USUAL[what] in found.values():
                name = "time" if what == "free-flow time" else what
                raise InputError(
                    f"{file.path}: its header has no {what} among {', '.join(map(repr, cells[:20]))}; name it "
                    f"with --column {name}=HEADING"
                )
        found = {what: found.get(what, _USUAL[what]) for what in required} | found
        options.dialect.note_applied(ours, {what: cells[at] for what, at in found.items()})
        for at, heading in enumerate(cells):
            if at > 1 and at not in found.values() and re.search(_MATTERS, keys[at]) and not options.ignores(heading):
                statement.warnings.append(
                    f"{file.path.name}: the column {heading[:60]!r} looks as if it matters, and was not used; "
                    f"work it into the file, read it as in --column lanes={heading[:60]}, or pass "
                    f"--ignore {heading[:60]}"
                )
        return found, cells
    return _USUAL, []


def _cells(text: str, width: int) -> list[str]:
    """Tabs may only line the columns up, so two in a row mean an empty field only in a row that is short."""
    words = text.split()
    fields = [field.strip() for field in text.split("\t")]
    spaced = any(" " in field for field in fields)
    if spaced:
        return fields if len(fields) == width else words
    return fields if len(words) < len(fields) <= width else words


def _pace_kind(
    file: TntpFile, length: Floats, time: Floats, speed: Floats, options: ImportOptions, statement: AssumptionLog
) -> str:
    """The format goes by its times. In some files they are a dummy, or owe nothing to the lengths."""
    has_speeds = bool((speed > 0).any())
    if options.speed_unit and not has_speeds:
        raise InputError(f"{file.path}: it has no speeds, and gives times; leave out --speed-unit")
    if options.time_unit or options.speed_unit or options.free_speed:
        return "speed" if options.speed_unit and not options.time_unit else "time"
    real = (length > 0) & np.isfinite(length)
    timed, paced = real & (time > 0) & np.isfinite(time), real & (speed > 0) & np.isfinite(speed)
    both, fault = timed & paced, None
    if paced.sum() >= 0.9 * timed.sum() and has_speeds:
        by_speed, by_time = np.log(length[both] / speed[both]), np.log(time[both])
        if not timed.any():
            fault = "are all 0 or missing"
        elif np.std(by_speed) > 0.2 and np.cov(by_speed, by_time, bias=True)[0, 1] < 0.1 * np.var(by_speed):
            fault = "do not grow with the links' lengths"
    elif timed.sum() > 1 and np.ptp(time[timed]) == 0 and np.std(np.log(length[timed])) > 0.2:
        statement.warnings.append(
            f"every time in {file.path.name} is {time[timed][0]:g}, whatever the link's length; replace them with "
            "--free-speed KMH, or keep them with --time-unit"
        )
    if fault:
        statement.warnings.append(
            f"the free-flow times in {file.path.name} {fault}, so its speeds were used; settle it with --speed-unit, "
            "or keep the times with --time-unit"
        )
    return "speed" if fault else "time"


def _capacity(
    file: TntpFile, columns: dict[str, Floats], texts: list[Said], options: ImportOptions, statement: AssumptionLog
) -> Floats:
    capacity, lanes, stated = columns["capacity"], columns["lanes"], capacity_stated_per(texts)
    if not (lanes > 0).any():
        if (options.capacity_per or (stated or ("link",))[0]) == "lane":
            raise InputError(
                f"{file.path}: its capacities are by lane, but it has no lanes; add a column lanes, or pass "
                "--capacity-per link to give each link one"
            )
        return capacity
    kind = np.unique(np.nan_to_num([columns["type"], columns["speed"]], nan=-1), axis=1, return_inverse=True)[1]
    per = capacity_per(file.path, capacity, lanes, kind.ravel(), stated, "link", options, statement)
    return capacity * (np.nan_to_num(lanes, nan=1) if per == "lane" else 1)
