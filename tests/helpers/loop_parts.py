"""A plant, sensors and an estimator of a user's own."""

import numpy as np
from reference_plant import ReferencePlant

from controllers.estimation import DirectEstimator
from ota_gym import State
from ota_gym.model.step import close_step
from ota_gym.plants import RegionalPlant


class OwnPlant:
    """The independent NumPy model behind the protocol. It reports no speeds or crossings."""

    def __init__(self, scenario):
        self.scenario, self.share, self.closed = scenario, np.ones(len(scenario.pairs)), False

    def reset(self, rng):
        self.city, self.now = ReferencePlant(self.scenario), State.at_start(self.scenario, self.share)

    def step_control(self, control):
        self.city.step(*control)
        self.now.vehicles[:], self.now.arrived[:] = self.city.n.T, self.city.arrived
        self.now.admitted[:] = self.city.desired[-1] - self.city.waiting
        close_step(self.scenario, self.now, self.share)

    def state(self):
        return self.now

    def close(self):
        self.closed = True


def slow_plant(scenario):
    """Every trip is half as long again as announced."""
    regions = [place.model_copy(update={"trip_length_km": 1.5 * place.trip_length_km}) for place in scenario.regions]
    return RegionalPlant(scenario.replace(regions=regions))


class HalfSensor:
    """Sees half of the vehicles on the road."""

    def __init__(self, scenario):
        pass

    def reset(self, rng):
        self.rng = rng

    def measure(self, state):
        state.vehicles[:] /= 2
        return state


class NoisySensor(HalfSensor):
    def measure(self, state):
        state.vehicles[:] *= self.rng.lognormal(0, 1, state.vehicles.shape)
        return state


class DoublingEstimator(DirectEstimator):
    """Undoes `HalfSensor`."""

    def update(self, measurement, last_control):
        measurement.vehicles[:] *= 2
        return super().update(measurement, last_control)
