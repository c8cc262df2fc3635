"""From what simulated days measured, the capacities and times to plan with."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.itineraries.junctions import Junctions
from controllers.itineraries.measuring import MOST_QUEUE, Measurement, measure
from controllers.itineraries.planner import StreetPlan
from ota_gym.arrays import Floats
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.day import FRAME_SECONDS, Day
from ota_gym.streets import Streets
from ota_gym.streets.network import TURN

# The least load that a server gets, what a fragile one gets untried, and the most for one that has never passed more.
_LEAST_LOAD, _UNTRIED_LOAD, _UNPROVEN_LOAD = 0.03, 0.15, 0.9
_SURE_GROWTH = 1.5  # A fragile server is first trusted with so many times what it has passed without a queue.
_RISE, _FRAGILE_RISE = 0.35, 0.17  # the most by which a load grows in one round. Each cut halves it.
_FULL_QUEUE = 2 * MOST_QUEUE  # With this mean queue a server passes all that it can.
# A server gets at most a share of what it passed when full, or else a little more than it has passed with room to
# spare. A firm one is taken to pass most of what it once did.
_SHARE_OF_FULL, _PAST_PROVEN, _SHARE_OF_PROVEN = 0.96, 0.15, 0.9
# What is left to a fragile server whose queues cost more than its tolls, and to all busy ones after a lock.
_NOT_WORTH_IT, _AFTER_A_LOCK = 0.7, 0.85
_MOST_PER_LOAD = 1.07
_PRIOR_SERVERS, _PRIOR_VEHICLES = 2, 10  # What was believed counts as much as so many measured ones.
# One more vehicle lengthens the others' waits too, and waits scatter. So a plan allows for this share more.
_WAIT_MARGIN = 0.25


def utilisation(queue: Floats) -> Floats:
    """A random server at a share x of its capacity has a mean queue of x² / (1 - x). This is x, given the queue."""
    return 2 / (1 + np.sqrt(1 + 4 / np.maximum(queue, 1e-9)))


class Corrector:
    """Learns the streets from one day after another. `streets` is what to plan with next.

    A day gives each server a load and a mean queue, and so a point on the curve of `utilisation`. Its usable load is
    where that curve reaches the queue that it is worth.
    """

    def __init__(self, imported: Streets, capacity_share: float) -> None:
        self.imported = self.streets = imported
        self._junctions, self._share = Junctions(imported), capacity_share
        self._usable = self._of_best = np.full(len(self._junctions.names), capacity_share)
        self._ceiling = np.maximum(self._usable, _UNPROVEN_LOAD)
        self._proven, self._cuts = np.zeros((2, len(self._usable)))
        self._peak_veh_h, self._vehicles, self._lost_seconds = np.zeros((3, len(imported.tail)))

    def learn_from_no_advice(self, day: Day) -> None:
        """A fragile server that had no queue is taken to be like those that had, as far as it has been tried."""
        seen, usual = self._measure([day]), SIMULATORS[self.imported.simulator].capacity_share
        self._proven = seen.load
        # Without advice, people pay in queues what a plan would have them pay in tolls.
        worth = np.clip(np.sqrt(seen.queue), seen.least_queue, seen.most_queue)
        measured, raised = self._loads_for(worth, seen)
        is_known, is_cut = seen.queue > seen.least_queue / 2, seen.queue > worth
        typical = np.exp(np.log(np.append(measured[is_known & seen.is_fragile], [usual] * _PRIOR_SERVERS)).mean())
        trusted = np.minimum(typical, np.maximum(_SURE_GROWTH * seen.calm_load, _UNTRIED_LOAD))
        guess = np.max([np.where(seen.is_fragile, trusted, usual), raised, seen.calm_load], axis=0)
        usable = np.where(is_cut | (is_known & seen.is_fragile), measured, guess)
        self._cuts += is_cut
        self._adopt(usable * self._share / usual, seen)
        self._of_best = self._usable

    def learn(self, plan: StreetPlan, days: Sequence[Day], is_best: bool = True, is_wary: bool = False) -> None:
        """From the days of a plan. Unless it `is_best` so far, nothing stays above what the best plan had.

        If one `is_wary`, or a day nearly locked, a fragile server gets more load only if it is a main bottleneck.
        """
        seen, before = self._measure(days), self._usable
        tolls = dict(zip(plan.bottlenecks.names.tolist(), plan.bottlenecks.total_hours.tolist(), strict=True))
        hours = np.array([tolls.get(name, 0.0) for name in self._junctions.names.tolist()])
        toll_queue = hours * 3600 / FRAME_SECONDS / seen.busy_frames  # the queue that would cost as much
        # At the best load, a little more would cost as much in queues as it saves in tolls.
        worth = np.clip(np.sqrt(toll_queue / 2), seen.least_queue, 2 * seen.most_queue)
        measured, raised = self._loads_for(worth, seen)
        # A limit is only a tangent, so a full one may have given more load than it allows, or less.
        per_load = before / np.maximum(seen.load, _LEAST_LOAD)
        raised = np.minimum(raised * np.clip(np.sqrt(per_load), 1, _MOST_PER_LOAD), before * (1 + self._rise(seen)))
        is_risky = seen.is_fragile & (worth < MOST_QUEUE) & (is_wary or any(day.has_nearly_locked for day in days))
        kept = np.where((hours > 0) & ~is_risky, np.maximum(before, raised), before)
        if any(day.is_given_up for day in days):  # A lock that runs in a circle has no head to blame.
            kept = np.where(seen.is_fragile & ((hours > 0) | (seen.any_queue > worth)), _AFTER_A_LOCK * before, kept)
        if is_best:
            self._of_best = before
        else:
            kept = np.minimum(kept, self._of_best)
        cut = np.minimum(measured * np.minimum(per_load, 1), before)
        cut[seen.is_fragile & (seen.queue > np.maximum(toll_queue, _FULL_QUEUE))] *= _NOT_WORTH_IT
        is_cut = seen.queue > np.clip(seen.most_queue, worth, 2 * worth)
        # A firm server that is full may be the victim of a lock, but not on every day.
        self._proven = np.where(seen.queue > _FULL_QUEUE, self._proven / 2, np.maximum(self._proven, seen.load))
        self._cuts += is_cut
        self._adopt(np.where(is_cut, cut, kept), seen)

    def passable_veh_h(self) -> Floats:
        """[link] What a plan may send along it, with the last day's shares of turns."""
        return self._junctions.passable(self._usable, self._peak_veh_h)

    def _measure(self, days: Sequence[Day]) -> Measurement:
        every = [measure(self._junctions, day) for day in days]
        seen = Measurement._make(np.mean(parts, axis=0) for parts in zip(*every, strict=True))
        seen = seen._replace(is_fragile=seen.is_fragile > 0)
        self._vehicles = self._vehicles / 2 + seen.vehicles
        self._lost_seconds = self._lost_seconds / 2 + seen.lost_seconds
        return seen

    def _loads_for(self, queue: Floats, seen: Measurement) -> tuple[Floats, Floats]:
        """The load that gives each server this `queue`, and a cautious step up toward it."""
        # Behind a lock a server passes next to nothing, which says little of what it passes otherwise.
        discharge = np.max([seen.discharge, seen.load / 2, _SHARE_OF_PROVEN * self._proven * ~seen.is_fragile], axis=0)
        measured = np.maximum(discharge * utilisation(queue) / utilisation(seen.queue), _LEAST_LOAD)
        passed = (seen.load + np.maximum(seen.load, seen.calm_load)) / 2
        spare = np.maximum(1 - utilisation(seen.any_queue) / utilisation(queue), 0)
        self._ceiling = np.where(
            seen.queue > _FULL_QUEUE,
            np.maximum(_SHARE_OF_FULL * discharge, measured),
            np.maximum(self._ceiling, (1 + _PAST_PROVEN * spare) * np.where(seen.is_fragile, passed, seen.load)),
        )
        step = np.minimum(utilisation(queue) / utilisation(seen.any_queue), 1 + self._rise(seen))
        return measured, np.minimum(passed * step, self._ceiling)

    def _rise(self, seen: Measurement) -> Floats:
        return np.where(seen.is_fragile, _FRAGILE_RISE, _RISE) / 2**self._cuts

    def _adopt(self, usable: Floats, seen: Measurement) -> None:
        self._usable, self._peak_veh_h, imported = usable, seen.peak_veh_h, self.imported
        lost = self._lost_seconds / (self._vehicles + _PRIOR_VEHICLES)
        waits = np.maximum(lost + imported.seconds * (imported.kind == TURN), 0)
        seconds = np.maximum(imported.seconds + lost, 0) + _WAIT_MARGIN * waits
        self.streets = replace(self._junctions.limited(usable, seen.peak_veh_h, self._share), seconds=seconds)
