"""Wrappers that make learning easier. Each takes a single environment or one from `gym.make_vec`.

None scales the reward or touches the scores: the return still adds up to −COC. Apply them in the order `guard`,
`compact_actions`, `act_every`, `compact_observations`, or let `Wrapping.apply` do so. `bidding` takes the place of all
four, and also fits `OTA-Cities-v0`. `vector_reward` and `safety_cost` can go anywhere.
"""

import math
from collections.abc import Sequence
from numbers import Real
from types import ModuleType
from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv
from pydantic import BaseModel, ConfigDict, PositiveInt

from ota_gym.envs.cities import CitiesEnv, CitiesVectorEnv
from ota_gym.envs.single import SingleEnv
from ota_gym.envs.vector import BatchedEnv
from ota_gym.errors import InputError
from ota_gym.wrappers import bids, single, vector
from ota_gym.wrappers.actions import CompactActions, Timing
from ota_gym.wrappers.bids import outlook_parts
from ota_gym.wrappers.observations import CompactObservations
from ota_gym.wrappers.safety import ReactiveGuard
from ota_gym.wrappers.steady import SteadyInfo

__all__ = [
    "CompactActions",
    "CompactObservations",
    "Guard",
    "ReactiveGuard",
    "Wrapping",
    "act_every",
    "bidding",
    "compact_actions",
    "compact_observations",
    "guard",
    "outlook_parts",
    "safety_cost",
    "steady_info",
    "vector_reward",
]

AnyEnv = gym.Env | VectorEnv
BID_STEPS = 4
# Good plans sit right on the critical accumulation, where rounding would decide.
COST_LOAD = 1.01


def guard(env: AnyEnv) -> Any:
    """Hold drivers at home when their route has no room, and divert them from jams. See `ReactiveGuard`."""
    return _kind(env, "guard", needs_own_actions=True).MapActions(env, _name(ReactiveGuard))


def compact_actions(env: AnyEnv, timing: Timing = "pair") -> Any:
    """Act with a timing by pair, by origin or for the city, and a price by region. See `CompactActions`."""
    return _kind(env, "compact_actions", needs_own_actions=True).MapActions(env, _name(CompactActions), timing=timing)


def compact_observations(env: AnyEnv, timing: Timing = "pair") -> Any:
    """Observe loads by region, and backlogs by pair, by origin or for the city. See `CompactObservations`.

    It summarises the observation that it wraps, so noise or delay that another wrapper has added shows in it.
    """
    kind = _kind(env, "compact_observations")
    if env.observation_space.shape != env.unwrapped.observation_space.shape:
        raise InputError(
            "compact_observations needs the environment's own observation; apply it before what reshapes it"
        )
    return kind.MapObservations(env, _name(CompactObservations), timing=timing)


def act_every(env: AnyEnv, steps: int, last: Sequence[str] = ()) -> Any:
    """Hold each action for `steps` steps, and add up their rewards, which may be vectors.

    Single numbers in `info` add up too: `ota`, `ttt`, `cost` and your own. The keys in `last` keep the last step's
    value, as do `step`, `city`, `platoon`, and all that is not a number.
    """
    if not isinstance(steps, int) or steps < 1:
        raise InputError(f"act_every got {steps!r} steps; give a whole number from 1 up")
    return _kind(env, "act_every", fits_cities=True).ActEvery(
        env, steps, [last] if isinstance(last, str) else list(last)
    )


def vector_reward(env: AnyEnv) -> Any:
    """Pay [−ota, −ttt] as float32, by the conventions of MO-Gymnasium, with a `reward_space` and a `reward_dim`.

    It takes the place of the reward that it wraps, so scale or shape the reward above it.
    """
    return _kind(env, "vector_reward", fits_cities=True).VectorReward(env)


def safety_cost(env: AnyEnv, load: float = COST_LOAD) -> Any:
    """Add `info["cost"]`, the number of regions that hold over `load` times their critical accumulation after the step.

    It counts the true state in every step, whatever the sensors show and whichever wrappers lie beneath.
    """
    if not (isinstance(load, Real) and 0 < load < math.inf):
        raise InputError(
            f"safety_cost got a load of {load!r}; give a multiple of the critical accumulation, as in 1.01"
        )
    return _kind(env, "safety_cost", fits_cities=True).SafetyCost(env, float(load))


def bidding(env: AnyEnv, steps: int = BID_STEPS) -> Any:
    """See the coming peak as a graph, and bid for each pair once in `steps` steps.

    An auction turns the bids into admissions and routes that fit the city. `outlook_parts` cuts up the observation.
    """
    _kind(env, "bidding", needs_own_actions=True, fits_cities=True)
    if isinstance(env, VectorEnv):
        taking = bids.TakeVectorBids(env)
        return bids.ShowVectorOutlook(act_every(taking, steps), taking.bidders)
    return bids.ShowOutlook(act_every(bids.TakeBids(env), steps))


def steady_info(env: gym.Env) -> Any:
    """Give every `info` the same keys, as Minari's `DataCollector` needs: `scores` are then those so far."""
    if not isinstance(env.unwrapped, SingleEnv):
        raise InputError(f"steady_info cannot wrap {env.unwrapped}; give one of our environments, from gym.make")
    return SteadyInfo(env)


class Wrapping(BaseModel):
    """A choice of wrappers, as a trained policy stores it. The defaults wrap nothing."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    guard: bool = False
    compact_actions: bool = False
    act_every: PositiveInt = 1
    compact_observations: bool = False
    timing: Timing = "pair"

    def apply(self, env: AnyEnv) -> Any:
        """Wrap `env` in the chosen wrappers, in their proper order."""
        if self.guard:
            env = guard(env)
        if self.compact_actions:
            env = compact_actions(env, self.timing)
        if self.act_every > 1:
            env = act_every(env, self.act_every)
        if self.compact_observations:
            env = compact_observations(env, self.timing)
        return env


def _name(build: type) -> str:
    return f"{build.__module__}:{build.__name__}"


def _kind(env: AnyEnv, name: str, needs_own_actions: bool = False, fits_cities: bool = False) -> ModuleType:
    """The module whose wrappers fit `env`."""
    base = env.unwrapped
    if not isinstance(base, SingleEnv | BatchedEnv):
        raise InputError(
            f"{name} cannot wrap {base}; give an environment from gym.make, or from gym.make_vec in its default "
            "mode. In the sync and async modes, pass it in make_vec's wrappers"
        )
    if not fits_cities and isinstance(base, CitiesEnv | CitiesVectorEnv):
        raise InputError(f"{name} is built for one city, and OTA-Cities-v0 draws many; wrap it in bidding instead")
    if needs_own_actions and env.action_space != base.action_space:
        raise InputError(f"{name} needs the environment's own actions; apply it before what changes them")
    return single if isinstance(base, SingleEnv) else vector
