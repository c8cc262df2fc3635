"""One MFD from a cloud of readings, by least squares among the curves that bend only downward up to their peak."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ota_gym.arrays import Floats
from ota_gym.importers.options import ImportOptions

# Readings are weighed in so many bands of density, so that the few congested ones count beside the many light ones.
_BANDS, _MOST_READINGS = 24, 2000
_PEAKS_TRIED, _RISING_PIECES, _FALLING_PIECES = 60, 12, 2
# A fall is believed only if the readings follow it for at least this share of their reach.
_LEAST_FALL = 0.15
# Readings show congestion when traffic has slowed to this share of free speed, or when the last quarter of their reach
# adds this little flow. Over a shorter stretch, noise alone levels a curve off.
_CONGESTED_SPEED, _LEVEL_GAIN = 0.55, 0.01
# Equally likely values with the spread of a standard normal one.
_BLUR_POINTS = (-1.5, -0.5, 0.0, 0.5, 1.5)
# A point is dropped where the curve is within this share of its flow without it.
_NEGLIGIBLE = 0.01
# Jam is at least this many times as dense as the densest reading, unless the flow has fallen to this share by then.
_JAM_BEYOND, _FALLEN = 1.5, 0.6


class Shape(NamedTuple):
    """A curve that is straight between its points, from (0, 0). Any units will do."""

    density: Floats
    flow: Floats

    def at(self, density: Floats) -> Floats:
        return np.interp(density, self.density, self.flow)

    @property
    def free_speed(self) -> float:
        return float(self.flow[1] / self.density[1])

    def is_level_from(self, share: float) -> bool:
        """Whether it has stopped rising by this share of its reach."""
        return bool(self.flow[-1] <= (1 + _LEVEL_GAIN) * self.at(share * self.density[-1]))

    @property
    def is_congested(self) -> bool:
        return self.is_level_from(0.75) or bool(self.flow[-1] < _CONGESTED_SPEED * self.free_speed * self.density[-1])


def running_means(values: Floats, count: int) -> Floats:
    """Of each run of `count` rows."""
    count = min(max(count, 1), len(values))
    sums = np.cumsum(np.concatenate([0 * values[:1], values]), axis=0)
    return np.maximum(sums[count:] - sums[:-count], 0) / count


def band_weights(density: Floats) -> Floats:
    """Bands are narrow at low density, where a long queue would otherwise leave the whole rising side in one."""
    band = np.minimum((np.sqrt(density / density.max()) * _BANDS).astype(np.int64), _BANDS - 1)
    return 1 / (np.bincount(band)[band] + len(band) / _BANDS / 4)


def fit_shape(density: Floats, flow: Floats, blur: float = 0.0) -> Shape | None:
    """As far as the readings go. It is None if they show no flow.

    `blur` is the densities' relative error. It rounds off a curve's top, so the curve is fitted as seen through it.
    """
    reach = float(np.quantile(density, 0.998, method="higher"))
    density, flow = density[density <= reach], flow[density <= reach]
    weight = band_weights(density)
    if len(density) > _MOST_READINGS:  # Those of nearly one density count as their mean.
        cell = np.unique((np.sqrt(density / reach) * _MOST_READINGS / 4).astype(np.int64), return_inverse=True)[1]
        density, flow = (np.bincount(cell, weight * part) / np.bincount(cell, weight) for part in (density, flow))
        weight = np.bincount(cell, weight).astype(np.float64)
    weight = np.sqrt(weight)
    peaks = [*(reach * (1 - _LEAST_FALL) * np.linspace(0.1, 1, _PEAKS_TRIED) ** 2), reach]
    _, shape = min((_fit_with_peak(density, flow, weight, peak, reach, blur) for peak in peaks), key=lambda fit: fit[0])
    if not shape.flow.any():
        return None
    # The densest readings are those that erred upward, and they level off even a straight line.
    shape, sure = _simplified(shape), reach / (1 + 2 * blur)
    knots = np.append(shape.density[shape.density < 0.99 * sure], sure)
    short = Shape(knots, shape.at(knots))
    return short if blur and not short.is_congested else shape


def completed(shape: Shape, estimate: Shape) -> Shape:
    """Out to jam. Where the readings never reach congestion, it rises on to at least the `estimate`'s capacity."""
    density, flow = shape
    if not flow[-1]:
        end = flow[1:].argmin() + 2
        return Shape(density[:end], flow[:end])
    if not shape.is_congested:
        density, flow = density[: flow.argmax() + 1], flow[: flow.argmax() + 1]
        # Like a parabola's, its last slope halves on the way to the top.
        slope = (flow[-1] - flow[-2]) / (density[-1] - density[-2]) / 2
        gain = max(slope * density[-1] / 2, estimate.flow.max() - flow[-1])
        density, flow = (
            np.append(density, density[-1] + gain / max(slope, shape.free_speed / 8)),
            np.append(flow, flow[-1] + gain),
        )
    top = flow.argmax()
    jam = max(_JAM_BEYOND * density[-1], ImportOptions.jam_ratio * density[top])
    if flow[-1] < _FALLEN * flow[top]:
        slope = max(
            (flow[-2] - flow[-1]) / (density[-1] - density[-2]), (flow[top] - flow[-1]) / (density[-1] - density[top])
        )
        jam = density[-1] + flow[-1] / slope
    return _simplified(Shape(np.append(density, jam), np.append(flow, 0.0)))


def _fit_with_peak(
    density: Floats, flow: Floats, weight: Floats, peak: float, reach: float, blur: float
) -> tuple[float, Shape]:
    # No bend lies under the lightest readings, where nothing would hold it.
    first = min(max(0.08 * peak, np.quantile(density, 0.05)), 0.9 * peak)
    rising = np.append(0, np.geomspace(first, peak, _RISING_PIECES))
    falling = np.linspace(peak, reach, _FALLING_PIECES + 1) if peak < reach else np.array([peak])

    def terms(at: Floats) -> Floats:
        """Any sum of these with no negative factor is concave up to the peak, and never rises after it."""
        drops = np.clip(at[:, None] - falling[:-1], 0, np.diff(falling))
        return np.hstack([np.minimum(at[:, None], rising[1:]), -drops])

    seen = np.mean([terms(density * (1 + blur * point)) for point in (_BLUR_POINTS if blur else [0])], axis=0)
    factors, error = nnls(seen * weight[:, None], flow * weight, maxiter=1000)
    knots = np.append(rising, falling[1:])
    return error, Shape(knots, np.maximum(terms(knots) @ factors, 0))


def _simplified(shape: Shape) -> Shape:
    knots, flows = shape
    while len(knots) > 2:
        between = flows[:-2] + (flows[2:] - flows[:-2]) * (knots[1:-1] - knots[:-2]) / (knots[2:] - knots[:-2])
        misses = np.abs(between - flows[1:-1]) / np.maximum(flows[1:-1], 1e-12)
        if misses.min() > _NEGLIGIBLE:
            break
        knots, flows = (np.delete(values, misses.argmin() + 1) for values in (knots, flows))
    return Shape(knots, flows)
