"""Reading a city, its travellers and its changes, planning, rehearsing, and writing the plan's folder."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from controllers.itineraries import PlanSettings, StreetPlan, Tuning, plan_streets
from controllers.itineraries.settings import capacity_share_of
from ota_gym import InputError, ScenarioWarning, load_scenario
from ota_gym.arrays import Floats
from ota_gym.cores import available_cores
from ota_gym.errors import naming
from ota_gym.extras import require
from ota_gym.files import PathLike
from ota_gym.folders import scratch_of
from ota_gym.importers.options import ImportOptions
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.streets import Streets
from ota_gym.streets.city import SUMO_FILES
from ota_lab.evaluation.rehearsal import Check, Rehearsal, Watch
from ota_lab.evaluation.simulated import Simulation
from ota_lab.folders import SUMMARY, output_folder
from ota_lab.planning.case import read_case
from ota_lab.plans import STREET_PLAN, describe_plan, write_plan
from ota_lab.reports.basis import STREET_MODEL
from ota_lab.reports.street_data import street_charts

# The settings that the planner's errors name.
_REMEDIES = ("max_shift_minutes", "time_limit", "interval_seconds", "capacity_share", "participation", "region_limits")
NO_REHEARSAL = "none"
_MOST_CHECKS = 4
# Days at junctions differ by more than the last percent of a gap, so a search that slows down is stopped sooner.
_AT_JUNCTIONS = Tuning(stalled_repairs=1, least_progress=0.4)


def plan_city(
    city: PathLike,
    out: PathLike | None = None,
    settings: PlanSettings | None = None,
    *,
    travellers: PathLike | Sequence[PathLike] = (),
    city_traffic: str = "replaced",
    changes: PathLike | None = None,
    reading: ImportOptions | None = None,
    rehearse: str | None = None,
    rehearsals: int | None = None,
    overwrite: bool = False,
    watch: Watch = lambda *_: None,
) -> dict[str, Any]:
    """Give every traveller of a city a departure time and a route, and write the plan's folder, as `ota plan` does.

    What is doubtful in the tables gives a `ScenarioWarning` before planning begins. After Ctrl-C the best plan so far
    is written, with `interrupted` in its summary, unless that would replace a whole one.

    Args:
        city: A folder that `ota import` wrote, or "grid16-streets".
        out: Where to write. By default a new folder in runs/.
        settings: The weights, the limits, and when to stop.
        travellers: Tables of trips, which add up. Without any, the city's own are planned.
        city_traffic: Whether the city's own trips are "replaced" by those tables, or stay beside them, as "advised" or
            as "unadvised".
        changes: A table of `link,from,to,capacity_share`. It holds on top of the city's own changes.
        reading: How to read the tables: `period`, `modes`, `matrix`, `trip_time_unit`, `snap_metres`, `encoding`,
            `decimal`, `column` and `ignore`, as in an import.
        rehearse: "uxsim" or "sumo", to play the plan, correct the streets, plan again and keep the best. Without it, a
            city from SUMO or a map is measured and its plan checked in a few days; "none" leaves that out.
        rehearsals: How many plans to play at most. By default 4 in UXsim and 10 in SUMO.
        overwrite: Whether to replace an earlier plan in `out`.
        watch: Is told the stage, the work done, the whole work, and a note.

    Returns:
        What `summary.json` holds, with its folder as `out`.
    """
    city = Path(city)
    settings = settings or PlanSettings()
    _check(rehearse, rehearsals)
    simulator = None if rehearse == NO_REHEARSAL else rehearse
    streets, fixed, chosen = read_case(city, simulator, travellers, city_traffic, changes, reading)
    critical = _critical_accumulation(city, streets) if settings.region_limits else None

    last: StreetPlan | None = None
    tuning = _AT_JUNCTIONS if SIMULATORS[streets.simulator].has_junctions else None

    def make_plan(corrected: Streets, stage: str) -> StreetPlan:
        nonlocal last
        with naming(*_REMEDIES):
            last = plan_streets(
                corrected,
                chosen.travellers,
                settings,
                fixed=fixed,
                critical_accumulation=critical,
                watch=lambda share, note: watch(stage, share, 1, note),
                start=last,
                tuning=tuning,
            )
        return last

    out = None if out is None else Path(out)
    with output_folder(out, "plan", streets.name, kind=STREET_PLAN, overwrite=overwrite) as folder:
        scratch = scratch_of(folder) / "rehearsal"
        jobs = settings.threads or available_cores()
        simulation = Simulation(streets, chosen.travellers, settings.weights, city / SUMO_FILES, scratch, jobs=jobs)
        rehearsal, unchecked = _rehearsal(simulation, city, rehearse, watch)
        share = capacity_share_of(streets, settings)
        if rehearsal.no_advice is None:
            best, day = make_plan(streets, "plan"), None
        else:
            count = rehearsals or (simulation.simulator.rehearsals if rehearse else _MOST_CHECKS)
            rehearsal.run(make_plan, count, share, watch)
            best, day = rehearsal.advice()
        interrupted = rehearsal.interrupted or best.stopped_by == "interrupt"
        if interrupted and (folder / SUMMARY).exists():
            raise KeyboardInterrupt  # Half a plan must not replace a whole one.
        watch("plan folder", 0, 1, "")
        figures = describe_plan(best) | {
            "settings": asdict(settings) | {"capacity_share": share},
            "figures_from": STREET_MODEL,
            "rehearsal": rehearsal.summary() if rehearsal.no_advice else None,
            "unchecked": unchecked,
            "interrupted": interrupted,
            **chosen.fields,
            "other_rules": streets.other_rules(best.itineraries.leave_seconds, best.itineraries.arrive_seconds),
        }
        charts = street_charts(simulation, best, day, rehearsal.no_advice)
        return write_plan(folder, city, best, figures, charts, chosen.statement.too_far) | {"out": str(folder)}


def _rehearsal(simulation: Simulation, city: Path, rehearse: str | None, watch: Watch) -> tuple[Rehearsal, str | None]:
    """With its day without advice, if the plan is to be played. The text says why one that needs a check gets none."""
    rehearsal, simulator = Rehearsal(simulation) if rehearse else Check(simulation), simulation.simulator
    if rehearse == NO_REHEARSAL or not (rehearse or simulator.has_junctions):
        return rehearsal, "no rehearsal was wanted" if simulator.has_junctions else None
    try:
        require(simulator.module, simulator.extra)
        rehearsal.play_no_advice(city, watch)
    except InputError as error:
        if rehearse:
            raise
        return rehearsal, f"{simulator.title} could not play it: {error}"
    return rehearsal, None


def _check(rehearse: str | None, rehearsals: int | None) -> None:
    with naming("rehearsals", "rehearse"):
        if (simulator := SIMULATORS.get(str(rehearse).lower())) and not simulator.is_independent:
            raise InputError(f"{simulator.title} is no check on a plan; give uxsim or sumo as rehearse")
        if rehearsals is not None and rehearse in (None, NO_REHEARSAL):
            raise InputError("rehearsals needs a simulator; give uxsim or sumo as rehearse")
        if rehearsals is not None and rehearsals < 1:
            raise InputError(f"rehearsals is {rehearsals}; give 1 or more")


def _critical_accumulation(city: Path, streets: Streets) -> Floats:
    """From scenario.toml as it is now, since that is where measured values go."""
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        scenario = load_scenario(city)
    names = streets.region_names.tolist()
    if missing := [name for name in names if name not in scenario.region_index]:
        raise InputError(f"{city}: scenario.toml no longer has the region {missing[0]!r}; restore it, or import again")
    return np.array([scenario.network.critical[scenario.region_index[name]] for name in names])
