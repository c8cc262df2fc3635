"""A map of an import's regions."""

import math
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.files import atomic_write
from ota_gym.importers.city import ImportedCity
from ota_gym.importers.sumo.travellers import SYNTHETIC
from ota_gym.streets.geography import halves, moved_onto
from ota_gym.streets.network import ROAD

_GREY = (0.6, 0.6, 0.6, 1.0)
_NAMED_STREETS = 12


def draw_map(city: ImportedCity, path: Path) -> None:
    """Roads in their region's colour and as wide as their capacity, with the zones as dots."""
    roads, parts, network = city.roads, city.partition, city.scenario.network
    figure, axes, colours = blank_map(len(parts.names), network.source, network.target)
    tail, head, capacity = roads.tail[roads.road], roads.head[roads.road], roads.capacity_veh_h[roads.road]
    widths = np.clip(60 / np.sqrt(len(tail)), 0.5, 2.5) * np.clip(np.sqrt(capacity / np.median(capacity)), 0.5, 2)
    lines, names = _lines_and_names(city, tail, head)
    draw_roads(axes, lines, colours[parts.region[tail]], colours[parts.region[head]], widths)
    size = np.clip(1500 / roads.zone.sum(), 4, 40)
    x, y = parts.xy[roads.zone].T
    axes.scatter(x, y, s=size, c=colours[parts.region[roads.zone]], zorder=3, linewidths=0)
    for number, name in enumerate(parts.names):
        xy = parts.xy[(parts.region == number) & np.isfinite(parts.xy[:, 0])]
        if len(xy):
            label_region(axes, name, np.median(xy, axis=0), colours[number])
    axes.autoscale_view()
    layout = "" if parts.has_coordinates else "\nNo coordinates: nodes are placed by their distances along the roads"
    dots = "where trips start or end" if city.sumo_files else "zones"
    synthetic = "\nThe trips are synthetic" * bool(city.facts.get("synthetic"))
    name = city.scenario.name.removesuffix(SYNTHETIC)[:60]
    axes.set_title(
        f"{name}: {len(parts.names)} regions. Lines are roads, and dots are {dots}.{layout}{synthetic}",
        parse_math=False,
    )
    _draw_scale(axes, roads.true_km if parts.has_coordinates else math.nan)
    if credit := city.facts.get("credit"):
        axes.annotate(credit, (1, 0), (0, -30), "axes fraction", "offset points", ha="right", va="top", fontsize=8)
    # A glyph that the font lacks is drawn as a box, which says enough.
    with atomic_write(path, "wb") as file, warnings.catch_warnings(action="ignore"):
        _name_streets(axes, lines, names, capacity)
        figure.savefig(file, format="png", dpi=120, bbox_inches="tight")


def blank_map(regions: int, source: Ints, target: Ints) -> tuple[Any, Any, Floats]:
    """A figure, its axes, and a colour for each region that differs from its neighbours'. The last is for region -1."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    palette = [colour for number, colour in enumerate(colormaps["tab10"](range(10))) if number != 7]
    chosen: list[int] = []
    for region in range(regions):
        near = {
            chosen[other] for other in {*target[source == region], *source[target == region]} if 0 <= other < region
        }
        chosen.append(min(range(len(palette)), key=lambda colour: (colour in near, chosen.count(colour))))
    figure = Figure(figsize=(9, 8), layout="constrained")
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()
    return figure, axes, np.array([*(palette[number] for number in chosen), _GREY])


def draw_roads(axes: Any, lines: list[Floats], at_tail: Floats, at_head: Floats, widths: Floats | float) -> None:
    """Each half of a road in the colour of its end."""
    from matplotlib.collections import LineCollection

    for colours, half in zip((at_tail, at_head), zip(*map(halves, lines), strict=True), strict=True):
        axes.add_collection(LineCollection(half, colors=colours, linewidths=widths))


def label_region(axes: Any, name: str, xy: Floats, colour: Floats, raised_points: float = 0) -> None:
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": colour, "alpha": 0.9}
    axes.annotate(
        name[:30],
        xy,
        (0, raised_points),
        textcoords="offset points",
        ha="center",
        va="center",
        bbox=box,
        parse_math=False,
    )


def _lines_and_names(city: ImportedCity, tail: Ints, head: Ints) -> tuple[list[Floats], list[str]]:
    """Of those roads. The streets have both, but their own order of links and their own coordinates."""
    lines = list(city.partition.xy[np.column_stack([tail, head])])
    names = [""] * len(lines)
    if city.street_city is None or not city.partition.has_coordinates:
        return lines, names
    streets = city.street_city.streets
    bent = np.unique(streets.bends.link)
    line_of = dict(zip(bent.tolist(), streets.lines_km(bent), strict=True))
    between = defaultdict(list)
    for link in np.flatnonzero((streets.kind == ROAD) & streets.allowed[0]).tolist():
        between[streets.node_ids[streets.tail[link]], streets.node_ids[streets.head[link]]].append(link)
    for road, (start, end) in enumerate(zip(tail, head, strict=True)):
        if own := between[city.roads.nodes[start], city.roads.nodes[end]]:
            names[road] = "".join(streets.streets_along([link := own.pop()]))
            if link in line_of:
                lines[road] = moved_onto(line_of[link], lines[road])
    return lines, names


def _name_streets(axes: Any, lines: list[Floats], names: list[str], capacity_veh_h: Floats) -> None:
    """The longest and widest, each at the middle of its longest road, as far as no label hides another."""
    from matplotlib.patheffects import withStroke

    roads_of = defaultdict(list)
    for road in np.flatnonzero(names):
        roads_of[names[road]].append((np.hypot(*np.diff(lines[road], axis=0).T).sum() * capacity_veh_h[road], road))
    if not roads_of:
        return
    axes.figure.draw_without_rendering()  # Labels have no size before.
    taken = [label.get_window_extent().padded(6) for label in axes.texts]
    style = {"fontsize": 7, "parse_math": False, "path_effects": [withStroke(linewidth=2.5, foreground="white")]}
    for name in sorted(roads_of, key=lambda name: -sum(size for size, _ in roads_of[name]))[:_NAMED_STREETS]:
        middle = halves(lines[max(roads_of[name])[1]])[1][0]
        label = axes.text(*middle, name[:30], ha="center", va="center", zorder=4, **style)
        if label.get_window_extent().count_overlaps(taken):
            label.remove()
        else:
            taken.append(label.get_window_extent().padded(2))


def _draw_scale(axes: Any, true_km: float) -> None:
    """Where the coordinates' unit is not known, the map's scale comes from the links' lengths."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    size = 1.0 if math.isnan(true_km) else true_km
    km = scale_km(max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim()) / 2) * size)
    label = "about " * math.isnan(true_km) + (f"{km:g} km" if km >= 1 else f"{1000 * km:g} m")
    place = {"bbox_to_anchor": (0, 0), "bbox_transform": axes.transAxes}
    axes.add_artist(
        AnchoredSizeBar(
            axes.transData, km / size, label, "upper left", frameon=False, sep=4, size_vertical=km / size / 60, **place
        )
    )


def scale_km(width_km: float) -> float:
    """The longest round length within a quarter of the width."""
    power = 10 ** math.floor(math.log10(width_km / 4))
    return max(step * power for step in (1, 2, 5) if step * power <= width_km / 4 * 1.0001)
