"""A warm start: clone `mpc`, then let it correct the clone from the states that the clone reaches (DAgger)."""

import copy
import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import torch

from controllers.mpc import MPC
from controllers.rl.agent import Agent
from controllers.rl.labels import Labeller
from controllers.rl.scoring import Result, score_policy
from controllers.rl.settings import decisions_per_episode
from ota_gym import OTAEnv, Scenario, decode_action
from ota_gym.arrays import Floats32
from ota_gym.wrappers import CompactObservations

Lessons = list[tuple[Floats32, Floats32]]

_EPISODES_PER_ROUND, _UPDATES_PER_ROUND, _BATCH, _LEARNING_RATE = 6, 1000, 256, 3e-3
# Under surprises, the teacher takes over once in each of the clone's episodes, for this share of the horizon.
_TAKEOVER_SHARE = 0.25


def imitate(agent: Agent, on_round: Callable[[int, float, Result], None]) -> Result:
    """Fit the agent's normalisation, and leave it with the actor of the best round, whose result is returned.

    `on_round` gets each round's number, last loss and result.
    """
    scenario, settings = agent.scenario, agent.settings
    rng = np.random.default_rng(settings.seed)
    # Under the wrappers' guard, a clone that also copied the teacher's would hold drivers back twice.
    tracking = MPC(_seen_exactly(scenario), replan=False, guard=not settings.wrapping.guard)
    env = OTAEnv(scenario)
    env.reset(seed=int(rng.integers(2**30, 2**31)))
    lessons = _take_over(agent, MPC(_seen_exactly(scenario)), env, scenario.steps)
    agent.normalise_by(np.concatenate([[seen for seen, _ in lessons], agent.first_observations()]))
    clones = []
    for number in range(settings.dagger_rounds + 1):
        for noise in np.linspace(0, settings.noise, _EPISODES_PER_ROUND if number else 0):
            lessons += _corrections(agent, tracking, noise, rng)
        loss = _fit(agent, *map(np.array, zip(*lessons, strict=True)))
        result = score_policy(agent.policy())
        clones.append((result, copy.deepcopy(agent.actor.state_dict())))
        on_round(number, loss, result)
    result, weights = min(clones, key=lambda clone: clone[0].rank)
    agent.actor.load_state_dict(weights)
    return result


def _seen_exactly(scenario: Scenario) -> Scenario:
    """The teacher takes over in the middle of a day, with no readings behind it, so it is shown the true state."""
    return scenario.replace(sensors=None) if scenario.sensors else scenario


def _corrections(agent: Agent, tracking: MPC, noise: float, rng: np.random.Generator) -> Lessons:
    """Following one plan is cheap enough for every decision. A day with surprises needs plans of its own."""
    scenario, visits = agent.scenario, _visit(agent, noise, rng)
    if not scenario.surprises.any:
        return [lesson for env in visits for lesson in _take_over(agent, tracking, env, 1)]
    start = next(islice(visits, int(rng.integers(decisions_per_episode(scenario, agent.settings))), None))
    return _take_over(agent, MPC(_seen_exactly(scenario)), start, math.ceil(_TAKEOVER_SHARE * scenario.steps))


def _visit(agent: Agent, noise: float, rng: np.random.Generator) -> Iterator[OTAEnv]:
    """The clone drives one episode. Yields a copy of the plain environment before each of its decisions."""
    plain, network = OTAEnv(agent.scenario), agent.network()
    env = agent.settings.wrapping.apply(plain)
    seen, _ = env.reset(seed=int(rng.integers(2**30, 2**31)))
    ended = False
    while not ended:
        yield copy.deepcopy(plain, {id(part): part for part in (plain.scenario, plain.scenario.network)})
        seen, _, ended, _, _ = env.step(rng.normal(network(seen), noise))


def _take_over(agent: Agent, teacher: MPC, env: OTAEnv, count: int) -> Lessons:
    """The teacher drives on, and gives a lesson for each of the next `count` steps.

    An action that is held must suit the traffic that it lets in, so it copies the teacher's last control of the hold.
    """
    scenario, wrapping = agent.scenario, agent.settings.wrapping
    summarise = CompactObservations(scenario, wrapping.timing) if wrapping.compact_observations else None
    label, ahead, state = Labeller(scenario, wrapping), wrapping.act_every - 1, env.state
    observation = env.copies.observe()[0]
    seen, taught = [], []
    for _ in range(min(count + ahead, scenario.steps - state.step)):
        state = env.state
        action = teacher.act(observation, {"step": state.step, "state": state.vector})
        seen.append(summarise(env.copies.measured)[0] if summarise else observation)
        taught.append((state, decode_action(scenario, state, action)))
        observation = env.step(action)[0]
    return [(view, label(*taught[min(index + ahead, len(taught) - 1)])) for index, view in enumerate(seen[:count])]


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
