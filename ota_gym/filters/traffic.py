"""The state of the whole city, from late and noisy readings of its regions.

The regional model carries each pair's vehicles along the split ratios that were applied. The regions' Kalman filters
correct each region's total, and what is known of departures and arrivals corrects each pair's. Readings are late, so
the filter runs that far behind, and the model alone covers the steps since.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.filters import regions
from ota_gym.filters.regions import CAPACITY, MODES, SCATTER, VEHICLES
from ota_gym.model.curves import speeds
from ota_gym.model.day import Day
from ota_gym.model.departures import announced_ready
from ota_gym.model.state import State, StateLayout
from ota_gym.model.step import advance
from ota_gym.scenario import Scenario

# The standard deviations of their doubt that controllers and guards leave free, unless they are told otherwise.
CAUTION = 0.5
# The share of a group's vehicles on the road by which the model may be wrong about its arrivals.
_TIMING_ERROR = 0.15
_TRACE_VEHICLES = 1e-9


class TrafficEstimate(NamedTuple):
    """Arrays are by region, and each spread is a standard deviation."""

    state: State
    """Its speeds are those of the believed MFDs at its accumulations."""
    usual_critical: Floats
    """Today's critical accumulation, incidents aside."""
    incident_chance: Floats
    incident_share: Floats
    """The share of its capacity that a region has left, if it has an incident."""
    accumulation_spread: Floats
    critical_spread: Floats
    """Of the critical accumulation that would explain the outflow now, so with scatter."""

    @property
    def critical(self) -> Floats:
        """The critical accumulation now, with the incidents that are more likely than not."""
        return self.usual_critical * np.where(self.incident_chance > 0.5, self.incident_share, 1.0)


def needs_filter(scenario: Scenario) -> bool:
    """Whether a single reading can leave the state, the demand or a capacity in doubt."""
    surprises = scenario.surprises
    wanders = surprises.demand_drift or surprises.outflow_scatter or any(i.longest_minutes for i in surprises.incidents)
    return bool(scenario.sensors or wanders or (scenario.network.is_curved and surprises.any))


def margin_share(
    critical: Floats, accumulation_spread: Floats, critical_spread: Floats, caution: float = CAUTION
) -> Floats:
    """[region] the share of the critical accumulation to leave free, for `caution` standard deviations of doubt."""
    return np.minimum(caution * np.hypot(accumulation_spread, critical_spread) / critical, 0.5)


