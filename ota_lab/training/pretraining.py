"""A run of `ota pretrain`: the planner's demonstrations, cloning, and PPO, with the best policy kept throughout."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from controllers.planning.lower_bounds import lower_bound
from controllers.rl.agent import quick_torch
from controllers.rl.any_city.learner import Learner
from controllers.rl.any_city.lessons import Lessons
from controllers.rl.any_city.policy import AnyCityPolicy, BiddingNetwork
from controllers.rl.any_city.settings import PretrainingSettings
from controllers.rl.checkpoint import restore_checkpoint, save_checkpoint
from controllers.rl.policy import POLICY
from ota_gym import draw_city
from ota_gym.files import PathLike
from ota_lab.evaluation.comparison import Watcher
from ota_lab.evaluation.episodes import play_episode
from ota_lab.evaluation.regret import interquartile_mean
from ota_lab.folders import FORMAT, SUMMARY, write_json
from ota_lab.training.folder import CHECKPOINT, CLONE, TRAINING, read_pretraining, start_pretraining

# The share of the cloning updates that comes after the last round of corrections.
_LAST_FIT = 0.7


def pretrain(
    settings: PretrainingSettings, folder: PathLike, *, overwrite: bool = False, watch: Watcher | None = None
) -> dict[str, Any]:
    """Train into `folder`, and return its summary. After a kill or Ctrl-C, `resume_pretraining` goes on."""
    start_pretraining(Path(folder), settings, overwrite)
    return resume_pretraining(folder, watch=watch)


def resume_pretraining(folder: PathLike, *, watch: Watcher | None = None) -> dict[str, Any]:
    """Go on from the last checkpoint. The first is saved when cloning has ended."""
    settings = read_pretraining(Path(folder))
    with quick_torch():
        return _Run(Path(folder), settings, watch or (lambda *_: None)).finish()


@dataclasses.dataclass
class _Progress:
    """What a checkpoint holds beside the learner. Regrets are on the validation cities."""

    bounds: list[float]
    cpu_seconds: float = 0.0
    clone_regret: float | None = None
    validation_regret: float = np.inf
    gridlocks: float = np.inf
    best_step: int = 0


class _Run:
    def __init__(self, folder: Path, settings: PretrainingSettings, watch: Watcher) -> None:
        self.folder, self.settings, self.watch, self._clock = folder, settings, watch, time.process_time()
        self.cities = [draw_city("validation", number) for number in range(settings.validation_cities)]
        self.learner, self.is_new = Learner(settings, Lessons()), not (folder / CHECKPOINT).exists()
        if self.is_new:
            self.progress = _Progress([lower_bound(self.cities[n]) for n in self._counting("bounds", len(self.cities))])
        else:
            self.progress = restore_checkpoint(folder / CHECKPOINT, self.learner, _Progress)
        self.logger = Logger(None, [TensorBoardOutputFormat(str(folder / TRAINING))])
        self.learner.model.set_logger(self.logger)

    def finish(self) -> dict[str, Any]:
        learner, settings = self.learner, self.settings
        with closing(self.logger):
            if self.is_new:
                self._start()
            for number in range(1, settings.evaluations + 1):
                if (until := settings.steps * number // settings.evaluations) > learner.steps:
                    learner.learn(until, self._show_step)
                    self._evaluate()
        progress = {key: value for key, value in dataclasses.asdict(self.progress).items() if key != "bounds"}
        summary = {"format": FORMAT, "command": "pretrain", "settings": dataclasses.asdict(settings)}
        summary |= {"steps": learner.steps, **progress}
        write_json(self.folder / SUMMARY, summary)
        return summary

    def _start(self) -> None:
        if self.settings.imitate:
            self._imitate()
            self._save(self.learner.network(), self.folder / CLONE)
        self._evaluate()

    def _imitate(self) -> None:
        learner, settings, rounds = self.learner, self.settings, self.settings.dagger_rounds
        for index in self._counting("demonstrations", settings.cities):
            learner.lessons.demonstrate(settings.first_city + index)
        for done in range(rounds + 1):
            share = (1 - _LAST_FIT) / rounds if done < rounds else _LAST_FIT if rounds else 1.0
            updates = max(round(share * settings.cloning_updates), 1)
            loss = learner.clone(updates, self._showing(f"cloning {done + 1} of {rounds + 1}", updates))
            self.logger.record("imitation/loss", loss)
            self.logger.dump(done)
            first, clone = settings.first_city + settings.cities + done * settings.takeovers, learner.network()
            for index in self._counting(f"corrections {done + 1}", settings.takeovers if done < rounds else 0):
                learner.lessons.correct(first + index, clone)

    def _evaluate(self) -> None:
        """Score the present policy, keep it if it is the best, and save a checkpoint."""
        network, progress, steps = self.learner.network(), self.progress, self.learner.steps
        episodes = [play_episode(city, AnyCityPolicy(city, network), keep_applied=False) for city in self.cities]
        regrets = np.array([episode.scores.coc for episode in episodes]) / progress.bounds - 1
        gridlocks, regret = sum(episode.gridlocked for episode in episodes), float(interquartile_mean(regrets))
        if steps == 0 and self.settings.imitate:
            progress.clone_regret = regret
        if (gridlocks, regret) < (progress.gridlocks, progress.validation_regret):
            progress.gridlocks, progress.validation_regret, progress.best_step = gridlocks, regret, steps
            self._save(network, self.folder)
        for name, value in (("regret", regret), ("mean_regret", regrets.mean()), ("gridlocks", gridlocks)):
            self.logger.record(f"validation/{name}", value)
        self.logger.dump(steps)
        now = time.process_time()
        progress.cpu_seconds, self._clock = progress.cpu_seconds + now - self._clock, now
        save_checkpoint(self.folder / CHECKPOINT, self.learner, dataclasses.asdict(progress))

    def _save(self, network: BiddingNetwork, folder: Path) -> None:
        network.save(folder / POLICY, settings=dataclasses.asdict(self.settings), steps=self.learner.steps)

    def _counting(self, stage: str, count: int) -> Iterator[int]:
        for index in range(count):
            self.watch(stage, index, count, "")
            yield index

    def _showing(self, stage: str, total: int) -> Callable[[int], None]:
        return lambda done: self.watch(stage, done, total, "")

    def _show_step(self, steps: int) -> None:
        note = f"best regret {self.progress.validation_regret:.1%}"
        self.watch("PPO", min(steps, self.settings.steps), self.settings.steps, note)
