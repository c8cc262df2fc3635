"""Commuters who learn: plans and tolls beside them, how well they settle, and how fast.

    python benchmarks/commuters.py DATA JOBS results|agreement|tolls|speed [CASE ...]

DATA holds the networks, as in docs/measurements.md, and JOBS holds town/travellers.csv, with positions in
osm-Bad-Hersfeld. Everything runs on one core, with commuters' weights. The script fails if a target is missed.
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
from dataclasses import replace
from pathlib import Path

import numpy as np

from controllers.commuters import EquilibriumSettings, find_equilibrium
from ota_gym.plants.simulators import SIMULATORS
from ota_gym.plants.simulators.day import Task
from ota_gym.plants.simulators.uxsim import SCENARIO_FILE, build_world
from ota_gym.streets import load_city
from ota_lab.equilibria import load_equilibrium
from ota_lab.evaluation.simulated import COMMUTERS, NO_ADVICE, PLAN, TOLLED, Simulation

MILLBROOK = Path(__file__).resolve().parents[1] / "examples" / "millbrook"
WEIGHTS = "--early-weight", 0.61, "--late-weight", 2.38
CASES = {
    "anaheim-1": ("tntp-Anaheim", 1),
    "anaheim-1.5": ("tntp-Anaheim", 1.5),
    "anaheim-2": ("tntp-Anaheim", 2),
    "sioux-falls": ("tntp-SiouxFalls", 1),
    "massachusetts": ("tntp-Eastern-Massachusetts", 1),
    "lima": ("gmns-spec-Lima", 1),
    "town": ("osm-Bad-Hersfeld", 1),
    "bologna": ("sumo-Bologna", 1.6),
}
PEER_DAYS, PEER_BYTES = 50, 12 * 2**30


def ota(folder: Path, *words: object) -> dict:
    """Its summary, with the command's wall seconds and peak bytes."""
    command = [sys.executable, "-m", "ota_lab.cli", *map(str, words), "--overwrite", "--json"]
    began = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
        text = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{words} failed"
    return json.loads(text) | {"wall_seconds": time.perf_counter() - began, "bytes": 1024 * usage.ru_maxrss}


def import_case(data: Path, jobs: Path, folder: Path, name: str) -> None:
    source, scale = CASES[name]
    if name == "town":
        words = next((data / source).glob("*.osm*")), "--trips", jobs / "town" / "travellers.csv"
    else:
        words = data / source, "--demand-scale", scale
    ota(folder, "import", source.partition("-")[0], *words, "--out", "city")


def results(folder: Path, name: str) -> bool:
    """The tolls must keep three quarters of the plan's gain in UXsim, wherever that is over 5%."""
    ota(folder, "plan", "city", *WEIGHTS, "--jobs", 1, "--out", "plan")
    summary = ota(folder, "simulate", "plan", "--seed", 1, "--jobs", 1, "--out", "day")
    rows = {row["name"]: row for row in summary["rows"]}
    plan, learnt, tolled, naive = (rows[row]["cost_minutes"] for row in (PLAN, COMMUTERS, TOLLED, NO_ADVICE))
    kept, commuters = (learnt - tolled) / (learnt - plan), rows[COMMUTERS]
    print(
        f"| {name} | {summary['simulator']} | {naive:.2f} | {learnt:.2f} | {plan:.2f} | {plan / learnt:.2f} | "
        f"{tolled:.2f} | {kept:.0%} | {commuters['promised_minutes']:.2f} | {commuters['relative_gap']:.1%} | "
        f"settled {commuters['settled']}, {rows[TOLLED]['settled']}; "
        f"range {np.round(commuters['cost_range_minutes'], 1)}; "
        f"gridlocked {[row for row in rows if rows[row]['gridlocked']]}; {summary['wall_seconds']:.0f} s",
        flush=True,
    )
    return summary["simulator"] != "uxsim" or plan > 0.95 * learnt or kept >= 0.75


def agreement(folder: Path, name: str) -> bool:
    runs = [
        ota(folder, "equilibrium", "city", "--seed", seed, "--start", start, "--jobs", 1, "--out", "found")
        for seed, start in enumerate(("plan", "plan", "just-in-time", "just-in-time"))
    ]
    costs, gaps = ([run[key] for run in runs] for key in ("cost_minutes", "relative_gap"))
    simulator = load_city(folder / "city").streets.simulator
    check = ota(folder, "equilibrium", "city", "--with", simulator, "--jobs", 1, "--out", "found")["check"]
    print(
        f"| {name} | {min(costs):.2f} to {max(costs):.2f} | {min(gaps):.1%} to {max(gaps):.1%} | "
        f"{check['cost_minutes']:.2f} | {check['simulated_minutes']:.2f} | {check['relative_gap']:.1%} | rounds",
        *(f"{row['cost_minutes']:.2f}/{row['simulated_minutes']:.2f}" for row in check["rounds"]),
        flush=True,
    )
    is_near = abs(check["simulated_minutes"] / check["cost_minutes"] - 1) <= 0.15
    return max(*gaps, check["relative_gap"]) <= 0.1 and max(costs) <= 1.05 * min(costs) and is_near


