"""A bank of extended Kalman filters for each region: one for normal running, and one for each depth of incident.

An incident is a jump, which a single Gaussian follows slowly or mistakes for noise. So each reading is weighed under
every *mode*, and the results are then merged into one Gaussian again (first-order generalised pseudo-Bayes).
Regions are filtered apart, with their inflows as known inputs, so the work grows only in proportion to their number.
"""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.compiling import equation, kernel
from ota_gym.model.curves import speed_in
from ota_gym.model.day import persistence
from ota_gym.model.mfd import leaving_share
from ota_gym.scenario import Network, Scenario, Sensors

# What is estimated of a region. All but the first are logarithms of factors.
VEHICLES, CAPACITY, SCATTER, COUNT_BIAS, SPEED_BIAS = range(5)
# The share of its capacity that a region has in each mode, and how far the truth may lie from the nearest.
MODES = np.array([1.0, 0.78, 0.62, 0.5, 0.39, 0.29, 0.19, 0.09])
_MODE_SPREAD = 0.07
# No model is exact, and no detector. These standard deviations are added to those that the scenario states.
_LEAST_SPREAD, _FLOW_ERROR = 0.015, 0.04
# Incidents that the scenario does not announce: how many to expect in a day, and their length.
_UNANNOUNCED, UNANNOUNCED_MINUTES = 0.1, 10.0
_DEEPENING = 0.002
# Keeps the logarithm of a jammed region's speed finite.
_CRAWL = 0.02
_NO_READING = 1e12


class Errors(NamedTuple):
    """How much there is to doubt in a step. Spreads are standard deviations of logarithms."""

    count_noise: float
    speed_noise: float
    scatter: float
    scatter_kept: float
    incident_starts: float
    incident_ends: float


class Regions(NamedTuple):
    """The belief about each region."""

    mean: Floats  # [region, quantity]
    covariance: Floats  # [region, quantity, quantity]
    chances: Floats  # [region, mode]
    surprise: Floats  # [region] the running mean of the count's standardised error


def errors_of(scenario: Scenario) -> Errors:
    surprises, (count_noise, speed_noise) = scenario.surprises, (scenario.sensors or Sensors()).noises
    incidents = [incident for incident in surprises.incidents if incident.boundary is None]
    expected = _UNANNOUNCED + sum(incident.probability for incident in incidents)
    lengths = [minutes for i in incidents for minutes in (i.duration_minutes, i.longest_minutes or i.duration_minutes)]
    return Errors(
        count_noise=float(np.hypot(count_noise, _LEAST_SPREAD / 10)),
        speed_noise=float(np.sqrt(np.log1p(speed_noise**2) + _LEAST_SPREAD**2)),
        scatter=float(np.hypot(surprises.outflow_scatter, _LEAST_SPREAD)),
        scatter_kept=persistence(scenario, surprises.scatter_minutes),
        incident_starts=min(expected / (len(scenario.regions) * scenario.steps), 0.1),
        incident_ends=1 - persistence(scenario, float(np.mean(lengths or [UNANNOUNCED_MINUTES]))),
    )


def first_belief(scenario: Scenario, accumulation: Floats) -> Regions:
    errors, (count_bias, speed_bias) = errors_of(scenario), (scenario.sensors or Sensors()).biases
    regions = len(accumulation)
    spreads = [
        0.0,
        np.hypot(scenario.surprises.capacity_variation, _LEAST_SPREAD),
        errors.scatter,
        count_bias,
        np.hypot(speed_bias, _LEAST_SPREAD),
    ]
    mean, covariance = np.zeros((regions, len(spreads))), np.tile(np.diag(np.square(spreads)), (regions, 1, 1))
    mean[:, VEHICLES], covariance[:, VEHICLES, VEHICLES] = accumulation, (errors.count_noise * accumulation) ** 2
    return Regions(mean, covariance, np.tile(np.eye(len(MODES))[0], (regions, 1)), np.zeros(regions))


@kernel
def _speed(network: Network, region: int, vehicles: float, capacity: float) -> float:
    """With `capacity` times its announced one."""
    jam, critical = network.jam[region], network.critical[region]
    return speed_in(
        network.curves, region, min(max(vehicles, 0.0), jam), min(critical * capacity, (critical + jam) / 2), jam
    )


