"""What a controller decides in each step, in physical terms."""

from typing import Any, NamedTuple, Self

import numpy as np

from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel, inlined, kernel
from ota_gym.errors import InputError
from ota_gym.model.route_index import Indices, RouteIndex, index_of
from ota_gym.model.routes import Routes
from ota_gym.model.state import State
from ota_gym.scenario import Network, Scenario

# Past this many moves × pairs, an action costs far more than the step that it steers.
_LARGE_CELLS = 50_000
# What float32 may add to a gate at the end of its range.
_ROUNDING = 1e-6


def is_large(scenario: Scenario) -> bool:
    """Whether the city is better steered by a `RoutedControl`."""
    return (len(scenario.boundaries) + 1) * len(scenario.pairs) > _LARGE_CELLS


class _DenseParts(NamedTuple):
    admissions: Floats
    shares: Floats


class Control(_DenseParts):
    """One step's physical control, for the drivers who follow advice.

    `admissions[pair]` is in vehicles. `shares[move, pair]` has a row for each boundary, the share of its source
    region's outflow that takes it (Eq. 37), and a last row for the exit in the pair's destination.

    It is the tuple of those two, with the attribute `gates[boundary]`: the share of all who want to cross that may,
    which is 1 where there is no gate. With None, all gates are open. What the scenario has fixed is ignored.
    """

    gates: Floats | None = None

    def __new__(cls, admissions: Floats, shares: Floats, gates: Floats | None = None) -> Self:
        control = tuple.__new__(cls, (admissions, shares))
        control.gates = gates
        return control

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | {"gates": self.gates} | changes)


class _RoutedParts(NamedTuple):
    admissions: Floats
    routes: Routes
    shares: Floats32


class RoutedControl(_RoutedParts):
    """A `Control` that lists only the routes in use, so that its size and its step grow with them.

    `shares[arc]` are scaled to add up to 1 at each node. Vehicles at a node whose shares are all zero, or at no node,
    take the fastest route. Pass the same `routes` object step after step, and never change it.
    """

    gates: Floats | None = None

    def __new__(cls, admissions: Floats, routes: Routes, shares: Floats32, gates: Floats | None = None) -> Self:
        control = tuple.__new__(cls, (admissions, routes, shares))
        control.gates = gates
        return control

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | {"gates": self.gates} | changes)

    def dense(self, network: Network) -> Control:
        """The same control with a share for every move and pair, as `check_control` would return it."""
        admissions, index, shares = self.checked(network)
        dense = network.fastest_shares.copy()
        dense.put(index.cell, shares)
        return _as_allowed(network, admissions, dense, self.gates)

    def checked(self, network: Network) -> tuple[Floats, RouteIndex, Floats]:
        """The admissions, the routes' index, and for its arcs float64 shares that add up to 1 at each node."""
        index = index_of(network, self.routes)
        admissions = np.ascontiguousarray(self.admissions, np.float64)
        given = np.ascontiguousarray(self.shares, np.float32)
        if admissions.shape != network.origin.shape:
            raise shape_error("admissions", admissions.shape, network.origin.shape)
        if given.shape != self.routes.move.shape:
            raise shape_error("shares", given.shape, self.routes.move.shape)
        shares = np.empty(len(index.tail))
        if fault := _normalise(admissions, given, index.tail, index.usual, np.zeros(len(index.place)), shares):
            raise value_error(("admissions", "shares")[fault - 1])
        return admissions, index, shares


@borrowing_kernel
def _normalise(
    admissions: Floats, given: Floats32, tail: Indices, usual: Floats, totals: Floats, shares: Floats
) -> int:
    """Fill in `shares`. Returns 1 for a bad admission, 2 for a bad share, and else 0."""
    if not _are_amounts(admissions):
        return 1
    if not _are_amounts(given):
        return 2
    for arc in range(len(given)):
        totals[tail[arc]] += given[arc]
    for arc in range(len(shares)):
        total, share = totals[tail[arc]], given[arc] if arc < len(given) else 0.0
        shares[arc] = share / total if total > 0 else usual[arc]
    return 0


def no_control(scenario: Scenario, state: State) -> Control:
    """Leave one free-flow trip time ahead, by the fastest route, with all gates open."""
    return Control(state.due[: len(scenario.pairs)], scenario.network.fastest_shares.copy())


