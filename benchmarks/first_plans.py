"""`ota plan` with its default options, on cities in SUMO at a light and at a congested demand.

    python benchmarks/first_plans.py DATA WORK [CASE ...]

DATA holds the networks, as in docs/measurements.md. WORK keeps the files. A case is a city below and its demand,
such as wildau:2. Without any, all are played, which takes most of an hour. It all runs on one core.
"""

import dataclasses
import shutil
import sys
import time
import warnings
from pathlib import Path
from statistics import fmean

import numpy as np
from streets_simulated import ota
from sumo_towns import TOWNS, write_commuters, write_town

from controllers.itineraries import PlanSettings, plan_streets
from ota_gym import ScenarioWarning
from ota_gym.streets import load_city
from ota_gym.streets.city import save_city
from ota_lab.advice.door_to_door import load_plan
from ota_lab.evaluation.no_advice import LOCKED_SHARE
from ota_lab.evaluation.simulated import Simulation
from ota_lab.planning import plan_city

OAKFORD = Path(__file__).parents[1] / "examples" / "oakford"
SEEDS = 1, 2, 3
# Each city's light demand and its congested one: a scale, or for made-up travellers their number.
CITIES = {
    "hamburg": (1, 1.5),
    "wildau": (1, 2),
    "hersfeld": (2000, 6000),
    "grid16": (0.5, 1),
    "bologna": (0.6, 1.6),
    "oakford": (0.5, 2),
    "signals": (1500, 4000),
    "actuated": (4000, 7000),
    "priority": (1500, 3500),
    "web": (2000, 5000),
}


def make_city(data: Path, folder: Path, name: str, demand: float) -> None:
    if name == "grid16":  # Its own simulator is UXsim.
        city = load_city("grid16-streets")
        trips = city.trips.take(np.random.default_rng(0).random(len(city.trips)) < demand)
        streets = dataclasses.replace(city.streets, simulator="sumo")
        shutil.rmtree(folder / "city", ignore_errors=True)
        save_city(folder / "city", dataclasses.replace(city, streets=streets, trips=trips), {})
        return
    if name in TOWNS:
        write_town(name, int(demand), folder)
        source = ["sumo", "town.net.xml", "--trips", "trips.csv"]
    elif name == "hersfeld":
        extract = next((data / "osm-Bad-Hersfeld").glob("*.osm*"))
        write_commuters(extract, folder / "commuters.xlsx", int(demand))
        source = ["osm", extract, "--trips", "commuters.xlsx"]
    elif name == "oakford":
        source = ["osm", OAKFORD / "oakford.osm", "--trips", OAKFORD / "commuters.csv", "--demand-scale", demand]
    else:
        source = ["sumo", data / f"sumo-{name.title()}", "--demand-scale", demand]
    ota(folder, "import", *source, "--out", "city")


def case_line(data: Path, folder: Path, name: str, demand: float, is_congested: bool) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    make_city(data, folder, name, demand)
    began = time.monotonic()
    summary = plan_city(folder / "city", folder / "plan", PlanSettings(threads=1), overwrite=True)
    plan_seconds, plan, city = time.monotonic() - began, load_plan(folder / "plan"), load_city(folder / "city")
    simulation = Simulation(city.streets, plan.travellers, plan.weights, folder / "city" / "sumo", folder / "days")
    began = time.monotonic()
    unadvised = simulation.play([simulation.no_advice(seed).until_locked(LOCKED_SHARE) for seed in SEEDS])
    days = plan_seconds / (time.monotonic() - began) * len(SEEDS)
    advised = simulation.play([simulation.advised(seed, plan).until_locked(LOCKED_SHARE) for seed in SEEDS])
    cost, baseline = (fmean(day.row["cost_minutes"] for day in played) for played in (advised, unadvised))
    gridlocks, promise = sum(day.row["gridlocked"] for day in advised), plan.cost_minutes
    targets = {
        "gridlock": not gridlocks,
        "cost": cost <= (0.8 if is_congested else 1.02) * baseline,
        "promise": abs(cost / promise - 1) <= 0.2,
        "time": days <= 3,
    }
    missed = [target for target, is_met in targets.items() if not is_met]
    cells = [
        *(f"{name}:{demand:g}", "as usual" if plan.is_as_usual else f"{promise:.2f}", f"{cost:.2f}"),
        f"{'over ' * any(day.day.is_given_up for day in unadvised)}{baseline:.2f}",
        *(f"{cost / baseline:.2f}", str(gridlocks), str(len(summary["rehearsal"]["rounds"]))),
        *(f"{plan_seconds:.0f} s, {days:.1f} days", f"MISSED {', '.join(missed)}" if missed else "met"),
    ]
    print(f"| {' | '.join(cells)} |")
    print(
        "  by seed:",
        *(f"{a.row['cost_minutes']:.2f}/{b.row['cost_minutes']:.2f}" for a, b in zip(advised, unadvised, strict=True)),
    )
    rounds = summary["rehearsal"]["rounds"]
    print(
        "  rehearsals:",
        *(f"{row['promised_minutes']:.2f}>{row['simulated_minutes']:.2f}" for row in rounds),
        flush=True,
    )
    return not missed


def main() -> None:
    data, work = (Path(word).resolve() for word in sys.argv[1:3])
    cases = sys.argv[3:] or [f"{name}:{demand}" for name, demands in CITIES.items() for demand in demands]
    warnings.simplefilter("ignore", ScenarioWarning)
    city = load_city("grid16-streets")
    plan_streets(city.streets, city.trips.take(np.arange(10)))  # Loading the kernels is no part of a plan's time.
    print("| case | promised | plan | no advice | ratio | gridlocks | rehearsals | planning | |")
    met = []
    for case in cases:
        name, demand = case.partition(":")[0], float(case.partition(":")[2])
        met.append(case_line(data, work / case.replace(":", "-"), name, demand, demand >= CITIES[name][1]))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
