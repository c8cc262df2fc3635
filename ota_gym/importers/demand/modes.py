"""Modes of travel as censuses and surveys word them, which count persons and have sums among them."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ota_gym.tables.uses import CARS, GOODS, OTHER, POOLED, Uses, use_key, words_of

TOTAL = "total"
_LINE = r"\b(bus|train|rail(road|way)?|subway|underground|metro|tram|streetcar|ferry(boat)?|bahn|trein|tren)\b"
_ACTIVE = r"\b(walk(ed|ing)?|foot|bicycle|bike|fuss|fahrrad|marche|v[eé]lo|fiets|lopen|a pie)\b"
_PUBLIC = r"\bpublic trans|\btransit\b|\böpn?v\b|transports? en commun"
_DRIVER = r"\b(drivers?|drive|driving|drove|(selbst)?fahrer|conducteur|conductor|conducente|bestuurder)\b"
_PASSENGER = (
    r"\bpassengers? (in|\d)|\b(car|auto|van|vehicle|as|as a) (passengers?|pax)\b"
    r"|\b((mit|bei)fahrer|passager|pasajero|passeggero|passagier)\b"
)
# The first that fits a label gives its kind and its group.
_PHRASES = (
    (
        r"^(grand )?(totals?|all|any|sum|(ins)?gesamt|ensemble|totaal)( (stated|methods?|modes?|means|categories"
        r"|main mode|commuters|workers|persons|people|trips)\b.*)?$",
        None,
        TOTAL,
    ),
    (
        r"\b(at|from) home\b|^wfh$|did not go|not in employment|not appl|not stated|^other$"
        r"|pas de transport|\bother (means|methods?|modes?|incl)",
        OTHER,
        "rest",
    ),
    (r"\d (or more )?person car ?pool", POOLED, "sized pool"),
    (r"carpooled|van pool", POOLED, "pool"),
    (r"persons shared", POOLED, "shared"),
    (r"driver (or|and) (as )?(a )?passenger", CARS, "car or van"),
    (rf"{_DRIVER} (alone|only worker)", CARS, "alone"),
    (r"driver (shared|with (1 or more )?passenger)", CARS, "accompanied"),
    (r"driver with \d", CARS, "accompanied by"),
    (_DRIVER, CARS, "driver"),
    (_PASSENGER, OTHER, "passenger"),
    (r"\bcar (truck )?(or )?van$|^voiture camion", CARS, "car or van"),
    (r"\btaxi|ride hail", CARS, "taxi"),
    (r"\bmotor ?(cycle|bike|rad)|deux roues motoris", GOODS, "motorcycle"),
    (_LINE, OTHER, "line"),
    (_ACTIVE, OTHER, "walk or cycle"),
    (_PUBLIC, OTHER, "public"),
    (r"\bactive trans", OTHER, "active"),
    (r"\bsustainable trans", OTHER, "sustainable"),
    (r"^(cars?|auto|vehicle)$", CARS, "car"),
)
_DRIVERS = {"driver", "alone", "accompanied", "accompanied by"}
_IN_CARS = {*_DRIVERS, "passenger", "pool", "sized pool", "shared"}
# The groups that a label of each group may be the sum of.
_PARTS = {
    "car or van": _IN_CARS,
    "car": {*_IN_CARS, "taxi", "motorcycle"},
    "driver": _DRIVERS - {"driver"},
    "accompanied": {"accompanied by"},
    "shared": {"accompanied", "accompanied by", "passenger"},
    "pool": {"sized pool"},
    "public": {"line"},
    "active": {"walk or cycle"},
    "sustainable": {"public", "line", "active", "walk or cycle"},
}
# These are sums by their words. Others, such as `transit` beside `bus`, are so only if the numbers agree.
_ALWAYS_SUMS = (TOTAL, "car or van", "pool", "shared")
_ROUNDING = 0.05  # Censuses blur each cell on its own.
_WRAPPING = (
    r"^(estimate )(total (?=\w))?|^method of travel to work |\bx?(19|20)\d\d\b( specification)?|measures value$"
    r"|\bexcluding \w+|(?<=trolley) car| all sexes age16plus$"
)
_MEASURES = (
    r"\b(skims?|times?|min(ute)?s?|hours?|(?<!long )dist(ances?)?|km|miles|length|speed|costs?|tolls?|fares?|impedance"
    r"|ivt|tt|age|id|code|rate|moe|margin|easting|northing)\b"
)


class Mode(NamedTuple):
    """`kind` is as in `Uses`, or None where the label leaves it open."""

    kind: str | None
    group: str = ""
    persons_per_vehicle: float = 1.0


def plain_words(label: str) -> str:
    """Without a year, and without what census portals put around each label."""
    return " ".join(re.sub(_WRAPPING, " ", " ".join(words_of(label))).split())


def is_measure(heading: str) -> bool:
    """Whether it holds something other than trips, as `car_time` does."""
    return is_share(heading) or bool(re.search(_MEASURES, plain_words(heading)))


def is_share(heading: str) -> bool:
    return "%" in heading or bool(re.search(r"\b((?<!ride )share|percent(age)?|pct)\b", plain_words(heading)))


def phrased_mode(label: str) -> Mode | None:
    """None for a label in no census's words."""
    text = plain_words(label)
    kind, group = next(((kind, group) for words, kind, group in _PHRASES if re.search(words, text)), (None, ""))
    if not group:
        return None
    if kind == OTHER and group not in ("rest", "passenger"):
        is_mixed = any(Uses().kind(word) not in (None, OTHER) for word in text.split() if len(word) > 1)
    else:
        is_mixed = kind != OTHER and bool(re.search(f"{_LINE}|{_ACTIVE}|{_PUBLIC}", text))
    if is_mixed:
        return Mode(None)
    size = re.search(r"(\d)(?: or (\d))? (or more )?person", text)
    if kind != POOLED:
        return Mode(kind, group)
    return Mode(kind, group, (int(size[1]) + int(size[2] or size[1])) / 2 if size else 2.0)


