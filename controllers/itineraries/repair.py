"""From an iterate, which may overload limits, to a plan that keeps to (4).

1. Cooling: the penalty on overloads rises, so that they find the capacity that others have left.
2. Whoever still overloads a limit moves to where there is room. Failing that they get new routes, and then bargain.
3. Polishing: the prices fall step by step, so that what is still free goes to those who value it most.
"""

from dataclasses import dataclass

import numpy as np

from controllers.itineraries.master import Rules, Tariff, penalty_parameter, sweep, update_prices
from controllers.itineraries.pool import Choices, Pool, merged
from controllers.itineraries.pricing import price_itineraries
from controllers.itineraries.problem import BARRED, OUT_OF_REACH, Problem
from controllers.itineraries.recount import recount
from controllers.itineraries.stopping import TimeLimit
from controllers.itineraries.table import MARGIN_SECONDS, Prices, Table, build_table, slots_around
from controllers.itineraries.timing import meets_terms
from controllers.itineraries.tuning import Tuning
from ota_gym.arrays import kinds
from ota_gym.streets.itineraries import MOST_SHIFT_SECONDS

_NEARLY_FULL = 0.9
_ALL_ROUTES = 2**30
_FIRST_RISE, _RISE_GROWTH = 0.01, 1.1  # of a price in bargaining: as a share of a trip's cost, and from sweep to sweep
_MOST_RECOUNTS = 50


@dataclass
class Repair:
    """After `run`, `choices` overload nothing. Those for whom no room was found have no route.

    Cooling and polishing are cut short at the `soft_limit`. At the `time_limit` it raises `OutOfTimeError`.
    """

    problem: Problem
    pool: Pool
    choices: Choices
    prices: Prices
    trip_minutes: float
    tuning: Tuning
    rng: np.random.Generator
    threads: int
    soft_limit: TimeLimit
    time_limit: TimeLimit

    def run(self, penalty: float, cooling_sweeps: int, *, prefers_routes: bool) -> None:
        """Cooling begins at this `penalty`. Without any `cooling_sweeps`, any plan will do.

        Those who find no room look for new routes before they look at far other times, if it `prefers_routes`.
        """
        self._is_held = np.zeros(len(self.problem.supply.limits.capacity), dtype=bool)
        self._margin_seconds = MARGIN_SECONDS
        shares = self.tuning.polishing_shares if cooling_sweeps else ()
        if not self._recount():
            # Half way, the limits that the moves have filled join the table.
            for penalties in np.array_split(np.geomspace(penalty, self.tuning.cooled_penalty, cooling_sweeps), 2):
                self._cool(penalties.tolist())
        for attempt in range(_MOST_RECOUNTS):
            table = self._table()
            self._make_way(table, BARRED)
            while not (prefers_routes or self.is_complete) and self._margin_seconds < MOST_SHIFT_SECONDS:
                self._margin_seconds *= 3  # Other times are found far sooner than other routes.
                table = self._table()
                self._make_way(table, BARRED)
            if not self.is_complete:
                table = self._find_room(table)
            if not self.is_complete and cooling_sweeps:
                self._bargain(table)
            for share in shares if self.is_complete and not attempt else ():
                if self.soft_limit.seconds_left > 0:
                    table.set_prices(self.prices, share)
                    self._sweep(table, Tariff.with_fine(table, BARRED), Rules(2 * self.tuning.routes_tried))
            if self._recount():
                self._put_in_wanted_order()
                return
        raise RuntimeError("the repair does not end, since the table and the recount disagree")

    @property
    def is_complete(self) -> bool:
        return bool((self.choices.route >= 0).all())

    def _recount(self) -> bool:
        """Hold the limits that are nearly full. Returns whether none is overloaded."""
        counted = recount(self.problem, self.pool, self.choices)
        self._is_held |= counted.excess > (_NEARLY_FULL - 1) * self.problem.supply.limits.capacity
        self._allowance = counted.allowance
        return not counted.is_overloaded.any()

    def _table(self) -> Table:
        slots = slots_around(self.problem, self.choices.slot, self._margin_seconds)
        return build_table(self.problem, self.pool, self.choices, self.prices, self._is_held, slots, self._allowance)

    def _sweep(self, table: Table, tariff: Tariff, rules: Rules) -> None:
        self.time_limit.check()
        sweep(self.problem, self.pool, table, self.choices, tariff, rules, self.rng)

    def _cool(self, penalties: list[float]) -> None:
        if not penalties or self.soft_limit.seconds_left <= 0:
            return
        table = self._table()
        unit = penalty_parameter(self.problem, table, table.price, self.trip_minutes)
        for penalty in penalties:
            if self.soft_limit.seconds_left > 0:
                tariff = Tariff.augmented(penalty * unit)._replace(share=1.0)
                self._sweep(table, tariff, Rules(self.tuning.routes_tried))
                update_prices(table, self.tuning.cooling_price_step * penalty * unit)
        self._recount()

    def _make_way(self, table: Table, fine_minutes: float) -> None:
        """Those who overload a limit, or use a barred cell, choose again."""
        self._sweep(table, Tariff.with_fine(table, fine_minutes), Rules(_ALL_ROUTES, content_minutes=OUT_OF_REACH))

    def _find_room(self, table: Table) -> Table:
        """Look ever further in time and space, for as long as that may help anybody who has no itinerary."""
        problem, terms = self.problem, self.problem.terms
        reach = MARGIN_SECONDS / problem.timing.step
        while (waiting := (self.choices.route < 0) & (reach < 2 * problem.slots_open)).any():
            is_full = table.room < terms.vehicles[waiting].max()
            fined = table.sparse(np.where(is_full, np.float32(BARRED), table.price))
            budget = waiting * reach * problem.dearest_slot
            found = price_itineraries(problem, fined, budget, self.threads, self.time_limit)
            self.pool, self.choices, _ = merged(self.pool, found.routes, self.choices, np.inf)
            self.choices.slot[waiting] = found.slot[waiting]
            table = self._table()
            self._make_way(table, BARRED)
            if 5 * (self.choices.route[waiting] >= 0).sum() <= waiting.sum():
                reach *= 2
        return table

    def _bargain(self, table: Table) -> None:
        """Let those without room push others out, and raise the price wherever that happens (negotiated congestion)."""
        for number in range(self.tuning.bargaining_sweeps):
            self._make_way(table, self.trip_minutes)
            if not (is_overloaded := table.room < 0).any():
                break
            table.price[is_overloaded] += _FIRST_RISE * _RISE_GROWTH**number * self.trip_minutes
        self._make_way(table, BARRED)
        self._make_way(table, BARRED)  # Those who were taken off first may fit where the later ones were.

    def _put_in_wanted_order(self) -> None:
        """Among like travellers on the same trip, whoever wants to be first gets the first itinerary.

        That changes no load, never costs more, and spares anybody a long shift that others could share.
        """
        terms, choices = self.problem.terms, self.choices
        alike = kinds(terms.pair, terms.vehicles, terms.driving, terms.early, terms.late, choices.route < 0)
        source = np.empty(len(alike), dtype=np.int64)
        source[np.lexsort((terms.wanted, alike))] = np.lexsort((choices.slot, alike))
        swapped = Choices(choices.route[source], choices.slot[source])
        is_ruled_out = np.bincount(alike, ~meets_terms(self.problem, self.pool, swapped))[alike] > 0
        self.choices = Choices._make(np.where(is_ruled_out, choices, swapped))
