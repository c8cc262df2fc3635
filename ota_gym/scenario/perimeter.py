"""The field's standard problem of perimeter control."""

import numpy as np

from ota_gym.scenario.definition import Scenario
from ota_gym.scenario.parts import Boundary, OnRoad, Region, Sensors, Surprises

# From Geroliminis, Haddad and Ramezani (2013): Yokohama's outflow in veh/h as a cubic in the vehicles, the jam,
# the gates, and each pair's vehicles at the start.
_CUBIC = (1.4877e-7, -2.9815e-3, 15.0912, 0.0)
_JAM_VEHICLES = 10_000
_GATE = (0.1, 0.9)
_PAIRS = (("1", "1"), ("1", "2"), ("2", "1"), ("2", "2"))
_AT_START = (2700, 2700, 2000, 2000)
# Ours: each pair's departures in veh/s, at these minutes.
_MINUTES = (0, 15, 45, 60)
_QUIET_VEH_S, _PEAK_VEH_S = 0.25, (0.9, 3.2, 1.2, 1.5)
# Ours too. The lengths only give the curve its units.
_STEPS, _PIECES = 120, 50
_LENGTH_KM, _TRIP_KM = 100.0, 2.3
# More than a whole region in a step, so that only space limits what enters.
_UNLIMITED_VEH_H = 1e6


def two_region() -> Scenario:
    crowds = np.linspace(0, _JAM_VEHICLES, _PIECES + 1)[1:]
    outflows = np.append(np.polyval(_CUBIC, crowds[:-1]), 0)
    points = tuple(zip(crowds / _LENGTH_KM, outflows * _TRIP_KM / _LENGTH_KM, strict=True))
    values = {"length_km": _LENGTH_KM, "trip_length_km": _TRIP_KM, "max_admission_veh_h": _UNLIMITED_VEH_H}
    minutes = np.arange(_STEPS) + 0.5
    rates = [np.interp(minutes, _MINUTES, [_QUIET_VEH_S, peak, peak, _QUIET_VEH_S]) for peak in _PEAK_VEH_S]
    return Scenario(
        name="two-region",
        regions=tuple(
            Region.model_validate({"name": n, "x": int(n), "y": 0, "mfd_points": points} | values) for n in "12"
        ),
        boundaries=tuple(
            Boundary(source=source, target=target, capacity_veh_h=_UNLIMITED_VEH_H, alpha=0, gate=_GATE)
            for source, target in ("12", "21")
        ),
        pairs=_PAIRS,
        desired_arrivals=60 * np.transpose(rates),
        step_seconds=60,
        start_seconds=7 * 3600,
        vehicles_at_start=tuple(
            OnRoad(origin=origin, destination=destination, vehicles=vehicles)
            for (origin, destination), vehicles in zip(_PAIRS, _AT_START, strict=True)
        ),
        departures="given",
        routes="fastest",
    )


def two_region_noisy() -> Scenario:
    """Its surprises and sensors are ours."""
    return two_region().replace(
        name="two-region-noisy",
        surprises=Surprises(demand_drift=0.05, outflow_scatter=0.05),
        sensors=Sensors(noise=0.05),
    )
