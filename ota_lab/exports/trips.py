"""The trips that are exported, in the words that people use."""

import datetime
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ota_gym.arrays import Ints
from ota_gym.streets.titles import Titles
from ota_lab.evaluation.mornings import Morning
from ota_lab.outcomes import Outcome

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


class Trip(NamedTuple):
    """Times are seconds after midnight. `way` is the streets' names, or without any the route's ids."""

    traveller: str
    group: str
    vehicles: float
    origin: str
    destination: str
    wanted: float
    leave: float
    arrive: float
    km: float | None
    way: str
    links: list[int]


@dataclass(frozen=True)
class Export:
    """These `rows` of the travellers. `watch` is told how many trips are done, and how many there are."""

    folder: Path
    outcome: Outcome
    rows: Ints
    day: datetime.date
    watch: Callable[[int, int], None]

    @property
    def morning(self) -> Morning:
        return self.outcome.mornings[0]

    @property
    def credit(self) -> str:
        """Which the map's licence asks for."""
        return (self.outcome.summary.get("import") or {}).get("credit") or ""

    def trips(self) -> Iterator[Trip]:
        streets = self.morning.streets
        places = Titles(streets).places
        travellers, done = self.morning.travellers.take(self.rows), self.morning.itineraries.take(self.rows)
        km = done.routes.total(streets.length_km)
        for at, links in enumerate(done.routes.each()):
            if at % 500 == 0:
                self.watch(at, len(travellers))
            origin = travellers.origin[at]
            way = ", ".join(streets.streets_along(links)) or " > ".join(streets.route_ids(links, origin))
            yield Trip(
                printable(str(travellers.names[at])),
                printable(str(travellers.group[at])),
                round(float(travellers.vehicles[at]), 3),
                printable(places[origin]),
                printable(places[travellers.destination[at]]),
                *(round(own[at]) for own in (travellers.arrival_seconds, done.leave_seconds, done.arrive_seconds)),
                round(float(km[at]), 2) if links else None,  # type: ignore[call-arg]
                printable(way) if links else "",
                links,
            )


def printable(text: str) -> str:
    """Workbooks and calendars cannot hold control characters."""
    return _UNPRINTABLE.sub("\ufffd", text)
