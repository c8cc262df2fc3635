"""What controllers are told of a city that a simulator plays."""

import math

from ota_gym.scenario.definition import Scenario
from ota_gym.scenario.parts import Sensors

# Ours: how far a region's count and speed swing from step to step on streets, and how far its outflow strays from an
# MFD that nobody has fitted. A filter that is told less takes each red light for an incident.
_NOISES, _OUTFLOW_SCATTER = {"noise": 0.15, "speed_noise": 0.3}, 0.2


def as_on_streets(scenario: Scenario) -> Scenario:
    """Streets are measured by region only, and never keep exactly to an MFD. Larger errors of its own stand."""
    own, surprises = scenario.sensors or Sensors(), scenario.surprises
    sensors = own.model_copy(
        update={key: max(noise, _NOISES[key]) for key, noise in zip(_NOISES, own.noises, strict=True)}
    )
    if sensors == scenario.sensors and surprises.outflow_scatter:
        return scenario
    scatter = surprises.outflow_scatter or _OUTFLOW_SCATTER
    return scenario.replace(sensors=sensors, surprises=surprises.model_copy(update={"outflow_scatter": scatter}))


def with_added_errors(scenario: Scenario) -> Scenario:
    """With only those errors in its sensors that the streets do not make by themselves."""
    own = scenario.sensors or Sensors()
    added = {
        key: math.sqrt(max(noise**2 - _NOISES[key] ** 2, 0)) for key, noise in zip(_NOISES, own.noises, strict=True)
    }
    return scenario.replace(sensors=own.model_copy(update=added))
