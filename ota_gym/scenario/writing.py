"""From a `Scenario` to scenario.toml and demand.csv."""

import os
import re
from pathlib import Path
from typing import Any

import tomli_w

from ota_gym.errors import InputError
from ota_gym.files import write_csv, write_text
from ota_gym.scenario.definition import Scenario
from ota_gym.scenario.demand import HEADER, Horizon, demand_rows, times_for
from ota_gym.scenario.reading import FILE_NAME, require_distinct
from ota_gym.scenario.schema import Entry

DEMAND_NAME = "demand.csv"


def save_scenario(scenario: Scenario, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write scenario.toml and demand.csv into `folder`, and return the path of the first.

    They read back as the same scenario. Files of those names are replaced only with `overwrite`.
    """
    folder = Path(folder)
    require_distinct([region.name for region in scenario.regions])
    for name in (FILE_NAME, DEMAND_NAME):
        if not overwrite and os.path.lexists(folder / name):
            raise InputError(f"{folder / name} already exists; choose another folder, or remove it")
    horizon = Horizon(scenario.start_seconds, scenario.step_seconds, scenario.steps)
    text = tomli_w.dumps(_plain(_document(scenario, horizon)), indent=2)
    text = re.sub(r"\[\n +([\d.e+-]+),\n +([\d.e+-]+),\n *\]", r"[\1, \2]", text)  # A point or a gate on one line.
    start, end, _ = times_for(scenario.departures)
    header = (*HEADER[:2], start, end, HEADER[-1])
    # The TOML comes last, so that a folder that has one is whole.
    write_csv(folder / DEMAND_NAME, header, demand_rows(scenario, horizon))
    write_text(folder / FILE_NAME, text)
    return folder / FILE_NAME


def _document(scenario: Scenario, horizon: Horizon) -> Entry:
    regions = [region.model_dump(exclude_none=True) for region in scenario.regions]
    boundaries = _boundaries(scenario)
    region_defaults = _take_common(regions, keep=("name", "x", "y"))
    boundary_defaults = _take_common(boundaries, keep=("from", "to", "one_way"))
    index = scenario.region_index
    usual_order = sorted(scenario.pairs, key=lambda pair: (index[pair[0]], index[pair[1]]))
    optional = {
        "departures": scenario.departures if scenario.network.fixed_departures else "",
        "routes": scenario.routes if scenario.network.fixed_routes else "",
        "vehicles_at_start": [some.model_dump(exclude_none=True) for some in scenario.vehicles_at_start],
        "pair_order": [] if usual_order == list(scenario.pairs) else scenario.pairs,
        "region_defaults": region_defaults,
        "boundary_defaults": boundary_defaults,
        "surprises": _surprises(scenario, horizon),
    }
    sensors = {"sensors": scenario.sensors.model_dump(exclude_defaults=True)} if scenario.sensors else {}
    document = {
        "format": max(scenario.newer_keys().values(), default=1),
        "name": scenario.name,
        "step_seconds": float(scenario.step_seconds),
        "horizon_minutes": float(scenario.steps * scenario.step_seconds / 60),
        "start": horizon.clock(0),
        "demand": DEMAND_NAME,
        "regions": regions,
        "boundaries": boundaries,
    }
    return document | {key: value for key, value in optional.items() if value} | sensors


def _boundaries(scenario: Scenario) -> list[Entry]:
    """Two directions share an entry only when they are neighbours in the list, which keeps its order."""
    entries: list[Entry] = []
    for boundary in scenario.boundaries:
        values = {"one_way": True} | boundary.model_dump(exclude={"source", "target"})
        if entries and entries[-1] == {"from": boundary.target, "to": boundary.source} | values:
            del entries[-1]["one_way"]
        else:
            entries.append({"from": boundary.source, "to": boundary.target} | values)
    return entries


def _take_common(entries: list[Entry], keep: tuple[str, ...]) -> Entry:
    """Remove the values that all entries share, and return them."""
    common = {
        key: value
        for key, value in (entries[0] if entries else {}).items()
        if key not in keep and all(entry.get(key) == value for entry in entries)
    }
    for entry in entries:
        for key in common:
            del entry[key]
    return common


def _surprises(scenario: Scenario, horizon: Horizon) -> Entry:
    entry = scenario.surprises.model_dump(exclude_defaults=True)
    if "incidents" in entry:
        entry["incidents"] = [
            {key: horizon.clock(incident.pop(f"{key}_minute") * 60) for key in ("earliest", "latest")} | incident
            for incident in entry["incidents"]
        ]
    return entry


def _plain(value: Any) -> Any:
    """With 30.0 as 30, all the way down."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
