"""A sweep's grid: every player plays every city on every seed."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ota_gym import Boundary, InputError, Region, Scenario, Sensors, Surprises
from ota_gym.scenario.parts import with_region_values
from ota_gym.scenario.schema import keys_of, validated
from ota_gym.tables import suggestion
from ota_lab.evaluation.controller_files import PackedFiles, digest

OVERRIDES = (
    "demand_scale",
    *(f"surprises.{key}" for key in keys_of(Surprises)),
    *(f"sensors.{key}" for key in keys_of(Sensors)),
    *(f"regions.{key}" for key in keys_of(Region) if key not in ("name", "x", "y")),
    *(f"boundaries.{key}" for key in keys_of(Boundary) if key not in ("source", "target")),
)

KEY_DIGITS = 20


@dataclass(frozen=True)
class City:
    """One of the file's scenarios, after one combination of overrides."""

    label: str
    overrides: Mapping[str, Any]
    scenario: Scenario

    @cached_property
    def key(self) -> str:
        """Follows the scenario's contents, so that an edit to its files is not answered from old jobs."""
        scenario = self.scenario
        parts = (*scenario.regions, *scenario.boundaries, scenario.surprises, scenario.sensors)
        return key_of(
            [part.model_dump() for part in (*parts, *scenario.vehicles_at_start) if part is not None],
            scenario.pairs,
            float(scenario.step_seconds),
            hashlib.sha256(scenario.desired_arrivals.tobytes()).hexdigest(),
            # Only where they are used, so that stored jobs keep their keys.
            *((scenario.departures, scenario.routes) if scenario.network.has_fixed_controls else ()),
        )


@dataclass(frozen=True)
class Player:
    """A controller with one combination of settings, or with a `training_seed` a policy trained for each city."""

    label: str
    name: str
    settings: Mapping[str, Any]
    files: PackedFiles | None = None
    training_seed: int | None = None

    @cached_property
    def key(self) -> str:
        source = self.label if self.training_seed is None else None
        return key_of(source, self.settings, self.training_seed, digest(self.files or {}))


@dataclass(frozen=True)
class Sweep:
    name: str
    cities: Sequence[City]
    players: Sequence[Player]
    seeds: Sequence[int]
    bound: bool = True


def key_of(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:KEY_DIGITS]


def override(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """`regions.` and `boundaries.` keys set that value in all of them. A `sensors.` key gives the city sensors."""
    for key in overrides:
        if key not in OVERRIDES:
            hint = suggestion(key, OVERRIDES) or suggestion(f"surprises.{key}", OVERRIDES)
            raise InputError(f"overrides: unknown key {key!r}{hint}; the keys are {', '.join(OVERRIDES)}")
    scale = overrides.get("demand_scale", 1)
    if type(scale) not in (int, float) or not 0 < scale < float("inf"):
        raise InputError(f"overrides: demand_scale is {scale!r}; give a number above 0")

    def changed(part: Any, table: str) -> Any:
        changes = {key.partition(".")[2]: value for key, value in overrides.items() if key.startswith(f"{table}.")}
        values = with_region_values(part.model_dump(), changes) if table == "regions" else part.model_dump() | changes
        return validated(type(part), values, f"overrides, {table}")

    has_sensors = scenario.sensors or any(key.startswith("sensors.") for key in overrides)
    return scenario.replace(
        regions=[changed(region, "regions") for region in scenario.regions],
        boundaries=[changed(boundary, "boundaries") for boundary in scenario.boundaries],
        surprises=changed(scenario.surprises, "surprises"),
        sensors=changed(scenario.sensors or Sensors(), "sensors") if has_sensors else None,
        desired_arrivals=scenario.desired_arrivals * scale,
    )
