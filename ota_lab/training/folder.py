"""The folder of a training run.

`policy.npz` is the best policy so far. `training/` holds the settings, the scenario, the checkpoint and the events.
A finished run adds what every run folder holds, for that policy beside the baselines. A run of `ota pretrain` has no
scenario, keeps its policy from before PPO in `clone/`, and adds only a summary. One of `ota finetune` keeps the policy
that it started from in `training/`, and adds only a summary too.
"""

import dataclasses
import os
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from controllers.rl.any_city.policy import SHIPPED, BiddingNetwork
from controllers.rl.any_city.settings import FinetuningSettings, PretrainingSettings
from controllers.rl.policy import FORMAT, POLICY
from controllers.rl.settings import TrainingSettings
from ota_gym import InputError, Scenario, load_scenario, save_scenario
from ota_gym.folders import Kind, replacing
from ota_lab.folders import EVENT_FILES, SCENARIO, SCENARIO_FILES, read_json, write_json
from ota_lab.runs import RUN

TRAINING, CLONE = "training", "clone"
SETTINGS, CHECKPOINT = f"{TRAINING}/settings.json", f"{TRAINING}/checkpoint.pt"

_START = f"{TRAINING}/start.npz"
TRAINING_RUN = Kind(
    "training",
    "a training run",
    (SETTINGS, _START, *(f"{TRAINING}/{name}" for name in SCENARIO_FILES), *RUN.files),
    mark="format",
    witness=CHECKPOINT,
    record=SETTINGS,
    growing=(POLICY, f"{CLONE}/{POLICY}", CHECKPOINT, f"{TRAINING}/{EVENT_FILES}"),
    takes_over=(RUN,),
    if_taken="go on with --resume, replace it with --overwrite, or give another --out",
)
# The key under which each command stores its settings.
_KEYS = {"pretrain": "pretraining", "finetune": "finetuning", "train": "settings"}

Settings = TypeVar("Settings")


def holds_training(folder: Path) -> bool:
    return os.path.isfile(folder / SETTINGS)


def start_run(folder: Path, scenario: Scenario, settings: TrainingSettings, overwrite: bool = False) -> None:
    with replacing(folder, TRAINING_RUN, overwrite=overwrite) as draft:
        save_scenario(scenario, draft / TRAINING / SCENARIO)
        write_json(draft / SETTINGS, {"format": FORMAT, "settings": settings.model_dump(mode="json")})


def start_pretraining(folder: Path, settings: PretrainingSettings, overwrite: bool = False) -> None:
    with replacing(folder, TRAINING_RUN, overwrite=overwrite) as draft:
        write_json(draft / SETTINGS, {"format": FORMAT, "pretraining": dataclasses.asdict(settings)})


def start_finetuning(
    folder: Path, scenario: Scenario, settings: FinetuningSettings, start: Path | None, overwrite: bool = False
) -> None:
    if start is not None and not os.path.isfile(start / POLICY):
        raise InputError(f"{start} holds no {POLICY}; give a folder that `ota pretrain` or `ota finetune` wrote")
    network = BiddingNetwork.load(SHIPPED if start is None else start / POLICY)
    with replacing(folder, TRAINING_RUN, overwrite=overwrite) as draft:
        save_scenario(scenario, draft / TRAINING / SCENARIO)
        network.save(draft / _START)
        write_json(draft / SETTINGS, {"format": FORMAT, "finetuning": dataclasses.asdict(settings)})


def read_pretraining(folder: Path) -> PretrainingSettings:
    return _read_settings(folder, "pretrain", PretrainingSettings)


def read_finetuning(folder: Path) -> tuple[Scenario, FinetuningSettings, BiddingNetwork]:
    settings = _read_settings(folder, "finetune", FinetuningSettings)
    return load_scenario(folder / TRAINING / SCENARIO), settings, BiddingNetwork.load(folder / _START)


def _read_settings(folder: Path, command: str, kind: type[Settings]) -> Settings:
    stored = _stored(folder, command).get(_KEYS[command])
    if not isinstance(stored, dict):
        raise InputError(f"{folder / SETTINGS} holds no settings of `ota {command}`; mend it, or train anew")
    try:
        return kind(**stored)
    except InputError as error:
        raise InputError(f"{folder / SETTINGS}: {error}") from None


def _stored(folder: Path, command: str) -> dict[str, Any]:
    if not holds_training(folder):
        raise InputError(f"{folder} holds no training run to resume; give the folder that `ota {command}` wrote")
    content = read_json(folder / SETTINGS)
    writer = next((name for name, key in _KEYS.items() if key in content), command)
    if writer != command:
        raise InputError(f"{folder} holds a run of `ota {writer}`; go on with: ota {writer} --resume {folder}")
    return content


def read_training(folder: Path) -> tuple[Scenario, TrainingSettings]:
    try:
        settings = TrainingSettings.model_validate(_stored(folder, "train").get("settings"))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(["settings", *map(str, fault["loc"])])
        raise InputError(f"{folder / SETTINGS}: {place}: {fault['msg'].lower()}; mend it, or train anew") from None
    return load_scenario(folder / TRAINING / SCENARIO), settings
