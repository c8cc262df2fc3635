"""Numbers with either decimal mark, and with or without marks between thousands."""

import math
import re
import unicodedata
from collections.abc import Collection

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