@equation
def _widths(network: Network, belief: Regions, region: int) -> tuple[float, float]:
    """The MFD has kinks, so its slopes are taken over a standard deviation of vehicles and of capacity."""
    covariance = belief.covariance[region]
    least = 0.005 * network.critical[region]
    return max(np.sqrt(abs(covariance[VEHICLES, VEHICLES])), least), max(
        np.sqrt(abs(covariance[CAPACITY, CAPACITY])), 0.01
    )


@kernel
def weigh_speeds(network: Network, errors: Errors, belief: Regions, readings: Floats, missing: Bools) -> None:
    """Begin a step: let scatter and incidents move on, and take in the speeds at which the step was driven."""
    modes, quantities = len(MODES), belief.mean.shape[1]
    slopes, residuals, noises, shifts = np.zeros((modes, quantities)), np.empty(modes), np.empty(modes), np.zeros(modes)
    for region in range(len(readings)):
        _let_time_pass(errors, belief, region)
        if missing[region]:
            continue
        mean, (across, up) = belief.mean[region], _widths(network, belief, region)
        read = np.log(max(readings[region], 0.0) + _CRAWL) + errors.speed_noise**2 / 2
        for mode in range(modes):
            vehicles, capacity = mean[VEHICLES], MODES[mode] * np.exp(mean[CAPACITY])
            fuller = _speed(network, region, vehicles + across, capacity) + _CRAWL
            emptier = _speed(network, region, vehicles - across, capacity) + _CRAWL
            wider = _speed(network, region, vehicles, capacity * np.exp(up)) + _CRAWL
            narrower = _speed(network, region, vehicles, capacity * np.exp(-up)) + _CRAWL
            slopes[mode, VEHICLES] = np.log(fuller / emptier) / (2 * across)
            slopes[mode, CAPACITY] = np.log(wider / narrower) / (2 * up)
            slopes[mode, SCATTER] = slopes[mode, SPEED_BIAS] = 1.0
            expected = np.log(_speed(network, region, vehicles, capacity) + _CRAWL) + mean[SCATTER] + mean[SPEED_BIAS]
            residuals[mode] = read - expected
            noises[mode] = errors.speed_noise**2 + (mode > 0) * (_MODE_SPREAD * slopes[mode, CAPACITY]) ** 2
        _merge(belief, region, slopes, residuals, noises, shifts)
        mean[VEHICLES] = min(max(mean[VEHICLES], 0.0), network.jam[region])


@kernel
def _let_time_pass(errors: Errors, belief: Regions, region: int) -> None:
    covariance, chances, kept = belief.covariance[region], belief.chances[region], errors.scatter_kept
    belief.mean[region, SCATTER] *= kept
    for quantity in range(len(covariance)):
        covariance[SCATTER, quantity] *= kept
        covariance[quantity, SCATTER] *= kept
    covariance[SCATTER, SCATTER] += (1 - kept**2) * errors.scatter**2
    normal, depths = chances[0], len(chances) - 1
    arriving = (errors.incident_starts * normal + _DEEPENING * (1 - errors.incident_ends) * (1 - normal)) / depths
    for mode in range(1, len(chances)):
        chances[mode] = (1 - _DEEPENING) * (1 - errors.incident_ends) * chances[mode] + arriving
    chances[0] = (1 - errors.incident_starts) * normal + errors.incident_ends * (1 - normal)


@kernel
def _mean_speed(network: Network, belief: Regions, region: int, vehicles: float, capacity: float) -> float:
    speed = 0.0
    for mode in range(len(MODES)):
        speed += belief.chances[region, mode] * _speed(network, region, vehicles, MODES[mode] * np.exp(capacity))
    return speed


@kernel
def expected_speeds(network: Network, belief: Regions, accumulation: Floats, scatter_kept: float) -> Floats:
    """[region] at these accumulations, with the share `scatter_kept` of the scatter that has been seen."""
    speeds = np.empty(len(accumulation))
    for region in range(len(speeds)):
        speed = _mean_speed(network, belief, region, accumulation[region], belief.mean[region, CAPACITY])
        speeds[region] = speed * np.exp(scatter_kept * belief.mean[region, SCATTER])
    return speeds


