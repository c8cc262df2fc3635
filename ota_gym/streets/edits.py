"""Whether the demand in a city's scenario is still that of its streets, which keep the import's own trips."""

import hashlib
import json
import math
import tomllib
import warnings
from pathlib import Path

from ota_gym.errors import InputError, ScenarioWarning
from ota_gym.scenario import load_scenario
from ota_gym.scenario.origin import IMPORT_RECORD
from ota_gym.scenario.reading import FILE_NAME
from ota_gym.streets.city import StreetCity

DEMAND_DIGEST = "demand_sha256"
_UNREADABLE = (OSError, ValueError, LookupError, TypeError, RecursionError)


def demand_digest(folder: Path) -> str:
    """Of the table that the folder's scenario names."""
    name = tomllib.loads((folder / FILE_NAME).read_text(encoding="utf-8-sig"))["demand"]
    return hashlib.sha256((folder / name).read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def unused_edit(folder: Path, city: StreetCity) -> str | None:
    """A warning, if the demand was edited after the import."""
    if not is_edited(folder, city):
        return None
    return (
        f"the demand in {folder.resolve().name}/{FILE_NAME} and demand.csv was edited, but a street plan does not use "
        f"that edit: it is for the {city.trips.vehicles.sum():,.0f} imported trips. Plan for a table of travellers, or "
        "import again with other trips or another scale"
    )


def is_edited(folder: Path, city: StreetCity) -> bool:
    """A folder of an earlier version has no digest. There only the total is compared."""
    if not (folder / FILE_NAME).is_file():
        return False
    try:
        if digest := json.loads((folder / IMPORT_RECORD).read_bytes()).get(DEMAND_DIGEST):
            return digest != demand_digest(folder)
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            return not math.isclose(load_scenario(folder).vehicles, city.trips.vehicles.sum(), rel_tol=1e-3)
    except (InputError, AttributeError, *_UNREADABLE):
        return (folder / IMPORT_RECORD).is_file()
