"""OpenStreetMap extracts, which SUMO's converter turns into streets."""

from ota_gym.importers.osm.city import read_osm
from ota_gym.importers.osm.converting import CREDIT

__all__ = ["CREDIT", "read_osm"]
