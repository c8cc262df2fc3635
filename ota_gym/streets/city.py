"""A city's streets with its own demand, as an import stores them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.errors import InputError
from ota_gym.files import PathLike, atomic_write
from ota_gym.scenario.grids import STREET_GRID
from ota_gym.scenario.origin import IMPORT_RECORD
from ota_gym.streets.grid import street_grid
from ota_gym.streets.itineraries import FixedTraffic
from ota_gym.streets.network import CONNECTOR, Streets
from ota_gym.streets.storing import OPTIONAL, load_record, save_record
from ota_gym.streets.sumo_files import KEPT
from ota_gym.streets.travellers import PLATOON, Profile, Travellers

STREETS, SUMO_FILES, NODES = "streets.npz", "sumo", "regions.csv"
NO_ADVICE_DAY = "no-advice-day.npz"
CITY_FILES = (STREETS, *(f"{SUMO_FILES}/{name}" for name in KEPT))


@dataclass(frozen=True, eq=False)
class StreetCity:
    """`trips` is the source's demand. Where it has no times of its own, `profile` spreads it.

    If some trips want to arrive over a span of time, `window_seconds` has the length of each one's.
    """

    streets: Streets
    trips: Travellers
    profile: Profile
    fixed: FixedTraffic = field(default_factory=FixedTraffic)
    window_seconds: Floats = field(default_factory=lambda: np.zeros(0), metadata=OPTIONAL)

    def travellers(self) -> Travellers:
        """The city's own demand, in rows of at most one platoon."""
        if self.window_seconds.any():
            return self.trips.spread(self.profile, PLATOON, self.window_seconds)
        if np.isnan(self.trips.arrival_seconds).any():
            return self.trips.spread(self.profile, PLATOON)
        return self.trips.in_platoons()

    def with_regions(self, names: list[str], node_region: Ints) -> "StreetCity":
        """With each road and turn in the region of the node at which it starts."""
        region = np.where(self.streets.kind == CONNECTOR, -1, node_region[self.streets.tail])
        return replace(self, streets=replace(self.streets, region=region, region_names=np.array(names)))


def save_city(folder: Path, city: StreetCity, sumo_files: Mapping[str, bytes]) -> None:
    save_record(folder / STREETS, city)
    for name, content in sumo_files.items():
        with atomic_write(folder / SUMO_FILES / name, "wb") as file:
            file.write(content)


def is_built_in(source: PathLike) -> bool:
    """As for scenarios, a text is the built-in name, and a path is so only where nothing has that name."""
    return os.fspath(source) == STREET_GRID and (isinstance(source, str) or not os.path.exists(source))


def load_city(folder: PathLike) -> StreetCity:
    """The streets in a folder that `ota import` or `ota calibrate` wrote, or those of grid16-streets."""
    if is_built_in(folder):
        return StreetCity(*street_grid())
    folder = Path(folder)
    if (folder / STREETS).exists():
        return load_record(folder / STREETS, StreetCity)
    if (folder / IMPORT_RECORD).exists() and (folder / NODES).exists():
        raise InputError(
            f"{folder} was imported by an earlier version, which kept no streets; it still works with ota evaluate, "
            "but must be imported again for ota plan: repeat its ota import command with --overwrite"
        )
    cause = "holds no streets" if folder.is_dir() else "is no folder with streets"
    raise InputError(f"{folder} {cause}; give a folder that ota import wrote, or {STREET_GRID}")
