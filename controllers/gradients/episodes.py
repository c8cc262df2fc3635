"""The gradient of a whole episode's costs."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controllers.gradients.steps import KnownDays, Steps
from controllers.protocol import Controller
from ota_gym import Control, InputError, OTAEnv, RoutedControl, Scenario, Scores, State, decode_action, load_scenario
from ota_gym.model.control import check_control
from ota_gym.model.state import OTA, TTT


class EpisodeGradient(NamedTuple):
    """An episode's `scores`, and the gradients of its `ota` and its `ttt`, each in the shape of its controls."""

    scores: Scores
    ota: Control
    ttt: Control


def episode_gradient(
    scenario: Scenario | str | os.PathLike[str],
    controls: Control | Sequence[Control | RoutedControl],
    seed: int = 0,
    *,
    smoothing: float = 0.0,
) -> EpisodeGradient:
    """Play these controls in the regional plant, and differentiate its costs in each of them, with the others held.

    The plant scales each region's shares to add up to 1, and the gradient allows for that. What the scenario has
    fixed has a gradient of zero.

    Parameters
    ----------
    scenario
        A built-in name, a path or a `Scenario`.
    controls
        One for each step, or a single `Control` whose arrays have a first axis for the steps.
    seed
        The day is the one that `reset(seed=seed)` draws.
    smoothing
        Slopes of the MFDs and of the limits are taken over this share of the critical accumulation or of the limit.
        With 0 they are exact, and at a kink they are those of one side or their mean. Optimisers may want about 0.02.
    """
    scenario = load_scenario(scenario)
    days, steps = KnownDays(scenario, [seed]), scenario.steps
    states = np.empty((steps + 1, days.plant.layout.size))
    states[0] = days.plant.states[0]
    stacked = controls if isinstance(controls, Control) else _stacked(scenario, controls)
    played = Steps(days, np.zeros(steps, np.int64), np.arange(steps), states[:-1], states[1:], stacked)
    gradients, per_state = [], np.empty_like(states)
    for cost in (OTA, TTT):
        per_state[-1] = np.arange(states.shape[1]) == cost
        gradients.append(played.backward(per_state[1:], per_state[:-1], smoothing))
    days.plant.states[0] = states[-1]
    return EpisodeGradient(days.plant.scores(), *gradients)


def controls_of(scenario: Scenario | str | os.PathLike[str], controller: Controller, seed: int = 0) -> Control:
    """What the controller does on the day that `seed` draws, with a first axis for the steps."""
    env, controls = OTAEnv(scenario), []
    observation, info = env.reset(seed=seed)
    for _ in range(env.scenario.steps):
        action = controller.act(observation, info)
        controls.append(decode_action(env.scenario, State.from_info(env.scenario, info), action))
        observation, *_, info = env.step(action)
    return _stacked(env.scenario, controls)


def _stacked(scenario: Scenario, controls: Sequence[Control | RoutedControl]) -> Control:
    """Shares stay as they are given, since their gradient depends on their scale."""
    if len(controls) != scenario.steps:
        raise InputError(f"there are {len(controls)} controls; give one for each of the {scenario.steps} steps")
    checked = [check_control(scenario, control) for control in controls]
    given = [own if isinstance(own, Control) else dense for own, dense in zip(controls, checked, strict=True)]
    gates = np.array([control.gates for control in checked]) if scenario.network.gate_count else None
    return Control(np.array([part.admissions for part in checked]), np.array([part.shares for part in given]), gates)
