"""A scenario as plain arrays, in vehicles and steps, for kernels and controllers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.scenario.parts import Boundary, Departures, OnRoad, Region, RouteChoice

# Routes whose times differ by no more than rounding are tied.
_TIE = 1e-9
GATE_COUNT, FIXED_DEPARTURES, FIXED_ROUTES, GIVEN_DEPARTURES = range(4)


class Network(NamedTuple):
    """A scenario as arrays, in vehicles and steps. They are read-only.

    A *move* is a boundary, or the exit, which comes last.
    """

    leave_share: Floats
    """[region] p, the share that leaves in one free-flow step."""
    critical: Floats
    """[region] Nc, the critical accumulation."""
    jam: Floats
    """[region] Nj, the jam accumulation."""
    admission_limit: Floats
    """[region] the most vehicles that may leave home in one step."""
    source: Ints
    """[boundary] the region that it leaves."""
    target: Ints
    """[boundary] the region that it enters."""
    capacity: Floats
    """[boundary] Cmax, vehicles a step."""
    alpha: Floats
    """[boundary] the share of the target's jam accumulation at which capacity starts to fall."""
    origin: Ints
    """[pair] a region."""
    destination: Ints
    """[pair] a region."""
    steps_to_go: Floats
    """[region, pair] free-flow steps, both ends included; inf with no route."""
    fastest_shares: Floats
    """[move, pair] the split ratios of no control."""
    lead: Ints
    """[pair] how many steps ahead of its arrival time no control admits a vehicle."""
    cumulative_desired: Floats
    """[step, pair] announced desired arrivals through each step."""
    curves: Floats = np.empty((0, 0, 2))
    """[region, point, 2] the MFDs, scaled as `ota_gym.model.curves` says. It is empty if all are triangles."""
    gate_range: Floats = np.empty((0, 2))
    """[boundary, 2] the least and the most share that it lets through, or 1 and 1. It is empty if none has a gate."""
    controls: Ints = np.zeros(4, dtype=np.int64)
    """The next four properties, for kernels."""

    @property
    def gate_count(self) -> int:
        """How many boundaries have a gate."""
        return self.controls.item(GATE_COUNT)

    @property
    def fixed_departures(self) -> bool:
        """Whether everybody leaves as under no control."""
        return bool(self.controls[FIXED_DEPARTURES])

    @property
    def fixed_routes(self) -> bool:
        """Whether everybody takes the fastest route."""
        return bool(self.controls[FIXED_ROUTES])

    @property
    def given_departures(self) -> bool:
        """Whether `cumulative_desired` counts departures. Then OTA is 0, and TTT includes any wait to set out."""
        return bool(self.controls[GIVEN_DEPARTURES])

    @property
    def gated(self) -> Ints:
        """[gate] its boundary."""
        return np.flatnonzero(self.gate_range[:, 0] < self.gate_range[:, 1])

    @property
    def open_gates(self) -> Floats:
        """[boundary] the most share that it lets through."""
        return self.gate_range[:, 1].copy() if self.gate_count else np.ones(len(self.source))

    @property
    def has_fixed_controls(self) -> bool:
        """Whether departures or routes are left to the drivers."""
        return self.fixed_departures or self.fixed_routes

    @property
    def is_curved(self) -> bool:
        """Whether some region's MFD is not a triangle."""
        return self.curves.size > 0

    def with_arrays(self, **arrays: Any) -> Network:
        """With read-only views of these in place of its own. Any other mix would compile each kernel anew."""
        return self._replace(**{name: _read_only(array) for name, array in arrays.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of an array is writeable."""
        return _frozen, tuple(self)


def _frozen(*arrays: Any) -> Network:
    return Network(*map(_read_only, arrays))


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


class _Parts(Protocol):
    """What a network is built from. `Scenario` has these, and itself builds on this module."""

    @property
    def regions(self) -> Sequence[Region]: ...
    @property
    def boundaries(self) -> Sequence[Boundary]: ...
    @property
    def pairs(self) -> Sequence[tuple[str, str]]: ...
    @property
    def desired_arrivals(self) -> Floats: ...
    @property
    def step_seconds(self) -> float: ...
    @property
    def region_index(self) -> dict[str, int]: ...
    @property
    def starting_vehicles(self) -> Floats: ...
    @property
    def vehicles_at_start(self) -> Sequence[OnRoad]: ...
    @property
    def departures(self) -> Departures: ...
    @property
    def routes(self) -> RouteChoice: ...


def build_network(scenario: _Parts) -> Network:
    index = scenario.region_index
    regions, boundaries = scenario.regions, scenario.boundaries
    step_hours = scenario.step_seconds / 3600
    leave_share = np.array([min(1.0, scenario.step_seconds / r.crossing_seconds) for r in regions])
    source = np.array([index[b.source] for b in boundaries], dtype=np.int64)
    target = np.array([index[b.target] for b in boundaries], dtype=np.int64)
    origin = np.array([index[name] for name, _ in scenario.pairs], dtype=np.int64)
    destination = np.array([index[name] for _, name in scenario.pairs], dtype=np.int64)

    between = _steps_between(1 / leave_share, source, target)
    trip_steps = between[origin, destination]
    trip_steps = np.where(np.isfinite(trip_steps), trip_steps, 0)
    crossings = _fastest_crossings(between, source, target)[:, destination]
    steps_to_go, is_given = np.ascontiguousarray(between[:, destination]), scenario.departures == "given"
    lead = _whole_steps(trip_steps) * (not is_given)
    demand = scenario.desired_arrivals
    if scenario.vehicles_at_start:
        demand = demand + _arrivals_from_road(scenario.starting_vehicles, steps_to_go, lead, len(demand))
    gate_count = sum(b.gate is not None for b in boundaries)
    network = Network(
        leave_share=leave_share,
        critical=np.array([r.critical_density * r.length_km for r in regions]),
        jam=np.array([r.jam_density * r.length_km for r in regions]),
        admission_limit=np.array([r.max_admission_veh_h * step_hours for r in regions]),
        source=source,
        target=target,
        capacity=np.array([b.capacity_veh_h * step_hours for b in boundaries]),
        alpha=np.array([b.alpha for b in boundaries], dtype=np.float64),
        origin=origin,
        destination=destination,
        steps_to_go=steps_to_go,
        fastest_shares=np.ascontiguousarray(np.vstack([crossings, np.ones(len(origin))])),
        lead=lead,
        cumulative_desired=np.cumsum(demand, axis=0),
        curves=_scaled_curves(regions),
        gate_range=np.array([b.gate or (1, 1) for b in boundaries if gate_count], dtype=np.float64).reshape(-1, 2),
        controls=np.array(
            [gate_count, scenario.departures != "advised", scenario.routes != "advised", is_given], np.int64
        ),
    )
    return _frozen(*network)


def _whole_steps(steps: Floats) -> Ints:
    return np.floor(steps * (1 + _TIE) + 0.5).astype(np.int64)


def _arrivals_from_road(vehicles: Floats, steps_to_go: Floats, lead: Ints, steps: int) -> Floats:
    """[step, pair] when `vehicles[region, pair]` want to arrive: after the rest of their trip, within their lead."""
    region, pair = np.nonzero(vehicles)
    step = _whole_steps(np.minimum(steps_to_go[region, pair] - 1, lead[pair]))
    desired = np.zeros((steps, len(lead)))
    np.add.at(desired, (np.minimum(step, steps - 1), pair), vehicles[region, pair])
    return desired


def _scaled_curves(regions: Sequence[Region]) -> Floats:
    """From (0, 0) on. Shorter curves go on past jam with no flow, so that all have as many points."""
    count = max(len(region.mfd_points or ()) for region in regions)
    if count <= 2:
        return np.empty((0, 0, 2))
    curves = np.zeros((len(regions), count + 1, 2))
    for curve, region in zip(curves, regions, strict=True):
        critical, jam, speed = region.critical_density, region.jam_density, region.free_speed_kmh
        densities, flows = np.array(region.mfd_points or [(critical, critical * speed), (jam, 0)]).T
        given = len(flows)
        curve[1 : given + 1, 0] = np.interp(densities, [0, critical, jam], [0, 1, 2])
        curve[1 : given + 1, 1] = flows / (critical * speed)
        curve[1, 1] = curve[1, 0]  # Free speed, without rounding.
        curve[given + 1 :, 0] = 3 + np.arange(count - given)
    return curves


def _steps_between(region_steps: Floats, source: Ints, target: Ints) -> Floats:
    """[from, to] free-flow steps, by Floyd–Warshall: importing SciPy's would double the start-up time."""
    onward = np.full((len(region_steps),) * 2, np.inf)
    onward[source, target] = region_steps[target]
    np.fill_diagonal(onward, 0)
    for via in range(len(region_steps)):
        np.minimum(onward, onward[:, via, None] + onward[via], out=onward)
    return region_steps[:, None] + onward


def _fastest_crossings(between: Floats, source: Ints, target: Ints) -> Floats:
    """[boundary, destination] shares. Ties share equally, as do all boundaries where no route is left."""
    best = np.full_like(between, np.inf)
    np.minimum.at(best, source, between[target])
    chosen = (between[target] <= best[source] * (1 + _TIE)).astype(np.float64)
    chosen[np.arange(len(source)), source] = 0
    count = np.zeros_like(between)
    np.add.at(count, source, chosen)
    return chosen / np.maximum(count[source], 1)
