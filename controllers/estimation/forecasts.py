"""What a controller believes about the day. A forecast sees each state once, and never the future."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import erfcx

from ota_gym import Scenario, State
from ota_gym.arrays import Floats
from ota_gym.model.boundary import capacity_from_flow, receiving_share
from ota_gym.model.day import Day, announced_day
from ota_gym.model.departures import announced_ready
from ota_gym.model.mfd import critical_from_speed
from ota_gym.scenario.parts import SPREAD_LIMIT

# Measurements that differ by less than this share are the same.
_SAME = 1e-6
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


class LearningForecast:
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
        self._incidents: dict[int, tuple[int, float]] = {}  # place: the step after its last, and its capacity
        self._previous: State | None = None
        minutes = max((incident.duration_minutes for incident in scenario.surprises.incidents), default=0)
        self._incident_steps = max(round(minutes * 60 / scenario.step_seconds), 1)

    def __call__(self, state: State) -> Day:
        if not self.scenario.surprises.any:
            return self._day
        if self._previous is not None and self._previous.step == state.step - 1:
            self._measure(state, self._previous.accumulation)
        self._previous = state
        critical = self._critical()
        usual = np.concatenate([critical, self.network.capacity])
        incidents = [
            (place, 0, after, min(capacity / usual[place], 1.0))
            for place, (after, capacity) in self._incidents.items()
            if after > state.step
        ]
        return Day(self._demand_share(state), critical, np.array(incidents, dtype=np.float64).reshape(-1, 4))

    def _demand_share(self, state: State) -> Floats:
        announced = np.resize(announced_ready(self.network, state.step), state.layout.groups)
        return np.divide(state.ready, announced, out=self._day.demand_share.copy(), where=announced > 0)

    def _critical(self) -> Floats:
        mean = self.network.critical
        spread = self.scenario.surprises.capacity_variation * mean
        if not spread.any():
            return mean.copy()
        # The mean of a normal distribution that is cut off below.
        above = math.sqrt(2 / math.pi) / erfcx(np.maximum((self._carried - mean) / spread, -10) / math.sqrt(2))
        believed = mean + spread * (np.minimum(above, SPREAD_LIMIT) - self.caution)
        believed = np.minimum(np.maximum(believed, self._carried), (mean + self.network.jam) / 2)
        return np.where(np.isnan(self._measured), believed, self._measured)

    def _measure(self, state: State, before: Floats) -> None:
        """Invert Eq. 2 and 9 wherever they held traffic back in the last step."""
        network, regions = self.network, len(before)
        lowest = network.critical * (1 - SPREAD_LIMIT * self.scenario.surprises.capacity_variation)
        usual = np.concatenate([np.where(np.isnan(self._measured), lowest, self._measured), network.capacity])
        entered = (before[network.target], network.jam[network.target], network.alpha)
        # A place that held nothing back has at least this capacity; one that did has exactly this.
        capacity = np.concatenate(
            [critical_from_speed(before, state.speed, network.jam), capacity_from_flow(state.crossed, *entered)]
        )
        readable = np.concatenate([before < 0.999 * network.jam, receiving_share(*entered) > 1e-3])
        limited = readable & (np.concatenate([state.speed, state.passed]) < 1)
        struck = limited & (capacity < usual * (1 - _SAME))

        for place, (_, reduced) in list(self._incidents.items()):
            if readable[place] and capacity[place] > reduced * (1 + _SAME):
                del self._incidents[place]
        for place in np.flatnonzero(struck).tolist():
            after = self._incidents.get(place, (state.step - 1 + self._incident_steps, 0.0))[0]
            self._incidents[place] = (max(after, state.step + 1), capacity[place])
        normal = (limited & ~struck)[:regions]
        self._measured[normal] = capacity[:regions][normal]
        self._carried = np.where(state.speed == 1, np.maximum(self._carried, before), self._carried)


class ProbingForecast:
    """Believes the critical accumulation that each region's speed last showed, and all else as announced.

    It needs to know nothing of the scenario's surprises. A region that flows freely above the belief raises it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.network = scenario.network
        self._announced = self._day = announced_day(scenario)
        self._previous: State | None = None

    def __call__(self, state: State) -> Day:
        previous, self._previous = self._previous, state
        if previous is None or state.step != previous.step + 1:
            self._day = self._announced
            return self._day
        announced, jam, before = self.network.critical, self.network.jam, previous.accumulation
        tried = np.maximum(np.minimum(_RECOVERY * before, announced), np.minimum(_PROBE * before, (before + jam) / 2))
        critical = np.where((state.speed == 1) & (before > self._day.critical), tried, self._day.critical)
        shown = (state.speed < 1) & (state.speed > 1e-6)
        critical = np.where(shown, critical_from_speed(before, state.speed, jam), critical)
        self._day = self._day._replace(critical=critical)
        return self._day


FORECASTS: dict[str, Callable[[Scenario], Forecast]] = {"learning": LearningForecast, "announced": AnnouncedForecast}
