"""A street plan and its simulation in words and tables, for the terminal and the report alike."""

import base64
from collections.abc import Callable
from typing import Any

from ota_gym.plants.simulators import SIMULATORS
from ota_gym.streets import Travellers, Weights
from ota_lab.evaluation.simulated import COMMUTERS, MIXED, NO_ADVICE, PLAN, TOLLED
from ota_lab.reports import commuters
from ota_lab.reports.basis import is_as_usual
from ota_lab.reports.decision import decision_page
from ota_lab.reports.page import render
from ota_lab.reports.score_tables import Row, counted, percent
from ota_lab.reports.street_words import (
    DAY_TITLES,
    MINUTES,
    NO_GROUP,
    SHARE,
    Table,
    cell,
    cost_label,
    minute_columns,
    vehicles,
    weights_of,
)

CHARTS, IMPORT_MAP = "charts.json", "importMap"
STREET_MARK = "simulator"  # a key that only these summaries have

_LEAST_GAIN = 0.001
_WITH = {
    PLAN: "with the plan",
    COMMUTERS: "for commuters who learn",
    MIXED: "if some follow the plan",
    TOLLED: "under the tolls",
    NO_ADVICE: "if all leave just in time",
}
_CAUSES = {
    "time limit": "the time limit was reached",
    "interrupt": "it was stopped",
    "spacing": "people who want the same time are spaced out to the second, which the bound leaves out",
    "no progress": "the search stalled; where few platoons fit in an interval, raise --interval-seconds",
}
_PLAN_LINES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "driving_minutes": ("Driving, minutes", MINUTES),
    "mean_shift_minutes": ("Early or late, minutes", MINUTES),
    "largest_shift_minutes": ("Largest shift, minutes", MINUTES),
    "share_within_five_minutes": ("Within five minutes", SHARE),
    "cost_minutes": ("{cost}", MINUTES),
    "lower_bound_minutes": ("Proven lower bound", MINUTES),
    "gap": ("Above the bound", percent),
    "light_traffic_minutes": ("Cost on empty streets", MINUTES),
}
_DAY_LINES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "driving_minutes": ("Leaving to arriving, minutes", MINUTES),
    "waiting_to_enter_minutes": ("  of which waiting to enter", MINUTES),
    "early_minutes": ("Early, minutes", MINUTES),
    "late_minutes": ("Late, minutes", MINUTES),
    "cost_minutes": ("{cost}", MINUTES),
    "followers_cost_minutes": ("  for those who follow", MINUTES),
    "others_cost_minutes": ("  for the others", MINUTES),
    "toll_minutes": ("Tolls, as minutes", MINUTES),
    "share_within_five_minutes": ("Within five minutes of the wish", SHARE),
    "share_as_promised": ("Within two minutes of the promise", SHARE),
    "after_latest_arrival": ("After their latest arrival", "{:,}".format),
    "relative_gap": ("Relative gap, in our queue model", SHARE),
    "factor": ("Peak widened by", "× {:g}".format),
    "unfinished": ("Unfinished trips", "{:,}".format),
    "teleports": ("Teleports", "{:,}".format),
    "gridlocked": ("Gridlocked", lambda locked: "yes" if locked else "no"),
}


def street_page(summary: Row, data: Row) -> str:
    summary = {"own_weights": data.get("own_weights"), **summary}
    charts = {key: value for key, value in data.items() if key != IMPORT_MAP}
    if summary["command"] in ("stagger", "report"):
        return decision_page(summary, charts)
    parts = {"plan": _plan_parts, "simulate": _simulation_parts, "equilibrium": _equilibrium_parts}[summary["command"]]
    return render(
        "streets.html",
        summary=summary,
        data=charts,
        import_map=base64.b64decode(data.get(IMPORT_MAP, "")),
        simulator=SIMULATORS[summary["simulator"]].title,
        weights=weights_of(summary),
        changes_sentence=changes_sentence(summary),
        **dict.fromkeys(["open_gap", "as_usual", "rehearsals", "impacts"]) | parts(summary),
    )


