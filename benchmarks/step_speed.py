"""What a step costs beside Pendulum-v1's, and how that grows with the city. For docs/measurements.md.

    python benchmarks/step_speed.py

Each figure is the least wall time of five rounds, taken by turns. A round is one whole episode and its reset, through
`gym.make` or `gym.make_vec`, with random actions made beforehand. It exits 1 if a target is missed.
"""

import os
import sys
import time
from itertools import cycle, islice, product
from typing import Any

import gymnasium as gym
import numpy as np

from controllers.rl import default_settings
from ota_gym import grid_scenario, load_scenario
from ota_gym.scenario.cities import LEVELS, STEPS

ROUNDS, COPIES, CITIES = 5, 256, "OTA-Cities-v0"
SINGLE_TARGET, VECTOR_TARGET = 1.1, 0.15
# Large cities get fewer copies, to keep their actions under this many numbers.
MOST_NUMBERS = 2_500_000


def microseconds(env: Any, steps: int) -> float:
    """For one step of one copy. Small actions keep traffic moving, as a policy's would."""
    rng = np.random.default_rng(0)
    actions = [rng.uniform(-0.1, 0.1, env.action_space.shape).astype(np.float32) for _ in range(4)]
    started = time.perf_counter()
    env.reset(seed=0)
    for action in islice(cycle(actions), steps):
        env.step(action)
    return (time.perf_counter() - started) * 1e6 / steps / getattr(env, "num_envs", 1)


def measure(scenario: Any, is_wrapped: bool) -> tuple[int, list[float]]:
    """The copies, and the cost of Pendulum, one environment, a vector copy, and a vector copy as trained."""
    single, wrapping = gym.make("OTA-v0", scenario=scenario), default_settings(scenario).wrapping
    copies = min(COPIES, MOST_NUMBERS // single.action_space.shape[0])
    vector, wrapped = (gym.make_vec("OTA-v0", copies, scenario=scenario) for _ in range(2))
    hold = wrapping.act_every
    jobs = (
        (gym.make("Pendulum-v1"), 200, 1),
        (single, scenario.steps, 1),
        (vector, scenario.steps, 1),
        (wrapping.apply(wrapped), scenario.steps // hold, hold),
    )[: 3 + is_wrapped]
    rounds = [[microseconds(env, steps) / held for env, steps, held in jobs] for _ in range(ROUNDS)]
    return copies, np.min(rounds, axis=0).tolist()


def generated_cities(level: str, copies: int) -> tuple[float, float]:
    """Milliseconds for one copy's reset and for its episode's steps, over the same 64 cities."""
    env = gym.make_vec(CITIES, copies, level=level) if copies > 1 else gym.make(CITIES, level=level)
    action = np.random.default_rng(0).uniform(-0.1, 0.1, env.action_space.shape).astype(np.float32)
    rounds = np.zeros((ROUNDS, 2))
    for seconds, seed in product(rounds, range(0, 64, copies)):
        started = time.perf_counter()
        env.reset(seed=seed)
        drawn = time.perf_counter()
        for _ in range(STEPS):
            env.step(action)
        seconds += drawn - started, time.perf_counter() - drawn
    return tuple((rounds.min(axis=0) * 1000 / 64).tolist())


def main() -> None:
    cities = [load_scenario("grid16-congested"), load_scenario("grid16-uncertain")]
    cities += [grid_scenario(side, side, mean_demand_veh_h=1500 * side) for side in (3, 6)]
    print(
        "| city | pairs | actions | single, µs | over Pendulum | copies | per copy, µs | over Pendulum | wrapped, µs |"
    )
    print("|---|" + "---:|" * 8)
    ratios = []
    for city in cities:
        copies, (pendulum, single, vector, *wrapped) = measure(city, is_wrapped=len(city.pairs) < 100)
        ratios.append((single / pendulum, vector / pendulum, pendulum))
        sizes = f"{len(city.pairs):,} | {(len(city.boundaries) + 2) * len(city.pairs):,}"
        costs = f"{single:.1f} | {ratios[-1][0]:.2f} | {copies} | {vector:.1f} | {ratios[-1][1]:.2f}"
        print(f"| {city.name} | {sizes} | {costs} | {f'{wrapped[0]:.1f}' if wrapped else ''} |", flush=True)
    single, vector, pendulum = ratios[0]
    print(
        f"\nA Pendulum-v1 step took {pendulum:.1f} µs. On grid16-congested the targets are {SINGLE_TARGET} of it "
        f"for a single step and {VECTOR_TARGET} for a copy."
    )
    largest = ratios[-1][1] / ratios[-1][0]
    print(f"In the largest city a copy costs {largest:.2f} of a single environment, and the target is 1.")
    os.environ["OMP_NUM_THREADS"] = "1"
    _, (_, alone, copy) = measure(cities[-1], is_wrapped=False)
    print(f"On one thread it costs {copy / alone:.2f}.\n")
    print(f"| {CITIES} | copies | reset, ms | an episode's steps, ms | reset over steps |")
    print("|---|" + "---:|" * 4)
    resets = []
    for level, copies in product(LEVELS, (1, 64)):
        reset, steps = generated_cities(level, copies)
        resets.append(reset / steps)
        print(f"| {level} | {copies} | {reset:.2f} | {steps:.2f} | {resets[-1]:.2f} |")
    sys.exit(single > SINGLE_TARGET or vector > VECTOR_TARGET or largest > 1 or max(resets) >= 1)


if __name__ == "__main__":
    main()
