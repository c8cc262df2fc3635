"""A street plan and its baselines in a simulator, all on the same travellers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ota_gym import InputError
from ota_gym.arrays import Bools, Floats, Ints, kinds
from ota_gym.memory import spare_memory_bytes
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.closures import waits_at_closures
from ota_gym.plants.simulators.day import GRIDLOCK_SHARE, Day, Departures, Task, routes_for
from ota_gym.plants.simulators.protocol import Simulator
from ota_gym.streets import FixedTraffic, Routes, Streets, Travellers, Weights
from ota_gym.streets.itineraries import just_in_time
from ota_gym.streets.quickest import Quickest, quickest_routes
from ota_lab.evaluation.parallel import parallel_map

if TYPE_CHECKING:  # Every command imports this module, and most need no planner.
    from controllers.commuters import Equilibrium
    from controllers.itineraries import StreetPlan

PLAN, NO_ADVICE, SPREAD = "plan", "no-advice", "even-spread"
COMMUTERS, TOLLED, MIXED = "commuters", "tolled", "mixed"
PROMISE_SECONDS = 120
_SPREAD_FACTORS = (1.1, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0)
_WIDEST_CROWD_SECONDS = 900
_LEAST_TELEPORTS_OF_A_LOCK = 10
_LEAST_FOR_PROCESSES = 10_000  # simulated vehicles or platoons, on all days together

Watch = Callable[[float, str], None]


class Trial(NamedTuple):
    """A day to play. `promised_seconds` is NaN for a vehicle that was promised nothing.

    If some chose for themselves, `follows` marks the others, and `toll_minutes` is what each paid in our queue model.
    """

    name: str
    task: Task
    promised_seconds: Floats
    details: dict[str, Any]
    follows: Bools | None = None
    toll_minutes: Floats | None = None

    def until_locked(self, share: float) -> "Trial":
        """The same day, which is given up after more teleports than this share of its vehicles."""
        most = max(int(share * len(self.promised_seconds)), _LEAST_TELEPORTS_OF_A_LOCK)
        return self._replace(task=self.task._replace(most_teleports=most))


class Played(NamedTuple):
    """One simulated day. `row` holds its scores."""

    row: dict[str, Any]
    day: Day
    promised_seconds: Floats
    trial: Trial


@dataclass(frozen=True, eq=False)
class Simulation:
    """The imported streets with the day's changes, and everybody who travels. Each day has a folder under `folder`.

    `weights` are for those who have none of their own. Nobody ever leaves before their earliest departure.
    `departure_error_minutes` is the standard deviation of a random error on every departure, with or without advice.
    """

    streets: Streets
    travellers: Travellers
    weights: Weights
    city_files: Path
    folder: Path
    departure_error_minutes: float = 0.0
    platoon: int | None = None
    jobs: int = 1
    fixed: FixedTraffic = field(default_factory=FixedTraffic)

    @property
    def simulator(self) -> Simulator:
        return SIMULATORS[self.streets.simulator]

    @cached_property
    def quickest(self) -> Quickest:
        return quickest_routes(self.streets, self.travellers)

    @property
    def light_seconds(self) -> Floats:
        return self.quickest.seconds

    @property
    def moving(self) -> Bools:
        return self.quickest.routes.lengths > 0

    @property
    def has_traffic(self) -> bool:
        """Whether enough leave their own zones to fill a platoon by half."""
        return bool(self.travellers.vehicles @ self.moving >= self.platoon_size / 2)

    @property
    def unadvised_leave_seconds(self) -> Floats:
        return self._leave_for(self.travellers.arrival_seconds)

    @cached_property
    def platoon_size(self) -> int:
        seconds = np.ptp(self.travellers.arrival_seconds) + self.simulator.drain_seconds
        return self.simulator.platoon(self.streets, self.travellers.vehicles[self.moving], seconds, self.platoon)

    @cached_property
    def sample(self) -> Ints:
        """The row that each simulated vehicle or platoon stands for. Part-filled rows take turns, trip by trip.

        Those with the same terms take turns among themselves, so each kind keeps its share to within one platoon.
        """
        travellers = self.travellers
        trips = travellers.arrival_seconds, travellers.destination, travellers.origin
        order = np.lexsort((*trips, self._kinds(), travellers.advised, travellers.group))
        platoons = np.cumsum((travellers.vehicles * self.moving)[order]) / self.platoon_size
        if not self.has_traffic:
            raise InputError("less than one vehicle leaves its own zone, so there is nothing to simulate; add trips")
        return np.sort(np.repeat(order, np.diff(np.floor(platoons + 0.5 + 1e-9), prepend=0).astype(np.int64)))

    def no_advice(self, seed: int) -> Trial:
        return self._trial(NO_ADVICE, seed, self.unadvised_leave_seconds[self.sample])

    def spread(self, seed: int, factor: float) -> Trial:
        """No advice on routes, and all who can be advised aim `factor` times as far from the middle of the peak."""
        leave = self._leave_for(self._aimed_at(factor))
        return self._trial(SPREAD, seed, leave[self.sample], details={"factor": factor})

    def advised(self, seed: int, plan: "StreetPlan", compliance: float = 1.0) -> Trial:
        """A share `compliance` of those who take part follow their itineraries. All others do as with no advice.

        Those who are told to go as usual keep finding their own way.
        """
        planned = plan.itineraries.take(self.sample)
        complies = np.random.default_rng([seed, 1]).random(len(self.sample)) < compliance
        follows = planned.advised & self.travellers.advised[self.sample] & complies
        leave = self.unadvised_leave_seconds[self.sample]
        routes = routes_for(planned.routes, follows & (not plan.is_as_usual))
        promised = np.where(follows, planned.arrive_seconds, np.nan)
        return self._trial(PLAN, seed, np.where(follows, planned.leave_seconds, leave), routes, promised)

    def chosen(self, name: str, seed: int, equilibrium: "Equilibrium") -> Trial:
        """All do what they did in the equilibrium, and expect to arrive as they did there."""
        leave, arrive, routes, follows = equilibrium.itineraries.take(self.sample)
        paid = equilibrium.paid_minutes[self.sample] if name == TOLLED else None
        return self._trial(name, seed, leave, routes, arrive)._replace(follows=follows, toll_minutes=paid)

    def play(
        self,
        trials: Sequence[Trial],
        watch: Watch = lambda share, note: None,
        on_played: Callable[[Played], None] = lambda played: None,
    ) -> list[Played]:
        """`on_played` gets each day as it ends, which is how to keep them through a Ctrl-C."""
        tasks, names = [trial.task for trial in trials], ", ".join(dict.fromkeys(trial.name for trial in trials))
        for task in tasks:
            self.simulator.check_fits(task)
        finished: dict[int, Played] = {}

        def keep(index: int, day: Day) -> None:
            finished[index] = self.scored(trials[index], day)
            on_played(finished[index])
            watch(len(finished) / len(tasks), names)

        if (jobs := self._jobs_for(tasks)) == 1:
            for index, trial in enumerate(trials):
                keep(index, self.simulator.play(trial.task, partial(_tell, watch, trial.name, index, len(tasks))))
        else:
            watch(0, names)
            parallel_map(self.simulator.play, tasks, jobs=jobs, on_finished=keep)
        return [finished[index] for index in range(len(tasks))]

    def scored(self, trial: Trial, day: Day) -> Played:
        return Played(self._score(trial, day), day, trial.promised_seconds, trial)

    def best_spread(
        self,
        seed: int,
        no_advice: Played,
        watch: Watch = lambda share, note: None,
        on_played: Callable[[Played], None] = lambda played: None,
    ) -> Played:
        """Wider and wider spreads, two at a time, until neither helps or their shifts alone cost more than the best."""
        best, factors = no_advice._replace(row=no_advice.row | {"name": SPREAD, "factor": 1.0}), list(_SPREAD_FACTORS)
        while factors := [factor for factor in factors if self._least_cost(factor) < best.row["cost_minutes"]]:
            trials, factors = [self.spread(seed, factor) for factor in factors[:2]], factors[2:]
            played = self.play(trials, watch, on_played)
            winner = min(played, key=lambda day: day.row["cost_minutes"])
            if winner.row["cost_minutes"] < best.row["cost_minutes"]:
                best = winner
            elif not played[-1].row["gridlocked"]:
                break
        return best

    def _jobs_for(self, tasks: Sequence[Task]) -> int:
        """As many at once as the memory holds, with as much again for days that jam."""
        if len(self.sample) * len(tasks) < _LEAST_FOR_PROCESSES:
            return 1
        needed = 2 * np.cumsum(sorted(map(self.simulator.memory_bytes, tasks), reverse=True))
        return max(min(self.jobs, int((needed <= spare_memory_bytes()).sum())), 1)

    def _kinds(self) -> Ints:
        """A number for each set of weights and limits. Those too rare to fill a platoon count as one kind."""
        travellers = self.travellers
        terms = *self.weights.of(travellers), travellers.earliest_departure_seconds, travellers.latest_arrival_seconds
        kind = kinds(*terms)
        return np.where(np.bincount(kind, travellers.vehicles)[kind] > self.platoon_size, kind, -1)

    def _leave_for(self, aimed_seconds: Floats) -> Floats:
        return just_in_time(replace(self.travellers, arrival_seconds=aimed_seconds), self.light_seconds)

    @cached_property
    def _without_crowds(self) -> Floats:
        """Wanted times, with those who want the very same one spread evenly halfway to the next, as no factor would."""
        wanted = self.travellers.arrival_seconds
        times, which, counts = np.unique(wanted, return_inverse=True, return_counts=True)
        gaps = np.minimum(np.diff(times, prepend=-np.inf, append=np.inf), _WIDEST_CROWD_SECONDS)
        order = np.lexsort((np.random.default_rng(0).random(len(wanted)), which))
        rank = np.argsort(order) - (np.cumsum(counts) - counts)[which]
        return wanted + ((rank + 0.5) / counts[which] - 0.5) * np.minimum(gaps[:-1], gaps[1:])[which]

    def _aimed_at(self, factor: float) -> Floats:
        middle = self.travellers.mean(self.travellers.arrival_seconds)
        spread = middle + factor * (self._without_crowds - middle)
        return np.where(self.travellers.advised, spread, self.travellers.arrival_seconds)

    def _least_cost(self, factor: float) -> float:
        """What a spread costs at least. A queue can only turn time early into time on the road."""
        leave = self._leave_for(self._aimed_at(factor))
        weights = self.weights.of(self.travellers)
        weights = weights._replace(early=np.minimum(weights.early, weights.driving))
        costs = weights.cost_minutes(leave, leave + self.light_seconds, self.travellers.arrival_seconds)
        return self.travellers.mean(costs * self.moving)

    def _trial(
        self,
        name: str,
        seed: int,
        leave_seconds: Floats,
        routes: Routes | None = None,
        promised_seconds: Floats | None = None,
        details: dict[str, Any] | None = None,
    ) -> Trial:
        count, details = len(self.sample), details or {}
        error = np.random.default_rng([seed, 2]).normal(0, 60 * self.departure_error_minutes, count)
        travellers = self.travellers.take(self.sample)
        leave = np.maximum(np.round(leave_seconds + error), np.ceil(travellers.earliest_departure_seconds))
        departures = Departures(travellers, leave, routes or Routes(np.zeros(count + 1, np.int64)))
        _, openings = waits_at_closures(self.streets, departures)
        end = openings.max(initial=leave.max()) + self.light_seconds.max() + self.simulator.drain_seconds
        folder = self.folder / "-".join([name, *map(str, details.values()), f"seed-{seed}"])
        task = Task(self.streets, departures, end, seed, folder, self.city_files, self.platoon_size, fixed=self.fixed)
        return Trial(name, task, np.full(count, np.nan) if promised_seconds is None else promised_seconds, details)

    def minutes_of(self, trial: Trial, day: Day) -> tuple[Floats, dict[str, Floats]]:
        """For each of the `sample`: when it arrived, or else when the day ended, and what its trip cost."""
        travellers, leave, _ = trial.task.departures
        end: float | Floats = trial.task.end_seconds
        if day.is_given_up:
            end = np.maximum(day.given_up_seconds, leave + self.light_seconds[self.sample])
        arrive = np.where(np.isnan(day.arrive_seconds), end, day.arrive_seconds)
        minutes = self.weights.of(travellers).minutes(leave, arrive, travellers.arrival_seconds)
        return arrive, minutes | ({} if trial.toll_minutes is None else {"toll_minutes": trial.toll_minutes})

    def _score(self, trial: Trial, day: Day) -> dict[str, Any]:
        """Means are over all travellers. Those who stay in their zone cost nothing, and are on time."""
        travellers, leave, _ = trial.task.departures
        unfinished, moving_share = np.isnan(day.arrive_seconds), self.travellers.mean(self.moving)
        arrive, minutes = self.minutes_of(trial, day)
        late, is_promised = arrive - travellers.arrival_seconds, ~np.isnan(trial.promised_seconds)
        follows = is_promised if trial.follows is None else trial.follows

        def mean(values: Floats | Bools) -> float:
            return float(values.mean() * moving_share)

        row = {
            "name": trial.name,
            **{key: mean(values) for key, values in minutes.items()},
            "waiting_to_enter_minutes": day.waited_seconds * moving_share / 60,
            "share_within_five_minutes": 1 - mean(np.abs(late) > 300),
            "unfinished": int(unfinished.sum()) * self.platoon_size,
            "teleports": day.teleports,
            "gridlocked": bool(unfinished.any() or day.teleports > max(GRIDLOCK_SHARE * len(leave), 1)),
            "seed": trial.task.seed,
            "folder": trial.task.folder.name,
            **trial.details,
        }
        if is_promised.any():
            misses = np.abs(arrive - trial.promised_seconds)[is_promised]
            row["share_as_promised"] = float((misses <= PROMISE_SECONDS).mean())
        if follows.any() and not follows.all():
            row["followers_cost_minutes"], row["others_cost_minutes"] = (
                float(minutes["cost_minutes"][who].mean()) for who in (follows, ~follows)
            )
        if self.travellers.states("latest_arrival_seconds"):
            row["after_latest_arrival"] = int((arrive > travellers.latest_arrival_seconds).sum()) * self.platoon_size
        if self.travellers.states("group"):
            row["groups"] = self._by_group(minutes)
        return row

    def _by_group(self, minutes: dict[str, Floats]) -> list[dict[str, Any]]:
        """By name, with those who have none last. A group so small that no platoon stands for it has no means."""
        names, group = np.unique(self.travellers.group, return_inverse=True)
        vehicles = np.bincount(group, self.travellers.vehicles)
        moving_share = np.bincount(group, self.travellers.vehicles * self.moving) / vehicles
        sampled = np.bincount(group[self.sample], minlength=len(names))
        scale = moving_share / np.maximum(sampled, 1)
        means = {key: scale * np.bincount(group[self.sample], values, len(names)) for key, values in minutes.items()}
        is_known = (sampled > 0) | (moving_share == 0)
        return [
            {
                "group": str(names[at]),
                "travellers": float(vehicles[at]),
                **{key: float(values[at]) if is_known[at] else None for key, values in means.items()},
            }
            for at in np.argsort(names == "", kind="stable")
        ]


def _tell(watch: Watch, name: str, done: int, total: int, share: float) -> None:
    watch((done + share) / total, name)
