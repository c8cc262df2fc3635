"""From measurements to a belief about the city's state and about the day."""

from controllers.estimation.direct import DirectEstimator
from controllers.estimation.forecasts import AnnouncedForecast, Forecast, LearningForecast, ProbingForecast
from controllers.estimation.kalman import KalmanEstimator
from controllers.estimation.protocol import Belief, Estimator, Uncertainty

__all__ = [
    "AnnouncedForecast",
    "Belief",
    "DirectEstimator",
    "Estimator",
    "Forecast",
    "KalmanEstimator",
    "LearningForecast",
    "ProbingForecast",
    "Uncertainty",
]
