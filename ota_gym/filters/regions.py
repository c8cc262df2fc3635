"""A bank of extended Kalman filters for each region: one for normal running, and one for each depth of incident.

An incident is a jump, which a single Gaussian follows slowly or mistakes for noise. So each reading is weighed under
every *mode*, and the results are then merged into one Gaussian again (first-order generalised pseudo-Bayes).
Regions are filtered apart, with their inflows as known inputs, so the work grows only in proportion to their number.
"""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.model.curves import speed_in
from ota_gym.model.day import persistence
from ota_gym.model.mfd import highest_critical, leaving_share
from ota_gym.scenario import Network, Scenario, Sensors

# What is estimated of a region. All but the first are logarithms of factors.
_QUANTITIES = 5
VEHICLES, CAPACITY, SCATTER, COUNT_BIAS, SPEED_BIAS = range(_QUANTITIES)
# The share of its capacity that a region has in each mode, and how far the truth may lie from the nearest.
MODES = np.array([1.0, 0.78, 0.62, 0.5, 0.39, 0.29, 0.19, 0.09])
_MODE_SPREAD = 0.07
# No model is exact, and no detector. These standard deviations are added to those that the scenario states.
_LEAST_SPREAD, _FLOW_ERROR = 0.015, 0.04
# Incidents that the scenario does not announce: how many to expect in a day, and their length.
_UNANNOUNCED, UNANNOUNCED_MINUTES = 0.1, 10.0
# The chance in a step that an incident changes its depth, and the chance under which a mode is left out of means.
_DEEPENING, _NEGLIGIBLE = 0.002, 0.002
# The share of a neighbour's error in vehicles that its outflow passes on in a step.
_PASSED_ON = 0.2
# The weight of a new count in the running mean of errors, and the most standard deviations that it counts for.
_SURPRISE_WEIGHT, _WILD = 0.3, 5.0
# A count is taken to be no better than at this share of the critical accumulation.
_FEW_VEHICLES = 0.03
_FREEDOM = 31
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
    """The belief about each region. `TrafficFilter` stacks these along a first axis, one for each copy."""

    mean: Floats  # [region, quantity]
    covariance: Floats  # [region, quantity, quantity]
    chances: Floats  # [region, mode]
    surprise: Floats  # [region] the running mean of the count's standardised error


class Update(NamedTuple):
    """Room for one reading's update, by mode, so that kernels allocate nothing."""

    slopes: Floats  # [mode, quantity] of the expected reading
    residuals: Floats  # [mode] the reading less the expected one
    noises: Floats  # [mode] variances
    moves: Floats  # [mode, quantity] from the mean to the mode's own
    linked: Floats  # [mode, quantity] covariances with the reading
    carried: Floats  # [quantity] slopes of the next accumulation


def blank_update() -> Update:
    modes, quantities = len(MODES), _QUANTITIES
    table = (modes, quantities)
    return Update(*(np.zeros(shape) for shape in (table, (modes,), (modes,), table, table, (quantities,))))


def errors_of(scenario: Scenario) -> Errors:
    surprises, (count_noise, speed_noise) = scenario.surprises, (scenario.sensors or Sensors()).noises
    incidents = [incident for incident in surprises.incidents if incident.boundary is None]
    expected = _UNANNOUNCED + sum(incident.probability for incident in incidents)
    lengths = [minutes for i in incidents for minutes in i.lengths_minutes]
    return Errors(
        count_noise=float(np.hypot(count_noise, _LEAST_SPREAD / 10)),
        speed_noise=float(np.sqrt(np.log1p(speed_noise**2) + _LEAST_SPREAD**2)),
        scatter=float(np.hypot(surprises.outflow_scatter, _LEAST_SPREAD)),
        scatter_kept=persistence(scenario, surprises.scatter_minutes),
        incident_starts=min(expected / (len(scenario.regions) * scenario.steps), 0.1),
        incident_ends=1 - persistence(scenario, float(np.mean(lengths or [UNANNOUNCED_MINUTES]))),
    )


def first_variances(scenario: Scenario) -> Floats:
    """[quantity] in an empty city."""
    (count_bias, speed_bias), variation = (scenario.sensors or Sensors()).biases, scenario.surprises.capacity_variation
    scatter = errors_of(scenario).scatter
    return np.square(
        [0.0, np.hypot(variation, _LEAST_SPREAD), scatter, count_bias, np.hypot(speed_bias, _LEAST_SPREAD)]
    )


