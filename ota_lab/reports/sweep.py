"""A sweep's report, and the charts of COC against each swept number."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ota_lab.folders import slug
from ota_lab.reports.page import colours, render
from ota_lab.reports.score_tables import Row, sweep_table, swept_keys

CHARTS = "charts"
_SHARES = (
    *(
        f"surprises.{key}"
        for key in ("compliance", "demand_error", "capacity_variation", "demand_drift", "outflow_scatter")
    ),
    *(f"sensors.{key}" for key in ("noise", "bias", "speed_noise", "speed_bias", "missing")),
    "settings.gap",
)
_BOUNDS = {"hindsight_bound": "hindsight bound", "lower_bound": "lower bound"}


def sweep_page(summary: Row, import_maps: Sequence[bytes] = ()) -> str:
    """`import_maps` follow the summary's imports."""
    header, lines, text_columns = sweep_table(summary["groups"])
    data = {"charts": sweep_charts(summary)}
    return render(
        "sweep.html",
        summary=summary,
        data=data,
        header=header,
        lines=lines,
        text_columns=text_columns,
        import_maps=[*import_maps, *[b""] * len(summary.get("imports", ()))],
    )


def map_paths(folder: Path, summary: Row) -> list[Path]:
    """Where a sweep keeps the map of each of its imports."""
    return [folder / CHARTS / f"map-{number}.png" for number in range(1, len(summary.get("imports", ())) + 1)]


def sweep_charts(summary: Row) -> list[dict[str, Any]]:
    """One for each scenario and swept number. A series' points are (x, mean, low, high)."""
    charts: list[dict[str, Any]] = []
    scenarios = list(dict.fromkeys(group["scenario"] for group in summary["groups"]))
    for number, scenario in enumerate(scenarios, start=1):
        groups = [group for group in summary["groups"] if group["scenario"] == scenario]
        for key in swept_keys(groups):
            places = {group["values"][key] for group in groups if key in group["values"]}
            if key == "training_seed" or not all(type(place) in (int, float) for place in places):
                continue
            axis = key.rpartition(".")[2]
            suffix = f"-{number}-{slug(scenario)}" if len(scenarios) > 1 else ""
            charts.append(
                {
                    "title": f"COC against {axis} on {scenario}",
                    "file": f"coc-against-{slug(key)}{suffix}",
                    "axis": axis,
                    "isShare": key in _SHARES,
                    "hasBands": any(group["coc_ci95"] for group in groups),
                    "series": _series(groups, key, (min(places), max(places))),
                }
            )
    return charts


def _series(groups: Sequence[Row], key: str, ends: tuple[float, float]) -> list[dict[str, Any]]:
    """A line for each combination of the other axes. One that `key` does not apply to is level."""
    others = [other for other in swept_keys(groups) if other != key]
    overrides = [other for other in others if not other.startswith(("settings.", "training_seed"))]
    bound_name = next((name for field, name in _BOUNDS.items() if any(field in group for group in groups)), "")
    # One gridlocked day can stretch an interval below zero, so bands stop at the chart's lower edge.
    floor = min(group["coc"] for group in groups) / 2
    costs: dict[str, dict[Any, tuple[float, float, float]]] = {}
    bounds: dict[str, dict[Any, tuple[float, float, float]]] = {}
    for group in groups:
        low, high = group["coc_ci95"] or (group["coc"], group["coc"])
        point = (group["coc"], max(low, floor), high)
        costs.setdefault(_label(group["controller"], group, others), {})[group["values"].get(key)] = point
        for bound in (group[field] for field in _BOUNDS if field in group):
            place = None if key.startswith("settings.") else group["values"][key]
            bounds.setdefault(_label(bound_name, group, overrides), {})[place] = (bound, bound, bound)
    names = list(costs)
    featured = min(names, key=lambda name: (name != "mpc", sum(mean for mean, *_ in costs[name].values())))
    painted = dict(zip(names, colours(names, featured), strict=True))
    return [
        {
            "label": label,
            "colour": "ink" if lines is bounds else painted[label],
            "isBound": lines is bounds,
            "isLevel": None in points,
            "points": [(x, *points[None]) for x in ends]
            if None in points
            else [(x, *points[x]) for x in sorted(points)],
        }
        for lines in (costs, bounds)
        for label, points in lines.items()
    ]


def _label(name: str, group: Row, keys: Sequence[str]) -> str:
    values = group["values"]
    return ", ".join([name, *(f"{key.rpartition('.')[2]}={values[key]}" for key in keys if key in values)])
