"""What headers and READMEs say in words about units, capacities and trips."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ota_gym import limits
from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import find_files
from ota_gym.importers.units import UNITS, unit_named

_QUANTITIES = {"length": "length|distance", "time": "time|fftt", "speed": r"speed(?:[ _]limit)?"}
_JOINT = r"s?(?:[ _]?units?)?(?: ?[(\[:=|>_]+ *(?:in )?| (?:is |are )?(?:given |measured |expressed )?in )"
_NEARBY = r"[^.,;\n\t)]{0,30}?"  # within one phrase
_A_DAY = r"daily|(?:per|a|/) ?day|vpd|a?adt\b|24[ -]?h(?:ou)?r?s?\b"
_NO_HOUR = rf"{_A_DAY}|\b(?:[2-9]|1\d|two|three|four)[ -]?h(?:ou)?r?s?\b|(?:per|/) ?(?:\d+ ?)?(?:period|min|s\b|sec)"


class Said(NamedTuple):
    """Some text, and where it stands."""

    text: str
    where: str


def readmes(folder: Path, options: ImportOptions) -> list[Said]:
    return [
        Said(re.sub(r"[\0*`]", "", path.read_bytes().decode("latin-1")), path.name)
        for path in find_files(folder, r"(.*[_-])?read_?me(\.(md|txt|rst))?")
        if path.is_file() and path.stat().st_size <= limits.TOML_BYTES and not options.ignores(path.name)
    ]


def stated_units(
    texts: Iterable[Said], options: ImportOptions, statement: AssumptionLog
) -> tuple[dict[str, tuple[str, str]], dict[str, float]]:
    """By quantity, the first unit that is stated with its place, and any factor, as in `Time: 0.01 hours`."""
    stated: dict[str, tuple[str, str]] = {}
    factors: dict[str, float] = {}
    for text, where in texts:
        for quantity, words in _QUANTITIES.items():
            if getattr(options, f"{quantity}_unit"):
                continue
            for factor, word, per in re.findall(
                rf"(?i)(?:{words}){_JOINT}(0\.0*1 |10+ )?([a-z/]+)( per [a-z]+)?", text
            ):
                if not (unit := unit_named(quantity, word + per)):
                    continue
                if quantity not in stated:
                    stated[quantity], factors[quantity] = (unit, where), float(factor or 1)
                elif stated[quantity][0] != unit and where != stated[quantity][1]:
                    statement.warnings.append(
                        f"{where} gives {quantity}s in {unit}, but {stated[quantity][1]} in {stated[quantity][0]}, "
                        f"which counts; settle it with --{quantity}-unit"
                    )
                    break
    return stated, factors


def refuse_unknown_unit(path: Path, quantity: str, word: str, where: str, options: ImportOptions) -> None:
    """For a word that stands where a unit belongs."""
    if word.strip() and unit_named(quantity, word) is None and not getattr(options, f"{quantity}_unit"):
        raise InputError(
            f"{path}: {where} gives {quantity}s in {word.strip()[:40]!r}, which is no unit that we know; convert them, "
            f"and give --{quantity}-unit as one of {', '.join(UNITS[quantity])}"
        )


def check_periods(path: Path, texts: Iterable[Said], options: ImportOptions, statement: AssumptionLog) -> None:
    """Capacities must be for an hour, and trips for the period."""
    for text, where in texts:
        found = _about("capacit(?:y|ies)|cap\\b", _NO_HOUR, text)
        if found and options.capacity_scale == 1 and not options.ignores("capacity"):
            raise InputError(
                f"{path}: {where} says {found!r}, so the capacities are not in veh/h; convert them "
                "with --capacity-scale, "
                "where 0.1 is usual for a day's, or pass --ignore capacity if they are hourly after all"
            )
        found = _about("trips?(?: table)?|demand|(?:od )?matrix", _A_DAY, text)
        if found and options.demand_scale == 1 and not (options.profile or options.period or options.trip_files):
            statement.warnings.append(
                f"{where} says {found!r}, but all the trips were put into one morning; give its share with "
                "--demand-scale, or the day's times with --profile"
            )


def state_tolls(path: Path, tolls: Floats, statement: AssumptionLog) -> None:
    if tolled := int((tolls > 0).sum()):
        statement.assume("Links", f"The tolls of {tolled:,} links are not used, since costs here are times.", path.name)


def capacity_stated_per(texts: Iterable[Said]) -> tuple[str, str] | None:
    """ "lane" or "link", and where that is said."""
    for text, where in texts:
        for per, words in (
            ("lane", r"(?:per|by|/) ?(?:lane|ln)\b|phpl|lane(?=.cap)"),
            ("link", r"(?:per|by|/) ?link|all lanes|(?:total|link)(?=.cap)"),
        ):
            if _about("capacit(?:y|ies)|cap\\b", words, text):
                return per, where
    return None


def _about(subject: str, words: str, text: str) -> str | None:
    """The first phrase in which one of `words` follows the subject closely, or stands just before it."""
    pattern = rf"(?:{subject}){_NEARBY}(?:{words})\)?|(?:{words}) (?:link |road |od )?(?:{subject})"
    found = re.search(pattern, text.replace("_", " "), re.IGNORECASE)
    return found[0] if found else None
