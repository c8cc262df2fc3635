"""Recording controllers' episodes as Minari datasets, for offline RL."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from controllers.registry import make_controller
from controllers.rl.labels import Labeller
from ota_gym import ENVIRONMENTS, InputError, Scenario, State, decode_action, load_scenario, save_scenario
from ota_gym.arrays import Floats32
from ota_gym.envs.cities import CitiesEnv
from ota_gym.extras import require
from ota_gym.folders import Kind, check_output, replacing
from ota_gym.scenario import BUILT_IN
from ota_gym.wrappers import Wrapping, steady_info
from ota_lab.evaluation.benchmark import ENVIRONMENT as CITIES
from ota_lab.evaluation.summary import json_ready, provenance
from ota_lab.folders import FORMAT, SCENARIO, SCENARIO_FILES, SUMMARY, slug, write_json

RANDOM = "random"
_DATA, _NAMESPACE_FILE, _ROOT_VARIABLE = "data", "namespace_metadata.json", "MINARI_DATASETS_PATH"
_DATA_FILES = (f"{_DATA}/main_data.hdf5", f"{_DATA}/metadata.json")
DATASET = Kind("dataset", "a dataset", (*_DATA_FILES, *SCENARIO_FILES, SUMMARY), witness=_DATA_FILES[0])


@dataclass
class Recording:
    """An environment to record in. `source` is an id, or a scenario's name or path. `options` go to `gym.make`."""

    source: str
    wrapping: Wrapping = field(default_factory=Wrapping)
    options: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.source == CITIES and self.wrapping != Wrapping():
            raise InputError(f"{CITIES} draws many cities, and these wrappers are built for one; leave out --wrap")
        if self.source != CITIES and self.options:
            raise InputError(f"only {CITIES} has a {next(iter(self.options))}; leave it out")
        if self.wrapping.act_every > 1 and not self.wrapping.compact_actions:
            raise InputError("the environment's own actions are for one step; give act_every with compact_actions=true")
        has_id = self.source == CITIES or self.source in ENVIRONMENTS
        self._id = self.source if has_id else "OTA-v0"
        self._scenario: Scenario | None = None if has_id else load_scenario(self.source)
        self._make(None).close()

    def dataset_id(self, controller: str) -> str:
        place = self._scenario.name if self._scenario else self._id.removeprefix("OTA-")
        return f"{slug('-'.join(['ota', place, *self.options.values()]))}/{slug(controller)}-v0"

    def check(self, root: Path, controller: str, overwrite: bool) -> None:
        """Before long work, make sure that the dataset can be written and would replace nothing."""
        require("minari", "offline")
        check_output(root / self.dataset_id(controller), DATASET, overwrite)

    def write(
        self,
        root: Path,
        controller: str,
        settings: Mapping[str, Any],
        seeds: Sequence[int],
        on_episode: Callable[[int], None] = lambda _: None,
    ) -> dict[str, Any]:
        """One dataset, under Minari's folder `root`. It is written whole or not at all."""
        minari, name = require("minari", "offline"), self.dataset_id(controller)
        folder, costs = root / name, []
        with replacing(folder, DATASET) as draft, _minari_root(draft / "root"):
            adviser = None if controller == RANDOM else _Adviser(controller, settings, self.wrapping)
            env = self._make(folder / SCENARIO, draft / SCENARIO)
            with closing(minari.DataCollector(env, record_infos=True)) as collector:
                for seed in seeds:
                    costs.append(_play(collector, adviser, seed))
                    on_episode(len(costs))
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", r"`\w+` is set to None")  # An author is the user's to add.
                    about = f"{controller} on {self._scenario.name if self._scenario else self._id}, by `ota dataset`"
                    steps = collector.create_dataset(name, algorithm_name=controller, description=about).total_steps
            os.replace(draft / "root" / name / _DATA, draft / _DATA)
            summary = {"format": FORMAT, "command": "dataset", "dataset": name, "controller": controller}
            summary |= {"settings": json_ready(settings), "wrapping": self.wrapping.model_dump(), "seeds": list(seeds)}
            summary |= {"episodes": len(costs), "steps": int(steps), "coc": float(np.mean(costs)), **provenance()}
            write_json(draft / SUMMARY, summary)
        if not (folder.parent / _NAMESPACE_FILE).exists():
            write_json(folder.parent / _NAMESPACE_FILE, {})
        return summary

    def _make(self, kept_at: Path | None, draft: Path | None = None) -> gym.Env:
        """A scenario from files is copied into the dataset, so that editing those cannot change what it recovers."""
        arguments: Mapping[str, Any] = {"scenario": self._scenario} if self._scenario else self.options
        env: Any = gym.make(self._id, **arguments)
        if self._scenario and kept_at and draft:
            is_named = self.source in BUILT_IN or not os.path.exists(os.path.expanduser(self.source))
            if not is_named:
                save_scenario(self._scenario, draft)
            env.unwrapped.spec.kwargs["scenario"] = self.source if is_named else str(kept_at.absolute())
        return steady_info(self.wrapping.apply(env))


class _Adviser:
    """A controller that follows the plain environment, and whose control is written as a wrapped action."""

    def __init__(self, name: str, settings: Mapping[str, Any], wrapping: Wrapping) -> None:
        self._name, self._settings, self._wrapping = name, settings, wrapping

    def begin(self, scenario: Scenario) -> None:
        self._scenario, self._controller = scenario, make_controller(self._name, scenario, **self._settings)
        self._label = Labeller(scenario, self._wrapping) if self._wrapping.compact_actions else None

    def act(self, plain: Any, info: dict[str, Any]) -> Floats32:
        observation = plain.copies.observe()[0]
        info = {key: value for key, value in info.items() if key != "scores"}
        if isinstance(plain, CitiesEnv):
            padding = plain.padding
            return padding.padded_action(self._ask(padding.own_observation(observation), padding.own_info(info)))
        action = self._ask(observation, info)
        if self._label is None:
            return action
        state = State.from_info(self._scenario, info)
        return self._label(state, decode_action(self._scenario, state, action))

    def _ask(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        """The environment clips an action too, but a dataset's must lie in its space."""
        return np.clip(self._controller.act(observation, info), -1, 1).astype(np.float32)


def _play(env: Any, adviser: _Adviser | None, seed: int) -> float:
    """Returns the episode's COC."""
    _, info = env.reset(seed=seed)
    env.action_space.seed(seed)
    if adviser:
        adviser.begin(env.unwrapped.scenario)
    is_over = False
    while not is_over:
        _, _, is_over, _, info = env.step(adviser.act(env.unwrapped, info) if adviser else env.action_space.sample())
    return info["scores"]["coc"]


@contextmanager
def _minari_root(folder: Path) -> Iterator[None]:
    """Minari takes its folder from the environment, and from nowhere else. It cannot write to a relative one."""
    before = os.environ.get(_ROOT_VARIABLE)
    os.environ[_ROOT_VARIABLE] = str(folder.absolute())
    try:
        yield
    finally:
        del os.environ[_ROOT_VARIABLE]
        os.environ.update({} if before is None else {_ROOT_VARIABLE: before})
