"""The action: a physical control, written as a point of a box."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import borrowing_kernel, equation, inlined, kernel
from ota_gym.compiling.lanes import clear
from ota_gym.errors import InputError
from ota_gym.model.control import Control, RoutedControl, check_control
from ota_gym.model.departures import arrival_step, due_vehicles
from ota_gym.model.state import STEP, State, StateLayout
from ota_gym.scenario import Network, Scenario
from ota_gym.scenario.network import FIXED_DEPARTURES, FIXED_ROUTES, GATE_COUNT


def action_shape(scenario: Scenario) -> tuple[int]:
    return (int(_part_ends(scenario.network)[2]),)


@equation
def _part_ends(network: Network) -> tuple[int, int, int]:
    """Where the admissions, the shares and the gates end in an action. What is fixed has no part."""
    admissions = 0 if network.controls[FIXED_DEPARTURES] else len(network.lead)
    shares = admissions + (0 if network.controls[FIXED_ROUTES] else network.fastest_shares.size)
    return admissions, shares, shares + network.controls[GATE_COUNT]


def idle_action(scenario: Scenario) -> Floats32:
    """No control: all zero, but for open gates."""
    _, shares, size = _part_ends(scenario.network)
    return (np.arange(size) >= shares).astype(np.float32)


def gate_part(network: Network, actions: Floats32) -> Floats32:
    """A view of the gates in an action, or in a stack of them. They always come last."""
    return actions[..., actions.shape[-1] - network.gate_count :]


def gate_actions(network: Network, gates: Floats) -> Floats:
    """[..., gate] from −1 to 1, for the shares `gates[..., boundary]`."""
    least, most = network.gate_range[network.gated].T
    return 2 * (gates[..., network.gated] - least) / (most - least) - 1


@equation
def decode_gates(network: Network, action: Floats32, gates: Floats) -> None:
    """Fill `gates[boundary]`, which is empty in a city without any."""
    index = len(action) - network.controls[GATE_COUNT]
    for boundary in range(len(gates)):
        least, most = network.gate_range[boundary, 0], network.gate_range[boundary, 1]
        gates[boundary] = most
        if least < most:
            gates[boundary] = min(max(least + (most - least) * (np.float64(action[index]) + 1) / 2, least), most)
            index += 1


def gates_of(network: Network, action: Floats32) -> Floats | None:
    """`Control.gates`."""
    if not network.gate_count:
        return None
    gates = np.empty(len(network.source))
    decode_gates(network, action, gates)
    return gates


def action_space(scenario: Scenario) -> Box:
    return Box(-1.0, 1.0, action_shape(scenario), np.float32)


def encode_action(scenario: Scenario, state: State, control: Control | RoutedControl) -> Floats32:
    """The action that applies `control` in `state`. Zeros stay exact; the rest is rounded to float32."""
    return encode_valid(scenario.network, state.layout, state.vector, check_control(scenario, control))


def encode_valid(network: Network, layout: StateLayout, state: Floats, control: Control) -> Floats32:
    """`encode_action` for a control that needs no check."""
    (admissions, shares), states = control, np.ascontiguousarray(state[None], dtype=np.float64)
    action = encode_controls(network, layout, states, admissions[None], shares[None])[0]
    if network.gate_count and control.gates is not None:
        gate_part(network, action)[:] = gate_actions(network, control.gates)
    return action


@equation
def encode_controls(
    network: Network, layout: StateLayout, states: Floats, admissions: Floats, shares: Floats
) -> Floats32:
    """[copy, action] for controls that are already valid, with open gates. Groups beyond the pairs are left out."""
    ends = _part_ends(network)
    actions = np.empty((len(states), ends[2]), dtype=np.float32)
    # Each array that a kernel is handed costs time, which in a single small city is much of a step.
    city = network.cumulative_desired, network.lead, network.fastest_shares
    _encode(city, ends, layout.ready, layout.admitted, states, admissions, shares, actions)
    return actions


@borrowing_kernel
def _encode(
    city: tuple[Floats, Ints, Floats],
    ends: tuple[int, int, int],
    ready: int,
    admitted: int,
    states: Floats,
    admissions: Floats,
    shares: Floats,
    actions: Floats32,
) -> None:
    desired, lead, fastest = city
    steps, pairs = desired.shape
    for copy in range(len(states)):
        for pair in range(ends[0]):
            due = due_vehicles(states[copy, ready + pair], states[copy, admitted + pair])
            later = desired[steps - 1, pair] - desired[arrival_step(int(states[copy, STEP]), lead[pair], steps), pair]
            asked, push = admissions[copy, pair], 0.0
            if asked < due:
                push = asked / due - 1
            elif asked > due and later > 0:
                push = np.cbrt(min(asked - due, later) / later)
            actions[copy, pair] = push
        for index in range(ends[1], ends[2]):
            actions[copy, index] = 1.0
        for move in range(len(fastest) if ends[1] > ends[0] else 0):
            for pair in range(pairs):
                share = shares[copy, move, pair]
                change = share - fastest[move, pair]
                actions[copy, np.uint64(ends[0] + move * pairs + pair)] = change if share > 0 else -1.0


def decode_action(scenario: Scenario, state: State, action: Any) -> Control:
    """The physical control that `action` stands for in `state`."""
    pairs, groups = len(scenario.pairs), state.layout.groups
    admissions, shares = np.empty((1, groups)), np.empty((1, len(scenario.boundaries) + 1, groups))
    actions = as_actions(action, action_shape(scenario))[None]
    decode_into(scenario.network, state.layout, state.vector[None], actions, admissions, shares)
    return Control(admissions[0, :pairs], shares[0, :, :pairs], gates_of(scenario.network, actions[0]))


def as_actions(action: Any, shape: tuple[int, ...]) -> Floats32:
    """An action, or a stack of them, as contiguous float32 of the right shape."""
    try:
        actions = np.ascontiguousarray(action, dtype=np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"the action is not an array of numbers ({error}); give shape {shape}") from None
    if actions.shape != shape:
        raise InputError(f"the action has shape {actions.shape}; this scenario needs {shape}")
    return actions


def decode_into(
    network: Network, layout: StateLayout, states: Floats, actions: Floats32, admissions: Floats, shares: Floats
) -> None:
    """Fill in the admissions and shares of every copy and group. Drivers who ignore advice get no control."""
    if not are_finite(actions):
        raise non_finite_error(actions)
    _decode(network, layout, states, actions, admissions, shares)


def non_finite_error(actions: Floats32) -> InputError:
    """Names the first value of a stack of actions that is NaN or infinite."""
    index = np.argwhere(~np.isfinite(actions))[0]
    return InputError(f"the action holds {actions[tuple(index)]} at index {index[1]}; give numbers in [-1, 1]")


@borrowing_kernel
def are_finite(actions: Floats32) -> bool:
    """Only a finite number less itself is zero."""
    total = np.float32(0)
    for copy in range(len(actions)):
        for index in range(actions.shape[1]):
            total += abs(actions[copy, index] - actions[copy, index])
    return total == 0


@kernel
def _decode(
    network: Network, layout: StateLayout, states: Floats, actions: Floats32, admissions: Floats, shares: Floats
) -> None:
    totals = np.empty(network.steps_to_go.size)
    for copy in range(len(states)):
        decode_copy(network, layout, states[copy], actions[copy], admissions[copy], shares[copy], totals)


@inlined
def decode_copy(
    network: Network,
    layout: StateLayout,
    state: Floats,
    action: Floats32,
    admissions: Floats,
    shares: Floats,
    totals: Floats,
) -> None:
    """For a finite action. `totals` is working space, with a number for each region and pair."""
    desired, fastest, boundaries = network.cumulative_desired, network.fastest_shares, len(network.source)
    steps, pairs = len(desired), np.uint64(desired.shape[1])
    for group in range(layout.groups):
        admissions[group] = due_vehicles(state[layout.ready + group], state[layout.admitted + group])
    timings = np.uint64(_part_ends(network)[0])
    for pair in range(timings):
        push = min(max(np.float64(action[pair]), -1.0), 1.0)
        later = desired[steps - 1, pair] - desired[arrival_step(int(state[STEP]), network.lead[pair], steps), pair]
        # The cube keeps small actions small, although 1 admits everybody who is still to come.
        admissions[pair] = admissions[pair] * (1 + min(push, 0.0)) + max(push, 0.0) ** 3 * later

    if network.controls[FIXED_ROUTES]:
        for first_group in range(0, layout.groups, desired.shape[1]):
            _take_fastest(fastest, first_group, shares)
        return

    clear(totals)
    for move in range(boundaries + 1):
        first = timings + np.uint64(move) * pairs
        for pair in range(pairs):
            shares[move, pair] = max(fastest[move, pair] + min(action[first + pair], np.float32(1)), 0.0)
    for boundary in range(boundaries):
        here = np.uint64(network.source[boundary]) * pairs
        for pair in range(pairs):
            totals[here + pair] += shares[boundary, pair]
    for pair in range(pairs):
        end = np.uint64(network.destination[pair]) * pairs + pair
        totals[end] += shares[boundaries, pair]
        shares[boundaries, pair] = shares[boundaries, pair] / totals[end] if totals[end] > 0 else 1.0
    for node in range(len(totals)):
        totals[node] = 1 / totals[node]
    for boundary in range(boundaries):
        here = np.uint64(network.source[boundary]) * pairs
        for pair in range(pairs):
            scale, usual = totals[here + pair], fastest[boundary, pair]
            share = shares[boundary, pair] * scale
            shares[boundary, pair] = share if scale < np.inf else usual
    if layout.groups > desired.shape[1]:
        _take_fastest(fastest, desired.shape[1], shares)


@inlined
def _take_fastest(fastest: Floats, first_group: int, shares: Floats) -> None:
    for move in range(len(fastest)):
        for pair in range(fastest.shape[1]):
            shares[move, np.uint64(first_group + pair)] = fastest[move, pair]
