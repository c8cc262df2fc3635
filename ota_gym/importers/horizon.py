"""A step that is stable, and a horizon in which everybody can be served."""

import math

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Floats
from ota_gym.errors import InputError, ScenarioError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.graphs import load_shortest_paths
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.profile import Profile
from ota_gym.model.curves import region_capacity
from ota_gym.scenario import Scenario
from ota_gym.scenario.clock import format_clock
from ota_gym.scenario.demand import Horizon, spread

# Each divides a quarter of an hour.
_STEPS_SECONDS = (1, 2, 3, 5, 10, 15, 20, 30, 45, 60, 90, 180, 300)
_WISHED_SECONDS, _WISHED_STEPS = 60, 320
# Regions drain geometrically: after n mean visits, e^-n of their vehicles are left.
_DRAIN_VISITS = 8
_SPARE_CAPACITY = 1.25
_BALANCING_ROUNDS = 60


def choose_horizon(outline: Scenario, profile: Profile, options: ImportOptions, statement: AssumptionLog) -> Horizon:
    """`outline` is the city with all of each pair's trips in one step."""
    crossings = [region.crossing_seconds for region in outline.regions]
    busy_seconds, bottleneck = _bottleneck(outline)
    before, after = margins_needed(outline, profile, busy_seconds)
    if options.margin_minutes is not None:
        before = after = options.margin_minutes * 60
    first, last = profile.first[0] - before, profile.last.max() + after
    step_seconds = options.step_seconds or _step(min(crossings), last - first)
    # Steps line up with the profile's start, and the clock with five minutes where it can.
    grain = math.lcm(300, int(step_seconds)) if step_seconds in _STEPS_SECONDS else step_seconds
    start = profile.first[0] - math.ceil(before / grain) * grain
    steps = math.ceil((last - start) / grain) * grain / step_seconds
    load = f"{bottleneck} needs {busy_seconds / 3600:,.1f} hours at capacity to serve its share of the trips"
    try:
        limits.check_size(steps=steps, pairs=len(outline.pairs))
    except ScenarioError as error:
        raise InputError(
            f"{str(error).partition(';')[0]}, as {load}; lower --demand-scale or --regions, or raise --step-seconds"
        ) from None
    horizon = Horizon(float(start), float(step_seconds), round(steps))
    if busy_seconds > profile.last.max() - profile.first[0]:
        statement.warnings.append(f"{load}, so many must arrive early or late; check --demand-scale and --profile")
    _state(horizon, min(crossings), options, statement)
    return horizon


def margins_needed(outline: Scenario, profile: Profile, busy_seconds: float | None = None) -> tuple[float, float]:
    """The seconds that a horizon needs before the first wanted arrival, and after the last."""
    network = outline.network
    trip_seconds = network.steps_to_go[network.origin, np.arange(len(outline.pairs))].max() * outline.step_seconds
    drain_seconds = _DRAIN_VISITS * max(region.crossing_seconds for region in outline.regions)
    queue_seconds = _longest_wait(profile, _SPARE_CAPACITY * (busy_seconds or _bottleneck(outline)[0]))
    # Early costs as much as late, so a plan puts about half of a queue on either side.
    return 1.5 * trip_seconds + queue_seconds / 2 + 300, max(trip_seconds + 300, drain_seconds) + queue_seconds / 2


def _step(longest_seconds: float, horizon_seconds: float) -> float:
    stable: list[float] = [step for step in _STEPS_SECONDS if step <= longest_seconds] or [longest_seconds]
    wished = max(_WISHED_SECONDS, horizon_seconds / _WISHED_STEPS)
    return next((step for step in stable if step >= wished), stable[-1])


def _bottleneck(outline: Scenario) -> tuple[float, str]:
    """How long the busiest place must run at capacity, with routes spread out to keep that short, and its name.

    Any mix of routes gives an upper bound. These come from pricing busy places and averaging (Frank–Wolfe).
    """
    network, volume = outline.network, outline.desired_arrivals[0]
    count = len(network.jam)
    starting = np.bincount(network.origin, volume, count)
    by_region = region_capacity(network)
    capacity = np.concatenate([by_region, network.capacity, network.admission_limit])
    capacity = np.maximum(capacity, 1e-300)
    price = np.concatenate([1 / network.leave_share, np.zeros(len(capacity) - count)])
    mean = best = np.zeros(len(capacity))
    for done in range(_BALANCING_ROUNDS):
        flow = np.zeros(0)
        if outline.boundaries:
            links = network.source, network.target, price[network.target] + price[count:-count]
            flow, _ = load_shortest_paths(links, (network.origin, network.destination, volume), count)
        busy = np.concatenate([starting + np.bincount(network.target, flow, count), flow, starting]) / capacity
        mean = mean + (busy - mean) * 2 / (done + 2)
        best = mean if done == 0 or mean.max() < best.max() else best
        price = (mean / mean.max()) ** 7 / capacity
    places = [
        *(f"region {region.name!r}" for region in outline.regions),
        *(f"the boundary from {b.source!r} to {b.target!r}" for b in outline.boundaries),
        *(f"admission into {region.name!r}" for region in outline.regions),
    ]
    return float(best.max()) * outline.step_seconds, places[best.argmax()]


def _longest_wait(profile: Profile, busy_seconds: float) -> float:
    """In a queue that the profile feeds, at a server that needs `busy_seconds` for everybody."""
    first, last = ((edge - profile.first[0]) / 60 for edge in (profile.first, profile.last))
    shares = spread(np.zeros(len(profile.share), np.int64), first, last, profile.share, int(last.max()) + 1)
    backlog: Floats = np.concatenate([[0], np.cumsum(shares[:, 0] * busy_seconds - 60)])
    return float((backlog - np.minimum.accumulate(backlog)).max())


def _state(horizon: Horizon, longest_seconds: float, options: ImportOptions, statement: AssumptionLog) -> None:
    text = f"The step is {horizon.step_seconds:g} s; the longest that is stable is {math.floor(longest_seconds)} s."
    statement.assume("Step", text, "--step-seconds")
    seconds = horizon.steps * horizon.step_seconds
    reason = "as asked" if options.margin_minutes else "with room for the longest trip, the peak's queue and draining"
    text = f"The horizon is {seconds / 60:g} minutes from {format_clock(horizon.start_seconds)}, {reason}."
    statement.assume("Horizon", text, "--margin-minutes")
