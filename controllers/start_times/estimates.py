"""What any schedule would cost, from the bottlenecks' estimate and from the few that have been tried."""

import itertools
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from controllers.commuters import Equilibrium
from controllers.start_times.schedules import Schedule, Schedules
from controllers.start_times.vickrey import Bottlenecks
from ota_gym.arrays import Floats

_CASES = 3  # Random schedules, beside today's, under which bottlenecks are looked for.
_SCALE_DOUBT = 0.5  # of the estimate's gains, as a share of them
_ALIKE_MINUTES = 10.0  # Schedules whose mean shifts differ by less have like errors.
# The sizes that are weighed, as shares of today's cost.
_ERRORS, _NOISES = 0.001 * 2.0 ** np.arange(9), 0.004 * 2.0 ** np.arange(6)


class Estimates:
    """A Gaussian process, whose prior mean is the bottlenecks' estimate:

        tried cost = level + (1 + scale) · estimate + error(schedule) + noise                                   (3)

    An equilibrium is known only to about 1%, which can be as much as a schedule gains. So the sizes of the error and of
    the noise are those under which the trials are most likely, and a lucky trial counts for little.
    """

    def __init__(self, schedules: Schedules, today: Equilibrium, rng: np.random.Generator) -> None:
        cases = [schedules.today, *(schedules.drawn(rng) for _ in range(_CASES))]
        travellers, routes = today.travellers, today.itineraries.routes
        bottlenecks = Bottlenecks(
            today.streets, travellers, routes, today.weights, np.array([*map(schedules.shifts_seconds, cases)])
        )
        usual = bottlenecks.delay_minutes(np.zeros(len(travellers)))
        self._change = cache(lambda schedule: bottlenecks.delay_minutes(schedules.shifts_seconds(schedule)) - usual)
        free_minutes = today.weights.of(travellers).driving * routes.total(today.streets.seconds) / 60
        delay = travellers.vehicles * np.maximum(today.costs_minutes - free_minutes, 0)
        # A party that meets no queue today explains no error.
        self._weight = np.bincount(schedules.party, delay, len(schedules.parties) + 1) / (delay.sum() or 1)
        self._today_minutes = today.cost_minutes
        self.tried: list[Schedule] = []
        self._residuals: list[float] = []
        self._error = 0.0
        self._inverse: np.ndarray = np.zeros((0, 0))

    def learn(self, schedule: Schedule, cost_minutes: float) -> None:
        self.tried.append(schedule)
        self._residuals.append(cost_minutes - self._today_minutes - self._change(schedule))
        smooth, alike = self._covariances(self.tried)
        residuals = np.array(self._residuals)
        variances = ((sizes * (self._today_minutes or 1)) ** 2 for sizes in (_ERRORS, _NOISES))

        def covariance(error: float, noise: float) -> Floats:
            return smooth + error * alike + noise * np.eye(len(alike))

        def surprise(sizes: tuple[float, float]) -> float:
            matrix = covariance(*sizes)
            return float(np.linalg.slogdet(matrix)[1] + residuals @ np.linalg.solve(matrix, residuals))

        self._error, noise = min(itertools.product(*variances), key=surprise)
        self._inverse = np.linalg.inv(covariance(self._error, noise))

    def cost_minutes(self, schedules: list[Schedule]) -> Floats:
        prior = self._today_minutes + self._changes(schedules)
        return prior + self._with_tried(schedules) @ self._inverse @ self._residuals if self.tried else prior

    def doubt_minutes(self, schedules: list[Schedule]) -> Floats:
        """The standard deviation of each."""
        shared = self._with_tried(schedules)
        prior = self._today_minutes**2 + (_SCALE_DOUBT * self._changes(schedules)) ** 2 + self._error
        return np.sqrt(np.maximum(prior - (shared @ self._inverse * shared).sum(axis=1), 0))

    def _changes(self, schedules: list[Schedule]) -> Floats:
        return np.array([*map(self._change, schedules)])

    def _with_tried(self, schedules: list[Schedule]) -> Floats:
        smooth, alike = self._covariances(schedules)
        return smooth + self._error * alike

    def _covariances(self, schedules: list[Schedule]) -> tuple[Floats, Floats]:
        """With the trials: that of the level and the scale, and the correlation of the errors."""
        scale = _SCALE_DOUBT**2 * np.outer(self._changes(schedules), self._changes(self.tried))
        apart = cdist(self._position(schedules), self._position(self.tried), "cityblock")
        return self._today_minutes**2 + scale, np.exp(-apart / _ALIKE_MINUTES)

    def _position(self, schedules: list[Schedule]) -> Floats:
        """Against the mean shift, since nothing changes if all move alike."""
        shifts = np.pad(schedules, ((0, 0), (0, 1)))
        return self._weight * (shifts - (shifts @ self._weight)[:, None])
