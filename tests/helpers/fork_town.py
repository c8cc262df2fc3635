"""A town of four regions whose days can be worked out on paper, for either simulator.

home (0) -> 1 -> north (2) -> 4 -> work (5)        Links take a minute, but 3 -> 4 takes two.
             `-> south (3) -> 4                    1 is in home, and 4 in work.
"""

import dataclasses

import numpy as np
import pytest

from ota_gym import Boundary, Region, Scenario
from ota_gym.plants.streets import StreetPlants
from ota_gym.streets import StreetCity, Streets, Travellers
from ota_gym.streets.network import Signals
from ota_gym.streets.regions import RegionalStreets
from ota_gym.streets.travellers import Profile

SEVEN, STEPS, FIRST_WANTED, WANTED_STEPS = 7 * 3600, 60, 10, 10
NAMES = ["home", "north", "south", "work"]
TO_NORTH, TO_SOUTH = 0, 1
SIMULATORS = ["uxsim", "sumo"]


def fork(vehicles=100, simulator="uxsim", *, north_veh_h=1800, south_seconds=120, origins=(0,), **changes):
    """The scenario and its plants. Everybody wants to arrive from 07:10 to 07:20. SUMO gets signals too."""
    pytest.importorskip({"sumo": "libsumo"}.get(simulator, simulator))
    links = [(0, 1, 60, 3600), (1, 2, 60, 3600), (1, 3, 60, 3600), (2, 4, 60, north_veh_h), (3, 4, south_seconds, 1800)]
    streets = Streets.from_links("fork", [*links, (4, 5, 60, 3600)])
    if simulator == "sumo":
        xy = np.array([(0, 0), (0.8, 0), (1.4, 0.5), (1.2, -0.7), (2, 0), (2.8, 0)])
        signals = Signals(np.array([0, 0, 0, 0, 1, 0]), np.zeros(6), 27.0, 3.0)
        streets = dataclasses.replace(
            streets, link_ids=np.array(list("abcdef")), xy_km=xy, signals=signals, capacity_veh_h=np.full(6, 810.0)
        )
    wanted = SEVEN + 60 * (FIRST_WANTED + WANTED_STEPS * (np.arange(vehicles) + 0.5) / vehicles)
    trips = Travellers.of(np.resize(origins, vehicles), np.full(vehicles, 5), wanted, np.ones(vehicles))
    city = StreetCity(streets, trips, Profile(wanted[:1], wanted[-1:], np.ones(1)))
    regional = RegionalStreets(city, np.zeros(6, dtype=int)).with_regions(NAMES, np.array([0, 0, 1, 2, 3, 3]))
    mfd = {
        "length_km": 3,
        "free_speed_kmh": 50,
        "critical_density": 30,
        "jam_density": 130,
        "max_admission_veh_h": 7200,
    }
    desired = np.zeros((STEPS, 1))
    desired[FIRST_WANTED : FIRST_WANTED + WANTED_STEPS] = vehicles / WANTED_STEPS
    ends = [("home", "north"), ("home", "south"), ("north", "work"), ("south", "work")]
    scenario = Scenario(
        name="fork",
        regions=[
            Region(name=name, trip_length_km=minutes * 50 / 60, **mfd)
            for name, minutes in zip(NAMES, (2, 1, 2, 1), strict=True)
        ],
        boundaries=[Boundary(source=a, target=b, capacity_veh_h=3600, alpha=0.25) for a, b in ends],
        pairs=[("home", "work")],
        desired_arrivals=desired,
        step_seconds=60,
        start_seconds=SEVEN,
    )
    return scenario.replace(**changes), StreetPlants(regional, simulator)
