"""What a planner is asked: a city from some step on, as far as it is known, and an objective."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controllers.planning.forced import forced_departures, highest_leave_shares
from ota_gym import InputError, Scenario, Scores, State
from ota_gym.arrays import Floats, Floats32
from ota_gym.model.boundary import receiving_line
from ota_gym.model.curves import Envelope, envelope
from ota_gym.model.day import Day, announced_day, capacities, cumulative_demand
from ota_gym.model.departures import due_vehicles, led_by_trip_time
from ota_gym.model.mfd import Line
from ota_gym.scenario import Network


@dataclasses.dataclass(frozen=True)
class Objective:
    """Weights on OTA and TTT, and a charge on each vehicle unserved at the end. The default is COC."""

    ota: float = 1.0
    ttt: float = 1.0
    unserved: float = 0.0

    def __post_init__(self) -> None:
        if not all(0 <= weight < math.inf for weight in dataclasses.astuple(self)) or self.ota + self.ttt == 0:
            raise InputError(f"the weights are {self.ota:g} and {self.ttt:g}; give numbers from 0 up, not both 0")

    def cost(self, scores: Scores) -> float:
        return self.ota * scores.ota + self.ttt * scores.ttt + self.unserved * scores.unserved

    def serving_everybody(self, problem: Problem) -> Objective:
        """The same weights, with a charge that stands in for Eq. 19e.

        It exceeds what serving one more vehicle could cost: early for the whole horizon, on a long detour.
        """
        return dataclasses.replace(self, unserved=self.ota * problem.steps + 4 * self.ttt * problem.longest_trip_steps)


COC = Objective()


class Limits(NamedTuple):
    """The coupling constraints, each [place, step], with `O = p·N` and `H` the part of `O` that is held still.

    region     O − hold_relief·H ≤ region        a piece of the MFD's envelope; see `Problem.mfd`
    boundary   flow ≤ boundary                   (Eq. 30)
    receiving  flow + crowding·O[target] ≤ receiving   (Eq. 31)
    admission  admitted ≤ admission              (Eq. 19b)

    A triangle has one such piece, its congested side (Eq. 22), which says N ≤ Nc if H = 0.
    """

    region: Floats
    boundary: Floats
    receiving: Floats
    admission: Floats
    hold_relief: Floats
    crowding: Floats


class Prices(NamedTuple):
    """Multipliers of `Limits`, and the value of an arrival [pair, step], with one more step for "never"."""

    region: Floats
    boundary: Floats
    receiving: Floats
    admission: Floats
    arrival: Floats

    @staticmethod
    def free_flow(problem: Problem, objective: Objective) -> Prices:
        """No limit has a price, and an arrival is worth its trip."""
        value = np.minimum(objective.ttt * problem.trip_steps, objective.unserved)
        arrival = np.broadcast_to(value[:, None], (len(value), problem.steps + 1))
        return Prices._make([*map(np.zeros_like, problem.limits[:4]), arrival])


class Traffic(NamedTuple):
    """Vehicles that no plan steers: N at each step's start, and each step's flows. All are [step, place]."""

    accumulation: Floats
    crossing: Floats
    admitted: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """The rest of a day, as a planner is asked to solve it. Steps count from `first_step` of the episode."""

    network: Network
    vehicles: Floats
    """[region, pair] on the road now."""
    waiting: Floats
    """[pair] still at home."""
    owed: Floats
    """[step, pair] cumulative desired arrivals, less those who have arrived already."""
    critical: Floats
    """[step, region]"""
    capacity: Floats
    """[step, boundary]"""
    first_step: int = 0
    background: Traffic | None = None
    scatter: Floats | None = None
    """[step, region] outflow over that of the MFD, if it is known to differ."""
    due: Floats | None = None
    """[step, pair] where departures are fixed, the cumulative ones that drivers will try to make."""
    is_tightened: bool = False
    """Whether top speeds allow for the vehicles that no control can keep out of a region."""

    @staticmethod
    def announced(scenario: Scenario) -> Problem:
        """The whole announced day."""
        return Problem.of_day(scenario, announced_day(scenario))

    @staticmethod
    def of_day(scenario: Scenario, day: Day) -> Problem:
        """A whole day that is known beforehand, with every driver following advice."""
        network = scenario.network
        desired = cumulative_demand(network, day) * day.demand_share.reshape(-1, len(scenario.pairs)).sum(axis=0)
        start = State.at_start(scenario, day.demand_share, day.desired)
        admitted = start.by_pair(start.admitted)
        return Problem(
            network,
            start.by_pair(start.vehicles),
            due_vehicles(desired[-1], admitted),
            desired,
            *capacities(scenario, day),
            scatter=day.scatter if day.scatter.size else None,
            due=due_vehicles(led_by_trip_time(network, desired), admitted) if network.fixed_departures else None,
            is_tightened=bool(scenario.vehicles_at_start) or network.fixed_departures,
        )

    @property
    def steps(self) -> int:
        return len(self.owed)

    @cached_property
    def trip_steps(self) -> Floats:
        """[pair] free-flow steps on the fastest route."""
        return self.network.steps_to_go[self.network.origin, np.arange(len(self.waiting))]

    @property
    def longest_trip_steps(self) -> float:
        return float(self.trip_steps.max())

    @cached_property
    def demand(self) -> Floats:
        """[pair, step] desired arrivals. One more step holds the vehicles that are not due within the horizon."""
        everyone = self.waiting + self.vehicles.sum(axis=0)
        return np.ascontiguousarray(np.diff(np.vstack([self.owed, everyone]), axis=0, prepend=0).T)

    @cached_property
    def pair_rates(self) -> Floats:
        """[pair] what it sends in a typical step. Nobody leaves faster than a trip time spreads them out."""
        everyone = self.waiting + self.vehicles.sum(axis=0)
        wanted = typical_size(np.abs(self.demand))
        rate = np.clip(wanted, everyone / self.steps, everyone / self.trip_steps)
        # Without a floor, a pair with nobody left to steer would take price steps that overflow.
        return np.maximum(rate, 1e-2 * wanted + 1e-6 * rate.max() + 1e-9)

    @cached_property
    def mfd(self) -> Envelope:
        """The MFDs' concave envelopes, with `lines` as [step, piece]. Their first pieces are in `leave_shares`."""
        mfd = envelope(self.network, self.critical)
        if self.scatter is None:
            return mfd
        return mfd._replace(lines=Line(*(part * self.scatter[:, mfd.region] for part in mfd.lines)))

    @cached_property
    def leave_shares(self) -> Floats:
        """[region, step] p, the share of a region's vehicles that leave it in one step at top speed."""
        scatter = np.ones_like(self.critical) if self.scatter is None else self.scatter
        shares = np.minimum(self.network.leave_share * self.mfd.top_speed * scatter, 1)
        if self.is_tightened:
            highest = highest_leave_shares(self.network, self.vehicles, self.most_departures, self.critical, scatter)
            shares = np.minimum(shares, highest)
        return np.ascontiguousarray(shares.T)

    @cached_property
    def most_departures(self) -> Floats:
        """[step, pair] the fixed departures, which take place unless their origin has locked up. Zero if not fixed."""
        return np.zeros(self.owed.shape) if self.due is None else forced_departures(self.network, self.due)

    def ttt_at_home(self, admissions: Floats | Floats32) -> float:
        """The wait that `admissions[pair, step]` leave. It counts as travel time only where departures are given."""
        if self.due is None or not self.network.given_departures:
            return 0.0
        return float((self.due.T - np.cumsum(admissions, axis=1, dtype=np.float64)).sum())

    @cached_property
    def limits(self) -> Limits:
        network, capacity, leave_share = self.network, self.capacity.T, self.leave_shares
        jam, (_, whose, pieces) = network.jam[:, None], self.mfd
        # The model's lines limit a flow by N. Here N is written as O/p, and a region's outflow as O − H.
        # Scatter can make a piece steeper than p = 1, and then it does not bind.
        bend = 1 - pieces.slope.T / leave_share[whose]
        hold_relief = 1 / np.where(bend > 0, bend, 1)
        region = np.where(bend > 0, hold_relief * pieces.intercept.T, jam[whose])
        receiving, closing = receiving_line(capacity, jam[network.target], network.alpha[:, None])
        crowding = -closing / leave_share[network.target]
        admission = np.tile(network.admission_limit[:, None], self.steps)
        if self.background is not None:
            # Floors keep "hold everybody still" feasible when the background alone overloads a place.
            present = leave_share * self.vehicles.sum(axis=1, keepdims=True)
            outflow, crossing = leave_share * self.background.accumulation.T, self.background.crossing.T
            region = np.maximum(
                region - outflow[whose], present[whose] * np.maximum(1 - hold_relief, 0) + 0.02 * region
            )
            receiving = np.maximum(
                receiving - crossing - crowding * outflow[network.target],
                crowding * present[network.target] + 0.02 * capacity,
            )
            capacity = np.maximum(capacity - crossing, 0.02 * capacity)
            admission = np.maximum(admission - self.background.admitted.T, 0)
        parts = (region, capacity, receiving, admission, hold_relief, crowding)
        return Limits(*map(np.ascontiguousarray, parts))

    def truncated(self, steps: int) -> Problem:
        """Only the next `steps` steps, and only the vehicles that are due in them."""
        if steps >= self.steps:
            return self
        due = np.clip(self.owed[steps - 1] - self.vehicles.sum(axis=0), 0, self.waiting)
        return dataclasses.replace(
            self,
            waiting=due if self.due is None else self.due[steps - 1],
            due=None if self.due is None else self.due[:steps],
            owed=self.owed[:steps],
            critical=self.critical[:steps],
            capacity=self.capacity[:steps],
            background=self.background and Traffic(*(part[:steps] for part in self.background)),
            scatter=None if self.scatter is None else self.scatter[:steps],
        )


def typical_size(rows: Floats | Floats32) -> Floats:
    """Each row's mean, weighted by its own values, so that idle steps do not count."""
    return np.einsum("ik,ik->i", rows, rows).astype(np.float64) / (np.einsum("ik->i", rows) + 1e-30)
