"""The choices of an import."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ota_gym import limits
from ota_gym.errors import InputError
from ota_gym.tables import Dialect


@dataclass(frozen=True)
class ImportOptions:
    """Each is the option of `ota import` with the same name. None leaves the choice to the files."""

    regions: int | None = None
    region_table: Path | None = None
    name: str | None = None
    trips: Path | None = None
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

    def __post_init__(self) -> None:
        if self.regions is not None and self.region_table is not None:
            raise InputError("give either --regions N, or --region-table FILE with your own regions, and not both")
        self._require("regions", 0, limits.REGIONS)
        for name in ("demand_scale", "capacity_scale", "lane_capacity", "step_seconds"):
            self._require(name, 0, 1e6)
        self._require("margin_minutes", 0, 1e4)
        self._require("free_speed", 1, 200)
        self._require("peak_share", 0, 1)
        self._require("jam_ratio", 1, 100)
        if not 0 <= self.alpha < 1:
            raise InputError(f"--alpha is {self.alpha:g}; give at least 0 and less than 1")
        check_decimal(self.decimal)
        if self.capacity_per not in (None, "lane", "link"):
            raise InputError(f"--capacity-per is {self.capacity_per!r}; give lane or link")
        if self.profile_column is not None and self.profile is None:
            raise InputError("--profile-column has no table to choose from; add --profile FILE")

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.encoding, self.decimal)

    def _require(self, name: str, above: float, most: float = math.inf) -> None:
        value = getattr(self, name)
        if value is not None and not above < value <= most:
            raise InputError(
                f"--{name.replace('_', '-')} is {value}; give more than {above:g}, up to the limit of {most:,.0f}"
            )


def check_decimal(mark: str | None) -> None:
    if mark not in (None, ".", ","):
        raise InputError(f"--decimal is {mark!r}; give '.' or ','")
