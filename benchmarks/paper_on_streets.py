"""The paper's claims, on grid16-streets in UXsim after calibration.

python benchmarks/paper_on_streets.py [ROW ...]
"""

import sys
import warnings
from statistics import fmean

from ota_gym import Scenario, load_scenario
from ota_gym.cores import available_cores
from ota_gym.plants.streets import StreetPlants
from ota_lab.calibration.simulated import calibrate_to_simulator
from ota_lab.evaluation.episodes import play_named
from ota_lab.evaluation.parallel import parallel_map

# The controller, its settings, and a factor on the demand. The paper's normal demand is 2,500 of its 4,000 veh/h.
ROWS = {
    "no control": ("no-control", {}, 1),
    "p3-mpc to the letter": ("p3-mpc", {"guard": False, "even_split": True}, 1),
    "p3-mpc": ("p3-mpc", {}, 1),
    "mpc": ("mpc", {}, 1),
    "mpc for OTA": ("mpc", {"trade_off": (1, 0.05)}, 1),
    "mpc for TTT": ("mpc", {"trade_off": (0.05, 1)}, 1),
    "mpc at the Nash point": ("mpc", {"trade_off": "nash"}, 1),
    "normal demand, no control": ("no-control", {}, 0.625),
    "normal demand, mpc": ("mpc", {}, 0.625),
}
SEEDS = (1, 2, 3)


def play(job: tuple[Scenario, str, int]) -> tuple[float, ...]:
    warnings.simplefilter("ignore")
    city, row, seed = job
    name, settings, level = ROWS[row]
    city = city.replace(desired_arrivals=city.desired_arrivals * level)
    episode = play_named(city, name, settings, seed, keep_applied=False, plant=StreetPlants.of(city, "uxsim"))
    scores, minutes = episode.scores, city.step_seconds / 60 / city.vehicles
    on_time = 100 * episode.trips.share_within_five_minutes
    return (
        scores.ota * minutes,
        scores.ttt * minutes,
        scores.coc * minutes,
        on_time,
        scores.peak_load,
        episode.gridlocked,
    )


def main() -> None:
    city = calibrate_to_simulator(load_scenario("grid16-streets"), "uxsim").scenario
    print("| | OTA | TTT | COC | % within five minutes | peak load | gridlocks |")
    for row in sys.argv[1:] or ROWS:
        *columns, locked = zip(
            *parallel_map(play, [(city, row, seed) for seed in SEEDS], jobs=available_cores()), strict=True
        )
        print(f"| {row} | {' | '.join(f'{fmean(column):.1f}' for column in columns)} | {sum(locked)} |", flush=True)


if __name__ == "__main__":
    main()
