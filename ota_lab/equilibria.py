"""The folder of an equilibrium, which stands on its own."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from controllers.commuters import Equilibrium
from ota_gym.files import PathLike
from ota_gym.folders import Kind, replacing
from ota_gym.scenario.clock import format_seconds
from ota_gym.streets import Streets
from ota_gym.streets.groups import means_by
from ota_gym.streets.positions import TOO_FAR, TooFar, write_far
from ota_gym.streets.storing import load_record, save_record
from ota_lab.advice.door_to_door import require_belonging
from ota_lab.folders import REPORT, SUMMARY, read_json
from ota_lab.plans import CITY_COPIES, ITINERARIES, TOLLS, copy_city, write_summary
from ota_lab.reports.streets import CHARTS
from ota_lab.street_tables import as_ids, itinerary_rows, write_table

RECORD, ORIGINS = "equilibrium.npz", "origins.csv"
EQUILIBRIUM = Kind(
    "equilibrium", "a run", (SUMMARY, ITINERARIES, TOLLS, ORIGINS, TOO_FAR, RECORD, *CITY_COPIES, CHARTS, REPORT)
)


def describe_equilibrium(found: Equilibrium) -> dict[str, Any]:
    """The figures that `ota equilibrium --json` prints. Means are over all travellers."""
    travellers, (leave, arrive, *_) = found.travellers, found.itineraries
    minutes = found.weights.of(travellers).minutes(leave, arrive, travellers.arrival_seconds)
    minutes["toll_minutes"] = found.paid_minutes
    fields: dict[str, Any] = {
        "travellers": float(travellers.vehicles.sum()),
        "itineraries": len(travellers),
        **{key: travellers.mean(values) for key, values in minutes.items()},
        **describe_settling(found),
        "gridlocked": found.is_gridlocked,
        "seconds": found.seconds,
        "stopped_by": found.stopped_by,
    }
    if travellers.states("latest_arrival_seconds"):
        fields["after_latest_arrival"] = round(
            travellers.vehicles[arrive > travellers.latest_arrival_seconds + 1].sum()
        )
    if travellers.states("group"):
        fields["groups"] = means_by(travellers.group, travellers.vehicles, minutes)
    return fields


def describe_settling(found: Equilibrium) -> dict[str, Any]:
    return {
        "relative_gap": found.relative_gap,
        "settled": found.has_settled,
        "cost_range_minutes": list(found.cost_range_minutes),
        "days": int(found.course.day[-1]),
    }


def write_equilibrium(
    folder: Path,
    city: Path,
    streets: Streets,
    found: Equilibrium,
    fields: Mapping[str, Any],
    charts: Mapping[str, Any],
    origins: Sequence[Mapping[str, Any]],
    money_per_minute: float,
    too_far: Sequence[TooFar],
) -> dict[str, Any]:
    """`city` is the import's folder, which is copied. `origins` has any tolls' impacts. Returns the summary."""
    with replacing(folder, EQUILIBRIUM) as draft:
        store_equilibrium(draft, city, found)
        if origins:
            write_table(draft / TOLLS, _toll_rows(found, money_per_minute))
            write_table(draft / ORIGINS, _origin_rows(origins))
        write_far(draft, too_far)
        return write_summary(draft, "equilibrium", city, streets, fields, charts)


def store_equilibrium(folder: Path, city: Path, found: Equilibrium) -> None:
    """With all that it takes to play it."""
    copy_city(city, folder)
    save_record(folder / RECORD, found)
    minutes = {"toll_minutes": found.paid_minutes, "regret_minutes": found.regret_minutes}
    columns = {name: values.round(3).tolist() for name, values in minutes.items()}
    write_table(folder / ITINERARIES, itinerary_rows(found.streets, found.travellers, found.itineraries, columns))


def load_equilibrium(folder: PathLike) -> Equilibrium:
    """The one in a folder that `ota equilibrium` wrote, or that under the schedule that `ota stagger` recommends."""
    summary, found = read_json(Path(folder, SUMMARY)), load_record(Path(folder, RECORD), Equilibrium)
    require_belonging(Path(folder, RECORD), found, summary.get("equilibrium", summary), summary.get("command"))
    return found


def _toll_rows(found: Equilibrium, money_per_minute: float) -> Iterator[list[Any]]:
    """Parallel links share a name, and then a row, so that the table can be read again."""
    yield ["link", "from", "to", "toll"]
    rows = zip(
        found.streets.link_ids[found.tolls.link].tolist(), *(part.tolist() for part in found.tolls[1:4]), strict=True
    )
    for (name, first, last), minutes in {(name, first, last): minutes for name, first, last, minutes in rows}.items():
        yield [as_ids(name), format_seconds(first), format_seconds(last), round(minutes * money_per_minute, 2)]


def _origin_rows(origins: Sequence[Mapping[str, Any]]) -> Iterator[list[Any]]:
    _, *keys = origins[0]
    yield ["origin", *keys]
    for row in origins:
        yield [as_ids(row["name"]), *(round(row[key], 3) for key in keys)]
