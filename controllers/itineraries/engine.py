"""The operations on a plan in the making: a pass of moves, a bound, and a repair that makes it feasible."""

import itertools
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from controllers.itineraries.labels import Workspace
from controllers.itineraries.limits import usual_platoon
from controllers.itineraries.market import Market, post_tolls
from controllers.itineraries.moves import accept, evict, slide_in
from controllers.itineraries.problem import NO_SHIFT_LIMIT, Choices, Problem, Tolls
from controllers.itineraries.search import search, shift_ticks
from ota_gym.arrays import Bools, Floats, Ints

# Two sweeps over the links find nearly all routes, and the bound needs every one.
_QUICK_SWEEPS, _ALL_SWEEPS = 2, 1_000_000
_FIRST_WIDTH = 32  # links of a route
# Under this many origins × links, waking a thread takes longer than its share of a search.
_LEAST_WORK_FOR_THREADS = 10_000
_RUN = 64  # travellers who take their turns together
_REPAIR_PASSES, _POLISHING_PASSES, _SHARING_ROUNDS = 4, 2, 40
# Small enough to change no price, and yet a number to divide by.
_NO_STIFFNESS = 1e-3


class Draft:
    """Itineraries, with the room that they leave and its prices. It may overload limits."""

    def __init__(self, choices: Choices, market: Market) -> None:
        self.choices, self.market = choices, market

    def copy(self) -> "Draft":
        return Draft(self.choices.copy(), Market._make(part.copy() for part in self.market))


class Certificate(NamedTuple):
    """Prices, and what the travellers would pay together if each chose freely under them."""

    price: Floats
    least_ticks: float

    def bound_ticks(self, room: Floats) -> float:
        """No plan within `room` costs less: it would pay at least `least_ticks`, and at most this much in tolls."""
        return self.least_ticks - float(np.einsum("ij,ij", self.price, room))


