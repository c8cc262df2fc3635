"""Reading a city, letting its commuters settle with and without tolls, and writing the equilibrium's folder."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from controllers.commuters import Equilibrium, EquilibriumSettings
from controllers.commuters.people import require_regular, with_spread
from controllers.itineraries import StreetPlan
from ota_gym import InputError, ScenarioWarning
from ota_gym.cores import available_cores
from ota_gym.errors import naming
from ota_gym.files import PathLike
from ota_gym.folders import scratch_of
from ota_gym.importers.options import ImportOptions
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_gym.streets import FixedTraffic, Streets, Travellers
from ota_gym.streets.city import SUMO_FILES
from ota_lab.equilibria import EQUILIBRIUM, describe_equilibrium, write_equilibrium
from ota_lab.evaluation.commuting import Commuting, comparison, rough_plan
from ota_lab.evaluation.rehearsal import Watch
from ota_lab.evaluation.simulated import COMMUTERS, TOLLED, Played, Simulation
from ota_lab.folders import SUMMARY, output_folder
from ota_lab.planning.case import read_case
from ota_lab.planning.tolling import Tolling, TollSettings, best_simplified, impacts, read_tolling
from ota_lab.plans import describe_changes
from ota_lab.reports.commuters import FULL_TOLLS, NO_TOLLS, OWN_TOLLS
from ota_lab.reports.street_data import equilibrium_charts, place_titles
from ota_lab.reports.streets import own_weights

STARTS = ("plan", "just-in-time")
# Among so few, one platoon is a few percent of a queue, so each vehicle chooses for itself.
_MOST_VEHICLES_ALONE = 5000
_ORIGINS_LISTED = 5  # of the winners, and as many of the losers


def settle_city(
    city: PathLike,
    out: PathLike | None = None,
    settings: EquilibriumSettings | None = None,
    *,
    travellers: PathLike | Sequence[PathLike] = (),
    city_traffic: str = "replaced",
    changes: PathLike | None = None,
    reading: ImportOptions | None = None,
    tolls: PathLike | TollSettings | None = None,
    simulator: str | None = None,
    start: str = "plan",
    overwrite: bool = False,
    watch: Watch = lambda *_: None,
) -> dict[str, Any]:
    """Find what a city's commuters settle at, and write the equilibrium's folder, as `ota equilibrium` does.

    After Ctrl-C the best day so far is written, with `interrupted` in its summary, unless that would replace a whole
    equilibrium.

    Args:
        city: A folder that `ota import` wrote, or "grid16-streets".
        out: Where to write. By default a new folder in runs/.
        settings: The weights, the scatter, and when to stop.
        travellers: As for `plan_city`, and so are the next three.
        city_traffic: What becomes of the city's own trips beside those tables.
        changes: A table of roadworks and closures.
        reading: How to read the tables.
        tolls: A plan's folder, a table of tolls, or `TollSettings`. The equilibrium without them is found too.
        simulator: "uxsim" or "sumo", to fit our queue model to it and check the result there.
        start: "plan" for a plan with its prices turned into waits, or "just-in-time".
        overwrite: Whether to replace an earlier equilibrium in `out`.
        watch: Is told the stage, the work done, the whole work, and a note.

    Returns:
        What `summary.json` holds, with its folder as `out`.
    """
    city, settings = Path(city), settings or EquilibriumSettings()
    streets, fixed, chosen = read_case(city, simulator or QueueModel.name, travellers, city_traffic, changes, reading)
    with naming("start"):
        if start not in STARTS:
            raise InputError(f"start is {start!r}; give {' or '.join(STARTS)}")
    trips = as_commuters(streets, chosen.travellers, settings)
    tolling = None
    if tolls is not None:
        asked = tolls if isinstance(tolls, TollSettings) else TollSettings(tolls)
        tolling = read_tolling(asked, streets, settings.driving_weight)
    people = with_spread(trips, settings.weights, settings.preference_spread, settings.seed)

    out = None if out is None else Path(out)
    with output_folder(out, "equilibrium", streets.name, kind=EQUILIBRIUM, overwrite=overwrite) as folder:
        simulation = simulation_of(streets, people, fixed, settings, city, folder)
        plan = _plan_of(tolling, trips, settings)
        if start != "plan" or settings.fixed_departures:
            plan = None
        elif plan is None:
            plan = rough_plan(simulation, trips, watch)
        commuting = Commuting(simulation, settings, plan, watch)
        found, days = _settle(commuting, tolling)
        if commuting.interrupted and (folder / SUMMARY).exists():
            raise KeyboardInterrupt  # Half an equilibrium must not replace a whole one.
        watch("equilibrium folder", 0, 1, "")
        *_, last = found.values()
        tolled, origins = _describe_tolls(tolling, found) if tolling and len(found) > 1 else (None, [])
        fields = describe_equilibrium(last) | {
            "equilibria": [_row(simulation, name, found[name], days.get(name)) for name in found],
            "tolling": tolled,
            "check": _describe_check(commuting, last, days.get(list(found)[-1])),
            "unchecked": needs_check(simulation),
            "settings": asdict(settings) | {"start": "plan" if plan else "just-in-time"},
            "weights": settings.weights._asdict(),
            "figures_from": QueueModel.name,
            "interrupted": commuting.interrupted,
            **describe_changes(streets),
            **own_weights(people),
            **chosen.fields,
            "other_rules": streets.other_rules(*last.itineraries[:2]),
        }
        charts = equilibrium_charts(simulation, found, days)
        tables = origins, tolling.money_per_minute if tolling else 0.0, chosen.statement.too_far
        return write_equilibrium(folder, city, streets, last, fields, charts, *tables) | {"out": str(folder)}


def as_commuters(streets: Streets, travellers: Travellers, settings: EquilibriumSettings) -> Travellers:
    """A row for each who chooses. Raises `InputError` if they can have no equilibrium."""
    with naming("early_weight", "driving_weight"):
        require_regular(streets, travellers, settings.weights, np.full(len(travellers), not settings.fixed_departures))
    return travellers.in_platoons(1) if travellers.vehicles.sum() <= _MOST_VEHICLES_ALONE else travellers


def simulation_of(
    streets: Streets, people: Travellers, fixed: FixedTraffic, settings: EquilibriumSettings, city: Path, folder: Path
) -> Simulation:
    """Its days are scratch in the output's `folder`. One that cannot fit into the memory is refused at once."""
    files, jobs = (city / SUMO_FILES, scratch_of(folder) / "days"), settings.threads or available_cores()
    simulation = Simulation(streets, people, settings.weights, *files, jobs=jobs, fixed=fixed)
    if simulation.simulator.is_independent:
        simulation.simulator.check_fits(simulation.no_advice(0).task)
    return simulation


