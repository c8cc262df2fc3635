"""How figures on streets are written."""

import re
from collections.abc import Callable
from typing import Any

from ota_gym.streets import Weights
from ota_lab.evaluation.simulated import COMMUTERS, MIXED, NO_ADVICE, PLAN, SPREAD, TOLLED
from ota_lab.reports.score_tables import Row

Table = tuple[list[str], list[list[str]]]

MINUTES: Callable[[float], str] = "{:,.2f}".format
SHARE: Callable[[float], str] = "{:.1%}".format
NO_GROUP = "(no group)"
# What the days of a simulation are called, in the order in which they are shown.
DAY_TITLES = {PLAN: PLAN, COMMUTERS: COMMUTERS, TOLLED: TOLLED, MIXED: MIXED, NO_ADVICE: "just-in-time", SPREAD: SPREAD}


def vehicles(count: float) -> str:
    """A trip table can hold parts of one."""
    return f"{count:,.0f}" if count >= 0.95 or not count else "under 1"


def link_title(name: str) -> str:
    """A summary's changes name a link without a street by its two nodes."""
    return re.sub(r"^(\d+) (\d+)$", r"node \1 to \2", name)


def cell(row: Row, key: str, text: Callable[[Any], str]) -> str:
    return "–" if row.get(key) is None else text(row[key])


def weights_of(summary: Row) -> Weights:
    if "weights" in summary:
        return Weights(**summary["weights"])
    return Weights(*(summary["settings"][f"{name}_weight"] for name in Weights._fields))


def cost_label(summary: Row) -> str:
    """Under other weights than 1, a cost is no time that anybody spends."""
    return "Cost, minutes" if weights_of(summary) == Weights() and not summary.get("own_weights") else "Weighted cost"


def minute_columns(summary: Row) -> dict[str, str]:
    parts = {f"{part}_minutes": f"{part.capitalize()}, min" for part in Weights._fields}
    return {"cost_minutes": cost_label(summary), **parts}
