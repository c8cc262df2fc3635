"""What a calibration finds, whatever its readings came from."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ota_gym import Region, Scenario
from ota_gym.arrays import Floats
from ota_gym.importers.regions import rounded
from ota_gym.scenario.origin import ImportNotes
from ota_gym.scenario.parts import with_region_values
from ota_gym.streets.regions import RegionalStreets
from ota_lab.calibration.curves import Shape, band_weights, completed, fit_shape

FITTED, STILL_RISING, NEVER_CONGESTED = "fitted", "still rising", "never congested"
NO_MFD, NO_DATA, TOO_SHORT = "no usable MFD", "too few readings", "shorter than a step"
_LEAST_READINGS = 12
# A region has no usable MFD where its readings lie this share of capacity from the best curve.
_MOST_SCATTER = 0.2


class Cloud(NamedTuple):
    """A region's readings, for each lane: veh/km and veh/h. `blur` is the relative error of the densities."""

    density: Floats
    flow: Floats
    blur: float = 0.0

    def with_traffic(self) -> "Cloud":
        kept = (self.density > 0) & np.isfinite(self.flow)
        return Cloud(self.density[kept], self.flow[kept], self.blur)

    def error(self, shape: Shape, capacity: float) -> float | None:
        """The root mean square of the misses, with each band of density counting alike, as a share of `capacity`."""
        if not len(self.density):
            return None
        return float(
            np.sqrt(np.average((shape.at(self.density) - self.flow) ** 2, weights=band_weights(self.density)))
            / capacity
        )


class RegionFit(NamedTuple):
    """`seen` is the fit as far as the readings go, and `after` the whole curve that the city gets."""

    name: str
    finding: str
    before: Shape
    seen: Shape | None
    after: Shape
    fitted: Cloud
    held_out: Cloud
    trial: Shape | None = None  # the fit without the held-out readings, if `after` has seen them

    @property
    def errors(self) -> tuple[float | None, float | None]:
        """On the held-out readings, after and before, as shares of the highest flow of the fit."""
        capacity = (self.seen or self.after).flow.max()
        return self.held_out.error(self.trial or self.after, capacity), self.held_out.error(self.before, capacity)


class BoundaryFit(NamedTuple):
    """In veh/h. Unless it `is_full`, the most that was seen to cross is only a lower limit on its capacity."""

    source: str
    target: str
    before: float
    seen: float
    after: float
    is_full: bool
    held_out: float


@dataclass(frozen=True)
class Calibration:
    """`basis` is a sentence on the readings, `notes` say what else has changed, and `facts` go into the summary."""

    scenario: Scenario
    streets: RegionalStreets | None
    regions: list[RegionFit]
    boundaries: list[BoundaryFit]
    basis: str
    notes: list[str]
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # about the readings themselves


def shape_of(region: Region) -> Shape:
    top = region.critical_density, region.critical_density * region.free_speed_kmh
    density, flow = np.array([(0.0, 0.0), *(region.mfd_points or (top, (region.jam_density, 0.0)))]).T
    return Shape(density, flow)


def fit_region(name: str, before: Shape, fitted: Cloud, held_out: Cloud, *, trust_before: bool) -> RegionFit:
    """With `trust_before`, a region without a usable MFD keeps the curve that it had."""
    fitted, held_out = fitted.with_traffic(), held_out.with_traffic()
    seen = fit_shape(*fitted) if len(fitted.density) >= _LEAST_READINGS else None
    if seen is None:
        return RegionFit(name, NO_DATA, before, None, before, fitted, held_out)
    after, scatter = completed(seen, before), fitted.error(seen, seen.flow.max()) or 0.0
    if scatter > _MOST_SCATTER:
        return RegionFit(name, NO_MFD, before, seen, before if trust_before else after, fitted, held_out)
    finding = NEVER_CONGESTED if not seen.is_congested else FITTED if seen.is_level_from(0.9) else STILL_RISING
    return RegionFit(name, finding, before, seen, after, fitted, held_out)


def with_curve(region: Region, fit: RegionFit, **values: float) -> Region:
    if fit.after is fit.before:
        return region
    points = [(rounded(density), rounded(flow)) for density, flow in zip(*fit.after, strict=True)][1:]
    return Region(**with_region_values(region.model_dump(), {"mfd_points": points, **values}))


def with_verdict(city: Scenario, *, too_light_vehicles: int) -> Scenario:
    """A trial's verdict goes with the city's notes. With 0, that of an earlier calibration is withdrawn."""
    if not (city.imported or too_light_vehicles):
        return city
    notes = city.imported or ImportNotes(assumptions=[], warnings=[])
    return city.replace(imported=notes.model_copy(update={"too_light_vehicles": too_light_vehicles}))
