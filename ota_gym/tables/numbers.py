"""Numbers with either decimal mark, and with or without marks between thousands."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable

_GROUPING_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def proven_marks(cells: Collection[str]) -> set[str]:
    """The decimal marks shown by cells that can be read in only one way."""
    return {
        mark
        for mark, other in (".,", ",.")
        if any(_possible_marks(_plain(cell)) == [mark] for cell in cells if mark in cell or cell.count(other) > 1)
    }


def decimal_mark(cells: Collection[str], other_columns: Iterable[Collection[str]], delimiter: str | None) -> str | None:
    """That of a column, or None if nothing settles it."""
    marks = proven_marks(cells)
    if not marks:
        marks = marks.union(*map(proven_marks, other_columns))
        # With no proof of its own, only the mark that goes with the delimiter is taken on trust.
        usual = {",": ".", None: ".", ";": ","}.get(delimiter)
        if usual and not any(("," if usual == "." else ".") in cell for cell in cells):
            marks.add(usual)
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, mark: str | None) -> float:
    """`mark` settles cells like `1,234`. Raises `ValueError` with the cause and the remedy."""
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    text = _plain(cell)
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return -math.inf if text.startswith("-") else math.inf
    marks = _possible_marks(text)
    if not marks:
        raise ValueError("is not a number; write one like 12.5")
    if mark is None and _EITHER_WAY.fullmatch(text):
        raise ValueError(
            "is ambiguous, since its mark may set off decimals or thousands; save numbers without thousands "
            'separators and give the decimal mark (decimal = "," in a scenario, --decimal in an import)'
        )
    mark = mark if mark in marks else marks[0]
    return float(text.replace("." if mark == "," else ",", "").replace(",", "."))


def _plain(cell: str) -> str:
    return _GROUPING_SPACE.sub("", unicodedata.normalize("NFKC", cell).strip().replace("−", "-"))


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
