"""Which units a network is in: from the options, the files or inference, checked against what is plausible."""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions
from ota_gym.tables.uses import words_of

# In km, hours and km/h.
UNITS = {
    "length": {"m": 1e-3, "km": 1.0, "ft": 0.0003048, "mi": 1.609344, "mm": 1e-6, "cm": 1e-5},
    "time": {"s": 1 / 3600, "min": 1 / 60, "h": 1.0},
    "speed": {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6, "ft/min": 0.018288},
}
_NEVER_INFERRED = ("mm", "cm", "m/s", "ft/min")
_IMPERIAL = ("ft", "mi", "mph")
_CUSTOM = "the custom for networks whose lengths equal their times"
_SPELLINGS = {
    "m": "met(er|re)s?",
    "km": "kilomet(er|re)s?|kms",
    "ft": "f(ee|oo)t",
    "mi": "miles?",
    "mm": "millimet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "s": "sec(ond)?s?",
    "min": "mins|minutes?",
    "h": "hrs?|hours?",
    "km/h": "km?ph|kmh|kmper|km/hr|km per h(our)?|kilomet(er|re)s? per hour",
    "mph": "mi/h|miles? per hour",
    "m/s": "mps|met(er|re)s? per second",
    "ft/min": "feet per minute",
}
_SUFFIXES = {
    "length": ("m", "km", "ft", "mi", "meter", "meters", "metres", "feet", "mile", "miles"),
    "time": ("s", "sec", "seconds", "min", "minutes", "h", "hours"),
    "speed": ("kmh", "kph", "kmph", "mph", "mps"),
}
# Ranges for the median road link. Outside them a reading is absurd, and within them none is likelier than another.
_POSSIBLE_KMH, _POSSIBLE_KM = (5, 170), (0.003, 100)
# Length over the straight line. The usual range is narrow enough to tell miles from km.
_POSSIBLE_DETOUR, _USUAL_DETOUR = (0.05, 20), (0.88, 1.41)


class Units(NamedTuple):
    length: str
    pace: str


@dataclass(frozen=True)
class Evidence:
    """Medians over the road links, in the file's units.

    `speed` is length over time, or the speed itself. `detour` is length over the straight line, which is in km if
    the coordinates are `geographic`, and else in their own unit.
    """

    path: Path
    pace_kind: str
    length: float
    speed: float
    detour: float | None
    geographic: bool
    length_equals_time: bool
    fixed_kmh: float | None
    time_speed_ratio: float | None = None
    looks_like_mph: bool = False

    def disagreement(self, units: Units) -> float:
        """The factor between the links' times and their speeds, in the unit of the other that fits best."""
        if self.time_speed_ratio is None:
            return 1.0
        km = UNITS["length"][units.length]
        if self.pace_kind == "speed":
            pairs = [(hours, UNITS["speed"][units.pace]) for hours in UNITS["time"].values()]
        else:
            hours = UNITS["time"][units.pace]
            pairs = [(hours, kmh) for kmh in (UNITS["speed"]["km/h"], UNITS["speed"]["mph"], km / hours)]
        return min(math.exp(abs(math.log(self.time_speed_ratio * km / hours / kmh))) for hours, kmh in pairs)

    def km(self, units: Units) -> float:
        return self.length * UNITS["length"][units.length]

    def kmh(self, units: Units) -> float:
        size = UNITS[self.pace_kind][units.pace]
        scale = size if self.pace_kind == "speed" else UNITS["length"][units.length] / size
        return self.fixed_kmh or self.speed * scale

    def detours(self, length_unit: str) -> list[float]:
        """One for each unit that the coordinates may be in."""
        sizes = [1.0] if self.geographic else [UNITS["length"][unit] for unit in ("m", "ft")]
        return [] if self.detour is None else [self.detour * UNITS["length"][length_unit] / size for size in sizes]

    def fitting_detours(self, length_unit: str) -> list[float]:
        return [detour for detour in self.detours(length_unit) if _within(detour, _USUAL_DETOUR)]

    def fits_coordinates(self, length_unit: str) -> bool:
        return bool(self.fitting_detours(length_unit))

    def is_possible(self, units: Units) -> bool:
        detours = self.detours(units.length) if self.geographic else []
        return (
            _within(self.kmh(units), _POSSIBLE_KMH)
            and _within(self.km(units), _POSSIBLE_KM)
            and all(_within(detour, _POSSIBLE_DETOUR) for detour in detours)
        )

    def describe(self, units: Units) -> str:
        return (
            f"with lengths in {units.length} and {self.pace_kind}s in {units.pace}, the median speed is "
            f"{self.kmh(units):,.{0 if self.kmh(units) > 10 else 2}f} km/h and the median link {self.km(units):,.4g} km"
        )


