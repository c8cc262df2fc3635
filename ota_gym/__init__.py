"""The on-time arrival problem as a Gymnasium environment. Importing this registers the ids."""

from ota_gym.released.importing import install

install()  # First, so that the modules below are loaded with their old names too.

import gymnasium

from ota_gym.envs.actions import decode_action, encode_action
from ota_gym.envs.observations import observation_parts
from ota_gym.envs.padding import city_parts
from ota_gym.envs.sensors import Sensor
from ota_gym.envs.single import OTAEnv
from ota_gym.errors import InputError, ScenarioError, ScenarioWarning
from ota_gym.model.control import Control, RoutedControl, no_control
from ota_gym.model.scores import Scores
from ota_gym.model.state import State
from ota_gym.plants import Plant
from ota_gym.scenario import (
    Boundary,
    Incident,
    OnRoad,
    Region,
    Scenario,
    Sensors,
    Surprises,
    draw_city,
    grid_scenario,
    load_scenario,
    save_scenario,
)

__all__ = [
    "ENVIRONMENTS",
    "Boundary",
    "Control",
    "Incident",
    "InputError",
    "OTAEnv",
    "OnRoad",
    "Plant",
    "Region",
    "RoutedControl",
    "Scenario",
    "ScenarioError",
    "ScenarioWarning",
    "Scores",
    "Sensor",
    "Sensors",
    "State",
    "Surprises",
    "city_parts",
    "decode_action",
    "draw_city",
    "encode_action",
    "grid_scenario",
    "load_scenario",
    "no_control",
    "observation_parts",
    "save_scenario",
]

ENVIRONMENTS = {
    "OTA-16Region-v0": "grid16-congested",
    "OTA-16Region-Normal-v0": "grid16-normal",
    "OTA-16Region-Uncertain-v0": "grid16-uncertain",
    "OTA-16Region-Realistic-v0": "grid16-realistic",
    "OTA-Perimeter-v0": "two-region",
    "OTA-Perimeter-Noisy-v0": "two-region-noisy",
    "OTA-v0": "grid16-congested",
}

for _id, _scenario in ENVIRONMENTS.items():
    gymnasium.register(
        _id,
        entry_point="ota_gym.envs.single:OTAEnv",
        vector_entry_point="ota_gym.envs.vector:OTAVectorEnv",
        kwargs={"scenario": _scenario},
    )
gymnasium.register(
    "OTA-16Region-Compact-v0",
    entry_point="ota_gym.wrappers.scaled:make",
    vector_entry_point="ota_gym.wrappers.scaled:make_vector",
    kwargs={"scenario": ENVIRONMENTS["OTA-16Region-v0"]},
)
gymnasium.register("OTA-Streets-v0", entry_point="ota_gym.envs.streets:StreetsEnv")
gymnasium.register(
    "OTA-Cities-v0",
    entry_point="ota_gym.envs.cities:CitiesEnv",
    vector_entry_point="ota_gym.envs.cities:CitiesVectorEnv",
)
