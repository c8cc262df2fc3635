"""ota plan"""

import shlex
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from ota_gym import InputError, ScenarioWarning, load_scenario
from ota_gym.arrays import Floats
from ota_gym.folders import scratch_of
from ota_gym.plants.simulators import SIMULATORS, played_by
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table, warn
from ota_lab.cli.options import described
from ota_lab.folders import REPORT, SUMMARY
from ota_lab.reports.basis import NO_BETTER, STREET_MODEL, basis_lines
from ota_lab.reports.score_tables import amount

if TYPE_CHECKING:
    from ota_gym.streets import Streets


def plan(
    city: Annotated[Path, typer.Argument(metavar="CITY", help="A folder that ota import wrote, or grid16-streets.")],
    travellers: Annotated[
        list[Path] | None, described("FILE", "Trips, as for ota import --trips. Several add up. Default: the city's.")
    ] = None,
    rehearse: Annotated[str | None, described("uxsim|sumo", "Play the plan, correct it, and keep the best.")] = None,
    rehearsals: Annotated[
        int | None, typer.Option(min=1, help="How many plans to play. Default: 4 in UXsim, 10 in SUMO.")
    ] = None,
    driving_weight: Annotated[float, described("X", "What a minute on the road costs.")] = 1.0,
    early_weight: Annotated[float, described("X", "What a minute early costs; often 0.61 for commuters.")] = 1.0,
    late_weight: Annotated[float, described("X", "What a minute late costs; often 2.38 for commuters.")] = 1.0,
    max_shift_minutes: Annotated[float | None, described("M", "The most that anybody arrives early or late.")] = None,
    participation: Annotated[float, described("SHARE", "Who takes part. The rest are background traffic.")] = 1.0,
    capacity_share: Annotated[
        float | None, described("SHARE", "How much of each capacity to use. Default: 0.98, and 0.75 for SUMO.")
    ] = None,
    region_limits: Annotated[
        bool, typer.Option("--region-limits", help="Also keep each region under its critical accumulation.")
    ] = False,
    gap: Annotated[float, described("SHARE", "Stop at this certified gap; 0.01 is 1%.")] = 0.01,
    time_limit: Annotated[
        float | None, described("SECONDS", "Stop each plan after this long, with the best so far.")
    ] = None,
    interval_seconds: Annotated[
        int | None, described("S", "Capacities hold in each interval. Default: 90, or 60 with a shift limit.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Decides who takes part, and the search's order.")] = 0,
    jobs: options.Cores = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    snap_metres: options.SnapMetres = None,
    column: options.Columns = None,
    ignore: options.Ignored = None,
    period: options.Periods = None,
    modes: options.Modes = None,
    matrix: options.Matrices = None,
    trip_time_unit: options.TripTimeUnit = None,
) -> dict[str, Any]:
    """Give every traveller a departure time and a street route, so that no link or turn is overloaded.

    Example: ota plan runs/millbrook --rehearse uxsim --out runs/millbrook-plan
    """
    choices = locals() | {"threads": jobs}
    from controllers.itineraries import PlanSettings, StreetPlan, plan_streets
    from controllers.itineraries.formulation import capacity_share_of
    from ota_gym.cores import available_cores
    from ota_gym.streets import load_city
    from ota_gym.streets.city import SUMO_FILES
    from ota_lab.cli.travellers import choose_travellers
    from ota_lab.evaluation.rehearsal import Rehearsal
    from ota_lab.evaluation.simulated import Simulation
    from ota_lab.plans import STREET_PLAN, describe_plan, write_plan
    from ota_lab.reports.street_data import street_charts

    settings = PlanSettings(**{key: choices[key] for key in PlanSettings.__dataclass_fields__})
    if rehearsals is not None and rehearse is None:
        raise InputError("--rehearsals needs a simulator; add --rehearse uxsim or sumo")
    if snap_metres is not None and not (travellers and snap_metres > 0):
        raise InputError("--snap-metres is for the places in --travellers FILE; give both, and more than 0")
    town = load_city(city)
    if rehearse is not None:
        town = replace(town, streets=played_by(town.streets, rehearse))
    critical = _critical_accumulation(city, town.streets) if region_limits else None
    chosen = choose_travellers(city, town, choices)
    people = chosen.travellers
    town = replace(town, streets=replace(town.streets, name=chosen.city_name))
    with (
        options.output_folder(out, "plan", town.streets.name, kind=STREET_PLAN, overwrite=overwrite) as folder,
        progress() as watch,
    ):

        def make_plan(streets: "Streets", stage: str) -> StreetPlan:
            return plan_streets(
                streets,
                people,
                settings,
                fixed=town.fixed,
                critical_accumulation=critical,
                watch=lambda share, note: watch(stage, share, 1, note),
            )

        scratch = scratch_of(folder) / "rehearsal"
        simulation = Simulation(
            town.streets, people, settings.weights, city / SUMO_FILES, scratch, jobs=jobs or available_cores()
        )
        rehearsal, share = Rehearsal(simulation), capacity_share_of(town.streets, settings)
        if rehearse is None:
            best = make_plan(town.streets, "plan")
        else:
            best = rehearsal.run(make_plan, rehearsals or simulation.simulator.rehearsals, share, watch)
        interrupted = rehearsal.interrupted or best.stopped_by == "interrupt"
        if interrupted and (folder / SUMMARY).exists():
            raise KeyboardInterrupt  # Half a plan must not replace a whole one.
        watch("plan folder", 0, 1, "")
        fields = describe_plan(best) | {
            "settings": asdict(settings) | {"capacity_share": share},
            "figures_from": STREET_MODEL,
            "rehearsal": rehearsal.summary() if rehearse else None,
            "interrupted": interrupted,
            **chosen.fields,
            "other_rules": town.streets.other_rules(best.itineraries.leave_seconds, best.itineraries.arrive_seconds),
        }
        charts = street_charts(simulation, best, rehearsal.best_day, rehearsal.no_advice)
        summary = write_plan(folder, city, best, fields, charts, chosen.statement.too_far)
    if not as_json:
        chosen.show()
        _show(summary, folder)
    _warn(summary)
    return summary | {"out": str(folder)}


