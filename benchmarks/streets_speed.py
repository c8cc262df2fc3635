"""Time the street planner beside UXsim, HiGHS and UXsim's own system-optimum solver.

    python benchmarks/streets_speed.py DATA [uxsim] [highs] [chicago] [optimum]

DATA holds the networks, as in docs/measurements.md. Every ratio is from this one run. The planner's time is its
own, with kernels loaded, as the median of three. The script fails if a target is missed.
"""

import json
import os
import pickle
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from controllers.itineraries import PlanSettings, StreetPlan, plan_streets
from controllers.itineraries.lp import optimum_minutes, street_lp
from controllers.itineraries.planner import Request
from ota_gym.importers import ImportOptions, import_city, save_import
from ota_gym.plants.simulators.uxsim import SCENARIO_FILE, build_world
from ota_gym.streets import StreetCity, Weights
from ota_lab.evaluation.simulated import Simulation

MILLBROOK = Path(__file__).resolve().parents[1] / "examples" / "millbrook"
HIGHS_SECONDS, OPTIMUM_DAYS, OPTIMUM_BYTES = 300, 100, 12 * 2**30


def city_of(file_format: str, folder: Path, **options: object) -> StreetCity:
    return import_city(file_format, folder, ImportOptions(**options)).street_city


def timed_plan(city: StreetCity, repeats: int = 3, **settings: object) -> tuple[StreetPlan, float]:
    plans = [plan_streets(city.streets, city.travellers(), PlanSettings(**settings)) for _ in range(repeats)]
    return plans[0], statistics.median(plan.seconds for plan in plans)


def simulation_of(city: StreetCity, scratch: Path) -> Simulation:
    return Simulation(city.streets, city.travellers(), Weights(), scratch, scratch)


def against_uxsim(anaheim: StreetCity, scratch: Path) -> bool:
    simulation, runs = simulation_of(anaheim, scratch), []
    for seed in range(3):
        began = time.perf_counter()
        simulation.play([simulation.no_advice(seed)])
        runs.append(time.perf_counter() - began)
    (plan, seconds), (_, alone) = timed_plan(anaheim), timed_plan(anaheim, threads=1)
    ratio = seconds / statistics.median(runs)
    print(f"Anaheim × 2: planned to {plan.gap:.2%} in {seconds:.2f} s, and on one thread in {alone:.2f} s")
    print(f"  one UXsim run with live routing takes {statistics.median(runs):.2f} s; the ratio is {ratio:.2f}")
    return ratio < 1


def against_highs(town: StreetCity) -> bool:
    plan, seconds = timed_plan(town)
    problem = Request(town.streets, plan.travellers, PlanSettings(), town.fixed, None).problem()
    # Twenty minutes beyond the slots that the plan uses.
    slots = np.array([plan.itineraries.leave_seconds.min() - 1200, plan.itineraries.arrive_seconds.max() + 1200])
    lp, times = street_lp(problem, *(slots // plan.interval_seconds).astype(int)), []
    print(f"Millbrook: {plan.cost_minutes:.3f} minutes, bound {plan.lower_bound_minutes:.3f}, in {seconds:.3f} s")
    for method in ("highs-ipm", "highs-ds"):
        began = time.perf_counter()
        optimum = optimum_minutes(problem, lp, method, min([HIGHS_SECONDS, *times]))
        times.append(time.perf_counter() - began)
        print(f"  {method}, on {len(lp.cost):,} variables: {optimum:.3f} in {times[-1]:.1f} s")
    print(f"  the planner is {min(times) / seconds:,.0f} times faster than the quicker one")
    return min(times) >= 100 * seconds


def on_chicago(data: Path, anaheim: StreetCity, scratch: Path) -> bool:
    """The memory is that of the whole command."""
    save_import(import_city("tntp", data / "tntp-Chicago-Sketch", ImportOptions()), scratch / "chicago")
    _, anaheim_seconds = timed_plan(anaheim)
    command = [sys.executable, "-m", "ota_lab.cli", "plan", "chicago", "--out", "plan", "--json"]
    began = time.perf_counter()
    with subprocess.Popen(command, cwd=scratch, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        plan, gigabytes = json.load(process.stdout), os.wait4(process.pid, 0)[2].ru_maxrss / 1e6
    whole, ratio = time.perf_counter() - began, plan["seconds"] / anaheim_seconds
    print(f"Chicago-Sketch: {plan['travellers']:,.0f} travellers to {plan['gap']:.2%} in {plan['seconds']:.1f} s")
    print(f"  that is {ratio:.1f} times Anaheim × 2; the whole command takes {whole:.0f} s and {gigabytes:.2f} GB")
    return ratio <= 30 and gigabytes < 4


def against_uxsims_optimum(town: StreetCity, scratch: Path) -> bool:
    """It chooses routes and not times, so its travellers leave as with no advice."""
    from uxsim.DTAsolvers import SolverDSO_D2D

    resource.setrlimit(resource.RLIMIT_AS, (OPTIMUM_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1]))
    simulation, (plan, seconds) = simulation_of(town, scratch), timed_plan(town)
    trial = simulation.no_advice(1)
    advised, unadvised = (played.row for played in simulation.play([simulation.advised(1, plan), trial]))
    travellers, leave, _ = trial.task.departures
    scenario = pickle.loads((trial.task.folder / SCENARIO_FILE).read_bytes())
    start, began = scenario["meta_data"]["seconds_after_midnight_at_time_0"], time.perf_counter()
    # Without its vehicles' logs, that solver does nothing.
    solver = SolverDSO_D2D(lambda: build_world(scenario, 1, logging=True), cpp=True)
    world = solver.solve(max_iter=OPTIMUM_DAYS, print_progress=False)
    solving = time.perf_counter() - began
    arrive = start + world.DELTAT * np.array([vehicle.arrival_time for vehicle in world.VEHICLES.values()])
    assert (arrive > leave).all(), "some trips were not finished"
    cost = Weights().cost_minutes(leave, arrive, travellers.arrival_seconds).mean()
    print("Millbrook in UXsim: cost, minutes from leaving to arriving, and seconds to solve")
    print(f"  no advice: {unadvised['cost_minutes']:.2f}, {unadvised['driving_minutes']:.2f}")
    print(f"  SolverDSO_D2D, {OPTIMUM_DAYS} days: {cost:.2f}, {(arrive - leave).mean() / 60:.2f}, {solving:.1f}")
    print(f"  ota plan: {advised['cost_minutes']:.2f}, {advised['driving_minutes']:.2f}, {seconds:.2f}")
    return True


def main() -> None:
    data = Path(sys.argv[1])
    anaheim = city_of("tntp", data / "tntp-Anaheim", demand_scale=2.0)
    town = city_of("gmns", MILLBROOK, profile=MILLBROOK / "arrivals.csv")
    with tempfile.TemporaryDirectory() as scratch:
        parts = {
            "uxsim": lambda: against_uxsim(anaheim, Path(scratch)),
            "highs": lambda: against_highs(town),
            "chicago": lambda: on_chicago(data, anaheim, Path(scratch)),
            "optimum": lambda: against_uxsims_optimum(town, Path(scratch)),
        }
        missed = [name for name in sys.argv[2:] or parts if not parts[name]()]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
