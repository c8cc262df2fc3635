"""Controllers that plan nothing: the levels that planners and agents have to beat."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from controllers.estimation import ProbingForecast
from controllers.estimation.loop import EstimatorLoop, EstimatorSource, default_estimator
from ota_gym import Control, RoutedControl, Scenario, State
from ota_gym.arrays import Floats, Floats32
from ota_gym.control_rules.gating import allowed_inflows, brisk_accumulation, divert_into, gate_into
from ota_gym.control_rules.routing import Router, steady_flows, steady_loads
from ota_gym.control_rules.timing import shifted_admissions
from ota_gym.envs.actions import idle_action
from ota_gym.model.boundary import receiving_share
from ota_gym.model.curves import region_capacity, speeds
from ota_gym.model.day import critical_at
from ota_gym.model.departures import announced_ready, arrival_step
from ota_gym.model.mfd import leaving_share
from ota_gym.model.routes import Routes, fastest_routes
from ota_gym.model.state import StateLayout
from ota_gym.scenario import Network

# A warmer choice spreads drivers over slower routes for nothing, and a colder one needs more rounds.
_TEMPERATURE = 0.2
# Tolls are found by gradient steps with momentum on each place's overload, in `Router`'s units.
_ROUNDS, _STEP, _MOMENTUM, _HIGHEST_TOLL = 30, 2.5, 0.7, 20.0
# Past this toll on a whole route, each further unit keeps about this share of its drivers at home.
_PATIENCE, _ELASTICITY = 24.0, 0.06
# Routes fill this share of each capacity, since the logit only comes near what it aims at.
_FILL = 0.97
# Routes make room for this share of a backlog in each step, up to the same share of the origin's admission limit.
_CATCHING_UP = 0.25


class NoControl:
    """Everybody leaves one free-flow trip time ahead by the fastest route, and any gates of `scenario` are open."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._action = scenario, idle_action(scenario)

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        return self._action.copy()

    def decide(self, info: dict[str, Any]) -> RoutedControl:
        """The same as a physical control. Shares that are all zero mean the fastest route."""
        due = State.from_info(self._scenario, info).due[: len(self._scenario.pairs)]
        return RoutedControl(due, self._routes, np.zeros(len(self._routes.move), dtype=np.float32))

    @cached_property
    def _routes(self) -> Routes:
        return fastest_routes(self._scenario.network)


