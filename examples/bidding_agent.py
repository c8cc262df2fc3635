"""An agent of `bidding(gym.make("OTA-Cities-v0"))` as a controller, which scores just as it does there.

ota benchmark --controller examples/bidding_agent.py:Bidding
"""

from controllers.rl.any_city.policy import AnyCityPolicy
from ota_gym import Scenario
from ota_gym.arrays import Floats32
from ota_gym.wrappers import BID_STEPS, outlook_parts
from ota_gym.wrappers.bids import padded_outlook


def agent(observation: Floats32) -> Floats32:
    """Yours goes here, such as `model.predict(observation, deterministic=True)[0]`. This bids by the longest queue."""
    return 0.2 + 0.1 * outlook_parts(observation).pairs[:, 11]


class Bidding(AnyCityPolicy):
    def __init__(self, scenario: Scenario) -> None:
        pairs = len(scenario.pairs)
        super().__init__(scenario, lambda outlook: agent(padded_outlook(outlook))[:pairs], steps=BID_STEPS)
