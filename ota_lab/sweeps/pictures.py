"""The sweep report's charts as PNG files, for documents."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ota_gym.files import atomic_write

# The report's light palette.
_COLOURS = {"ink": "#1c2430", "plain": "#7d8590"} | {
    f"series-{index}": colour
    for index, colour in enumerate(
        ("#0f7f86", "#7a5bc7", "#dd8a1c", "#2f6fd0", "#c8467c", "#5d9130", "#946039", "#39a9c9")
    )
}
_MOST_IN_LEGEND = 20


def save_chart(path: Path, chart: Mapping[str, Any]) -> None:
    """Draw one of `sweep_charts`."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    lines = []
    for series in chart["series"]:
        x, mean, low, high = zip(*series["points"], strict=True)
        colour = _COLOURS[series["colour"]]
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        style = "--" if series["isBound"] else "-" if series["isLevel"] else "o-"
        lines += axes.plot(x, mean, style, color=colour, markersize=4, linewidth=1.3 if series["isBound"] else 2)
    means = [point[1] for series in chart["series"] for point in series["points"]]
    if max(means) > 5 * min(means) > 0:
        axes.set_yscale("log")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes.yaxis.set_major_formatter("{x:,.0f}")
    if chart["isShare"]:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(chart["title"], loc="left", weight="bold", parse_math=False)
    axes.set_xlabel(chart["axis"], parse_math=False)
    axes.set_ylabel("mean COC, vehicle-steps; bands are 95% intervals" if chart["hasBands"] else "COC, vehicle-steps")
    axes.set_axisbelow(True)
    axes.grid(color="#e4e3dd")
    axes.spines[["top", "right"]].set_visible(False)
    labels = [series["label"][:50] for series in chart["series"]][:_MOST_IN_LEGEND]
    legend = figure.legend(lines[: len(labels)], labels, loc="outside right center", frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)
    with atomic_write(path, "wb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure.savefig(file, format="png", dpi=130, metadata={"Software": None})
