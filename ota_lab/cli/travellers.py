"""Whom `ota plan` plans for: the city's own trips, or those of tables."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ota_gym import InputError
from ota_gym.importers.assumptions import Assumption, AssumptionLog
from ota_gym.importers.demand.finding import asked_files
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.sumo.travellers import SYNTHETIC
from ota_gym.importers.travellers import travellers_to_plan
from ota_gym.scenario.origin import read_import_notes
from ota_gym.streets import StreetCity, Travellers
from ota_gym.streets.edits import unused_edit
from ota_lab.cli.console import say, warn

_CHOOSING = ("period", "modes", "matrix", "trip_time_unit")
_READING = (*_CHOOSING, "encoding", "decimal", "snap_metres", "column", "ignore")
_IMPORT_ONLY = r"--(demand-scale|profile|matrix-rows|lookup|clock-start)\b"


class Chosen(NamedTuple):
    """`statement` is of the tables, if there are any. `fields` go into the plan's summary."""

    travellers: Travellers
    city_name: str
    statement: AssumptionLog
    fields: dict[str, Any]

    def show(self) -> None:
        for assumption in self.statement.assumptions:
            say(assumption.text)


def choose_travellers(folder: Path, city: StreetCity, choices: Mapping[str, Any]) -> Chosen:
    """`choices` are the command's options. Warnings are given at once, since planning takes a while."""
    options = ImportOptions(trips=choices["travellers"] or None, **{name: choices[name] for name in _READING})
    notes = read_import_notes(folder)
    statement = AssumptionLog()
    if options.trips:
        travellers = city.fixed.met_by(_listed(city, options, statement)).in_platoons()
        notes = notes and notes.without_trips()
    else:
        options.refuse(_CHOOSING, "that option chooses from --travellers FILE")
        travellers = city.travellers()
        statement.warnings += filter(None, [unused_edit(folder, city)])
    options.dialect.require_applied()
    for text in statement.warnings:
        warn(text)
    # Simulations and reports carry the import's notes on, so what was said of the travellers joins those.
    basis = notes.for_readers() if notes else None
    if basis:
        said = [*statement.assumptions, *(Assumption("Warning", text, "ota plan") for text in statement.warnings)]
        basis["assumptions"][:0] = [assumption._asdict() for assumption in said]
    fields = {
        "too_far": sum(row.vehicles for row in statement.too_far),
        "left_out_trips": statement.left_out,
        "warnings": statement.warnings,
        "import": basis,
    }
    return Chosen(travellers, city.streets.name.removesuffix(SYNTHETIC if options.trips else ""), statement, fields)


def _listed(city: StreetCity, options: ImportOptions, statement: AssumptionLog) -> Travellers:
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
        f"Of {source:,.0f} trips in {names}, {planned:,.0f} are planned in place of the city's own.",
        *(f"{trips:,.0f} are left out, as {reason}." for reason, trips in statement.left_out.items()),
    ]
    first = Assumption("Trip table", " ".join(account), "--travellers")
    statement.assumptions = [first, *dict.fromkeys(statement.assumptions)]
    return travellers


def _with_command(message: str) -> str:
    found = re.search(_IMPORT_ONLY, message)
    return f"{message}. For {found[0]}, give the table to ota import --trips" if found else message