def unit_named(quantity: str, word: str) -> str | None:
    word = word.strip().lower()
    return next((unit for unit in UNITS[quantity] if word == unit or re.fullmatch(_SPELLINGS[unit], word)), None)


def with_units(quantity: str, *headings: str) -> tuple[str, ...]:
    """The headings, and then each with a unit at its end, as in `length_m` or `departure_in_min`."""
    return (
        *headings,
        *(f"{h}{joint}{word}" for h in headings for word in _SUFFIXES[quantity] for joint in ("_", "_in_")),
    )


def unit_in_heading(quantity: str, heading: str) -> str | None:
    """From `length (m)` or `length_m`."""
    bracket = re.search(r"[(\[](?:in )?(.*)[)\]]", heading)
    last = words_of(heading)[1:][-1:]
    return unit_named(quantity, bracket[1] if bracket else "".join(last))


def median(values: Floats) -> float | None:
    """Of the values that are positive and finite."""
    usable = values[(values > 0) & np.isfinite(values)]
    return float(np.median(usable)) if len(usable) else None


def settle_units(
    evidence: Evidence, stated: dict[str, tuple[str, str]], options: ImportOptions, statement: AssumptionLog
) -> Units:
    """An option binds. The files are believed unless that is absurd and the coordinates show the right unit."""
    quantities = ("length", evidence.pace_kind)
    given = [asked_unit(quantity, options) for quantity in quantities]
    if evidence.fixed_kmh:
        given[1] = next(iter(UNITS[evidence.pace_kind]))
    said = [unit or stated.get(quantity, (None,))[0] for unit, quantity in zip(given, quantities, strict=True)]
    pool = [units for units in _readings(quantities, said) if evidence.is_possible(units)]
    if not pool:
        pool = [
            units
            for units in _readings(quantities, given)
            if evidence.is_possible(units)
            and evidence.fits_coordinates(units.length)
            and (units.length == said[0] or said[1] in (None, units.pace))
        ]
    if not pool:
        raise _absurd(evidence, _readings(quantities, said))
    # Programs write lengths in metres beside speeds in mph, so those speeds do not show that lengths are in feet.
    may_mix = said[1] == "mph" and stated.get("length", ("m",))[0] not in _IMPERIAL
    pool, reasons = _narrow(evidence, pool, may_mix)
    if len(pool) > 1:
        raise _ambiguous(evidence, pool)
    warned = len(statement.warnings)
    _check_coordinates(evidence, pool[0], statement)
    if _CUSTOM in reasons and len(statement.warnings) == warned:
        statement.warnings.append(f"the lengths were read as miles, by {_CUSTOM}; settle it with --length-unit")
    _check_pace(evidence, pool[0], given[1] is not None, said[1] is not None, statement)
    for quantity, unit, option in list(zip(quantities, pool[0], given, strict=True))[: 1 if evidence.fixed_kmh else 2]:
        _state(quantity, unit, option is not None, stated.get(quantity), reasons, statement)
    return pool[0]


def _within(value: float, bounds: tuple[float, float]) -> bool:
    return bounds[0] <= value <= bounds[1]


def asked_unit(quantity: str, options: ImportOptions) -> str | None:
    word = getattr(options, f"{quantity}_unit")
    if word is not None and unit_named(quantity, word) is None:
        raise InputError(f"--{quantity}-unit {word!r} is unknown; give one of {', '.join(UNITS[quantity])}")
    return word and unit_named(quantity, word)


def _readings(quantities: tuple[str, str], fixed: list[str | None]) -> list[Units]:
    choices = [
        [unit] if unit else [other for other in UNITS[quantity] if other not in _NEVER_INFERRED]
        for quantity, unit in zip(quantities, fixed, strict=True)
    ]
    return [Units(*units) for units in itertools.product(*choices)]


