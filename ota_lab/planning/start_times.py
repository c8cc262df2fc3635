"""Reading a city, finding start times for its groups, and writing their folder."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from controllers.commuters import EquilibriumSettings
from controllers.commuters.people import with_spread
from controllers.start_times.estimates import Estimates
from controllers.start_times.schedules import Schedule, Schedules
from controllers.start_times.search import (
    FALLBACK,
    LEAST_DELAY,
    ONE_GROUP,
    RECOMMENDED,
    Scored,
    Search,
    front_of,
    nash_point,
)
from ota_gym import InputError
from ota_gym.errors import naming
from ota_gym.files import PathLike
from ota_gym.folders import Kind, replacing, uninterrupted
from ota_gym.importers.groups import read_groups
from ota_gym.importers.options import ImportOptions
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_gym.scenario.clock import format_clock
from ota_gym.spreadsheet import protect
from ota_gym.streets import Travellers
from ota_gym.streets.groups import MOST_GROUPS
from ota_gym.streets.positions import TOO_FAR, write_far
from ota_lab.equilibria import RECORD, describe_equilibrium, store_equilibrium
from ota_lab.evaluation.gains import Rates, describe_gains, difference, is_clear
from ota_lab.evaluation.rehearsal import Watch
from ota_lab.evaluation.staggering import Confirmed, Staggering
from ota_lab.folders import REPORT, SUMMARY, output_folder
from ota_lab.planning.case import read_case
from ota_lab.planning.commuters import as_commuters, needs_check, simulation_of
from ota_lab.plans import CITY_COPIES, ITINERARIES, describe_changes, write_summary
from ota_lab.reports.caveats import doubts_of
from ota_lab.reports.decision_data import decision_charts
from ota_lab.reports.streets import CHARTS
from ota_lab.street_tables import write_table

STARTS = "start-times.csv"
START_TIMES = Kind("stagger", "a run", (SUMMARY, STARTS, ITINERARIES, TOO_FAR, RECORD, *CITY_COPIES, CHARTS, REPORT))
_TITLES = ("Today", "With the new start times")
_MOST_STEPS = 24
_FIRST_FRESH_SEED = 2000  # past those of the search's trials


@dataclass(frozen=True)
class StaggerSettings:
    """As the options of `ota stagger`."""

    max_shift_minutes: float = 30.0
    """How far any start may move, either way."""
    step_minutes: float = 15.0
    """Starts move by whole multiples of this."""
    seeds: int | None = None
    """On how many mornings each schedule of the short list is confirmed. By default 4, or 5 in a simulator."""

    def __post_init__(self) -> None:
        with naming("max_shift_minutes", "step_minutes", "seeds"):
            if not 1 <= self.step_minutes <= 240:
                raise InputError(f"step_minutes is {self.step_minutes:g}; give from 1 to 240")
            most = min(_MOST_STEPS * self.step_minutes, 240)
            if not (self.step_minutes <= self.max_shift_minutes <= most or self.max_shift_minutes == 0):
                raise InputError(
                    f"max_shift_minutes is {self.max_shift_minutes:g}; give from {self.step_minutes:g} to {most:g}, or "
                    "another step_minutes"
                )
            if self.seeds is not None and not 2 <= self.seeds <= 100:
                raise InputError(f"seeds is {self.seeds}; give from 2 to 100, since one morning shows no noise")


def stagger_city(
    city: PathLike,
    out: PathLike | None = None,
    settings: StaggerSettings | None = None,
    *,
    groups: PathLike | None = None,
    commuters: EquilibriumSettings | None = None,
    rates: Rates | None = None,
    travellers: PathLike | Sequence[PathLike] = (),
    city_traffic: str = "replaced",
    changes: PathLike | None = None,
    reading: ImportOptions | None = None,
    simulator: str | None = None,
    overwrite: bool = False,
    watch: Watch = lambda *_: None,
) -> dict[str, Any]:
    """Find a start time for each group, and write the folder with its report, as `ota stagger` does.

    After Ctrl-C the schedules that had been confirmed are written, with `interrupted` in the summary, unless that would
    replace a whole result.

    Args:
        city: A folder that `ota import` wrote.
        out: Where to write. By default a new folder in runs/.
        settings: How far starts may move, and how often the short list is confirmed.
        groups: A table of `group,earliest,latest,together`.
        commuters: Their weights, and for how many days they learn under each schedule of the short list.
        rates: By which minutes become money.
        travellers: As for `plan_city`, and so are the next three.
        city_traffic: What becomes of the city's own trips beside those tables.
        changes: A table of roadworks and closures.
        reading: How to read the tables.
        simulator: "uxsim" or "sumo", to fit our queue model to it and confirm the short list there.
        overwrite: Whether to replace an earlier result in `out`.
        watch: Is told the stage, the work done, the whole work, and a note.

    Returns:
        What `summary.json` holds, with its folder as `out`.
    """
    city, settings, commuters = Path(city), settings or StaggerSettings(), commuters or EquilibriumSettings()
    streets, fixed, chosen = read_case(city, simulator or QueueModel.name, travellers, city_traffic, changes, reading)
    people = as_commuters(streets, chosen.travellers, commuters)
    people = with_spread(people, commuters.weights, commuters.preference_spread, commuters.seed)
    schedules = _read_schedules(people, groups, settings, reading or ImportOptions(), city)

    out = None if out is None else Path(out)
    with output_folder(out, "stagger", streets.name, kind=START_TIMES, overwrite=overwrite) as folder:
        simulation = simulation_of(streets, people, fixed, commuters, city, folder)
        staggering = Staggering(simulation, schedules, commuters, watch)
        search, found = _search(staggering)
        roles, count = search.short_list(), settings.seeds or (5 if simulation.simulator.is_independent else 4)
        seeds = [(commuters.seed * count + _FIRST_FRESH_SEED + at) % 2**31 for at in range(count)]
        confirmed, is_whole = _confirm(staggering, [*dict.fromkeys([schedules.today, *roles.values()])], seeds)
        if not is_whole and (len(confirmed) < 2 or (folder / SUMMARY).exists()):
            raise KeyboardInterrupt
        watch("report", 0, 1, "")
        roles = _recast(roles, confirmed, schedules)
        today, best = confirmed[schedules.today], confirmed[roles[RECOMMENDED]]
        fields = describe_gains(today.mornings, best.mornings, rates or Rates())
        run = {
            "settled": today.has_settled and best.has_settled,
            "gridlocked": today.is_gridlocked or best.is_gridlocked,
            "unchecked": needs_check(simulation),
            "interrupted": not is_whole,
            "other_rules": streets.other_rules(*best.first.itineraries[:2]),
        }
        fields |= run | found | chosen.fields | describe_changes(streets)
        fields |= {
            "today_minutes": today.cost_minutes,
            "today_starts": {group: format_clock(start) for group, start in schedules.starts.items()},
            "schedules": [_describe(own, roles, confirmed, schedules) for own in dict.fromkeys(roles.values())],
            "within_noise": not is_clear(fields["gain"]),
            "seeds": seeds,
            "settings": asdict(commuters) | asdict(settings) | {"days": staggering.days},
            "equilibrium": describe_equilibrium(best.first),
            "titles": _TITLES,
            "changes_by_side": [fields.get("changes", [])] * 2,
            "sources": [streets.simulator],
            "figures_from": streets.simulator,
            "doubts": doubts_of(run),
        }
        charts = decision_charts(_TITLES, today.mornings, best.mornings)
        with uninterrupted(), replacing(folder, START_TIMES) as draft:
            store_equilibrium(draft, city, best.first)
            write_table(draft / STARTS, _start_rows(fields))
            write_far(draft, chosen.statement.too_far)
            summary = write_summary(draft, "stagger", city, streets, fields, charts)
        return summary | {"out": str(folder)}


def _read_schedules(
    travellers: Travellers, groups: PathLike | None, settings: StaggerSettings, reading: ImportOptions, city: Path
) -> Schedules:
    names = [*filter(None, np.unique(travellers.group).tolist())]
    source = travellers.source or city
    if not names:
        raise InputError(
            f"{source}: no traveller has a group, so there is no start time to move; give a table with a column group "
            "or employer as --travellers, or name yours with --column group=HEADING"
        )
    if len(names) > MOST_GROUPS:
        raise InputError(
            f"{source}: there are {len(names):,} groups, over the limit of {MOST_GROUPS}; leave the small ones blank"
        )
    limits = {} if groups is None else read_groups(groups, names, reading.dialect)
    with naming("max_shift_minutes", "step_minutes"):
        return Schedules(travellers, limits, settings.max_shift_minutes, settings.step_minutes)


def _search(staggering: Staggering) -> tuple[Search, dict[str, Any]]:
    """And what the summary says of it. The front's gains are estimates, and are not confirmed."""
    schedules, rng = staggering.schedules, np.random.default_rng([staggering.settings.seed, 6])
    today = staggering.today()
    began = monotonic()
    staggering.watch("search", 0, 1, "")
    estimates = Estimates(schedules, today, rng)
    search = Search(schedules, estimates, staggering.tried, rng)
    search.run(staggering.most_trials)
    (usual,) = estimates.cost_minutes([schedules.today])
    front = [
        {"shifts_minutes": _shifts(schedule, schedules), "mean_shift_minutes": shift, "saved_minutes": usual - cost}
        for schedule, shift, cost in search.front()
    ]
    return search, {"front": front, "trials": len(estimates.tried), "search_seconds": monotonic() - began}