def tolls(folder: Path, name: str) -> bool:
    """From a start that knows nothing of the plan, with and without scatter, and then as a city could charge them.

    A plan has no scatter. To put the same on both sides, it is charged what scatter costs even on empty streets.
    """
    ota(folder, "plan", "city", *WEIGHTS, "--out", "plan")
    planned = ota(folder, "simulate", "plan", "--no-baselines", "--out", "day")["rows"][0]["cost_minutes"]
    options = "equilibrium", "city", "--tolls", "plan", "--with", "uxsim", "--jobs", 1, "--out", "found"
    kept = []
    for more in (("--start", "just-in-time"), ("--scatter-minutes", 2), ("--toll-steps", 3, "--toll-cap", 10)):
        run = ota(folder, *options, *more)
        today, *_, tolled = (row["simulated_minutes"] for row in run["equilibria"])
        kept.append((today - tolled) / (today - planned - run["settings"]["scatter_minutes"]))
        gaps = [f"{row['relative_gap']:.1%}" for row in run["equilibria"]]
        tolling = {key: run["tolling"][key] for key in ("revenue", "highest_toll", "everybody")}
        print(f"| {name} | {more} | {today:.2f} | {tolled:.2f} | {kept[-1]:.0%} | {gaps} | {tolling}", flush=True)
    return min(kept[:2]) >= 0.75


def simulation_of(folder: Path) -> Simulation:
    city = load_city(folder / "city")
    return Simulation(city.streets, city.travellers(), EquilibriumSettings().weights, folder, folder / "days")


def seconds_of(name: str, task: Task) -> float:
    runs = []
    for _ in range(3):
        began = time.perf_counter()
        SIMULATORS[name].play(task)
        runs.append(time.perf_counter() - began)
    return statistics.median(runs)


def speed(folder: Path, name: str) -> bool:
    """Both play the equilibrium's own day, set-up and tables included. Kernels are compiled beforehand."""
    ota(folder, "equilibrium", "city", "--days", 2, "--out", "found")
    run = ota(folder, "equilibrium", "city", "--jobs", 1, "--out", "found")
    simulation = simulation_of(folder)
    task = simulation.chosen(COMMUTERS, 0, load_equilibrium(folder / "found")).task
    ours, theirs = seconds_of("queues", task), seconds_of("uxsim", task)
    print(f"{name}: a day takes {ours:.3f} s, and {theirs:.2f} s in UXsim, which is {theirs / ours:.0f} times as long")
    live = [seconds_of(simulator, simulation.no_advice(0).task) for simulator in ("queues", "uxsim")]
    print(f"  just in time, with live routing: {live[0]:.2f} s, and {live[1]:.2f} s in UXsim")
    print(
        f"  ota equilibrium: {run['days']} days to a gap of {run['relative_gap']:.1%}, in {run['wall_seconds']:.0f} s "
        f"or {run['wall_seconds'] / theirs:.1f} UXsim days, and {run['bytes'] / 1e9:.2f} GB",
        flush=True,
    )
    ota(folder, "import", "gmns", MILLBROOK, "--demand-scale", 1.5, "--out", "city")
    beside_uxsims_solver(simulation_of(folder))
    return theirs >= 30 * ours and run["wall_seconds"] <= 15 * theirs and run["bytes"] < 2e9


def beside_uxsims_solver(simulation: Simulation) -> None:
    """Both choose routes only, and UXsim plays both answers."""
    from uxsim.DTAsolvers import SolverDUE

    resource.setrlimit(resource.RLIMIT_AS, (PEER_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1]))
    trial = simulation.no_advice(1)
    simulation.play([trial])
    scenario = pickle.loads((trial.task.folder / SCENARIO_FILE).read_bytes())
    began = time.perf_counter()
    solver = SolverDUE(lambda: build_world(scenario, 1, logging=True), cpp=True)
    world = solver.solve(max_iter=PEER_DAYS, print_progress=False)
    seconds = time.perf_counter() - began
    trip_seconds = np.mean([vehicle.travel_time for vehicle in world.VEHICLES.values()])
    print(f"{simulation.streets.name} with fixed departures: minutes a trip in UXsim, own gap, and seconds")
    print(
        f"  SolverDUE, {PEER_DAYS} days: {trip_seconds / 60:.2f}, {solver.t_gaps[-1] / trip_seconds:.1%}, {seconds:.1f}"
    )
    # With no weight on being late, our gap is of trip times, as theirs is.
    settings = EquilibriumSettings(fixed_departures=True, early_weight=0.01, late_weight=0.01, threads=1)
    find_equilibrium(simulation.streets, simulation.travellers, replace(settings, days=1))
    for days in (PEER_DAYS, 10 * PEER_DAYS):
        found = find_equilibrium(simulation.streets, simulation.travellers, replace(settings, days=days))
        (played,) = simulation.play([simulation.chosen(COMMUTERS, 1, found)])
        print(
            f"  ours, {days} days: {played.row['driving_minutes']:.2f}, {found.relative_gap:.1%}, {found.seconds:.1f}"
        )


def main() -> None:
    data, jobs = (Path(word).resolve() for word in sys.argv[1:3])
    part, usual = {
        "results": (results, list(CASES)),
        "agreement": (agreement, ["anaheim-1", "anaheim-1.5", "town"]),
        "tolls": (tolls, ["anaheim-1.5"]),
        "speed": (speed, ["anaheim-2"]),
    }[sys.argv[3]]
    os.environ["OMP_NUM_THREADS"] = "1"
    missed = []
    for name in sys.argv[4:] or usual:
        with tempfile.TemporaryDirectory() as scratch:
            import_case(data, jobs, Path(scratch), name)
            missed += [] if part(Path(scratch), name) else [name]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
