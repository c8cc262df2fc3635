"""Matching names and ids that a spreadsheet or an editor has touched."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from ota_gym.spreadsheet import unprotect

_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")
_EXPONENT = re.compile(r"[1-9](?:[.,][0-9]{1,14})?[eE]\+0*1?[0-9]")
_INVISIBLE = dict.fromkeys(map(ord, "\x00\u200b\ufeff"))


def tidy(text: str) -> str:
    """A cell's text with accents composed, and spaces trimmed and made plain."""
    return " ".join(unicodedata.normalize("NFC", unprotect(text.strip(" "))).translate(_INVISIBLE).split())


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the words that programs write for that."""
    return cell.strip().lower() in ("", "null", "nan", "na", "n/a", "#n/a", "<na>")


def as_id(text: str) -> str:
    """`tidy`, with `007`, `7.0` and `7e+00` as `7`: spreadsheets and data frames rewrite whole numbers."""
    text = tidy(text)
    digits = unicodedata.normalize("NFKC", text)
    if _EXPONENT.fullmatch(digits):
        digits = f"{Decimal(digits.replace(',', '.')):f}"
    number = _WHOLE_NUMBER.fullmatch(digits)
    return number[1] if number else text


def suggestion(word: str, choices: Iterable[str]) -> str:
    """` (did you mean 'x'?)`, or nothing when no choice is close."""
    by_lower_case = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold()[:200], by_lower_case, n=1)
    return f" (did you mean {by_lower_case[close[0]]!r}?)" if close else ""


class NameIndex:
    """Finds a name's position: as it is written, or else loosely where only one name fits."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._exact = {tidy(name): position for position, name in enumerate(self.names)}
        self._loose: dict[str, int | None] = {}
        for position, name in enumerate(self.names):
            key = as_id(name)
            self._loose[key] = None if key in self._loose else position
        self._verbatim = {name: position for position, name in enumerate(self.names)}

    def find(self, cell: str) -> int | None:
        for position in (self._verbatim.get(unprotect(cell)), self._exact.get(tidy(cell))):
            if position is not None:
                return position
        return self._loose.get(as_id(cell))
