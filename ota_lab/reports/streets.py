"""A street plan and its simulation in words and tables, for the terminal and the report alike."""

import base64
from collections.abc import Callable
from typing import Any

from ota_gym.plants.simulators import SIMULATORS
from ota_lab.reports.page import render
from ota_lab.reports.score_tables import Row, amount, percent

CHARTS, IMPORT_MAP = "charts.json", "importMap"
STREET_MARK = "simulator"  # a key that only these summaries have

Table = tuple[list[str], list[list[str]]]

_MINUTES: Callable[[float], str] = "{:,.2f}".format
_SHARE: Callable[[float], str] = "{:.1%}".format
_PLAN_LINES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "cost_minutes": ("Cost, minutes", _MINUTES),
    "lower_bound_minutes": ("Proven lower bound", _MINUTES),
    "gap": ("Above the bound", percent),
    "light_traffic_minutes": ("Cost on empty streets", _MINUTES),
    "driving_minutes": ("Driving, minutes", _MINUTES),
    "mean_shift_minutes": ("Early or late, minutes", _MINUTES),
    "largest_shift_minutes": ("Largest shift, minutes", _MINUTES),
    "share_within_five_minutes": ("Within five minutes", _SHARE),
}
_DAY_LINES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "cost_minutes": ("Cost, minutes a traveller", _MINUTES),
    "followers_cost_minutes": ("  for those who follow", _MINUTES),
    "others_cost_minutes": ("  for the others", _MINUTES),
    "driving_minutes": ("Leaving to arriving", _MINUTES),
    "waiting_to_enter_minutes": ("  of which waiting to enter", _MINUTES),
    "early_minutes": ("Early", _MINUTES),
    "late_minutes": ("Late", _MINUTES),
    "share_within_five_minutes": ("Within five minutes of the wish", _SHARE),
    "share_as_promised": ("Within two minutes of the promise", _SHARE),
    "factor": ("Peak widened by", "× {:g}".format),
    "unfinished": ("Unfinished trips", "{:,}".format),
    "teleports": ("Teleports", "{:,}".format),
    "gridlocked": ("Gridlocked", lambda locked: "yes" if locked else "no"),
}


def street_page(summary: Row, data: Row) -> str:
    is_plan = summary["command"] == "plan"
    return render(
        "streets.html",
        summary=summary,
        data={key: value for key, value in data.items() if key != IMPORT_MAP},
        import_map=base64.b64decode(data.get(IMPORT_MAP, "")),
        simulator=SIMULATORS[summary["simulator"]].title,
        headline=_plan_headline(summary) if is_plan else simulation_verdict(summary),
        tiles=_plan_tiles(summary) if is_plan else _simulation_tiles(summary),
        table=(["For each who takes part", ""], plan_table(summary)) if is_plan else simulation_table(summary),
        rehearsals=rehearsal_table(summary) if is_plan and summary["rehearsal"] else None,
    )


def plan_table(summary: Row) -> list[list[str]]:
    return [[label, text(summary[key])] for key, (label, text) in _PLAN_LINES.items()]


def rehearsal_table(summary: Row) -> Table:
    rehearsal = summary["rehearsal"]
    lines = [
        [f"{row['round']}: no feasible plan", "–", "–", "–"]
        if "failure" in row
        else [
            f"{row['round']}{' (kept)' * (row['round'] == rehearsal['kept_round'])}",
            _MINUTES(row["promised_minutes"]),
            _MINUTES(row["simulated_minutes"]),
            "yes" if row["gridlocked"] else "no",
        ]
        for row in rehearsal["rounds"]
    ]
    return ["Rehearsal", "Promised", f"In {SIMULATORS[rehearsal['simulator']].title}", "Gridlocked"], lines


def simulation_table(summary: Row) -> Table:
    rows = summary["rows"]
    lines = [
        [label, *(text(row[key]) if key in row else "–" for row in rows)]
        for key, (label, text) in _DAY_LINES.items()
        if any(key in row for row in rows) and (key != "teleports" or SIMULATORS[summary["simulator"]].teleports)
    ]
    return [summary["city"], *(row["name"] for row in rows)], lines


def simulation_verdict(summary: Row) -> str:
    plan, *baselines = summary["rows"]
    text = f"In {SIMULATORS[summary['simulator']].title} the plan costs {plan['cost_minutes']:.1f} minutes a traveller"
    if not baselines:
        return f"{text}."
    cost, unadvised = plan["cost_minutes"], baselines[0]["cost_minutes"]
    if cost >= unadvised:
        return f"{text}, and does not beat no advice, at {unadvised:.1f}."
    return f"{text}, {percent(1 - cost / unadvised)} less than with no advice."


def _plan_headline(summary: Row) -> str:
    if summary["rehearsal"] and summary["rehearsal"]["beats_no_advice"] is False:
        return "No plan beat no advice in rehearsal"
    return f"{summary['share_within_five_minutes']:.0%} are planned to arrive within five minutes of their time"


def _plan_tiles(summary: Row) -> list[tuple[str, str, str]]:
    return [
        (
            "Cost for a traveller",
            f"{summary['cost_minutes']:.1f} min",
            f"{summary['light_traffic_minutes']:.1f} on empty streets",
        ),
        ("Above the lower bound", percent(summary["gap"]), f"the bound is {summary['lower_bound_minutes']:.2f}"),
        ("Mean shift", f"{summary['mean_shift_minutes']:.1f} min", f"at most {summary['largest_shift_minutes']:.1f}"),
        ("Taking part", amount(summary["taking_part"]), f"of {amount(summary['travellers'])} travellers"),
    ]


def _simulation_tiles(summary: Row) -> list[tuple[str, str, str]]:
    plan, *baselines = summary["rows"]

    def tile(label: str, key: str, text: Callable[[float], str]) -> tuple[str, str, str]:
        return label, text(plan[key]), f"{text(baselines[0][key])} with no advice" if baselines else ""

    promised = _SHARE(plan["share_as_promised"]) if "share_as_promised" in plan else "–"
    return [
        tile("Cost for a traveller", "cost_minutes", "{:.1f} min".format),
        tile("Leaving to arriving", "driving_minutes", "{:.1f} min".format),
        tile("On time (±5 min)", "share_within_five_minutes", "{:.0%}".format),
        ("As promised (±2 min)", promised, f"the plan promised a cost of {summary['promised_minutes']:.1f}"),
    ]