class TrafficFilter:
    """Follows one city through its episodes. Without `sensors` in the scenario, it estimates only the capacities."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._network, self._layout = scenario, scenario.network, StateLayout.of(scenario)
        self._errors, self._pairs = regions.errors_of(scenario), len(scenario.pairs)
        self._delay = scenario.sensors.delay_steps if scenario.sensors else 0
        groups, compliance = self._layout.groups, scenario.surprises.compliance
        self._origins = (np.resize(self._network.origin, groups), np.arange(groups))
        self._shares = np.tile(self._network.fastest_shares, (1, 1, groups // self._pairs))
        # Admissions are known or estimated here, so the model's own limit on them is put out of reach.
        scatter = np.ones((1, scenario.steps, len(scenario.regions)))
        self._model_day = Day(
            np.full((1, groups), 1e6),
            self._network.critical[None].copy(),
            np.empty((1, 0, 4)),
            np.empty((1, 0, 0)),
            scatter,
        )
        # Chance decides how many of a pair's drivers ignore advice, for each one who follows it.
        drivers = self._network.cumulative_desired[-1] * max(compliance * (1 - compliance), 1e-6)
        self._unadvised_variance = 1 / drivers + (compliance < 0.5) * scenario.surprises.demand_error**2
        self._estimate: TrafficEstimate | None = None

    def update(self, measurement: State, last_shares: Floats | None) -> TrafficEstimate:
        """`last_shares[move, pair]` were applied in the step before; None stands for the fastest routes.

        The same step again changes nothing, and any but the next one starts afresh.
        """
        last, step = self._estimate, measurement.step
        if last is not None and 0 < step == last.state.step:
            return last
        if last is None or step != last.state.step + 1:
            self._begin(measurement)
        else:
            self._unconfirmed.append((measurement.copy(), None if last_shares is None else last_shares.copy()))
            if len(self._unconfirmed) > self._delay:
                self._take_in(measurement, *self._unconfirmed.popleft())
        self._estimate = self._bring_up_to(measurement)
        return self._estimate

    def _begin(self, measurement: State) -> None:
        self._unconfirmed: deque[tuple[State, Floats | None]] = deque()
        self._state, self._unadvised_scale = State(self._layout, measurement.vector.copy()), np.ones(self._pairs)
        self._fit_groups(self._state)
        self._regions = regions.first_belief(self.scenario, self._state.accumulation)

    def _take_in(self, reading: State, then: State, shares: Floats | None) -> None:
        """The step that ended in `then`, whose readings have come at last."""
        network, state, belief = self._network, self._state, self._regions
        missing = np.zeros((2, len(network.jam)), dtype=np.bool_) if reading.missing is None else reading.missing
        regions.weigh_speeds(network, self._errors, belief, reading.speed, missing[1])
        self._fit_regions(state)
        self._predict(state, then, shares, 1.0)
        regions.weigh_counts(network, self._errors, belief, state.accumulation, reading.accumulation, missing[0])
        if not self.scenario.sensors:
            state.vector[:] = then.vector
        elif self._layout.groups > self._pairs:
            self._learn_unadvised(state, then)
        self._fit_regions(state)

    def _predict(self, state: State, then: State, shares: Floats | None, scatter_kept: float) -> None:
        """One step of the model, in place. Its drivers who follow advice leave and arrive as is known of `then`."""
        network, pairs, before = self._network, self._pairs, state.accumulation
        admissions = state.due
        admissions[:pairs] = np.maximum(then.admitted - state.admitted, 0)[:pairs]
        self._shares[0, :, :pairs] = network.fastest_shares if shares is None else shares
        believed = regions.expected_speeds(network, self._regions, before, scatter_kept)
        self._model_day.scatter[0, state.step] = believed / np.maximum(speeds(network, before), 1e-9)
        advance(
            network, self._layout, self._model_day, state.vector[None], admissions[None], self._shares, np.empty((1, 2))
        )
        state.admitted[:pairs], state.arrived[:pairs], state.ready[:] = (
            then.admitted[:pairs],
            then.arrived[:pairs],
            self._ready(then),
        )
        self._fit_groups(state)

    def _ready(self, known: State) -> Floats:
        """[group] A pair's demand drifts for all its drivers alike, so those who follow advice show it for the rest."""
        pairs, compliance = self._pairs, self.scenario.surprises.compliance
        if self._layout.groups == pairs:
            return known.ready
        following = known.ready[:pairs]
        everyone = np.where(
            following > 0, following / max(compliance, 1e-9), announced_ready(self._network, known.step)
        )
        return np.concatenate([following, self._unadvised_scale * (1 - compliance) * everyone])

    def _learn_unadvised(self, state: State, then: State) -> None:
        """Scale the drivers who ignore advice, so that as many have arrived in the model as in the city."""
        unadvised = slice(self._pairs, None)
        expected = state.arrived[unadvised] / self._unadvised_scale
        doubt = (_TIMING_ERROR * state.vehicles[:, unadvised].sum(axis=0)) ** 2 + _TRACE_VEHICLES
        gain = self._unadvised_variance * expected / (self._unadvised_variance * expected**2 + doubt)
        scale = np.maximum(1 + gain * (then.arrived[unadvised] - expected), 1e-3)
        for part in (state.vehicles, state.admitted, state.arrived, state.ready):
            part[..., unadvised] *= scale / self._unadvised_scale
        self._unadvised_scale = scale

    def _fit_groups(self, state: State) -> None:
        """Whoever has left home and has not arrived is on the road."""
        vehicles = np.maximum(state.vehicles, 0)
        vehicles[self._origins] += _TRACE_VEHICLES
        state.vehicles[:] = vehicles * (np.maximum(state.admitted - state.arrived, 0) / vehicles.sum(axis=0))

    def _fit_regions(self, state: State) -> None:
        totals = state.accumulation
        state.vehicles[:] *= np.divide(
            self._regions.mean[:, VEHICLES], totals, out=np.ones_like(totals), where=totals > _TRACE_VEHICLES
        )[:, None]

    def _bring_up_to(self, measurement: State) -> TrafficEstimate:
        network, (mean, covariance, chances, _) = self._network, self._regions
        state = self._state.copy() if self.scenario.sensors else measurement.copy()
        for ahead, (then, shares) in enumerate(self._unconfirmed, start=1):
            self._predict(state, then, shares, self._errors.scatter_kept**ahead)
        if self.scenario.sensors:
            state.vehicles[:] *= np.minimum(network.jam / np.maximum(state.accumulation, _TRACE_VEHICLES), 1)[:, None]
            state.arrived[:], state.desired[:] = measurement.arrived, measurement.desired
            state.crossed[:], state.passed[:] = measurement.crossed, measurement.passed
        usual = np.minimum(network.critical * np.exp(mean[:, CAPACITY]), (network.critical + network.jam) / 2)
        variances, struck = np.abs(covariance.diagonal(axis1=1, axis2=2)), chances[:, 1:].sum(axis=1)
        share = (chances[:, 1:] @ MODES[1:] + 1e-30) / (struck + 1e-30)
        estimate = TrafficEstimate(
            state=state,
            usual_critical=usual,
            incident_chance=struck,
            incident_share=share,
            accumulation_spread=np.sqrt(variances[:, VEHICLES] * (1 + len(self._unconfirmed) / 2)),
            critical_spread=usual
            * np.sqrt(
                variances[:, CAPACITY]
                + variances[:, SCATTER]
                + np.maximum(chances @ MODES**2 - (chances @ MODES) ** 2, 0)
            ),
        )
        state.speed[:] = speeds(network, state.accumulation, estimate.critical)
        return estimate
