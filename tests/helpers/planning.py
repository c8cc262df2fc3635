"""Helpers for the tests of planners."""

import numpy as np

from controllers.mpc.believed_city import BelievedCity
from ota_gym import OTAEnv
from ota_gym.model.day import announced_day
from ota_lab.evaluation.episodes import play_episode

# From an implementation that shares no code with ours: P3's optimum with equal weights.
OPTIMUM = {"line3": 614.7118, "grid16-normal": 31_254.02, "grid16-congested": 54_005.83, "anaheim6": 2_131_296.4}


def play(scenario, controller_class, seed=0, **settings):
    return play_episode(scenario, controller_class(scenario, **settings), seed, keep_applied=False)


def uncontrolled(scenario, steps, seed=0):
    """An environment after some steps of no control, with its last observation and info."""
    env = OTAEnv(scenario)
    observation, info = env.reset(seed=seed)
    for _ in range(steps):
        observation, _, _, _, info = env.step(np.zeros(env.action_space.shape, np.float32))
    return env, observation, info


def situation_after(scenario, steps):
    return BelievedCity(scenario, uncontrolled(scenario, steps)[0].state, announced_day(scenario))


def finish(env, controller, observation, info):
    while "scores" not in info:
        observation, _, _, _, info = env.step(controller.act(observation, info))
    return info["scores"]