def _plan_of(tolling: Tolling | None, travellers: Travellers, settings: EquilibriumSettings) -> StreetPlan | None:
    """The plan that the tolls are from, if it is for these very trips."""
    if tolling is None or (plan := tolling.plan) is None:
        return None
    if plan.weights != settings.weights:
        text = "{} was planned with the weights {:g}, {:g} and {:g}, so its tolls do not suit these commuters"
        warnings.warn(text.format(tolling.settings.tolls, *plan.weights), ScenarioWarning, stacklevel=3)
    trip = "origin", "destination", "arrival_seconds", "vehicle_class"
    is_same = all(np.array_equal(getattr(plan.travellers, name), getattr(travellers, name)) for name in trip)
    return plan if is_same else None


def _settle(commuting: Commuting, tolling: Tolling | None) -> tuple[dict[str, Equilibrium], dict[str, Played]]:
    """By name, the one that was asked for last. Each has a day in the simulator, unless Ctrl-C came first."""
    found: dict[str, Equilibrium] = {}
    days: dict[str, Played] = {}

    def keep(name: str, learnt: Equilibrium) -> None:
        row = COMMUTERS if name == NO_TOLLS else TOLLED
        found[name], day = commuting.finish(row, learnt)
        if day or (not commuting.interrupted and commuting.simulation.has_traffic):
            days[name] = day or commuting.play(row, learnt)

    learnt = commuting.learn(COMMUTERS)
    try:
        keep(NO_TOLLS, learnt)
        if tolling and not commuting.interrupted:
            keep(FULL_TOLLS if tolling.plan else OWN_TOLLS, commuting.learn(TOLLED, tolling.given))
        if tolling and tolling.settings.simplifies and not commuting.interrupted:
            keep(OWN_TOLLS, best_simplified(tolling, commuting, found[NO_TOLLS].streets))
    except KeyboardInterrupt:
        commuting.interrupted = True
    return found, days


def _row(simulation: Simulation, name: str, found: Equilibrium, day: Played | None) -> dict[str, Any]:
    row = {key: value for key, value in describe_equilibrium(found).items() if key != "groups"}
    return {"name": name, **row, **(comparison(found, day) if day and simulation.simulator.is_independent else {})}


def _describe_check(commuting: Commuting, found: Equilibrium, day: Played | None) -> dict[str, Any] | None:
    simulator = commuting.simulation.simulator
    if day is None or not simulator.is_independent:
        return None
    return {"simulator": simulator.name, **comparison(found, day), "rounds": commuting.rounds}


def needs_check(simulation: Simulation) -> str | None:
    """The simulator whose junctions decide what these streets pass, if it was not asked."""
    streets = simulation.streets
    if simulation.simulator.is_independent or not streets.has_edges:
        return None
    return next(name for name, simulator in SIMULATORS.items() if simulator.has_junctions)


def _describe_tolls(tolling: Tolling, found: dict[str, Equilibrium]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """And the impacts on each origin."""
    before, *_, after = found.values()
    travellers = after.travellers
    (everybody,) = impacts(before, after, np.full(len(travellers), ""))
    full_gain = before.cost_minutes - found[FULL_TOLLS].cost_minutes if FULL_TOLLS in found else 0.0
    origins = impacts(before, after, place_titles(after.streets, travellers.origin))
    origins.sort(key=lambda row: -row["net_minutes"] * row["travellers"])
    is_few = len(origins) <= 2 * _ORIGINS_LISTED
    return {
        "value_of_time": tolling.settings.value_of_time,
        "links": len(np.unique(after.tolls.link)),
        "highest_toll": float(after.tolls.minutes.max(initial=0) * tolling.money_per_minute),
        "revenue": float(travellers.vehicles @ after.paid_minutes * tolling.money_per_minute),
        "gain_minutes": everybody["saved_minutes"],
        "share_of_full_gain": everybody["saved_minutes"] / full_gain if full_gain > 0 else None,
        "everybody": everybody,
        "groups": impacts(before, after, travellers.group) if travellers.states("group") else [],
        "origins": origins if is_few else origins[:_ORIGINS_LISTED] + origins[-_ORIGINS_LISTED:],
    }, origins
