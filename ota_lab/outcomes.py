"""The mornings that a folder holds, with what a reader must know about them."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from ota_gym import InputError
from ota_gym.files import PathLike
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.queue_model import QueueModel
from ota_gym.streets.storing import load_record
from ota_lab.evaluation.mornings import Morning, planned_morning, settled_morning
from ota_lab.folders import SUMMARY, read_json
from ota_lab.reports.basis import STREET_MODEL
from ota_lab.reports.caveats import doubts_of
from ota_lab.simulations import DAYS, MORNING
from ota_lab.subjects import read_subject

_SEEDS_DIFFER = 0.01  # Equilibria of different seeds do by about this share, however steady each is.
_COMMANDS = ("plan", "equilibrium", "stagger", "simulate")


class Outcome(NamedTuple):
    """`spread_minutes` is how far the cost of a single morning may be from that of another, or NaN if nobody knows."""

    mornings: list[Morning]
    figures_from: str
    doubts: list[str]
    summary: dict[str, Any]
    spread_minutes: float = math.nan


def read_outcome(source: PathLike) -> Outcome:
    """Of a plan, an equilibrium, start times, a simulation or one of its days, or a folder of several such."""
    folder = Path(source)
    folder = folder.parent if folder.is_file() else folder
    if (folder / SUMMARY).is_file() or folder.resolve().parent.name == DAYS:
        return _read_one(folder)
    if not (inner := sorted(path.parent for path in folder.glob(f"*/{SUMMARY}"))):
        raise _holds_nothing(folder)
    outcomes = [*map(_read_one, inner)]
    for path, outcome in zip(inner, outcomes, strict=True):
        if _identity(outcome) != _identity(outcomes[0]):
            raise InputError(
                f"{path} differs from {inner[0].name} in more than its seed; give one of them, or a folder that holds "
                "only repeats of one run"
            )
    seeds = [own.summary.get("seed", own.summary.get("settings", {}).get("seed")) for own in outcomes]
    if len(set(seeds)) < len(seeds):
        raise InputError(f"{folder} holds runs with the same seed, which show no chance; give each its own --seed")
    doubts = [*dict.fromkeys(text for outcome in outcomes for text in outcome.doubts)]
    return outcomes[0]._replace(mornings=[outcome.mornings[0] for outcome in outcomes], doubts=doubts)


def _identity(outcome: Outcome) -> tuple[Any, ...]:
    summary, travellers = outcome.summary, outcome.mornings[0].travellers
    keys = "command", "city", "travellers", "played", "changes", "compliance", "departure_error_minutes", "weights"
    settings = {key: value for key, value in summary.get("settings", {}).items() if key not in ("seed", "threads")}
    wanted = round(travellers.mean(travellers.arrival_seconds))
    return outcome.figures_from, *map(summary.get, keys), settings, bool(summary.get("tolling")), wanted


def _read_one(folder: Path) -> Outcome:
    if not (folder / SUMMARY).is_file():
        return _simulated(folder.resolve(), read_json(folder.resolve().parents[1] / SUMMARY))
    summary = read_json(folder / SUMMARY)
    if summary.get("command") not in _COMMANDS:
        raise _holds_nothing(folder)
    try:
        if summary["command"] == "simulate":
            return _simulated(folder / DAYS / summary["rows"][0]["folder"], summary)
        subject = read_subject(folder)
        if subject.plan:
            return Outcome([planned_morning(subject.plan)], STREET_MODEL, doubts_of(summary), summary, _gap(summary))
        assert subject.equilibrium
        low, high = subject.equilibrium.cost_range_minutes
        mornings = [settled_morning(subject.equilibrium, subject.city.fixed)]
        own = summary | summary.get("equilibrium", {})
        return Outcome(mornings, QueueModel.name, doubts_of(own), summary, max((high - low) / 2, _SEEDS_DIFFER * high))
    except (LookupError, TypeError) as error:
        raise InputError(
            f"{folder / SUMMARY} is damaged ({error!r}); run its command again, with --overwrite"
        ) from None


def _gap(summary: dict[str, Any]) -> float:
    """Another run of the planner may end anywhere above its bound."""
    return max(summary["cost_minutes"] - summary["lower_bound_minutes"], 0)


def _simulated(day: Path, summary: dict[str, Any]) -> Outcome:
    row = next((row for row in summary.get("rows", ()) if row["folder"] == day.name), None)
    if row is None or summary["simulator"] not in SIMULATORS:
        raise _holds_nothing(day)
    if not (day / MORNING).is_file():
        raise InputError(f"{day} has no {MORNING}, as earlier versions kept none; run ota simulate again")
    doubts = doubts_of(row | {"interrupted": summary.get("interrupted")})
    return Outcome([load_record(day / MORNING, Morning)], summary["simulator"], doubts, summary)


def _holds_nothing(folder: Path) -> InputError:
    return InputError(
        f"{folder} holds no trips on streets; give a folder that ota plan, equilibrium, stagger or simulate wrote"
    )
