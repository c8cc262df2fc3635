"""From scenario.toml and its demand table to a `Scenario`."""

import math
import os
import re
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ota_gym import limits
from ota_gym.errors import InputError, ScenarioError, ScenarioWarning
from ota_gym.scenario.cities import city_named
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.scenario.definition import Scenario
from ota_gym.scenario.demand import Horizon, read_demand, times_for
from ota_gym.scenario.grids import BUILT_IN
from ota_gym.scenario.origin import read_import_notes
from ota_gym.scenario.parts import Boundary, Incident, OnRoad, Region, Sensors, Surprises, with_region_values
from ota_gym.scenario.schema import (
    FORMAT,
    BoundaryEnds,
    Document,
    Entry,
    IncidentTimes,
    as_name,
    keys_of,
    require_known,
    validated,
)
from ota_gym.tables import Dialect, suggestion, tidy
from ota_gym.tables.text import confirm_guess, decode, read_bytes

FILE_NAME = "scenario.toml"

_BOUNDARY_VALUES = ("capacity_veh_h", "alpha", "gate", "one_way")
_INCIDENT_KEYS = [key.removesuffix("_minute") for key in keys_of(Incident)]


def load_scenario(source: Scenario | str | os.PathLike[str]) -> Scenario:
    """A scenario from a built-in name, a TOML file or its folder. A `Scenario` is returned as it is.

    A fault in the files raises `ScenarioError`, and a horizon that is too tight gives a `ScenarioWarning`.
    """
    if isinstance(source, Scenario):
        return source
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"the scenario is {source!r}; give a built-in name, a path or a Scenario")
    if os.fspath(source) in BUILT_IN and (isinstance(source, str) or not os.path.exists(source)):
        return BUILT_IN[os.fspath(source)]()
    if not os.path.exists(source) and (city := city_named(os.fspath(source))):
        return city
    path = _locate(os.fspath(source))
    try:
        scenario = _read(path)
    except InputError as error:
        raise ScenarioError(str(error)) from None
    for message in scenario.horizon_warnings():
        warnings.warn(f"{path}: {message}", ScenarioWarning, stacklevel=2)
    notes = read_import_notes(path.parent)
    return scenario.replace(imported=notes) if notes else scenario


def require_distinct(names: list[str]) -> None:
    """Tables are read without their spaces, so those alone cannot tell two regions apart."""
    seen: dict[str, str] = {}
    for name in names:
        if seen.setdefault(" ".join(name.split()), name) != name or not tidy(name):
            raise ScenarioError(f"the region name {name!r} is blank or another's but for spaces; rename it")


def _locate(source: str) -> Path:
    path = Path(os.path.expanduser(source))
    if not source or not os.path.exists(path):
        raise ScenarioError(
            f"{source!r} is no file, folder or built-in scenario{suggestion(source, BUILT_IN)}; "
            f"give the path of a {FILE_NAME}, or one of {', '.join(BUILT_IN)}"
        )
    if not path.is_dir():
        if path.suffix.lower() in (".csv", ".xlsx"):
            raise ScenarioError(f"{path}: this is a table; give the {FILE_NAME} that names it as its demand")
        return path
    # A run folder keeps its copy one level down.
    for candidate in (path / FILE_NAME, path / "scenario" / FILE_NAME):
        if candidate.is_file():
            return candidate
    others = list(path.glob("*.[tT][oO][mM][lL]"))
    if len(others) != 1:
        raise ScenarioError(f"{path}: the folder has no {FILE_NAME}; give the path of the TOML file")
    return others[0]


@contextmanager
def _faults_of(path: Path) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None


def _read(path: Path) -> Scenario:
    entries, encoding_guessed = _parse(path)
    with _faults_of(path):
        document = _document(entries)
        horizon = _horizon(document)
        regions = _regions(document)
        boundaries = _boundaries(document)
        surprises = _surprises(document.surprises, horizon)
        sensors = _sensors(document.sensors)
        on_road = _on_road(document.vehicles_at_start, regions)
    names = [region.name for region in regions]
    if encoding_guessed:
        confirm_guess(path, [document.name, *names], 'a key such as encoding = "cp1251"')
    demand = path.parent / document.demand
    if not os.path.exists(demand):
        demand = path.parent / document.demand.replace("\\", "/")
    dialect, started = Dialect(document.encoding, document.decimal), [(v.origin, v.destination) for v in on_road]
    pairs, desired = read_demand(demand, names, horizon, dialect, times_for(document.departures), started)
    rank = {pair: position for position, pair in enumerate(document.pair_order)}
    order = sorted(range(len(pairs)), key=lambda pair: rank.get(pairs[pair], math.inf))
    with _faults_of(path):
        limits.check_size(boundaries=len(boundaries), pairs=len(pairs))
        scenario = Scenario(
            name=document.name or (path.resolve().parent.name if path.name == FILE_NAME else path.stem),
            regions=tuple(regions),
            boundaries=tuple(boundaries),
            pairs=tuple(pairs[pair] for pair in order),
            desired_arrivals=desired[:, order],
            step_seconds=horizon.step_seconds,
            start_seconds=horizon.start_seconds,
            surprises=surprises,
            sensors=sensors,
            vehicles_at_start=tuple(on_road),
            departures=document.departures,
            routes=document.routes,
        )
        key, since = max(scenario.newer_keys().items(), key=lambda item: item[1], default=("", 1))
        if since > document.format:
            raise ScenarioError(f"format {document.format} has no {key}; write format = {since}")
        return scenario


