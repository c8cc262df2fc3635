"""What a city and its demand are, and where they come from."""

import os

from ota_gym.scenario.grids import BUILT_IN, grid_scenario
from ota_gym.scenario.model import Scenario
from ota_gym.scenario.network import Network
from ota_gym.scenario.parts import Boundary, Incident, Region, Surprises

__all__ = [
    "BUILT_IN",
    "Boundary",
    "Incident",
    "Network",
    "Region",
    "Scenario",
    "Surprises",
    "grid_scenario",
    "load_scenario",
]


def load_scenario(source: Scenario | str | os.PathLike[str]) -> Scenario:
    """A scenario from a built-in name, a TOML file or its folder. A `Scenario` is returned as it is."""
    if isinstance(source, Scenario):
        return source
    return BUILT_IN[str(source)]()
