"""An environment as a game of bids: the agent sees the city's `Outlook`, and bids for each of its pairs."""

from abc import ABC, abstractmethod
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from ota_gym.arrays import Bools, Floats, Floats32, Ints
from ota_gym.control_rules.outlook import FEWEST_PLACES, LIMIT, PAIR_FEATURES, PLACE_FEATURES, Outlook
from ota_gym.envs.actions import action_space, are_finite, as_actions, non_finite_error
from ota_gym.envs.city_copies import CityCopies
from ota_gym.envs.copies import ScenarioCopies
from ota_gym.envs.infos import Infos
from ota_gym.envs.padding import ACTION_SHAPE, Padding
from ota_gym.envs.vector import BatchedEnv, VectorStep
from ota_gym.errors import InputError
from ota_gym.model.state import STEP
from ota_gym.scenario import Scenario
from ota_gym.scenario.cities import MOST_PAIRS, MOST_REGIONS
from ota_gym.wrappers.bidder import Bidder


def outlook_parts(observation: Any, pairs: int = MOST_PAIRS) -> Outlook:
    """Views of an observation under `bidding`, or of a stack of them, in NumPy or PyTorch.

    `pairs` is the length of an action. The default is that of `OTA-Cities-v0`.
    """
    *stack, size = observation.shape
    places_at = pairs * PAIR_FEATURES
    places, left_over = divmod(size - places_at, PLACE_FEATURES + pairs)
    if left_over or places < FEWEST_PLACES:
        raise InputError(f"{size} numbers are no outlook of {pairs} pairs; give the length of an action as pairs")
    usage_at = places_at + places * PLACE_FEATURES
    return Outlook(
        observation[..., :places_at].reshape(*stack, pairs, PAIR_FEATURES),
        observation[..., places_at:usage_at].reshape(*stack, places, PLACE_FEATURES),
        observation[..., usage_at:].reshape(*stack, pairs, places),
    )


def padded_outlook(outlook: Outlook, pairs: int = MOST_PAIRS) -> Floats32:
    """The reverse, for one city."""
    observation = np.zeros(_outlook_size(pairs, len(outlook.places)), dtype=np.float32)
    for part, values in zip(outlook_parts(observation, pairs), outlook, strict=True):
        part[: len(values)] = values
    return observation


def _outlook_size(pairs: int, regions: int) -> int:
    return pairs * PAIR_FEATURES + max(regions, FEWEST_PLACES) * (PLACE_FEATURES + pairs)


class Bidders(ABC):
    """A `Bidder` for the day that each copy is playing."""

    def __init__(self, copies: Any, pairs: int, regions: int, own_actions: int) -> None:
        self.copies, self._pairs, self._own_actions = copies, pairs, own_actions
        self.action_space = Box(-1.0, 1.0, (pairs,), np.float32)
        self.observation_space = Box(-LIMIT, LIMIT, (_outlook_size(pairs, regions),), np.float32)
        self._playing: dict[int, Bidder] = {}

    def actions(self, bids: Floats32, acting: list[int]) -> Floats32:
        """[copy, action] the environment's own, for the copies that are `acting`."""
        if not are_finite(bids):
            raise non_finite_error(bids)
        actions = np.zeros((len(bids), self._own_actions), dtype=np.float32)
        for copy in acting:
            bidder = self._playing.get(copy)
            if bidder and self.copies.states[copy, STEP] < bidder.scenario.steps:
                own = bids[copy, : len(bidder.scenario.pairs)]
                actions[copy, self._acted(copy)] = bidder.action(*self._shown(copy), own)
        return actions

    def outlook(self, copy: int) -> Floats32:
        """The first of a day starts its bidder."""
        if self.copies.states[copy, STEP] == 0 or copy not in self._playing:
            self._playing[copy] = self._start(copy)
        return padded_outlook(self._playing[copy].outlook(*self._shown(copy)), self._pairs)

    def last_outlook(self, copy: int, info: Infos) -> Floats32:
        """Of an episode that has ended, from its last `info`. Ask before the next one's."""
        own = self._own_info(copy, {key: info[key][copy] for key in ("state", "missing") if key in info})
        return padded_outlook(self._playing[copy].outlook(own["state"], own.get("missing")), self._pairs)

    @abstractmethod
    def _start(self, copy: int) -> Bidder: ...

    @abstractmethod
    def _shown(self, copy: int) -> tuple[Floats, Bools | None]: ...

    def _acted(self, copy: int) -> Ints | slice:
        return slice(None)

    def _own_info(self, copy: int, info: Infos) -> Infos:
        return info


class _OneCityBidders(Bidders):
    def __init__(self, copies: ScenarioCopies, city: Scenario) -> None:
        super().__init__(copies, len(city.pairs), len(city.regions), action_space(city).shape[0])
        self._city = city

    def _start(self, copy: int) -> Bidder:
        return Bidder(self._city, has_gaps=self.copies.missing is not None)

    def _shown(self, copy: int) -> tuple[Floats, Bools | None]:
        return self.copies.measured[copy], None if self.copies.missing is None else self.copies.missing[copy]


class _GeneratedCityBidders(Bidders):
    def __init__(self, copies: CityCopies) -> None:
        super().__init__(copies, MOST_PAIRS, MOST_REGIONS, ACTION_SHAPE[0] * ACTION_SHAPE[1])
        self._paddings: dict[int, Padding] = {}

    def _start(self, copy: int) -> Bidder:
        self._paddings[copy] = self.copies.paddings[copy]
        return Bidder(self._paddings[copy].scenario)

    def _shown(self, copy: int) -> tuple[Floats, Bools | None]:
        return self.copies.shown(copy)

    def _acted(self, copy: int) -> Ints:
        return self._paddings[copy].acted

    def _own_info(self, copy: int, info: Infos) -> Infos:
        return self._paddings[copy].own_info(info)


def _bidders_for(base: Any) -> Bidders:
    if isinstance(base.copies, CityCopies):
        return _GeneratedCityBidders(base.copies)
    return _OneCityBidders(base.copies, base.scenario)


class TakeBids(gym.ActionWrapper, RecordConstructorArgs):
    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.bidders = _bidders_for(env.unwrapped)
        self.action_space = cast(gym.Space, self.bidders.action_space)

    def action(self, action: Floats32) -> Floats32:
        return self.bidders.actions(as_actions(action, self.bidders.action_space.shape)[None], [0])[0]


class ShowOutlook(gym.ObservationWrapper, RecordConstructorArgs):
    """Goes above `TakeBids`."""

    def __init__(self, env: gym.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.bidders = env.get_wrapper_attr("bidders")
        self.observation_space = self.bidders.observation_space

    def observation(self, observation: Floats32) -> Floats32:
        return self.bidders.outlook(0)


class TakeVectorBids(VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.bidders = _bidders_for(env.unwrapped)
        self.single_action_space = self.bidders.action_space
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def step(self, actions: Floats32) -> VectorStep:
        acting = np.flatnonzero(~cast(BatchedEnv, self.unwrapped).paused).tolist()
        bids = as_actions(actions, (self.num_envs, *self.bidders.action_space.shape))
        return self.env.step(self.bidders.actions(bids, acting))


class ShowVectorOutlook(VectorWrapper):
    """Goes above the `TakeVectorBids` whose `bidders` it is given."""

    def __init__(self, env: VectorEnv, bidders: Bidders) -> None:
        super().__init__(env)
        self.bidders, self.single_observation_space = bidders, bidders.observation_space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._observations = np.zeros((env.num_envs, *bidders.observation_space.shape), dtype=np.float32)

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
