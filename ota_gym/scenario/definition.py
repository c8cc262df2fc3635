"""A city and its demand."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import ScenarioError
from ota_gym.scenario.clock import format_clock
from ota_gym.scenario.network import Network, build_network
from ota_gym.scenario.origin import ImportNotes
from ota_gym.scenario.parts import Boundary, Region, Sensors, Surprises


@dataclasses.dataclass(frozen=True, eq=False)
class Scenario:
    """An immutable, validated scenario. Use `replace` to vary one.

    `boundaries` are directed. `pairs` are (origin, destination) names, and `desired_arrivals[step, pair]` is
    how many vehicles are announced to want to arrive in each step. `start_seconds` counts from midnight.
    `imported` holds the assumptions of the import whose folder it was loaded from, if any. Without `sensors`,
    controllers see the true state.
    """

    name: str
    regions: tuple[Region, ...] = dataclasses.field(repr=False)
    boundaries: tuple[Boundary, ...] = dataclasses.field(repr=False)
    pairs: tuple[tuple[str, str], ...] = dataclasses.field(repr=False)
    desired_arrivals: Floats = dataclasses.field(repr=False)
    step_seconds: float
    start_seconds: float = 0.0
    surprises: Surprises = dataclasses.field(default_factory=Surprises)
    imported: ImportNotes | None = dataclasses.field(default=None, repr=False, compare=False)
    sensors: Sensors | None = None

    def __post_init__(self) -> None:
        desired = np.array(self.desired_arrivals, dtype=np.float64, order="C")
        desired.flags.writeable = False
        object.__setattr__(self, "desired_arrivals", desired)
        object.__setattr__(self, "regions", tuple(self.regions))
        object.__setattr__(self, "boundaries", tuple(self.boundaries))
        object.__setattr__(self, "pairs", tuple((origin, destination) for origin, destination in self.pairs))
        self._check_names()
        self._check_step()
        self._check_demand()
        self._check_incidents()
        if self.sensors and self.sensors.delay_steps >= self.steps:
            raise ScenarioError(f"no reading would come within the horizon; give delay_steps under {self.steps}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.desired_arrivals.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and all(
            np.array_equal(self.desired_arrivals, other.desired_arrivals)
            if field.name == "desired_arrivals"
            else getattr(self, field.name) == getattr(other, field.name)
            for field in dataclasses.fields(self)
            if field.compare
        )

    def __hash__(self) -> int:
        return hash((self.name, self.regions, self.boundaries, self.pairs))

    def replace(self, **changes: Any) -> Scenario:
        return dataclasses.replace(self, **changes)

    @property
    def steps(self) -> int:
        return len(self.desired_arrivals)

    @property
    def vehicles(self) -> float:
        return float(self.desired_arrivals.sum())

    @property
    def days_differ(self) -> bool:
        """Whether the seed matters, through surprises or through the errors of sensors."""
        return self.surprises.any or self.sensors is not None

    @property
    def delay_steps(self) -> int:
        """How late the readings of its sensors come."""
        return self.sensors.delay_steps if self.sensors else 0

    def format_2_keys(self) -> list[str]:
        """What it uses that scenario format 1 does not have."""
        parts = (*self.regions, self.surprises, *self.surprises.incidents)
        keys = [key for part in parts for key in part.format_2_keys()] + ["sensors"] * (self.sensors is not None)
        return list(dict.fromkeys(keys))

    @cached_property
    def region_index(self) -> dict[str, int]:
        return {region.name: index for index, region in enumerate(self.regions)}

    @cached_property
    def network(self) -> Network:
        return build_network(self)

    def clock(self, step: float) -> str:
        """The time of day at which a step begins."""
        return format_clock(self.start_seconds + step * self.step_seconds)

    def horizon_warnings(self) -> list[str]:
        """Say where the horizon leaves too little time before the first arrival or after the last."""
        network, wanted = self.network, self.desired_arrivals > 0
        step_minutes = self.step_seconds / 60
        messages = []
        short = network.lead - wanted.argmax(axis=0)
        if short.max() > 0:
            origin, destination = self.pairs[short.argmax()]
            messages.append(
                f"the first trips from {origin!r} to {destination!r} cannot arrive on time, even in free flow; "
                f"start at least {math.ceil(short.max() * step_minutes)} minutes earlier"
            )
        # Regions drain geometrically, so the last arrivals trail by about one more trip time.
        short = network.lead - wanted[::-1].argmax(axis=0)
        if short.max() > 0:
            origin, destination = self.pairs[short.argmax()]
            messages.append(
                f"the horizon ends before the last trips from {origin!r} to {destination!r} can drain, so some "
                f"arrive early or stay unserved; add at least {math.ceil(short.max() * step_minutes)} minutes "
                "to horizon_minutes"
            )
        return messages

    def _require_region(self, name: str, place: str) -> None:
        if name not in self.region_index:
            raise ScenarioError(f"{place} names the unknown region {name!r}; mend the name or add it to regions")

    def _check_names(self) -> None:
        for kind, keys in (
            ("region", [repr(region.name) for region in self.regions]),
            ("boundary", [f"from {b.source!r} to {b.target!r}" for b in self.boundaries]),
            ("pair", [f"from {origin!r} to {destination!r}" for origin, destination in self.pairs]),
        ):
            for key, count in Counter(keys).items():
                if count > 1:
                    raise ScenarioError(f"the {kind} {key} is given {count} times; keep one")
        for boundary in self.boundaries:
            place = f"the boundary from {boundary.source!r} to {boundary.target!r}"
            self._require_region(boundary.source, place)
            self._require_region(boundary.target, place)
            if boundary.source == boundary.target:
                raise ScenarioError(f"{place} joins a region to itself; remove it")
        for pair in self.pairs:
            for name in pair:
                self._require_region(name, f"the demand from {pair[0]!r} to {pair[1]!r}")

    def _check_step(self) -> None:
        if not self.regions:
            raise ScenarioError("there are no regions; give at least one")
        if not 0 < self.step_seconds < math.inf:
            raise ScenarioError(f"step_seconds is {self.step_seconds}; give a positive number")
        quickest = min(self.regions, key=lambda region: region.longest_step_seconds)
        if self.step_seconds > quickest.longest_step_seconds * (1 + 1e-12):
            longest = math.floor(quickest.longest_step_seconds * 1000 + 1e-6) / 1000
            raise ScenarioError(
                f"step_seconds = {self.step_seconds:g} is too long for region {quickest.name!r}, which vehicles "
                f"would cross in less than a step; the longest step that works is {longest:g} seconds"
            )

    def _check_demand(self) -> None:
        desired = self.desired_arrivals
        if desired.ndim != 2 or desired.shape[1] != len(self.pairs):
            raise ScenarioError(f"desired_arrivals has shape {desired.shape}; give (steps, {len(self.pairs)})")
        if desired.size == 0:
            raise ScenarioError("there is no demand; give at least one trip")
        if not np.all(np.isfinite(desired) & (desired >= 0)):
            raise ScenarioError("desired_arrivals holds a negative or non-finite value; give vehicle counts")
        network = self.network
        for pair, (origin, destination) in enumerate(self.pairs):
            place = f"the demand from {origin!r} to {destination!r}"
            if network.cumulative_desired[-1, pair] == 0:
                raise ScenarioError(f"{place} has no vehicles; leave the pair out")
            if np.isinf(network.steps_to_go[network.origin[pair], pair]):
                raise ScenarioError(
                    f"{place} is unreachable: no chain of boundaries leads there; add a boundary, "
                    "check one_way, or remove those trips"
                )
            if network.admission_limit[network.origin[pair]] == 0:
                raise ScenarioError(f"{place} cannot start; raise max_admission_veh_h of {origin!r} above 0")

    def _check_incidents(self) -> None:
        joined = {(boundary.source, boundary.target) for boundary in self.boundaries}
        for number, incident in enumerate(self.surprises.incidents, start=1):
            if incident.region is not None:
                self._require_region(incident.region, f"incident {number}")
            if incident.boundary is not None and incident.boundary not in joined:
                raise ScenarioError(
                    f"incident {number} names the unknown boundary {list(incident.boundary)}; "
                    "give the from and to regions of one in boundaries"
                )
            if incident.latest_minute * 60 >= self.steps * self.step_seconds:
                raise ScenarioError(f"incident {number} may start after the horizon; lower its latest_minute")
