"""A run of `ota finetune`: a policy for any city goes on with PPO in one."""

from pathlib import Path
from typing import Any

from controllers.rl.agent import quick_torch
from controllers.rl.any_city.learner import Learner
from controllers.rl.any_city.practice import OneCity
from controllers.rl.any_city.settings import FinetuningSettings
from controllers.rl.scoring import validation_seeds
from ota_gym import Scenario
from ota_gym.files import PathLike
from ota_gym.folders import claimed, locked
from ota_lab.evaluation.comparison import Watcher
from ota_lab.training.bidding_run import BiddingRun
from ota_lab.training.folder import TRAINING_RUN, read_finetuning, start_finetuning


def finetune(
    scenario: Scenario,
    settings: FinetuningSettings,
    folder: PathLike,
    *,
    start: PathLike | None = None,
    overwrite: bool = False,
    watch: Watcher | None = None,
) -> dict[str, Any]:
    """Train into `folder`, from the run `start` or else from `pretrained`, and return its summary."""
    with locked(Path(folder)):
        start_finetuning(Path(folder), scenario, settings, None if start is None else Path(start), overwrite)
        return resume_finetuning(folder, watch=watch)


def resume_finetuning(folder: PathLike, *, watch: Watcher | None = None) -> dict[str, Any]:
    """Go on from the last checkpoint."""
    scenario, settings, network = read_finetuning(Path(folder))
    with claimed(Path(folder), TRAINING_RUN, overwrite=True), quick_torch():
        learner = Learner(settings, OneCity(settings.groups, scenario), network.width, network.rounds)
        run = BiddingRun(Path(folder), learner, [(scenario, seed) for seed in validation_seeds(scenario)], watch)
        return run.finish("finetune", lambda: learner.start_from(network))
