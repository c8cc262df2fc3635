"""Who travels: from where, to where, and when they want to arrive."""

import dataclasses
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ota_gym import limits
from ota_gym.arrays import Bools, Floats, Ints, Names
from ota_gym.errors import InputError
from ota_gym.streets.storing import FORMAT_2, is_blank

PLATOON = 5
GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly between 0 and 1.
_ROWS_NAMED = 5
# Each of a traveller's terms, with its value for those who state none.
TERMS: dict[str, Any] = {
    "group": "",
    "advised": True,
    "earliest_departure_seconds": -np.inf,
    "latest_arrival_seconds": np.inf,
    "driving_weight": np.nan,
    "early_weight": np.nan,
    "late_weight": np.nan,
}
_MARKS = {name: FORMAT_2 | {"blank": blank} for name, blank in TERMS.items()}
_UNSTATED: Any = partial(np.zeros, 0)


class Profile(NamedTuple):
    """Windows in seconds after the first day's midnight, sorted, with shares that add up to 1."""

    first: Floats
    last: Floats
    share: Floats

    def quantiles(self, ranks: Floats) -> Floats:
        """The whole second by which each of these shares of the trips wants to have arrived."""
        knots = np.unique([self.first, self.last, self.last + 1e-6])
        width = np.maximum(self.last - self.first, 1e-6)
        slope, rate = np.zeros(len(knots)), self.share / width
        np.add.at(slope, np.searchsorted(knots, self.first), rate)
        np.add.at(slope, np.searchsorted(knots, self.first + width - 1e-9), -rate)
        reached = np.concatenate([[0], np.cumsum(np.maximum(np.cumsum(slope)[:-1], 0) * np.diff(knots))])
        return np.round(np.interp(ranks * reached[-1], reached, knots))


