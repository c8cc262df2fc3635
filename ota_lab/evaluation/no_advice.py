"""The day without advice, which measures a city's junctions and is what a plan must beat. A city keeps its last."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ota_gym import InputError, ScenarioWarning
from ota_gym.plants.simulators.day import Day
from ota_gym.streets.city import NO_ADVICE_DAY, STREETS
from ota_gym.streets.storing import digest_of, load_record, save_record
from ota_lab.evaluation.simulated import Played, Simulation, Watch
from ota_lab.evaluation.summary import provenance

# Far from the seeds that people give to ota simulate.
FIRST_SEED = 1_000_000
# Well past a gridlock, so that its cost is known whenever a plan could lose to it.
LOCKED_SHARE = 0.05


class _Kept(NamedTuple):
    digest: str  # of all that the day depends on
    day: Day


def day_without_advice(simulation: Simulation, city: Path | None, watch: Watch) -> Played:
    """From the folder `city`, if that has the day of these very streets and travellers. Else it is played and kept."""
    trial, simulator = simulation.no_advice(FIRST_SEED).until_locked(LOCKED_SHARE), simulation.simulator
    if city is None or not simulator.has_junctions or not (city / STREETS).is_file():
        return simulation.play([trial], watch)[0]
    versions = repr(provenance(("ota-gym", "eclipse-sumo"))["versions"]).encode()
    files = [path.read_bytes() for path in sorted(simulation.city_files.glob("*")) if path.is_file()]
    digest = digest_of(trial.task.streets, trial.task.departures, versions, *files)
    with suppress(InputError):  # A day that is missing or damaged is played again.
        if (kept := load_record(city / NO_ADVICE_DAY, _Kept)).digest == digest:
            return simulation.scored(trial, kept.day)
    (played,) = simulation.play([trial], watch)
    try:
        save_record(city / NO_ADVICE_DAY, _Kept(digest, played.day))
    except InputError:
        text = f"{city / NO_ADVICE_DAY} cannot be written, so the next plan will measure the junctions again"
        warnings.warn(text, ScenarioWarning, stacklevel=2)
    return played
