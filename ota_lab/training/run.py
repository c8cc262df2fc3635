"""A whole training run: baselines, the warm start, learning with evaluations and checkpoints, and the report."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from controllers.baselines import Feedback, NoControl
from controllers.protocol import Controller
from controllers.rl.agent import Agent, quick_torch
from controllers.rl.board import Board, bound_name
from controllers.rl.checkpoint import restore_checkpoint, save_checkpoint
from controllers.rl.imitation import imitate
from controllers.rl.policy import POLICY, Policy, load_policy, save_policy
from controllers.rl.scoring import Result, score_blind, score_policy, validation_seeds
from controllers.rl.settings import TrainingSettings
from ota_gym import Scenario
from ota_gym.files import PathLike
from ota_gym.folders import claimed, locked
from ota_lab.evaluation.comparison import day_bound
from ota_lab.evaluation.episodes import Episode, play_episode
from ota_lab.runs import write_run
from ota_lab.training.folder import CHECKPOINT, TRAINING, TRAINING_RUN, read_training, start_run

# Is told the stage, how much of it is done, its size, and a note.
Watcher = Callable[[str, float, float, str], None]

_PICTURES = 8
# In rounds of whole episodes: how long SAC only collects, first and after resuming, and a clone's critic only learns.
_FILLING_ROUNDS, _REFILLING_ROUNDS, _CRITIC_ROUNDS = 2, 10, 8


def train(
    scenario: Scenario,
    settings: TrainingSettings,
    folder: PathLike,
    *,
    overwrite: bool = False,
    watch: Watcher | None = None,
) -> dict[str, Any]:
    """Train into `folder`, and return its summary. After a kill or Ctrl-C, `resume` goes on from there."""
    with locked(Path(folder)):
        start_run(Path(folder), scenario, settings, overwrite)
        return resume(folder, watch=watch)


def resume(folder: PathLike, *, watch: Watcher | None = None) -> dict[str, Any]:
    """Go on from the last checkpoint to the step count that the run was started with."""
    scenario, settings = read_training(Path(folder))
    with claimed(Path(folder), TRAINING_RUN, overwrite=True), quick_torch():
        return _Run(Path(folder), scenario, settings, watch or (lambda *_: None)).finish()


@dataclass
class _Progress:
    """What a checkpoint holds beside the agent."""

    bounds: dict[int, float] = field(default_factory=dict)  # by seed
    cpu_seconds: float = 0.0
    best_step: int = 0
    imitation_coc: float | None = None
    resumed_from: list[int] = field(default_factory=list)


class _Run:
    def __init__(self, folder: Path, scenario: Scenario, settings: TrainingSettings, watch: Watcher) -> None:
        self.folder, self.scenario, self.settings, self.watch = folder, scenario, settings, watch
        self._clock = time.process_time()
        watch("baselines", 0, 1, "")
        self.agent = Agent(scenario, settings)
        self.is_new = not (folder / CHECKPOINT).exists()
        self.progress = _Progress(self._bounds()) if self.is_new else self._restore()
        self.best = score_policy(cast(Policy, load_policy(folder, scenario))) if (folder / POLICY).exists() else None
        self.baselines = {"feedback": self._play(Feedback(scenario)), "no-control": self._play(NoControl(scenario))}
        self.levels = self._levels()
        self.board = Board(folder / TRAINING, scenario, settings, self.levels)
        self.agent.model.set_logger(self.board.logger)

    def finish(self) -> dict[str, Any]:
        agent, settings = self.agent, self.settings
        with closing(self.board):
            if self.is_new:
                self._warm_start()
                self._evaluate(picture=True)
            self._prepare_critic()
            for number in range(1, settings.evaluations + 1):
                if (until := settings.steps * number // settings.evaluations) > agent.steps:
                    agent.learn(until, self._show_step)
                    self._evaluate(picture=(settings.evaluations - number) % -(-settings.evaluations // _PICTURES) == 0)
        return self._write_summary()

    def _bounds(self) -> dict[int, float]:
        seeds, bounds = validation_seeds(self.scenario), {}
        for seed in seeds if self.settings.bound else ():
            self.watch(bound_name(self.scenario).replace("_", " "), seed - seeds[0], len(seeds), "")
            bounds[seed] = float(day_bound(self.scenario, seed))
        return bounds

    def _play(self, controller: Controller) -> list[Episode]:
        seeds = validation_seeds(self.scenario)
        return [play_episode(self.scenario, controller, seed, keep_applied=seed == seeds[0]) for seed in seeds]

    def _levels(self) -> dict[str, float]:
        levels = {
            name.replace("-", "_"): float(np.mean([episode.scores.coc for episode in episodes]))
            for name, episodes in self.baselines.items()
        }
        for name, rng in (("zero_action", None), ("random_actions", np.random.default_rng(self.settings.seed))):
            levels[name] = score_blind(self.scenario, self.settings.wrapping, rng).scores["coc"]
        if self.progress.bounds:
            levels[bound_name(self.scenario)] = float(np.mean(list(self.progress.bounds.values())))
        return levels

    def _warm_start(self) -> None:
        if not self.settings.imitate:
            self.agent.normalise_by(self.agent.first_observations())
            return
        rounds = self.settings.dagger_rounds + 1

        def on_round(number: int, loss: float, result: Result) -> None:
            self.board.show_imitation(number, loss, result)
            self.watch("imitating mpc", number + 1, rounds, f"COC {result.scores['coc']:,.0f}")

        self.watch("imitating mpc", 0, rounds, "")
        self.progress.imitation_coc = imitate(self.agent, on_round).scores["coc"]

    def _prepare_critic(self) -> None:
        """The replay buffer is not saved, as it would dwarf the rest of a run, so SAC fills it anew."""
        agent, steps = self.agent, self.settings.steps
        is_start = agent.steps == 0

        def learn(rounds: int) -> None:
            agent.learn(agent.steps + min(rounds * agent.round_steps, (steps - agent.steps) // 4), self._show_step)

        if self.settings.algo == "sac":
            with agent.only_collecting():
                learn(_FILLING_ROUNDS if is_start else _REFILLING_ROUNDS)
        if self.settings.imitate and is_start:
            with agent.only_critic():
                learn(_CRITIC_ROUNDS)

    def _show_step(self, steps: int) -> None:
        note = f"best COC {self.best.scores['coc']:,.0f}" if self.best else ""
        self.watch("training", min(steps, self.settings.steps), self.settings.steps, note)

    def _evaluate(self, picture: bool) -> None:
        """Score the present policy, keep it if it is the best, and save a checkpoint."""
        result = score_policy(self.agent.policy())
        if self.best is None or result.rank < self.best.rank:
            save_policy(self.folder, self.scenario, self.settings.wrapping, self.agent.network())
            self.best, self.progress.best_step = result, self.agent.steps
        self.board.show(self.agent.steps, result, self.best, picture)
        now = time.process_time()
        self.progress.cpu_seconds, self._clock = self.progress.cpu_seconds + now - self._clock, now
        save_checkpoint(self.folder / CHECKPOINT, self.agent, asdict(self.progress))

    def _restore(self) -> _Progress:
        progress = restore_checkpoint(self.folder / CHECKPOINT, self.agent, _Progress)
        progress.resumed_from.append(self.agent.steps)
        return progress

    def _write_summary(self) -> dict[str, Any]:
        self.watch("run folder", 0, 1, "")
        name, settings = self.settings.algo, self.settings.model_dump(mode="json")
        episodes = {name: self._play(load_policy(self.folder, self.scenario))} | self.baselines
        progress = {key: value for key, value in asdict(self.progress).items() if key != "bounds"}
        extra: dict[str, Any] = {"algo": name, "steps": self.agent.steps, "settings": settings, "levels": self.levels}
        extra |= progress | {"seed": self.settings.seed}
        if self.scenario.surprises.any:
            extra["notes"] = ["These are the days on which the policy was chosen; `ota evaluate` scores it on others."]
        return write_run(
            self.folder,
            self.scenario,
            episodes,
            command="train",
            main=name,
            bounds=self.progress.bounds,
            extra=extra,
            overwrite=True,
        )
