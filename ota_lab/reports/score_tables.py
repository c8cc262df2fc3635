"""Scores as text, for the terminal and the report alike."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ota_gym import Scenario, Sensors, Surprises

Row = Mapping[str, Any]


class Measure(NamedTuple):
    """One line of the score table. `text` is given the value under `key` and the whole row."""

    key: str
    label: str
    text: Callable[[Any, Row], str]


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 99.95 or abs(value) < 0.005 else f"{value:.{1 if abs(value) >= 10 else 2}f}"


def percent(share: float) -> str:
    decimals = 2 if abs(share) < 0.01 else 1 if abs(share) < 1 else 0
    return f"{round(100 * share, decimals) + 0.0:,.{decimals}f}%"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def _gridlocked(count: int, row: Row) -> str:
    return f"{count} of {row['episodes']}" if row["episodes"] > 1 else "yes" if count else "no"


MEASURES = (
    Measure("coc", "COC (OTA + TTT)", lambda value, _: amount(value)),
    Measure("coc_ci95", "95% interval of the mean", lambda ends, _: f"± {amount((ends[1] - ends[0]) / 2)}"),
    Measure("coc_p95", "95th percentile", lambda value, _: amount(value)),
    Measure("gap", "Above the lower bound", lambda value, _: percent(value)),
    Measure("hindsight_gap", "Above the hindsight bound", lambda value, _: percent(value)),
    Measure("ota", "OTA (early or late)", lambda value, _: amount(value)),
    Measure("ttt", "TTT (on the road)", lambda value, _: amount(value)),
    Measure("unserved", "Unserved vehicles", lambda value, _: amount(value)),
    Measure("peak_load", "Peak load (1 = critical)", lambda value, _: f"{value:.2f}"),
    Measure("gridlocked_episodes", "Gridlocked", _gridlocked),
    Measure("stuck_vehicles", "Stuck for four minutes", lambda value, _: amount(value)),
    Measure("guided_share", "Given a route", lambda value, _: f"{value:.1%}"),
    Measure("vehicle_hours", "Vehicle-hours", lambda value, _: amount(value)),
    Measure("mean_trip_minutes", "Mean trip, minutes", lambda value, _: f"{value:,.1f}"),
    Measure("mean_minutes_early", "Mean minutes early", lambda value, _: f"{value:,.2f}"),
    Measure("mean_minutes_late", "Mean minutes late", lambda value, _: f"{value:,.2f}"),
    Measure("share_within_five_minutes", "Within five minutes", lambda value, _: f"{value:.1%}"),
    Measure("seconds", "Controller seconds", lambda value, _: f"{value:,.2f}"),
    Measure("failed_solves", "Failed solves", lambda count, row: f"{count} of {row.get('solves', '?')}"),
)


def score_table(rows: Sequence[Row]) -> list[list[str]]:
    """A line for each measure that says something: its label, then a cell for each controller."""
    hidden = {"coc_p95"} if rows[0]["episodes"] == 1 else set()
    if not any(row.get("failed_solves") for row in rows):
        hidden.add("failed_solves")
    return [
        [measure.label, *(_cell(measure, row) for row in rows)]
        for measure in MEASURES
        if measure.key not in hidden and any(row.get(measure.key) is not None for row in rows)
    ]


def swept_keys(groups: Sequence[Row]) -> list[str]:
    """The overrides and settings that take more than one value in a sweep."""
    keys = dict.fromkeys(key for group in groups for key in group["values"])
    return [key for key in keys if len({group["values"][key] for group in groups if key in group["values"]}) > 1]


def sweep_table(groups: Sequence[Row]) -> tuple[list[str], list[list[str]], int]:
    """The header, a line for each group, and how many columns say which group it is."""
    keys = swept_keys(groups)
    names = ["scenario"] * (len({group["scenario"] for group in groups}) > 1) + ["controller"]
    shown = {"coc", "coc_ci95", "gap", "hindsight_gap", "unserved", "gridlocked_episodes"}
    if any(group["episodes"] > 1 for group in groups):
        shown.add("coc_p95")
    measures = [m for m in MEASURES if m.key in shown and any(group.get(m.key) is not None for group in groups)]
    blocks = list(dict.fromkeys((group["scenario"], group["controller"]) for group in groups))
    lines = [
        [group[name] for name in names]
        + [str(group["values"].get(key, "–")) for key in keys]
        + [_cell(measure, group) for measure in measures]
        for group in sorted(groups, key=lambda group: blocks.index((group["scenario"], group["controller"])))
    ]
    header = [*names, *(key.rpartition(".")[2] for key in keys), *(measure.label for measure in measures)]
    return header, lines, len(names) + len(keys)


def _cell(measure: Measure, row: Row) -> str:
    return "–" if row.get(measure.key) is None else measure.text(row[measure.key], row)


def table_caption(summary: Row) -> str:
    seeds = summary["seeds"]
    sentences = ["COC, OTA and TTT are in vehicle-steps; lower is better."]
    if len(seeds) > 1:
        sentences.append(f"Means of {len(seeds)} episodes, on the same seeds for all.")
    if summary.get("lower_bound") is not None:
        sentences.append(f"The proven lower bound on COC is {amount(summary['lower_bound'])}.")
    if summary.get("hindsight_bound") is not None:
        sentences.append(
            f"The hindsight bound, {amount(summary['hindsight_bound'])}, knows each day's surprises in advance."
        )
    return " ".join(sentences)


def messages(summary: Row) -> list[str]:
    """All that the controllers and the command had to say."""
    said = [f"{row['controller']}: {text}" for row in summary["controllers"] for text in row["messages"]]
    return [*summary.get("notes", ()), *said]


def describe_controls(scenario: Scenario) -> str:
    network = scenario.network
    parts = [
        "" if network.fixed_departures else "departure times",
        "" if network.fixed_routes else "routes",
        counted(network.gate_count, "gate") if network.gate_count else "",
    ]
    return ", ".join(filter(None, parts))


def describe_sensors(sensors: Sensors | None) -> str:
    if sensors is None:
        return "none, so controllers see the true state"

    def errors(kind: str, count: float, speed: float) -> str:
        if count != speed:
            return f"{100 * count:g}% {kind} on counts and {100 * speed:g}% on speeds"
        return f"{100 * count:g}% {kind}" if count else ""

    parts = [
        errors("noise", *sensors.noises),
        errors("bias", *sensors.biases),
        f"{counted(sensors.delay_steps, 'step')} late" if sensors.delay_steps else "",
        f"{100 * sensors.missing:g}% missing" if sensors.missing else "",
    ]
    return ", ".join(filter(None, parts)) or "exact counts and speeds by region"


def describe_surprises(surprises: Surprises) -> str:
    parts = [
        f"{100 * surprises.demand_error:g}% demand error" if surprises.demand_error else "",
        f"{100 * surprises.compliance:g}% compliance" if surprises.compliance < 1 else "",
        f"{100 * surprises.capacity_variation:g}% capacity variation" if surprises.capacity_variation else "",
        f"{100 * surprises.demand_drift:g}% demand drift" if surprises.demand_drift else "",
        f"{100 * surprises.outflow_scatter:g}% outflow scatter" if surprises.outflow_scatter else "",
        counted(len(surprises.incidents), "incident") if surprises.incidents else "",
    ]
    return ", ".join(filter(None, parts)) or "none"
