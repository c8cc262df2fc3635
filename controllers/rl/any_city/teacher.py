"""What the planner would bid: the prices of its linear program, read as actions of the auction."""

import math
from typing import NamedTuple

import numpy as np

from controllers.planning.cheapest_ways import by_step, costs_to_go, on_road_costs, tolls_at
from controllers.planning.convergence import LPSearch, SolverOptions
from controllers.planning.problem import COC, Problem
from ota_gym import Scenario, State
from ota_gym.arrays import Floats, Floats32
from ota_gym.control_rules.assignment import Trips, blank_assignment, find_ways
from ota_gym.control_rules.outlook import Lookout, Outlook
from ota_gym.model.day import announced_day
from ota_gym.model.departures import announced_ready
from ota_gym.model.state import STEP
from ota_gym.wrappers.bidder import action_for_bids

_GAP = 0.01
# In trip times. A bid is the toll that is due this long after now, which allows for the way to the tolled places.
_TOLL_AHEAD, _DEPARTURE_AHEAD = 1.6, 0.9
# The share of its loss from leaving at all that is taken off the bid of a pair which the plan keeps at home.
_RELUCTANCE = 0.5
# A plan sends a pair early while its toll rises by a step in each step. Such a pair bids this many trip times more,
# which keeps it well apart from those that leave on time.
_RISING, _EARLY_PREMIUM = (0.5, 0.9), 0.4


class Lesson(NamedTuple):
    outlook: Outlook
    action: Floats32


class Values(NamedTuple):
    """A day's `bound`, and at `every` so many steps the slopes of its best cost to go, along the plan."""

    bound: float
    every: int
    on_road: Floats32  # [time, region, pair] of one more vehicle there
    owed: Floats32  # [time, pair] of one more that should have arrived

    def cost_to_go(self, state: State) -> float:
        """Up to a term that hangs on the step alone."""
        time = state.step // self.every
        on_road, owed = state.by_pair(state.vehicles), state.desired - state.by_pair(state.arrived)
        return float(np.vdot(self.on_road[time], on_road) + self.owed[time] @ owed)


class Teacher:
    """The planner's solution for the rest of an announced day, from `state` or else from its start."""

    def __init__(self, scenario: Scenario, state: State | None = None) -> None:
        self.scenario, network = scenario, scenario.network
        self._start = state = state or State.at_start(scenario, announced_day(scenario).demand_share)
        whole, step = Problem.announced(scenario), state.step
        self._problem = problem = Problem(
            network=network,
            vehicles=state.by_pair(state.vehicles),
            waiting=np.maximum(whole.waiting - state.by_pair(state.admitted), 0),
            owed=whole.owed[step:] - state.by_pair(state.arrived),
            critical=whole.critical[step:],
            capacity=whole.capacity[step:],
            first_step=step,
        )
        search = LPSearch(problem, COC, 0.0, SolverOptions())
        search.converge(math.inf, gap=_GAP)
        self.bound, prices = search.bound, search.solver.prices()
        self._graph, self._routes, self._places, _ = blank_assignment(network)
        self._admissions = search.solver.flows().admissions.T
        self._tolls, self._arrival = tolls_at(problem, COC, prices, 0.0), by_step(prices.arrival)

    def lessons(self, every: int) -> list[Lesson]:
        """One for every so many steps of the plan, until everybody has left."""
        scenario, network, problem = self.scenario, self.scenario.network, self._problem
        trips, lookout, state = Trips.of(network), Lookout(scenario), self._start.copy()
        loss = costs_to_go(problem, COC, self._tolls, self._arrival).departure
        loss -= loss.min(axis=0)
        sent = np.minimum(np.cumsum(self._admissions, axis=0) - self._admissions, problem.waiting)
        lessons: list[Lesson] = []
        for step in range(0, problem.steps, every):
            if lessons and (sent[-1] - sent[step]).sum() < 1e-3 * scenario.vehicles:
                break
            state.vector[STEP] = problem.first_step + step
            state.admitted[:], state.ready[:] = self._start.admitted + sent[step], announced_ready(network, state.step)
            tolled, before, after, leaving = (
                min(step + round(ahead * trips.mean_steps), problem.steps - 1)
                for ahead in (_TOLL_AHEAD, _TOLL_AHEAD - 0.5, _TOLL_AHEAD + 0.5, _DEPARTURE_AHEAD)
            )
            bids = self._route_costs(tolled) - trips.free_steps - _RELUCTANCE * loss[leaving]
            rise = (self._route_costs(after) - self._route_costs(before)) / max(after - before, 1)
            bids += trips.mean_steps * np.interp(rise, _RISING, (0, _EARLY_PREMIUM))
            lessons.append(Lesson(lookout(state.vector), action_for_bids(bids / trips.mean_steps)))
        return lessons

    def values(self, every: int) -> Values:
        on_road = on_road_costs(self._problem, COC, self._tolls, self._arrival)
        return Values(self.bound, every, *(part[::every].astype(np.float32) for part in (on_road, self._arrival)))

    def _route_costs(self, step: int) -> Floats:
        """[pair] the time and tolls of the cheapest route, if this step's tolls stayed."""
        network, tolls = self.scenario.network, self._tolls
        crossing, admission = tolls.staying[step] / network.leave_share, tolls.admission[step]
        self._places.steps[:] = np.concatenate([crossing, tolls.crossing[step], admission])
        find_ways(self._graph, self._routes, self._places)
        return self._routes.to_go[self._graph.column, network.origin] + (crossing + admission)[network.origin]