def _plan_parts(summary: Row) -> dict[str, Any]:
    return {
        "headline": _plan_headline(summary),
        "tiles": _plan_tiles(summary),
        "table": (["For each who takes part", ""], plan_table(summary)),
        "groups": group_table(summary),
        "warnings": list(filter(None, [unchecked_warning(summary), summary.get("other_rules")])),
        "open_gap": open_gap(summary),
        "as_usual": is_as_usual(summary),
        "rehearsals": rehearsal_table(summary) if summary["rehearsal"] else None,
    }


def _simulation_parts(summary: Row) -> dict[str, Any]:
    return {
        "headline": simulation_verdict(summary),
        "tiles": _simulation_tiles(summary),
        "table": simulation_table(summary),
        "groups": simulated_group_table(summary),
        "warnings": simulation_warnings(summary),
    }


def _equilibrium_parts(summary: Row) -> dict[str, Any]:
    return {
        "headline": commuters.equilibrium_headline(summary),
        "tiles": commuters.equilibrium_tiles(summary),
        "table": commuters.equilibrium_table(summary),
        "groups": commuters.commuter_groups(summary),
        "warnings": commuters.equilibrium_warnings(summary),
        "impacts": summary["tolling"] and (commuters.toll_sentence(summary), commuters.impact_table(summary)),
    }


def own_weights(travellers: Travellers) -> dict[str, bool]:
    """The entry that makes a summary's cost a weighted one, if anybody has a weight of their own."""
    return {"own_weights": True} if any(travellers.states(f"{name}_weight") for name in Weights._fields) else {}


def plan_table(summary: Row) -> list[list[str]]:
    left_out = ("lower_bound_minutes", "gap") * is_as_usual(summary)
    return [
        [label.format(cost=cost_label(summary)), text(summary[key])]
        for key, (label, text) in _PLAN_LINES.items()
        if key not in left_out
    ]


def group_table(summary: Row) -> Table:
    """For a plan, with a line for each of its `groups`. A group in which nobody takes part may have no means."""
    columns = {
        "travellers": ("Travellers", vehicles),
        "taking_part": ("Taking part", vehicles),
        "cost_minutes": (cost_label(summary), MINUTES),
        "driving_minutes": ("Driving, min", MINUTES),
        "mean_shift_minutes": ("Mean shift, min", MINUTES),
        "largest_shift_minutes": ("Largest shift, min", MINUTES),
    }
    lines = [
        [group["group"] or NO_GROUP, *(cell(group, key, text) for key, (_, text) in columns.items())]
        for group in summary.get("groups") or ()
    ]
    return ["Group", *(title for title, _ in columns.values())], lines


def simulated_group_table(summary: Row) -> Table:
    """With a line for each group on each day."""
    columns = minute_columns(summary)
    rows = _shown(summary)
    lines = []
    for days in zip(*(row.get("groups", ()) for row in rows), strict=True):
        for row, group in zip(rows, days, strict=True):
            who = [group["group"] or NO_GROUP, vehicles(group["travellers"])] if row is rows[0] else ["", ""]
            lines.append([*who, DAY_TITLES[row["name"]], *(cell(group, key, MINUTES) for key in columns)])
    return ["Group", "Travellers", "Day", *columns.values()], lines


def changes_sentence(summary: Row) -> str:
    """Which changes of capacity held, or nothing if none were ever given."""
    count = summary.get("changed_links", 0)
    held = f"The capacity of {counted(count, 'link')} changes with the time of day"
    expected, other = "as the plan expects", "and the plan was not made for that"
    if summary["command"] == "equilibrium" or summary.get("played", PLAN) != PLAN:
        expected, other = "as commuters expect", "and commuters have not learnt that"
    if "changes_file" not in summary:
        return f"{held}, {expected}." if count else ""
    known = expected if summary["changes_as_planned"] else other
    return f"{held}, with the changes in {summary['changes_file']}, {known}."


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
            MINUTES(row["promised_minutes"]),
            "given up" if row.get("given_up") else MINUTES(row["simulated_minutes"]),
            "yes" if row["gridlocked"] else "no",
        ]
        for row in rehearsal["rounds"]
    ]
    return ["Rehearsal", "Promised", f"In {SIMULATORS[rehearsal['simulator']].title}", "Gridlocked"], lines


def simulation_table(summary: Row) -> Table:
    rows = _shown(summary)
    lines = [
        [label.format(cost=cost_label(summary)), *(cell(row, key, text) for row in rows)]
        for key, (label, text) in _DAY_LINES.items()
        if any(key in row for row in rows) and (key != "teleports" or SIMULATORS[summary["simulator"]].teleports)
    ]
    return [summary["city"], *(DAY_TITLES[row["name"]] for row in rows)], lines


