"""The ends of the control loop that all model-based controllers share: `info` comes in, and an action goes out."""

from collections.abc import Callable, Mapping
from typing import Any

from controllers.estimation.direct import DirectEstimator
from controllers.estimation.forecasts import Forecast, LearningForecast
from controllers.estimation.kalman import KalmanEstimator
from controllers.estimation.protocol import Belief, Estimator
from controllers.loading import load_class
from ota_gym import Control, InputError, RoutedControl, Scenario, State
from ota_gym.arrays import Floats32
from ota_gym.envs.actions import encode_valid
from ota_gym.filters.traffic import needs_filter
from ota_gym.model.state import StateLayout
from ota_gym.scenario.on_streets import as_on_streets

# A class that takes the scenario, or its name as "module:Class" or "path/to/file.py:Class".
EstimatorSource = Callable[[Scenario], Estimator] | str


def default_estimator(scenario: Scenario, forecast: Callable[[Scenario], Forecast] = LearningForecast) -> Estimator:
    """A `KalmanEstimator` where readings leave doubt, and else a `DirectEstimator` with this forecast."""
    return KalmanEstimator(scenario) if needs_filter(scenario) else DirectEstimator(scenario, forecast)


def estimator_with(scenario: Scenario, forecast: Callable[[Scenario], Forecast]) -> Estimator:
    """One whose day is this forecast's. It needs a filter only for the state, and so only behind sensors."""
    return (KalmanEstimator if scenario.sensors else DirectEstimator)(scenario, forecast)


class EstimatorLoop:
    """Gives each episode a new estimator, and tells it each measurement and each control."""

    def __init__(self, scenario: Scenario, estimator: EstimatorSource) -> None:
        self._scenario, self._layout = scenario, StateLayout.of(scenario)
        self._build = load_class(estimator) if isinstance(estimator, str) else estimator
        built = self._build(scenario) if callable(self._build) else None
        if not isinstance(built, Estimator):
            raise InputError(
                f"the estimator {estimator!r} is not a class with a method update(measurement, last_control); "
                "give one that is built as Class(scenario)"
            )
        self._estimator, self._last_step = built, -1
        self._last_control: Control | RoutedControl | None = None
        self.is_new_episode = False

    def believe(self, info: Mapping[str, Any]) -> Belief:
        """The belief after the measurement in `info`. A clock that has not moved on means a new episode."""
        self.measurement = State(self._layout, info["state"], info.get("missing"))
        self.is_new_episode = self.measurement.step <= self._last_step
        # Streets are measured by region even if the scenario has no sensors, and that takes a filter.
        is_told_too_little = self.measurement.missing is not None and self._scenario.sensors is None
        if is_told_too_little:
            self._scenario = as_on_streets(self._scenario)
        if self.is_new_episode or is_told_too_little:
            self._estimator, self._last_control = self._build(self._scenario), None
        self._last_step = self.measurement.step
        estimator, control = self._estimator, self._last_control
        if type(estimator) is DirectEstimator and estimator.only_reads:
            # The belief may be kept, so a view into somebody's buffer is still copied.
            is_own = self.measurement.vector.flags.owndata
            return estimator.update(self.measurement if is_own else self.measurement.copy(), None)
        dense = control.dense(self._scenario.network) if isinstance(control, RoutedControl) else control
        return estimator.update(self.measurement.copy(), dense)

    def skip(self, info: Mapping[str, Any]) -> None:
        """Let a step pass unseen by the estimator."""
        self.measurement = State(self._layout, info["state"])
        self._last_step = self.measurement.step

    def note(self, control: Control | RoutedControl) -> None:
        """Keep `control` for the estimator's next update, where no action is wanted."""
        self._last_control = control

    def action(self, control: Control | RoutedControl) -> Floats32:
        """The action for a valid `control`. The environment reads it against the measurement, and not the belief."""
        self.note(control)
        network = self._scenario.network
        dense = control.dense(network) if isinstance(control, RoutedControl) else control
        return encode_valid(network, self._layout, self.measurement.vector, dense)
