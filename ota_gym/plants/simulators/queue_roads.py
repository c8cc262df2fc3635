"""Streets as the queues of our own model."""

from typing import NamedTuple

import numpy as np

from ota_gym.arrays import Floats, Ints32
from ota_gym.plants.simulators.lanes import JAM_VEH_M, REACTION_SECONDS, lanes_of, least_headway_seconds
from ota_gym.plants.simulators.queue_engine import NOBODY, QUEUE
from ota_gym.streets import Streets
from ota_gym.streets.changes import Changes

_SETTING_OUT_PRIORITY = 100.0  # As in UXsim, those who set out go first.


class Roads(NamedTuple):
    """Empty streets, as `queue_engine.Traffic` begins. A day's times, and the `changes`, count from `start_seconds`."""

    streets: Streets
    start_seconds: float
    end_seconds: float
    queues: np.ndarray
    changes: Changes
    use_limit: Ints32
    use_seconds: Floats


def roads_of(streets: Streets, platoon: float, start_seconds: float, end_seconds: float) -> Roads:
    """A queue for each link, and then one for each node. `platoon` is how many vehicles mostly move as one."""
    lanes, shared = lanes_of(streets), streets.shared
    queues = np.zeros(len(streets.tail) + len(streets.node_ids), QUEUE)
    for name in ("front", "back", "freed", "waiter", "waits_for", "unlocked_by"):
        queues[name] = NOBODY
    queues["room"] = np.inf
    queues["priority"] = _SETTING_OUT_PRIORITY

    links = queues[: len(streets.tail)]
    links["seconds"] = streets.seconds
    links["headway"] = 3600 / (lanes.green_veh_h * streets.signals.green_share)
    links["burst"] = (lanes.number - 0.5) * platoon * links["headway"]
    links["entry_headway"] = least_headway_seconds(lanes.metres_per_second) / lanes.number
    links["wave_seconds"] = lanes.metres * JAM_VEH_M * REACTION_SECONDS
    links["priority"] = lanes.number
    # A signal's mean wait is part of the link's time, and must not take the room that its capacity needs.
    flowing = (links["seconds"] + links["wave_seconds"]) / links["headway"] + platoon
    links["room"] = np.maximum(lanes.number * lanes.metres * JAM_VEH_M, flowing)

    changes = streets.changes.between(start_seconds, end_seconds + 1)
    uses = np.argsort(shared.link, kind="stable")
    for side, end in (("left", "first"), ("right", "after")):
        links[f"{end}_change"] = np.searchsorted(changes.link, np.arange(len(links)), side)  # type: ignore[call-overload]
        links[f"{end}_use"] = np.searchsorted(shared.link[uses], np.arange(len(links)), side)  # type: ignore[call-overload]
    return Roads(
        streets,
        start_seconds,
        end_seconds,
        queues,
        Changes(changes.link, changes.from_seconds - start_seconds, changes.to_seconds - start_seconds, changes.share),
        shared.limit[uses].astype(np.int32),
        (3600 * shared.amount / shared.capacity_veh_h[shared.limit])[uses],
    )
