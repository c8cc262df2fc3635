"""The tables of a GMNS folder, and the rule that none that matters is passed over in silence."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.errors import EmptyTableError, InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import TABLE_SUFFIX, find_file, find_files
from ota_gym.tables import NameIndex, Table, read_table
from ota_gym.tables.header import Columns, heading_key
from ota_gym.tables.table import peek_table
from ota_gym.tables.uses import words_of

# What each is, by the words of its name. The specification's other tables only draw or describe.
_NOT_READ = (
    (r"lane tod|segment( lane)? tod|movement tod", "changes by time of day"),
    (r"segments?( lanes?)?", "lanes, speeds or uses that change along links"),
    (r"movements?|turns?( \w+)?", "turns, with their bans and penalties"),
    (r"signal (timing|phase|controller|coordination).*|timing", "signal timings"),
    (r"departure( time)? profiles?", "departure times"),
    (
        r"(supply side )?scenario.*|incidents?|work ?zones?|closures?|dynamic traffic management",
        "changes to the network",
    ),
    (
        r"(.* )?(lanes?|uses?|modes?|zones?|taz|centroids?|connectors?|tod|periods?)( .*)?",
        "lanes, uses, periods or zones",
    ),
    (r"(links?|nodes?) (?!perf|qvdf|vdf|mapping|summary).*|.* (links?|nodes?)", "more of the network"),
)
_OUTPUTS = r"perf|summary|model|internal|accessib|matrix|dist|mapping|log|output|demand|trips"


@dataclass
class Folder:
    path: Path
    options: ImportOptions
    statement: AssumptionLog
    read: set[Path] = field(default_factory=set)

    def required(self, stem: str, columns: Columns, required: Collection[str]) -> Table:
        remedy = "give a folder with one node, link and demand table, or for TNTP files use ota import tntp"
        patterns = [rf"{stem}s?{TABLE_SUFFIX}", rf"(road|input)_{stem}s?{TABLE_SUFFIX}"]
        self.read.add(path := find_file(self.path, patterns, f"{stem}.csv", remedy))
        return read_table(path, _shortened(columns), required, self.options.dialect)

    def find(self, stem: str, suffix: str = TABLE_SUFFIX) -> Path | None:
        paths = [path for path in find_files(self.path, f"({stem})s?{suffix}") if not self.options.ignores(path.name)]
        if len(paths) > 1:
            raise InputError(
                f"{self.path}: {paths[0].name} and {paths[1].name} are the same table; pass --ignore with one"
            )
        self.read.update(paths)
        if (
            paths
            and paths[0].is_file()
            and paths[0].stat().st_size < 100
            and not paths[0].read_bytes().strip(b" \t\r\n\xef\xbb\xbf")
        ):
            self.statement.warnings.append(
                f"{paths[0].name} is empty; export it again, or pass --ignore {paths[0].name}"
            )
            return None
        return next(iter(paths), None)

    def optional(self, stem: str, columns: Columns, required: Collection[str]) -> Table | None:
        """None if the file is not there, is ignored, or has no rows."""
        if (path := self.find(stem)) is None:
            return None
        try:
            return read_table(path, _shortened(columns), required, self.options.dialect)
        except EmptyTableError:
            return None
        except InputError as error:
            raise InputError(f"{error}, or pass --ignore {path.name}") from None

    def name_unread(self) -> None:
        options = self.options
        taken = {path.resolve() for path in (*self.read, *options.given_files)}
        for path in find_files(self.path, f".*{TABLE_SUFFIX}"):
            words = " ".join(words_of(path.name.partition(".")[0]))
            what = next((what for pattern, what in _NOT_READ if re.fullmatch(pattern, words)), None)
            is_open = path.resolve() not in taken and not options.ignores(path.name) and not re.search(_OUTPUTS, words)
            if what and is_open and self._has_rows(path):
                self.statement.warnings.append(
                    f"{path.name} looks as if it gives {what}, and was not used; work what matters into the link, node "
                    f"or trip table, or pass --ignore {path.name}"
                )

    def _has_rows(self, path: Path) -> bool:
        try:
            rows = (
                cells for reading in peek_table(path, self.options.dialect).readings[:1] for _, cells in reading.rows()
            )
            filled = (cells for cells in rows if any(cell.strip() for cell in cells))
            return next(filled, None) is not None and next(filled, None) is not None
        except InputError:
            return True


def _shortened(columns: Columns) -> Columns:
    """A shapefile keeps ten characters of a heading. Where that loses a unit or gives another's name, it is no use."""
    taken = set(map(heading_key, columns))
    return {
        name: others if heading_key(name[:10]) in taken or name.endswith(("_mi", "_mph")) else (*others, name[:10])
        for name, others in columns.items()
    }


def numbers(table: Table, name: str, signed: bool = False) -> Floats:
    """NaN where the value or the column is missing."""
    if name not in table:
        return np.full(len(table), np.nan)
    return (table.numbers if signed else table.amounts)(name, blank=np.nan, infinite=not signed and name != "lanes")


def positions_in(owners: Table, table: Table, kind: str) -> Ints:
    """The row of `owners` that each row names by its `KIND_id`."""
    index = NameIndex(owners.texts(f"{kind}_id").tolist())
    remedy = f"add it to the {kind} table, or pass --ignore {table.path.name}"
    return table.positions(f"{kind}_id", index, kind, remedy)


def matches(table: Table, name: str, pattern: str) -> Bools:
    if name not in table:
        return np.zeros(len(table), dtype=bool)
    return table.convert(name, lambda cell: bool(re.search(pattern, cell.strip(), re.IGNORECASE)), bool)
