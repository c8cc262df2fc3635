"""What steering a simulator adds to its own time.

    python benchmarks/coupling.py [CITY:SIMULATOR:CONTROLLER ...]

A whole episode of the environment, without the controller's time, is set against the same departures played by the
simulator alone, with its own routing. The part of the episode that is spent inside the simulator's engine is shown too.
"""

import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

import ota_gym
from controllers.registry import make_controller
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.day import Departures, Task
from ota_gym.streets import Routes
from ota_gym.streets.city import SUMO_FILES

USUAL = ("grid16-streets:uxsim:no-control", "grid16-streets:uxsim:feedback", "grid16-streets:sumo:no-control")
MOST_ADDED = 0.3


def episode_seconds(env: ota_gym.OTAEnv, name: str, steps: int) -> float:
    controller, started = make_controller(name, env.scenario), time.perf_counter()
    observation, info = env.reset(seed=1)
    seconds = time.perf_counter() - started
    for _ in range(steps):
        action, started = controller.act(observation, info), time.perf_counter()
        observation, *_, info = env.step(action)
        seconds += time.perf_counter() - started
    return seconds


def alone_seconds(env: ota_gym.OTAEnv, city: str) -> float:
    """As `ota simulate` plays them."""
    plant, scenario = env.plant, env.scenario
    left = ~np.isnan(plant.tracks.leave_seconds)
    routes = Routes(np.zeros(left.sum() + 1, dtype=np.int64))
    departures = Departures(plant.roster.travellers.take(left), plant.tracks.leave_seconds[left], routes)
    end = plant.start_seconds + scenario.steps * scenario.step_seconds
    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        SIMULATORS[plant.simulator](
            Task(plant.streets, departures, end, 1, Path(scratch), Path(city, SUMO_FILES), plant.platoon)
        )
        return time.perf_counter() - started


def main() -> None:
    print("| city | simulator | controller | episode, s | engine, s | added | alone, s | over that |")
    added = []
    for case in sys.argv[1:] or USUAL:
        city, simulator, name = case.rsplit(":", 2)
        with gym.make("OTA-Streets-v0", scenario=city, simulator=simulator).unwrapped as env:
            episode_seconds(env, name, env.scenario.steps // 4)  # Loads the kernels.
            whole, engine = episode_seconds(env, name, env.scenario.steps), env.plant.summary()["simulator_seconds"]
            alone = alone_seconds(env, city)
        added.append(whole / alone - 1)
        cells = f"{whole:.2f} | {engine:.2f} | {whole / engine - 1:.0%} | {alone:.2f} | {whole / alone:.2f}"
        print(f"| {env.scenario.name} | {simulator} | {name} | {cells} |", flush=True)
    sys.exit(max(added) > MOST_ADDED)


if __name__ == "__main__":
    main()
