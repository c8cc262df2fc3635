"""One traveller's answer, from a run's advice.csv."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym import InputError, ScenarioWarning, load_scenario
from ota_gym.arrays import Floats, Ints
from ota_gym.files import PathLike
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock
from ota_gym.scenario.demand import Horizon
from ota_gym.spreadsheet import unprotect
from ota_gym.tables import NameIndex, Table, parse_clock, read_table, suggestion
from ota_lab.advice.table import ADVICE, ARRIVAL_COLUMNS, HEADER, LEAVE_COLUMNS, SLOT_SECONDS
from ota_lab.advice.ways import ROUTES_LISTED
from ota_lab.folders import SCENARIO, SUMMARY, read_json


@dataclass(frozen=True)
class Advice:
    """Times are to the minute, and None where the plan does not get that far within its horizon."""

    origin: str
    destination: str
    arrive: str
    leave: str | None
    expected_arrival: str | None
    minutes_late: int | None  # negative when early
    routes: list[dict[str, Any]]

    def sentence(self) -> str:
        wish = f"For an arrival in {self.destination} wanted at {self.arrive}"
        if self.leave is None:
            return f"{wish}, the plan has no room: such trips still wait in {self.origin} when the horizon ends."
        ways = [f"{way['route']} ({way['share']:.0%})" for way in self.routes]
        if len(ways) == 1 and self.routes[0]["share"] > 0.9:
            ways = [self.routes[0]["route"]]
        by = f" and go {' or '.join(ways)}" if ways else ""
        return f"{wish}, leave {self.origin} at {self.leave}{by}; {self._outcome()}."

    def _outcome(self) -> str:
        if self.minutes_late is None:
            return "the plan does not get you there before its horizon ends"
        expected = f"expect to arrive at {self.expected_arrival}"
        if abs(self.minutes_late) <= 1:
            return expected
        miss = f"{abs(self.minutes_late)} minutes {'late' if self.minutes_late > 0 else 'early'}"
        return f"{expected}, {miss}, as the plan does not have everybody on time"


def advise(run: PathLike, origin: str, destination: str, arrive: str) -> Advice:
    """When to leave `origin` in order to be in `destination` at the time of day `arrive`."""
    wish, path = wanted_seconds(arrive), _advice_path(Path(run))
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
        scenario = load_scenario(Path(run, SCENARIO))
    horizon = Horizon(scenario.start_seconds, scenario.step_seconds, scenario.steps)
    index = NameIndex(region.name for region in scenario.regions)
    ends = [_region(index, name, option) for name, option in ((origin, "--from"), (destination, "--to"))]
    origin, destination = (index.names[end] for end in ends)
    table = read_table(path, dict.fromkeys(HEADER, ()), HEADER, names=index.names)
    found = [table.positions(end, index, "region", "run the planner again") for end in ("origin", "destination")]
    rows = np.flatnonzero((found[0] == ends[0]) & (found[1] == ends[1]))
    if not len(rows):
        raise InputError(f"the plan has no trips from {origin!r} to {destination!r}; add some to the demand table")

    row, leave, expected = _look_up(table, rows, horizon, wish)
    late = None if math.isnan(expected) else round((expected - float(horizon.seconds_in(np.array(wish)))) / 60)
    times = (_minute(horizon.start_seconds + seconds) for seconds in (leave, expected))
    return Advice(origin, destination, format_clock(wish), next(times), next(times), late, _routes(table, row))


def wanted_seconds(arrive: str) -> float:
    try:
        return parse_clock(arrive)
    except ValueError as error:
        raise InputError(f"--arrive {arrive!r} {error}") from None


def _look_up(table: Table, rows: Ints, horizon: Horizon, wish: float) -> tuple[int, float, float]:
    """The nearest of a pair's rows, and by interpolation in it the seconds at which to leave and to arrive."""

    def seconds(columns: tuple[str, ...]) -> Floats:
        return np.column_stack([horizon.seconds_in(table.times(name)[rows]) for name in columns])

    slots, wanted = seconds(("arrive_from", "arrive_to")), float(horizon.seconds_in(np.array(wish)))
    misses = wanted - np.clip(wanted, slots[:, 0], slots[:, 1])
    slot = int(np.abs(misses).argmin())
    if not abs(misses[slot]) <= SLOT_SECONDS:
        raise InputError(
            f"the plan has no such trip that wants to arrive near {format_clock(wish)}; those it has lie between "
            f"{horizon.clock(slots.min())} and {horizon.clock(slots.max())}, so give another --arrive"
        )
    knots = np.linspace(slots[slot, 0], slots[slot, 1], 3)
    leaving, arriving = seconds(LEAVE_COLUMNS)[slot], seconds(ARRIVAL_COLUMNS)[slot]
    # The first trips may leave before the horizon begins, which is not the next day.
    leaving = np.where(leaving > arriving + 1, leaving - SECONDS_PER_DAY, leaving)
    # A wish just outside the slot moves both times by as much.
    leave, expected = (float(np.interp(wanted, knots, times) + misses[slot]) for times in (leaving, arriving))
    return int(rows[slot]), leave, expected


def _advice_path(run: Path) -> Path:
    """The main controller's advice, or in a comparison the first that there is."""
    rows = read_json(run / SUMMARY).get("controllers")
    folders = [str(row.get("folder")) for row in rows if isinstance(row, dict)] if isinstance(rows, list) else []
    for folder in (".", *folders):
        if (run / folder / ADVICE).is_file():
            return run / folder / ADVICE
    raise InputError(
        f"{run} has no {ADVICE}, which only planners write, and only for wanted arrival times; "
        "run ota evaluate on such a scenario with --controller mpc"
    )


def _region(index: NameIndex, name: str, option: str) -> int:
    position = index.find(name)
    if position is None:
        listed = ", ".join(index.names[:40]) + (", ..." if len(index.names) > 40 else "")
        raise InputError(f"{option} {name!r} is an unknown region{suggestion(name, index.names)}; give one of {listed}")
    return position


def _minute(seconds: float) -> str | None:
    return None if math.isnan(seconds) else format_clock(60 * round(seconds / 60))


def _routes(table: Table, row: int) -> list[dict[str, Any]]:
    return [
        {"route": unprotect(table.cell(f"route_{n}", row)), "share": float(table.amounts(f"share_{n}", blank=0)[row])}
        for n in range(1, ROUTES_LISTED + 1)
        if table.cell(f"route_{n}", row)
    ]
