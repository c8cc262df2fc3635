"""The Gymnasium environment on simulated streets."""

import os

from ota_gym.envs.copies import SensorSource
from ota_gym.envs.single import OTAEnv
from ota_gym.plants.streets import StreetPlants
from ota_gym.scenario import Scenario, load_scenario
from ota_gym.scenario.grids import STREET_GRID


class StreetsEnv(OTAEnv):
    """`OTAEnv`'s task, with real vehicles in UXsim or SUMO in place of the regional model.

    Spaces, reward and `info` are those of `OTAEnv` on the same scenario, so its controllers and policies play this.

    ## Action

    Admissions release whole vehicles. A pair's go in the order in which each would have to leave to be on time,
    given the length of its own trip. Split ratios choose the next region, and drivers find their way inside it.
    As far as the split ratios are no control's, they give no advice: drivers then re-route by the simulator's live
    travel times. So the all-zero action is a city in which everybody leaves on time and follows a satnav.

    ## Observation

    Each region's count and speed are measured, and so is who has left and who has arrived. Whose the vehicles in a
    region are is not. A vehicle that waits to enter the road counts as being in its origin.
    `info["platoon"]` is how many vehicles leave and drive as one.

    ## Arguments

    `scenario` is `"grid16-streets"`, a folder that `ota import` or `ota calibrate` wrote, or a `Scenario` that was
    loaded from one. `simulator` is `"uxsim"` or `"sumo"`, and by default the one for the city's format.
    `render_mode` and `sensor` are as in `OTAEnv`.

    SUMO runs in a process of its own, which `close` ends.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = STREET_GRID,
        simulator: str | None = None,
        render_mode: str | None = None,
        *,
        sensor: SensorSource | None = None,
    ) -> None:
        scenario = load_scenario(scenario)
        super().__init__(scenario, render_mode, plant=StreetPlants.of(scenario, simulator), sensor=sensor)
