"""One traveller's answer, from a street plan."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllers.itineraries import StreetPlan
from controllers.itineraries.newcomer import cheapest_under_tolls
from ota_gym import InputError
from ota_gym.files import PathLike
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock, format_seconds
from ota_gym.streets import Itineraries, Streets, Travellers
from ota_gym.streets.geography import Snapper
from ota_gym.streets.storing import load_record
from ota_gym.tables import NameIndex, suggestion
from ota_lab.advice.traveller import wanted_seconds
from ota_lab.folders import SUMMARY, read_json

PLAN = "plan.npz"
_SAME_TIME_SECONDS = 150


@dataclass(frozen=True)
class Itinerary:
    """`traveller` is None for somebody who is not in the plan, and for whom it therefore keeps no room."""

    traveller: str | None
    origin: str
    destination: str
    vehicles: float
    arrive: str
    leave: str
    expected_arrival: str
    minutes_late: int  # negative when early
    route: list[str]
    advised: bool
    streets: list[str] = field(default_factory=list)  # the names along the route
    warning: str | None = None
    group: str = ""

    def sentence(self) -> str:
        names = f" The route follows {', '.join(self.streets)}." * bool(self.streets)
        group = f" They are in the group {self.group}." * bool(self.group)
        return self._advice() + group + names + f" Take care: {self.warning}." * bool(self.warning)

    def _advice(self) -> str:
        who = "For an arrival" if self.traveller is None else f"For traveller {self.traveller}'s arrival"
        wish = f"{who} at {self.destination}, wanted at {self.arrive}"
        miss = f", {abs(self.minutes_late)} minutes {'late' if self.minutes_late > 0 else 'early'}"
        trip = f"leave {self.origin} at {self.leave} and go {' > '.join(self.route)}"
        outcome = f"expect to arrive at {self.expected_arrival}{miss * (abs(self.minutes_late) > 1)}"
        if not self.advised:
            return (
                f"{wish}, there is no advice, as they do not take part. The plan takes them to {trip}, and {outcome}."
            )
        unplanned = " This trip is not in the plan: it is the cheapest under the tolls, and no room is kept for it."
        return f"{wish}, {trip}; {outcome}.{unplanned * (self.traveller is None)}"


def load_plan(folder: PathLike) -> StreetPlan:
    """The plan in a folder that `ota plan` wrote."""
    return load_record(Path(folder, PLAN), StreetPlan)


def read_plan_summary(folder: Path) -> dict[str, Any]:
    summary = read_json(folder / SUMMARY) if (folder / SUMMARY).is_file() else {}
    if summary.get("command") != "plan" or not isinstance(summary.get("city"), str):
        raise InputError(f"{folder} holds no street plan; give a folder that ota plan wrote")
    return summary


def read_plan(folder: Path) -> tuple[StreetPlan, dict[str, Any]]:
    """The plan and its summary, if they belong together."""
    summary, plan = read_plan_summary(folder), load_plan(folder)
    if (summary.get("itineraries"), summary.get("cost_minutes")) != (len(plan.travellers), plan.cost_minutes):
        raise InputError(
            f"{folder / PLAN} does not belong to this plan, since {SUMMARY} has other figures; put back the one that "
            "came with it, or run ota plan again, with --overwrite"
        )
    return plan, summary


def itineraries_of(plan: StreetPlan, traveller: str) -> list[Itinerary]:
    """All of a traveller's itineraries, by departure. A row of more than five vehicles has several."""
    index = NameIndex(np.unique(plan.travellers.names).tolist())
    if (position := index.find(traveller)) is None:
        raise InputError(
            f"--traveller {traveller!r} is not in the plan{suggestion(traveller, index.names[:20_000])}; give one from "
            "itineraries.csv, or ask with --from, --to and --arrive"
        )
    rows = np.flatnonzero(plan.travellers.names == index.names[position])
    rows = rows[np.argsort(plan.itineraries.leave_seconds[rows], kind="stable")]
    return _answers(plan, plan.travellers.take(rows), plan.itineraries.take(rows))


def itinerary_between(plan: StreetPlan, origin: str, destination: str, arrive: str) -> Itinerary:
    """That of the plan's traveller with this trip and nearly this time, or else the cheapest under the tolls."""
    travellers, index = plan.travellers, NameIndex(plan.streets.places.tolist())
    ends = [_place(plan.streets, index, name, option) for name, option in ((origin, "--from"), (destination, "--to"))]
    middle, wish = travellers.mean(travellers.arrival_seconds), wanted_seconds(arrive)
    wish += SECONDS_PER_DAY * round((middle - wish) / SECONDS_PER_DAY)  # The plan may run past midnight.
    same_trip = (travellers.origin == ends[0]) & (travellers.destination == ends[1]) & plan.itineraries.advised
    apart = np.where(same_trip, np.abs(travellers.arrival_seconds - wish), np.inf)
    if apart.min() <= _SAME_TIME_SECONDS:
        row = np.array([apart.argmin()])
        return _answers(
            plan, replace(travellers.take(row), arrival_seconds=np.array([wish])), plan.itineraries.take(row)
        )[0]
    newcomer = Travellers.of(np.array(ends[:1]), np.array(ends[1:]), np.array([wish]), np.ones(1))
    newcomer = replace(newcomer, names=np.array(["--from and --to"]))
    return replace(_answers(plan, newcomer, cheapest_under_tolls(plan, newcomer))[0], traveller=None)


def _place(streets: Streets, index: NameIndex, name: str, option: str) -> int:
    point = re.fullmatch(r"\s*(-?\d{1,3}\.\d+)[ ,]+(-?\d{1,2}\.\d+)\s*", name)
    if point and index.find(name) is None:
        snapper = Snapper(streets.geography, None, option)
        (place,), (metres,) = snapper.nearest(np.array([point.groups()], dtype=float), starting=option == "--from")
        if place < 0:
            raise InputError(
                f"{option} {name} is {metres:,.0f} m from the main network; give a nearer longitude, then latitude"
            )
        return int(place)
    if (position := index.find(name)) is None:
        raise InputError(
            f"{option} {name!r} is an unknown place{suggestion(name, index.names)}; give the id of a zone or of a SUMO "
            f"edge, such as {index.names[0]!r}"
        )
    return int(streets.as_origins(np.array(position))) if option == "--from" else position


def _answers(plan: StreetPlan, travellers: Travellers, planned: Itineraries) -> list[Itinerary]:
    places = plan.streets.places
    return [
        Itinerary(
            traveller=str(travellers.names[row]),
            origin=str(places[travellers.origin[row]]),
            destination=str(places[travellers.destination[row]]),
            vehicles=float(travellers.vehicles[row]),
            arrive=format_clock(travellers.arrival_seconds[row]),
            leave=format_seconds(planned.leave_seconds[row]),
            expected_arrival=format_seconds(planned.arrive_seconds[row]),
            minutes_late=round((planned.arrive_seconds[row] - travellers.arrival_seconds[row]) / 60),
            route=plan.streets.route_ids(links, travellers.origin[row]),
            advised=bool(planned.advised[row]),
            streets=plan.streets.streets_along(links),
            warning=plan.streets.other_rules(planned.leave_seconds[[row]], planned.arrive_seconds[[row]]),
            group=str(travellers.group[row]),
        )
        for row, links in enumerate(planned.routes.each())
    ]
