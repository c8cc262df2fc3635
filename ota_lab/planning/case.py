"""What a plan and an equilibrium both begin with: a city, its travellers and its changes."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

from ota_gym import InputError, ScenarioWarning
from ota_gym.errors import naming
from ota_gym.files import PathLike
from ota_gym.importers.changes import read_changes
from ota_gym.importers.options import ImportOptions
from ota_gym.plants.simulators import played_by
from ota_gym.streets import FixedTraffic, Streets, load_city
from ota_lab.planning.travellers import CITY_TRAFFIC, Chosen, choose_travellers

_OF_TRAVELLERS = ("period", "modes", "matrix", "trip_time_unit", "snap_metres")
READING = (*_OF_TRAVELLERS, "encoding", "decimal", "column", "ignore")


class Case(NamedTuple):
    streets: Streets
    fixed: FixedTraffic
    chosen: Chosen


def read_case(
    city: Path,
    simulator: str | None,
    travellers: PathLike | Sequence[PathLike],
    city_traffic: str,
    changes: PathLike | None,
    reading: ImportOptions | None,
) -> Case:
    """The arguments are those of `plan_city`. What is doubtful in the tables gives a `ScenarioWarning`."""
    tables = [travellers] if isinstance(travellers, str | os.PathLike) else travellers
    _check(bool(tables), city_traffic, reading or ImportOptions())
    reading = replace(reading or ImportOptions(), trips=[*map(Path, tables)])
    town = load_city(city)
    streets = town.streets if simulator is None else played_by(town.streets, simulator)
    if changes is not None:
        streets = replace(streets, changes=streets.changes.joined(read_changes(changes, streets, reading.dialect)))
    chosen = choose_travellers(city, town, reading, city_traffic)
    reading.dialect.require_applied()
    for text in chosen.statement.warnings:
        warnings.warn(text, ScenarioWarning, stacklevel=3)
    return Case(replace(streets, name=chosen.city_name), town.fixed, chosen)


def _check(has_tables: bool, city_traffic: str, reading: ImportOptions) -> None:
    given = [field.name for field in fields(reading) if getattr(reading, field.name) not in (field.default, [], ())]
    if others := [name for name in given if name not in READING]:
        raise InputError(f"reading has {others[0]}, which only an import takes; give none but {', '.join(READING)}")
    with naming("city_traffic", "travellers", *_OF_TRAVELLERS):
        if city_traffic not in CITY_TRAFFIC:
            raise InputError(f"city_traffic is {city_traffic!r}; give one of {', '.join(CITY_TRAFFIC)}")
        idle = [name for name in given if name in _OF_TRAVELLERS] + ["city_traffic"] * (city_traffic != "replaced")
        if idle and not has_tables:
            raise InputError(f"{idle[0]} goes with a table of trips; give one as travellers, or leave out {idle[0]}")
