"""What `ota benchmark` writes and shows."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym.files import atomic_write, write_csv
from ota_gym.folders import Kind, replacing
from ota_lab.folders import FORMAT, SUMMARY, write_json

CITIES, PROFILES = "cities.csv", "profiles.png"
BENCHMARK = Kind("benchmark", "a run", (SUMMARY, CITIES, PROFILES), witness=PROFILES)
HEADER = ("controller", "regret", "95% interval", "worst tenth", "gridlocks", "ms a decision")
# The picture's axis is logarithmic, so smaller regrets are drawn at this one.
_LEAST_REGRET = 1e-3


def write_benchmark(folder: Path, summary: Mapping[str, Any], rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    content = {"format": FORMAT, "command": "benchmark", **summary}
    with replacing(folder, BENCHMARK) as draft:
        write_csv(draft / CITIES, list(rows[0]), (row.values() for row in rows))
        draw_profiles(draft / PROFILES, summary)
        write_json(draft / SUMMARY, content)
    return content


def leaderboard(summary: Mapping[str, Any]) -> list[list[str]]:
    """Rows under `HEADER`, from the least regret up."""
    return [
        [
            row["controller"],
            f"{row['regret']:,.1%}",
            "{:,.1%} to {:,.1%}".format(*row["regret_interval"]) if row["regret_interval"] else "",
            f"{row['worst_tenth']:,.1%}",
            f"{row['gridlocks']} of {summary['cities']}",
            f"{row['decision_ms']:.2f}",
        ]
        for row in sorted(summary["controllers"], key=lambda row: row["regret"])
    ]


def draw_profiles(path: Path, summary: Mapping[str, Any]) -> None:
    """For each controller, the share of the cities on which its regret is at most so much."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes, rows = figure.subplots(), sorted(summary["controllers"], key=lambda row: row["regret"])
    highest, lines = 1.5 * max(0.1, *(max(row["regret_by_city"]) for row in rows)), []
    for row in rows:
        regrets = np.sort(np.maximum(row["regret_by_city"], _LEAST_REGRET))
        shares = np.arange(len(regrets) + 1) / len(regrets)
        lines += axes.step([_LEAST_REGRET, *regrets, highest], [*shares, 1], where="post", linewidth=2)
    axes.set(xscale="log", xlim=(_LEAST_REGRET, highest), ylim=(0, 1.02))
    axes.set(xlabel="regret: cost over the lower bound, minus 1", ylabel="cities with at most that regret")
    axes.set_title(f"{summary['cities']:,} {summary['split']} cities, {summary['level']}", loc="left", weight="bold")
    axes.xaxis.set_major_formatter(lambda regret, _: f"{100 * regret:,g}%")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(color="#e4e3dd")
    axes.spines[["top", "right"]].set_visible(False)
    legend = figure.legend(lines, [row["controller"][-40:] for row in rows], loc="outside right center", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    with atomic_write(path, "wb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format="png", dpi=130)
