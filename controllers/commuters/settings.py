"""How commuters choose, and how long they learn."""

from dataclasses import dataclass as plain_dataclass

from pydantic import Field
from pydantic.dataclasses import dataclass

from controllers.checked import STRICT, Weight, with_plain_errors
from ota_gym.streets import Weights


@with_plain_errors
@dataclass(frozen=True, config=STRICT, kw_only=True)
class EquilibriumSettings:
    """Each is the option of `ota equilibrium` with the same name. The weights are those usual for commuters."""

    driving_weight: Weight = 1.0
    """What a minute on the road costs. Like the next two, it is for those who state no weight of their own."""
    early_weight: Weight = 0.61
    """What a minute early costs. It must be less than a minute on the road."""
    late_weight: Weight = 2.38
    """What a minute late costs."""
    preference_spread: float = Field(default=0.0, ge=0, le=2, description="a number from 0 to 2, such as 0.3")
    """How much people differ: the standard deviation of the logarithms of their late weights and their early odds."""
    scatter_minutes: float = Field(default=0.0, ge=0, le=60, description="minutes, from 0 to 60")
    """The scale of a logit by which people choose their departure. At 0 each takes the cheapest."""
    fixed_departures: bool = Field(default=False, description="true or false")
    """Whether all keep the departures of the first day, and choose only their routes."""
    gap: float = Field(default=0.005, ge=0, le=1, description="a share from 0 to 1, such as 0.01 for 1%")
    """Stop at this relative gap."""
    days: int | None = Field(default=None, ge=1, le=100_000, description="a whole number from 1 to 100,000")
    """Stop after so many days. By default from 250 in a large city to 2,000 in a small one."""
    seed: int = Field(default=0, ge=0, lt=2**31, description="a whole number from 0")
    """Decides people's tastes, and who thinks again on which day."""
    threads: int | None = Field(default=None, ge=1, le=1024, description="a whole number from 1")
    """By default one for each core. The result does not depend on it."""

    @property
    def weights(self) -> Weights:
        return Weights(self.driving_weight, self.early_weight, self.late_weight)


@plain_dataclass(frozen=True)
class Tuning:
    """The constants of the search. None of them moves the equilibrium itself."""

    thinking_share: float = 0.3
    """Who looks at their other choices on a day."""
    eagerness: float = 3.0
    """The chance of asking for a change is this many times its gain, over the least that the queues cost them."""
    stages: int = 16
    """Each move unsettles others. So after each of these parts of the days, half as many may ask if the gap stalled."""
    least_progress: float = 0.05
    """It has stalled if its mean fell by less than this share."""
    least_asking_share: float = 0.003
    """So many may always ask."""
    damping_seconds: float = 540.0
    """κ in `delays.anticipated`."""
    memory: float = 0.02
    """θ in `delays.anticipated`."""
    crowding: float = 0.4
    """ρ in `crowding.admit`, on the first day."""
    cooling: float = 4.0
    """By the last day ρ has grown by so many times its first value."""
    own_crowding: float = 0.03
    """How much of one's own move counts against it on the first day. With all of it, small gains are never taken."""
    search_days: int = 4
    """New routes are looked for on every so many days."""
    searches: int = 10
    """At how many times of day, at most, for each origin."""
    searching_share: float = 0.2
    """And for how many of its travellers, at most."""
    idle_days: int = 12
    """A route that has been nobody's best for this long is forgotten."""
    gap_days: int = 5
    """The gap is measured on every so many days."""
