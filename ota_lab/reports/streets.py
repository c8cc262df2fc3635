"""A street plan and its simulation in words and tables, for the terminal and the report alike."""

import base64
from collections.abc import Callable
from typing import Any

from ota_gym.plants.simulators import SIMULATORS
from ota_gym.streets import Travellers, Weights
from ota_gym.streets.itineraries import NO_GAIN
from ota_lab.evaluation.simulated import NO_ADVICE, PLAN
from ota_lab.reports.page import render
from ota_lab.reports.score_tables import Row, amount, counted, percent

CHARTS, IMPORT_MAP = "charts.json", "importMap"
STREET_MARK = "simulator"  # a key that only these summaries have

Table = tuple[list[str], list[list[str]]]

_MINUTES: Callable[[float], str] = "{:,.2f}".format
_SHARE: Callable[[float], str] = "{:.1%}".format
_LEAST_GAIN = 0.001
_NO_GROUP = "(no group)"
_CAUSES = {
    "time limit": "the time limit was reached",
    "interrupt": "it was stopped",
    "spacing": "people who want the same time are spaced out to the second, which the bound leaves out",
    "no progress": "the search stalled; where few platoons fit in an interval, raise --interval-seconds",
}
_PLAN_LINES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "driving_minutes": ("Driving, minutes", _MINUTES),
    "mean_shift_minutes": ("Early or late, minutes", _MINUTES),
    "largest_shift_minutes": ("Largest shift, minutes", _MINUTES),
    "share_within_five_minutes": ("Within five minutes", _SHARE),
    "cost_minutes": ("{cost}", _MINUTES),
    "lower_bound_minutes": ("Proven lower bound", _MINUTES),
    "gap": ("Above the bound", percent),
    "light_traffic_minutes": ("Cost on empty streets", _MINUTES),
}
_DAY_LINES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "driving_minutes": ("Leaving to arriving, minutes", _MINUTES),
    "waiting_to_enter_minutes": ("  of which waiting to enter", _MINUTES),
    "early_minutes": ("Early, minutes", _MINUTES),
    "late_minutes": ("Late, minutes", _MINUTES),
    "cost_minutes": ("{cost}", _MINUTES),
    "followers_cost_minutes": ("  for those who follow", _MINUTES),
    "others_cost_minutes": ("  for the others", _MINUTES),
    "share_within_five_minutes": ("Within five minutes of the wish", _SHARE),
    "share_as_promised": ("Within two minutes of the promise", _SHARE),
    "after_latest_arrival": ("After their latest arrival", "{:,}".format),
    "factor": ("Peak widened by", "× {:g}".format),
    "unfinished": ("Unfinished trips", "{:,}".format),
    "teleports": ("Teleports", "{:,}".format),
    "gridlocked": ("Gridlocked", lambda locked: "yes" if locked else "no"),
}


def street_page(summary: Row, data: Row) -> str:
    is_plan = summary["command"] == "plan"
    summary = {"own_weights": data.get("own_weights"), **summary}
    return render(
        "streets.html",
        summary=summary,
        data={key: value for key, value in data.items() if key != IMPORT_MAP},
        import_map=base64.b64decode(data.get(IMPORT_MAP, "")),
        simulator=SIMULATORS[summary["simulator"]].title,
        headline=_plan_headline(summary) if is_plan else simulation_verdict(summary),
        tiles=_plan_tiles(summary) if is_plan else _simulation_tiles(summary),
        table=(["For each who takes part", ""], plan_table(summary)) if is_plan else simulation_table(summary),
        weights=_weights(summary),
        groups=group_table(summary) if is_plan else simulated_group_table(summary),
        changes_sentence=changes_sentence(summary),
        open_gap=open_gap(summary) if is_plan else None,
        as_usual=is_plan and is_as_usual(summary),
        unchecked=unchecked_warning(summary),
        rehearsals=rehearsal_table(summary) if is_plan and summary["rehearsal"] else None,
    )


def own_weights(travellers: Travellers) -> dict[str, bool]:
    """The entry that makes a summary's cost a weighted one, if anybody has a weight of their own."""
    return {"own_weights": True} if any(travellers.states(f"{name}_weight") for name in Weights._fields) else {}


