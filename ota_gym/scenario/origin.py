"""What the import that made a scenario assumed, for every report and answer to carry."""

import json
import re
import warnings
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from ota_gym import limits
from ota_gym.errors import ScenarioWarning
from ota_gym.files import atomic_write

IMPORT_RECORD, MAP = "import.json", "map.png"
_TOPICS_OF_TRIPS = ("Trip table", "Trips", "Arrival times", "Places")
_WARNINGS_OF_TRIPS = r"of the trips are left out|trips are synthetic|as if it (holds|gives more) trips|--modes|--period"


class _Assumption(BaseModel):
    topic: str
    text: str
    option: str


class ImportNotes(BaseModel):
    """`connector_minutes` has, by region, the mean time on connectors at a trip's start and at its end.

    `too_light_vehicles` is a demand at which a calibration found that `mpc` does not pay on the streets.
    `regions_clustered` says that the import drew the regions, and no user or calibration.
    `credit` names the map's authors where their licence asks for that. `map_png` is stored as a file of its own.
    `folder` is where the notes were read, and so where the city's streets are.
    """

    assumptions: list[_Assumption]
    warnings: list[str]
    connector_minutes: dict[str, tuple[float, float]] = {}
    too_light_vehicles: int = 0
    regions_clustered: bool = False
    synthetic: bool = False
    credit: str = ""
    map_png: bytes = Field(default=b"", exclude=True, repr=False)
    folder: Path | None = Field(default=None, exclude=True, repr=False)

    @model_validator(mode="after")
    def _upgrade(self) -> Self:
        """Earlier imports did not record the fact, but named the option."""
        if "regions_clustered" not in self.model_fields_set:
            self.regions_clustered = any(
                item.option.startswith("--regions,") for item in self.assumptions if item.topic == "Regions"
            )
        return self

    def for_readers(self) -> dict[str, Any]:
        return self.model_dump(include={"assumptions", "warnings", "synthetic", "credit"})

    def without_trips(self) -> "ImportNotes":
        """What still holds when other travellers take the place of the imported ones."""
        assumptions = [item for item in self.assumptions if item.topic not in _TOPICS_OF_TRIPS]
        others = [text for text in self.warnings if not re.search(_WARNINGS_OF_TRIPS, text)]
        return self.model_copy(update={"assumptions": assumptions, "warnings": others, "synthetic": False})

    def connector_seconds(self, origin: str, destination: str) -> tuple[float, float]:
        start, end = (self.connector_minutes.get(region, (0.0, 0.0)) for region in (origin, destination))
        return 60 * start[0], 60 * end[1]


def read_import_notes(folder: Path) -> ImportNotes | None:
    """None if no import wrote the folder."""
    path = folder / IMPORT_RECORD
    if not path.is_file():
        return None
    try:
        beside = {"map_png": read_map(folder / MAP), "folder": folder.absolute()}
        return ImportNotes.model_validate({**json.loads(path.read_bytes()), **beside})
    except (OSError, TypeError, ValueError, ValidationError, RecursionError):
        message = f"{path} is damaged, so reports will lack the import's assumptions; import the city again"
        warnings.warn(message, ScenarioWarning, stacklevel=2)
        return None


def read_map(path: Path) -> bytes:
    """Empty if there is no such picture. Folders of earlier versions have none."""
    try:
        picture = path.read_bytes() if path.is_file() and path.stat().st_size <= limits.PICTURE_BYTES else b""
    except OSError:
        return b""
    return picture if picture.startswith(b"\x89PNG") else b""


def write_map(path: Path, picture: bytes) -> None:
    if picture:
        with atomic_write(path, "wb") as file:
            file.write(picture)
