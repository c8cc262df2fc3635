"""The folder of a training run.

`policy.npz` is the best policy so far. `training/` holds the settings, the scenario, the checkpoint and the events.
A finished run adds what every run folder holds, for that policy beside the baselines.
"""

import os
from pathlib import Path

from pydantic import ValidationError

from controllers.rl.policy import FORMAT, POLICY
from controllers.rl.settings import TrainingSettings
from ota_gym import InputError, Scenario, load_scenario, save_scenario
from ota_lab.folders import SCENARIO, check_folder, drafting, read_json, write_json
from ota_lab.runs import RUN_ENTRIES

TRAINING = "training"
SETTINGS, CHECKPOINT = f"{TRAINING}/settings.json", f"{TRAINING}/checkpoint.pt"

_ENTRIES = (*RUN_ENTRIES, POLICY, TRAINING)


def holds_training(folder: Path) -> bool:
    return os.path.isfile(folder / SETTINGS)


def start_run(folder: Path, scenario: Scenario, settings: TrainingSettings, overwrite: bool = False) -> None:
    if not holds_training(folder):
        check_folder(folder, _ENTRIES, overwrite)
    elif not overwrite:
        raise InputError(
            f"{folder} already holds a training run; go on with --resume, replace it with --overwrite, "
            "or give another --out"
        )
    with drafting(folder, _ENTRIES) as draft:
        save_scenario(scenario, draft / TRAINING / SCENARIO)
        write_json(draft / SETTINGS, {"format": FORMAT, "settings": settings.model_dump(mode="json")})


def read_training(folder: Path) -> tuple[Scenario, TrainingSettings]:
    if not holds_training(folder):
        raise InputError(f"{folder} holds no training run to resume; give the folder that `ota train` wrote")
    try:
        settings = TrainingSettings.model_validate(read_json(folder / SETTINGS).get("settings"))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(["settings", *map(str, fault["loc"])])
        raise InputError(f"{folder / SETTINGS}: {place}: {fault['msg'].lower()}; mend it, or train anew") from None
    return load_scenario(folder / TRAINING / SCENARIO), settings