def _confirm(
    staggering: Staggering, listed: list[Schedule], seeds: list[int]
) -> tuple[dict[Schedule, Confirmed], bool]:
    """And whether all were, before any Ctrl-C."""
    confirmed: dict[Schedule, Confirmed] = {}

    def watch(share: float) -> None:
        note = f"{len(confirmed) + 1} of {len(listed)} in {staggering.simulation.simulator.title}"
        staggering.watch("short list", len(confirmed) + share, len(listed), note)

    try:
        for schedule in listed:
            watch(0)
            confirmed[schedule] = staggering.confirmed(schedule, seeds, watch)
    except KeyboardInterrupt:
        return confirmed, False
    return confirmed, True


def _recast(
    roles: Mapping[str, Schedule], confirmed: Mapping[Schedule, Confirmed], schedules: Schedules
) -> dict[str, Schedule]:
    """The confirmed costs have the last word on which is recommended, and on which are worth listing."""
    allowed = [own for own in confirmed if own in schedules]
    scored = [
        Scored(own, float(schedules.mean_shift_minutes(own)), confirmed[own].cost_minutes)
        for own in [own for own in allowed if not confirmed[own].is_gridlocked] or allowed
    ]
    front = front_of(scored)
    cast = {RECOMMENDED: nash_point(front, schedules.step_minutes).schedule, LEAST_DELAY: front[-1].schedule}
    usual = confirmed[schedules.today].cost_minutes
    gaining = [own for own in allowed if confirmed[own].cost_minutes < usual]
    cast |= {role: own for role, own in roles.items() if role in (ONE_GROUP, FALLBACK) and own in gaining}
    if cast.get(FALLBACK) == cast[RECOMMENDED]:
        del cast[FALLBACK]
    others = [own for own, *_ in front if own in gaining and own not in cast.values()]
    return cast | {f"alternative {number}": own for number, own in enumerate(others, 1)}


