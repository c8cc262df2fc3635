"""The colour of a region's load, which is its accumulation over the critical one, in every picture and report.

Good plans ride just under a load of 1, and a few percent more is already the start of a jam. So the hue jumps there.
"""

from typing import Any

RGB = tuple[int, int, int]

# Loads that round to 100% count as at capacity.
OVERLOAD = 1.005
FLOWING: list[tuple[float, RGB]] = [(0.0, (238, 243, 241)), (0.5, (170, 219, 211)), (1.0, (54, 168, 165))]
# By the share of the way from `OVERLOAD` to jam.
JAMMING: list[tuple[float, RGB]] = [
    (0.0, (244, 196, 84)),
    (0.3, (226, 104, 48)),
    (0.7, (178, 36, 46)),
    (1.0, (135, 20, 45)),
]


def load_colours(jam_load: float) -> dict[str, Any]:
    """Matplotlib's `cmap` and `norm` for loads from 0 to `jam_load`."""
    from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm

    stops = [(load / 2, rgb) for load, rgb in FLOWING] + [((1 + share) / 2, rgb) for share, rgb in JAMMING]
    colours = LinearSegmentedColormap.from_list("load", [(at, [part / 255 for part in rgb]) for at, rgb in stops])
    return {"cmap": colours, "norm": TwoSlopeNorm(OVERLOAD, 0, max(jam_load, 2 * OVERLOAD))}
