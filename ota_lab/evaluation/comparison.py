"""Playing controllers on the same days, and bounding those days."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from controllers.registry import PLANNERS
from ota_gym import Scenario
from ota_gym.envs.copies import PlantSource
from ota_lab.evaluation.controller_files import PackedFiles, pack_controller, unpacked
from ota_lab.evaluation.episodes import Episode, play_named
from ota_lab.evaluation.parallel import parallel_map

_REFERENCE = "no-control"
# Is told what is being done, how much of the stage is done and its size, and a planner's latest line.
Watcher = Callable[[str, float, float, str], None]


@dataclass(frozen=True)
class EpisodeJob:
    """All that a worker needs to play one episode."""

    scenario: Scenario
    controller: str
    settings: Mapping[str, Any]
    seed: int
    keep_applied: bool = False
    shipment: PackedFiles | None = None
    plant: PlantSource | None = None

    def play(self, **callbacks: Any) -> Episode:
        with unpacked(self.controller, self.shipment) as name:
            return play_named(
                self.scenario,
                name,
                self.settings,
                self.seed,
                keep_applied=self.keep_applied,
                plant=self.plant,
                **callbacks,
            )


@dataclass
class Evaluation:
    """Controllers, each with its settings, on the same seeds. What has finished stays here after a Ctrl-C."""

    scenario: Scenario
    controllers: Mapping[str, Mapping[str, Any]]
    seeds: Sequence[int] = (0,)
    jobs: int = 1
    scheduler: str | None = None
    watch: Watcher = lambda *_: None
    plant: PlantSource | None = None
    bounds: dict[int, float] = field(default_factory=dict, init=False)  # by seed
    _played: dict[tuple[str, int], Episode] = field(default_factory=dict, init=False)

    def play(self) -> None:
        shipments = {name: pack_controller(name) for name in self.controllers} if self.scheduler else {}
        todo = [
            EpisodeJob(self.scenario, name, settings, seed, seed == self.seeds[0], shipments.get(name), self.plant)
            for seed in self.seeds
            for name, settings in self.controllers.items()
        ]
        if self.plant is not None and _REFERENCE not in self.controllers:
            # In a simulator this day is the longest of all, so it is played with the others, and shows its progress.
            todo.insert(0, EpisodeJob(self.scenario, _REFERENCE, {}, self.seeds[0], plant=self.plant))

        def keep(index: int, episode: Episode) -> None:
            self._played[todo[index].controller, episode.seed] = episode
            self.watch("episodes", len(self._played), len(todo), "")
            bound = episode.summary.get("lower_bound")
            if todo[index].controller in PLANNERS and bound is not None and not self.scenario.surprises.any:
                self.bounds.update(dict.fromkeys(self.seeds, max(bound, self.bounds.get(episode.seed, bound))))

        self.watch("episodes", 0, len(todo), "")
        is_here = self.scheduler is None and min(self.jobs, len(todo)) <= 1
        play = partial(self._play_watched, total=len(todo)) if is_here else EpisodeJob.play
        parallel_map(play, todo, jobs=self.jobs, scheduler=self.scheduler, on_finished=keep)

    def bound(self) -> None:
        """Bound every seed's day, unless a planner already has."""
        if self.bounds:
            return
        surprises = self.scenario.surprises.any
        days, stage = (self.seeds, "hindsight bounds") if surprises else (self.seeds[:1], "lower bound")

        def keep(index: int, bound: float) -> None:
            self.bounds.update(dict.fromkeys([days[index]] if surprises else self.seeds, bound))
            self.watch(stage, min(len(self.bounds), len(days)), len(days), "")

        self.watch(stage, 0, len(days), "")
        bound_day = partial(day_bound, self.scenario)
        parallel_map(bound_day, days, jobs=self.jobs, scheduler=self.scheduler, on_finished=keep)

    @property
    def episodes(self) -> dict[str, list[Episode]]:
        """The controllers that have played the first seed, each on the seeds that all of them have played."""
        names = [name for name in self.controllers if (name, self.seeds[0]) in self._played]
        seeds = [seed for seed in self.seeds if all((name, seed) in self._played for name in names)]
        return {name: [self._played[name, seed] for seed in seeds] for name in names}

    @property
    def reference(self) -> Episode | None:
        """No control on the first seed, if it has been played."""
        return self._played.get((_REFERENCE, self.seeds[0]))

    def _play_watched(self, job: EpisodeJob, total: int) -> Episode:
        label = job.controller if len(self.seeds) == 1 else f"{job.controller}, seed {job.seed}"
        done = float(len(self._played))

        def on_step(step: int) -> None:
            nonlocal done
            done = len(self._played) + step / self.scenario.steps
            self.watch("episodes", done, total, label)

        return job.play(on_step=on_step, on_note=lambda line: self.watch("episodes", done, total, f"{label}: {line}"))


def day_bound(scenario: Scenario, seed: int) -> float:
    """A proven bound on COC: in hindsight for the seed's day if there are surprises, or else for every day."""
    from controllers.planning.lower_bounds import hindsight_bound, lower_bound

    return hindsight_bound(scenario, seed) if scenario.surprises.any else lower_bound(scenario)
