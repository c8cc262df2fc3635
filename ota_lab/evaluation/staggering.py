"""Commuters under other start times: short trials for a search, and whole mornings for its short list."""

import math
import shutil
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controllers.commuters import Equilibrium, EquilibriumSettings
from controllers.commuters.equilibrium import visits_a_day
from controllers.commuters.learning import Commuters
from controllers.start_times.schedules import Schedule, Schedules
from ota_gym.cores import side_by_side
from ota_lab.evaluation.commuting import Commuting, rough_plan
from ota_lab.evaluation.mornings import Morning, settled_morning, simulated_morning
from ota_lab.evaluation.rehearsal import Watch
from ota_lab.evaluation.simulated import COMMUTERS, Simulation


class _Effort(NamedTuple):
    """As many as fit into so many visits to links. Those of a small city cost next to nothing."""

    visits: float
    least: int
    most: int

    def count(self, visits_each: float) -> int:
        return int(np.clip(self.visits / visits_each, self.least, self.most))


_TRIAL_DAYS, _TRIALS, _DAYS = _Effort(1e7, 60, 400), _Effort(1.6e8, 10, 30), _Effort(2e7, 120, 800)
_SETTLING_SHARE = 0.6  # of a trial's days. In its first few dozen, the cost swings by more than a schedule gains.


class Confirmed(NamedTuple):
    """A schedule on several seeds. `first` is the equilibrium of the first.

    It `has_settled` if most did, and `is_gridlocked` if any was.
    """

    first: Equilibrium
    mornings: list[Morning]
    has_settled: bool
    is_gridlocked: bool

    @property
    def costs_minutes(self) -> list[float]:
        return [morning.cost_minutes for morning in self.mornings]

    @property
    def cost_minutes(self) -> float:
        return float(np.mean(self.costs_minutes))


@dataclass
class Staggering:
    """Commuters' mornings are the `simulation`'s. They learn on its streets, as `today` has fitted them.

    Under every schedule they begin afresh, from a plan for it. From today's habits they would first spend a hundred
    days in queues that are too short, and any change would look better than it is.
    """

    simulation: Simulation
    schedules: Schedules
    settings: EquilibriumSettings
    watch: Watch

    def __post_init__(self) -> None:
        visits = visits_a_day(self.simulation.quickest.routes)
        self.days = self.settings.days or _DAYS.count(visits)
        self._trial_days = min(_TRIAL_DAYS.count(visits), self.days)
        self.most_trials = _TRIALS.count(visits * _TRIAL_DAYS.count(visits))
        self._streets = self.simulation.streets
        self._trials = 0
        self._stopped = threading.Event()

    def today(self) -> Equilibrium:
        """For its routes. With an independent simulator, this also fits the streets to it."""
        is_fitted = self.simulation.simulator.is_independent
        settings = replace(self.settings, days=self.days if is_fitted else math.ceil(self._trial_days / 2))
        plan = rough_plan(self.simulation, self.simulation.travellers, self.watch)
        commuting = Commuting(self.simulation, settings, plan, self.watch, Commuters.look_back)
        found, _ = commuting.finish("today", commuting.learn("today"))
        if commuting.interrupted:
            raise KeyboardInterrupt
        self._streets = found.streets
        return found

    def tried(self, schedules: list[Schedule]) -> list[float]:
        """The mean cost of the later days. These are few, so it serves only beside other trials."""
        seeds = self.settings.seed + self._trials + 1 + np.arange(len(schedules))

        def trial(at: int) -> float:
            day, cost, _ = self._learn(self._begin(schedules[at]), self._trial_days, int(seeds[at])).course
            return float(cost[day >= _SETTLING_SHARE * day[-1]].mean())

        def count(*_: object) -> None:
            self._trials += 1
            self.watch("search", self._trials, self.most_trials, f"schedule {self._trials}")

        return side_by_side(trial, range(len(schedules)), self.simulation.jobs, count, self._stopped.set)

    def confirmed(self, schedule: Schedule, seeds: Sequence[int], watch: Callable[[float], None]) -> Confirmed:
        """Each seed has commuters of its own, and a morning of its own."""
        commuting, simulation = self._begin(schedule), self._under(schedule)
        is_played = simulation.simulator.is_independent and simulation.has_traffic
        learning_share = 0.5 if is_played else 1
        found = side_by_side(
            lambda seed: self._learn(commuting, self.days, seed),
            seeds,
            simulation.jobs,
            lambda done: watch(learning_share * done / len(seeds)),
            self._stopped.set,
        )
        has_settled = 2 * sum(own.has_settled for own in found) > len(found)
        if not is_played:
            mornings = [settled_morning(own, simulation.fixed) for own in found]
            return Confirmed(found[0], mornings, has_settled, any(own.is_gridlocked for own in found))
        trials = [simulation.chosen(COMMUTERS, seed, own) for seed, own in zip(seeds, found, strict=True)]
        days = simulation.play(trials, lambda share, _: watch(0.5 + share / 2))
        for trial in trials:
            shutil.rmtree(trial.task.folder, ignore_errors=True)
        mornings = [simulated_morning(simulation, day) for day in days]
        return Confirmed(found[0], mornings, has_settled, any(day.row["gridlocked"] for day in days))

    def _under(self, schedule: Schedule) -> Simulation:
        return replace(self.simulation, travellers=self.schedules.applied(schedule))

    def _begin(self, schedule: Schedule) -> Commuting:
        simulation = replace(self._under(schedule), streets=self._streets, jobs=1)
        plan = rough_plan(simulation, simulation.travellers, self._heed_stop)
        return Commuting(simulation, self.settings, plan, self._heed_stop, Commuters.look_back)

    def _learn(self, commuting: Commuting, days: int, seed: int) -> Equilibrium:
        own = replace(commuting, settings=replace(self.settings, days=days, seed=seed % 2**31, threads=1))
        found = own.learn(COMMUTERS)
        if own.interrupted:
            raise KeyboardInterrupt
        return found

    def _heed_stop(self, *_: object) -> None:
        if self._stopped.is_set():
            raise KeyboardInterrupt
