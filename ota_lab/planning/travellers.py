"""Whom a plan is for: the city's own trips, those of tables, or both."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ota_gym import InputError
from ota_gym.arrays import Names
from ota_gym.importers.assumptions import Assumption, AssumptionLog
from ota_gym.importers.demand.finding import asked_files
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.sumo.travellers import SYNTHETIC
from ota_gym.importers.travellers import travellers_to_plan
from ota_gym.scenario.origin import read_import_notes
from ota_gym.streets import StreetCity, Travellers
from ota_gym.streets.edits import unused_edit

CITY_TRAFFIC = ("replaced", "advised", "unadvised")
_CITY_PREFIX = "city-"
_IMPORT_ONLY = r"--(demand-scale|profile|matrix-rows|lookup|clock-start)\b"


class Chosen(NamedTuple):
    """`statement` is of the tables, if there are any. `fields` go into the plan's summary."""

    travellers: Travellers
    city_name: str
    statement: AssumptionLog
    fields: dict[str, Any]


def choose_travellers(folder: Path, city: StreetCity, options: ImportOptions, city_traffic: str) -> Chosen:
    """The tables are `options.trips`."""
    notes = read_import_notes(folder)
    name = city.streets.name
    statement = AssumptionLog()
    if not options.trips:
        travellers = city.travellers()
    elif city_traffic == "replaced":
        travellers = city.fixed.met_by(_listed(city, options, statement, "in place of the city's own")).in_platoons()
        notes = notes and notes.without_trips()
        name = name.removesuffix(SYNTHETIC)
    else:
        own = city.travellers()
        role = f"beside the city's own {math.fsum(own.vehicles):,.0f}, which are {city_traffic}"
        listed = city.fixed.met_by(_listed(city, options, statement, role), own.arrival_seconds).in_platoons()
        own = replace(own, names=_apart(own.names, listed.names), advised=own.advised & (city_traffic == "advised"))
        travellers = listed.joined(own)
    if not options.trips or city_traffic != "replaced":
        statement.warnings += filter(None, [unused_edit(folder, city)])
    # Simulations and reports carry the import's notes on, so what was said of the travellers joins those.
    basis = notes.for_readers() if notes else None
    if basis:
        said = [*statement.assumptions, *(Assumption("Warning", text, "ota plan") for text in statement.warnings)]
        basis["assumptions"][:0] = [assumption._asdict() for assumption in said]
    fields = {
        "too_far": sum(row.vehicles for row in statement.too_far),
        "left_out_trips": statement.left_out,
        "warnings": statement.warnings,
        "assumptions": [assumption.text for assumption in statement.assumptions],
        "import": basis,
    }
    return Chosen(travellers, name, statement, fields)


def _apart(names: Names, taken: Names) -> Names:
    """With a prefix that makes each unlike all that are `taken`. Both are often just numbers."""
    names = np.char.add(_CITY_PREFIX, names)
    return _apart(names, taken) if np.isin(names, taken).any() else names


def _listed(city: StreetCity, options: ImportOptions, statement: AssumptionLog, role: str) -> Travellers:
    try:
        travellers = travellers_to_plan(city.streets, options, statement)
    except InputError as error:
        raise InputError(_with_command(str(error))) from None
    planned = math.fsum(travellers.vehicles)
    source = planned + math.fsum(statement.left_out.values())
    statement.warn_of_losses(source)
    statement.warnings = [_with_command(text) for text in dict.fromkeys(statement.warnings)]
    names = " and ".join(file.path.name for file in asked_files(options))
    account = [
        f"Of {source:,.0f} trips in {names}, {planned:,.0f} are planned {role}.",
        *(f"{trips:,.0f} are left out, as {reason}." for reason, trips in statement.left_out.items()),
    ]
    first = Assumption("Trip table", " ".join(account), "--travellers")
    statement.assumptions = [first, *dict.fromkeys(statement.assumptions)]
    return travellers


def _with_command(message: str) -> str:
    found = re.search(_IMPORT_ONLY, message)
    return f"{message}. For {found[0]}, give the table to ota import --trips" if found else message
