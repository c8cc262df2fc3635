"""The folder of a street plan, which stands on its own."""

import base64
import json
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controllers.itineraries import StreetPlan
from ota_gym.arrays import Floats
from ota_gym.files import write_text
from ota_gym.folders import Kind, replacing
from ota_gym.scenario.clock import format_clock, format_seconds
from ota_gym.scenario.origin import MAP, read_map, write_map
from ota_gym.streets import Streets
from ota_gym.streets.city import CITY_FILES, STREETS, is_built_in, load_city
from ota_gym.streets.positions import TOO_FAR, TooFar, write_far
from ota_gym.streets.storing import save_record
from ota_lab.advice.door_to_door import PLAN
from ota_lab.evaluation.summary import json_ready, provenance
from ota_lab.folders import FORMAT, REPORT, SUMMARY, write_json
from ota_lab.reports.streets import CHARTS, IMPORT_MAP, street_page
from ota_lab.street_tables import as_ids, itinerary_rows, write_table

ITINERARIES, TOLLS, CITY = "itineraries.csv", "tolls.csv", "city"
CITY_COPIES = tuple(f"{CITY}/{name}" for name in (*CITY_FILES, MAP))
STREET_PLAN = Kind(
    "plan", "a run", (SUMMARY, ITINERARIES, TOLLS, TOO_FAR, PLAN, *CITY_COPIES, CHARTS, REPORT), witness=PLAN
)
_CHANGES_LISTED = 20
_NAMES_LISTED = 5
_PACKAGES = ("ota-gym", "numpy", "numba", "scipy", "uxsim", "eclipse-sumo")


def describe_plan(plan: StreetPlan) -> dict[str, Any]:
    """The figures that `ota plan --json` prints. Means are over those who take part."""
    travellers, planned = (
        plan.travellers.take(plan.itineraries.advised),
        plan.itineraries.take(plan.itineraries.advised),
    )
    shift_minutes = np.abs(planned.arrive_seconds - travellers.arrival_seconds) / 60
    return {
        "travellers": float(plan.travellers.vehicles.sum()),
        "taking_part": float(travellers.vehicles.sum()),
        "itineraries": len(plan.travellers),
        "cost_minutes": plan.cost_minutes,
        "lower_bound_minutes": plan.lower_bound_minutes,
        "gap": plan.gap,
        "seconds": plan.seconds,
        "stopped_by": plan.stopped_by,
        "light_traffic_minutes": plan.light_minutes,
        "driving_minutes": travellers.mean(planned.arrive_seconds - planned.leave_seconds) / 60,
        "mean_shift_minutes": travellers.mean(shift_minutes),
        "largest_shift_minutes": float(shift_minutes.max()),
        "share_within_five_minutes": travellers.mean(shift_minutes <= 5 + 1e-9),
        "interval_seconds": plan.interval_seconds,
        **({"groups": _describe_groups(plan)} if plan.travellers.states("group") else {}),
        **describe_changes(plan.streets),
    }


def _describe_groups(plan: StreetPlan) -> list[dict[str, Any]]:
    """In the order of their names, with those who have none last. Where nobody takes part, there are no means."""
    travellers, planned = plan.travellers, plan.itineraries
    names, group = np.unique(travellers.group, return_inverse=True)
    vehicles = travellers.vehicles * planned.advised
    taking_part = np.bincount(group, vehicles)
    shift = np.abs(planned.arrive_seconds - travellers.arrival_seconds) / 60
    cost = plan.weights.of(travellers).cost_minutes(
        planned.leave_seconds, planned.arrive_seconds, travellers.arrival_seconds
    )
    largest = np.full(len(names), np.nan)
    np.fmax.at(largest, group[planned.advised], shift[planned.advised])

    def mean(minutes: Floats) -> Floats:
        total = np.bincount(group, np.where(planned.advised, minutes, 0) * vehicles)
        return total / np.where(taking_part > 0, taking_part, np.nan)

    columns = {
        "group": names,
        "travellers": np.bincount(group, travellers.vehicles),
        "taking_part": taking_part,
        "cost_minutes": mean(cost),
        "driving_minutes": mean((planned.arrive_seconds - planned.leave_seconds) / 60),
        "mean_shift_minutes": mean(shift),
        "largest_shift_minutes": largest,
    }
    order = np.argsort(names == "", kind="stable")
    return json_ready([{key: column[at].item() for key, column in columns.items()} for at in order])


def describe_changes(streets: Streets) -> dict[str, Any]:
    """Those with the same times and share as one entry, the deepest cuts first. It is empty without any."""
    links = defaultdict(list)
    for link, first, last, share in zip(*(column.tolist() for column in streets.changes), strict=True):
        links[share, first, last].append(link)
    entries = [
        {
            "from": format_clock(first),
            "to": format_clock(last),
            "capacity_share": share,
            "links": len(own),
            "names": [*dict.fromkeys(streets.streets_along(own) or streets.link_ids[own].tolist())][:_NAMES_LISTED],
        }
        for (share, first, last), own in sorted(links.items())[:_CHANGES_LISTED]
    ]
    return {"changed_links": len(np.unique(streets.changes.link)), "changes": entries} if entries else {}


def write_plan(
    folder: Path,
    city: Path,
    plan: StreetPlan,
    fields: Mapping[str, Any],
    charts: Mapping[str, Any],
    too_far: Sequence[TooFar] = (),
) -> dict[str, Any]:
    """`city` is the import's folder, whose streets are copied. Returns the summary."""
    with replacing(folder, STREET_PLAN) as draft:
        copy_city(city, draft)
        save_record(draft / PLAN, plan)
        planned = plan.itineraries
        advised = {} if planned.advised.all() else {"advised": np.where(planned.advised, "yes", "no").tolist()}
        write_table(draft / ITINERARIES, itinerary_rows(plan.streets, plan.travellers, planned, advised))
        write_table(draft / TOLLS, _toll_rows(plan))
        write_far(draft, too_far)
        return write_summary(draft, "plan", city, plan.streets, fields, charts)


def copy_city(city: Path, folder: Path) -> None:
    if is_built_in(city):
        save_record(folder / CITY / STREETS, load_city(city))
    for name in CITY_FILES:
        if (city / name).is_file():
            (folder / CITY / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(city / name, folder / CITY / name)
    write_map(folder / CITY / MAP, read_map(city / MAP))


def write_summary(
    folder: Path,
    command: str,
    city: Path | None,
    streets: Streets,
    fields: Mapping[str, Any],
    charts: Mapping[str, Any],
) -> dict[str, Any]:
    """The summary, and the report with the numbers and the map of any `city` folder that it is drawn from."""
    heading = {"format": FORMAT, "command": command, "city": streets.name, "simulator": streets.simulator}
    summary = json_ready(heading | dict(fields) | provenance(_PACKAGES))
    data = {"format": FORMAT, **charts, IMPORT_MAP: base64.b64encode(read_map(city / MAP) if city else b"").decode()}
    write_text(folder / CHARTS, json.dumps(data, separators=(",", ":")))
    write_text(folder / REPORT, street_page(summary, data))
    write_json(folder / SUMMARY, summary)
    return summary


def _toll_rows(plan: StreetPlan) -> Iterator[list[Any]]:
    yield ["link", "from", "to", "toll_minutes"]
    names = [*map(as_ids, plan.streets.link_ids.tolist())]
    for link, start, minutes in zip(*(column.tolist() for column in plan.tolls), strict=True):
        yield [names[link], format_seconds(start), format_seconds(start + plan.interval_seconds), round(minutes, 3)]
