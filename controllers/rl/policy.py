"""A trained policy: plain arrays and JSON in one file, played with NumPy alone."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controllers.rl.any_city.policy import AnyCityPolicy, BiddingNetwork
from controllers.rl.archive import ANY_CITY_FORMAT, reading_archive, require_finite, write_archive
from ota_gym import InputError, Scenario
from ota_gym.arrays import Bools, Floats, Floats32
from ota_gym.envs.actions import action_space
from ota_gym.envs.observations import Observer
from ota_gym.files import PathLike
from ota_gym.wrappers import CompactActions, CompactObservations, ReactiveGuard, Wrapping

POLICY = "policy.npz"
FORMAT = 1
# Normalised observations are cut at this many standard deviations.
CLIP = 10.0

_CITY_PARTS = ("regions", "boundaries", "pairs")


@dataclass(frozen=True)
class Perceptron:
    """Normalisation, then layers of (weights, biases). PPO's has tanh between them; SAC's has ReLU, and squashes."""

    mean: Floats
    spread: Floats
    layers: list[tuple[Floats32, Floats32]]
    squash: bool

    def __call__(self, observations: Floats32) -> Floats32:
        values = np.clip((observations - self.mean) / self.spread, -CLIP, CLIP).astype(np.float32)
        for weights, biases in self.layers[:-1]:
            values = values @ weights.T + biases
            values = np.maximum(values, 0) if self.squash else np.tanh(values)
        weights, biases = self.layers[-1]
        values = values @ weights.T + biases
        return np.tanh(values) if self.squash else np.clip(values, -1, 1)


class Policy:
    """A network under its wrappers, as a controller of the plain environment."""

    def __init__(self, scenario: Scenario, wrapping: Wrapping, network: Callable[[Floats32], Floats32]) -> None:
        self.scenario, self.wrapping, self.network = scenario, wrapping, network
        timing = wrapping.timing
        self._observe = CompactObservations(scenario, timing) if wrapping.compact_observations else None
        self._observer = Observer(scenario)
        self._expand = CompactActions(scenario, timing) if wrapping.compact_actions else None
        self._guard = ReactiveGuard(scenario) if wrapping.guard else None
        self._held: Floats32 | None = None

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        """The environment's own action. The network reads `observation`, and the guard reads the state in `info`."""
        missing = info["missing"][None] if "missing" in info else None
        return self.act_on_copies(info["step"], observation[None], info["state"][None], missing)[0]

    def act_on_copies(
        self, step: int, observations: Floats32, states: Floats, missing: Bools | None = None
    ) -> Floats32:
        """[copy, action] for copies that have all taken `step` steps."""
        if self._held is None or step % self.wrapping.act_every == 0:
            if self._observe:
                observations = self._observe(self._observer.states_shown_by(observations))
            self._held = self.network(observations)
        actions = self._expand(states, self._held) if self._expand else self._held.copy()
        return self._guard(states, actions, missing) if self._guard else actions

    def summary(self) -> dict[str, Any]:
        return {"settings": self.wrapping.model_dump()}

    @property
    def sizes(self) -> tuple[int, int]:
        """How many numbers the wrappers give the network, and how many they need of it."""
        observations = self._observe.space if self._observe else self._observer.space
        actions = self._expand.space if self._expand else action_space(self.scenario)
        return observations.shape[0], actions.shape[0]


def save_policy(folder: Path, scenario: Scenario, wrapping: Wrapping, network: Perceptron) -> None:
    about = {
        "format": FORMAT,
        "city": _describe_city(scenario),
        "wrapping": wrapping.model_dump(),
        "layers": len(network.layers),
        "squash": network.squash,
    }
    arrays: dict[str, Any] = {"mean": network.mean, "spread": network.spread}
    for index, (weights, biases) in enumerate(network.layers):
        arrays |= {f"weights{index}": weights, f"biases{index}": biases}
    write_archive(folder / POLICY, about, arrays)


def load_policy(run_folder: PathLike, scenario: Scenario) -> Policy | AnyCityPolicy:
    """The best policy of a training run. Nothing is unpickled, so a stranger's run is safe to play.

    For a run of `ota train`, demand, MFDs, surprises and sensors may differ from those of training. The map and the
    step may not. A run of `ota pretrain` or `ota finetune` plays any city.
    """
    path = Path(run_folder) / POLICY
    if not path.is_file():
        raise InputError(f"{run_folder} holds no {POLICY}; give the folder that `ota train` wrote")
    with reading_archive(path) as (about, arrays):
        if about["format"] == ANY_CITY_FORMAT:
            return AnyCityPolicy(scenario, BiddingNetwork.stored(about, arrays))
        wrapping, network = Wrapping(**about["wrapping"]), _perceptron(about, arrays)
        _check_city(run_folder, about["city"], scenario)
    policy = Policy(scenario, wrapping, network)
    sizes = (len(network.mean), len(network.layers[-1][1]))
    if sizes != policy.sizes:
        raise InputError(
            f"the policy in {run_folder} takes {sizes[0]} observations and gives {sizes[1]} actions, but "
            f"{scenario.name} has {policy.sizes[0]} and {policy.sizes[1]} (drivers who ignore advice add "
            "observations); train one on this scenario"
        )
    return policy


def _perceptron(about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Perceptron:
    layers = [(arrays[f"weights{index}"], arrays[f"biases{index}"]) for index in range(about["layers"])]
    network = Perceptron(arrays["mean"], arrays["spread"], layers, bool(about["squash"]))
    size = len(network.mean)
    if not network.mean.shape == network.spread.shape == (size,) or not layers or network.spread.min() <= 0:
        raise ValueError("its normalisation is misshapen")
    for weights, biases in layers:
        if biases.ndim != 1 or weights.shape != (len(biases), size):
            raise ValueError("its layers do not fit together")
        size = len(biases)
    require_finite((network.mean, network.spread, *(part for layer in layers for part in layer)))
    return network


def _describe_city(scenario: Scenario) -> dict[str, Any]:
    lists: tuple[list[Any], ...] = (
        [region.name for region in scenario.regions],
        [(boundary.source, boundary.target) for boundary in scenario.boundaries],
        list(scenario.pairs),
    )
    city: dict[str, Any] = {"name": scenario.name, "step_seconds": float(scenario.step_seconds)}
    for part, items in zip(_CITY_PARTS, lists, strict=True):
        city[part] = {"count": len(items), "sha256": hashlib.sha256(json.dumps(items).encode()).hexdigest()}
    return city


def _check_city(run_folder: PathLike, trained: dict[str, Any], scenario: Scenario) -> None:
    city, reasons = _describe_city(scenario), []
    for part in _CITY_PARTS:
        if trained[part]["count"] != city[part]["count"]:
            reasons.append(f"it has {trained[part]['count']} {part}, not {city[part]['count']}")
        elif trained[part] != city[part]:
            reasons.append(f"its {part} have other names or another order")
    if trained["step_seconds"] != city["step_seconds"]:
        reasons.append(f"its step is {trained['step_seconds']:g} seconds, not {scenario.step_seconds:g}")
    if reasons:
        raise InputError(
            f"the policy in {run_folder} cannot play {scenario.name}: it was trained on another city, "
            f"{trained['name']}, and {reasons[0]}; train one on this scenario"
        )
