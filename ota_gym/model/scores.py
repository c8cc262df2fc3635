"""Every score of an episode, defined once."""

from dataclasses import asdict, dataclass

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.model.curves import remaining_capacity
from ota_gym.model.state import OTA, PEAK_LOAD, TTT, State
from ota_gym.scenario import Scenario

ON_TIME_MINUTES = 5
JAMMED_OUTFLOW_SHARE = 0.1
GRIDLOCK_MINUTES = 10
# Few enough to stay in the processor's cache.
_COUNTS_AT_ONCE = 2**14


@dataclass(frozen=True)
class Scores:
    """An episode's on-time arrival cost `ota` and total travel time `ttt`, in vehicle-steps (Eq. 16, 17).

    `unserved` is the vehicles that still wait or travel after the last step, and `peak_load` the largest
    accumulation of any region over its announced critical accumulation.
    """

    ota: float
    ttt: float
    unserved: float
    peak_load: float

    @property
    def coc(self) -> float:
        """The combined objective (Eq. 18), which is minus the episode's return."""
        return self.ota + self.ttt

    def as_dict(self) -> dict[str, float]:
        return {**asdict(self), "coc": self.coc}


def scores_so_far(state: State, vehicles: float) -> Scores:
    """The scores of the steps that led to `state`, on a day with this many `vehicles` in all."""
    return Scores(
        ota=float(state.vector[OTA]),
        ttt=float(state.vector[TTT]),
        unserved=max(float(vehicles - state.arrived.sum()), 0.0),
        peak_load=float(state.vector[PEAK_LOAD]),
    )


@dataclass(frozen=True)
class TripMetrics:
    """The scores in units that people use.

    `mean_trip_minutes` is over the vehicles that left home, and the rest are over all. A vehicle that never
    arrives is late until the horizon ends, and is not within five minutes. So minutes early and late add up to
    OTA for each vehicle.
    """

    vehicle_hours: float
    mean_trip_minutes: float
    mean_minutes_early: float
    mean_minutes_late: float
    share_within_five_minutes: float

    def as_dict(self) -> dict[str, float]:
        return asdict(self)


def lateness_spread(desired: Floats, arrived: Floats) -> tuple[Floats, Floats]:
    """How many vehicles were how late, when each pair's vehicles arrive first in, first out.

    Both arguments are cumulative, [step, pair]. Both results count the vehicles that are `index − steps` steps
    late: first those that arrived, then those that did not, as of the end of the horizon.
    """
    steps = len(desired)
    served, unserved = np.zeros(2 * steps + 1), np.zeros(2 * steps + 1)
    batch = max(_COUNTS_AT_ONCE // steps, 1)
    for first in range(0, desired.shape[1], batch):
        wanted, came = desired[:, first : first + batch], arrived[:, first : first + batch]
        counts = np.hstack([wanted.T, np.minimum(came, wanted[-1]).T])
        order = np.argsort(counts, axis=1, kind="stable")
        # Between two neighbouring counts, all vehicles share a desired step and an actual one.
        vehicles = np.diff(np.take_along_axis(counts, order, axis=1), prepend=0.0)
        is_arrival = order >= steps
        arrival: Ints = np.cumsum(is_arrival, axis=1) - is_arrival
        index = steps + arrival - (np.arange(2 * steps) - arrival)
        spread = np.bincount((index + len(served) * (arrival == steps)).ravel(), vehicles.ravel(), 2 * len(served))
        served += spread[: len(served)]
        unserved += spread[len(served) :]
    return served, unserved


def trip_metrics(step_seconds: float, *, ttt: float, admitted: float, served: Floats, unserved: Floats) -> TripMetrics:
    """From an episode's TTT, the vehicles that left home, and the two results of `lateness_spread`."""
    minutes_late = (np.arange(len(served)) - len(served) // 2) * step_seconds / 60
    everyone = served + unserved
    vehicles = everyone.sum()
    return TripMetrics(
        vehicle_hours=ttt * step_seconds / 3600,
        mean_trip_minutes=ttt * step_seconds / 60 / admitted if admitted > 0 else 0.0,
        mean_minutes_early=float(everyone @ np.maximum(-minutes_late, 0) / vehicles),
        mean_minutes_late=float(everyone @ np.maximum(minutes_late, 0) / vehicles),
        share_within_five_minutes=float(served[np.abs(minutes_late) <= ON_TIME_MINUTES + 1e-9].sum() / vehicles),
    )


def is_gridlocked(scenario: Scenario, accumulation: Floats) -> bool:
    """Whether some region is jammed for ten minutes on end, or still is when the horizon ends.

    A region is *jammed* when it is so full that its outflow is at most a tenth of its announced capacity.
    `accumulation` is [step, region].
    """
    jammed = remaining_capacity(scenario.network, accumulation) <= JAMMED_OUTFLOW_SHARE
    steps = np.arange(1, len(jammed) + 1)[:, None]
    steps_on_end = steps - np.maximum.accumulate(np.where(jammed, 0, steps), axis=0)
    return bool(jammed[-1].any() or steps_on_end.max() * scenario.step_seconds >= 60 * GRIDLOCK_MINUTES)


def relative_gap(coc: float, bound: float) -> float | None:
    """The distance from a lower bound, as a share of it. A bound of zero says nothing, and gives None."""
    return (coc - bound) / bound if bound > 0 else None
