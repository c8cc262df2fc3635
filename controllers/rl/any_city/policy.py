"""The policy as a controller, played with NumPy alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from controllers.rl.any_city.network import run_network, weight_shapes
from controllers.rl.archive import ANY_CITY_FORMAT, reading_archive, require_finite, write_archive
from ota_gym import InputError, Scenario, load_scenario
from ota_gym.arrays import Floats32
from ota_gym.control_rules.assignment import Trips
from ota_gym.control_rules.outlook import Outlook
from ota_gym.wrappers.bidder import Bidder

SHIPPED = Path(__file__).with_name("pretrained.npz")
# In trip times.
_HOLD = 0.25
_MOST_ROUNDS = 100


@dataclass(frozen=True)
class BiddingNetwork:
    """From a city's `Outlook`, of any size, to an action for each of its pairs."""

    weights: Mapping[str, Floats32]
    rounds: int

    def __call__(self, outlook: Outlook) -> Floats32:
        return run_network(np, self.weights, self.rounds, outlook)[0]

    @property
    def width(self) -> int:
        return len(self.weights["pair_in_bias"])

    def save(self, path: Path, **provenance: Any) -> None:
        write_archive(path, {"format": ANY_CITY_FORMAT, "rounds": self.rounds, **provenance}, self.weights)

    @classmethod
    def stored(cls, about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        if not 0 <= about["rounds"] <= _MOST_ROUNDS:
            raise ValueError(f"it claims {about['rounds']} rounds")
        shapes = weight_shapes(len(arrays["pair_in_bias"]), about["rounds"])
        weights = {name: arrays[name] for name in arrays if name != "about"}
        if {name: values.shape for name, values in weights.items()} != shapes:
            raise ValueError("its layers do not fit together")
        require_finite(weights.values())
        return cls(weights, about["rounds"])

    @classmethod
    def load(cls, path: Path) -> Self:
        with reading_archive(path) as (about, arrays):
            if about["format"] != ANY_CITY_FORMAT:
                raise InputError(f"{path} is of `ota train`, and bids nothing; give a folder of `ota pretrain`")
            return cls.stored(about, arrays)


def steps_a_bid(trips: Trips) -> int:
    return max(round(_HOLD * trips.mean_steps), 1)


class AnyCityPolicy:
    """Bids by `network` four times in a trip time, and lets the auction set each step's admissions and routes.

    With `steps` it holds each bid for that long instead, as the `bidding` wrapper does.
    """

    def __init__(
        self, scenario: Scenario, network: Callable[[Outlook], Floats32] | None, steps: int | None = None
    ) -> None:
        self.scenario, self.network, self._steps = load_scenario(scenario), network, steps
        self._bids, self._next_step = np.zeros(len(self.scenario.pairs), dtype=np.float32), -1

    def act(self, observation: Floats32, info: dict[str, Any]) -> Floats32:
        """It reads the measurement in `info`. Any step but the next one starts it afresh."""
        step, shown = info["step"], (info["state"], info.get("missing"))
        if step != self._next_step:
            self._bidder, self._next_bids = Bidder(self.scenario, has_gaps="missing" in info), step
        if self.network and step == self._next_bids:
            self._bids = self.network(self._bidder.outlook(*shown))
            self._next_bids += self._steps or steps_a_bid(self._bidder.auction.trips)
        self._next_step = step + 1
        return self._bidder.action(*shown, self._bids)


class Pretrained(AnyCityPolicy):
    """The policy that comes with ota-gym. It learned on the cities of `OTA-Cities-v0`, and plays any `scenario`."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, _shipped())


class ZeroBids(AnyCityPolicy):
    """The auction with nothing learned: the zero action under the `bidding` wrapper."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, None)


class BidRule(AnyCityPolicy):
    """The auction under a rule with two numbers, which learning has to beat."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, _rule)


def _rule(outlook: Outlook) -> Floats32:
    return np.clip(0.2 + 0.1 * outlook.pairs[:, 9], -1, 1)


@cache
def _shipped() -> BiddingNetwork:
    """Read-only, since all who use it in a process share it."""
    network = BiddingNetwork.load(SHIPPED)
    for values in network.weights.values():
        values.flags.writeable = False
    return network