def simulation_verdict(summary: Row) -> str:
    own, baseline = _compared(summary)
    first = own or baseline
    text = f"In {SIMULATORS[summary['simulator']].title} a trip takes {first['driving_minutes']:.1f} minutes"
    text += f" {_WITH[first['name']]}"
    if not own:
        return f"{text}. The day {_WITH[summary.get('played', PLAN)]} was not finished."
    if not baseline:
        return f"{text}, and ends {own['early_minutes'] + own['late_minutes']:.1f} early or late."
    gain = 1 - own["cost_minutes"] / baseline["cost_minutes"]
    verdict = f"costs {percent(gain)} less" if gain > _LEAST_GAIN else "costs no less"
    other = f"{baseline['driving_minutes']:.1f} {_WITH[baseline['name']]}"
    return f"{text}, and {other}.\nCounting time early or late, it {verdict}."


def simulation_warnings(summary: Row) -> list[str]:
    texts = commuters.unsettled_warnings(summary["rows"])
    if summary.get("can_settle") is False and any(row["name"] == NO_ADVICE for row in summary["rows"]):
        texts.append(
            "this compares with drivers who never learn, which flatters a plan. Commuters settle only if being early "
            "costs less than driving; plan with --early-weight 0.61 --late-weight 2.38"
        )
    return texts


def _compared(summary: Row) -> tuple[Row, Row]:
    """The row that was asked for, and its strongest baseline. One is empty if its day was not played to the end."""
    rows = {row["name"]: row for row in summary["rows"]}
    own = rows.pop(MIXED if MIXED in rows else summary.get("played", PLAN), {})
    return own, rows.get(COMMUTERS) or rows.get(NO_ADVICE, {})


def _shown(summary: Row) -> list[Row]:
    return sorted(summary["rows"], key=lambda row: list(DAY_TITLES).index(row["name"]))


def _plan_headline(summary: Row) -> str:
    if summary["rehearsal"] and summary["rehearsal"]["beats_no_advice"] is False:
        return "No plan clearly beat no advice" + ", so leave and drive as usual" * is_as_usual(summary)
    return (
        f"Trips are planned to take {summary['driving_minutes']:.1f} minutes, and "
        f"{summary['share_within_five_minutes']:.0%} to end within five minutes of their time"
    )


def _plan_tiles(summary: Row) -> list[tuple[str, str, str]]:
    light_minutes = summary["light_traffic_minutes"] / weights_of(summary).driving
    # Where weights differ, the cost on empty streets does not tell their time.
    light = "for a trip" if summary.get("own_weights") else f"{light_minutes:.1f} on empty streets"
    bound = "with no advice" if is_as_usual(summary) else f"{percent(summary['gap'])} above the lower bound"
    return [
        ("Driving", f"{summary['driving_minutes']:.1f} min", light),
        ("Mean shift", f"{summary['mean_shift_minutes']:.1f} min", f"at most {summary['largest_shift_minutes']:.1f}"),
        (cost_label(summary), f"{summary['cost_minutes']:,.1f}", bound),
        ("Taking part", vehicles(summary["taking_part"]), f"of {vehicles(summary['travellers'])} travellers"),
    ]


def _simulation_tiles(summary: Row) -> list[tuple[str, str, str]]:
    own, baseline = _compared(summary)

    def tile(label: str, key: str, text: Callable[[float], str]) -> tuple[str, str, str]:
        beside = f"{text(baseline[key])} {_WITH[baseline['name']]}" if baseline else ""
        return label, text(own[key]) if own else "–", beside

    promised = own.get("promised_minutes", summary["promised_minutes"])
    source = "our queue model" if "promised_minutes" in own else "the plan"
    beside = "" if promised is None else f"{source} promised a cost of {promised:,.1f}"
    return [
        tile("Leaving to arriving", "driving_minutes", "{:.1f} min".format),
        tile("On time (±5 min)", "share_within_five_minutes", "{:.0%}".format),
        tile(cost_label(summary), "cost_minutes", "{:,.1f}".format),
        ("As promised (±2 min)", cell(own, "share_as_promised", SHARE), beside),
    ]
