"""Train a policy for the two gates by differentiating through the plant, and then play it in the environment.

python examples/policy_gradient.py [ROUNDS]
"""

import sys

import gymnasium as gym
import torch

from controllers.rl.differentiable import DifferentiablePlant, TensorState
from ota_gym import State

plant = DifferentiablePlant("two-region", smoothing=0.02)
scenario = plant.scenario
critical = torch.tensor(scenario.network.critical)
least, most = torch.tensor(scenario.network.gate_range).T

torch.manual_seed(0)
layers = torch.nn.Sequential(torch.nn.Linear(9, 32), torch.nn.Tanh(), torch.nn.Linear(32, 2)).double()
torch.nn.init.constant_(layers[-1].bias, 3.0)  # Nearly open, since no gradient leads out of a gridlock.


def policy(state: TensorState) -> torch.Tensor:
    """How far open each gate is, from 0 to 1, by the time of day and each pair's vehicles in each region."""
    loads = (state.vehicles / critical[:, None]).flatten(1)
    time = torch.full_like(loads[:, :1], state.step / scenario.steps)
    return torch.sigmoid(layers(4 * torch.cat([loads, time], dim=1) - 1))


optimiser = torch.optim.Adam(layers.parameters(), lr=0.02)
for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 200):
    state, total = plant.reset(), torch.zeros(())
    while state.step < scenario.steps:
        state, costs = plant.step(state, gates=least + (most - least) * policy(state))
        total = total + costs.sum()
    optimiser.zero_grad()
    total.log().backward()
    torch.nn.utils.clip_grad_norm_(layers.parameters(), 0.1)
    optimiser.step()

env = gym.make("OTA-Perimeter-v0")
_, info = env.reset(seed=0)
while "scores" not in info:
    shown = State.from_info(scenario, info)
    opening = policy(TensorState(shown.layout, torch.tensor(shown.vector[None])))
    *_, info = env.step(2 * opening[0].detach().numpy() - 1)
print(f"TTT {info['scores']['ttt']:.0f}")