@dataclass(frozen=True, eq=False)
class Travellers:
    """One row for each traveller, or group of travellers with the same trip.

    `origin` and `destination` are positions in the streets' places. `arrival_seconds` counts from midnight, and is
    NaN in a trip table that a profile has yet to spread. `vehicle_class` is a row of the streets' `allowed`, and
    `vehicle_type` is SUMO's name for the vehicle. `line` is the row's line in the file `source`, or 0.

    The other columns are each traveller's own terms, and may be left out. Those who are not `advised` cannot be
    influenced. Nobody else is planned to leave before `earliest_departure_seconds`, or to arrive after
    `latest_arrival_seconds`; without a limit these are minus and plus infinity. A weight of NaN is the plan's.
    """

    names: Names
    origin: Ints
    destination: Ints
    arrival_seconds: Floats
    vehicles: Floats
    vehicle_class: Ints
    vehicle_type: Names
    line: Ints
    source: str = ""
    group: Names = field(default_factory=_UNSTATED, metadata=_MARKS["group"])
    advised: Bools = field(default_factory=_UNSTATED, metadata=_MARKS["advised"])
    earliest_departure_seconds: Floats = field(default_factory=_UNSTATED, metadata=_MARKS["earliest_departure_seconds"])
    latest_arrival_seconds: Floats = field(default_factory=_UNSTATED, metadata=_MARKS["latest_arrival_seconds"])
    driving_weight: Floats = field(default_factory=_UNSTATED, metadata=_MARKS["driving_weight"])
    early_weight: Floats = field(default_factory=_UNSTATED, metadata=_MARKS["early_weight"])
    late_weight: Floats = field(default_factory=_UNSTATED, metadata=_MARKS["late_weight"])

    def __post_init__(self) -> None:
        for name, blank in TERMS.items():
            column = getattr(self, name)
            if not len(column) or (len(column) != len(self) and is_blank(column, blank)):
                object.__setattr__(self, name, np.full(len(self), blank))

    @classmethod
    def of(cls, origin: Ints, destination: Ints, arrival_seconds: Floats, vehicles: Floats) -> "Travellers":
        """Cars, named by their numbers from 1."""
        zeros = np.zeros(len(origin), dtype=np.int64)
        return cls(
            names=numbered_names(len(zeros)),
            origin=np.asarray(origin, dtype=np.int64),
            destination=np.asarray(destination, dtype=np.int64),
            arrival_seconds=np.asarray(arrival_seconds, dtype=np.float64),
            vehicles=np.asarray(vehicles, dtype=np.float64),
            vehicle_class=zeros,
            vehicle_type=np.full(len(zeros), ""),
            line=zeros,
        )

    def __len__(self) -> int:
        return len(self.origin)

    def take(self, rows: Ints | Bools) -> "Travellers":
        columns = {name: column[rows] for name, column in vars(self).items() if name != "source"}
        return dataclasses.replace(self, **columns)

    def states(self, term: str) -> bool:
        """Whether anybody has a value of their own for one of the `TERMS`."""
        return not is_blank(getattr(self, term), TERMS[term])

    def later_by(self, seconds: Floats | float) -> "Travellers":
        """With the wanted times and the hard limits moved together."""
        times = "arrival_seconds", "earliest_departure_seconds", "latest_arrival_seconds"
        return dataclasses.replace(self, **{name: getattr(self, name) + seconds for name in times})

    def named(self, names: Names | None) -> "Travellers":
        """With those of these names that are not empty."""
        return self if names is None else dataclasses.replace(self, names=np.where(names == "", self.names, names))

    def joined(self, other: "Travellers") -> "Travellers":
        columns: dict[str, Any] = {
            name: np.append(own, getattr(other, name)) for name, own in vars(self).items() if name != "source"
        }
        return dataclasses.replace(self, **columns)

    def mean(self, values: Floats | Bools) -> float:
        """The mean for a vehicle, of one value for each row."""
        return float(np.average(values, weights=self.vehicles))

    def in_platoons(self, size: int = PLATOON) -> "Travellers":
        """Rows of more than `size` vehicles cut into full platoons and a rest. The pieces keep their row's name."""
        return self._cut(size)[0]

    def spread(self, profile: Profile, size: int = PLATOON, window_seconds: Floats | None = None) -> "Travellers":
        """A trip table as platoons, spread evenly over the profile. Every pair keeps its total.

        A row with a time of its own is spread over its `window_seconds` from then. Rows without names are numbered.
        """
        platoons, row, rank = self._cut(size)
        # Pairs start at different ranks, so that the many small ones do not all want the median time.
        ranks = (rank + (row * GOLDEN + 0.5) % 1) / np.bincount(row)[row]
        # The rest is lighter than the others, so it must not always come last.
        ranks = (ranks + (row * 2**0.5) % 1) % 1
        own = platoons.arrival_seconds + (0 if window_seconds is None else np.round(ranks * window_seconds[row]))
        platoons = dataclasses.replace(platoons, arrival_seconds=np.where(np.isnan(own), profile.quantiles(ranks), own))
        platoons = platoons.take(np.lexsort((ranks, row)))
        is_numbered = np.array_equal(self.names, numbered_names(len(self)))
        return dataclasses.replace(platoons, names=numbered_names(len(row))) if is_numbered else platoons

    def name_rows(self, rows: Ints | Bools, places: Names) -> str:
        """Some rows as a user would find them, for a message."""
        chosen = self.take(rows)
        _, first = np.unique(np.where(chosen.line > 0, chosen.line.astype(np.str_), chosen.names), return_index=True)
        shown = [
            (f"line {chosen.line[at]}" if chosen.line[at] else f"traveller {str(chosen.names[at])!r}")
            + f" (from {str(places[chosen.origin[at]])!r} to {str(places[chosen.destination[at]])!r})"
            for at in np.sort(first)[:_ROWS_NAMED]
        ]
        more = f" and {len(first) - len(shown):,} more" if len(first) > len(shown) else ""
        return f"{self.source}{', ' if self.source else ''}{', '.join(shown)}{more}"

    def _cut(self, size: int) -> tuple["Travellers", Ints, Ints]:
        """The platoons, with each one's row and its rank in that row."""
        counts = np.maximum(np.ceil(self.vehicles / size - 1e-9), 1)
        if counts.sum() > limits.PLATOONS:
            raise InputError(
                f"{self.source or 'the demand'} makes {counts.sum():,.0f} platoons of up to {size} vehicles, over the "
                f"limit of {limits.PLATOONS:,}; check the vehicles and their scale, or plan a shorter period"
            )
        row = np.repeat(np.arange(len(self)), counts.astype(np.int64))
        rank = np.arange(len(row)) - np.searchsorted(row, row)
        vehicles = np.minimum(self.vehicles[row] - size * rank, size)
        return dataclasses.replace(self.take(row), vehicles=vehicles), row, rank


def numbered_names(count: int) -> Names:
    return np.arange(1, count + 1).astype(f"U{len(str(count))}")


def evenly_through(cumulative: Floats, count: int, offset: float = 0.5) -> Floats:
    """When each of `count` equal parts of a `cumulative[step]` demand falls, in steps from its start."""
    reached = np.concatenate([[0.0], cumulative])
    ranks = (np.arange(count) + offset) * reached[-1] / max(count, 1)
    step = np.searchsorted(reached, ranks, side="right") - 1
    return step + (ranks - reached[step]) / np.diff(reached)[step]
