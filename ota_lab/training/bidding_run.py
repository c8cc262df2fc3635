"""What `ota pretrain` and `ota finetune` share: PPO on bids, with the best policy and a checkpoint kept throughout."""

import dataclasses
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from controllers.rl.any_city.learner import Learner
from controllers.rl.any_city.policy import AnyCityPolicy
from controllers.rl.checkpoint import restore_checkpoint, save_checkpoint
from controllers.rl.policy import POLICY
from ota_gym import Scenario
from ota_gym.folders import adopt
from ota_lab.evaluation.comparison import Watcher, day_bound
from ota_lab.evaluation.episodes import play_episode
from ota_lab.evaluation.regret import interquartile_mean
from ota_lab.folders import FORMAT, SUMMARY, write_json
from ota_lab.training.folder import CHECKPOINT, TRAINING, TRAINING_RUN


@dataclasses.dataclass
class _Progress:
    """What a checkpoint holds beside the learner. Regrets are on the validation days."""

    bounds: list[float]
    cpu_seconds: float = 0.0
    start_regret: float | None = None
    """Before PPO."""
    validation_regret: float = np.inf
    gridlocks: float = np.inf
    best_step: int = 0


class BiddingRun:
    """A run in `folder`, which is validated on `days`, each a city and a seed."""

    def __init__(
        self, folder: Path, learner: Learner, days: Sequence[tuple[Scenario, int]], watch: Watcher | None
    ) -> None:
        self.folder, self.learner, self.settings, self._days = folder, learner, learner.settings, days
        self.watch, self._clock = watch or (lambda *_: None), time.process_time()
        self._is_new = not (folder / CHECKPOINT).exists()
        if self._is_new:
            self.progress = _Progress([float(day_bound(*days[day])) for day in self.counting("bounds", len(days))])
        else:
            self.progress = restore_checkpoint(folder / CHECKPOINT, learner, _Progress)
        self.logger = learner.log_to(folder / TRAINING)

    def finish(self, command: str, prepare: Callable[[], None]) -> dict[str, Any]:
        """Returns the summary. `prepare` gives the learner its first weights, unless a checkpoint has."""
        learner, settings = self.learner, self.settings
        with closing(self.logger):
            if self._is_new:
                prepare()
                self._evaluate()
            for number in range(1, settings.evaluations + 1):
                if (until := settings.steps * number // settings.evaluations) > learner.steps:
                    learner.learn(until, self._show_step)
                    self._evaluate()
        progress = {key: value for key, value in dataclasses.asdict(self.progress).items() if key != "bounds"}
        summary = {"format": FORMAT, "command": command, "settings": dataclasses.asdict(settings)}
        summary |= {"steps": learner.steps, **progress}
        adopt(self.folder, TRAINING_RUN, [SUMMARY])
        write_json(self.folder / SUMMARY, summary)
        return summary

    def save_policy(self, folder: Path) -> None:
        about = {"settings": dataclasses.asdict(self.settings), "steps": self.learner.steps}
        self.learner.network().save(folder / POLICY, **about)

    def counting(self, stage: str, count: int) -> Iterator[int]:
        for index in range(count):
            self.watch(stage, index, count, "")
            yield index

    def showing(self, stage: str, total: int) -> Callable[[int], None]:
        return lambda done: self.watch(stage, done, total, "")

    def _evaluate(self) -> None:
        """Score the present policy, keep it if it is the best, and save a checkpoint."""
        network, progress, steps = self.learner.network(), self.progress, self.learner.steps
        episodes = [
            play_episode(city, AnyCityPolicy(city, network), seed, keep_applied=False) for city, seed in self._days
        ]
        regrets = np.array([episode.scores.coc for episode in episodes]) / progress.bounds - 1
        gridlocks, regret = sum(episode.gridlocked for episode in episodes), float(interquartile_mean(regrets))
        if steps == 0:
            progress.start_regret = regret
        if (gridlocks, regret) < (progress.gridlocks, progress.validation_regret):
            progress.gridlocks, progress.validation_regret, progress.best_step = gridlocks, regret, steps
            self.save_policy(self.folder)
        for name, value in (("regret", regret), ("mean_regret", regrets.mean()), ("gridlocks", gridlocks)):
            self.logger.record(f"validation/{name}", value)
        self.logger.dump(steps)
        now = time.process_time()
        progress.cpu_seconds, self._clock = progress.cpu_seconds + now - self._clock, now
        save_checkpoint(self.folder / CHECKPOINT, self.learner, dataclasses.asdict(progress))

    def _show_step(self, steps: int) -> None:
        note = f"best regret {self.progress.validation_regret:.1%}"
        self.watch("PPO", min(steps, self.settings.steps), self.settings.steps, note)
