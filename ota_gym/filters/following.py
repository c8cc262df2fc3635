"""The kernel of `TrafficFilter`: the model's step, fitted to what is known and to the regions' filters."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.compiling import borrowing_kernel, kernel
from ota_gym.filters import regions
from ota_gym.filters.regions import CAPACITY, SCATTER, VEHICLES, Errors, Regions, Update
from ota_gym.model.curves import speed_in
from ota_gym.model.day import Day
from ota_gym.model.departures import arrival_step, due_vehicles
from ota_gym.model.state import GATES, STEP, StateLayout, accumulation_in
from ota_gym.model.step import advance_kernel
from ota_gym.scenario import Network

# The share of a group's vehicles on the road by which the model may be wrong about its arrivals.
_TIMING_ERROR = 0.15
_TRACE_VEHICLES = 1e-9


class Setting(NamedTuple):
    """What holds for every copy."""

    has_sensors: bool
    delay: int
    compliance: float
    errors: Errors
    first_variances: Floats  # [quantity]
    unadvised_variance: Floats  # [pair] of the scale of the drivers who ignore advice
    day: Day  # the model's, stacked
    scatter: Floats  # [1, step, region] room for the believed speeds over the announced ones
    update: Update


class Memory(NamedTuple):
    """Each is by copy. A step's slot is its number modulo the delay plus one."""

    first_step: Ints
    last_step: Ints
    settled: Floats  # [state] at the step that the last readings were of
    unadvised_scale: Floats  # [pair]
    known: Floats  # [slot, state up to the speeds] the gates, and who was ready, sent and there
    shares: Floats  # [slot, move, group] of the step that ended then


@kernel
def follow(
    network: Network,
    layout: StateLayout,
    setting: Setting,
    memory: Memory,
    beliefs: Regions,
    measured: Floats,
    missing: Bools,
    last_shares: Floats,
    estimates: Floats,
) -> None:
    """Bring `estimates[copy]` up to the step of `measured[copy]`."""
    pairs, slots, errors = len(network.origin), setting.delay + 1, setting.errors
    for copy in range(len(measured)):
        reading, step, settled = measured[copy], int(measured[copy, STEP]), memory.settled[copy]
        if 0 < step == memory.last_step[copy]:
            continue
        belief = Regions(beliefs.mean[copy], beliefs.covariance[copy], beliefs.chances[copy], beliefs.surprise[copy])
        known, shares, scale = memory.known[copy], memory.shares[copy], memory.unadvised_scale[copy]
        _copy(reading, known[step % slots])
        for move in range(shares.shape[1]):
            _copy(last_shares[copy, move], shares[step % slots, move, :pairs])
        if step == 0 or step != memory.last_step[copy] + 1:
            memory.first_step[copy], scale[:] = step, 1.0
            _copy(reading, settled)
            _fit_groups(network, layout, settled)
            regions.begin(errors, setting.first_variances, belief, _accumulation(layout, settled))
        elif step - setting.delay > memory.first_step[copy]:
            slot = (step - setting.delay) % slots
            regions.weigh_speeds(
                network, errors, belief, reading[layout.speed : layout.crossed], missing[copy, 1], setting.update
            )
            _fit_regions(layout, belief, settled)
            _predict(network, layout, setting, belief, scale, known[slot], shares[slot : slot + 1], 1.0, settled)
            predicted, counts = _accumulation(layout, settled), _accumulation(layout, reading)
            regions.weigh_counts(network, errors, belief, predicted, counts, missing[copy, 0], setting.update)
            _learn_unadvised(layout, setting.unadvised_variance, scale, known[slot], settled)
            _fit_regions(layout, belief, settled)
        memory.last_step[copy] = step
        if not setting.has_sensors:
            _copy(reading, settled)

        _copy(settled, estimates[copy])
        scatter_kept = 1.0
        for later in range(int(settled[STEP]) + 1, step + 1):
            slot, scatter_kept = later % slots, scatter_kept * errors.scatter_kept
            _predict(
                network,
                layout,
                setting,
                belief,
                scale,
                known[slot],
                shares[slot : slot + 1],
                scatter_kept,
                estimates[copy],
            )


