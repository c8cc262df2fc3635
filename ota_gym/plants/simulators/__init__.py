"""Traffic simulators by name: two that others wrote, and our own. `protocol.Simulator` says what each one offers."""

from dataclasses import replace

from ota_gym.errors import InputError
from ota_gym.extras import require
from ota_gym.plants.simulators.protocol import Simulator
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_gym.plants.simulators.sumo import Sumo
from ota_gym.plants.simulators.uxsim import UXsim
from ota_gym.streets import Streets

SIMULATORS: dict[str, Simulator] = {simulator.name: simulator for simulator in (UXsim(), Sumo(), QueueModel())}

__all__ = ["SIMULATORS"]


def played_by(streets: Streets, name: str | None) -> Streets:
    """The streets with that simulator as theirs, if it is installed and can play them. None is the city's own."""
    name = (name or streets.simulator).lower()
    if name not in SIMULATORS:
        raise InputError(f"the simulator {name!r} is unknown; give {' or '.join(SIMULATORS)}")
    simulator = SIMULATORS[name]
    if not simulator.can_play(streets):
        source = "SUMO's or OpenStreetMap's files" if streets.has_edges else "TNTP or GMNS files"
        able = " or ".join(other.name for other in SIMULATORS.values() if other.can_play(streets))
        raise InputError(f"{streets.name} was imported from {source}, which {simulator.title} cannot play; give {able}")
    require(simulator.module, simulator.extra)
    return streets if name == streets.simulator else replace(streets, simulator=name)