def _narrow(evidence: Evidence, pool: list[Units], may_mix: bool) -> tuple[list[Units], list[str]]:
    """Apply each piece of evidence that leaves something, strongest first, and name those that counted."""
    by_time = evidence.pace_kind == "time"
    tests: list[tuple[str, Callable[[Units], bool]]] = [
        ("the coordinates", lambda units: evidence.fits_coordinates(units.length)),
        ("the times and speeds agreeing", lambda units: evidence.disagreement(units) < 1.03),
        (
            "lengths and speeds being in one system of units",
            lambda units: (
                not (by_time or evidence.fixed_kmh)
                and ((units.length in _IMPERIAL) == (units.pace in _IMPERIAL) or (may_mix and units.length == "m"))
            ),
        ),
        (
            _CUSTOM,
            lambda units: evidence.length_equals_time and units in (("mi", "min"), ("mi", "mph")),
        ),
    ]
    reasons = []
    for reason, test in tests:
        passing = [units for units in pool if test(units)]
        if passing and (len(passing) < len(pool) or reason == "the coordinates"):
            pool = passing
            reasons.append(reason)
    return pool, reasons


def _check_coordinates(evidence: Evidence, units: Units, statement: AssumptionLog) -> None:
    if evidence.detour is None or evidence.fits_coordinates(units.length):
        return
    better = [unit for unit in ("m", "km", "ft", "mi") if evidence.fits_coordinates(unit)]
    if not evidence.geographic:
        if better:
            statement.warnings.append(
                f"if the coordinates are in metres or feet, the lengths are in {' or '.join(better)} and not "
                f"{units.length}; check --length-unit"
            )
        return
    finding = f"in {units.length}, links are {evidence.detours(units.length)[0]:.2g} times as long as the straight line"
    if better:
        raise InputError(
            f"{evidence.path}: {finding} between their nodes, and the coordinates point to {better[0]}; "
            f"pass --length-unit {better[0]}, or --no-coordinates if those are wrong"
        )
    statement.warnings.append(f"{finding} between their nodes, and no unit fits better; check --length-unit")


def _check_pace(evidence: Evidence, units: Units, is_given: bool, is_said: bool, statement: AssumptionLog) -> None:
    kind, other = evidence.pace_kind, "speed" if evidence.pace_kind == "time" else "time"
    if not is_given and (factor := evidence.disagreement(units)) > 2:
        statement.warnings.append(
            f"the {other}s in {evidence.path.name} are off its {kind}s by a factor of {factor:.3g}, and were not used; "
            f"pass --{other}-unit to use them, or --{kind}-unit {units.pace} to keep the {kind}s"
        )
    if not is_said and units.pace == "km/h" and evidence.looks_like_mph:
        statement.warnings.append(
            "the speeds were read as km/h, but most are like 25, 35 or 45, as limits in mph are; "
            "settle it with --speed-unit"
        )


def _state(
    quantity: str, unit: str, given: bool, stated: tuple[str, str] | None, reasons: list[str], statement: AssumptionLog
) -> None:
    if given:
        origin = "as asked"
    elif stated and stated[0] == unit:
        origin = f"going by {stated[1]}"
    else:
        origin = f"inferred from {' and '.join(reasons) or 'what is plausible'}"
        if stated:
            statement.warnings.append(
                f"{stated[1]} gives {quantity}s in {stated[0]}, which is absurd, so they were read as {unit}; "
                f"--{quantity}-unit overrides this"
            )
    statement.assume("Units", f"{quantity.capitalize()}s are in {unit}, {origin}.", f"--{quantity}-unit")


def _absurd(evidence: Evidence, readings: list[Units]) -> InputError:
    likeliest = min(readings, key=lambda units: abs(np.log(evidence.kmh(units) / 50)) + abs(np.log(evidence.km(units))))
    detours = evidence.detours(likeliest.length) if evidence.geographic else []
    straight = "".join(f", or {detour:,.3g} times the straight line between its nodes" for detour in detours)
    return InputError(
        f"{evidence.path}: the units are absurd: {evidence.describe(likeliest)}{straight}; give the true units with "
        f"--length-unit ({', '.join(UNITS['length'])}) and --{evidence.pace_kind}-unit "
        f"({', '.join(UNITS[evidence.pace_kind])}), and replace speeds that are wrong with --free-speed KMH"
    )


def _ambiguous(evidence: Evidence, pool: list[Units]) -> InputError:
    open_options = [
        f"--{quantity}-unit {' or '.join(dict.fromkeys(units))}"
        for quantity, units in zip(("length", evidence.pace_kind), zip(*pool, strict=True), strict=True)
        if len(set(units)) > 1
    ]
    return InputError(
        f"{evidence.path}: the units are ambiguous: {'; '.join(map(evidence.describe, pool[:3]))}. "
        f"Settle it with {', and '.join(open_options)}"
    )