@borrowing_kernel
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@kernel
def _accumulation(layout: StateLayout, state: Floats) -> Floats:
    totals = np.empty(layout.crossed - layout.speed)
    for region in range(len(totals)):
        totals[region] = accumulation_in(layout, state, region)
    return totals


@kernel
def _predict(
    network: Network,
    layout: StateLayout,
    setting: Setting,
    belief: Regions,
    unadvised_scale: Floats,
    known: Floats,
    shares: Floats,
    scatter_kept: float,
    state: Floats,
) -> None:
    """One step of the model, in place. Its drivers who follow advice leave and arrive as is `known` of its end."""
    (steps, pairs), step, before = network.cumulative_desired.shape, int(state[STEP]), _accumulation(layout, state)
    admissions = np.empty((1, layout.groups))
    for group in range(layout.groups):
        goal = known[layout.admitted + group] if group < pairs else state[layout.ready + group]
        admissions[0, group] = due_vehicles(goal, state[layout.admitted + group])
    for region in range(len(before)):
        believed = regions.mean_speed(network, belief, region, before[region], belief.mean[region, CAPACITY])
        announced = speed_in(network.curves, region, before[region], network.critical[region], network.jam[region])
        setting.scatter[0, step, region] = (
            believed * np.exp(scatter_kept * belief.mean[region, SCATTER]) / max(announced, 1e-9)
        )
    _copy(known[GATES:], state[GATES : layout.admitted])
    states, no_drift = state.reshape(1, -1), np.empty((1, 0, 0))
    advance_kernel(
        network, layout, setting.day, no_drift, setting.scatter, states, admissions, shares, np.empty((1, 2))
    )
    for pair in range(pairs):
        for part in (layout.admitted, layout.arrived, layout.ready):
            state[part + pair] = known[part + pair]
        if layout.groups > pairs:
            # A pair's demand drifts for all its drivers alike, so those who follow advice show it for the rest.
            following = known[layout.ready + pair]
            announced = network.cumulative_desired[arrival_step(step + 1, network.lead[pair], steps), pair]
            everyone = following / setting.compliance if following > 0 else announced
            state[layout.ready + pairs + pair] = unadvised_scale[pair] * (1 - setting.compliance) * everyone
    _fit_groups(network, layout, state)


@borrowing_kernel
def _learn_unadvised(layout: StateLayout, variance: Floats, scales: Floats, known: Floats, state: Floats) -> None:
    """Scale the drivers who ignore advice, so that as many have arrived in the model as in the city."""
    for group in range(len(scales), layout.groups):
        pair = group - len(scales)
        expected = state[layout.arrived + group] / scales[pair]
        doubt = (
            _TIMING_ERROR * (state[layout.admitted + group] - state[layout.arrived + group])
        ) ** 2 + _TRACE_VEHICLES
        gain = variance[pair] * expected / (variance[pair] * expected**2 + doubt)
        change = max(1 + gain * (known[layout.arrived + group] - expected), 1e-3) / scales[pair]
        scales[pair] *= change
        for part in (layout.admitted, layout.arrived, layout.ready):
            state[part + group] *= change
        for index in range(layout.vehicles + group, layout.size, layout.groups):
            state[index] *= change


@borrowing_kernel
def _fit_groups(network: Network, layout: StateLayout, state: Floats) -> None:
    """Whoever has left home and has not arrived is on the road: in the origin, if the model has none."""
    for group in range(layout.groups):
        state[layout.vehicles + network.origin[group % len(network.origin)] * layout.groups + group] += _TRACE_VEHICLES
        total = 0.0
        for index in range(layout.vehicles + group, layout.size, layout.groups):
            state[index] = max(state[index], 0.0)
            total += state[index]
        scale = max(state[layout.admitted + group] - state[layout.arrived + group], 0.0) / max(total, _TRACE_VEHICLES)
        for index in range(layout.vehicles + group, layout.size, layout.groups):
            state[index] *= scale


@kernel
def _fit_regions(layout: StateLayout, belief: Regions, state: Floats) -> None:
    for region, total in enumerate(_accumulation(layout, state)):
        if total > _TRACE_VEHICLES:
            scale = belief.mean[region, VEHICLES] / total
            for group in range(layout.groups):
                state[layout.vehicles + region * layout.groups + group] *= scale
