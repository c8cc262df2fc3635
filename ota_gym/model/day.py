"""One day's surprises, all drawn at reset so that no policy can change them."""

from typing import NamedTuple, Self

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import kernel
from ota_gym.model.mfd import highest_critical
from ota_gym.model.state import StateLayout
from ota_gym.scenario import Network, Scenario
from ota_gym.scenario.parts import SPREAD_LIMIT, Incident

_NONE = np.empty((0, 0))


class SteadyDay(NamedTuple):
    """All that a kernel sees of a `Day`."""

    demand_share: Floats
    """[group] true demand over the pair's announced demand."""
    critical: Floats
    """[region] today's critical accumulation."""
    incidents: Floats
    """[incident, 4] the place (a region, or the number of regions plus a boundary), the first step, the step after
    the last, and the share of capacity that is left.
    """


class Day(SteadyDay):
    """The demand and the capacities of one episode, as they are or as a controller believes them to be.

    It is the tuple (`demand_share`, `critical`, `incidents`), with two more attributes for what wanders through the
    day. The regional plant stacks all five along a first axis, one for each copy.
    """

    desired: Floats = _NONE
    """[step, pair] cumulative desired arrivals before `demand_share`. It is empty if they are the announced ones."""
    scatter: Floats = _NONE
    """[step, region] outflow over that of the MFD. It is empty if there is no scatter."""

    def __new__(
        cls, demand_share: Floats, critical: Floats, incidents: Floats, desired: Floats = _NONE, scatter: Floats = _NONE
    ) -> Self:
        day = super().__new__(cls, demand_share, critical, incidents)
        day.desired, day.scatter = desired, scatter
        return day

    @property
    def parts(self) -> tuple[Floats, ...]:
        """All five."""
        return (*self, self.desired, self.scatter)

    def _replace(self, **changes: Floats) -> Self:
        return type(self)(**self._asdict() | {"desired": self.desired, "scatter": self.scatter} | changes)


def cumulative_demand(network: Network, day: Day) -> Floats:
    """[step, pair] the cumulative desired arrivals of which each group has its `demand_share`."""
    return day.desired if day.desired.size else network.cumulative_desired


def persistence(scenario: Scenario, minutes: float) -> float:
    """The correlation from step to step of a factor whose correlation falls by e in so many minutes."""
    return float(np.exp(-scenario.step_seconds / (60 * minutes)))


def announced_day(scenario: Scenario) -> Day:
    """The day on which nothing unplanned happens, and the announced share of drivers follows advice."""
    compliance = scenario.surprises.compliance
    shares = [1.0] if compliance == 1 else [compliance, 1 - compliance]
    return Day(np.array(shares).repeat(len(scenario.pairs)), scenario.network.critical.copy(), np.empty((0, 4)))


def draw_day(scenario: Scenario, rng: np.random.Generator) -> Day:
    """A day with the scenario's surprises."""
    network, surprises = scenario.network, scenario.surprises
    if not surprises.any:
        return announced_day(scenario)
    # A stream for each kind, so that changing one surprise leaves the others' draws alone.
    demand_rng, driver_rng, capacity_rng, incident_rng = map(np.random.default_rng, rng.integers(2**63, size=4))

    share = _factors(demand_rng, surprises.demand_error, len(scenario.pairs))
    if StateLayout.of(scenario).groups > len(share):
        drivers = np.ceil(network.cumulative_desired[-1] * share).astype(np.int64)
        following = driver_rng.binomial(drivers, surprises.compliance) / drivers
        share = np.concatenate([share * following, share * (1 - following)])
    critical = network.critical * _factors(capacity_rng, surprises.capacity_variation, len(scenario.regions))
    length_rng = incident_rng.spawn(1)[0]
    incidents = [_draw_incident(scenario, incident, incident_rng, length_rng) for incident in surprises.incidents]
    day = Day(
        demand_share=share,
        critical=np.minimum(critical, highest_critical(network.critical, network.jam)),
        incidents=np.array(incidents, dtype=np.float64).reshape(-1, 4),
    )
    if surprises.demand_drift:
        kept = persistence(scenario, surprises.drift_minutes)
        drift = _wandering_factors(demand_rng, surprises.demand_drift, kept, scenario.demand.shape)
        day = day._replace(desired=np.cumsum(scenario.demand * drift, axis=0))
    if surprises.outflow_scatter:
        kept, shape = persistence(scenario, surprises.scatter_minutes), (scenario.steps, len(scenario.regions))
        day = day._replace(scatter=_wandering_factors(capacity_rng, surprises.outflow_scatter, kept, shape))
    return day


def capacities(scenario: Scenario, day: Day) -> tuple[Floats, Floats]:
    """The day's critical accumulation [step, region] and boundary capacity [step, boundary]."""
    table = np.tile(np.concatenate([day.critical, scenario.network.capacity]), (scenario.steps, 1))
    for place, first, after, share in day.incidents:
        table[int(first) : int(after), int(place)] *= share
    return table[:, : len(day.critical)], table[:, len(day.critical) :]


def critical_at(day: Day, step: int) -> Floats:
    """[region] the row of `capacities` for one step."""
    critical = day.critical.copy()
    for place, first, after, share in day.incidents:
        if place < len(critical) and first <= step < after:
            critical[int(place)] *= share
    return critical


def _factors(rng: np.random.Generator, spread: float, count: int) -> Floats:
    return 1 + spread * limited(rng.standard_normal(count))


def limited(draws: Floats) -> Floats:
    """Standard normal draws, cut at `SPREAD_LIMIT`."""
    return np.clip(draws, -SPREAD_LIMIT, SPREAD_LIMIT)


def _wandering_factors(rng: np.random.Generator, spread: float, kept: float, shape: tuple[int, ...]) -> Floats:
    """[step, place] a first-order autoregression, with the same spread in every step."""
    return 1 + spread * limited(_correlate(rng.standard_normal(shape), kept))


@kernel
def _correlate(draws: Floats, kept: float) -> Floats:
    for step in range(1, len(draws)):
        for place in range(draws.shape[1]):
            draws[step, place] = kept * draws[step - 1, place] + np.sqrt(1 - kept**2) * draws[step, place]
    return draws


def _draw_incident(
    scenario: Scenario, incident: Incident, rng: np.random.Generator, length_rng: np.random.Generator
) -> list[float]:
    happens = rng.random() < incident.probability
    place = int(rng.integers(len(scenario.regions)))
    if incident.region is not None:
        place = scenario.region_index[incident.region]
    elif incident.boundary is not None:
        ends = [(boundary.source, boundary.target) for boundary in scenario.boundaries]
        place = len(scenario.regions) + ends.index(incident.boundary)
    steps_per_minute = 60 / scenario.step_seconds
    first = round(rng.uniform(incident.earliest_minute, incident.latest_minute) * steps_per_minute)
    minutes = length_rng.uniform(*incident.lengths_minutes)
    steps = max(1, round(minutes * steps_per_minute)) if happens else 0
    return [place, first, first + steps, incident.capacity_share]
