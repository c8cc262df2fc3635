"""Keeping users' text from being run as a formula when a CSV is opened in a spreadsheet."""

import re

# Apostrophes count too, so that a name that starts with `'=` is told apart from a protected `=`.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@])")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def protect(text: str) -> str:
    """`=1+1` as `'=1+1`. Harmless text is returned as it is."""
    return f"'{text}" if _FORMULA.match(text) else text


def unprotect(text: str) -> str:
    """The inverse of `protect`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_cell(text: str) -> str:
    """Protected and quoted, for lines that are joined by hand because `csv` is slow for millions of rows."""
    text = protect(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
