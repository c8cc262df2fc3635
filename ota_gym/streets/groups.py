"""Groups of travellers, such as an employer's staff: when they start, and means for each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ota_gym.arrays import Bools, Floats, Names
from ota_gym.streets.travellers import Travellers

MOST_GROUPS = 500  # that get a start time or a sheet each


class StartLimits(NamedTuple):
    """When a group may start, as times of day. Groups with the same `together` move as one. `place` is for messages."""

    earliest_seconds: float = np.nan
    latest_seconds: float = np.nan
    together: str = ""
    place: str = ""


def start_seconds(travellers: Travellers) -> dict[str, float]:
    """Each group's start: the time that most of it want to arrive at, or the middle one of several such."""
    starts = {}
    for name in filter(None, np.unique(travellers.group).tolist()):
        own = travellers.group == name
        times, time = np.unique(travellers.arrival_seconds[own], return_inverse=True)
        vehicles = np.bincount(time, travellers.vehicles[own])
        # Where every member has a time of their own, two that meet by chance make no start.
        usual = times[vehicles >= vehicles.max() - 1e-9] if vehicles.max() >= vehicles.sum() / 5 else times
        starts[name] = float(usual[len(usual) // 2])
    return starts


def means_by(names: Names, vehicles: Floats, columns: Mapping[str, Floats | Bools]) -> list[dict[str, Any]]:
    """For each of the `names`, with the empty one last: its `group`, its `travellers` and the mean of each column."""
    groups, group = np.unique(names, return_inverse=True)
    count = np.bincount(group, vehicles)
    means = {key: (np.bincount(group, vehicles * values) / count).tolist() for key, values in columns.items()}
    return [
        {"group": str(groups[at]), "travellers": float(count[at]), **{key: own[at] for key, own in means.items()}}
        for at in np.argsort(groups == "", kind="stable")
    ]
