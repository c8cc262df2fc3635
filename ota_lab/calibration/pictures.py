"""A calibration's pictures: the fits over their readings, the boundaries, and a map of the regions."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym.files import atomic_write
from ota_gym.importers.drawing import blank_map, draw_roads, label_region
from ota_gym.streets.network import ROAD
from ota_gym.streets.regions import RegionalStreets
from ota_lab.calibration.fits import FITTED, BoundaryFit, RegionFit

_INK, _GREY, _TEAL, _ORANGE = "#1c2430", "#9aa1ab", "#0f7f86", "#dd8a1c"
_MOST_PANELS, _MOST_DOTS, _MOST_BOUNDARIES = 64, 3000, 80


def draw_curves(path: Path, fits: list[RegionFit]) -> None:
    """Of more than 64 regions, those with the largest errors."""
    if len(fits) > _MOST_PANELS:
        fits = sorted(fits, key=lambda fit: -(fit.errors[0] or 0))[:_MOST_PANELS]
    columns = math.ceil(math.sqrt(len(fits)))
    rows = math.ceil(len(fits) / columns)
    figure = _figure(max(3.2 * columns, 7.5), 2.5 * rows + 1.2)
    for number, fit in enumerate(fits, start=1):
        axes = figure.add_subplot(rows, columns, number)
        for cloud, colour, label in ((fit.fitted, _TEAL, "readings"), (fit.held_out, _ORANGE, "held out")):
            every = len(cloud.density) // _MOST_DOTS + 1
            axes.plot(
                cloud.density[::every], cloud.flow[::every], ".", color=colour, markersize=2.5, alpha=0.5, label=label
            )
        axes.plot(*fit.before, color=_GREY, linewidth=1.2, label="before")
        axes.plot(*fit.after, "--", color=_INK, linewidth=1.2, label="assumed beyond the readings")
        axes.plot(*(fit.seen or ([], [])), color=_INK, linewidth=2, label="fit")
        reach = fit.seen.density[-1] if fit.seen else fit.after.density[-1]
        axes.set(
            xlim=(0, 1.35 * reach),
            ylim=(0, 1.25 * max((fit.seen or fit.after).flow.max(), fit.fitted.flow.max(initial=0))),
        )
        finding = "" if fit.finding == FITTED else f": {fit.finding}"
        axes.set_title(fit.name[:24] + finding, loc="left", fontsize=10, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False, markerscale=4)
    figure.supxlabel("density, veh/km in a lane", fontsize=10)
    figure.supylabel("flow, veh/h in a lane", fontsize=10)
    _save(figure, path)


def draw_boundaries(path: Path, fits: list[BoundaryFit]) -> None:
    """Of more than 80 boundaries, the fullest."""
    fits = sorted(fits, key=lambda fit: (not fit.is_full, -fit.seen / fit.before))[:_MOST_BOUNDARIES]
    figure = _figure(8, 0.2 * len(fits) + 1.6)
    axes, rows = figure.add_subplot(), np.arange(len(fits))
    for is_full, colour, label in (
        (True, _TEAL, "capacity, measured"),
        (False, "#cfe3e4", "capacity, assumed: never full"),
    ):
        if chosen := [row for row in rows if fits[row].is_full == is_full]:
            axes.barh(chosen, [fits[row].after for row in chosen], color=colour, label=label)
    axes.plot([fit.before for fit in fits], rows, "|", color=_GREY, markeredgewidth=2.5, markersize=9, label="before")
    axes.plot([fit.seen for fit in fits], rows, ".", color=_INK, label="most seen")
    axes.plot([fit.held_out for fit in fits], rows, "x", color=_ORANGE, markersize=5, label="held out")
    axes.set_yticks(rows, [f"{fit.source[:20]} to {fit.target[:20]}" for fit in fits], fontsize=8, parse_math=False)
    axes.set(xlabel="veh/h", ylim=(len(fits), -1))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    _save(figure, path)


def draw_regions(path: Path, city: RegionalStreets, credit: str) -> None:
    """Roads in their region's colour. A region of a single place is a star."""
    streets, region = city.city.streets, city.node_region
    roads = (streets.kind == ROAD) & (streets.region >= 0)
    tail, head = streets.tail[roads], streets.head[roads]
    figure, axes, colours = blank_map(len(streets.region_names), region[tail], region[head])
    draw_roads(
        axes, list(streets.xy_km[np.column_stack([tail, head])]), colours[region[tail]], colours[region[head]], 1.8
    )
    for number, name in enumerate(streets.region_names.tolist()):
        own = (region == number) & np.isfinite(streets.xy_km[:, 0])
        if own.any():
            xy, is_place = streets.xy_km[own], len(set(streets.node_ids[own])) == 1
            centre = xy[np.linalg.norm(xy - np.median(xy, axis=0), axis=1).argmin()]
            axes.plot(*centre, "*" if is_place else "", color=colours[number], markersize=16)
            label_region(axes, name, centre, colours[number], 20 * is_place)
    axes.margins(0.08)
    axes.set_title(f"{streets.name[:60]}: {len(streets.region_names)} regions, as calibrated", parse_math=False)
    figure.text(0.99, 0.01, credit, ha="right", fontsize=8, parse_math=False)
    _save(figure, path)


def _figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure  # Slow to import.

    return Figure(figsize=(width, height), layout="constrained")


def _save(figure: Any, path: Path) -> None:
    # A glyph that the font lacks is drawn as a box, which says enough.
    with atomic_write(path, "wb") as file, warnings.catch_warnings(action="ignore"):
        figure.savefig(file, format="png", dpi=110, metadata={"Software": None})