def modes_of(labels: Collection[str], uses: Uses) -> dict[str, Mode]:
    """Some words take their meaning from the others: `passenger` is a car in DTALite, and none beside `driver`."""
    modes = {label: _mode(label, uses) for label in labels}
    has_cars = any(mode.group in (*_DRIVERS, "car", "car or van") for mode in modes.values())
    counts_persons = any(re.search(r"\bdrove\b", plain_words(label)) for label in labels)
    for label in labels:
        if uses.stated(label):
            continue
        if has_cars and re.fullmatch("passengers?", plain_words(label)):
            modes[label] = Mode(OTHER, "passenger")
        elif counts_persons and use_key(label) == "carpool":
            modes[label] = Mode(POOLED, "pool", 2.0)
    return modes


def _mode(label: str, uses: Uses) -> Mode:
    if not uses.stated(label) and use_key(label) not in uses.groups and (phrased := phrased_mode(label)):
        return phrased
    kinds = set(uses.kinds_in(label).values())
    if None in kinds or (OTHER in kinds and len(kinds) > 1):
        return Mode(None)
    return Mode(next((kind for kind in (OTHER, GOODS, POOLED) if kind in kinds), CARS))


def sums_among(trips: Mapping[str, float], modes: Mapping[str, Mode]) -> dict[str, list[str]]:
    """The labels that are sums of others, each with those of its parts that are no sums themselves."""
    under = {label: [other for other in trips if _may_cover(label, other, modes)] for label in trips}
    sums: dict[str, list[str]] = {}
    for label in sorted(trips, key=lambda label: len(under[label])):
        parts = [other for other in under[label] if other not in sums]
        groups = {modes[part].group for part in parts}
        if not groups - {"passenger"}:
            continue
        agrees = adds_up(trips[label], [trips[part] for part in parts])
        if modes[label].group == TOTAL:
            # Beside nothing but vehicles, a total that is larger may hold more of them.
            is_sum = agrees or bool(groups & _IN_CARS) or any(modes[part].kind == OTHER for part in parts)
        else:
            is_sum = modes[label].group in _ALWAYS_SUMS or (agrees and len(parts) > 1)
        if is_sum:
            sums[label] = parts
    return sums


def adds_up(total: float, parts: Collection[float]) -> bool:
    return math.isclose(total, math.fsum(parts), rel_tol=_ROUNDING)


def _may_cover(label: str, other: str, modes: Mapping[str, Mode]) -> bool:
    if modes[label].group == TOTAL:
        return modes[other].group != TOTAL
    stem, _, last = plain_words(label).rpartition(" ")
    if last == TOTAL:  # As `Car driver - Total` covers `Car driver - Work`.
        return other != label and plain_words(other).startswith(f"{stem} ")
    return modes[other].group in _PARTS.get(modes[label].group, ())
