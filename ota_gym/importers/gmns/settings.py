"""config.csv, and the settings of DTALite and Path4GMNS: units, modes, periods and the list of demand files."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from ota_gym import limits
from ota_gym.errors import InputError
from ota_gym.importers.demand import DemandFile, Schedule
from ota_gym.importers.gmns.folder import Folder
from ota_gym.importers.source import find_files
from ota_gym.tables import read_text, tidy
from ota_gym.tables.header import heading_key
from ota_gym.tables.names import as_id, is_missing
from ota_gym.tables.numbers import parse_number
from ota_gym.tables.table import open_table
from ota_gym.tables.times import parse_window
from ota_gym.tables.uses import Uses, use_key

# Each section, the other names that it has, and the keys by which its header is known.
_SECTIONS = {
    "mode_type": (("modetypes", "agenttype", "agenttypes", "agents"), ("modetype", "agenttype")),
    "demand_period": (("demandperiods",), ("demandperiod", "timeperiod")),
    "demand_file_list": (("demandfiles",), ("filename",)),
    "link_type": (("linktypes",), ("linktype",)),
}
_GENERAL = (
    "datasetname",
    "longlength",
    "speed",
    "lengthunit",
    "speedunit",
    "demandperiodstartinghours",
    "demandperiodendinghours",
)
_MODE = ("modetype", "agenttype", "type")


@dataclass(frozen=True)
class Entry:
    """One row of settings, by the keys of its headings."""

    path: Path
    cells: dict[str, str]

    def text(self, *keys: str) -> str:
        return next((tidy(self.cells[key]) for key in keys if not is_missing(self.cells.get(key, ""))), "")

    def number(self, *keys: str, default: float) -> float:
        try:
            value = (
                parse_number(self.text(*keys), None if "," in self.text(*keys) else ".")
                if self.text(*keys)
                else default
            )
        except ValueError:
            value = math.nan
        if not 0 <= value < 1e6:
            raise self.error(f"{keys[0]} is {self.text(*keys)[:40]!r}; give a number of 0 or more")
        return value

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}, or pass --ignore {self.path.name}")


@dataclass
class Settings:
    general: dict[str, Entry]  # the entry that gives each key
    sections: dict[str, list[Entry]]

    def said(self, *keys: str) -> tuple[str, str]:
        """The first of these values, and its file's name."""
        return next(
            ((self.general[key].text(key), self.general[key].path.name) for key in keys if key in self.general),
            ("", ""),
        )


def read_settings(folder: Folder) -> Settings:
    """A section in a file of its own counts before one in settings.yml, and that before one in settings.csv."""
    settings = Settings({}, {})
    found = [
        *(_read_sections(folder, path, section) for section, path in _own_files(folder)),
        *(_read_yaml(folder, path) for path in [folder.find("setting", r"\.ya?ml")] if path),
        *(_read_sections(folder, path, "") for path in [folder.find("setting", r"\.(csv|xlsx|tsv)")] if path),
    ]
    for sections in found:
        for name, entries in sections.items():
            section = next((own for own, (others, _) in _SECTIONS.items() if name in (heading_key(own), *others)), None)
            if section:
                settings.sections.setdefault(section, entries)
            for entry in entries if section is None else ():
                settings.general = {key: entry for key in _GENERAL if entry.text(key)} | settings.general
    return settings


def _own_files(folder: Folder) -> list[tuple[str, Path]]:
    stems = {"": "config", **{name: name for name in _SECTIONS}, "mode_type": "mode_type|agent_type"}
    return [(section, path) for section, stem in stems.items() if (path := folder.find(stem))]


def _read_sections(folder: Folder, path: Path, section: str) -> dict[str, list[Entry]]:
    """A table, rows of a key and its value, or DTALite's sections, each under a header that holds its `[name]`."""
    known = set(_SECTIONS[section][1] if section else _GENERAL)
    rows = _rows(folder, path)
    # In a list of keys and values, the keys run down the side.
    down_the_side = sum(heading_key(cells[0]) in known for cells in rows)
    is_list = not section and all(len(cells) == 2 for cells in rows) and down_the_side > (len(rows) == 2)
    sections: dict[str, list[Entry]] = defaultdict(list)
    name, header = heading_key(section), list[str]()
    for cells in rows:
        keys = [heading_key(cell) for cell in cells]
        if marks := [cell for cell in cells if re.fullmatch(r"\s*\[[\w ]+\]\s*", cell)]:
            name, header = heading_key(marks[0].strip().strip("[]")), keys
        elif is_list and keys[0] in known and keys[1] not in known:
            sections[""].append(Entry(path, {keys[0]: cells[1]}))
        elif not header and set(keys) & {*known, "key"}:
            header = keys
        elif header and keys != header:
            found = dict(zip(header, cells, strict=False))
            pair = {heading_key(found["key"]): found["value"]} if {"key", "value"} <= found.keys() else {}
            sections[name].append(Entry(path, found | pair))
    if section and len(rows) > 1 and not header:
        raise InputError(
            f"{path}: no header row was found; add one with the column {section}, or pass --ignore {path.name}"
        )
    return sections


