"""The action: a physical control, written as a point of a box."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ota_gym.arrays import Floats, Floats32, Ints
from ota_gym.compiling import equation, kernel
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


@kernel
def encode_controls(
    network: Network, layout: StateLayout, states: Floats, admissions: Floats, shares: Floats
) -> Floats32:
    """[copy, action] for controls that are already valid. Groups beyond the pairs are left out."""
    steps, pairs = network.cumulative_desired.shape
    moves, fastest = shares.shape[1], network.fastest_shares
    actions = np.empty((len(states), 1 + moves, pairs), dtype=np.float32)
    for copy in range(len(states)):
        for pair in range(pairs):
            due = due_vehicles(states[copy, layout.ready + pair], states[copy, layout.admitted + pair])
            ahead = arrival_step(int(states[copy, STEP]), network.lead[pair], steps)
            later = network.cumulative_desired[steps - 1, pair] - network.cumulative_desired[ahead, pair]
            asked, push = admissions[copy, pair], 0.0
            if asked < due:
                push = asked / due - 1
            elif asked > due and later > 0:
                push = np.cbrt(min(asked - due, later) / later)
            actions[copy, 0, pair] = push
        for move in range(moves):
            for pair in range(pairs):
                share = shares[copy, move, pair]
                change = share - fastest[move, pair]
                actions[copy, 1 + move, pair] = change if share > 0 else -1.0
    return actions.reshape(len(states), -1)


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
    if not _decode(_routing(network), layout, states, actions, admissions, shares, True):
        raise non_finite_error(actions)


@equation
def decode_finite(
    network: Network, layout: StateLayout, states: Floats, actions: Floats32, admissions: Floats, shares: Floats
) -> None:
    """`decode_into` for actions that are known to be finite."""
    _decode(_routing(network), layout, states, actions, admissions, shares, False)


@equation
def _routing(network: Network) -> tuple[Floats, Ints, Floats, Ints, Ints, int]:
    """Each array that a kernel is handed costs time, which in a single small city is much of a step."""
    regions = len(network.jam)
    return (
        network.cumulative_desired,
        network.lead,
        network.fastest_shares,
        network.source,
        network.destination,
        regions,
    )


def non_finite_error(actions: Floats32) -> InputError:
    """Names the first value of a stack of actions that is NaN or infinite."""
    index = np.argwhere(~np.isfinite(actions))[0]
    return InputError(f"the action holds {actions[tuple(index)]} at index {index[1]}; give numbers in [-1, 1]")


@kernel
def are_finite(actions: Floats32) -> bool:
    faults = 0
    for copy in range(len(actions)):
        for index in range(actions.shape[1]):
            faults += not abs(actions[copy, index]) < np.inf
    return faults == 0


@kernel
def _decode(
    routing: tuple[Floats, Ints, Floats, Ints, Ints, int],
    layout: StateLayout,
    states: Floats,
    actions: Floats32,
    admissions: Floats,
    shares: Floats,
    must_check: bool,
) -> bool:
    if must_check and not are_finite(actions):
        return False
    cumulative_desired, lead, fastest, source, destination, regions = routing
    steps, pairs = cumulative_desired.shape
    boundaries = len(source)
    totals = np.empty((regions, pairs))
    for copy in range(len(states)):
        action = actions[copy].reshape(boundaries + 2, pairs)

        for group in range(layout.groups):
            ready, admitted = states[copy, layout.ready + group], states[copy, layout.admitted + group]
            admissions[copy, group] = due_vehicles(ready, admitted)
        for pair in range(pairs):
            push = min(max(np.float64(action[0, pair]), -1.0), 1.0)
            if push <= 0:
                admissions[copy, pair] *= 1 + push
            else:
                # The cube keeps small actions small, although 1 admits everybody who is still to come.
                ahead = arrival_step(int(states[copy, STEP]), lead[pair], steps)
                later = cumulative_desired[steps - 1, pair] - cumulative_desired[ahead, pair]
                admissions[copy, pair] += push**3 * later

        totals[:] = 0.0
        for move in range(boundaries + 1):
            for pair in range(pairs):
                shares[copy, move, pair] = max(fastest[move, pair] + min(action[1 + move, pair], 1.0), 0.0)
        for move in range(boundaries):
            here = source[move]
            for pair in range(pairs):
                totals[here, pair] += shares[copy, move, pair]
        for pair in range(pairs):
            totals[destination[pair], pair] += shares[copy, boundaries, pair]
            total = totals[destination[pair], pair]
            shares[copy, boundaries, pair] = shares[copy, boundaries, pair] / total if total > 0 else 1.0
        for move in range(boundaries):
            here = source[move]
            for pair in range(pairs):
                total, usual = totals[here, pair], fastest[move, pair]
                share = shares[copy, move, pair] / total
                shares[copy, move, pair] = share if total > 0 else usual
        if layout.groups > pairs:
            for move in range(boundaries + 1):
                for pair in range(pairs):
                    shares[copy, move, pairs + pair] = fastest[move, pair]
    return True
