"""The estimator for exact counts."""

from collections.abc import Callable

from controllers.estimation.forecasts import (
    AnnouncedForecast,
    Forecast,
    LearningForecast,
    ProbingForecast,
    SpeedForecast,
)
from controllers.estimation.protocol import Belief
from ota_gym import Control, Scenario, State
from ota_gym.filters.speeds import SpeedCalibration


class DirectEstimator:
    """Takes each measurement for the true state, and leaves the day to a `Forecast`. It only calibrates the speeds."""

    def __init__(self, scenario: Scenario, forecast: Callable[[Scenario], Forecast] = LearningForecast) -> None:
        self.forecast = forecast(scenario)
        self._speeds = SpeedCalibration(scenario)

    @property
    def only_reads(self) -> bool:
        """Whether the forecast is known to leave the measurement as it is."""
        return type(self.forecast) in (AnnouncedForecast, LearningForecast, ProbingForecast)

    def update(self, measurement: State, last_control: Control | None) -> Belief:
        state = measurement
        if state.step or (state.speed != 1).any():  # The start's free speeds teach nothing.
            state = State(state.layout, self._speeds.corrected(state.vector[None])[0])
        if isinstance(self.forecast, SpeedForecast) and self.only_reads:
            return Belief(state, self.forecast.learn(state.copy(), self._speeds.tolerance[0]))
        return Belief(state, self.forecast(measurement))
