"""When drivers leave if nobody advises them: one free-flow trip time, the *lead*, before they want to arrive."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.compiling import equation
from ota_gym.model.mfd import Amount
from ota_gym.scenario import Network


@equation
def arrival_step(step: Amount, lead: Amount, steps: int) -> Amount:
    """The last step of desired arrival whose drivers are ready to leave in `step`."""
    return np.minimum(step + lead, steps - 1)


@equation
def due_vehicles(ready: Amount, admitted: Amount) -> Amount:
    """The vehicles that are ready to leave and are still at home."""
    return np.maximum(ready - admitted, 0.0)


def announced_ready(network: Network, step: int) -> Floats:
    """[pair] the vehicles that are ready by `step`, if demand is as announced."""
    return ready_by(network, network.cumulative_desired, step)


def ready_by(network: Network, desired: Floats, step: Amount) -> Floats:
    """[..., pair] the vehicles that are ready by `step`, of the cumulative `desired[step, pair]`."""
    return desired[arrival_step(step, network.lead, len(desired)), np.arange(len(network.lead))]


def led_by_trip_time(network: Network, cumulative: Floats) -> Floats:
    """[step, pair] cumulative arrivals, moved to the steps in which no control would send those vehicles."""
    ahead = arrival_step(np.arange(len(cumulative))[:, None], network.lead, len(cumulative))
    return np.take_along_axis(cumulative, ahead, axis=0)


def mean_lead_steps(network: Network) -> float:
    """The free-flow trip time of the average vehicle."""
    trip_steps = network.steps_to_go[network.origin, np.arange(len(network.origin))]
    steps = trip_steps if network.given_departures else network.lead
    return float(np.average(steps, weights=network.cumulative_desired[-1]))