@borrowing_kernel
def begin(errors: Errors, variances: Floats, belief: Regions, accumulation: Floats) -> None:
    belief.mean[:] = belief.covariance[:] = belief.chances[:] = belief.surprise[:] = 0.0
    for region in range(len(accumulation)):
        for quantity in range(len(variances)):
            belief.covariance[region, quantity, quantity] = variances[quantity]
        belief.covariance[region, VEHICLES, VEHICLES] = (errors.count_noise * accumulation[region]) ** 2
        belief.mean[region, VEHICLES], belief.chances[region, 0] = accumulation[region], 1.0


@inlined
def _speed(network: Network, region: int, vehicles: float, capacity: float) -> float:
    """With `capacity` times its announced one."""
    jam, critical = network.jam[region], network.critical[region]
    return speed_in(
        network.curves,
        region,
        min(max(vehicles, 0.0), jam),
        min(critical * capacity, highest_critical(critical, jam)),
        jam,
    )


@borrowing_kernel
def mean_speed(network: Network, belief: Regions, region: int, vehicles: float, log_capacity: float) -> float:
    """Over the modes that are at all likely, and without scatter."""
    speed, total, capacity = 0.0, 0.0, np.exp(log_capacity)
    for mode in range(len(MODES)):
        if belief.chances[region, mode] > _NEGLIGIBLE:
            speed += belief.chances[region, mode] * _speed(network, region, vehicles, MODES[mode] * capacity)
            total += belief.chances[region, mode]
    return speed / total


@inlined
def _widths(network: Network, belief: Regions, region: int) -> tuple[float, float]:
    """The MFD has kinks, so its slopes are taken over a standard deviation of vehicles and of capacity."""
    across = np.sqrt(abs(belief.covariance[region, VEHICLES, VEHICLES]))
    up = np.sqrt(abs(belief.covariance[region, CAPACITY, CAPACITY]))
    return max(across, 0.005 * network.critical[region]), max(up, 0.01)


@borrowing_kernel
def weigh_speeds(
    network: Network, errors: Errors, belief: Regions, readings: Floats, missing: Bools, update: Update
) -> None:
    """Begin a step: let scatter and incidents move on, and take in the speeds at which the step was driven."""
    slopes = update.slopes
    for region in range(len(readings)):
        _let_time_pass(errors, belief, region)
        if missing[region]:
            continue
        mean = belief.mean[region]
        across, up = _widths(network, belief, region)
        read = (
            np.log(max(readings[region], 0.0) + _CRAWL) + errors.speed_noise**2 / 2 - mean[SCATTER] - mean[SPEED_BIAS]
        )
        vehicles, usual, more = mean[VEHICLES], np.exp(mean[CAPACITY]), np.exp(up)
        slopes[:] = update.moves[:] = 0.0
        for mode in range(len(MODES)):
            capacity = MODES[mode] * usual
            speed = _speed(network, region, vehicles, capacity) + _CRAWL
            by_vehicles = _speed(network, region, vehicles + across, capacity) - _speed(
                network, region, vehicles - across, capacity
            )
            by_capacity = _speed(network, region, vehicles, capacity * more) - _speed(
                network, region, vehicles, capacity / more
            )
            slopes[mode, VEHICLES], slopes[mode, CAPACITY] = (
                by_vehicles / (2 * across * speed),
                by_capacity / (2 * up * speed),
            )
            slopes[mode, SCATTER] = slopes[mode, SPEED_BIAS] = 1.0
            update.residuals[mode] = read - np.log(speed)
            update.noises[mode] = errors.speed_noise**2 + (mode > 0) * (_MODE_SPREAD * slopes[mode, CAPACITY]) ** 2
        _merge(belief, region, update, network.jam[region])


@inlined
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


@borrowing_kernel
def weigh_counts(
    network: Network,
    errors: Errors,
    belief: Regions,
    predicted: Floats,
    readings: Floats,
    missing: Bools,
    update: Update,
) -> None:
    """End a step: move on to the accumulations that the model has `predicted`, and take in the counts."""
    for region in range(len(readings)):
        mean, expected = belief.mean[region], predicted[region]
        vehicles, capacity, gain = mean[VEHICLES], np.exp(mean[CAPACITY]), np.exp(mean[COUNT_BIAS])
        share = leaving_share(network.leave_share[region], np.exp(mean[SCATTER]))
        outflow = _move_on(network, errors, belief, region, share, expected, update)

        # Counts that keep erring one way mean that the model lacks something, such as a blocked boundary.
        noise = (errors.count_noise * max(expected, _FEW_VEHICLES * network.critical[region])) ** 2
        variance = belief.covariance[region, VEHICLES, VEHICLES] + noise
        belief.covariance[region, VEHICLES, VEHICLES] += variance * max(belief.surprise[region] ** 2 - 1, 0.0) / 2
        if not missing[region]:
            error = min(max((readings[region] - gain * expected) / np.sqrt(variance), -_WILD), _WILD)
            belief.surprise[region] += _SURPRISE_WEIGHT * (error - belief.surprise[region])

        update.slopes[:] = update.moves[:] = 0.0
        for mode in range(len(MODES)):
            shift = outflow - share * vehicles * _speed(network, region, vehicles, MODES[mode] * capacity)
            update.slopes[mode, VEHICLES], update.slopes[mode, COUNT_BIAS] = gain, gain * expected
            update.moves[mode, VEHICLES], update.residuals[mode] = shift, readings[region] - gain * (expected + shift)
            update.noises[mode] = _NO_READING if missing[region] else noise
        _merge(belief, region, update, network.jam[region])


