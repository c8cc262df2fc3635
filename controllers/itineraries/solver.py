"""Column generation round the method of multipliers. Each round

1. recounts the loads, and builds a table of the limits that are priced or overloaded;
2. sweeps the restricted master problem several times, with a multiplier update after each sweep;
3. prices all routes exactly under the mean multipliers, which gives new routes and the bound.

Now and then a copy of the iterate is repaired into a plan.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from controllers.itineraries.master import Rules, Tariff, penalty_parameter, sweep, update_prices
from controllers.itineraries.pool import Choices, Pool, mean_cost, merged, pool_of
from controllers.itineraries.pricing import Certificate, least_in_pool, price_itineraries, proves_infeasible
from controllers.itineraries.problem import Problem
from controllers.itineraries.recount import recount
from controllers.itineraries.repair import Repair
from controllers.itineraries.spacing import spaced_out
from controllers.itineraries.stopping import OutOfTimeError, Progress, ProvedInfeasible, StoppingRule, TimeLimit
from controllers.itineraries.table import Prices, Table, build_table, slots_around
from controllers.itineraries.timing import meets_terms
from controllers.itineraries.tuning import Tuning
from ota_gym.streets import Itineraries
from ota_gym.streets.itineraries import INTERRUPT

Watch = Callable[[float, str], None]
_MOST_BUDGET_SECONDS = 4 * 3600  # Pricing looks no further, since that is slow and prices so high are rarely right.


class Iterate(NamedTuple):
    """Routes and bookings, which need be neither feasible nor complete, and prices."""

    pool: Pool
    choices: Choices
    prices: Prices


class Plan(NamedTuple):
    """`choices` overload nothing. If some have no route, there are no `itineraries`."""

    pool: Pool
    choices: Choices
    itineraries: Itineraries | None


def at_free_flow(problem: Problem) -> Iterate:
    """Everybody on time by the quickest route."""
    pool = pool_of(problem, np.arange(len(problem.pairs.root)), problem.quickest.routes)
    return Iterate(pool, Choices(problem.terms.pair.copy(), problem.terms.wanted.copy()), Prices())


class Solver:
    """After `run`, `best` is the best plan or the nearest miss, and `certificate` proves `progress.bound`.

    `gap` is the one that is aimed at. Searches run on all `threads`, and moves on one, so no result depends on them.
    """

    def __init__(
        self, problem: Problem, start: Iterate, tuning: Tuning, gap: float, seed: int, threads: int, watch: Watch
    ) -> None:
        self.problem = problem
        self.tuning = tuning
        self.gap = gap
        self.seed = seed
        self.threads = threads
        self.watch = watch
        self.pool, self.choices, self.prices = start
        self.choices.route[~meets_terms(problem, self.pool, self.choices)] = -1
        self.mean_prices = self.prices
        self.certificate = Certificate(Prices(), np.zeros(len(problem.rows)))
        self.progress = Progress(problem.least_minutes)
        self.best = Plan(self.pool, Choices(np.full_like(self.choices.route, -1), self.choices.slot.copy()), None)
        self._is_warm = len(self.prices.limit) > 0
        # Prices that come from another plan have been built up already.
        self.sweeps = round(4 * tuning.penalty_half_life) * self._is_warm
        is_cheap = len(problem.rows) > tuning.crowded_search * len(np.unique(problem.search))
        self._reach_seconds = _MOST_BUDGET_SECONDS if self._is_warm or is_cheap else tuning.first_reach_seconds
        self._rng = np.random.default_rng(seed)
        self._cheapest_slots = self.choices.slot.copy()
        self._round_sweeps = tuning.first_round_sweeps
        self._master_minutes = math.inf  # an estimate of the restricted master problem's optimum
        self._repair_loss: float | None = None  # what the last plan cost above that
        self._lag = 0.0  # the share of the cost above free flow that is still p · overload
        self._failed_repairs = 0  # while there is no plan. After the second, the search is for a proof alone.
        self._sweep_seconds = self._finishing_seconds = 0.0

    def run(self, rules: Sequence[StoppingRule], time_limit: TimeLimit) -> str:
        """Returns the reason for which it stopped. A first plan is always finished, also after Ctrl-C."""
        try:
            return self._search(rules, time_limit)
        except OutOfTimeError:
            reason = time_limit.reason
        except KeyboardInterrupt:
            reason = INTERRUPT
        try:
            if reason == INTERRUPT:
                self.repair(TimeLimit(), hurry=True)
            elif self.sweeps:
                self.repair(time_limit, is_last=True)
        except OutOfTimeError:
            pass  # The plan in hand stands.
        return reason

    def _search(self, rules: Sequence[StoppingRule], time_limit: TimeLimit) -> str:
        tuning = self.tuning
        if (self.problem.terms.first > self.problem.terms.last).any():
            return ProvedInfeasible.reason
        is_feasible = (self.choices.route >= 0).all() and not recount(
            self.problem, self.pool, self.choices
        ).is_overloaded.any()
        if is_feasible or math.isfinite(time_limit.deadline):
            self.repair(TimeLimit(), hurry=True)
        if is_feasible and self._is_warm:
            self._price(self._table(), time_limit)
        next_repair = tuning.first_repair_sweeps
        least_sweeps = 0.0 if is_feasible else min(tuning.least_choices / len(self.problem.rows), next_repair)
        not_before = least_sweeps
        while not (met := [rule.reason for rule in rules if self.sweeps >= least_sweeps and rule(self.progress)]):
            kept_seconds = self._finishing_seconds + 2 * self._sweep_seconds * self._cooling_sweeps
            self.round(time_limit.less(kept_seconds))
            is_due = self.sweeps >= next_repair
            if is_due or (self.sweeps >= not_before and self._is_promising):
                self.repair(time_limit)
                not_before = self.sweeps * math.sqrt(tuning.repair_spacing)
            if is_due:
                self.progress.gaps.append(self.progress.gap)
                next_repair = math.ceil(self.sweeps * tuning.repair_spacing)
        return met[0]

    def round(self, time_limit: TimeLimit) -> None:
        problem, tuning = self.problem, self.tuning
        time_limit.check()
        table = self._table()
        mean = table.price.copy()
        table.set_prices(self.prices)
        rules = Rules(tuning.routes_tried, may_cycle=True, must_match_pricing=self._failed_repairs > 1)
        for _ in range(self._round_sweeps):
            time_limit.check()
            began = time.monotonic()
            self.sweeps += 1
            rho = self._penalty * penalty_parameter(problem, table, mean, self._trip_minutes)
            sweep(problem, self.pool, table, self.choices, Tariff.augmented(rho), rules, self._rng)
            update_prices(table, tuning.price_step * rho)
            mean += np.float32(min(1 / (tuning.averaged_share * self.sweeps), 1)) * (table.price - mean)
            self._sweep_seconds = time.monotonic() - began
        self.prices, self.mean_prices = table.sparse(table.price), table.sparse(mean)
        # The Lagrangian at the iterate: Σ v · cost − p · residual.
        trip_minutes = self._trip_minutes
        self._master_minutes = trip_minutes - table.worth(self.mean_prices) / problem.vehicles
        overload_minutes = max(self._master_minutes - trip_minutes, 0.0)
        self._lag = overload_minutes / max(self._master_minutes - problem.least_minutes, overload_minutes, 1e-9)
        in_pool, bound = self._price(table, time_limit)
        # Whichever is further from its optimum, the pool or the master problem, gets more of the work.
        factor = 0.5 if in_pool - bound > abs(self._master_minutes - in_pool) else 2.0
        wanted = np.clip(factor * self._round_sweeps, self.sweeps / 10, self.sweeps / 2)
        self._round_sweeps = max(int(wanted), tuning.least_round_sweeps)

    def repair(self, time_limit: TimeLimit, *, hurry: bool = False, is_last: bool = False) -> None:
        """Keep the plan that the iterate gives, if it is the best so far. In a `hurry`, any plan will do.

        The one that `is_last` before a time limit must not spend it on new routes.
        """
        began, problem, progress = time.monotonic(), self.problem, self.progress
        rng = np.random.default_rng([self.seed, self.sweeps])
        limits = time_limit.less(self._finishing_seconds), time_limit.less(self._finishing_seconds / 5)
        iterate = self.pool, self.choices.copy(), self.mean_prices
        repair = Repair(problem, *iterate, max(self._trip_minutes, 1.0), self.tuning, rng, self.threads, *limits)
        repair.run(self._penalty, 0 if hurry else self._cooling_sweeps, prefers_routes=not (hurry or is_last))
        if repair.is_complete:
            self._keep(repair.pool, repair.choices, rng)
            self._failed_repairs = 0
        elif self.best.itineraries is None:
            if (repair.choices.route >= 0).sum() >= (self.best.choices.route >= 0).sum():
                self.best = Plan(repair.pool, repair.choices, None)
            if not hurry:
                self._failed_repairs += 1
                progress.is_infeasible = proves_infeasible(problem, self.pool, self._table(), self.threads, time_limit)
        if hurry:
            self._finishing_seconds = time.monotonic() - began
        else:
            self._repair_loss = progress.cost - self._master_minutes
        self._report()

    def _keep(self, pool: Pool, choices: Choices, rng: np.random.Generator) -> None:
        booked_cost = mean_cost(self.problem, pool, choices)
        if booked_cost < self.progress.cost:
            planned = spaced_out(self.problem, pool, choices, rng)
            if (cost := self.problem.cost_minutes(planned)) < self.progress.cost:
                self.best = Plan(pool, choices, planned)
                self.progress.cost, self.progress.booked_cost = cost, booked_cost

    def _table(self) -> Table:
        """Under the mean prices."""
        is_held = recount(self.problem, self.pool, self.choices).is_overloaded
        is_held[self.prices.limit] = True
        slots = slots_around(self.problem, np.stack([self.choices.slot, self._cheapest_slots]))
        return build_table(self.problem, self.pool, self.choices, self.mean_prices, is_held, slots)

    def _price(self, table: Table, time_limit: TimeLimit) -> tuple[float, float]:
        """Returns the Lagrangian bound over the pool's routes, and over all. The table is used up."""
        problem, prices = self.problem, self.mean_prices
        table.set_prices(prices)
        in_pool = least_in_pool(problem, self.pool, table, self.choices, 2 * self.tuning.routes_tried, self._rng)
        dearest_second = problem.dearest_slot / problem.timing.step
        budget = np.minimum(in_pool, dearest_second * _MOST_BUDGET_SECONDS)
        priced = price_itineraries(
            problem, prices, budget, self.threads, time_limit, dearest_second * self._reach_seconds
        )
        self._reach_seconds = min(self._reach_seconds * self.tuning.reach_growth, _MOST_BUDGET_SECONDS)
        self._cheapest_slots = priced.slot
        self.pool, self.choices, _ = merged(self.pool, priced.routes, self.choices, self.tuning.idle_rounds)
        certificate = Certificate(prices, priced.least)
        if (bound := certificate.bound(problem)) > self.progress.bound:
            self.progress.bound, self.certificate = bound, certificate
        self._report()
        return Certificate(prices, budget).bound(problem), bound

    @property
    def _penalty(self) -> float:
        tuning, sweeps = self.tuning, max(self.sweeps, 1)
        if self._failed_repairs:  # Prices must outgrow all costs, to lead to a plan or a proof.
            return tuning.first_penalty
        last = tuning.last_penalty * min(tuning.settling_sweeps / sweeps, 1.0) ** 0.5
        added = tuning.first_penalty * max(0.5 ** (sweeps / tuning.penalty_half_life), tuning.lagging * self._lag)
        return (last + added) * min(sweeps / tuning.rising_sweeps, 1) ** 2

    @property
    def _cooling_sweeps(self) -> int:
        return max(self.tuning.cooling_sweeps, round(self.tuning.cooling_share * self.sweeps))

    @property
    def _trip_minutes(self) -> float:
        """The iterate's mean cost."""
        return mean_cost(self.problem, self.pool, self.choices)

    @property
    def _is_promising(self) -> bool:
        """Whether a repair may meet the gap. Until one has been tried, it is expected to use up most of it."""
        allowed = self.gap * self.progress.bound
        loss = 0.7 * allowed if self._repair_loss is None else 0.8 * self._repair_loss
        return abs(self._master_minutes - self.progress.bound) + loss <= allowed

    def _report(self) -> None:
        progress = self.progress
        gap = min(progress.gap, progress.gap_of(self._master_minutes) + self.gap)
        plan = f"cost {progress.cost:.2f} a traveller" if math.isfinite(progress.cost) else "no feasible plan yet"
        self.watch(min(max(self.gap, 1e-3) / max(gap, 1e-9), 1.0) ** 0.5, f"{plan}, bound {progress.bound:.2f}")
