"""Cities for tests."""

from pathlib import Path

import numpy as np
import pytest

from ota_gym import Boundary, Incident, OnRoad, Region, Scenario, load_scenario
from ota_gym.scenario import cubic_mfd, trapezoid_mfd, two_parabola_mfd
from ota_gym.scenario.parts import with_region_values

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


def curved(scenario, points=((12, 720), (25, 1260), (40, 1650), (55, 1800), (90, 1250), (130, 0))):
    """With one curve in every region, by default that of grid16-curved."""
    return scenario.replace(regions=[with_curve(place, points) for place in scenario.regions])


def with_curve(place, points):
    return Region(**with_region_values(place.model_dump(), {"mfd_points": points}))


def random_curved_city(seed, steps=60):
    """`random_city` with parabolas, trapezoids, cubics whose tails are not concave, bumpy curves and triangles."""
    city, rng = random_city(seed, steps), np.random.default_rng([seed, 1])

    def shaped(place):
        critical, jam = place.critical_density, place.jam_density
        parabolas = two_parabola_mfd(
            critical_density=critical, capacity_veh_h=30 * critical, jam_density=jam, pieces=int(rng.integers(2, 5))
        )
        shapes = [
            parabolas,
            trapezoid_mfd(free_speed_kmh=60, capacity_veh_h=40 * critical, wave_speed_kmh=50, jam_density=jam),
            cubic_mfd(60 / jam**2, -rng.uniform(119, 135) / jam, 60, pieces=3),
            [(density, flow * rng.uniform(0.6, 1)) for density, flow in parabolas],
        ]
        kind = rng.integers(len(shapes) + (place is not city.regions[0]))
        return with_curve(place, shapes[kind]) if kind < len(shapes) else place

    return city.replace(regions=[shaped(place) for place in city.regions])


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


def gated(scenario, gate=(0.1, 1.0)):
    """With this gate on every boundary, or with None on none."""
    return scenario.replace(boundaries=[boundary.model_copy(update={"gate": gate}) for boundary in scenario.boundaries])


def random_gated_city(seed, steps=60):
    """`random_city`, or every third time a curved one, with some gates, and often a crowded start or fixed controls."""
    city, rng = (random_city if seed % 3 else random_curved_city)(seed, steps), np.random.default_rng([seed, 2])
    most, sure = rng.choice([1.0, 0.9], p=[0.7, 0.3]), rng.integers(len(city.boundaries))
    boundaries = [
        boundary.model_copy(update={"gate": (rng.choice([0, 0.1, 0.3]), most)})
        if index == sure or rng.random() < 0.6
        else boundary
        for index, boundary in enumerate(city.boundaries)
    ]
    places = rng.integers(len(city.regions), size=len(city.pairs) * rng.integers(2))
    on_road = [
        OnRoad(
            origin=origin,
            destination=end,
            region=f"R{at}",
            vehicles=rng.uniform(0.2, 0.8) * city.network.jam[at] / (places == at).sum(),
        )
        for (origin, end), at in zip(city.pairs, places, strict=False)
    ]
    departures = str(rng.choice(["advised", "on_time", "given"], p=[0.5, 0.25, 0.25]))
    routes = str(rng.choice(["advised", "fastest"]))
    return city.replace(boundaries=boundaries, vehicles_at_start=on_road, departures=departures, routes=routes)


def realistic_line(vehicles=220.0, **sensors):
    """`line3` with the curve, surprises and sensors of grid16-realistic, and B halved for a while from minute 13."""
    like = load_scenario("grid16-realistic")
    incident = Incident(
        earliest_minute=13, latest_minute=13, duration_minutes=3, longest_minutes=6, capacity_share=0.5, region="B"
    )
    return curved(line3(vehicles)).replace(
        surprises=like.surprises.model_copy(update={"incidents": (incident,)}),
        sensors=like.sensors.model_copy(update=sensors),
    )
