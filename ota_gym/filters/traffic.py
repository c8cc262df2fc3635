"""The state of the whole city, from late and noisy readings of its regions.

The regional model carries each pair's vehicles along the split ratios that were applied. The regions' Kalman filters
correct each region's total, and what is known of departures and arrivals corrects each pair's. Readings are late, so
the filter runs that far behind, and the model alone covers the steps since.
"""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.filters import regions
from ota_gym.filters.following import Memory, Setting, follow
from ota_gym.filters.regions import CAPACITY, MODES, SCATTER, VEHICLES, Regions
from ota_gym.model.curves import speeds
from ota_gym.model.day import Day
from ota_gym.model.mfd import highest_critical
from ota_gym.model.state import STEP, State, StateLayout
from ota_gym.scenario import Scenario

# The standard deviations of their doubt that controllers and guards leave free, unless they are told otherwise.
CAUTION = 0.5
# The share by which the variance of an accumulation grows in each step that has no reading yet.
_GROWTH = 0.25


class TrafficEstimate(NamedTuple):
    """Arrays are [copy, region], and each spread is a standard deviation."""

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

    def of_copy(self, copy: int) -> "TrafficEstimate":
        """One copy's, without the first axis."""
        return TrafficEstimate(State(self.state.layout, self.state.vector[copy]), *(part[copy] for part in self[1:]))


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
    """Follows copies of a city through their episodes. Without `sensors`, it estimates only the capacities."""

    def __init__(self, scenario: Scenario, copies: int = 1) -> None:
        self.scenario, self._layout, network = scenario, StateLayout.of(scenario), scenario.network
        groups, pairs, count = self._layout.groups, len(scenario.pairs), len(scenario.regions)
        delay, compliance = scenario.delay_steps, scenario.surprises.compliance
        # Chance decides how many of a pair's drivers ignore advice for each one who follows it. Where few follow it,
        # they also show little of the pair's demand.
        by_chance = 1 / (network.cumulative_desired[-1] * max(compliance * (1 - compliance), 1e-6))
        variances = regions.first_variances(scenario)
        self._setting = Setting(
            has_sensors=scenario.sensors is not None,
            delay=delay,
            compliance=float(compliance),
            errors=regions.errors_of(scenario),
            first_variances=variances,
            unadvised_variance=by_chance + (1 - compliance) * scenario.surprises.demand_error**2,
            # Admissions are known or estimated, so the model's own limit on them is put out of reach.
            day=Day(np.full((1, groups), 1e6), network.critical[None].copy(), np.empty((1, 0, 4))),
            scatter=np.ones((1, scenario.steps, count)),
            update=regions.blank_update(),
        )
        self._memory = Memory(
            first_step=np.zeros(copies, dtype=np.int64),
            last_step=np.full(copies, -2, dtype=np.int64),
            settled=np.zeros((copies, self._layout.size)),
            unadvised_scale=np.ones((copies, pairs)),
            known=np.zeros((copies, delay + 1, self._layout.speed)),
            shares=np.tile(network.fastest_shares, (copies, delay + 1, 1, groups // pairs)),
        )
        shapes = ((len(variances),), (len(variances),) * 2, MODES.shape, ())
        self._beliefs = Regions(*(np.zeros((copies, count, *shape)) for shape in shapes))
        self._estimates = np.zeros_like(self._memory.settled)

    def update(self, measured: Floats, missing: Bools | None, last_shares: Floats) -> TrafficEstimate:
        """From `measured[copy, state]`, its `missing` readings, and the `last_shares[copy, move, group]` before it.

        The same step again changes nothing in a copy, and any but the next one starts it afresh.
        """
        network, (mean, covariance, chances, _) = self.scenario.network, self._beliefs
        if missing is None:
            missing = np.zeros((len(measured), 2, len(network.jam)), dtype=np.bool_)
        readings = (np.array(measured, order="C"), np.array(missing, order="C"), np.array(last_shares, order="C"))
        if self.scenario.vehicles_at_start and self.scenario.sensors:
            # Readings do not tell whose the vehicles are, and the announcement does.
            first = State(self._layout, readings[0])
            first.vehicles[measured[:, STEP] == 0] = np.tile(
                self.scenario.starting_vehicles, self._layout.groups // len(network.origin)
            )
        follow(network, self._layout, self._setting, self._memory, self._beliefs, *readings, self._estimates)
        state, shown = State(self._layout, self._estimates.copy()), State(self._layout, measured)
        if self.scenario.sensors:
            state.vehicles[:] *= (network.jam / np.maximum(state.accumulation, network.jam))[..., None]
            for name in ("arrived", "desired", "crossed", "passed"):
                getattr(state, name)[:] = getattr(shown, name)
        usual = np.minimum(
            network.critical * np.exp(mean[..., CAPACITY]), highest_critical(network.critical, network.jam)
        )
        variances, struck = np.abs(covariance.diagonal(axis1=-2, axis2=-1)), chances[..., 1:].sum(axis=-1)
        among_modes = np.maximum(chances @ MODES**2 - (chances @ MODES) ** 2, 0)
        estimate = TrafficEstimate(
            state=state,
            usual_critical=usual,
            incident_chance=struck,
            incident_share=(chances[..., 1:] @ MODES[1:] + 1e-30) / (struck + 1e-30),
            accumulation_spread=np.sqrt(variances[..., VEHICLES] * (1 + _GROWTH * self._setting.delay)),
            critical_spread=usual * np.sqrt(variances[..., CAPACITY] + variances[..., SCATTER] + among_modes),
        )
        state.speed[:] = speeds(network, state.accumulation, estimate.critical)
        return estimate
