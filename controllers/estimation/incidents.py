"""The incidents that an estimator believes in, and how long it expects them to last."""

import numpy as np

from ota_gym import Scenario, State
from ota_gym.arrays import Bools, Floats
from ota_gym.model.boundary import capacity_from_flow, receiving_share
from ota_gym.scenario import Network

# A boundary that is less open than this shows nothing of its capacity.
_HARDLY_OPEN = 1e-3


class IncidentLog:
    """A place is a region, or the number of regions plus a boundary.

    Lengths are taken to be spread evenly over those of the scenario's incidents, or else to be `default_minutes`.
    """

    def __init__(self, scenario: Scenario, default_minutes: float = 0.0) -> None:
        incidents = scenario.surprises.incidents
        shortest = max((incident.duration_minutes for incident in incidents), default=default_minutes)
        longest = max((incident.longest_minutes or shortest for incident in incidents), default=shortest)
        self._lengths = [max(round(minutes * 60 / scenario.step_seconds), 1) for minutes in (shortest, longest)]
        self._open: dict[int, tuple[int, int, float]] = {}  # place: its first step, the step after its last, capacity

    def __contains__(self, place: int) -> bool:
        return place in self._open

    def note(self, place: int, capacity: float, step: int, *, age: int = 1, least_steps: int = 1) -> None:
        """The place had only this capacity `age` steps ago. It will stay so for at least `least_steps` from now."""
        first = self._open.get(place, (step - age,))[0]
        shortest, longest = (max(length, step - first) for length in self._lengths)
        self._open[place] = (first, max(first + (shortest + longest) // 2, step + least_steps), capacity)

    def close(self, place: int) -> None:
        self._open.pop(place, None)

    def note_capacities(
        self,
        capacity: Floats,
        readable: Bools,
        struck: Bools,
        step: int,
        tolerance: Floats | float,
        first_place: int = 0,
    ) -> None:
        """From what places carried in the last step: those that were `struck` have that capacity, the rest no less."""
        surely = capacity / (1 + tolerance)
        for place, (*_, reduced) in list(self._open.items()):
            index = place - first_place
            if index >= 0 and readable[index] and surely[index] > reduced:
                self.close(place)
        for index in np.flatnonzero(struck).tolist():
            self.note(first_place + index, capacity[index], step)

    def rows(self, usual: Floats, step: int) -> Floats:
        """Those that have not ended, as a `Day` holds them. `usual[place]` is the capacity without them."""
        rows = [
            (place, 0, after, min(capacity / usual[place], 1.0))
            for place, (_, after, capacity) in self._open.items()
            if after > step
        ]
        return np.array(rows, dtype=np.float64).reshape(-1, 4)


def boundary_capacities(network: Network, state: State, before: Floats) -> tuple[Floats, Bools]:
    """[boundary] the least capacity that explains the last step's crossings (Eq. 9), and whether they tell anything.

    `before` is the accumulations at that step's start.
    """
    entered = (before[network.target], network.jam[network.target], network.alpha)
    return capacity_from_flow(state.crossed, *entered), receiving_share(*entered) > _HARDLY_OPEN