@kernel
def weigh_counts(
    network: Network, errors: Errors, belief: Regions, predicted: Floats, readings: Floats, missing: Bools
) -> None:
    """End a step: move on to the accumulations that the model has `predicted`, and take in the counts."""
    modes, quantities = len(MODES), belief.mean.shape[1]
    slopes, residuals, noises, shifts = np.zeros((modes, quantities)), np.empty(modes), np.empty(modes), np.empty(modes)
    carried, column = np.zeros(quantities), np.empty(quantities)
    for region in range(len(readings)):
        mean, covariance, (across, up) = (
            belief.mean[region],
            belief.covariance[region],
            _widths(network, belief, region),
        )
        vehicles, capacity = mean[VEHICLES], mean[CAPACITY]
        share = leaving_share(network.leave_share[region], np.exp(mean[SCATTER]))
        outflow = share * vehicles * _mean_speed(network, belief, region, vehicles, capacity)
        fuller = (vehicles + across) * _mean_speed(network, belief, region, vehicles + across, capacity)
        emptier = (vehicles - across) * _mean_speed(network, belief, region, vehicles - across, capacity)
        wider = _mean_speed(network, belief, region, vehicles, capacity + up)
        narrower = _mean_speed(network, belief, region, vehicles, capacity - up)
        carried[VEHICLES] = 1 - share * (fuller - emptier) / (2 * across)
        carried[CAPACITY], carried[SCATTER] = -share * vehicles * (wider - narrower) / (2 * up), -outflow

        variance = 0.0
        for row in range(quantities):
            column[row] = 0.0
            for quantity in range(quantities):
                column[row] += covariance[row, quantity] * carried[quantity]
            variance += carried[row] * column[row]
        for row in range(quantities):
            covariance[row, VEHICLES] = covariance[VEHICLES, row] = column[row]
        inflow = max(predicted[region] - vehicles + outflow, 0.0)
        variance += (errors.scatter * inflow) ** 2 + _FLOW_ERROR**2 * (inflow**2 + outflow**2) + (0.2 * across) ** 2
        mean[VEHICLES], gain = predicted[region], np.exp(mean[COUNT_BIAS])
        noise = (errors.count_noise * max(predicted[region], 0.03 * network.critical[region])) ** 2
        # Counts that keep erring one way mean that the model lacks something, such as a blocked boundary.
        covariance[VEHICLES, VEHICLES] = variance + (variance + noise) * max(belief.surprise[region] ** 2 - 1, 0.0) / 2
        if not missing[region]:
            error = (readings[region] - gain * predicted[region]) / np.sqrt(variance + noise)
            belief.surprise[region] = 0.7 * belief.surprise[region] + 0.3 * min(max(error, -5.0), 5.0)

        for mode in range(modes):
            shifts[mode] = outflow - share * vehicles * _speed(
                network, region, vehicles, MODES[mode] * np.exp(capacity)
            )
            slopes[mode, VEHICLES], slopes[mode, COUNT_BIAS] = gain, gain * predicted[region]
            residuals[mode] = readings[region] - gain * (predicted[region] + shifts[mode])
            noises[mode] = _NO_READING if missing[region] else noise
        _merge(belief, region, slopes, residuals, noises, shifts)
        mean[VEHICLES] = min(max(mean[VEHICLES], 0.0), network.jam[region])


@kernel
def _merge(belief: Regions, region: int, slopes: Floats, residuals: Floats, noises: Floats, shifts: Floats) -> None:
    """The Kalman update by one reading under each mode, whose vehicles are `shifts` off the mean, and their mixture."""
    mean, covariance, chances = belief.mean[region], belief.covariance[region], belief.chances[region]
    modes, quantities = slopes.shape
    linked, moves, spreads = np.zeros((modes, quantities)), np.zeros((modes, quantities)), noises.copy()
    total, moved = 0.0, np.zeros(quantities)
    for mode in range(modes):
        for row in range(quantities):
            for quantity in range(quantities):
                linked[mode, row] += covariance[row, quantity] * slopes[mode, quantity]
            spreads[mode] += slopes[mode, row] * linked[mode, row]
        # Student's t, with tails that keep one wild reading from settling the mode.
        chances[mode] *= (1 + residuals[mode] ** 2 / (30 * spreads[mode])) ** -15.5 / np.sqrt(spreads[mode])
        total += chances[mode]
    for mode in range(modes):
        chances[mode] /= total
        moves[mode, VEHICLES] = shifts[mode]
        for row in range(quantities):
            moves[mode, row] += linked[mode, row] * residuals[mode] / spreads[mode]
            moved[row] += chances[mode] * moves[mode, row]
    for row in range(quantities):
        mean[row] += moved[row]
        for quantity in range(quantities):
            for mode in range(modes):
                apart = (moves[mode, row] - moved[row]) * (moves[mode, quantity] - moved[quantity])
                learnt = linked[mode, row] * linked[mode, quantity] / spreads[mode]
                covariance[row, quantity] += chances[mode] * (apart - learnt)
