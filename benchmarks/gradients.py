"""What a gradient costs, in episodes, and how near it and the PyTorch step are to the plant.

    python benchmarks/gradients.py

An episode is the same controls through `RegionalPlant.step_control`, with no observations. The gradient includes its
own forward pass, and is of both OTA and TTT. The script fails if it costs over five episodes.
"""

import sys
from functools import partial
from timeit import repeat

import numpy as np
import torch
from gymnasium.utils.seeding import np_random

from controllers import Feedback
from controllers.gradients import controls_of, episode_gradient
from controllers.rl.differentiable import DifferentiablePlant
from ota_gym import Control, Scenario, grid_scenario, load_scenario
from ota_gym.plants import RegionalPlant

MOST_EPISODES, NUDGE = 5, 1e-7


def off_the_kinks(scenario: Scenario) -> Control:
    """`feedback`'s controls, jittered, so that no region or limit is exactly full and no share is zero."""
    rng, rule = np.random.default_rng(0), controls_of(scenario, Feedback(scenario))
    gates = None if rule.gates is None else rule.gates - rng.uniform(0.01, 0.03, rule.gates.shape)
    admissions = rule.admissions * rng.uniform(0.7, 0.9, rule.admissions.shape) + 1e-3
    return Control(admissions, rule.shares + rng.uniform(0.001, 0.01, rule.shares.shape), gates)


def play(scenario: Scenario, controls: list[Control]) -> RegionalPlant:
    plant = RegionalPlant(scenario)
    plant.reset(np_random(0)[0])
    for control in controls:
        plant.step_control(control)
    return plant


def by_step(controls: Control) -> list[Control]:
    gates = [None] * len(controls.shares) if controls.gates is None else controls.gates
    return list(map(Control, *controls, gates))


def slope_error(scenario: Scenario, controls: Control) -> float:
    """Against central differences of the plant's COC, along one random direction in all controls."""
    rng, gradient = np.random.default_rng(1), episode_gradient(scenario, controls)
    names = [name for name in ("admissions", "shares", "gates") if getattr(controls, name) is not None]
    direction = {name: rng.standard_normal(getattr(controls, name).shape) for name in names}
    ahead, behind = (
        play(scenario, by_step(Control(**{name: getattr(controls, name) + nudge * direction[name] for name in names})))
        for nudge in (NUDGE, -NUDGE)
    )
    slope = sum(np.vdot(getattr(cost, name), direction[name]) for cost in gradient[1:] for name in names)
    return abs(slope * 2 * NUDGE / (ahead.scores().coc - behind.scores().coc) - 1)


def torch_error(scenario: Scenario, controls: list[Control]) -> float:
    plant = DifferentiablePlant(scenario)
    state = plant.reset()
    for control in controls:
        gates = None if control.gates is None else torch.tensor(control.gates)
        state, _ = plant.step(state, *map(torch.tensor, control), gates)
    return float(np.abs(state.vector.numpy() - play(scenario, controls).states).max())


def main() -> None:
    cities = [*map(load_scenario, ("two-region", "grid16-congested", "grid16-realistic"))]
    cities.append(grid_scenario(4, 4, mean_demand_veh_h=4000, name="grid16, all 240 pairs"))
    print("| city | gradient, ms | in episodes | off finite differences | PyTorch off the plant |\n|---|" + "---:|" * 4)
    ratios = []
    for city in cities:
        controls = off_the_kinks(city)
        steps = by_step(controls)
        errors = slope_error(city, controls), torch_error(city, steps)
        episode, gradient = (
            min(repeat(work, number=1, repeat=15))
            for work in (partial(play, city, steps), partial(episode_gradient, city, controls))
        )
        ratios.append(gradient / episode)
        print(f"| {city.name} | {1000 * gradient:.1f} | {ratios[-1]:.1f} | {errors[0]:.0e} | {errors[1]:.0e} |")
    sys.exit(max(ratios) > MOST_EPISODES)


if __name__ == "__main__":
    main()
