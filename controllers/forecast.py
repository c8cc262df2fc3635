"""What a planner believes about the day. A forecast sees each state once, and never the future."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import erfcx

from controllers.planning.situation import announced_day
from ota_gym import Scenario, State
from ota_gym.arrays import Floats
from ota_gym.days import Day
from ota_gym.scenario.parts import SPREAD_LIMIT

# Measurements that differ by less than this share are the same.
_SAME = 1e-6


class Forecast(Protocol):
    """Built as `Class(scenario)` for each episode, and called in each step."""

    def __call__(self, state: State) -> Day: ...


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
        desired = self.network.cumulative_desired
        ahead = np.minimum(state.step + self.network.lead, len(desired) - 1)
        announced = np.resize(desired[ahead, np.arange(len(ahead))], state.layout.groups)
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
        moving = state.speed * before
        open_share = np.minimum((1 - before / network.jam)[network.target] / (1 - network.alpha), 1)
        # A place that held nothing back has at least this capacity; one that did has exactly this.
        capacity = np.concatenate(
            [
                moving * network.jam / np.maximum(network.jam - before + moving, 1e-12),
                state.crossed / np.maximum(open_share, 1e-12),
            ]
        )
        readable = np.concatenate([before < 0.999 * network.jam, open_share > 1e-3])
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


FORECASTS: dict[str, Callable[[Scenario], Forecast]] = {"learning": LearningForecast, "announced": AnnouncedForecast}
