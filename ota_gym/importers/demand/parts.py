"""The pieces in which demand comes, each with what is known of its mode and period."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ota_gym.errors import InputError
from ota_gym.importers.demand.modes import TOTAL, is_measure, phrased_mode, plain_words
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.source import Trips
from ota_gym.tables.table import Column
from ota_gym.tables.times import PERIOD_WORDS
from ota_gym.tables.uses import Uses, use_key, words_of

_FILLER = r"demand|trips?|od|matrix|mtx|table|vol(umes?)?|flows?|veh(icles)?|peak|period|input"
_SUM_WORDS = r"all|any|totals?|sum|gesamt"
_SKIM_WORDS = r"skims?|times?|dist(ances?)?|costs?|tolls?|length|impedance|ivt|fares?|tt"


class DemandFile(NamedTuple):
    """`is_asked` marks a file that the user named, whose own period then needs no choosing."""

    path: Path
    mode: str = ""
    period: str = ""
    scale: float = 1.0
    is_asked: bool = False


@dataclass
class Schedule:
    """What a folder's settings say of its demand. `windows` are by a period's `use_key`, with "" for trips of none."""

    files: list[DemandFile] = field(default_factory=list)
    windows: dict[str, tuple[float, float]] = field(default_factory=dict)
    uses: Uses | None = None


class Part(NamedTuple):
    """Each trip's mode and period is empty where nothing tells it."""

    trips: Trips
    mode: Column
    period: Column
    is_asked: bool = False  # whether the user chose it by name

    @classmethod
    def of(cls, trips: Trips, mode: str = "", period: str = "", is_asked: bool = False) -> "Part":
        zeros = np.broadcast_to(np.intc(0), len(trips.volume))
        return cls(trips, Column([mode], zeros), Column([period], zeros), is_asked)


def labels_in(name: str, uses: Uses) -> tuple[str, str, bool]:
    """The mode and the period in a name like `hov_am_trips`, and whether they account for all of it."""
    text = " ".join(words_of(name))
    period = re.search(rf"\b({PERIOD_WORDS})\b", text)
    rest = [word for word in text.split() if not re.fullmatch(_FILLER, word)]
    if period:
        rest = [word for word in rest if word not in period[0].split()]
    modes = [word for word in rest if len(word) > 1 and uses.kind(word) and not re.fullmatch(_SUM_WORDS, word)]
    if not period and not is_measure(name) and (phrased := phrased_mode(name)) and phrased.group != TOTAL:
        return (" ".join(modes) if modes == rest != text.split() else name), "", True
    return " ".join(modes), period[0] if period else "", modes == rest and bool(rest or period)


def tell_apart(labels: Sequence[tuple[str, str, bool]]) -> bool:
    """Whether names are nothing but modes, periods or both, and all differ, so that none can be the sum of others."""
    is_split_alike = len({(bool(mode), bool(period)) for mode, period, _ in labels}) == 1
    meanings = {(plain_words(mode), period) for mode, period, _ in labels}
    return is_split_alike and len(meanings) == len(labels) and all(whole for *_, whole in labels)


def choose_matrices(
    path: Path, names: Sequence[str], what: str, options: ImportOptions
) -> dict[str, tuple[str, str, bool]]:
    """Of a file's matrices, sheets or columns, those to read: each with its mode, its period and `Part.is_asked`."""
    labels = {name: labels_in(name, options.uses) for name in names}
    listed = ", ".join(repr(name[:40]) for name in names[:20]) + ", ..." * (len(names) > 20)
    if asked := {use_key(name) for name in options.listed("matrix", names)}:
        chosen = {name: ("", labels[name][1], True) for name in names if use_key(name) in asked}
        options.matrices_found.update(map(use_key, chosen))
        if chosen:
            return chosen
        if len(names) > 1:
            raise InputError(f"{path}: no --matrix names one of its {what}, which are {listed}; give one of them")
    if len(names) == 1 and not any(re.fullmatch(_SKIM_WORDS, word) for word in words_of(names[0])):
        return {names[0]: (*labels[names[0]][:2], False)}
    if tell_apart(list(labels.values())):
        return {name: (mode, period, False) for name, (mode, period, _) in labels.items()}
    raise InputError(
        f"{path}: its {what} are {listed}, and their names do not tell which hold trips by car; choose with "
        "--matrix NAME, which may be repeated to add some up"
    )
