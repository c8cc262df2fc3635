"""What `ota simulate` plays: the folder of a plan, an equilibrium or a bare city."""

from pathlib import Path
from typing import Any, NamedTuple

from controllers.commuters import Equilibrium, EquilibriumSettings
from controllers.itineraries import StreetPlan
from ota_gym import InputError
from ota_gym.files import PathLike
from ota_gym.scenario.origin import read_import_notes
from ota_gym.streets import StreetCity, Streets, Travellers, Weights, load_city
from ota_gym.streets.city import STREETS, is_built_in
from ota_lab.advice.door_to_door import PLAN, read_plan
from ota_lab.equilibria import RECORD, load_equilibrium
from ota_lab.folders import SUMMARY, read_json
from ota_lab.plans import CITY


class Subject(NamedTuple):
    """What is played: a `plan`, an `equilibrium`, or else just the city. `expected` is the streets that it expects."""

    folder: Path  # the city's
    city: StreetCity
    expected: Streets
    travellers: Travellers
    weights: Weights
    summary: dict[str, Any]
    plan: StreetPlan | None = None
    equilibrium: Equilibrium | None = None

    @property
    def is_city(self) -> bool:
        return self.plan is None and self.equilibrium is None


def read_subject(source: PathLike) -> Subject:
    folder = Path(source)
    summary = read_json(folder / SUMMARY) if (folder / SUMMARY).is_file() else {}
    if summary.get("command") in ("equilibrium", "stagger"):
        found = load_equilibrium(folder)
        city = _city_of(folder, found.streets, RECORD, summary["command"])
        return Subject(folder / CITY, city, found.streets, found.travellers, found.weights, summary, None, found)
    if summary.get("command") == "plan":
        plan, summary = read_plan(folder)
        city = _city_of(folder, plan.streets, PLAN, "plan")
        return Subject(folder / CITY, city, plan.streets, plan.travellers, plan.weights, summary, plan)
    if not is_built_in(source) and not (folder / STREETS).is_file():
        raise InputError(
            f"{folder} holds no street plan, equilibrium or city; give a folder that ota plan, ota equilibrium or ota "
            "import wrote"
        )
    city, notes = load_city(source), read_import_notes(folder)
    summary = {"import": notes.for_readers() if notes else None}
    return Subject(folder, city, city.streets, city.travellers(), EquilibriumSettings().weights, summary)


def _city_of(folder: Path, streets: Streets, record: str, command: str) -> StreetCity:
    """Rehearsals change the capacities and times of the folder's own streets, and nothing else."""
    city = load_city(folder / CITY)
    if not city.streets.has_layout_of(streets):
        raise InputError(
            f"{folder / CITY / STREETS} does not belong to this {command}, since {record} has other streets; put back "
            f"the one that came with it, or run ota {command} again, with --overwrite"
        )
    return city
