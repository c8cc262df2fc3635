"""One traveller's answer, from a street plan."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from controllers.itineraries import StreetPlan
from controllers.itineraries.newcomer import cheapest_under_tolls
from ota_gym import InputError
from ota_gym.files import PathLike
from ota_gym.scenario.clock import SECONDS_PER_DAY, format_clock, format_seconds
from ota_gym.streets import Itineraries, Streets, Travellers
from ota_gym.streets.geography import Snapper
from ota_gym.streets.storing import load_record
from ota_gym.streets.titles import Titles
from ota_gym.tables import NameIndex, suggestion, tidy
from ota_lab.advice.traveller import wanted_seconds
from ota_lab.folders import SUMMARY, read_json

if TYPE_CHECKING:
    from controllers.commuters import Equilibrium

PLAN = "plan.npz"
_SAME_TIME_SECONDS = 150
_STREETS_TOLD = 8


@dataclass(frozen=True)
class Itinerary:
    """`traveller` is None for somebody who is not in the plan, and for whom it therefore keeps no room.

    It is "unnamed" where a trip was asked for, and the plan has one like it. `origin`, `destination` and `route` are
    ids, and the last three fields are in the words that people use.
    """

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
    start: str = ""
    end: str = ""
    main_streets: list[str] = field(default_factory=list)

    def sentence(self) -> str:
        miss = f", {abs(self.minutes_late)} minutes {'late' if self.minutes_late > 0 else 'early'}"
        trip = (
            f"leave {self.start or self.origin} at {self.leave} for {self.end or self.destination}, and expect to "
            f"arrive at {self.expected_arrival}{miss * (abs(self.minutes_late) > 1)}."
        )
        way = ", ".join(self.main_streets or self.streets) or " > ".join(self.route)
        lines = [
            f"To be there at {self.arrive}, {trip}",
            f"The route {'mainly ' * (0 < len(self.main_streets) < len(self.streets))}follows {way}.",
            "This is no advice, as you do not take part. It is what the plan expects of you." * (not self.advised),
            "This trip is not in the plan: it is the cheapest under the tolls, and no room is kept for it."
            * (self.traveller is None),
            f"You are in the group {self.group}." * bool(self.group),
            f"Take care: {self.warning}." * bool(self.warning),
        ]
        return "\n".join(filter(None, lines))


def in_brief(answers: Sequence[Itinerary]) -> str:
    """A row of many vehicles has too many itineraries to tell."""
    if len(answers) == 1:
        return answers[0].sentence()
    vehicles = sum(answer.vehicles for answer in answers)
    return (
        f"These {vehicles:,.0f} vehicles leave at {len(answers):,} times from {answers[0].leave} to "
        f"{answers[-1].leave}, which --json and itineraries.csv list. For the first:\n{answers[0].sentence()}"
    )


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
    require_belonging(folder / PLAN, plan, summary, "plan")
    return plan, summary


def require_belonging(path: Path, record: "StreetPlan | Equilibrium", figures: dict[str, Any], command: Any) -> None:
    if (figures.get("itineraries"), figures.get("cost_minutes")) != (len(record.travellers), record.cost_minutes):
        raise InputError(
            f"{path} does not belong to this {command}, since {SUMMARY} has other figures; put back the one that came "
            f"with it, or run ota {command} again, with --overwrite"
        )


def itineraries_of(plan: "StreetPlan | Equilibrium", traveller: str) -> list[Itinerary]:
    """All of a traveller's itineraries, by departure. A row of more than five vehicles has several."""
    index = NameIndex(np.unique(plan.travellers.names).tolist())
    if (position := index.find(traveller)) is None:
        raise InputError(
            f"--traveller {traveller!r} is not in the plan; give the name as it stands in the table of trips, "
            "or ask with --from, --to and --arrive"
        )
    rows = np.flatnonzero(plan.travellers.names == index.names[position])
    rows = rows[np.argsort(plan.itineraries.leave_seconds[rows], kind="stable")]
    planned = plan.itineraries.take(rows)
    if not isinstance(plan, StreetPlan):  # In an equilibrium, each does what is best for themselves.
        planned = planned._replace(advised=np.ones(len(rows), dtype=bool))
    return _answers(plan.streets, plan.travellers.take(rows), planned)


def itinerary_between(plan: StreetPlan, origin: str, destination: str, arrive: str) -> Itinerary:
    """The plan's for this trip at nearly this time, without whose it is, or else the cheapest under the tolls."""
    travellers, index = plan.travellers, NameIndex(plan.streets.places.tolist())
    ends = [_place(plan.streets, index, name, option) for name, option in ((origin, "--from"), (destination, "--to"))]
    middle, wish = travellers.mean(travellers.arrival_seconds), wanted_seconds(arrive)
    wish += SECONDS_PER_DAY * round((middle - wish) / SECONDS_PER_DAY)  # The plan may run past midnight.
    same_trip = (travellers.origin == ends[0]) & (travellers.destination == ends[1]) & plan.itineraries.advised
    apart = np.where(same_trip, np.abs(travellers.arrival_seconds - wish), np.inf)
    if apart.min() <= _SAME_TIME_SECONDS:
        row = np.array([apart.argmin()])
        asker = replace(travellers.take(row), arrival_seconds=np.array([wish]))
        return replace(_answers(plan.streets, asker, plan.itineraries.take(row))[0], traveller="unnamed", group="")
    newcomer = Travellers.of(np.array(ends[:1]), np.array(ends[1:]), np.array([wish]), np.ones(1))
    newcomer = replace(newcomer, names=np.array(["--from and --to"]))
    return replace(_answers(plan.streets, newcomer, cheapest_under_tolls(plan, newcomer))[0], traveller=None)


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
    position = index.find(name)
    if (position := _on_street(streets, name, option) if position is None else position) is None:
        named = [*dict.fromkeys(filter(None, streets.street_names.tolist()))] * streets.has_edges
        raise InputError(
            f"{option} {name!r} is an unknown place{suggestion(name, [*index.names, *named])}; give a street's name, "
            f"or the id of a zone or of a SUMO edge, such as {(named or index.names)[0]!r}"
        )
    return int(streets.as_origins(np.array(position))) if option == "--from" else position


def _on_street(streets: Streets, name: str, option: str) -> int | None:
    """The edge nearest to a street's middle, of those on which such a trip is possible."""
    if not streets.has_edges or not len(streets.street_names):
        return None
    edges = np.flatnonzero((np.char.lower(streets.street_names) == tidy(name).lower()) & (streets.street_names != ""))
    if len(usable := streets.geography.may_start if option == "--from" else streets.geography.may_end):
        edges = edges[usable[edges]]
    if not len(edges):
        return None
    xy = streets.xy_km[streets.tail[edges]]
    return int(edges[np.linalg.norm(xy - xy.mean(axis=0), axis=1).argmin()])


def _answers(streets: Streets, travellers: Travellers, planned: Itineraries) -> list[Itinerary]:
    places, titles = streets.places, Titles(streets)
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
            route=streets.route_ids(links, travellers.origin[row]),
            advised=bool(planned.advised[row]),
            streets=streets.streets_along(links),
            warning=streets.other_rules(planned.leave_seconds[[row]], planned.arrive_seconds[[row]]),
            group=str(travellers.group[row]),
            start=titles.places[travellers.origin[row]],
            end=titles.places[travellers.destination[row]],
            main_streets=titles.along(links, _STREETS_TOLD),
        )
        for row, links in enumerate(planned.routes.each())
    ]
