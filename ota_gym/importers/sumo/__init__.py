"""Networks and demand in the files of the SUMO traffic simulator. Reading them does not need SUMO."""

from ota_gym.importers.sumo.city import SumoCity, read_sumo

__all__ = ["SumoCity", "read_sumo"]
