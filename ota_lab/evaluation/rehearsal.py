"""Plan, play the plan in a simulator, correct what was wrong, plan again, and keep the best."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar

from controllers.itineraries import StreetPlan
from controllers.itineraries.corrections import Corrector
from controllers.itineraries.usual import as_usual
from ota_gym import InputError
from ota_gym.plants.simulators.day import GRIDLOCK_SHARE
from ota_gym.streets import Streets
from ota_lab.evaluation.no_advice import FIRST_SEED, day_without_advice
from ota_lab.evaluation.simulated import Played, Simulation

Watch = Callable[[str, float, float, str], None]
Planner = Callable[[Streets, str], StreetPlan]

# Days at junctions differ by about this share, so a smaller gain may be luck.
_CHANCE = 0.04
_LEAST_GAIN, _PATIENCE = 0.01, 2
# A plan holds if it costs at most so many times its promise, and such a share of no advice. There is no hope of that
# share unless it is promised, or driving alone costs much less.
_BROKEN_PROMISE, _CLEAR_GAIN, _MUCH_LESS = 1.1, 0.75, 0.6


@dataclass
class Rehearsal:
    """After `run`, `best` is the plan whose days cost least, among those that came least near to a gridlock.

    The simulation's folder is scratch space, and is emptied after each round. `no_advice` is played unless it is given.
    """

    simulation: Simulation
    rounds: list[dict[str, Any]] = field(default_factory=list)
    best: StreetPlan | None = None
    best_day: Played | None = None
    no_advice: Played | None = None
    interrupted: bool = False
    _is_wary: ClassVar[bool] = False

    def run(self, plan: Planner, count: int, capacity_share: float, watch: Watch) -> StreetPlan:
        """Play at most `count` plans. `plan` is given the streets as corrected so far, and the name of its stage.

        Ctrl-C keeps what is done.
        """
        simulation = self.simulation
        unadvised = self.no_advice or self.play_no_advice(None, watch)
        corrector = Corrector(simulation.streets, capacity_share)
        if simulation.simulator.has_junctions:
            corrector.learn_from_no_advice(unadvised.day)
        try:
            for number in range(1, count + 1):
                if (draft := self._draft(plan, corrector.streets, f"plan {number}")) is None:
                    break
                self.best = self.best or draft
                if draft.stopped_by == "interrupt":
                    raise KeyboardInterrupt
                days = self._play(draft, number, watch)
                if number == count or self._is_enough():
                    break
                corrector.learn(draft, [played.day for played in days], draft is self.best, self._is_wary)
        except KeyboardInterrupt:
            if self.best is None:
                raise
            self.interrupted = True
        assert self.best is not None
        return self.best

    def play_no_advice(self, city: Path | None, watch: Watch) -> Played:
        """Sets `no_advice`. The folder `city` keeps that day for the next plan."""
        self.no_advice = day_without_advice(self.simulation, city, _staged(watch, "no advice"))
        return self.no_advice

    def advice(self) -> tuple[StreetPlan, Played | None]:
        """The best plan and its day or, if it did not beat no advice, a plan to go as usual and that day."""
        assert self.best is not None
        if self.no_advice is None or self._beats_no_advice() is not False:
            return self.best, self.best_day
        simulation, row = self.simulation, self.no_advice.row
        plan = replace(self.best, streets=simulation.streets)
        return as_usual(plan, simulation.quickest, row["driving_minutes"], row["cost_minutes"]), self.no_advice

    def summary(self) -> dict[str, Any]:
        kept, unadvised = self._kept(), self.no_advice.row if self.no_advice else {}
        return {
            "simulator": self.simulation.streets.simulator,
            "rounds": self.rounds,
            "kept_round": kept and kept["round"],
            "simulated_minutes": kept and kept["simulated_minutes"],
            "no_advice_minutes": unadvised.get("cost_minutes"),
            "no_advice_given_up": bool(self.no_advice and self.no_advice.day.is_given_up),
            "beats_no_advice": self._beats_no_advice(),
        }

    @property
    def _days(self) -> int:
        return self.simulation.simulator.rehearsal_days

    def _is_enough(self) -> bool:
        """Whether the last few plans have gained too little on one that did not gridlock."""
        before, kept = _best_of(self.rounds[:-_PATIENCE]), self._kept()
        if before is None or kept is None or before["nearly_locked"] > kept["nearly_locked"] or before["gridlocked"]:
            return False
        return bool(kept["simulated_minutes"] > (1 - _LEAST_GAIN) * before["simulated_minutes"])

    def _kept(self) -> dict[str, Any] | None:
        return _best_of(self.rounds)

    def _beats_no_advice(self) -> bool | None:
        """A day that was given up has no whole cost, and loses to any that was not."""
        if (kept := self._kept()) is None or self.no_advice is None or self.best_day is None:
            return None
        unadvised = self.no_advice.row
        if kept["given_up"] or (kept["gridlocked"] and not unadvised["gridlocked"]):
            return False
        too_late = [row.get("after_latest_arrival", 0) for row in (self.best_day.row, unadvised)]
        to_beat = (1 - _CHANCE * self.simulation.simulator.has_junctions) * unadvised["cost_minutes"]
        return bool(self.no_advice.day.is_given_up or kept["simulated_minutes"] < to_beat or too_late[0] < too_late[1])

    def _draft(self, plan: Planner, streets: Streets, stage: str) -> StreetPlan | None:
        """None if the terms can no longer be met. A first plan may then still meet them on the imported streets."""
        try:
            return plan(streets, stage)
        except InputError as error:
            if self.best is not None:
                self.rounds.append({"round": len(self.rounds) + 1, "failure": str(error)})
                return None
            if streets is self.simulation.streets:
                raise
        return plan(self.simulation.streets, stage)

    def _play(self, draft: StreetPlan, number: int, watch: Watch) -> list[Played]:
        seeds = range(FIRST_SEED + (number - 1) * self._days, FIRST_SEED + number * self._days)
        trials = [self.simulation.advised(seed, draft).until_locked(GRIDLOCK_SHARE) for seed in seeds]
        days = self.simulation.play(trials, _staged(watch, f"rehearsal {number}"))
        self.rounds.append(
            {
                "round": number,
                "seeds": list(seeds),
                "promised_minutes": draft.cost_minutes,
                "simulated_minutes": fmean(played.row["cost_minutes"] for played in days),
                "driving_minutes": fmean(played.row["driving_minutes"] for played in days),
                "teleports": sum(played.row["teleports"] for played in days),
                "gridlocked": any(played.row["gridlocked"] for played in days),
                "nearly_locked": any(played.day.has_nearly_locked for played in days),
                "given_up": any(played.day.is_given_up for played in days),
            }
        )
        shutil.rmtree(self.simulation.folder)
        if self._kept() is self.rounds[-1]:
            self.best, self.best_day = draft, days[0]
        return days


class Check(Rehearsal):
    """The rehearsal of a plan for which none was asked. Each is played once, until one holds.

    It is wary, since one good day says too little of a plan that is near to a lock.
    """

    _days, _is_wary = 1, True

    def _is_enough(self) -> bool:
        if (kept := self._kept()) is None or self.no_advice is None:
            return False
        unadvised, promised, cost = self.no_advice.row, kept["promised_minutes"], kept["simulated_minutes"]
        clear_gain = _CLEAR_GAIN * unadvised["cost_minutes"]
        is_congested = promised < clear_gain or kept["driving_minutes"] < _MUCH_LESS * unadvised["cost_minutes"]
        # A first plan rests on a jam, in which drivers went round the junctions that it must use.
        is_risky = kept["gridlocked"] or len(self.rounds) == 1
        holds = not is_risky and cost <= min(_BROKEN_PROMISE * promised, clear_gain)
        return holds or not (is_congested or unadvised["gridlocked"])


def _best_of(rounds: list[dict[str, Any]]) -> dict[str, Any] | None:
    order = itemgetter("given_up", "gridlocked", "nearly_locked", "simulated_minutes")
    return min((row for row in rounds if "failure" not in row), key=order, default=None)


def _staged(watch: Watch, stage: str) -> Callable[[float, str], None]:
    return lambda share, _: watch(stage, share, 1, "")
