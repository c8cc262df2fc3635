"""Room that a plan keeps free because an incident may come.

Drivers who ignore advice go on entering a region that an incident has struck. If it is too full when that starts, it
passes the point from which it can drain, whatever is done. So while the scenario's incidents may start, each region is
kept under the largest accumulation from which it would recover.
"""

import numpy as np

from ota_gym import Incident, Scenario
from ota_gym.arrays import Floats
from ota_gym.model.curves import speeds
from ota_gym.model.mfd import leaving_share

_LOADS_TRIED = np.linspace(0, 1, 26)[:, None]
# Steps until an incident is noticed and the drivers who were sent toward it have passed, beside the sensors' delay.
_REACTION_STEPS = 2


def recoverable_accumulations(
    scenario: Scenario, first_step: int, critical: Floats, unadvised_inflow: Floats
) -> Floats:
    """[step, region] from `first_step` on, as the other two are. It is the critical one where no more is gained."""
    ceiling, steps_per_minute = critical.copy(), 60 / scenario.step_seconds
    for incident in scenario.surprises.incidents:
        first, last = (
            round(minute * steps_per_minute) - first_step
            for minute in (incident.earliest_minute, incident.latest_minute)
        )
        if incident.boundary is None and incident.probability > 0 and last >= 0:
            first = max(first, 0)
            length = round(incident.lengths_minutes[1] * steps_per_minute)
            inflow = unadvised_inflow[first : last + length + 1].mean(axis=0)
            safe = _fullest_start(scenario, incident, critical[first : last + 1].max(axis=0), inflow, length)
            ceiling[first : last + 1] = np.minimum(ceiling[first : last + 1], safe)
    return ceiling


def _fullest_start(scenario: Scenario, incident: Incident, critical: Floats, inflow: Floats, steps: int) -> Floats:
    """[region] infinite where the incident cannot strike, or where those drivers alone would jam the region."""
    network = scenario.network

    def outflow(crowd: Floats, share: float) -> Floats:
        return leaving_share(network.leave_share, speeds(network, crowd, share * critical)) * crowd

    start = crowd = _LOADS_TRIED * critical
    usual = outflow(start, 1.0)
    reaction = _REACTION_STEPS + scenario.delay_steps
    for step in range(steps):
        coming = np.maximum(usual, inflow) if step < reaction else inflow
        crowd = np.minimum(crowd + coming - outflow(crowd, incident.capacity_share), network.jam)
    recovers = (outflow(np.maximum(crowd, critical), 1.0) > inflow) & (usual >= inflow)
    if incident.region is not None:
        recovers &= np.arange(len(critical)) == scenario.region_index[incident.region]
    return np.where(recovers.any(axis=0), (start * recovers).max(axis=0), np.inf)
