"""Grid cities of any size, and the built-in scenarios made from them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ota_gym import limits
from ota_gym.errors import ScenarioError
from ota_gym.scenario.definition import Scenario
from ota_gym.scenario.parts import Boundary, Incident, Region, Sensors, Surprises, with_region_values
from ota_gym.scenario.perimeter import two_region, two_region_noisy

# The paper's values, except for the trip length and the admission limit, which it does not give.
_REGION: dict[str, Any] = {
    "length_km": 1.0,
    "trip_length_km": 1.0,
    "free_speed_kmh": 60.0,
    "critical_density": 30.0,
    "jam_density": 130.0,
    "max_admission_veh_h": 3600.0,
}
_BOUNDARY: dict[str, Any] = {"capacity_veh_h": 1800.0, "alpha": 0.25}
# Ours: the paper's free speed, capacity and jam density, with the round top of measured MFDs.
_CURVE = ((12, 720), (25, 1260), (40, 1650), (55, 1800), (90, 1250), (130, 0))
# Corners of the demand trapezoid, as shares of the horizon: minutes 20, 60, 80 and 120 of 140.
_CORNERS = np.array([1, 3, 4, 6]) / 7

STREET_GRID = "grid16-streets"
# Ours. A region has 14 lanes of 250 m on average, which carry 810 veh/h each, and a boundary has two.
_STREETS_REGION = {
    "length_km": 3.5,
    "trip_length_km": 0.5,
    "free_speed_kmh": 33.0,
    "critical_density": 13.5,
    "jam_density": 54.0,
    "max_admission_veh_h": 11340.0,
}
_STREETS_BOUNDARY = {"capacity_veh_h": 1620.0}
_STREETS_DEMAND_VEH_H = 7000


def grid_scenario(
    rows: int,
    columns: int,
    *,
    mean_demand_veh_h: float,
    origins: Sequence[int] | None = None,
    destinations: Sequence[int] | None = None,
    step_seconds: float = 30.0,
    horizon_minutes: float = 140.0,
    name: str | None = None,
) -> Scenario:
    """A grid of the paper's regions, numbered by rows from 1, with equal demand for every pair.

    By default every region sends trips to every other. Desired arrivals form a trapezoid over the middle
    five sevenths of the horizon, with a mean of `mean_demand_veh_h` there.
    """
    if rows < 1 or columns < 1:
        raise ScenarioError(f"a grid of {rows} by {columns} has no regions; give at least 1 by 1")
    if not (step_seconds > 0 and horizon_minutes * 60 >= step_seconds):
        raise ScenarioError("give a positive step_seconds, and a horizon_minutes of at least one step")
    ends = [rows * columns if given is None else len(given) for given in (origins, destinations)]
    limits.check_size(regions=rows * columns, pairs=ends[0] * ends[1], steps=horizon_minutes * 60 / step_seconds)
    numbers = range(1, rows * columns + 1)
    regions = [Region(name=str(n), x=(n - 1) % columns, y=rows - 1 - (n - 1) // columns, **_REGION) for n in numbers]
    neighbours = sorted([(n, n + 1) for n in numbers if n % columns] + [(n, n + columns) for n in numbers[:-columns]])
    boundaries = [
        Boundary(source=str(source), target=str(target), **_BOUNDARY)
        for one, other in neighbours
        for source, target in ((one, other), (other, one))
    ]
    pairs = [
        (str(origin), str(destination))
        for origin in (numbers if origins is None else origins)
        for destination in (numbers if destinations is None else destinations)
        if origin != destination or len(numbers) == 1
    ]
    steps = round(horizon_minutes * 60 / step_seconds)
    profile = np.interp((np.arange(steps) + 0.5) / steps, _CORNERS, [0, 1, 1, 0])
    vehicles = mean_demand_veh_h * horizon_minutes / 60 * (_CORNERS[-1] - _CORNERS[0])
    return Scenario(
        name=name or f"grid{rows}x{columns}",
        regions=tuple(regions),
        boundaries=tuple(boundaries),
        pairs=tuple(pairs),
        desired_arrivals=np.outer(vehicles * profile / profile.sum(), np.ones(len(pairs)) / max(len(pairs), 1)),
        step_seconds=step_seconds,
        start_seconds=7 * 3600,
    )


def _grid16(name: str, mean_demand_veh_h: float) -> Scenario:
    return grid_scenario(
        4,
        4,
        mean_demand_veh_h=mean_demand_veh_h,
        origins=(1, 2, 15, 16),
        destinations=(3, 4, 13, 14),
        name=name,
    )


def _grid16_uncertain() -> Scenario:
    # Demand peaks from minute 60 to 80, so the ten minutes always fall inside the peak.
    incident = Incident(earliest_minute=60, latest_minute=70, duration_minutes=10, capacity_share=0.5)
    surprises = Surprises(demand_error=0.1, compliance=0.85, capacity_variation=0.05, incidents=(incident,))
    return _grid16("grid16-uncertain", 4000).replace(surprises=surprises)


def _grid16_curved(name: str) -> Scenario:
    city = _grid16(name, 4000)
    changes = {"mfd_points": _CURVE}
    return city.replace(regions=[Region(**with_region_values(r.model_dump(), changes)) for r in city.regions])


def _grid16_realistic() -> Scenario:
    incident = Incident(
        earliest_minute=60, latest_minute=70, duration_minutes=5, longest_minutes=15, capacity_share=0.5
    )
    return _grid16_curved("grid16-realistic").replace(
        surprises=Surprises(compliance=0.85, demand_drift=0.1, outflow_scatter=0.05, incidents=(incident,)),
        sensors=Sensors(noise=0.1, bias=0.03, delay_steps=1, missing=0.05),
    )


def _grid16_streets() -> Scenario:
    """The regions of `ota_gym.streets.grid`, as an import would estimate them before any calibration."""
    city = _grid16(STREET_GRID, _STREETS_DEMAND_VEH_H)
    return city.replace(
        regions=[region.model_copy(update=_STREETS_REGION) for region in city.regions],
        boundaries=[boundary.model_copy(update=_STREETS_BOUNDARY) for boundary in city.boundaries],
    )


BUILT_IN: dict[str, Callable[[], Scenario]] = {
    "grid16-normal": lambda: _grid16("grid16-normal", 2500),
    "grid16-congested": lambda: _grid16("grid16-congested", 4000),
    "grid16-uncertain": _grid16_uncertain,
    "grid16-curved": lambda: _grid16_curved("grid16-curved"),
    "grid16-realistic": _grid16_realistic,
    STREET_GRID: _grid16_streets,
    "two-region": two_region,
    "two-region-noisy": two_region_noisy,
}


def tiny_city() -> Scenario:
    """A crowded one that plays in no time, for loading kernels."""
    return grid_scenario(2, 2, mean_demand_veh_h=5000, origins=(1,), destinations=(2, 4), horizon_minutes=14)
