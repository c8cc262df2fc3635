"""What a city and its demand are, and where they come from."""

from ota_gym.scenario.cities import draw_city
from ota_gym.scenario.curves import cubic_mfd, trapezoid_mfd, two_parabola_mfd
from ota_gym.scenario.definition import Scenario
from ota_gym.scenario.grids import BUILT_IN, grid_scenario
from ota_gym.scenario.network import Network
from ota_gym.scenario.parts import Boundary, Incident, OnRoad, Region, Sensors, Surprises
from ota_gym.scenario.reading import load_scenario
from ota_gym.scenario.writing import save_scenario

__all__ = [
    "BUILT_IN",
    "Boundary",
    "Incident",
    "Network",
    "OnRoad",
    "Region",
    "Scenario",
    "Sensors",
    "Surprises",
    "cubic_mfd",
    "draw_city",
    "grid_scenario",
    "load_scenario",
    "save_scenario",
    "trapezoid_mfd",
    "two_parabola_mfd",
]
