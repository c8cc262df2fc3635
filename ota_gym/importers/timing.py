"""The imported trips' wanted arrivals, spread over the scenario's steps."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.horizon import choose_horizon
from ota_gym.importers.options import ImportOptions
from ota_gym.importers.profile import arrival_profile, profile_of_trips
from ota_gym.importers.source import Trips
from ota_gym.scenario import Scenario
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.scenario.demand import spread
from ota_gym.streets.travellers import Profile


class Arrivals(NamedTuple):
    """Trips want to arrive evenly over their `window`, and by the `usual` profile where that is NaN or None."""

    usual: Profile
    window: Floats | None  # [trip, 2] seconds


def wanted_arrivals(trips: Trips, trip_seconds: Floats, options: ImportOptions, statement: AssumptionLog) -> Arrivals:
    if trips.window is None or options.profile is not None:
        if trips.window is not None:
            statement.assume("Arrival times", "The profile takes the place of the trips' own times.", "--profile")
        return Arrivals(arrival_profile(options, statement), None)
    is_timed, leaves = ~np.isnan(trips.window[:, 0]), trips.filled("leaves")
    usual = arrival_profile(options, AssumptionLog() if is_timed.all() else statement)
    if not is_timed.any():
        return Arrivals(usual, None)
    window = trips.window + (np.ceil(trip_seconds - 1e-3) * leaves)[:, None]
    period = f"from {format_clock(np.nanmin(window))} to {format_clock(np.nanmax(window))}"
    basis = " One that gives its departure wants to arrive when it would in light traffic." * bool(leaves.any())
    text = f"{trips.volume[is_timed].sum():,.0f} trips have times of their own, and want to arrive {period}.{basis}"
    statement.assume("Arrival times", text, "--period, --profile")
    return Arrivals(usual, window)


def spread_over_time(
    outline: Scenario,
    arrivals: Arrivals,
    pair: Ints,
    vehicles: Floats,
    options: ImportOptions,
    statement: AssumptionLog,
) -> Scenario:
    """`outline` is the city with all of each pair's trips in one step. `pair` and `vehicles` are by trip."""
    usual, window = arrivals
    horizon = choose_horizon(
        outline, usual if window is None else profile_of_trips(window, vehicles, usual), options, statement
    )

    def by_step(column: Ints, edges: Floats, amounts: Floats) -> Floats:
        first, last = horizon.in_steps(edges - horizon.start_seconds)
        return spread(column, first, last, amounts, horizon.steps)

    desired, untimed = np.zeros((horizon.steps, len(outline.pairs))), outline.desired_arrivals
    if window is not None:
        is_timed = ~np.isnan(window[:, 0])
        desired = by_step(pair, np.nan_to_num(window.T, nan=horizon.start_seconds), vehicles * is_timed)
        untimed = np.bincount(pair, vehicles * ~is_timed).astype(np.float64)
    if untimed.any():
        desired += by_step(np.zeros(len(usual.share), np.int64), np.array(usual[:2]), usual.share) * untimed
    return outline.replace(
        desired_arrivals=desired,
        step_seconds=horizon.step_seconds,
        start_seconds=horizon.start_seconds % SECONDS_PER_DAY,
    )
