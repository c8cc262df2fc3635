"""The on-time arrival problem as a Gymnasium environment. Importing this registers the ids."""

import gymnasium

from ota_gym.actions import Control, decode_action, encode_action, no_control
from ota_gym.env import OTAEnv
from ota_gym.errors import InputError, ScenarioError, ScenarioWarning
from ota_gym.metrics import Scores
from ota_gym.observations import observation_parts
from ota_gym.scenario import (
    Boundary,
    Incident,
    Region,
    Scenario,
    Surprises,
    grid_scenario,
    load_scenario,
    save_scenario,
)
from ota_gym.state import State

__all__ = [
    "ENVIRONMENTS",
    "Boundary",
    "Control",
    "Incident",
    "InputError",
    "OTAEnv",
    "Region",
    "Scenario",
    "ScenarioError",
    "ScenarioWarning",
    "Scores",
    "State",
    "Surprises",
    "decode_action",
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
    "OTA-v0": "grid16-congested",
}

for _id, _scenario in ENVIRONMENTS.items():
    gymnasium.register(
        _id,
        entry_point="ota_gym.env:OTAEnv",
        vector_entry_point="ota_gym.vector:OTAVectorEnv",
        kwargs={"scenario": _scenario},
    )