def _parse(path: Path) -> tuple[Entry, bool]:
    data = read_bytes(path, limits.TOML_BYTES)
    stated = re.search(rb"""(?m)^\s*encoding\s*=\s*["']([\w-]+)["']""", data)
    text = decode(path, data, stated[1].decode() if stated else None)
    # What comes along when a file is copied from a web page: a code fence, and no-break spaces around `=`.
    source = re.sub(r"(?m)^```\w*$", "", text.lines().read())
    source = re.sub(r"(?m)^[ \xa0]*(\w+)[ \xa0]*=[ \xa0]*", r"\1 = ", source)
    try:
        return tomllib.loads(source), text.guessed
    except (ValueError, RecursionError) as error:
        remedy = "its encoding is not UTF-8, so save it as UTF-8" if text.guessed else "mend that line"
        raise ScenarioError(f"{path}: this is not valid TOML: {error}; {remedy}") from None


def _document(entries: Entry) -> Document:
    # The format comes first: a newer file's new keys are not the user's mistake.
    version = str(entries.get("format", FORMAT))
    if version not in map(str, range(1, FORMAT + 1)):
        if version.isdecimal() and int(version) > FORMAT:
            raise ScenarioError(f"format {version} is newer than this version reads ({FORMAT}); upgrade ota-gym")
        raise ScenarioError(f"format is {version!r}; write format = {FORMAT}")
    require_known(entries, keys_of(Document), "")
    return validated(Document, entries, "")


def _horizon(document: Document) -> Horizon:
    steps = document.horizon_minutes * 60 / document.step_seconds
    limits.check_size(regions=len(document.regions), steps=steps - 1e-6)
    return Horizon(document.start % SECONDS_PER_DAY, document.step_seconds, max(1, math.ceil(steps - 1e-6)))


def _regions(document: Document) -> list[Region]:
    if not document.regions:
        raise ScenarioError("there are no regions; give at least one")
    require_known(document.region_defaults, keys_of(Region)[1:], "region_defaults")
    regions = []
    for number, entry in enumerate(document.regions, start=1):
        named = {"name": as_name(entry["name"])} if "name" in entry else {}
        place = f"region {named['name']!r}" if named else f"regions, entry {number}"
        require_known(entry, keys_of(Region), place)
        regions.append(validated(Region, with_region_values(document.region_defaults, entry | named), place))
    require_distinct([region.name for region in regions])
    return regions


def _boundaries(document: Document) -> list[Boundary]:
    require_known(document.boundary_defaults, _BOUNDARY_VALUES, "boundary_defaults")
    boundaries: dict[tuple[str, str], Boundary] = {}
    for number, entry in enumerate(document.boundaries, start=1):
        place = f"boundaries, entry {number}"
        require_known(entry, ("from", "to", *_BOUNDARY_VALUES), place)
        values = document.boundary_defaults | entry
        ends = validated(BoundaryEnds, values, place)
        place = f"{place} (from {ends.source!r} to {ends.target!r})"
        directions = [(ends.source, ends.target), (ends.target, ends.source)]
        for source, target in dict.fromkeys(directions[:1] if ends.one_way else directions):
            if (source, target) in boundaries:
                raise ScenarioError(
                    f"{place}: this boundary is given twice, as one runs both ways unless one_way = true; "
                    "keep one, or make both one-way"
                )
            boundaries[source, target] = validated(Boundary, values | {"source": source, "target": target}, place)
    return list(boundaries.values())


def _on_road(entries: list[Entry], regions: list[Region]) -> list[OnRoad]:
    names, listed = [region.name for region in regions], []
    for number, entry in enumerate(entries, start=1):
        place = f"vehicles_at_start, entry {number}"
        require_known(entry, keys_of(OnRoad), place)
        named = {key: as_name(value) for key, value in entry.items() if key != "vehicles"}
        listed.append(validated(OnRoad, entry | named, place))
        for key, name in named.items():
            if name not in names:
                raise ScenarioError(f"{place}: the {key} {name!r} is no region{suggestion(name, names)}; mend the name")
    return listed


def _surprises(entry: Entry, horizon: Horizon) -> Surprises:
    require_known(entry, keys_of(Surprises), "surprises")
    listed = entry.get("incidents", [])
    if not isinstance(listed, list) or not all(isinstance(incident, dict) for incident in listed):
        raise ScenarioError("surprises: incidents is not a list; start each with [[surprises.incidents]]")
    incidents = [_incident(incident, horizon, f"incident {number}") for number, incident in enumerate(listed, start=1)]
    return validated(Surprises, entry | {"incidents": incidents}, "surprises")


def _sensors(entry: Entry | None) -> Sensors | None:
    if entry is None:
        return None
    require_known(entry, keys_of(Sensors), "sensors")
    return validated(Sensors, entry, "sensors")


def _incident(entry: Entry, horizon: Horizon, place: str) -> Incident:
    require_known(entry, _INCIDENT_KEYS, place)
    times = validated(IncidentTimes, entry, place)
    clocks = np.array([times.earliest, times.earliest if times.latest is None else times.latest])
    earliest, latest = (round(seconds, 6) for seconds in horizon.seconds_in(clocks).tolist())
    end = horizon.steps * horizon.step_seconds
    if max(earliest, latest) >= end:
        raise ScenarioError(
            f"{place}: it may start outside the horizon, {horizon.clock(0)} to {horizon.clock(end)}; "
            "mend earliest or latest"
        )
    if latest < earliest:
        raise ScenarioError(f"{place}: latest is before earliest; swap them")
    values = entry | {"earliest_minute": earliest / 60, "latest_minute": latest / 60}
    if "region" in entry:
        values["region"] = as_name(entry["region"])
    if isinstance(entry.get("boundary"), list):
        values["boundary"] = [as_name(name) for name in entry["boundary"]]
    return validated(Incident, values, place)
