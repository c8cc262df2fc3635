"""A Kalman filter for demand that drifts."""

import numpy as np

from ota_gym import Scenario, State
from ota_gym.arrays import Floats
from ota_gym.model.day import announced_day, persistence
from ota_gym.model.departures import arrival_step, ready_by

# The drivers who turn up are counted exactly, so this only keeps the gain finite.
_LEAST_VARIANCE = 1e-10
# A simulator rounds demand to vehicles, or to platoons of this many.
_HEAD_COUNT_VEHICLES = 5


def demand_shares(scenario: Scenario, state: State, desired: Floats) -> Floats:
    """[group] the drivers who have turned up, as a share of those that `desired[step, pair]` has by now."""
    expected = np.resize(ready_by(scenario.network, desired, state.step), state.layout.groups)
    return np.divide(state.ready, expected, out=announced_day(scenario).demand_share, where=expected > 0)


class DemandFilter:
    """Each pair's demand is the announced one, times a level that holds all day plus a drift that fades.

    The drivers who ask for advice in a step show the sum of the two, and the filter tells them apart.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._network, surprises = scenario, scenario.network, scenario.surprises
        self._kept, self._drift_variance = persistence(scenario, surprises.drift_minutes), surprises.demand_drift**2
        pairs, following = len(scenario.pairs), max(surprises.compliance, 1e-9)
        # The level includes chance in how many of a pair's drivers follow advice.
        by_chance = (1 - following) / np.maximum(following * self._network.cumulative_desired[-1], 1)
        self._mean, self._covariance = np.tile([1.0, 0.0], (pairs, 1)), np.zeros((pairs, 2, 2))
        self._covariance[:, 0, 0], self._covariance[:, 1, 1] = (
            surprises.demand_error**2 + by_chance,
            self._drift_variance,
        )
        self._factors = np.ones_like(scenario.desired_arrivals)
        self._seen, self._seen_to = np.zeros(pairs), np.full(pairs, -1)

    @property
    def spread(self) -> Floats:
        """[pair] the standard deviation of the next step's factor."""
        return np.sqrt(np.maximum(self._covariance.sum(axis=(1, 2)), 0))

    def believe(self, measurement: State, estimate: State) -> tuple[Floats, Floats]:
        """A `Day`'s `demand_share` and `desired`. Whole drivers, as on streets, say too little in one step."""
        ready = measurement.ready[: len(self._seen)]
        if (ready % 1).any():
            desired = self.update(measurement)
            return demand_shares(self._scenario, estimate, desired), desired
        if not ready.any():  # These may yet come as the model's fluid, for which the filter must keep time.
            self.update(measurement)
        return announced_day(self._scenario).demand_share, head_count_demand(self._scenario, measurement)

    def update(self, state: State) -> Floats:
        """[step, pair] cumulative desired arrivals, known up to one trip time ahead and forecast from there."""
        scenario, announced = self._scenario, self._network.cumulative_desired
        pairs, steps = np.arange(len(self._seen)), np.arange(scenario.steps)[:, None]
        ahead, ready = arrival_step(state.step, self._network.lead, scenario.steps), state.ready[pairs]
        expected = announced[ahead, pairs] - np.where(self._seen_to >= 0, announced[self._seen_to, pairs], 0)
        expected *= scenario.surprises.compliance
        is_news = (expected > 1e-9 * announced[-1]) & (ready > 0)
        factor = np.divide(ready - self._seen, expected, out=np.ones(len(pairs)), where=is_news)

        linked = self._covariance.sum(axis=2)
        gain = is_news[:, None] * linked / (linked.sum(axis=1, keepdims=True) + _LEAST_VARIANCE)
        self._mean += gain * (factor - self._mean.sum(axis=1))[:, None]
        self._covariance -= gain[:, :, None] * linked[:, None, :]
        level, drift = self._mean.T
        coming = np.where(steps > ahead, level + drift * self._kept ** np.maximum(steps - ahead, 0), factor)
        self._factors = np.where(steps > self._seen_to, np.maximum(coming, 0), self._factors)
        self._seen, self._seen_to = ready, ahead

        fading = np.array([1.0, self._kept])
        self._mean *= fading
        self._covariance *= np.outer(fading, fading)
        self._covariance[:, 1, 1] += (1 - self._kept**2) * self._drift_variance
        return np.cumsum(scenario.demand * self._factors, axis=0)


def head_count_demand(scenario: Scenario, state: State) -> Floats:
    """[step, pair] cumulative desired arrivals, scaled by the drivers who have turned up so far.

    Real drivers set out by their own trips' lengths, so a single step says little, and the first few say nothing.
    """
    network, surprises, pairs = scenario.network, scenario.surprises, len(scenario.pairs)
    early, expected, late = (
        surprises.compliance * ready_by(network, network.cumulative_desired, np.maximum(state.step + shift, 0))
        for shift in (-network.lead // 2, 0, network.lead // 2 + 1)
    )
    doubt = (late - early) ** 2 / 4 + _HEAD_COUNT_VEHICLES**2
    variance = surprises.demand_error**2 + surprises.demand_drift**2
    gain = variance * expected / (variance * expected**2 + doubt)
    return network.cumulative_desired * np.maximum(1 + gain * (state.ready[:pairs] - expected), _LEAST_VARIANCE)
