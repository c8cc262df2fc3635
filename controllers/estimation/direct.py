"""The estimator for exact sensors."""

from collections.abc import Callable

from controllers.estimation.forecasts import Forecast, LearningForecast
from controllers.estimation.protocol import Belief
from ota_gym import Control, Scenario, State


class DirectEstimator:
    """Takes each measurement for the true state, and leaves the day to a `Forecast`. It filters no noise."""

    def __init__(self, scenario: Scenario, forecast: Callable[[Scenario], Forecast] = LearningForecast) -> None:
        self.forecast = forecast(scenario)

    def update(self, measurement: State, last_control: Control | None) -> Belief:
        return Belief(measurement, self.forecast(measurement))