def _critical_accumulation(city: Path, streets: "Streets") -> Floats:
    """From scenario.toml as it is now, since that is where measured values go."""
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        scenario = load_scenario(city)
    names = streets.region_names.tolist()
    if missing := [name for name in names if name not in scenario.region_index]:
        raise InputError(f"{city}: scenario.toml no longer has the region {missing[0]!r}; restore it, or import again")
    return np.array([scenario.network.critical[scenario.region_index[name]] for name in names])


def _show(summary: dict[str, Any], folder: Path) -> None:
    from ota_lab.plans import ITINERARIES, TOLLS
    from ota_lab.reports.streets import plan_table, rehearsal_table

    say(f"{summary['city']}: {amount(summary['travellers'])} travellers, planned in {summary['seconds']:.1f} s\n")
    show_table(["for each who takes part", ""], plan_table(summary))
    if summary["rehearsal"] and summary["rehearsal"]["rounds"]:
        say()
        show_table(*rehearsal_table(summary))
    say("\n".join(["", *basis_lines(summary)]))
    say(f"Written to {folder}; see {ITINERARIES}, {TOLLS} and {REPORT} there.")
    say(f"Next: ota simulate {shlex.quote(str(folder))} --with {summary['simulator']}")


def _warn(summary: dict[str, Any]) -> None:
    from ota_lab.reports.streets import open_gap

    if gap := open_gap(summary):
        warn(gap)
    if summary["other_rules"]:
        warn(summary["other_rules"])
    if summary["rehearsal"] and summary["rehearsal"]["beats_no_advice"] is False:
        warn(NO_BETTER)
    simulator = SIMULATORS[summary["simulator"]]
    if simulator.unrehearsed_warning and not summary["rehearsal"]:
        warn(f"{simulator.unrehearsed_warning}; add --rehearse {simulator.name}")