@borrowing_kernel
def _move_on(
    network: Network, errors: Errors, belief: Regions, region: int, share: float, predicted: float, update: Update
) -> float:
    """The Kalman prediction of a region's vehicles, of which `share` leave at free speed. Returns its outflow."""
    mean, covariance, carried, column = belief.mean[region], belief.covariance[region], update.carried, update.linked[0]
    across, up = _widths(network, belief, region)
    vehicles, capacity = mean[VEHICLES], mean[CAPACITY]
    outflow = share * vehicles * mean_speed(network, belief, region, vehicles, capacity)
    fuller = (vehicles + across) * mean_speed(network, belief, region, vehicles + across, capacity)
    emptier = (vehicles - across) * mean_speed(network, belief, region, vehicles - across, capacity)
    wider = mean_speed(network, belief, region, vehicles, capacity + up)
    narrower = mean_speed(network, belief, region, vehicles, capacity - up)
    carried[VEHICLES] = 1 - share * (fuller - emptier) / (2 * across)
    carried[CAPACITY], carried[SCATTER] = -share * vehicles * (wider - narrower) / (2 * up), -outflow

    # The inflow has its neighbours' scatter, and some of their doubt, which is taken to be like the region's own.
    inflow = max(predicted - vehicles + outflow, 0.0)
    variance = (errors.scatter * inflow) ** 2 + (_PASSED_ON * across) ** 2 + _FLOW_ERROR**2 * (inflow**2 + outflow**2)
    for row in range(len(carried)):
        column[row] = 0.0
        for quantity in range(len(carried)):
            column[row] += covariance[row, quantity] * carried[quantity]
        variance += carried[row] * column[row]
    for row in range(len(carried)):
        covariance[row, VEHICLES] = covariance[VEHICLES, row] = column[row]
    mean[VEHICLES], covariance[VEHICLES, VEHICLES] = predicted, variance
    return outflow


@borrowing_kernel
def _merge(belief: Regions, region: int, update: Update, jam: float) -> None:
    """The Kalman update by one reading under each mode, and the mixture of the results."""
    mean, covariance, chances = belief.mean[region], belief.covariance[region], belief.chances[region]
    slopes, residuals, variances, moves, linked, _ = update
    total = 0.0
    for mode in range(len(MODES)):
        for row in range(_QUANTITIES):
            link = 0.0
            for quantity in range(_QUANTITIES):
                link += covariance[row, quantity] * slopes[mode, quantity]
            linked[mode, row] = link
            variances[mode] += slopes[mode, row] * link
        # Student's t, whose tails keep one wild reading from settling the mode.
        fit = 1 / (1 + residuals[mode] ** 2 / (_FREEDOM * variances[mode]))
        chances[mode] *= fit ** ((_FREEDOM + 1) // 2) / np.sqrt(variances[mode])
        total += chances[mode]
    for mode in range(len(MODES)):
        chances[mode] /= total
    for row in range(_QUANTITIES):
        moved = 0.0
        for mode in range(len(MODES)):
            moves[mode, row] += linked[mode, row] * residuals[mode] / variances[mode]
            moved += chances[mode] * moves[mode, row]
        mean[row] += moved
        for mode in range(len(MODES)):
            moves[mode, row] -= moved
    for mode in range(len(MODES)):
        chance, weight = chances[mode], chances[mode] / variances[mode]
        for row in range(_QUANTITIES):
            for quantity in range(_QUANTITIES):
                covariance[row, quantity] += (
                    chance * moves[mode, row] * moves[mode, quantity]
                    - weight * linked[mode, row] * linked[mode, quantity]
                )
    mean[VEHICLES] = min(max(mean[VEHICLES], 0.0), jam)
