"""The units of a detector table: stated by the user, a heading or the format, or else checked against the readings."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ota_gym import InputError
from ota_gym.arrays import Floats
from ota_gym.importers.units import UNITS, unit_named
from ota_gym.tables import Table
from ota_gym.tables.uses import words_of
from ota_lab.calibration.layouts import Layout

EACH_INTERVAL = "veh/interval"
_MILE_KM = UNITS["length"]["mi"]
_HOUR = r" ?h(r|ours?)?"
_KM = r"(km|kilomet(er|re)s?)"
_METRE = r"(m|met(er|re)s?)"
# Each unit with its spellings, and its size in km/h, veh/km, seconds or shares. Rates of flow are parsed.
_UNITS = {
    "speed": {
        "km/h": (rf"(k|{_KM})p?{_HOUR}", 1.0),
        "mph": (rf"(mp|mi|miles?){_HOUR}", _MILE_KM),
        "m/s": (rf"{_METRE}p? ?s(ec|econd)?", 3.6),
    },
    "density": {
        "veh/km": (rf"(veh|vp)?{_KM}", 1.0),
        "veh/mi": (r"(veh)?mi(le)?|vpm", 1 / _MILE_KM),
        "veh/m": (rf"(veh)?{_METRE}", 1000.0),
    },
    "time": {
        "s": (r"s|sec(ond)?s?", 1.0),
        "min": (r"min(ute)?s?", 60.0),
        "h": (r"h|hours?", 3600.0),
        "ms": (r"ms|millis(econds)?", 1e-3),
    },
    "occupancy": {"%": (r"percent(age)?|pct", 0.01), "share": (r"share|fraction", 1.0)},
}
_CHOICES = {name: ", ".join(units) for name, units in _UNITS.items()}
_CHOICES |= dict.fromkeys(("flow", "count"), f"veh/h, veh/5min or the like, or {EACH_INTERVAL}")
_PER_LANE = r"\b(lane|ln|pl)\b|(?<=vph)pl\b"


def parse_units(options: Iterable[str]) -> dict[str, str]:
    """From the values of `--unit`."""
    entries = (text.partition("=") for option in options for text in option.split(","))
    return {name.strip(): unit.strip() for name, _, unit in entries}


@dataclass
class Measures:
    """A table's columns in our units. `read` has each unit that was applied, and `assumed` those that nothing told."""

    table: Table
    layout: Layout
    asked: Mapping[str, str]
    read: dict[str, str] = field(default_factory=dict)
    assumed: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        for name, unit in self.asked.items():
            if name not in _CHOICES:
                raise InputError(f"--unit names {name!r}; give one of {', '.join(_CHOICES)}, as in speed=mph")
            if _unit_in(name, unit) is None:
                raise InputError(f"--unit {name}={unit} is not known; for {name}, give {_CHOICES[name]}")

    def size(self, name: str, usual: str, interval_seconds: float | Floats = np.nan) -> float | Floats:
        """The factor from the column's unit to ours. The unit is `usual` unless something tells another."""
        heading = self.table.headings[name]
        told = [(self.asked.get(name, ""), "--unit"), (heading, "its heading")]
        if name in ("flow", "speed", "density") and name not in self.asked and not _is_understood(name, heading):
            raise InputError(
                f"{self.table.path}: the unit of {heading!r} is unknown; give {_CHOICES[name]}, there or as --unit "
                f"{name}=UNIT"
            )
        told += [(self.layout.units.get(name, ""), f"the format of {self.layout.author}"), (usual, "")]
        (unit, size), source = next((found, source) for text, source in told if (found := _unit_in(name, text)))
        self.read[name] = f"{heading} in {unit} ({f'by {source}' if source else 'assumed'})"
        if not source:
            self.assumed.add(name)
        return 3600 / interval_seconds if unit == EACH_INTERVAL else size

    def amounts(self, name: str) -> Floats:
        """NaN where there is no reading, which detectors mark with a blank or -1."""
        values = self.table.numbers(name, blank=np.nan, percent=name == "occupancy")
        self.table.refuse(name, (values < 0) & (values != -1), "is negative; give 0 or more, or -1 for no reading")
        return np.where(values == -1, np.nan, values)

    def is_per_lane(self, name: str) -> bool:
        return bool(re.search(_PER_LANE, " ".join(words_of(self.asked.get(name) or self.table.headings[name]))))

    def statement(self) -> str:
        if idle := [name for name in self.asked if name not in self.read]:
            raise InputError(
                f"{self.table.path}: --unit {idle[0]} has no effect, as no such numbers are used; leave it out"
            )
        return f"Units: {'; '.join(self.read.values())}. Change one with --unit, as in --unit speed=mph."


def _is_understood(name: str, heading: str) -> bool:
    """What a heading has in brackets must be a unit, or say that it is for a lane."""
    return not _bracketed(heading) or _unit_in(name, heading) is not None


def _bracketed(text: str) -> str:
    return _plain("".join(re.findall(r"[(\[](.*)[)\]]", text)))


def _plain(text: str) -> str:
    words = " ".join(word for word in words_of(text.replace("%", " percent ")) if word != "per")
    return " ".join(re.sub(_PER_LANE, "", words).split())


def _unit_in(name: str, text: str) -> tuple[str, float] | None:
    """The unit that a text has in brackets or at its end, and its size."""
    words = _bracketed(text) or _plain(text)
    if name == "occupancy" and "%" in text:
        words = "percent"
    if name in _UNITS:
        fitting = ((unit, size) for unit, (spelt, size) in _UNITS[name].items() if re.search(rf"\b({spelt})$", words))
        return next(fitting, None)
    if re.search(r"\b(veh|vehicles|interval)$", words):
        return EACH_INTERVAL, np.nan
    rate = re.search(r"(?:^| )(?:veh|vp)?(?:([1-9]\d*) ?)?([a-z]+)$", words)
    if not rate or not (span := unit_named("time", rate[2])):
        return None
    return f"veh/{rate[1] or ''}{span}", 1 / (int(rate[1] or 1) * UNITS["time"][span])
