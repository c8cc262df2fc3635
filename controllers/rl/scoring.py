"""Scoring a policy on fixed days, all at once."""

from dataclasses import dataclass

import numpy as np

from controllers.rl.policy import Policy
from ota_gym import Scenario, State
from ota_gym.arrays import Floats, Floats32
from ota_gym.envs.vector import OTAVectorEnv
from ota_gym.model.scores import is_gridlocked
from ota_gym.wrappers import Wrapping

# Far from the seeds that people evaluate with, and from those of training.
_FIRST_SEED, _DAYS = 10**6, 8


@dataclass(frozen=True)
class Result:
    """`scores` are means over the days, and `load[step, region]` is of the first one."""

    scores: dict[str, float]
    gridlocked_days: int
    load: Floats

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better: gridlocked days count first, and then COC."""
        return self.gridlocked_days, self.scores["coc"]


def validation_seeds(scenario: Scenario) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + (_DAYS if scenario.days_differ else 1))


def score_policy(policy: Policy) -> Result:
    scenario, seeds = policy.scenario, validation_seeds(policy.scenario)
    env = OTAVectorEnv(len(seeds), scenario)
    observations, infos = env.reset(seed=seeds)
    accumulation = np.empty((len(seeds), scenario.steps, len(scenario.regions)))
    for step in range(scenario.steps):
        observations, _, _, _, infos = env.step(
            policy.act_on_copies(step, observations, infos["state"], infos.get("missing"))
        )
        accumulation[:, step] = State(env.copies.layout, env.copies.states).accumulation
    return Result(
        scores={name: float(values.mean()) for name, values in infos["scores"].items() if not name.startswith("_")},
        gridlocked_days=sum(is_gridlocked(scenario, day) for day in accumulation),
        load=accumulation[0] / scenario.network.critical,
    )


def score_blind(scenario: Scenario, wrapping: Wrapping, rng: np.random.Generator | None = None) -> Result:
    """What the wrappers do by themselves: under the zero action, or with `rng` under uniformly random ones."""

    def choose(observations: Floats32) -> Floats32:
        shape = (len(observations), policy.sizes[1])
        return (np.zeros(shape) if rng is None else rng.uniform(-1, 1, shape)).astype(np.float32)

    policy = Policy(scenario, wrapping, choose)
    return score_policy(policy)
