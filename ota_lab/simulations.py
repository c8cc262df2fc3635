"""Playing a stored street plan in a simulator, into a folder that stands on its own."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllers.itineraries import StreetPlan
from ota_gym import InputError
from ota_gym.cores import available_cores
from ota_gym.files import PathLike
from ota_gym.folders import Kind, claimed, replacing, scratch_of, uninterrupted
from ota_gym.importers.changes import read_changes
from ota_gym.plants.simulators import SIMULATORS, played_by
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Streets, load_city
from ota_gym.streets.city import STREETS, SUMO_FILES
from ota_lab.advice.door_to_door import PLAN, read_plan
from ota_lab.evaluation.comparison import Watcher
from ota_lab.evaluation.simulated import NO_ADVICE, SPREAD, Played, Simulation
from ota_lab.evaluation.simulated import PLAN as ADVISED
from ota_lab.folders import REPORT, SUMMARY, new_folder
from ota_lab.plans import CITY, describe_plan, write_summary
from ota_lab.reports.street_data import street_charts
from ota_lab.reports.streets import CHARTS, own_weights

DAYS = "days"
_DAY_FILES = [f"{DAYS}/*-seed-*/{name}" for simulator in SIMULATORS.values() for name in simulator.files]
SIMULATION = Kind("simulate", "a run", (SUMMARY, CHARTS, REPORT, *_DAY_FILES), witness=f"{DAYS}/{ADVISED}-seed-*/*")


@dataclass(frozen=True)
class SimulationSettings:
    """As the options of `ota simulate`. None is the city's own `simulator`, its usual `platoon`, and all cores.

    The day has the plan's changes of capacity. A file of `changes` takes the place of the one that it was made with.
    """

    simulator: str | None = None
    seed: int = 0
    compliance: float = 1.0
    departure_error_minutes: float = 0.0
    baselines: bool = True
    platoon: int | None = None
    jobs: int | None = None
    changes: PathLike | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.compliance <= 1:
            raise InputError(f"--compliance is {self.compliance}; give a share from 0 to 1")
        if not 0 <= self.departure_error_minutes <= 120:
            raise InputError(f"--departure-error-minutes is {self.departure_error_minutes}; give from 0 to 120")


def simulate_plan(
    plan: PathLike,
    folder: PathLike,
    settings: SimulationSettings | None = None,
    *,
    overwrite: bool = False,
    watch: Watcher = lambda *_: None,
) -> dict[str, Any]:
    """Play the plan that `ota plan` wrote, and its baselines. Returns the summary, with its folder as `out`.

    After Ctrl-C the days that had finished are written, with `interrupted` in the summary. If `folder` holds an earlier
    simulation, that stays, and they go into a new folder under runs/. The same is done before a later day's error.
    """
    plan, folder, settings = Path(plan), Path(folder), settings or SimulationSettings()
    advice, planned = read_plan(plan)
    streets = played_by(_imported_streets(plan, advice), settings.simulator)
    if settings.changes is None:
        streets = replace(streets, changes=advice.streets.changes)
    else:
        streets = replace(streets, changes=streets.changes.joined(read_changes(settings.changes, streets)))
    with claimed(folder, SIMULATION, overwrite):
        simulation = Simulation(
            streets,
            advice.travellers,
            advice.weights,
            plan / CITY / SUMO_FILES,
            scratch_of(folder) / DAYS,
            settings.departure_error_minutes,
            settings.platoon,
            settings.jobs or available_cores(),
        )
        days, stop = _play(simulation, advice, settings, watch)
        if stop and (folder / SUMMARY).exists():
            folder = new_folder("simulate", streets.name)
        fields = {
            "travellers": float(advice.travellers.vehicles.sum()),
            "seed": settings.seed,
            "compliance": settings.compliance,
            "departure_error_minutes": settings.departure_error_minutes,
            "platoon": simulation.platoon_size,
            "promised_minutes": advice.cost_minutes,
            "rows": [days[name].row for name in (ADVISED, NO_ADVICE, SPREAD) if name in days],
            "weights": advice.weights._asdict(),
            **_conditions(streets, advice, settings),
            "figures_from": streets.simulator,
            "interrupted": stop is not None,
            "import": planned.get("import"),
        }
        with uninterrupted(), replacing(folder, SIMULATION) as draft:
            (draft / DAYS).mkdir()
            for name in {day.row["folder"] for day in days.values()}:
                shutil.move(simulation.folder / name, draft / DAYS / name)
            charts = street_charts(simulation, advice, days.get(ADVISED), days.get(NO_ADVICE))
            summary = write_summary(draft, "simulate", plan / CITY, streets, fields, charts)
    if isinstance(stop, InputError):
        raise InputError(f"{stop}. The days that had finished are in {folder}")
    return summary | {"out": str(folder)}


def _conditions(streets: Streets, plan: StreetPlan, settings: SimulationSettings) -> dict[str, Any]:
    """What the summary says of the day's changes and of the travellers' weights, where there is anything to say."""
    described = describe_plan(replace(plan, streets=streets))
    fields: dict[str, Any] = {key: described[key] for key in ("changed_links", "changes") if key in described}
    if settings.changes is not None:
        held, known = (changes.between(0, SECONDS_PER_DAY) for changes in (streets.changes, plan.streets.changes))
        fields["changes_file"] = Path(settings.changes).name
        fields["changes_as_planned"] = all(map(np.array_equal, held, known))
    return fields | own_weights(plan.travellers)


def _imported_streets(folder: Path, plan: StreetPlan) -> Streets:
    """Rehearsals change the capacities and times of the plan's own, and nothing else."""
    streets = load_city(folder / CITY).streets
    if not streets.has_layout_of(plan.streets):
        raise InputError(
            f"{folder / CITY / STREETS} does not belong to this plan, since {PLAN} has other streets; put back the "
            "one that came with it, or run ota plan again, with --overwrite"
        )
    return streets


def _play(
    simulation: Simulation, plan: StreetPlan, settings: SimulationSettings, watch: Watcher
) -> tuple[dict[str, Played], BaseException | None]:
    """The best day of each name, and what stopped them if not all were played."""
    days: dict[str, Played] = {}

    def keep(day: Played) -> None:
        name = day.row["name"]
        days[name] = min(days.get(name, day), day, key=lambda played: played.row["cost_minutes"])

    trials = [simulation.advised(settings.seed, plan, settings.compliance)]
    if settings.baselines:
        trials.append(simulation.no_advice(settings.seed))
    try:
        simulation.play(trials, lambda share, note: watch("simulate", share, 1, note), keep)
        if settings.baselines:
            days[SPREAD] = simulation.best_spread(
                settings.seed, days[NO_ADVICE], lambda share, note: watch("baselines", share, 1, note), keep
            )
    except (KeyboardInterrupt, InputError) as stop:
        if not days:
            raise
        return days, stop
    return days, None
