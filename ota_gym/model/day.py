"""One day's surprises, all drawn at reset so that no policy can change them."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.model.state import StateLayout
from ota_gym.scenario import Scenario
from ota_gym.scenario.parts import SPREAD_LIMIT, Incident


class Day(NamedTuple):
    """The demand and the capacities of one episode, as they are or as a controller believes them to be.

    The regional plant stacks these along a first axis, one for each copy.
    """

    demand_share: Floats
    """[group] true demand over the pair's announced demand."""
    critical: Floats
    """[region] today's critical accumulation."""
    incidents: Floats
    """[incident, 4] the place (a region, or the number of regions plus a boundary), the first step, the step after
    the last, and the share of capacity that is left.
    """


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
    incidents = [_draw_incident(scenario, incident, incident_rng) for incident in surprises.incidents]
    return Day(
        demand_share=share,
        critical=np.minimum(critical, (network.critical + network.jam) / 2),
        incidents=np.array(incidents, dtype=np.float64).reshape(-1, 4),
    )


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
    return 1 + spread * np.clip(rng.standard_normal(count), -SPREAD_LIMIT, SPREAD_LIMIT)


def _draw_incident(scenario: Scenario, incident: Incident, rng: np.random.Generator) -> list[float]:
    happens = rng.random() < incident.probability
    place = int(rng.integers(len(scenario.regions)))
    if incident.region is not None:
        place = scenario.region_index[incident.region]
    elif incident.boundary is not None:
        ends = [(boundary.source, boundary.target) for boundary in scenario.boundaries]
        place = len(scenario.regions) + ends.index(incident.boundary)
    steps_per_minute = 60 / scenario.step_seconds
    first = round(rng.uniform(incident.earliest_minute, incident.latest_minute) * steps_per_minute)
    steps = max(1, round(incident.duration_minutes * steps_per_minute)) if happens else 0
    return [place, first, first + steps, incident.capacity_share]
