"""The reward that agents learn from. No score ever sees it."""

from typing import cast

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ota_gym import State
from ota_gym.arrays import Floats, Floats32
from ota_gym.envs.vector import OTAVectorEnv, VectorStep

# Delay of this share of the peak's free-flow traffic is where the reward turns from linear to logarithmic.
_KNEE = 0.5


class ShapedReward(VectorWrapper):
    """Charges only for what an agent can change, when it changes it. Needs same-step autoreset.

    Free-flow driving is refunded as it is done, by a potential, so what is left is lateness, detours and jams.
    Then `asinh` keeps a jammed episode from drowning the rest, and a second potential charges for a backlog at
    home when it forms, not a trip time later. `centred` takes off the mean of the copies, which are all at the
    same time of day; it suits only methods that keep no old rewards. Like the reward itself, it reads the true state.
    """

    def __init__(self, env: VectorEnv, steps_per_action: int, gamma: float, centred: bool) -> None:
        super().__init__(env)
        self.copies = cast(OTAVectorEnv, env.unwrapped).copies
        network, groups = self.copies.network, self.copies.layout.groups
        to_go = np.minimum(network.steps_to_go, self.copies.scenario.steps)
        trips = to_go[network.origin, np.arange(len(network.origin))]
        # The dot product of this and a state is the free-flow driving that has been done.
        progress = State(self.copies.layout, np.zeros(self.copies.layout.size))
        progress.admitted[:] = np.resize(trips, groups)
        progress.vehicles[:] = -np.tile(to_go, groups // len(trips))
        self._progress, self._gamma, self._steps_per_action = progress.vector, gamma, steps_per_action
        self._centred = centred and env.num_envs > 1
        self._unit = _KNEE * steps_per_action * (self.copies.scenario.desired_arrivals @ trips).max()

    def step(self, actions: Floats32) -> VectorStep:
        before, prospects = self.copies.states @ self._progress, self._prospects()
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        after = self.copies.states @ self._progress
        done = terminated | truncated
        if done.any():
            # Sensors do not show where a finished episode's vehicles were, so its last step gets no refund.
            last = before if self.copies.scenario.sensors else infos["final_info"]["state"] @ self._progress
            after = np.where(done, last, after)
        shaped = np.arcsinh((rewards + after - before) / self._unit)
        shaped += self._gamma * self._prospects() * ~done - prospects
        if self._centred:
            shaped -= shaped.mean()
        return observations, shaped, terminated, truncated, infos

    def _prospects(self) -> Floats:
        """The discounted reward if departures stayed as far off schedule as they are."""
        state = State(self.copies.layout, self.copies.states)
        backlog = np.abs(state.ready - state.admitted).sum(axis=1)
        return -np.arcsinh(self._steps_per_action * backlog / self._unit) / (1 - self._gamma)