class Engine:
    """Searches run on all threads, an origin each. Moves are made on one, so the result does not depend on them."""

    def __init__(self, problem: Problem, shape: tuple[int, ...], seed: int, threads: int) -> None:
        self.problem, self.rng = problem, np.random.default_rng(seed)
        self.platoon = usual_platoon(problem.demand.vehicles)
        travellers, origins, links = len(problem.demand.end), len(problem.origins.seconds), len(problem.graph.tail)
        self._unlimited = problem._replace(clock=problem.clock._replace(most_shift=NO_SHIFT_LIMIT))
        self.is_thorough = False
        self.everybody = np.ones(travellers, dtype=bool)
        self._tolls = Tolls.empty(links, shape[1], shape[0])
        self._proposals, self._least_ticks = Choices.empty(travellers, _FIRST_WIDTH), np.zeros(travellers)
        threads = min(threads, origins) if origins * links >= _LEAST_WORK_FOR_THREADS else 1
        self._spaces = [Workspace.of(problem) for _ in range(threads)]
        self._batches = [np.arange(first, origins, 4 * threads) for first in range(4 * threads)]
        self._pool = ThreadPoolExecutor(threads)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def cheapest(self, room: Floats, price: Floats, stiffness: Floats) -> Draft:
        """Everybody's own best choice under `price`, whatever that overloads."""
        draft = Draft(Choices.empty(len(self.everybody), _FIRST_WIDTH), Market(room.copy(), price.copy(), stiffness))
        self._post(draft.market._replace(stiffness=np.zeros(len(price))), 0.0, -np.inf)
        self._propose(draft, self.everybody, strict=False)
        return draft

    def move(self, draft: Draft, asked: Bools, *, may_circle: bool = False, any_shift: bool = False) -> None:
        """Let the `asked` travellers change their itineraries where that lowers the augmented Lagrangian.

        The bound cannot rule out loops, so it is only close if the prices have met those who `may_circle`.
        `any_shift` sets the limit on shifts aside. `straighten` undoes both.
        """
        self._post(draft.market, self.platoon / 2, -np.inf)
        self._propose(draft, asked, strict=False, may_circle=may_circle, any_shift=any_shift)

    def straighten(self, draft: Draft) -> None:
        """Give other itineraries to those whose routes have loops, or who are shifted too far."""
        wanted, most = self.problem.demand.wanted, self.problem.clock.most_shift
        if (np.abs(draft.choices.slot - wanted) > most).any():
            draft.choices = self.in_wanted_order(draft.choices)
        if (astray := draft.choices.circles | (np.abs(draft.choices.slot - wanted) > most)).any():
            evict(self.problem, draft.market, draft.choices, np.flatnonzero(astray), np.inf)
            self.move(draft, astray)

    def certify(self, draft: Draft, price: Floats, outside_ticks: Floats | float = np.inf) -> Certificate:
        """`outside_ticks` is the least that each traveller would pay outside the horizon, where nothing has a price."""
        self._post(Market(draft.market.room, price, np.zeros(len(price))), 0.0, -np.inf)
        self._search(draft.choices, self.everybody, -1)
        least_ticks = np.minimum(self._least_ticks, outside_ticks)
        return Certificate(price.copy(), float((self.problem.demand.vehicles * least_ticks).sum()))

    def repair(self, draft: Draft, price: Floats, *, hurry: bool = False) -> None:
        """Make a draft overload nothing. Those for whom no room is found are left inactive.

        Travellers who are evicted look for room under `price`, so as not to take what others need more.
        """
        self.straighten(draft)
        market = draft.market = Market(draft.market.room, price.copy(), np.full(len(price), _NO_STIFFNESS))
        evict(self.problem, market, draft.choices, self._turns(self.everybody), 0.0)
        for _ in range(0 if hurry else _REPAIR_PASSES):
            self._find_room(draft, ~draft.choices.active)
        slide_in(self.problem, market, draft.choices, self._turns(~draft.choices.active))
        # Those whose route has no room at any time need another, and many may need the same.
        waiting = len(self.everybody) + 1
        while 0 < (left := int((~draft.choices.active).sum())) < waiting:
            waiting = left
            self._find_room(draft, ~draft.choices.active)
            slide_in(self.problem, market, draft.choices, self._turns(~draft.choices.active))
        if left and not hurry and self.problem.clock.most_shift < NO_SHIFT_LIMIT:
            self._share_out_shifts(draft)
        market.price[:] = 0
        for _ in range(0 if hurry or not draft.choices.active.all() else _POLISHING_PASSES):
            self._find_room(draft, self.everybody)

    def in_wanted_order(self, choices: Choices) -> Choices:
        """Among travellers with the same trip, whoever wants to be first gets the first itinerary.

        That changes no load, never costs more, and spares anybody a long shift that others could share.
        """
        demand, first = self.problem.demand, self.problem.origins.first
        trip = demand.vehicles, demand.end, np.repeat(np.arange(len(first) - 1), np.diff(first))
        source = np.empty(len(demand.end), dtype=np.int64)
        source[np.lexsort((demand.wanted, *trip))] = np.lexsort((choices.slot, *trip))
        return Choices._make(part[source] for part in choices)

    def own_ticks(self, choices: Choices) -> Floats:
        """[traveller] the detour and the shift."""
        return choices.detour_ticks + shift_ticks(self.problem.clock, choices.slot - self.problem.demand.wanted)

    def cost_ticks(self, choices: Choices) -> float:
        return float((self.problem.demand.vehicles * self.own_ticks(choices)).sum())

    def _share_out_shifts(self, draft: Draft) -> None:
        """Put those without room in at any distance, and let all with the same trip move up.

        Whoever is then still shifted too far takes somebody else's place, whose trip may have more to share it.
        """
        trial = draft.copy()
        for _ in range(_SHARING_ROUNDS):
            slide_in(self._unlimited, trial.market, trial.choices, self._turns(~trial.choices.active))
            if not trial.choices.active.all():
                return
            self.straighten(trial)
            evict(self.problem, trial.market, trial.choices, self._turns(self.everybody), 0.0)
            if trial.choices.active.all():
                draft.choices, draft.market.room[:] = trial.choices, trial.market.room
                return

    def _find_room(self, draft: Draft, asked: Bools) -> None:
        if asked.any():
            self._post(draft.market, 0.0, min(self.platoon, float(self.problem.demand.vehicles[asked].max())))
            self._propose(draft, asked, strict=True)

    def _post(self, market: Market, joining: float, needed: float) -> None:
        post_tolls(self.problem, market, joining, needed, self._tolls)

    def _propose(
        self, draft: Draft, asked: Bools, *, strict: bool, may_circle: bool = False, any_shift: bool = False
    ) -> None:
        seed = int(self.rng.integers(2**62))
        while (
            longest := self._search(draft.choices, asked, seed, may_circle, any_shift)
        ) > self._proposals.route.shape[1]:
            self._proposals = Choices.empty(len(asked), longest * 3 // 2)
        if draft.choices.route.shape[1] < self._proposals.route.shape[1]:
            draft.choices = draft.choices.copy(self._proposals.route.shape[1])
        turns = self._turns(self._proposals.active)
        accept(self.problem, draft.market, self._tolls.highest, draft.choices, self._proposals, turns, strict)

    def _search(
        self, choices: Choices, asked: Bools, seed: int, may_circle: bool = False, any_shift: bool = False
    ) -> int:
        sweeps = _ALL_SWEEPS if seed < 0 or self.is_thorough else _QUICK_SWEEPS
        problem = self._unlimited if any_shift else self.problem
        numbers = itertools.count()  # Each thread takes the next batch that no other has.

        def work(space: Workspace) -> int:
            outputs = space, self._least_ticks, self._proposals
            longest = 0
            while (number := next(numbers)) < len(self._batches):
                batch = self._batches[number]
                longest = max(
                    longest,
                    search(problem, self._tolls, choices, asked, batch, seed, sweeps, may_circle, *outputs),
                )
            return longest

        helpers = [self._pool.submit(work, space) for space in self._spaces[1:]]
        try:
            return max([work(self._spaces[0]), *(helper.result() for helper in helpers)])
        finally:
            wait(helpers)  # After Ctrl-C they must not write into the next search's arrays.

    def _turns(self, chosen: Bools) -> Ints:
        """Shuffled in runs of neighbours, which is as fair and kinder to the processor's cache."""
        rows = np.flatnonzero(chosen)
        return rows[np.argsort(self.rng.random(len(chosen) // _RUN + 1)[rows // _RUN], kind="stable")]
