"""Cities for tests."""

from pathlib import Path

import numpy as np
import pytest

from ota_gym import Boundary, Region, Scenario, load_scenario

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
# Files that the released version wrote, in format 1.
STORED = ROOT / "tests" / "data" / "format1"


def shared_case(name):
    """A reference case from outside the project. Skips the test where it is absent."""
    if not (SHARED / "cases" / name).is_dir():
        pytest.skip("the reference cases are not on this machine")
    return load_scenario(SHARED / "cases" / name)


def region(name, **changes):
    values = {
        "length_km": 1,
        "trip_length_km": 1,
        "free_speed_kmh": 60,
        "critical_density": 30,
        "jam_density": 130,
        "max_admission_veh_h": 3600,
    }
    return Region(name=name, **(values | changes))


def line3(vehicles=100.0, capacity_veh_h=1800):
    """A - B - C, with trips from A that want to be in C between minutes 10 and 20 of 30."""
    desired = np.zeros((60, 1))
    desired[20:40] = vehicles / 20
    return Scenario(
        name="line3",
        regions=tuple(region(name) for name in "ABC"),
        boundaries=tuple(
            Boundary(source=a, target=b, capacity_veh_h=capacity_veh_h, alpha=0.25) for a, b in ("AB", "BA", "BC", "CB")
        ),
        pairs=(("A", "C"),),
        desired_arrivals=desired,
        step_seconds=30,
        start_seconds=8 * 3600,
    )


def random_city(seed, steps=60):
    """Uneven regions on a one-way ring with chords, tight boundaries and noisy, often overloaded demand."""
    rng = np.random.default_rng(seed)
    names = [f"R{i}" for i in range(rng.integers(2, 7))]
    regions = [
        region(
            name,
            length_km=rng.uniform(0.5, 3),
            trip_length_km=rng.choice([0.5, rng.uniform(0.5, 1.6)], p=[0.15, 0.85]),
            critical_density=rng.uniform(15, 45),
            jam_density=rng.uniform(70, 150),
            max_admission_veh_h=rng.uniform(600, 5000),
        )
        for name in names
    ]
    joined = set(zip(names, names[1:] + names[:1], strict=True))
    joined |= {(a, b) for a in names for b in names if a != b and rng.random() < 0.3}
    boundaries = [
        Boundary(source=a, target=b, capacity_veh_h=rng.uniform(300, 3000), alpha=rng.uniform(0.05, 0.6))
        for a, b in sorted(joined)
    ]
    pairs = sorted({(str(rng.choice(names)), str(rng.choice(names))) for _ in range(rng.integers(1, 8))})
    desired = np.zeros((steps, len(pairs)))
    first, last = steps // 4, steps * 2 // 3
    peak = np.exp(rng.uniform(np.log(0.5), np.log(25), len(pairs)))
    desired[first:last] = peak * rng.uniform(0.2, 1.8, (last - first, len(pairs)))
    return Scenario(f"random{seed}", tuple(regions), tuple(boundaries), tuple(pairs), desired, 30.0)
