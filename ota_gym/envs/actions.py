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


def action_shape(scenario: Scenario) -> tuple[int]:
    return ((len(scenario.boundaries) + 2) * len(scenario.pairs),)


def action_space(scenario: Scenario) -> Box:
    return Box(-1.0, 1.0, action_shape(scenario), np.float32)


def encode_action(scenario: Scenario, state: State, control: Control | RoutedControl) -> Floats32:
    """The action that applies `control` in `state`. Zeros stay exact; the rest is rounded to float32."""
    admissions, shares = check_control(scenario, control)
    states = np.ascontiguousarray(state.vector[None])
    return encode_controls(scenario.network, state.layout, states, admissions[None], shares[None])[0]


@equation
def encode_controls(
    network: Network, layout: StateLayout, states: Floats, admissions: Floats, shares: Floats
) -> Floats32:
    """[copy, action] for controls that are already valid. Groups beyond the pairs are left out."""
    actions = np.empty((len(states), (shares.shape[1] + 1) * len(network.lead)), dtype=np.float32)
    # Each array that a kernel is handed costs time, which in a single small city is much of a step.
    city = network.cumulative_desired, network.lead, network.fastest_shares
    _encode(city, layout.ready, layout.admitted, states, admissions, shares, actions)
    return actions


@borrowing_kernel
def _encode(
    city: tuple[Floats, Ints, Floats],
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
        for pair in range(pairs):
            due = due_vehicles(states[copy, ready + pair], states[copy, admitted + pair])
            later = desired[steps - 1, pair] - desired[arrival_step(int(states[copy, STEP]), lead[pair], steps), pair]
            asked, push = admissions[copy, pair], 0.0
            if asked < due:
                push = asked / due - 1
            elif asked > due and later > 0:
                push = np.cbrt(min(asked - due, later) / later)
            actions[copy, pair] = push
        for move in range(len(fastest)):
            for pair in range(pairs):
                share = shares[copy, move, pair]
                change = share - fastest[move, pair]
                actions[copy, np.uint64((move + 1) * pairs + pair)] = change if share > 0 else -1.0


def decode_action(scenario: Scenario, state: State, action: Any) -> Control:
    """The physical control that `action` stands for in `state`."""
    pairs, groups = len(scenario.pairs), state.layout.groups
    admissions, shares = np.empty((1, groups)), np.empty((1, len(scenario.boundaries) + 1, groups))
    actions = as_actions(action, action_shape(scenario))[None]
    decode_into(scenario.network, state.layout, state.vector[None], actions, admissions, shares)
    return Control(admissions[0, :pairs], shares[0, :, :pairs])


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
    """Fill in the controls of every copy and group. Drivers who ignore advice get no control."""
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
    for pair in range(pairs):
        push = min(max(np.float64(action[pair]), -1.0), 1.0)
        later = desired[steps - 1, pair] - desired[arrival_step(int(state[STEP]), network.lead[pair], steps), pair]
        # The cube keeps small actions small, although 1 admits everybody who is still to come.
        admissions[pair] = admissions[pair] * (1 + min(push, 0.0)) + max(push, 0.0) ** 3 * later

    clear(totals)
    for move in range(boundaries + 1):
        first = np.uint64(move + 1) * pairs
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
    for move in range(boundaries + 1 if layout.groups > desired.shape[1] else 0):
        for pair in range(pairs):
            shares[move, pairs + pair] = fastest[move, pair]
