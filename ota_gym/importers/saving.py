"""The folder that an import writes."""

import json
import os
from pathlib import Path
from typing import Any

from ota_gym.errors import InputError
from ota_gym.files import PathLike, write_csv, write_text
from ota_gym.importers.city import ImportedCity
from ota_gym.importers.drawing import draw_map
from ota_gym.scenario import save_scenario
from ota_gym.scenario.origin import IMPORT_RECORD, MAP
from ota_gym.streets.city import NODES, STREETS, SUMO_FILES, save_city
from ota_gym.streets.positions import TOO_FAR, write_far

FORMAT = 1
STATEMENT, RECORD = "assumptions.md", IMPORT_RECORD
IMPORT_ENTRIES = ("demand.csv", MAP, STATEMENT, NODES, RECORD, TOO_FAR, STREETS, SUMO_FILES, "scenario.toml")


def check_destination(folder: Path, overwrite: bool) -> None:
    """Only an earlier import is ever replaced: a GMNS folder has a demand.csv too."""
    taken = [entry for entry in IMPORT_ENTRIES if os.path.lexists(folder / entry)]
    if taken and RECORD not in taken:
        raise InputError(f"{folder} already holds {taken[0]}, and no import wrote it; give another --out")
    if taken and not overwrite:
        raise InputError(f"{folder} already holds an import; give another --out, or --overwrite to replace it")


def save_import(city: ImportedCity, folder: PathLike, *, overwrite: bool = False) -> None:
    """An ordinary scenario folder, with the streets, a map, each node's region and the assumptions."""
    folder = Path(folder)
    check_destination(folder, overwrite)
    write_text(folder / RECORD, json.dumps(record(city), indent=2, ensure_ascii=False) + "\n")
    draw_map(city, folder / MAP)
    write_text(folder / STATEMENT, _statement(city))
    names = city.partition.names
    rows = [(node, names[at]) for node, at in zip(city.roads.nodes, city.partition.region, strict=True) if at >= 0]
    rows.sort(key=lambda row: (len(row[0]), row[0]))
    write_csv(folder / NODES, ("node", "region"), rows)
    (folder / TOO_FAR).unlink(missing_ok=True)
    write_far(folder, city.statement.too_far)
    if city.street_city is not None:
        save_city(folder, city.street_city, city.sumo_files)
    save_scenario(city.scenario, folder, overwrite=overwrite)


def record(city: ImportedCity) -> dict[str, Any]:
    return {
        "format": FORMAT,
        **city.facts,
        "assumptions": [assumption._asdict() for assumption in city.statement.assumptions],
        "warnings": city.statement.warnings,
    }


def trip_account(city: ImportedCity) -> list[tuple[str, float]]:
    facts = city.facts
    return [
        ("trips in the source", facts["source_trips"]),
        *((f"left out, as {reason}", trips) for reason, trips in facts["left_out_trips"].items()),
        ("imported", facts["imported_trips"]),
        (f"vehicles in the scenario, at a demand scale of {facts['demand_scale']:g}", city.scenario.vehicles),
    ]


def _statement(city: ImportedCity) -> str:
    facts = city.facts
    lines = [
        f"# How {_plain(city.scenario.name)} was derived",
        "",
        "The MFDs are estimates and are not calibrated. Fit them with `ota calibrate`, or put values in with `--mfd`.",
        "",
        f"The regions hold {facts['lane_km']:,.0f} lane-km. In free flow the mean trip takes "
        f"{facts['mean_road_trip_minutes']:.1f} minutes on the roads, and "
        f"{facts['mean_free_flow_trip_minutes']:.1f} minutes by the fastest chain of regions.",
        *(["", "## Warnings", ""] if city.statement.warnings else []),
        *(f"- {_plain(warning)}" for warning in city.statement.warnings),
        *("", "## Trips", "", "| | count |", "|---|---:|"),
        *(f"| {_plain(label)} | {count:,.2f} |" for label, count in trip_account(city)),
        *("", "## Assumptions", "", "| topic | assumption | change it with |", "|---|---|---|"),
        *(f"| {' | '.join(map(_plain, assumption))} |" for assumption in city.statement.assumptions),
    ]
    return "\n".join(lines + ["", facts["credit"]] * bool(facts.get("credit"))) + "\n"


def _plain(text: str) -> str:
    """Users' text stays text in Markdown."""
    return " ".join(text.split()).translate({ord(mark): f"\\{mark}" for mark in "\\`*[]<>|"})
