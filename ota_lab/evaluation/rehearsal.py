"""Plan, play the plan in a simulator, correct what was wrong, plan again, and keep the best."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from controllers.itineraries import StreetPlan
from controllers.itineraries.corrections import Corrector
from ota_gym import InputError
from ota_gym.streets import Streets
from ota_lab.evaluation.simulated import Played, Simulation

# Far from the seeds that people give to ota simulate.
FIRST_SEED = 1_000_000

Watch = Callable[[str, float, float, str], None]


@dataclass
class Rehearsal:
    """After `run`, `best` is the plan whose days cost least, among those that did not gridlock if there are any.

    The simulation's folder is scratch space, and is emptied after each round.
    """

    simulation: Simulation
    rounds: list[dict[str, Any]] = field(default_factory=list)
    best: StreetPlan | None = None
    best_day: Played | None = None
    no_advice: Played | None = None
    interrupted: bool = False

    def run(
        self, plan: Callable[[Streets, str], StreetPlan], count: int, capacity_share: float, watch: Watch
    ) -> StreetPlan:
        """`plan` is given the streets as corrected so far, and the name of its stage. Ctrl-C keeps what is done."""
        unadvised = self.simulation.no_advice(FIRST_SEED)
        self.simulation.simulator.check_fits(unadvised.task)
        corrector = Corrector(self.simulation.streets, capacity_share)
        try:
            for number in range(1, count + 1):
                try:
                    draft = plan(corrector.streets, f"plan {number} of {count}")
                except InputError as error:
                    if self.best is None:
                        raise
                    self.rounds.append({"round": number, "failure": str(error)})
                    break
                self.best = self.best or draft
                if draft.stopped_by == "interrupt":
                    raise KeyboardInterrupt
                days = self._play(draft, number, f"rehearsal {number} of {count}", watch)
                corrector.learn(draft, [played.day for played in days])
            (self.no_advice,) = self.simulation.play([unadvised], lambda share, _: watch("no advice", share, 1, ""))
        except KeyboardInterrupt:
            if self.best is None:
                raise
            self.interrupted = True
        assert self.best is not None
        return self.best

    def summary(self) -> dict[str, Any]:
        kept = self._kept()
        baseline = self.no_advice.row["cost_minutes"] if self.no_advice else None
        return {
            "simulator": self.simulation.streets.simulator,
            "rounds": self.rounds,
            "kept_round": kept and kept["round"],
            "simulated_minutes": kept and kept["simulated_minutes"],
            "no_advice_minutes": baseline,
            "beats_no_advice": None if kept is None or baseline is None else kept["simulated_minutes"] < baseline,
        }

    def _kept(self) -> dict[str, Any] | None:
        played = [row for row in self.rounds if "failure" not in row]
        return min(played, key=lambda row: (row["gridlocked"], row["simulated_minutes"]), default=None)

    def _play(self, draft: StreetPlan, number: int, stage: str, watch: Watch) -> list[Played]:
        count = self.simulation.simulator.rehearsal_days
        seeds = range(FIRST_SEED + (number - 1) * count, FIRST_SEED + number * count)
        trials = [self.simulation.advised(seed, draft) for seed in seeds]
        days = self.simulation.play(trials, lambda share, _: watch(stage, share, 1, ""))
        self.rounds.append(
            {
                "round": number,
                "seeds": list(seeds),
                "promised_minutes": draft.cost_minutes,
                "simulated_minutes": fmean(played.row["cost_minutes"] for played in days),
                "teleports": sum(played.row["teleports"] for played in days),
                "gridlocked": any(played.row["gridlocked"] for played in days),
            }
        )
        shutil.rmtree(self.simulation.folder)
        if self._kept() is self.rounds[-1]:
            self.best, self.best_day = draft, days[0]
        return days
