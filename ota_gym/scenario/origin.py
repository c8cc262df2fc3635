"""What the import that made a scenario assumed, for every report and answer to carry."""

import json
import warnings
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ota_gym.errors import ScenarioWarning

IMPORT_RECORD = "import.json"


class _Assumption(BaseModel):
    topic: str
    text: str
    option: str


class ImportNotes(BaseModel):
    """`connector_minutes` has, by region, the mean time on connectors at a trip's start and at its end."""

    assumptions: list[_Assumption]
    warnings: list[str]
    connector_minutes: dict[str, tuple[float, float]] = {}

    def for_readers(self) -> dict[str, Any]:
        return self.model_dump(include={"assumptions", "warnings"})

    def connector_seconds(self, origin: str, destination: str) -> tuple[float, float]:
        start, end = (self.connector_minutes.get(region, (0.0, 0.0)) for region in (origin, destination))
        return 60 * start[0], 60 * end[1]


def read_import_notes(folder: Path) -> ImportNotes | None:
    """None if no import wrote the folder."""
    path = folder / IMPORT_RECORD
    if not path.is_file():
        return None
    try:
        return ImportNotes.model_validate(json.loads(path.read_bytes()))
    except (OSError, ValueError, ValidationError, RecursionError):
        message = f"{path} is damaged, so reports will lack the import's assumptions; import the city again"
        warnings.warn(message, ScenarioWarning, stacklevel=2)
        return None
