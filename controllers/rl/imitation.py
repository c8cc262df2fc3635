"""A warm start: clone `mpc`, then let it correct the clone on the states that the clone reaches (DAgger)."""

from collections.abc import Callable

import numpy as np
import torch

from controllers.mpc import MPC
from controllers.rl.agent import Agent
from controllers.rl.labels import Labeller
from controllers.rl.policy import Perceptron
from ota_gym import OTAEnv, decode_action
from ota_gym.arrays import Floats32
from ota_gym.wrappers import CompactObservations

_EPISODES_PER_ROUND, _UPDATES_PER_ROUND, _BATCH, _LEARNING_RATE = 6, 1000, 256, 2e-3


def imitate(agent: Agent, on_round: Callable[[int, float], None]) -> None:
    """Fit the agent's actor and normalisation. `on_round` gets each round's number and its last loss."""
    scenario, settings = agent.scenario, agent.settings
    rng = np.random.default_rng(settings.seed)
    # Planning anew from each state that a poor clone reaches would take far longer than the training itself.
    tracking = MPC(scenario, replan=False)
    lessons = _demonstrations(agent, MPC(scenario), rng, _EPISODES_PER_ROUND if scenario.surprises.any else 1)
    for number in range(settings.dagger_rounds + 1):
        if number > 0:
            network = agent.network()
            for episode in range(_EPISODES_PER_ROUND):
                noise = settings.noise * episode / (_EPISODES_PER_ROUND - 1)
                lessons += _corrections(agent, tracking, network, noise, rng)
        observations, labels = map(np.array, zip(*lessons, strict=True))
        if number == 0:
            agent.normalise_by(observations)
        on_round(number, _fit(agent, observations, labels))


Lessons = list[tuple[Floats32, Floats32]]


def _demonstrations(agent: Agent, teacher: MPC, rng: np.random.Generator, episodes: int) -> Lessons:
    """The teacher drives. Every step is a lesson, in what the agent would have seen and should have done."""
    scenario, wrapping = agent.scenario, agent.settings.wrapping
    summarise = CompactObservations(scenario, wrapping.timing) if wrapping.compact_observations else None
    env, label = OTAEnv(scenario), Labeller(scenario, wrapping)
    lessons = []
    for _ in range(episodes):
        observation, info = env.reset(seed=int(rng.integers(2**30, 2**31)))
        for _ in range(scenario.steps):
            action = teacher.act(observation, info)
            seen = summarise(info["state"][None])[0] if summarise else observation
            lessons.append((seen, label(env.state, decode_action(scenario, env.state, action))))
            observation, _, _, _, info = env.step(action)
    return lessons


def _corrections(agent: Agent, teacher: MPC, network: Perceptron, noise: float, rng: np.random.Generator) -> Lessons:
    """The clone drives, and the teacher says what it would have done."""
    scenario, wrapping = agent.scenario, agent.settings.wrapping
    plain = OTAEnv(scenario)
    env, label = wrapping.apply(plain), Labeller(scenario, wrapping)
    seen, info = env.reset(seed=int(rng.integers(2**30, 2**31)))
    lessons, ended = [], False
    while not ended:
        advice = teacher.act(plain.plant.observe()[0], info)
        lessons.append((seen, label(plain.state, decode_action(scenario, plain.state, advice))))
        seen, _, ended, _, info = env.step(rng.normal(network(seen), noise))
    return lessons


def _fit(agent: Agent, observations: Floats32, labels: Floats32) -> float:
    actor = torch.nn.Sequential(agent.actor, torch.nn.Tanh()) if agent.settings.algo == "sac" else agent.actor
    inputs, targets = torch.as_tensor(agent.env.normalize_obs(observations)), torch.as_tensor(labels)
    optimiser = torch.optim.Adam(actor.parameters(), _LEARNING_RATE, fused=True)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.05, _UPDATES_PER_ROUND)
    for _ in range(_UPDATES_PER_ROUND):
        batch = torch.randint(len(inputs), (_BATCH,))
        loss = torch.nn.functional.mse_loss(actor(inputs[batch]), targets[batch])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    optimiser.zero_grad()
    return loss.item()