def plan_table(summary: Row) -> list[list[str]]:
    left_out = ("lower_bound_minutes", "gap") * is_as_usual(summary)
    return [
        [label.format(cost=_cost_label(summary)), text(summary[key])]
        for key, (label, text) in _PLAN_LINES.items()
        if key not in left_out
    ]


def group_table(summary: Row) -> Table:
    """For a plan, with a line for each of its `groups`. A group in which nobody takes part may have no means."""
    columns = {
        "travellers": ("Travellers", _vehicles),
        "taking_part": ("Taking part", _vehicles),
        "cost_minutes": (_cost_label(summary), _MINUTES),
        "driving_minutes": ("Driving", _MINUTES),
        "mean_shift_minutes": ("Mean shift", _MINUTES),
        "largest_shift_minutes": ("Largest shift", _MINUTES),
    }
    lines = [
        [group["group"] or _NO_GROUP, *(_cell(group, key, text) for key, (_, text) in columns.items())]
        for group in summary.get("groups") or ()
    ]
    return ["Group", *(title for title, _ in columns.values())], lines


def simulated_group_table(summary: Row) -> Table:
    """With a line for each group on each day."""
    columns = {
        "cost_minutes": _cost_label(summary),
        "driving_minutes": "Driving",
        "early_minutes": "Early",
        "late_minutes": "Late",
    }
    rows = summary["rows"]
    lines = []
    for days in zip(*(row.get("groups", ()) for row in rows), strict=True):
        for row, group in zip(rows, days, strict=True):
            who = [group["group"] or _NO_GROUP, _vehicles(group["travellers"])] if row is rows[0] else ["", ""]
            lines.append([*who, row["name"], *(_cell(group, key, _MINUTES) for key in columns)])
    return ["Group", "Travellers", "Day", *columns.values()], lines


def changes_sentence(summary: Row) -> str:
    """Which changes of capacity held, or nothing if none were ever given."""
    count = summary.get("changed_links", 0)
    held = f"The capacity of {counted(count, 'link')} changes with the time of day"
    if "changes_file" not in summary:
        return f"{held}, as the plan expects." if count else ""
    known = "as the plan expects" if summary["changes_as_planned"] else "and the plan was not made for that"
    return f"{held}, with the changes in {summary['changes_file']}, {known}."


def _vehicles(count: float) -> str:
    return f"{count:,.0f}" if count == round(count) else amount(count)


def _cell(row: Row, key: str, text: Callable[[Any], str]) -> str:
    return "–" if row.get(key) is None else text(row[key])


def is_as_usual(summary: Row) -> bool:
    return bool(summary["stopped_by"] == NO_GAIN)


def unchecked_warning(summary: Row) -> str | None:
    if not summary.get("unchecked"):
        return None
    return (
        f"the plan is unchecked, and can be worse than none, since its junctions are estimates; {summary['unchecked']}"
    )


def open_gap(summary: Row) -> str | None:
    """Why a plan has not met the gap that it was asked for."""
    if is_as_usual(summary) or summary["gap"] <= summary["settings"]["gap"] + 1e-9:
        return None
    cause = _CAUSES.get(summary["stopped_by"], "times are rounded to steps")
    return f"the plan is feasible, but its gap is {percent(summary['gap'])}, since {cause}"


def rehearsal_table(summary: Row) -> Table:
    rehearsal = summary["rehearsal"]
    lines = [
        [f"{row['round']}: no feasible plan", "–", "–", "–"]
        if "failure" in row
        else [
            f"{row['round']}{' (kept)' * (row['round'] == rehearsal['kept_round'] and not is_as_usual(summary))}",
            _MINUTES(row["promised_minutes"]),
            "given up" if row.get("given_up") else _MINUTES(row["simulated_minutes"]),
            "yes" if row["gridlocked"] else "no",
        ]
        for row in rehearsal["rounds"]
    ]
    return ["Rehearsal", "Promised", f"In {SIMULATORS[rehearsal['simulator']].title}", "Gridlocked"], lines


