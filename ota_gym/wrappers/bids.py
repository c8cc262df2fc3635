"""`OTA-Cities-v0` as a game of bids: the agent sees each city's `Outlook`, and bids for each of its pairs."""

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from ota_gym.arrays import Floats32
from ota_gym.control_rules.outlook import FEWEST_PLACES, LIMIT, PAIR_FEATURES, PLACE_FEATURES, Outlook
from ota_gym.envs.actions import are_finite, as_actions, non_finite_error
from ota_gym.envs.cities import CitiesVectorEnv
from ota_gym.envs.city_copies import CityCopies
from ota_gym.envs.infos import Infos
from ota_gym.envs.padding import ACTION_SHAPE, Padding
from ota_gym.envs.vector import VectorStep
from ota_gym.model.state import STEP
from ota_gym.scenario.cities import MOST_PAIRS, MOST_REGIONS, STEPS
from ota_gym.wrappers.bidder import Bidder

_PLACES = max(FEWEST_PLACES, MOST_REGIONS)
_PLACES_AT = MOST_PAIRS * PAIR_FEATURES
_USAGE_AT = _PLACES_AT + _PLACES * PLACE_FEATURES
OUTLOOK_SIZE = _USAGE_AT + MOST_PAIRS * _PLACES


def outlook_parts(observation: Any) -> Outlook:
    """Views of an observation under `bidding`, or of a stack of them, in NumPy or PyTorch."""
    stack = observation.shape[:-1]
    return Outlook(
        observation[..., :_PLACES_AT].reshape(*stack, MOST_PAIRS, PAIR_FEATURES),
        observation[..., _PLACES_AT:_USAGE_AT].reshape(*stack, _PLACES, PLACE_FEATURES),
        observation[..., _USAGE_AT:].reshape(*stack, MOST_PAIRS, _PLACES),
    )


def padded_outlook(outlook: Outlook) -> Floats32:
    """The reverse, for one generated city."""
    observation = np.zeros(OUTLOOK_SIZE, dtype=np.float32)
    for part, values in zip(outlook_parts(observation), outlook, strict=True):
        part[: len(values)] = values
    return observation


class Bidders:
    """A `Bidder` for the city that each copy is playing."""

    def __init__(self, copies: CityCopies) -> None:
        self.copies, self.action_space = copies, Box(-1.0, 1.0, (MOST_PAIRS,), np.float32)
        self._playing: dict[int, tuple[Padding, Bidder]] = {}

    def actions(self, bids: Floats32, acting: list[int]) -> Floats32:
        """[copy, action] the environment's own, for the copies that are `acting`."""
        if not are_finite(bids):
            raise non_finite_error(bids)
        actions = np.zeros((len(bids), ACTION_SHAPE[0] * ACTION_SHAPE[1]), dtype=np.float32)
        for copy in acting:
            if copy in self.copies.paddings and self.copies.states[copy, STEP] < STEPS:
                padding, bidder = self._of(copy)
                own = bids[copy, : len(padding.scenario.pairs)]
                actions[copy, padding.acted] = bidder.action(*self.copies.shown(copy), own)
        return actions

    def outlook(self, copy: int) -> Floats32:
        return padded_outlook(self._of(copy)[1].outlook(*self.copies.shown(copy)))

    def last_outlook(self, copy: int, info: Infos) -> Floats32:
        """Of an episode that has ended, from its last `info`. Ask before the next city's."""
        padding, bidder = self._playing[copy]
        own = padding.own_info({key: info[key][copy] for key in ("state", "missing") if key in info})
        return padded_outlook(bidder.outlook(own["state"], own.get("missing")))

    def _of(self, copy: int) -> tuple[Padding, Bidder]:
        padding = self.copies.paddings[copy]
        if copy not in self._playing or self._playing[copy][0] is not padding:
            self._playing[copy] = padding, Bidder(padding.scenario)
        return self._playing[copy]


def _outlook_space() -> Box:
    return Box(-LIMIT, LIMIT, (OUTLOOK_SIZE,), np.float32)


class TakeBids(gym.ActionWrapper, RecordConstructorArgs):
    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.bidders = Bidders(env.get_wrapper_attr("copies"))
        self.action_space = cast(gym.Space, self.bidders.action_space)

    def action(self, action: Floats32) -> Floats32:
        return self.bidders.actions(as_actions(action, (MOST_PAIRS,))[None], [0])[0]


class ShowOutlook(gym.ObservationWrapper, RecordConstructorArgs):
    """Goes above `TakeBids`."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.bidders, self.observation_space = env.get_wrapper_attr("bidders"), cast(gym.Space, _outlook_space())

    def observation(self, observation: Floats32) -> Floats32:
        return self.bidders.outlook(0)


class TakeVectorBids(VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.bidders = Bidders(cast(CitiesVectorEnv, env.unwrapped).copies)
        self.single_action_space = self.bidders.action_space
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def step(self, actions: Floats32) -> VectorStep:
        acting = np.flatnonzero(~cast(CitiesVectorEnv, self.unwrapped).paused).tolist()
        return self.env.step(self.bidders.actions(as_actions(actions, (self.num_envs, MOST_PAIRS)), acting))


class ShowVectorOutlook(VectorWrapper):
    """Goes above the `TakeVectorBids` whose `bidders` it is given."""

    def __init__(self, env: VectorEnv, bidders: Bidders) -> None:
        super().__init__(env)
        self.bidders, self.single_observation_space = bidders, _outlook_space()
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._observations = np.zeros((env.num_envs, OUTLOOK_SIZE), dtype=np.float32)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Floats32, Infos]:
        _, infos = self.env.reset(seed=seed, options=options)
        return self._observe(np.flatnonzero(infos["_step"]).tolist()), infos

    def step(self, actions: Floats32) -> VectorStep:
        _, rewards, terminated, truncated, infos = self.env.step(actions)
        for copy in np.flatnonzero(infos.get("_final_obs", ())).tolist():
            infos["final_obs"][copy] = self.bidders.last_outlook(copy, infos["final_info"])
        return self._observe(list(range(self.num_envs))), rewards, terminated, truncated, infos

    def _observe(self, copies: list[int]) -> Floats32:
        """Each look moves a lookout's estimate on, so a copy that has not moved keeps its last."""
        for copy in copies:
            self._observations[copy] = self.bidders.outlook(copy)
        return self._observations.copy()
