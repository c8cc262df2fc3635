"""The schedule of the search: raise prices until they balance, cool a copy into a feasible plan, and repeat."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from controllers.itineraries.engine import Certificate, Draft, Engine
from controllers.itineraries.formulation import Formulation
from controllers.itineraries.market import adjust_prices
from controllers.itineraries.problem import ROOM_TOLERANCE, Choices
from controllers.itineraries.rounding import rounded_room
from controllers.itineraries.spacing import spaced_out
from ota_gym.arrays import Bools, Floats
from ota_gym.streets import Itineraries

Watch = Callable[[float, str], None]

_ASKED_SHARE = 0.55  # of the travellers, in each pass
_PRICE_RATE, _COOL_PRICE_RATE = 0.33, 0.08  # as shares of the stiffness
# One platoon too many on a limit of six platoons costs this share of a mean trip: much at first, so that prices rise
# quickly, and little later, so that they settle.
_FIRST_STIFFNESS, _LAST_STIFFNESS, _HALF_LIFE_PASSES = 0.17, 0.0045, 14
_PEAK_PRICE_SHARE = 0.5  # of a limit's highest price, which is added to that trip
_AVERAGED_SHARE = 1 / 8  # of the passes so far, for the prices that make the bound
_BOUND_EVERY = 10
_SMALL_TRAVELLERS = 5000
_PINNING_PASS, _MOST_PINNED_SHARE = 50, 0.2
_FIRST_ROUND_PASSES, _ROUNDS, _LEAST_PROGRESS = 100, 8, 0.2
_ROUNDING = 1e-6  # as a share of the cost; the trees break ties by a tenth of that
_COOLING_SHARE, _COOLING_FACTOR = 0.3, 120.0  # of the passes so far; by which the stiffness grows


class Solution(NamedTuple):
    """`choices` overload no `room`, and are inactive for those who found none. Then there are no `itineraries`.

    `price` proves `bound_ticks`.
    """

    choices: Choices
    itineraries: Itineraries | None
    cost_ticks: float
    bound_ticks: float
    price: Floats
    room: Floats
    passes: int
    stopped_by: str  # "gap", "time limit", "no progress", "spacing" or "interrupt"
    is_cramped: bool  # whether somebody might do better outside the horizon


def solve(form: Formulation, gap: float, deadline: float, seed: int, threads: int, watch: Watch) -> Solution:
    """`deadline` is on the clock `time.monotonic`. Ctrl-C ends the search like a deadline, once it has a plan."""
    with closing(Engine(form.problem, form.room.shape, seed, threads)) as engine:
        return _Search(form, engine, gap, deadline, watch).run()


class _Search:
    """`draft` follows the prices and may overload. `best` is the best feasible plan, and `proof` the bound."""

    def __init__(self, form: Formulation, engine: Engine, gap: float, deadline: float, watch: Watch) -> None:
        self.form, self.engine, self.wanted_gap, self.deadline, self.watch = form, engine, gap, deadline, watch
        # A wide limit is softer, since more travellers answer a change in its price.
        self.softness = engine.platoon * np.sqrt(np.maximum(form.limits.capacity / (6 * engine.platoon), 1 / 6))
        self.price, self.movable, self.passes = np.zeros(form.room.shape), engine.everybody, 0
        self.draft = engine.cheapest(form.room, self.price, np.ones(len(form.room)))
        self.room = rounded_room(form, self.draft.choices, ~self.movable)
        self.draft.market.room[:] += self.room - form.room
        self.proof, self.bound_ticks = Certificate(self.price.copy(), 0.0), 0.0
        first = form.problem.origins.first
        self.place = np.concatenate([np.arange(count) / count for count in np.diff(first)], dtype=np.float32)
        self.best, self.best_ticks = self.draft, math.inf
        self.itineraries: Itineraries | None = None
        self.pass_seconds = self.repair_seconds = 0.0

    def run(self) -> Solution:
        self.keep(self.draft.copy(), hurry=True)
        try:
            reason = self.improve()
        except KeyboardInterrupt:
            self.keep(self.draft.copy(), hurry=True)
            reason = "interrupt"
        planned = self.spaced() if math.isfinite(self.best_ticks) else None
        cost = math.inf if planned is None else self.form.ticks_of(planned)
        if self.bound_ticks - cost > _ROUNDING * (self.form.light_ticks + cost):
            bound, least = (self.form.minutes_each(ticks) for ticks in (self.bound_ticks, cost))
            raise RuntimeError(f"the lower bound of {bound} minutes is wrong, since a feasible plan costs {least}")
        is_cramped = bool((self.engine.own_ticks(self.best.choices) > self.form.outside_ticks).any())
        return Solution(
            self.best.choices,
            planned,
            cost,
            min(self.bound_ticks, cost),  # They differ by rounding at most.
            self.proof.price,
            self.room,
            self.passes,
            reason,
            is_cramped,
        )

    def spaced(self) -> Itineraries:
        """The best plan's itineraries. If spacing them out costs something, that counts against the gap."""
        if self.itineraries is None:
            booked = self.room - self.best.market.room
            self.itineraries = spaced_out(self.form, self.form.itineraries(self.best.choices), booked)
            self.best_ticks = max(self.best_ticks, self.form.ticks_of(self.itineraries))
        return self.itineraries

    def is_within(self, gap: float) -> bool:
        if self.gap <= gap:
            self.spaced()
        return self.gap <= gap

    @property
    def gap(self) -> float:
        excess = self.best_ticks - self.bound_ticks
        return 0.0 if excess <= 0 else excess / max(self.form.light_ticks + self.bound_ticks, 1e-9)

    @property
    def is_held_by_spacing(self) -> bool:
        """Whether the search has met its gap, and spacing out its plan costs more than any search could win back."""
        if self.itineraries is None:
            return False
        searched = self.engine.cost_ticks(self.best.choices)
        allowed = self.wanted_gap * (self.form.light_ticks + self.bound_ticks)
        return searched - self.bound_ticks <= allowed < self.best_ticks - searched

    @property
    def is_unsettled(self) -> bool:
        """A bound gets close sooner than its prices do, so a small jam gets a whole round for the sake of its tolls."""
        wants_tolls = len(self.movable) <= _SMALL_TRAVELLERS and self.passes < _FIRST_ROUND_PASSES
        return not self.is_within(min(self.wanted_gap, 1e-4) if wants_tolls else self.wanted_gap)

    def improve(self) -> str:
        gaps: list[float] = []
        for number in range(_ROUNDS):
            goal = round(_FIRST_ROUND_PASSES * 1.6**number)
            while self.passes < goal and self.is_unsettled and self.passes_left() > _COOLING_SHARE * self.passes:
                self.balance()
            if not self.is_within(self.wanted_gap) and self.passes:
                self.certify()
                self.keep(self.cooled(int(min(_COOLING_SHARE * self.passes, self.passes_left()))))
            if self.is_within(self.wanted_gap):
                return "gap"
            if self.passes < goal:
                return "time limit"
            if self.is_held_by_spacing:
                return "spacing"
            self.engine.is_thorough = True
            gaps.append(self.gap)
            if len(gaps) > 2 and gaps[-1] >= (1 - _LEAST_PROGRESS) * gaps[-3]:
                break
        return "no progress"

    def passes_left(self) -> float:
        """Before the time limit, with time kept for a repair and for spacing."""
        return (self.deadline - time.monotonic() - self.repair_seconds) / max(self.pass_seconds, 1e-6)

    def balance(self) -> None:
        began = time.monotonic()
        self.passes += 1
        settling = _LAST_STIFFNESS * min(1.0, 2 * _FIRST_ROUND_PASSES / self.passes) ** 0.5
        self.draft.market.stiffness[:] = self.stiffness(
            settling + _FIRST_STIFFNESS * 0.5 ** (self.passes / _HALF_LIFE_PASSES)
        )
        # Where circling is cheaper than being early, all would circle, and the prices would be for another problem.
        may_circle = self.form.settings.early_weight <= self.form.settings.driving_weight
        # Prices build up far sooner while anybody may go to the edge of the rush.
        self.engine.move(self.draft, self.asked(), may_circle=may_circle, any_shift=self.passes <= _PINNING_PASS)
        adjust_prices(self.draft.market, _PRICE_RATE, self.price, min(1.0, 1 / (_AVERAGED_SHARE * self.passes)))
        if self.passes == _PINNING_PASS:
            if self.form.settings.max_shift_minutes is not None:
                self.engine.straighten(self.draft)
            self.pin_part_platoons()
        if self.passes % _BOUND_EVERY == 0:
            self.certify()
        self.pass_seconds += (time.monotonic() - began - self.pass_seconds) * max(0.1, 1 / self.passes)

    def stiffness(self, share_of_trip: float) -> Floats:
        total = self.form.light_ticks + max(self.bound_ticks, self.engine.cost_ticks(self.draft.choices))
        trip_ticks = max(total / self.form.problem.demand.vehicles.sum(), self.form.ticks_per_minute)
        return share_of_trip * (trip_ticks + _PEAK_PRICE_SHARE * self.price.max(axis=1, initial=0)) / self.softness

    def asked(self) -> Bools:
        """A run of each origin's travellers, from a random `place` among them."""
        ahead = self.place - np.float32(self.engine.rng.random())
        return self.movable & (ahead - np.floor(ahead) < _ASKED_SHARE)

    def certify(self) -> None:
        found = self.engine.certify(self.draft, self.price, self.form.outside_ticks)
        if (ticks := self.proved_by(found)) > self.bound_ticks:
            self.proof, self.bound_ticks = found, ticks
        self.report()

    def proved_by(self, proof: Certificate) -> float:
        """The bound holds for the capacities as they are stated, and not only as we have rounded them."""
        return max(min(proof.bound_ticks(self.room), proof.bound_ticks(self.form.room)), 0.0)

    def pin_part_platoons(self) -> None:
        """A part-filled platoon spoils a whole one's room. So those stay put, and the rest is rounded anew."""
        vehicles = self.form.problem.demand.vehicles
        pinned = vehicles != self.engine.platoon
        if not 0 < vehicles[pinned].sum() <= _MOST_PINNED_SHARE * vehicles.sum():
            return
        self.engine.straighten(self.draft)
        room = rounded_room(self.form, self.draft.choices, pinned)
        trial = self.draft.copy()
        trial.market.room[:] += room - self.room
        found = trial.copy()
        self.engine.repair(found, self.price, hurry=True)
        # The plan in hand is for the old rounding, so the new one is taken only together with a plan.
        if found.choices.active.all() or math.isinf(self.best_ticks):
            self.draft, self.room, self.movable, self.best_ticks = trial, room, ~pinned, math.inf
            self.bound_ticks = self.proved_by(self.proof)
            self.consider(found)

    def cooled(self, passes: int) -> Draft:
        """A copy in which overloading gets ever dearer, so that overloads find the gaps that others have left."""
        draft = self.draft.copy()
        self.engine.straighten(draft)
        for _ in range(passes):
            if draft.market.room.min(initial=0) > -ROOM_TOLERANCE or self.passes_left() < 1:
                break
            draft.market.stiffness[:] *= _COOLING_FACTOR ** (1 / passes)
            self.engine.move(draft, self.asked())
            adjust_prices(draft.market, _COOL_PRICE_RATE, self.price, 0.0)
            self.report()
        return draft

    def keep(self, draft: Draft, *, hurry: bool = False) -> None:
        began = time.monotonic()
        self.engine.repair(draft, self.price, hurry=hurry)
        self.consider(draft)
        self.repair_seconds = (time.monotonic() - began) * (4 if hurry else 2)

    def consider(self, draft: Draft) -> None:
        choices = draft.choices
        if choices.active.all():
            draft.choices = self.engine.in_wanted_order(choices)
            if (ticks := self.engine.cost_ticks(draft.choices)) < self.best_ticks:
                self.best, self.best_ticks, self.itineraries = draft, ticks, None
        elif math.isinf(self.best_ticks):  # The nearest miss says who found no room.
            is_nearer = self.best is self.draft or choices.active.sum() >= self.best.choices.active.sum()
            self.best = draft if is_nearer else self.best
        self.report()

    def report(self) -> None:
        done = min(max(self.wanted_gap, 1e-3) / max(self.gap, 1e-9), 1.0) ** 0.5
        cost, bound = (self.form.minutes_each(ticks) for ticks in (self.best_ticks, self.bound_ticks))
        plan = f"cost {cost:.2f} a traveller" if math.isfinite(cost) else "no feasible plan yet"
        self.watch(done, f"{plan}, bound {bound:.2f}")
