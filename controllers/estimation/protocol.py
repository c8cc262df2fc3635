"""What an estimator is."""

from typing import NamedTuple, Protocol, runtime_checkable

from ota_gym import Control, State
from ota_gym.arrays import Floats
from ota_gym.filters.traffic import CAUTION, margin_share
from ota_gym.model.day import Day, critical_at


class Uncertainty(NamedTuple):
    """The standard deviations of a belief."""

    accumulation: Floats
    """[region] vehicles."""
    critical: Floats
    """[region] vehicles, with the scatter of the outflow counted as a change of capacity."""
    demand: Floats
    """[pair] of the next step's new demand, as a share of the announced one."""


class Belief(NamedTuple):
    """All that a controller acts on: the `state` now, and the demand and capacities of the whole `day`.

    With an `uncertainty`, controllers keep a margin that follows it.
    """

    state: State
    day: Day
    uncertainty: Uncertainty | None = None

    def margin(self, caution: float = CAUTION) -> Floats | float:
        """[region] the share of the critical accumulation to leave free, for so many standard deviations of doubt."""
        if self.uncertainty is None:
            return 0.0
        return margin_share(critical_at(self.day, self.state.step), *self.uncertainty[:2], caution)


@runtime_checkable
class Estimator(Protocol):
    """Built as `Class(scenario)` for each episode, and updated once in each step."""

    def update(self, measurement: State, last_control: Control | None) -> Belief:
        """The belief after this measurement. `last_control` is what was asked for in the step before, if any."""