@kernel
def region_totals(network: Network, by_move: Floats) -> Floats:
    """For each [move, pair], the sum over all the moves that leave the same region."""
    boundaries, pairs = len(network.source), by_move.shape[1]
    by_region, totals = np.zeros((len(network.jam), pairs)), np.empty(by_move.shape)
    for boundary in range(boundaries):
        here = network.source[boundary]
        for pair in range(pairs):
            by_region[here, pair] += by_move[boundary, pair]
    for pair in range(pairs):
        by_region[network.destination[pair], pair] += by_move[boundaries, pair]
        totals[boundaries, pair] = by_region[network.destination[pair], pair]
    for boundary in range(boundaries):
        here = network.source[boundary]
        for pair in range(pairs):
            totals[boundary, pair] = by_region[here, pair]
    return totals


def check_control(scenario: Scenario, control: Control | RoutedControl) -> Control:
    """The control as float64, with each region's shares adding up to 1. All zero means the fastest route."""
    if isinstance(control, RoutedControl):
        return control.dense(scenario.network)
    network = scenario.network
    admissions, given = (np.ascontiguousarray(part, dtype=np.float64) for part in control)
    if admissions.shape != network.origin.shape:
        raise shape_error("admissions", admissions.shape, network.origin.shape)
    if given.shape != network.fastest_shares.shape:
        raise shape_error("shares", given.shape, network.fastest_shares.shape)
    shares, totals = np.empty(given.shape), np.zeros(network.steps_to_go.shape)
    city = network.source, network.destination, network.fastest_shares
    if fault := normalise_dense(admissions, given, *city, totals, shares):
        raise value_error(("admissions", "shares")[fault - 1])
    return _as_allowed(network, admissions, shares, control.gates if isinstance(control, Control) else None)


def _as_allowed(network: Network, admissions: Floats, shares: Floats, gates: Floats | None) -> Control:
    shares = network.fastest_shares.copy() if network.fixed_routes else shares
    return Control(admissions, shares, checked_gates(network, gates))


def checked_gates(network: Network, gates: Floats | None, rows: tuple[int, ...] = ()) -> Floats | None:
    """[boundary], or [*rows, boundary], as float64, and open if none are given. It is None in a city without gates."""
    if gates is None:
        return network.open_gates if network.gate_count else None
    gates = np.asarray(gates, dtype=np.float64)
    if gates.shape != (*rows, len(network.source)):
        raise shape_error("gates", gates.shape, (*rows, len(network.source)))
    least, most = network.gate_range.T if network.gate_count else np.ones((2, len(network.source)))
    for *_, boundary in np.argwhere(is_wrong := ~((least - _ROUNDING <= gates) & (gates <= most + _ROUNDING))):
        low, high = least[boundary], most[boundary]
        remedy = f"give a share from {low:g} to {high:g}" if low < high else "it has no gate, so give 1"
        raise InputError(f"the control's gates hold {gates[is_wrong][0]:g} for boundary {boundary}; {remedy}")
    return np.clip(gates, least, most) if network.gate_count else None


@borrowing_kernel
def normalise_dense(
    admissions: Floats, given: Floats, source: Ints, destination: Ints, usual: Floats, totals: Floats, shares: Floats
) -> int:
    """`_normalise` for [move, pair] arrays."""
    if not _are_amounts(admissions):
        return 1
    for move in range(len(given)):
        if not _are_amounts(given[move]):
            return 2
        for pair in range(len(destination)):
            totals[source[move] if move < len(source) else destination[pair], pair] += given[move, pair]
    for move in range(len(given)):
        for pair in range(len(destination)):
            total = totals[source[move] if move < len(source) else destination[pair], pair]
            shares[move, pair] = given[move, pair] / total if total > 0 else usual[move, pair]
    return 0


@inlined
def _are_amounts(values: Floats | Floats32) -> bool:
    faults = 0
    for index in range(len(values)):
        faults += not 0 <= values[index] < np.inf
    return faults == 0


def shape_error(name: str, given: tuple[int, ...], needed: tuple[int, ...]) -> InputError:
    return InputError(f"the control's {name} have shape {given}; this scenario needs {needed}")


def value_error(name: str) -> InputError:
    return InputError(f"the control's {name} hold a negative or non-finite value; give numbers from 0 up")
