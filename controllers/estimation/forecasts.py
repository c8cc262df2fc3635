"""What a controller believes about the day. A forecast sees each state once, and never the future."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import erfcx

from controllers.estimation.demand import demand_shares
from controllers.estimation.incidents import IncidentLog, boundary_capacities
from ota_gym import Scenario, State
from ota_gym.arrays import Floats
from ota_gym.filters.speeds import SpeedCalibration
from ota_gym.model.curves import critical_showing, speeds
from ota_gym.model.day import Day, announced_day
from ota_gym.model.mfd import highest_critical
from ota_gym.scenario import Network
from ota_gym.scenario.parts import SPREAD_LIMIT

# Measurements that differ by less than this share are the same, however good the detectors seem.
_SAME = 1e-6
# No region is believed to have less than this share of its announced capacity.
_LEAST_CAPACITY = 1e-3
# A region that flows freely above the critical accumulation believed for it is tried at this many times its load: up to
# the announced one, as after an incident, and beyond it.
_RECOVERY, _PROBE = 1.6, 1.01


class Forecast(Protocol):
    """Built as `Class(scenario)` for each episode, and called in each step."""

    def __call__(self, state: State) -> Day:
        """The day as it is believed to be, now that the city is in `state`."""


class AnnouncedForecast:
    """Believes the announcement, whatever happens."""

    def __init__(self, scenario: Scenario) -> None:
        self._day = announced_day(scenario)

    def __call__(self, state: State) -> Day:
        return self._day


class SpeedForecast(ABC):
    """One that reads speeds, which it calibrates first, unless an estimator that has done so calls `learn`."""

    scenario: Scenario

    @cached_property
    def _speeds(self) -> SpeedCalibration:
        return SpeedCalibration(self.scenario)

    def __call__(self, state: State) -> Day:
        corrected = self._speeds.corrected(state.vector[None].copy())
        return self.learn(State(state.layout, corrected[0]), self._speeds.tolerance[0])

    @abstractmethod
    def learn(self, state: State, tolerance: Floats) -> Day:
        """From a state that it may keep, whose speeds may still be wrong by the share `tolerance[region]`."""


class LearningForecast(SpeedForecast):
    """Learns demand from the drivers who turn up, and capacities from the places that slow down.

    A region that has never slowed down is believed to have the mean capacity of all those that could have carried
    what it has, less a margin of `caution` standard deviations. A capacity too low for day-to-day variation is an
    incident, believed to last as long as the scenario's incidents do.
    """

    def __init__(self, scenario: Scenario, caution: float = 0.5) -> None:
        self.scenario, self.network, self.caution = scenario, scenario.network, caution
        self._day = announced_day(scenario)
        self._measured = np.full(len(scenario.regions), np.nan)
        self._carried = np.zeros(len(scenario.regions))
        self._incidents = IncidentLog(scenario)
        self._previous: State | None = None

    def learn(self, state: State, tolerance: Floats) -> Day:
        if not self.scenario.surprises.any:
            return self._day
        if self._previous is not None and self._previous.step == state.step - 1:
            self._measure(state, self._previous.accumulation, np.maximum(tolerance, _SAME))
        self._previous = state
        critical = self._critical()
        incidents = self._incidents.rows(np.concatenate([critical, self.network.capacity]), state.step)
        return Day(demand_shares(self.scenario, state, self.network.cumulative_desired), critical, incidents)

    def _critical(self) -> Floats:
        mean = self.network.critical
        spread = self.scenario.surprises.capacity_variation * mean
        if not spread.any():
            return mean.copy()
        # The mean of a normal distribution that is cut off below.
        above = math.sqrt(2 / math.pi) / erfcx(np.maximum((self._carried - mean) / spread, -10) / math.sqrt(2))
        believed = mean + spread * (np.minimum(above, SPREAD_LIMIT) - self.caution)
        believed = np.minimum(np.maximum(believed, self._carried), highest_critical(mean, self.network.jam))
        return np.where(np.isnan(self._measured), believed, self._measured)

    def _measure(self, state: State, before: Floats, tolerance: Floats) -> None:
        """Invert Eq. 2 and 9 wherever they held traffic back in the last step."""
        network, regions = self.network, len(before)
        lowest = network.critical * (1 - SPREAD_LIMIT * self.scenario.surprises.capacity_variation)
        usual = np.concatenate([np.where(np.isnan(self._measured), lowest, self._measured), network.capacity])
        # A place that held nothing back has at least this capacity; one that did has just this.
        critical, (crossing, is_open) = (
            _shown_critical(network, before, state),
            boundary_capacities(network, state, before),
        )
        capacity, readable = (
            np.concatenate([critical, crossing]),
            np.concatenate([before < 0.999 * network.jam, is_open]),
        )
        held_back = np.concatenate([state.speed, state.passed]) < 1 - _SAME
        limited = readable & held_back
        slack = np.concatenate([2 * tolerance, np.full(len(crossing), _SAME)])
        struck = limited & (capacity < usual * (1 - slack))
        self._incidents.note_capacities(capacity, readable, struck, state.step, slack)
        normal = (limited & ~struck)[:regions]
        self._measured[normal] = critical[normal]
        self._carried = np.where(
            held_back[:regions], self._carried, np.maximum(self._carried, critical * (1 - tolerance))
        )


class ProbingForecast(SpeedForecast):
    """Believes the critical accumulation that each region's speed last showed, and all else as announced.

    It needs to know nothing of the scenario's surprises. A region that flows freely above the belief raises it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.network = scenario, scenario.network
        self._announced = self._day = announced_day(scenario)
        self._previous: State | None = None

    def learn(self, state: State, tolerance: Floats) -> Day:
        previous = self._previous
        self._previous = state
        if previous is None or state.step != previous.step + 1:
            self._day = self._announced
            return self._day
        network, before, critical = self.network, previous.accumulation, self._day.critical
        is_news = np.abs(state.speed - speeds(network, before, critical)) > np.maximum(tolerance, _SAME)
        tried = np.maximum(
            np.minimum(_RECOVERY * before, network.critical),
            np.minimum(_PROBE * before, highest_critical(before, network.jam)),
        )
        is_free = state.speed >= 1 - _SAME
        critical = np.where(is_news & is_free, np.maximum(tried, critical), critical)
        critical = np.where(
            is_news & ~is_free & (state.speed > _SAME), _shown_critical(network, before, state), critical
        )
        self._day = self._day._replace(critical=critical)
        return self._day


def _shown_critical(network: Network, before: Floats, state: State) -> Floats:
    shown = critical_showing(network, before, np.minimum(state.speed, 1))
    return np.clip(shown, _LEAST_CAPACITY * network.critical, highest_critical(network.critical, network.jam))


FORECASTS: dict[str, Callable[[Scenario], Forecast]] = {"learning": LearningForecast, "announced": AnnouncedForecast}
