"""The usual rules of perimeter control. They set the gates, and leave departures and routes as under no control."""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from controllers.checked import STRICT, with_plain_errors
from ota_gym import InputError, Scenario, State
from ota_gym.arrays import Floats, Floats32
from ota_gym.envs.actions import gate_actions, gate_part, idle_action
from ota_gym.envs.copies import RegionalCopies
from ota_gym.scenario import Network

# Tuning plays so many candidates for each gain, for so many generations, on so many days if days differ.
_CANDIDATES, _GENERATIONS, _DAYS = 12, 40, 8
# Far from the seeds that anybody plays.
_TUNING_SEED = 2**62


def greedy_gates(network: Network, accumulation: Floats) -> Floats:
    """[boundary] the least into a region that is past critical and is the fuller of the two, and else the most."""
    load, (least, most) = accumulation / network.critical, network.gate_range.T
    return np.where(load[network.target] > np.maximum(load[network.source], 1), least, most)


class GreedyGates:
    """Protects the fuller of two regions, once it is past its critical accumulation, in the city `scenario`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = _with_gates(scenario)

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        network, accumulation = self._scenario.network, State.from_info(self._scenario, info).accumulation
        return _actions(self._scenario, greedy_gates(network, accumulation))


class Gains(NamedTuple):
    """Numbers, or [copy, 1] for several regulators at once."""

    proportional: Any
    integral: Any
    set_point: Any
    upstream: Any


_SEARCHED = Gains(proportional=(0.0, 20.0), integral=(0.0, 5.0), set_point=(-1.0, 1.5), upstream=(0.0, 1.5))
_Gain = Annotated[float | None, Field(allow_inf_nan=False, description="a number")]


@with_plain_errors
@dataclass(frozen=True, config=STRICT)
class _Chosen:
    proportional: _Gain
    integral: _Gain
    set_point: _Gain
    upstream: _Gain


class PIGates:
    """A proportional-integral regulator at each gate. Gains that are not given are tuned on the city's own model.

    A *load* is an accumulation over the critical one. A gate's error is the load behind it, less `upstream` times the
    load before it, less `set_point`. Each step closes the gate by `proportional` times the rise of that error, plus
    `integral` times the error, within its range.

    Parameters
    ----------
    scenario
        The city, which must have gates.
    proportional, integral, set_point, upstream
        They are the same for all gates. With `upstream=0` it is the textbook's regulator of one protected region.
    """

    def __init__(
        self,
        scenario: Scenario,
        proportional: float | None = None,
        integral: float | None = None,
        set_point: float | None = None,
        upstream: float | None = None,
    ) -> None:
        self._scenario = _with_gates(scenario)
        self.gains = _tuned(scenario, _Chosen(proportional, integral, set_point, upstream))
        self._regulator = _Regulator(scenario.network, self.gains)

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        state = State.from_info(self._scenario, info)
        if state.step == 0:
            self._regulator = _Regulator(self._scenario.network, self.gains)
        return _actions(self._scenario, self._regulator(state.accumulation))

    def summary(self) -> dict[str, Any]:
        return {"settings": self.gains._asdict()}


class _Regulator:
    """For one episode, from open gates."""

    def __init__(self, network: Network, gains: Gains) -> None:
        self._network, self._gains = network, gains
        self._gates = network.open_gates
        self._error: Floats | None = None

    def __call__(self, accumulation: Floats) -> Floats:
        network, gains, load = self._network, self._gains, accumulation / self._network.critical
        error = load[..., network.target] - gains.upstream * load[..., network.source] - gains.set_point
        rise = 0.0 if self._error is None else error - self._error
        self._gates = np.clip(self._gates - gains.proportional * rise - gains.integral * error, *network.gate_range.T)
        self._error = error
        return self._gates


@lru_cache(maxsize=8)
def _tuned(scenario: Scenario, chosen: _Chosen) -> Gains:
    """The least mean COC that differential evolution finds."""
    given = Gains(*(getattr(chosen, name) for name in Gains._fields))
    if None not in given:
        return given
    from scipy.optimize import differential_evolution

    ranges = [searched if value is None else (value, value) for value, searched in zip(given, _SEARCHED, strict=True)]
    days = _DAYS if scenario.days_differ else 1

    def mean_costs(candidates: Floats) -> Floats:
        copies = RegionalCopies(scenario, days * candidates.shape[1])
        for copy in range(len(copies.states)):
            copies.reset(np.random.default_rng(_TUNING_SEED + copy % days), copy)
        regulator = _Regulator(scenario.network, Gains(*candidates.repeat(days, axis=1)[..., None]))
        costs = np.zeros(len(copies.states))
        for _ in range(scenario.steps):
            copies.step_actions(_actions(scenario, regulator(State(copies.layout, copies.measured).accumulation)))
            costs += copies.costs.sum(axis=1)
        return costs.reshape(-1, days).mean(axis=1)

    effort = {"popsize": _CANDIDATES, "maxiter": _GENERATIONS, "tol": 1e-4, "polish": False}
    best = differential_evolution(mean_costs, ranges, seed=0, vectorized=True, updating="deferred", **effort)
    return Gains(*best.x.tolist())


def _with_gates(scenario: Scenario) -> Scenario:
    if not scenario.network.gate_count:
        raise InputError(f"{scenario.name} has no gates to set; give a boundary a gate, or play two-region")
    return scenario


def _actions(scenario: Scenario, gates: Floats) -> Floats32:
    actions = np.tile(idle_action(scenario), (*gates.shape[:-1], 1))
    gate_part(scenario.network, actions)[:] = gate_actions(scenario.network, gates)
    return actions
