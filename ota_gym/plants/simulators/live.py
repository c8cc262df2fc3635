"""A day that is steered from step to step."""

from typing import NamedTuple, Protocol

from ota_gym.arrays import Bools, Floats, Ints
from ota_gym.streets import Routes, Streets, Travellers

# In place of a link.
ENTERING, ARRIVED = -1, -2


class Setup(NamedTuple):
    """One day. Each of the `travellers` is a vehicle, or in UXsim a platoon. Times count from midnight."""

    streets: Streets
    travellers: Travellers
    start_seconds: float
    end_seconds: float
    seed: int
    platoon: int
    sumo_files: dict[str, bytes]


class LiveSimulator(Protocol):
    """What `Simulator.start` gives. A vehicle is a row of the travellers."""

    needs_routes: bool
    """Whether a vehicle that finds its own way needs a route to start on."""
    own_seconds: float
    """The wall time that the simulator itself has taken."""

    def release(self, vehicles: Ints, seconds: Floats, routes: Routes, guided: Bools) -> None:
        """Those who are `guided` keep to their routes. The rest re-route by the simulator's live travel times."""

    def guide(self, vehicles: Ints, routes: Routes) -> None:
        """Each route begins with the link that its vehicle is on."""

    def restrict(self, shares: Floats, gates: Floats | float = 1.0) -> None:
        """Leave each link this share of its capacity, and meter it to the share `gates` of that."""

    def advance(self, until_seconds: float, vehicles: Ints) -> tuple[Ints, Floats]:
        """Play on, and give each vehicle's link and the metres that it has driven."""

    def close(self) -> None: ...
