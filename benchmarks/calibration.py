"""How well `ota calibrate --detectors` recovers known MFDs from the regional plant's noisy readings.

python benchmarks/calibration.py [TRIALS]
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ota_gym import OTAEnv, Region, Scenario, Sensors, State, load_scenario
from ota_gym.files import write_csv
from ota_gym.scenario import cubic_mfd, trapezoid_mfd, two_parabola_mfd
from ota_gym.scenario.parts import with_region_values
from ota_lab.calibration.detectors import read_detectors
from ota_lab.calibration.fits import FITTED, shape_of
from ota_lab.calibration.measured import calibrate_to_detectors

CURVES = {
    "triangle": ((30, 1800), (130, 0)),
    "grid16-curved": load_scenario("grid16-curved").regions[0].mfd_points,
    "two parabolas": two_parabola_mfd(critical_density=45, capacity_veh_h=1500, jam_density=120),
    "trapezoid": trapezoid_mfd(free_speed_kmh=50, capacity_veh_h=1400, wave_speed_kmh=20, jam_density=140),
    "cubic": cubic_mfd(0.0037, -1.05, 72),
}
SENSORS = Sensors(noise=0.1, delay_steps=1, missing=0.05)
LEVELS, MOST_ERROR = np.linspace(0.55, 1, 60), 0.05
HEADER = ("detector", "day", "time", "flow", "speed")


def with_curve(points: tuple) -> Scenario:
    city = load_scenario("grid16-congested")
    regions = [Region(**with_region_values(region.model_dump(), {"mfd_points": points})) for region in city.regions]
    return city.replace(regions=regions, sensors=SENSORS)


def readings(city: Scenario, seed: int) -> Iterator[tuple]:
    """Days without control. A region's flow is its read density times its read speed, so it has both errors."""
    for day, level in enumerate(LEVELS):
        env = OTAEnv(city.replace(desired_arrivals=city.desired_arrivals * level))
        state = State.from_info(city, env.reset(seed=seed * len(LEVELS) + day)[1])
        for step in range(city.steps):
            # A step is driven at the speed of the count at its start.
            before, state = state, State.from_info(city, env.step(np.zeros(env.action_space.shape, np.float32))[4])
            lost = before.missing[0] | state.missing[1]
            for at in np.flatnonzero(~lost):
                region = city.regions[at]
                kmh = state.speed[at] * region.free_speed_kmh
                yield region.name, day, city.clock(step), before.accumulation[at] / region.length_km * kmh, kmh


def errors(points: tuple, seed: int, folder: Path) -> np.ndarray:
    """For each fitted region, as shares of the true capacity: the miss of its own, and the rising side's worst."""
    truth, guess = with_curve(points), with_curve(((20, 990), (80, 0)))
    write_csv(folder / "readings.csv", HEADER, readings(truth, seed))
    found = calibrate_to_detectors(guess, read_detectors(folder / "readings.csv", guess))
    true, rows = shape_of(truth.regions[0]), []
    for fit in found.regions:
        if fit.finding == FITTED:
            densities = np.linspace(0, min(fit.seen.density[-1], truth.regions[0].critical_density), 100)
            rows.append(
                (fit.after.flow.max() - true.flow.max(), np.abs(fit.after.at(densities) - true.at(densities)).max())
            )
    return np.array(rows) / true.flow.max()


def main() -> None:
    trials, worst = int(sys.argv[1]) if sys.argv[1:] else 3, 0.0
    print("| curve | regions fitted | capacity: mean error | worst | rising side: worst miss |")
    with tempfile.TemporaryDirectory() as scratch:
        for name, points in CURVES.items():
            capacity, curve = np.vstack([errors(points, seed, Path(scratch)) for seed in range(trials)]).T
            worst = max(worst, np.abs(capacity).max())
            print(
                f"| {name} | {len(curve)} | {np.abs(capacity).mean():.1%} | "
                f"{np.abs(capacity).max():.1%} | {curve.max():.1%} |"
            )
    sys.exit(bool(worst > MOST_ERROR))


if __name__ == "__main__":
    main()
