"""A city and its demand."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from functools import cached_property
from typing import Any, get_args

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.errors import ScenarioError
from ota_gym.scenario.clock import format_clock
from ota_gym.scenario.network import Network, build_network
from ota_gym.scenario.origin import ImportNotes
from ota_gym.scenario.parts import Boundary, Departures, OnRoad, Region, RouteChoice, Sensors, Surprises

_NEWER_KEYS = {"sensors": 2, "vehicles_at_start": 3, "departures": 3, "routes": 3}


@dataclasses.dataclass(frozen=True, eq=False)
class Scenario:
    """An immutable, validated scenario. Use `replace` to vary one.

    `boundaries` are directed. `pairs` are (origin, destination) names, and `desired_arrivals[step, pair]` is
    how many vehicles are announced to want to arrive in each step. `start_seconds` counts from midnight.
    `imported` holds the assumptions of the import whose folder it was loaded from, if any. Without `sensors`,
    controllers see the true state.

    `vehicles_at_start` are on the road already, and come on top of `desired_arrivals`. `departures` are "advised" by
    the controller; or "on_time", as under no control; or "given", where `desired_arrivals` holds the departures
    themselves and nobody is early or late. `routes` are "advised", or always the "fastest".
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
    vehicles_at_start: tuple[OnRoad, ...] = dataclasses.field(default=(), repr=False)
    departures: Departures = "advised"
    routes: RouteChoice = "advised"

    def __post_init__(self) -> None:
        desired = np.array(self.desired_arrivals, dtype=np.float64, order="C")
        desired.flags.writeable = False
        object.__setattr__(self, "desired_arrivals", desired)
        object.__setattr__(self, "regions", tuple(self.regions))
        object.__setattr__(self, "boundaries", tuple(self.boundaries))
        object.__setattr__(self, "pairs", tuple((origin, destination) for origin, destination in self.pairs))
        object.__setattr__(self, "vehicles_at_start", tuple(self.vehicles_at_start))
        self._check_names()
        self._check_controls()
        self._check_step()
        self._check_demand()
        self._check_start()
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
        return float(self.demand.sum())

    @property
    def demand(self) -> Floats:
        """[step, pair] `desired_arrivals`, and those of the vehicles at the start."""
        if not self.vehicles_at_start:
            return self.desired_arrivals
        return np.diff(self.network.cumulative_desired, axis=0, prepend=0)

    @cached_property
    def starting_vehicles(self) -> Floats:
        """[region, pair] `vehicles_at_start`."""
        vehicles, pair = np.zeros((len(self.regions), len(self.pairs))), {ends: i for i, ends in enumerate(self.pairs)}
        for some in self.vehicles_at_start:
            vehicles[self.region_index[some.region or some.origin], pair[some.origin, some.destination]] += (
                some.vehicles
            )
        return vehicles

    @property
    def days_differ(self) -> bool:
        """Whether the seed matters, through surprises or through the errors of sensors."""
        return self.surprises.any or self.sensors is not None

    @property
    def delay_steps(self) -> int:
        """How late the readings of its sensors come."""
        return self.sensors.delay_steps if self.sensors else 0

    def newer_keys(self) -> dict[str, int]:
        """What it uses that scenario format 1 does not have, each with the first format that does."""
        parts = (*self.regions, *self.boundaries, self.surprises, *self.surprises.incidents)
        keys = {key: since for part in parts for key, since in part.newer_keys().items()}
        return keys | {key: since for key, since in _NEWER_KEYS.items() if getattr(self, key) != getattr(Scenario, key)}

    def format_2_keys(self) -> list[str]:
        return [key for key, since in self.newer_keys().items() if since == 2]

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
        lead = network.lead * wanted.any(axis=0)
        short = lead - wanted.argmax(axis=0)
        if short.max() > 0:
            origin, destination = self.pairs[short.argmax()]
            messages.append(
                f"the first trips from {origin!r} to {destination!r} cannot arrive on time, even in free flow; "
                f"start at least {math.ceil(short.max() * step_minutes)} minutes earlier"
            )
        # Regions drain geometrically, so the last arrivals trail by about one more trip time.
        short = lead - wanted[::-1].argmax(axis=0)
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
        for some in self.vehicles_at_start:
            place = f"vehicles_at_start from {some.origin!r} to {some.destination!r}"
            self._require_region(some.region or some.origin, place)
            if (some.origin, some.destination) not in self.pairs:
                raise ScenarioError(f"{place} are of no pair; add it to pairs, with a column in desired_arrivals")

    def _check_controls(self) -> None:
        for key, choices in (("departures", get_args(Departures)), ("routes", get_args(RouteChoice))):
            if getattr(self, key) not in choices:
                raise ScenarioError(f"{key} is {getattr(self, key)!r}; give one of {', '.join(choices)}")
        if "advised" not in (self.departures, self.routes) and not any(b.gate for b in self.boundaries):
            raise ScenarioError(
                "departures and routes are fixed, so nothing is left to control; give a boundary a gate"
            )

    def _check_start(self) -> None:
        if not self.vehicles_at_start:
            return
        network, vehicles = self.network, self.starting_vehicles
        for region, pair in np.argwhere((vehicles > 0) & np.isinf(network.steps_to_go)):
            raise ScenarioError(
                f"vehicles_at_start in {self.regions[region].name!r} cannot reach {self.pairs[pair][1]!r}; "
                "add a boundary, or start them in another region"
            )
        for region in np.flatnonzero(vehicles.sum(axis=1) >= network.jam):
            raise ScenarioError(
                f"vehicles_at_start put {vehicles[region].sum():g} into {self.regions[region].name!r}, which is jammed "
                f"for good at {network.jam[region]:g}; give fewer"
            )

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