def _rows(folder: Folder, path: Path) -> list[list[str]]:
    """By the delimiter that sets the most words apart, without empty rows and comments."""
    ways = []
    for reading in open_table(path, folder.options.dialect).readings:
        try:
            rows = [cells for _, cells in reading.rows() if any(cell.strip() for cell in cells)]
        except InputError:
            continue  # Under the wrong delimiter, sound quotes can look broken.
        ways.append([cells for cells in rows if not cells[0].lstrip().startswith(("#", "```"))])
    if not ways:
        raise InputError(f"{path}: a quote is opened and never closed; mend it, or pass --ignore {path.name}")
    return max(
        ways,
        key=lambda rows: sum(bool(re.fullmatch(r"\s*\[?[A-Za-z_ ]+\]?\s*", cell)) for cells in rows for cell in cells),
    )


def _read_yaml(folder: Folder, path: Path) -> dict[str, list[Entry]]:
    import yaml  # Slow to import, and seldom needed.

    try:
        # This loader keeps all as text. To the others, 0700_0800 is a number.
        content = yaml.load(read_text(path, limits.TOML_BYTES, folder.options.encoding).lines(), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: this is not valid YAML ({cause}); mend it, or pass --ignore {path.name}") from None
    groups = {"": content} | content if isinstance(content, dict) else {}
    return {
        heading_key(name): [
            Entry(path, {heading_key(key): value for key, value in item.items() if isinstance(value, str)})
            for item in (items if isinstance(items, list) else [items])
            if isinstance(item, dict)
        ]
        for name, items in groups.items()
    }


def mode_names(settings: Settings) -> dict[str, str]:
    """The names that DTALite's letters for modes stand for, where we know those."""
    pairs = ((entry.text(*_MODE), entry.text("name")) for entry in settings.sections.get("mode_type", ()))
    return {use_key(mode): name for mode, name in pairs if Uses().kind(name) and use_key(name) != use_key(mode)}


def read_schedule(folder: Folder, settings: Settings, uses: Uses) -> Schedule:
    periods, windows = dict[str, str](), dict[str, tuple[float, float]]()
    for entry in settings.sections.get("demand_period", ()):
        name = entry.text("demandperiod", "period", "name")
        periods[as_id(entry.text("demandperiodid"))] = name
        if span := entry.text("timeperiod"):
            try:
                windows[use_key(name)] = parse_window(span)
            except ValueError as error:
                raise entry.error(f"the time_period {span[:40]!r} {error}") from None
    if len(windows) == 1:
        windows[""] = next(iter(windows.values()))
    elif all(key in settings.general for key in _GENERAL[-2:]):
        first, last = (3600 * settings.general[key].number(key, default=0) for key in _GENERAL[-2:])
        if not first < last <= 48 * 3600:
            raise settings.general[_GENERAL[-1]].error("the demand period must end after it starts, in hours; mend it")
        windows[""] = first, last
    return Schedule(_listed_files(folder, settings, periods), windows, uses)


def _listed_files(folder: Folder, settings: Settings, periods: dict[str, str]) -> list[DemandFile]:
    statement, modes = folder.statement, settings.sections.get("mode_type", [])
    entries = settings.sections.get("demand_file_list") or modes
    entries = [entry for entry in entries if entry.text("filename", "demandfile")]
    cases = [entry.text("scenarioindexvector", "scenarioindex").replace(";", " ").split() for entry in entries]
    first = min((case for listed in cases for case in listed), default="", key=lambda case: (len(case), case))
    is_asked = bool(folder.options.trip_files)
    if not is_asked and any(listed and first not in listed for listed in cases):
        statement.warnings.append(
            f"{entries[0].path.name} lists the demand of several scenarios, and only that of "
            f"scenario {first} was used; "
            "choose with --trips and --demand-scale"
        )
    by_mode = {use_key(entry.text(*_MODE)): entry for entry in modes}
    files = []
    for entry in (entry for entry, listed in zip(entries, cases, strict=True) if not listed or first in listed):
        name, mode, period = (
            entry.text("filename", "demandfile"),
            entry.text(*_MODE),
            entry.text("demandperiod", "period"),
        )
        about = by_mode.get(use_key(mode), Entry(entry.path, {}))
        # Only this folder is looked in, whatever path the settings give.
        found = [
            path
            for path in find_files(folder.path, ".*")
            if path.name.lower() == name.replace("\\", "/").rpartition("/")[2].lower()
        ]
        if folder.options.ignores(name) or about.text("activate") == "0" or entry.text("activate") == "0":
            continue
        if found:
            scale = entry.number("scalefactor", "loadingscalefactor", "loadingmultiplier", default=1)
            files.append(DemandFile(found[0], mode, periods.get(as_id(period), period) if period else "", scale))
        elif not is_asked:
            statement.warnings.append(
                f"{entry.path.name} lists {name[:80]}, which is not in the folder; add it, or pass --ignore {name[:80]}"
            )
        if found and (pce := about.number("pce", default=1)) != 1 and not is_asked:
            statement.assume(
                "Trip table",
                f"{about.path.name} counts a vehicle of {mode} as {pce:g} cars, and here it is one.",
                "--modes",
            )
    return files
