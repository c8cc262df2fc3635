"""What controllers are told of a city that a simulator plays."""

import math

from ota_gym.scenario.definition import Scenario
from ota_gym.scenario.parts import Sensors

# Ours: how far a region's speed in one step, and its outflow over minutes, stray from its MFD on streets. A filter
# that is told less takes each red light for an incident.
_SPEED_NOISE, _OUTFLOW_SCATTER = 0.25, 0.2


def as_on_streets(scenario: Scenario) -> Scenario:
    """Streets are measured by region only, and never keep exactly to an MFD. Larger errors of its own stand."""
    sensors, surprises = scenario.sensors or Sensors(), scenario.surprises
    if sensors.noises[1] >= _SPEED_NOISE and surprises.outflow_scatter:
        return scenario
    return scenario.replace(
        sensors=sensors.model_copy(update={"speed_noise": max(sensors.noises[1], _SPEED_NOISE)}),
        surprises=surprises.model_copy(update={"outflow_scatter": surprises.outflow_scatter or _OUTFLOW_SCATTER}),
    )


def with_added_errors(scenario: Scenario) -> Scenario:
    """With only those errors in its sensors that the streets do not make by themselves."""
    sensors = scenario.sensors or Sensors()
    added = math.sqrt(max(sensors.noises[1] ** 2 - _SPEED_NOISE**2, 0))
    return scenario.replace(sensors=sensors.model_copy(update={"speed_noise": added}))
