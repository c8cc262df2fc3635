"""The links, turns and travellers beneath a city's regions."""

from ota_gym.streets.city import StreetCity, load_city
from ota_gym.streets.itineraries import FixedTraffic, Itineraries, Weights
from ota_gym.streets.network import Streets
from ota_gym.streets.routes import Routes
from ota_gym.streets.travellers import Travellers

__all__ = [
    "FixedTraffic",
    "Itineraries",
    "Routes",
    "StreetCity",
    "Streets",
    "Travellers",
    "Weights",
    "load_city",
    "read_travellers",  # It is in ota_gym.importers.travellers, and served by the table of released names.
]
