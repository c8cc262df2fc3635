"""A controller of your own: let each origin admit only what fits under a share of its critical accumulation.

python examples/own_controller.py
cd examples && ota evaluate grid16-congested --controller own_controller:OriginGate --set load=0.8
"""

import gymnasium as gym
import numpy as np

from ota_gym import Control, State, encode_action, no_control


class OriginGate:
    def __init__(self, scenario, load=1.0):
        self.scenario, self.load = scenario, load

    def act(self, observation, info):
        network, state = self.scenario.network, State.from_info(self.scenario, info)
        due, fastest = no_control(self.scenario, state)
        staying = state.accumulation * (1 - network.leave_share * state.speed)
        room = np.maximum(self.load * network.critical - staying, 0)
        asked = np.bincount(network.origin, due, minlength=len(room))
        granted = np.divide(room, asked, out=np.ones_like(room), where=asked > room)
        return encode_action(self.scenario, state, Control(due * granted[network.origin], fastest))


if __name__ == "__main__":
    env = gym.make("OTA-16Region-v0")
    controller = OriginGate(env.unwrapped.scenario, load=0.8)
    observation, info = env.reset(seed=0)
    done = False
    while not done:
        observation, reward, done, _, info = env.step(controller.act(observation, info))
    print(f"COC {info['scores']['coc']:.0f}")
