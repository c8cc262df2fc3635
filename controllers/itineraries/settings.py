"""The choices of a street plan."""

from typing import Annotated

from pydantic import Field
from pydantic.dataclasses import dataclass

from controllers.checked import STRICT, Weight, with_plain_errors
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.streets import Streets, Travellers, Weights

_Share = Annotated[float, Field(gt=0, le=1, description="a share above 0 and up to 1")]
# A lane passes nine platoons in the first, which leaves little to rounding. Hard limits come in whole minutes.
_INTERVAL_SECONDS, _INTERVAL_WITH_HARD_LIMITS_SECONDS = 90, 60


@with_plain_errors
@dataclass(frozen=True, config=STRICT, kw_only=True)
class PlanSettings:
    """Each is the option of `ota plan` with the same name. None leaves the choice to the planner."""

    driving_weight: Weight = 1.0
    """What a minute on the road costs. Like the next two, it is for those who state no weight of their own."""
    early_weight: Weight = 1.0
    """What a minute early costs."""
    late_weight: Weight = 1.0
    """What a minute late costs."""
    max_shift_minutes: float | None = Field(default=None, ge=0, le=1440, description="minutes, from 0 to 1,440")
    """Nobody is planned to arrive more than this long before or after the time that they want."""
    participation: _Share = 1.0
    """The share who take part, of those who can be advised. The rest are background traffic."""
    capacity_share: float | None = Field(default=None, gt=0, le=1, description="a share above 0 and up to 1")
    """How much of each capacity the plan may use."""
    region_limits: bool = Field(default=False, description="true or false")
    """Whether each region must also stay at or under its critical accumulation."""
    gap: float = Field(default=0.01, ge=0, le=10, description="a share from 0 to 10, such as 0.01 for 1%")
    """Stop when the plan is proved this close to the best possible."""
    time_limit: float | None = Field(default=None, gt=0, allow_inf_nan=False, description="a number of seconds above 0")
    """Stop after this many seconds, with the best feasible plan so far."""
    interval_seconds: int | None = Field(default=None, ge=5, le=900, description="whole seconds, from 5 to 900")
    """Capacities hold in each interval of this length, and travellers are shifted by multiples of it."""
    seed: int = Field(default=0, ge=0, lt=2**31, description="a whole number from 0")
    """Decides who takes part, and the order in which the search tries its moves."""
    threads: int | None = Field(default=None, ge=1, le=1024, description="a whole number from 1")
    """By default one for each core. The plan does not depend on it."""

    @property
    def max_shift_seconds(self) -> float:
        """Infinite without a limit."""
        return float("inf") if self.max_shift_minutes is None else 60 * self.max_shift_minutes

    @property
    def weights(self) -> Weights:
        return Weights(self.driving_weight, self.early_weight, self.late_weight)


def capacity_share_of(streets: Streets, settings: PlanSettings) -> float:
    return settings.capacity_share or SIMULATORS[streets.simulator].capacity_share


def interval_seconds_of(travellers: Travellers, settings: PlanSettings) -> int:
    has_limits = any(map(travellers.states, ("earliest_departure_seconds", "latest_arrival_seconds")))
    has_limits |= settings.max_shift_minutes is not None
    return settings.interval_seconds or (_INTERVAL_WITH_HARD_LIMITS_SECONDS if has_limits else _INTERVAL_SECONDS)
