"""The folder that an import writes."""

import json
from pathlib import Path
from typing import Any

from ota_gym.files import PathLike, write_text
from ota_gym.folders import Kind, check_output, replacing
from ota_gym.importers.city import ImportedCity
from ota_gym.importers.drawing import draw_map
from ota_gym.scenario import save_scenario
from ota_gym.scenario.origin import IMPORT_RECORD, MAP
from ota_gym.scenario.reading import FILE_NAME
from ota_gym.scenario.writing import DEMAND_NAME
from ota_gym.streets.city import CITY_FILES, NO_ADVICE_DAY, NODES, save_city
from ota_gym.streets.edits import DEMAND_DIGEST, demand_digest
from ota_gym.streets.positions import TOO_FAR, write_far
from ota_gym.streets.regions import write_node_regions

FORMAT = 1
STATEMENT, RECORD = "assumptions.md", IMPORT_RECORD
IMPORT = Kind(
    "import",
    "an import",
    (DEMAND_NAME, MAP, STATEMENT, NODES, RECORD, TOO_FAR, *CITY_FILES, FILE_NAME),
    mark="imported_trips",
    witness=STATEMENT,
    record=RECORD,
    growing=(NO_ADVICE_DAY,),
    if_foreign="no import wrote it",
)
IMPORT_ENTRIES = IMPORT.entries


def check_destination(folder: Path, overwrite: bool) -> None:
    check_output(folder, IMPORT, overwrite)


def save_import(city: ImportedCity, folder: PathLike, *, overwrite: bool = False) -> None:
    """An ordinary scenario folder, with the streets, a map, each node's region and the assumptions."""
    with replacing(Path(folder), IMPORT, overwrite=overwrite) as draft:
        draw_map(city, draft / MAP)
        write_text(draft / STATEMENT, _statement(city))
        write_node_regions(draft, city.roads.nodes, city.partition.region, city.partition.names)
        write_far(draft, city.statement.too_far)
        if city.street_city is not None:
            save_city(draft, city.street_city, city.sumo_files)
        save_scenario(city.scenario, draft)
        facts = record(city) | {DEMAND_DIGEST: demand_digest(draft)}
        write_text(draft / RECORD, json.dumps(facts, indent=2, ensure_ascii=False) + "\n")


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
