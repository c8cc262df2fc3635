"""Commuters' equilibria on one city's streets: found in our queue model, and finished in another simulator."""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from controllers.commuters import Equilibrium, EquilibriumSettings, find_equilibrium
from controllers.commuters.charging import with_waits
from controllers.commuters.equilibrium import usual_days
from controllers.commuters.fitting import Fit
from controllers.commuters.learning import Commuters, Driven
from controllers.commuters.options import Options
from controllers.itineraries import PlanSettings, StreetPlan, UnmetTermsError, plan_streets
from ota_gym.arrays import Bools
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_gym.streets import Itineraries, Streets, Travellers
from ota_gym.streets.itineraries import INTERRUPT
from ota_gym.streets.tolls import Tolls
from ota_lab.evaluation.no_advice import FIRST_SEED, LOCKED_SHARE
from ota_lab.evaluation.rehearsal import Watch
from ota_lab.evaluation.simulated import Played, Simulation

_AGREEMENT = 0.05  # between our cost and the simulator's
_MOST_ROUNDS = 5
_ROUGH_GAP = 0.03  # A plan that is only a start need be no better.


@dataclass
class Commuting:
    """They start from the prices of a `plan` for these travellers, or else just in time.

    `rounds` are those of the last equilibrium that was finished.
    """

    simulation: Simulation
    settings: EquilibriumSettings
    plan: StreetPlan | None
    watch: Watch
    last_look: Callable[[Commuters, Driven], Options] = Commuters.search_everywhere
    rounds: list[dict[str, Any]] = field(default_factory=list)
    interrupted: bool = False

    def learn(
        self, stage: str, tolls: Tolls | None = None, follows: Bools | None = None, streets: Streets | None = None
    ) -> Equilibrium:
        """Those who follow keep to the plan. The streets are the simulation's, unless fitted ones are given."""
        plan, tolls, start = self.plan, tolls or Tolls(), None
        if plan is not None:
            driving = np.asarray(self.settings.weights.of(self.simulation.travellers).driving)
            start = with_waits(plan.streets, plan.itineraries, plan.prices, tolls, driving)
            if follows is not None:
                leave = np.where(follows, plan.itineraries.leave_seconds, start.leave_seconds)
                start = start._replace(leave_seconds=leave)
        return self._learn(stage, streets or self.simulation.streets, self.settings, tolls, start, follows)

    def finish(self, name: str, found: Equilibrium) -> tuple[Equilibrium, Played | None]:
        """Play it, fit our model to that day, and let people learn on, until the two agree on the cost.

        Returns the round on which they agreed best. It has no day if there is no independent simulator, or after
        Ctrl-C in the first. Each equilibrium has a fit of its own, since a fit holds only near the traffic that it saw.
        """
        simulator, fit = self.simulation.simulator, Fit(self.simulation.streets)
        half = math.ceil((self.settings.days or usual_days(self.simulation.quickest.routes)) / 2)
        kept: tuple[tuple[bool, float], Equilibrium, Played | None] = (True, np.inf), found, None
        self.rounds = []
        try:
            while simulator.is_independent and not self.interrupted:
                number = len(self.rounds) + 1
                played = self.play(name, found, FIRST_SEED + number)
                rank = played.row["gridlocked"], abs(played.row["cost_minutes"] / found.cost_minutes - 1)
                kept = min(kept, (rank, found, played), key=lambda own: own[0])
                self.rounds.append({"round": number, "seed": played.row["seed"], **comparison(found, played)})
                # Without junctions the two have the same physics, so a day that has not settled differs by chance.
                is_chance = not simulator.has_junctions and not found.has_settled
                if rank <= (False, _AGREEMENT) or number == _MOST_ROUNDS or is_chance:
                    break
                fit.learn(played.trial.task, played.day)
                settings, start = replace(self.settings, days=half), found.itineraries
                found = self._learn(f"{name} {number + 1}", fit.streets, settings, found.tolls, start, start.advised)
        except KeyboardInterrupt:
            self.interrupted = True
        return kept[1:]

    def play(self, name: str, found: Equilibrium, seed: int = FIRST_SEED) -> Played:
        """In the simulation's simulator, whose files are not kept."""
        trial = self.simulation.chosen(name, seed, found).until_locked(LOCKED_SHARE)
        stage = f"{name} in {self.simulation.simulator.title}"
        (played,) = self.simulation.play([trial], self._staged(stage))
        shutil.rmtree(trial.task.folder, ignore_errors=True)
        return played

    def _learn(
        self,
        stage: str,
        streets: Streets,
        settings: EquilibriumSettings,
        tolls: Tolls,
        start: Itineraries | None,
        follows: Bools | None,
    ) -> Equilibrium:
        simulation = self.simulation
        found = find_equilibrium(
            streets,
            simulation.travellers,
            settings,
            tolls=tolls,
            start=start,
            follows=follows,
            fixed=simulation.fixed,
            watch=self._staged(stage),
            last_look=self.last_look,
        )
        self.interrupted |= found.stopped_by == INTERRUPT
        return found

    def _staged(self, stage: str) -> Callable[[float, str], None]:
        return lambda share, note: self.watch(stage, share, 1, note)


def comparison(found: Equilibrium, played: Played) -> dict[str, Any]:
    row = played.row
    return {
        "cost_minutes": found.cost_minutes,
        "relative_gap": found.relative_gap,
        "simulated_minutes": row["cost_minutes"],
        "share_as_predicted": row["share_as_promised"],
        "gridlocked": row["gridlocked"],
    }


def rough_plan(simulation: Simulation, travellers: Travellers, watch: Watch) -> StreetPlan | None:
    """For everybody, at our queue model's capacities. There is none if their hard limits cannot be met."""
    settings = PlanSettings(
        **simulation.weights.as_settings(),
        capacity_share=QueueModel.capacity_share,
        gap=_ROUGH_GAP,
        threads=simulation.jobs,
    )
    everybody = replace(travellers, advised=np.ones(len(travellers), dtype=bool))
    try:
        plan = plan_streets(
            simulation.streets,
            everybody,
            settings,
            fixed=simulation.fixed,
            watch=lambda share, note: watch("plan", share, 1, note),
        )
    except UnmetTermsError:
        return None
    if plan.stopped_by == INTERRUPT:
        raise KeyboardInterrupt
    return plan
