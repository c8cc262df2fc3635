"""The estimator for sensors that err, and for days that are not learned in one step."""

import math
from collections.abc import Callable

import numpy as np

from controllers.estimation.demand import DemandFilter
from controllers.estimation.forecasts import Forecast
from controllers.estimation.incidents import IncidentLog, boundary_capacities
from controllers.estimation.protocol import Belief, Uncertainty
from ota_gym import Control, Scenario, State
from ota_gym.filters.regions import UNANNOUNCED_MINUTES
from ota_gym.filters.traffic import TrafficEstimate, TrafficFilter
from ota_gym.model.control import check_control
from ota_gym.model.day import Day

# An incident is believed from the first chance up, and is then held down to the second, so that plans do not flicker.
_LIKELY, _UNLIKELY = 0.5, 0.2
# One that has outlasted expectations is given this many minutes more.
_OVERRUN_MINUTES = 1.5
# A boundary has an incident when it lets through this share less than it should.
_SHORTFALL = 0.05


class KalmanEstimator:
    """Estimates the state, the demand and the capacities with Kalman filters, and says how sure it is.

    It takes the size of each error from the scenario's `sensors` and `surprises`, and never sees their draws.
    With a `forecast`, the day is that one's, which is shown the estimated state.
    """

    def __init__(self, scenario: Scenario, forecast: Callable[[Scenario], Forecast] | None = None) -> None:
        self.scenario, self._forecast = scenario, forecast(scenario) if forecast else None
        self._traffic, self._demand = TrafficFilter(scenario), DemandFilter(scenario)
        self._incidents = IncidentLog(scenario, UNANNOUNCED_MINUTES)
        self._previous: State | None = None

    def update(self, measurement: State, last_control: Control | None) -> Belief:
        scenario = self.scenario
        shares = check_control(scenario, last_control).shares if last_control else scenario.network.fastest_shares
        missing = None if measurement.missing is None else measurement.missing[None]
        estimate = self._traffic.update(measurement.vector[None], missing, shares[None]).of_copy(0)
        state = estimate.state.copy()
        followers, desired = self._demand.believe(measurement, state)
        self._watch_regions(estimate)
        self._watch_boundaries(estimate.state)
        usual = np.concatenate([estimate.usual_critical, scenario.network.capacity])
        day = Day(followers, estimate.usual_critical, self._incidents.rows(usual, state.step), desired)
        return Belief(
            state,
            self._forecast(state) if self._forecast else day,
            Uncertainty(estimate.accumulation_spread, estimate.critical_spread, self._demand.spread),
        )

    def _watch_regions(self, estimate: TrafficEstimate) -> None:
        scenario, log = self.scenario, self._incidents
        age = 1 + scenario.delay_steps
        least_steps = math.ceil(_OVERRUN_MINUTES * 60 / scenario.step_seconds)
        for region, chance in enumerate(estimate.incident_chance.tolist()):
            if chance > (_UNLIKELY if region in log else _LIKELY):
                critical = estimate.usual_critical[region] * estimate.incident_share[region]
                log.note(region, critical, estimate.state.step, age=age, least_steps=least_steps)
            else:
                log.close(region)

    def _watch_boundaries(self, state: State) -> None:
        """Only where their flows are measured, which the scenario's own sensors do not do."""
        network, (previous, self._previous) = self.scenario.network, (self._previous, state)
        if previous is not None:
            capacity, readable = boundary_capacities(network, state, previous.accumulation)
            struck = readable & (state.passed < 1 - _SHORTFALL) & (capacity < (1 - _SHORTFALL) * network.capacity)
            self._incidents.note_capacities(capacity, readable, struck, state.step, _SHORTFALL, len(network.jam))