def simulation_table(summary: Row) -> Table:
    rows = summary["rows"]
    lines = [
        [label.format(cost=_cost_label(summary)), *(_cell(row, key, text) for row in rows)]
        for key, (label, text) in _DAY_LINES.items()
        if any(key in row for row in rows) and (key != "teleports" or SIMULATORS[summary["simulator"]].teleports)
    ]
    return [summary["city"], *(row["name"] for row in rows)], lines


def simulation_verdict(summary: Row) -> str:
    plan, unadvised = _compared(summary)
    text = (
        f"In {SIMULATORS[summary['simulator']].title} a trip takes {(plan or unadvised)['driving_minutes']:.1f} minutes"
    )
    if not plan:
        return f"{text} with no advice. The plan's day was not finished."
    if not unadvised:
        return f"{text} with the plan, and ends {plan['early_minutes'] + plan['late_minutes']:.1f} early or late."
    gain = 1 - plan["cost_minutes"] / unadvised["cost_minutes"]
    verdict = f"costs {percent(gain)} less than with no advice" if gain > _LEAST_GAIN else "does not beat no advice"
    without = unadvised["driving_minutes"]
    return f"{text} with the plan, and {without:.1f} without.\nCounting time early or late, it {verdict}."


def _compared(summary: Row) -> tuple[Row, Row]:
    """The plan's row and no advice's. One is empty if its day was not played to the end."""
    rows = {row["name"]: row for row in summary["rows"]}
    return rows.get(PLAN, {}), rows.get(NO_ADVICE, {})


def _weights(summary: Row) -> Weights:
    if "weights" in summary:
        return Weights(**summary["weights"])
    return Weights(*(summary["settings"][f"{name}_weight"] for name in Weights._fields))


def _cost_label(summary: Row) -> str:
    """Under other weights than 1, a cost is no time that anybody spends."""
    return "Cost, minutes" if _weights(summary) == Weights() and not summary.get("own_weights") else "Weighted cost"


def _plan_headline(summary: Row) -> str:
    if summary["rehearsal"] and summary["rehearsal"]["beats_no_advice"] is False:
        return "No plan clearly beat no advice" + ", so leave and drive as usual" * is_as_usual(summary)
    return (
        f"Trips are planned to take {summary['driving_minutes']:.1f} minutes, and "
        f"{summary['share_within_five_minutes']:.0%} to end within five minutes of their time"
    )


def _plan_tiles(summary: Row) -> list[tuple[str, str, str]]:
    light_minutes = summary["light_traffic_minutes"] / _weights(summary).driving
    # Where weights differ, the cost on empty streets does not tell their time.
    light = "for a trip" if summary.get("own_weights") else f"{light_minutes:.1f} on empty streets"
    bound = "with no advice" if is_as_usual(summary) else f"{percent(summary['gap'])} above the lower bound"
    return [
        ("Driving", f"{summary['driving_minutes']:.1f} min", light),
        ("Mean shift", f"{summary['mean_shift_minutes']:.1f} min", f"at most {summary['largest_shift_minutes']:.1f}"),
        (_cost_label(summary), f"{summary['cost_minutes']:,.1f}", bound),
        ("Taking part", amount(summary["taking_part"]), f"of {amount(summary['travellers'])} travellers"),
    ]


def _simulation_tiles(summary: Row) -> list[tuple[str, str, str]]:
    plan, unadvised = _compared(summary)

    def tile(label: str, key: str, text: Callable[[float], str]) -> tuple[str, str, str]:
        return label, text(plan[key]) if plan else "–", f"{text(unadvised[key])} with no advice" if unadvised else ""

    promised = _SHARE(plan["share_as_promised"]) if "share_as_promised" in plan else "–"
    return [
        tile("Leaving to arriving", "driving_minutes", "{:.1f} min".format),
        tile("On time (±5 min)", "share_within_five_minutes", "{:.0%}".format),
        tile(_cost_label(summary), "cost_minutes", "{:,.1f}".format),
        ("As promised (±2 min)", promised, f"the plan promised a cost of {summary['promised_minutes']:,.1f}"),
    ]
