"""Playing a plan, an equilibrium or a city in a simulator, into a folder that stands on its own."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllers.commuters import Equilibrium, EquilibriumSettings
from controllers.commuters.people import can_settle
from ota_gym import InputError
from ota_gym.arrays import Bools
from ota_gym.cores import available_cores
from ota_gym.errors import naming
from ota_gym.files import PathLike
from ota_gym.folders import Kind, claimed, replacing, scratch_of, uninterrupted
from ota_gym.importers.changes import read_changes
from ota_gym.plants.simulators import SIMULATORS, played_by
from ota_gym.scenario.clock import SECONDS_PER_DAY
from ota_gym.streets import Streets, Weights
from ota_gym.streets.city import SUMO_FILES
from ota_gym.streets.storing import save_record
from ota_gym.streets.tolls import Tolls
from ota_lab.equilibria import describe_settling
from ota_lab.evaluation.commuting import Commuting, rough_plan
from ota_lab.evaluation.comparison import Watcher
from ota_lab.evaluation.mornings import simulated_morning
from ota_lab.evaluation.simulated import COMMUTERS, MIXED, NO_ADVICE, SPREAD, TOLLED, Played, Simulation, Trial
from ota_lab.evaluation.simulated import PLAN as ADVISED
from ota_lab.folders import REPORT, SUMMARY, new_folder
from ota_lab.plans import describe_changes, write_summary
from ota_lab.reports.street_data import street_charts
from ota_lab.reports.streets import CHARTS, own_weights
from ota_lab.street_tables import day_rows, write_table
from ota_lab.subjects import Subject, read_subject

DAYS, DAY_TABLE, MORNING = "days", "travellers.csv", "morning.npz"
_NAMES = (DAY_TABLE, MORNING, *(name for simulator in SIMULATORS.values() for name in simulator.files))
_DAY_FILES = [f"{DAYS}/*-seed-*/{name}" for name in _NAMES]
SIMULATION = Kind("simulate", "a run", (SUMMARY, CHARTS, REPORT, *_DAY_FILES), witness=f"{DAYS}/{ADVISED}-seed-*/*")
# Programs find the first three by their positions.
_ROW_ORDER = (ADVISED, NO_ADVICE, SPREAD, COMMUTERS, TOLLED, MIXED)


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
    commuters: bool = True
    scatter_minutes: float = 0.0
    days: int | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.compliance <= 1:
            raise InputError(f"--compliance is {self.compliance}; give a share from 0 to 1")
        if not 0 <= self.departure_error_minutes <= 120:
            raise InputError(f"--departure-error-minutes is {self.departure_error_minutes}; give from 0 to 120")
        self.learning(Weights())

    def learning(self, weights: Weights) -> EquilibriumSettings:
        with naming("scatter_minutes", "days"):
            return EquilibriumSettings(
                **weights.as_settings(),
                scatter_minutes=self.scatter_minutes,
                days=self.days,
                seed=self.seed,
                threads=self.jobs,
            )


def simulate_plan(
    plan: PathLike | Subject,
    folder: PathLike,
    settings: SimulationSettings | None = None,
    *,
    overwrite: bool = False,
    watch: Watcher = lambda *_: None,
) -> dict[str, Any]:
    """Play the folder of a plan, an equilibrium or a city, and its baselines. Returns the summary, with `out`.

    After Ctrl-C the days that had finished are written, with `interrupted` in the summary. If `folder` holds an earlier
    simulation, that stays, and they go into a new folder under runs/. The same is done before a later day's error.
    """
    subject = plan if isinstance(plan, Subject) else read_subject(plan)
    folder, settings = Path(folder), settings or SimulationSettings()
    if subject.plan is None and settings.compliance < 1:
        raise InputError("--compliance is the share who follow a plan; give a plan's folder, or leave it out")
    streets = played_by(subject.city.streets, settings.simulator)
    if settings.changes is None:
        streets = replace(streets, changes=subject.expected.changes)
    else:
        streets = replace(streets, changes=streets.changes.joined(read_changes(settings.changes, streets)))
    with claimed(folder, SIMULATION, overwrite):
        simulation = Simulation(
            streets,
            subject.travellers,
            subject.weights,
            subject.folder / SUMO_FILES,
            scratch_of(folder) / DAYS,
            settings.departure_error_minutes,
            settings.platoon,
            settings.jobs or available_cores(),
            subject.city.fixed,
        )
        days, stop = _play(simulation, subject, settings, watch)
        if stop and (folder / SUMMARY).exists():
            folder = new_folder("simulate", streets.name)
        promised = subject.plan or subject.equilibrium
        first = ADVISED if subject.plan else _name_of(subject.equilibrium)
        fields = {
            "travellers": float(subject.travellers.vehicles.sum()),
            "seed": settings.seed,
            "compliance": settings.compliance,
            "departure_error_minutes": settings.departure_error_minutes,
            "scatter_minutes": subject.summary["settings"]["scatter_minutes"]
            if subject.equilibrium
            else settings.scatter_minutes,
            "platoon": simulation.platoon_size,
            "played": first,
            "promised_minutes": promised and promised.cost_minutes,
            "rows": [days[name].row for name in dict.fromkeys((first, *_ROW_ORDER)) if name in days],
            "can_settle": bool(can_settle(subject.travellers, subject.weights).all()),
            "weights": subject.weights._asdict(),
            **_conditions(streets, subject, settings),
            "figures_from": streets.simulator,
            "interrupted": stop is not None,
            "import": subject.summary.get("import"),
        }
        with uninterrupted(), replacing(folder, SIMULATION) as draft:
            (draft / DAYS).mkdir()
            for name, day in {day.row["folder"]: day for day in days.values()}.items():
                write_table(simulation.folder / name / DAY_TABLE, day_rows(simulation, day))
                save_record(simulation.folder / name / MORNING, simulated_morning(simulation, day))
                shutil.move(simulation.folder / name, draft / DAYS / name)
            baseline = days.get(COMMUTERS if COMMUTERS in days and first != COMMUTERS else NO_ADVICE)
            charts = street_charts(simulation, subject.plan, days.get(first), baseline)
            summary = write_summary(draft, "simulate", subject.folder, streets, fields, charts)
    if isinstance(stop, InputError):
        raise InputError(f"{stop}. The days that had finished are in {folder}")
    return summary | {"out": str(folder)}


def _name_of(found: Equilibrium | None) -> str:
    return TOLLED if found and len(found.tolls.link) else COMMUTERS


def _conditions(streets: Streets, subject: Subject, settings: SimulationSettings) -> dict[str, Any]:
    """What the summary says of the day's changes and of the travellers' weights, where there is anything to say."""
    fields = describe_changes(streets)
    if settings.changes is not None:
        held, known = (changes.between(0, SECONDS_PER_DAY) for changes in (streets.changes, subject.expected.changes))
        fields["changes_file"] = Path(settings.changes).name
        fields["changes_as_planned"] = subject.is_city or all(map(np.array_equal, held, known))
    return fields | own_weights(subject.travellers)


def _play(
    simulation: Simulation, subject: Subject, settings: SimulationSettings, watch: Watcher
) -> tuple[dict[str, Played], BaseException | None]:
    """The best day of each name, and what stopped them if not all were played."""
    days: dict[str, Played] = {}

    def keep(day: Played) -> None:
        name = day.row["name"]
        days[name] = min(days.get(name, day), day, key=lambda played: played.row["cost_minutes"])

    def play(*trials: Trial) -> None:
        simulation.play(trials, lambda share, note: watch("simulate", share, 1, note), keep)

    def play_chosen(name: str, found: Equilibrium) -> None:
        play(simulation.chosen(name, settings.seed, found))
        days[name].row.update(describe_settling(found), promised_minutes=found.cost_minutes)

    trials = [simulation.advised(settings.seed, subject.plan, settings.compliance)] if subject.plan else []
    trials += [simulation.no_advice(settings.seed)] if settings.baselines else []
    learns = (
        settings.commuters
        and (settings.baselines or subject.is_city)
        and can_settle(subject.travellers, subject.weights).all()
    )
    if subject.is_city and not learns and not trials:
        raise InputError("nothing is left to play in a city without a plan; leave out --no-baselines")
    try:
        if subject.equilibrium:
            play_chosen(_name_of(subject.equilibrium), subject.equilibrium)
        if trials:
            play(*trials)
        if settings.baselines:
            days[SPREAD] = simulation.best_spread(
                settings.seed, days[NO_ADVICE], lambda share, note: watch("baselines", share, 1, note), keep
            )
        if learns and not subject.equilibrium:
            for name, found in _equilibria(simulation, subject, settings, watch):
                play_chosen(name, found)
    except (KeyboardInterrupt, InputError) as stop:
        if not days:
            raise
        return days, stop
    return days, None


def _equilibria(
    simulation: Simulation, subject: Subject, settings: SimulationSettings, watch: Watcher
) -> Iterator[tuple[str, Equilibrium]]:
    """Commuters learn on the streets that the plan expects, so they too are surprised by other changes."""
    streets = simulation.streets
    if subject.plan:
        streets = replace(streets, changes=subject.expected.changes)
    usual = replace(
        simulation, streets=streets, folder=simulation.folder.with_name("learning"), departure_error_minutes=0
    )
    plan = subject.plan or rough_plan(usual, subject.travellers, watch)
    commuting = Commuting(usual, settings.learning(subject.weights), plan, watch)

    def settled(name: str, tolls: Tolls | None = None, follows: Bools | None = None) -> tuple[str, Equilibrium]:
        found, _ = commuting.finish(name, commuting.learn(name, tolls, follows))
        if commuting.interrupted:
            raise KeyboardInterrupt
        return name, found

    yield settled(COMMUTERS)
    if subject.plan is None:
        return
    yield settled(TOLLED, subject.plan.prices)
    complies = np.random.default_rng([settings.seed, 1]).random(len(subject.travellers)) < settings.compliance
    follows = subject.plan.itineraries.advised & complies
    if follows.any() and not follows.all() and not subject.plan.is_as_usual:
        yield settled(MIXED, follows=follows)
