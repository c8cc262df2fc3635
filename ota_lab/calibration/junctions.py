"""What the junctions let each road pass, from the same day and the same measurements as a street plan's."""

import tempfile
from dataclasses import replace
from pathlib import Path

from controllers.itineraries.corrections import Corrector
from ota_gym import Scenario
from ota_gym.arrays import Floats
from ota_gym.plants.streets import StreetPlants
from ota_gym.streets import Weights
from ota_gym.streets.city import SUMO_FILES
from ota_lab.evaluation.no_advice import day_without_advice
from ota_lab.evaluation.simulated import Simulation, Watch


def passable_veh_h(scenario: Scenario, plants: StreetPlants, watch: Watch) -> Floats:
    """[link] The city's folder keeps the day, so after `ota plan` none is played."""
    streets = replace(plants.streets.city.streets, simulator=plants.simulator)
    folder = scenario.imported.folder if scenario.imported else None
    with tempfile.TemporaryDirectory(prefix="ota-day-") as scratch:
        files = (folder or Path(scratch)) / SUMO_FILES
        simulation = Simulation(streets, plants.streets.travellers, Weights(), files, Path(scratch))
        played = day_without_advice(simulation, folder, watch)
    corrector = Corrector(streets, simulation.simulator.capacity_share)
    corrector.learn_from_no_advice(played.day)
    return corrector.passable_veh_h()