class Feedback:
    """Gating and congestion-aware routing, from what it has seen.

    In each step it tolls the regions and boundaries that the present rate of departures would overload, until the
    routes fit. Drivers leave as far ahead as their route now takes, and are held at home if it has no room.
    It remembers the critical accumulations that speeds have shown, and does not look for peaks still to come.

    Parameters
    ----------
    scenario
        The city, with what is announced of its day.
    estimator
        Takes the place of that memory. By default it is a `KalmanEstimator`, where readings leave doubt. The rule acts
        on its state and critical accumulations, with a margin for its uncertainty.
    """

    def __init__(self, scenario: Scenario, estimator: EstimatorSource | None = None) -> None:
        self.scenario, self._layout = scenario, StateLayout.of(scenario)
        network = self._network = scenario.network
        self._router = Router(network, _TEMPERATURE)
        self._loop = EstimatorLoop(scenario, estimator or partial(default_estimator, forecast=ProbingForecast))
        self._brisk_share = _brisk_share(network)
        self._starts = (network.origin, self._router.column)
        self._free_appeal = self._router.choose(np.zeros((1, len(network.source))))[1][0][self._starts]

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        belief = self._loop.believe(info)
        critical = critical_at(belief.day, belief.state.step) * (1 - belief.margin())
        return self._loop.action(self.control(belief.state, critical))

    def control(self, state: State, critical: Floats | None = None) -> Control:
        """The physical control for any state. `critical[region]` is what to believe in place of the announced one."""
        network = self._network if critical is None else self._network.with_arrays(critical=critical)
        layout, pairs = self._layout, len(self.scenario.pairs)
        capacity = np.concatenate([region_capacity(network), network.capacity])
        states = np.ascontiguousarray(state.vector[None])
        admissions = state.due[None]
        splits = self._balance(self._departure_rates(state), self._allowed_flows(state, network, capacity), capacity)
        shares = np.tile(network.fastest_shares, (1, 1, layout.groups // pairs))
        shares[:, :, :pairs] = self._router.by_pair(splits[None])
        shifts = self._trip_steps(splits, state) - network.lead
        admissions[:, :pairs] = shifted_admissions(network, layout, states, shifts[None])
        gate_into(network, layout, states, admissions, shares)
        divert_into(network, layout, states, shares)
        return Control(admissions[0, :pairs], shares[0, :, :pairs])

    def _departure_rates(self, state: State) -> Floats:
        """[pair] vehicles a step: those who become ready now, and a part of the backlog."""
        network, pairs = self._network, np.arange(len(self.scenario.pairs))
        ahead = arrival_step(state.step, network.lead, self.scenario.steps)
        announced = announced_ready(network, state.step)
        today = np.divide(state.ready[pairs], announced, out=np.ones(len(pairs)), where=announced > 0)
        fresh = today * self.scenario.desired_arrivals[ahead, pairs] * (ahead == state.step + network.lead)
        backlog = np.maximum((state.ready - state.admitted)[pairs] - fresh, 0)
        limit = network.admission_limit / np.maximum(np.bincount(network.origin, minlength=len(network.jam)), 1)
        return fresh + _CATCHING_UP * np.minimum(backlog, limit[network.origin])

    def _allowed_flows(self, state: State, network: Network, capacity: Floats) -> Floats:
        """[place] what is left, in regions and then on boundaries, for the drivers who follow advice."""
        pairs = len(self.scenario.pairs)
        inflows = allowed_inflows(network, self._layout, np.ascontiguousarray(state.vector[None]))[0]
        target = network.target
        crossings = network.capacity * receiving_share(state.accumulation[target], network.jam[target], network.alpha)
        # A boundary that turned vehicles back has shown its capacity, which an incident may have cut.
        crossings = np.where(state.passed < 1 - 1e-9, np.minimum(crossings, state.crossed), crossings)
        allowed = _FILL * np.minimum(np.concatenate([inflows, crossings]), self._brisk_share * capacity)
        if self._layout.groups > pairs:
            allowed -= self._flows(self._router.fastest, state.due[pairs:])
        return np.maximum(allowed, 0)

    def _flows(self, splits: Floats, rates: Floats) -> Floats:
        """[place] the steady flows that these departure rates lead to."""
        network = self._network
        starting = np.zeros((len(network.jam), splits.shape[1]))
        starting[self._starts] = rates
        return steady_loads(network.source, network.target, splits, starting)

    def _balance(self, rates: Floats, allowed: Floats, capacity: Floats) -> Floats:
        """[boundary, destination] splits, by raising the toll of each overloaded place and lowering the others."""
        network, regions = self._network, len(self._network.jam)
        splits, leaving = self._router.fastest, rates
        tolls, change = np.zeros(len(allowed)), np.zeros(len(allowed))
        for _ in range(_ROUNDS):
            overload = np.minimum((self._flows(splits, leaving) - allowed) / capacity, 1)
            change = np.minimum(np.maximum(_MOMENTUM * change + _STEP * overload, -tolls), _HIGHEST_TOLL - tolls)
            if np.abs(change).max() < 1e-3:
                break
            tolls += change
            (splits,), (appeal,) = self._router.choose((tolls[network.target] + tolls[regions:])[None])
            paid = tolls[network.origin] + np.log(self._free_appeal / np.maximum(appeal[self._starts], 1e-300))
            leaving = rates * np.exp(-_ELASTICITY * np.maximum(paid - _PATIENCE, 0))
        return splits

    def _trip_steps(self, splits: Floats, state: State) -> Floats:
        """[pair] how long a trip takes along these splits. Jams are counted on to clear, down to half speed."""
        network = self._network
        crossing = 1 / leaving_share(network.leave_share, np.maximum(state.speed, 0.5))
        by_destination = np.repeat(crossing[:, None], splits.shape[1], axis=1)
        # Times add up backwards along a route as flows do forwards.
        return steady_flows(network.target, network.source, splits, by_destination)[self._starts]


def _brisk_share(network: Network) -> Floats:
    """[place] the share of its capacity that it can carry at a brisk speed. That is all of it, but on a curved MFD."""
    crowds = np.array([brisk_accumulation(network), network.critical])
    moving, most = speeds(network, crowds) * crowds
    return np.concatenate([moving / most, np.ones(len(network.source))])
