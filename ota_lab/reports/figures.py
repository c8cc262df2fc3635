"""The paper's two figures, redrawn from our own runs, with the numbers behind them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from ota_gym import Scenario
from ota_gym.files import atomic_write, write_csv
from ota_gym.folders import Kind
from ota_lab.evaluation.pareto import FrontPoint, RealisedFront

FIGURE_FILES = tuple(f"fig{number}.{kind}" for number in (1, 2) for kind in ("png", "svg", "csv"))
FIGURES = Kind("figures", "the figures", FIGURE_FILES)
_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#6b7280"


class Fronts(NamedTuple):
    realised: RealisedFront
    relaxed: Sequence[FrontPoint]


def write_fronts_table(path: Path, fronts: Mapping[str, Fronts]) -> None:
    rows = []
    for name, (realised, relaxed) in fronts.items():
        roles = {realised.points[0].beta: "ota anchor", realised.points[-1].beta: "ttt anchor"}
        roles[realised.nash.beta] = "nash"
        rows += [(name, "realised", *point[:3], roles.get(point.beta, "")) for point in realised.points]
        rows += [(name, "relaxed", *point[:3], "") for point in relaxed]
    write_csv(path, ("scenario", "front", "beta", "ota", "ttt", "role"), rows)


def draw_fronts(folder: Path, fronts: Mapping[str, Fronts]) -> None:
    """Fig. 1: a panel for each scenario."""
    figure = Figure(figsize=(5.2 * len(fronts), 4), layout="constrained")
    for letter, axes, (name, both) in zip("abcdef", _panels(figure, len(fronts)), fronts.items(), strict=False):
        axes.set(title=f"({letter}) {name}", xlabel="OTA (vehicle-steps)", ylabel="TTT (vehicle-steps)")
        _draw_front(axes, both)
    _save(figure, folder / "fig1")
    write_fronts_table(folder / "fig1.csv", fronts)


def _draw_front(axes: Axes, fronts: Fronts) -> None:
    points, nash = fronts.realised.points, fronts.realised.nash
    if fronts.realised.collapsed:
        # Axes of a tenth of the cost, so that the solver's noise is not magnified into a front.
        reach = (nash.ota + nash.ttt) / 10
        axes.set(xlim=(nash.ota - reach / 10, nash.ota + reach), ylim=(nash.ttt - reach / 4, nash.ttt + reach))
        text = f"No trade-off to make: one plan is best\nin both (OTA {nash.ota:,.0f}, TTT {nash.ttt:,.0f})"
        axes.annotate(text, (nash.ota, nash.ttt), xytext=(16, 0), textcoords="offset points", va="center")
    else:
        for line, label, style, colour in (
            (fronts.relaxed, "Relaxed (P3)", "x--", _GREY),
            (points, "Realised in the plant", "o-", _BLUE),
        ):
            axes.plot([p.ota for p in line], [p.ttt for p in line], style, label=label, color=colour, markersize=4)
    for point, label, marker, colour in (
        (points[0], "OTA anchor", "<", _ORANGE),
        (points[-1], "TTT anchor", ">", "black"),
        (nash, "Nash point", "D", _GREEN),
    ):
        axes.plot(point.ota, point.ttt, marker, label=label, color=colour, markersize=9)
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.legend(frameon=False, loc="upper right")


def draw_cumulative_curves(folder: Path, scenario: Scenario, front: RealisedFront) -> None:
    """Fig. 2: admitted, exited and desired, for the Nash point and both anchors, and beneath it the last two's gap."""
    chosen = {"Nash point": front.nash, "TTT anchor": front.points[-1], "OTA anchor": front.points[0]}
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    minutes = np.arange(1, scenario.steps + 1) * scenario.step_seconds / 60
    rows: list[tuple[object, ...]] = []
    panels = _panels(figure, 3, rows=2)
    for letter, axes, beneath, (name, point) in zip("abc", panels[:3], panels[3:], chosen.items(), strict=True):
        assert point.episode is not None
        trace = point.episode.trace
        axes.plot(minutes, trace.admitted, color=_BLUE, label="Admitted")
        axes.plot(minutes, trace.arrived, color=_ORANGE, label="Exited")
        axes.plot(minutes, trace.desired, color="black", linestyle=":", label="Desired")
        title = f"({letter}) {name}\nOTA {point.ota:,.0f}, TTT {point.ttt:,.0f}"
        axes.set(title=title, ylabel="Vehicles, cumulative")
        axes.legend(frameon=False, loc="upper left")
        beneath.axhline(0, color="black", linestyle=":")
        beneath.plot(minutes, trace.arrived - trace.desired, color=_ORANGE)
        beneath.set(xlabel="Minutes", ylabel="Arrived − desired (above 0 is early)")
        if beneath is not panels[3]:
            beneath.sharey(panels[3])
        columns = np.column_stack([minutes, trace.admitted, trace.arrived, trace.desired])
        rows += [(name, *row) for row in columns.tolist()]
    _save(figure, folder / "fig2")
    write_csv(folder / "fig2.csv", ("point", "minute", "admitted", "exited", "desired"), rows)


def _panels(figure: Figure, count: int, rows: int = 1) -> list[Axes]:
    panels = [figure.add_subplot(rows, count, index + 1) for index in range(rows * count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return panels


def _save(figure: Figure, stem: Path) -> None:
    for kind in ("png", "svg"):
        with atomic_write(stem.with_suffix(f".{kind}"), "wb") as file:
            figure.savefig(file, format=kind, dpi=110)