def _shifts(schedule: Schedule, schedules: Schedules) -> dict[str, float]:
    return {group: int(shift) if shift % 1 == 0 else shift for group, shift in schedules.by_group(schedule).items()}


def _describe(
    schedule: Schedule, roles: Mapping[str, Schedule], confirmed: Mapping[Schedule, Confirmed], schedules: Schedules
) -> dict[str, Any]:
    own, shifts = confirmed[schedule], _shifts(schedule, schedules)
    saved, interval = difference(confirmed[schedules.today].costs_minutes, own.costs_minutes)
    return {
        "roles": [role for role, cast in roles.items() if cast == schedule],
        "shifts_minutes": shifts,
        "starts": {group: format_clock(schedules.starts[group] + 60 * shift) for group, shift in shifts.items()},
        "mean_shift_minutes": schedules.mean_shift_minutes(schedule),
        "cost_minutes": own.cost_minutes,
        "costs_minutes": own.costs_minutes,
        "saved_minutes": saved,
        "saved_minutes_ci95": interval,
        "gridlocked": own.is_gridlocked,
    }


def _start_rows(fields: Mapping[str, Any]) -> Iterator[list[str]]:
    yield ["group", "today", *(own["roles"][0] for own in fields["schedules"])]
    for group, start in fields["today_starts"].items():
        yield [protect(group), start, *(own["starts"][group] for own in fields["schedules"])]
