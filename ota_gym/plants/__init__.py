"""Plants: the cities that a control acts on. The regional model is one, and a simulator can be another."""

from ota_gym.plants.protocol import Plant
from ota_gym.plants.regional import RegionalPlant

__all__ = ["Plant", "RegionalPlant"]
