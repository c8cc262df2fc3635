"""The choices of an import."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ota_gym import limits
from ota_gym.errors import InputError
from ota_gym.tables import Dialect
from ota_gym.tables.uses import Uses, use_key

_CHOICES = {
    "capacity_per": ("lane", "link"),
    "matrix_rows": ("origins", "destinations"),
    "trip_time_unit": ("s", "min", "h", "hhmm"),
    "dir_flag": ("travel", "geometry"),
    "drive_on": ("right", "left"),
}


@dataclass(frozen=True)
class ImportOptions:
    """Each is the option of `ota import` with the same name. None leaves the choice to the files."""

    regions: int | None = None
    region_table: Path | None = None
    name: str | None = None
    trips: Path | Sequence[Path] | None = None
    profile: Path | None = None
    profile_column: str | None = None
    demand_scale: float = 1.0
    length_unit: str | None = None
    time_unit: str | None = None
    speed_unit: str | None = None
    free_speed: float | None = None
    coordinates: bool = True
    centroids: bool | None = None
    capacity_per: str | None = None
    capacity_scale: float = 1.0
    lane_capacity: float = 1800.0
    peak_share: float = 0.55
    jam_ratio: float = 4.0
    alpha: float = 0.25
    mfd: Path | None = None
    step_seconds: float | None = None
    margin_minutes: float | None = None
    encoding: str | None = None
    decimal: str | None = None
    additional: Sequence[Path] | None = None
    clock_start: str | None = None
    period: Sequence[str] | None = None
    modes: Sequence[str] | None = None
    matrix: Sequence[str] | None = None
    matrix_rows: str | None = None
    lookup: str | None = None
    trip_time_unit: str | None = None
    column: Sequence[str] | None = None
    ignore: Sequence[str] | None = None
    car_use: Sequence[str] | None = None
    other_use: Sequence[str] | None = None
    dir_flag: str | None = None
    synthetic_trips: int | None = None
    seed: int = 0
    snap_metres: float | None = None
    unsigned_speed: float | None = None
    drive_on: str | None = None

    def __post_init__(self) -> None:
        if self.regions is not None and self.region_table is not None:
            raise InputError("give either --regions N, or --region-table FILE with your own regions, and not both")
        self._require("regions", 0, limits.REGIONS)
        for name in ("demand_scale", "capacity_scale", "lane_capacity", "step_seconds"):
            self._require(name, 0, 1e6)
        self._require("margin_minutes", 0, 1e4)
        self._require("free_speed", 1, 200)
        self._require("unsigned_speed", 1, 200)
        self._require("synthetic_trips", 0, limits.PLATOONS)
        self._require("snap_metres", 0, 1e6)
        self._require("seed", -1, 2**63)
        self._require("peak_share", 0, 1)
        self._require("jam_ratio", 1, 100)
        if not 0 <= self.alpha < 1:
            raise InputError(f"--alpha is {self.alpha:g}; give at least 0 and less than 1")
        self.dialect  # noqa: B018  It checks its own options.
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{flag(name)} is {value!r}; give {' or '.join(choices)}")
        if self.synthetic_trips is not None and self.trip_files:
            raise InputError("give either --trips FILE or --synthetic-trips N, and not both")
        if len({path.resolve() for path in self.trip_files}) < len(self.trip_files):
            raise InputError("--trips names one file twice, which would double its trips; use --demand-scale for that")
        if self.profile_column is not None and self.profile is None:
            raise InputError("--profile-column has no table to choose from; add --profile FILE")

    @cached_property
    def dialect(self) -> Dialect:
        """A heading may hold commas, as those of censuses do."""
        columns = [part for text in self._given("column") for part in re.split(",(?=[^,]*=)", text)]
        ignored = [*self._given("ignore"), *self.listed("ignore")]
        return Dialect.from_options(self.encoding, self.decimal, columns, ignored)

    def in_dialect(self, dialect: Dialect) -> "ImportOptions":
        """With this very dialect, which so learns which of its headings were applied."""
        options = replace(self, encoding=dialect.encoding, decimal=dialect.decimal)
        vars(options)["dialect"] = dialect
        return options

    @cached_property
    def matrices_found(self) -> set[str]:
        """The keys of those values of `matrix` that some file had."""
        return set()

    @property
    def trip_files(self) -> list[Path]:
        given = [self.trips] if isinstance(self.trips, str | os.PathLike) else self.trips or ()
        return [Path(path) for path in given]

    @property
    def given_files(self) -> list[Path]:
        """The tables that options name, which are not reported as unread."""
        return [path for path in (*self.trip_files, self.profile, self.mfd, self.region_table) if path]

    @property
    def uses(self) -> Uses:
        return Uses(self.listed("car_use"), self.listed("other_use"))

    def listed(self, name: str, known: Iterable[str] = ()) -> list[str]:
        """The values of an option that may be repeated, or hold several with commas between them.

        One that is `known` stays whole, whatever commas it has.
        """
        whole = set(map(use_key, known))
        parts = [part for text in self._given(name) for part in ([text] if use_key(text) in whole else text.split(","))]
        return [part.strip() for part in parts if part.strip()]

    def _given(self, name: str) -> Sequence[str]:
        given = getattr(self, name) or ()
        return [given] if isinstance(given, str) else given

    def ignores(self, name: str) -> bool:
        return self.dialect.ignores(name)

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """For options that would have no effect."""
        for name in names:
            if getattr(self, name) not in (self.__dataclass_fields__[name].default, [], ()):
                raise InputError(f"{reason}; leave out {flag(name)}")

    def _require(self, name: str, above: float, most: float = math.inf) -> None:
        value = getattr(self, name)
        if value is not None and not above < value <= most:
            raise InputError(f"{flag(name)} is {value}; give more than {above:g}, up to the limit of {most:,.0f}")


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
