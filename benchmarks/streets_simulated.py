"""Street plans in UXsim and SUMO beside their baselines, on public networks.

    python benchmarks/streets_simulated.py DATA [CASE ...]

DATA holds the networks, as in docs/measurements.md. A case is a name below, or `sharing` for the table of
participation and departure errors. Without any, all are played, which takes about an hour.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import fmean

import numpy as np

from controllers.itineraries import StreetPlan
from ota_gym.cores import available_cores
from ota_gym.streets import load_city
from ota_lab.advice.door_to_door import load_plan
from ota_lab.evaluation.simulated import Simulation

# The folder, the import's options, and the targets: the most minutes, and the most as a share of no advice.
CASES = {
    "anaheim-1": ("tntp-Anaheim", "", 13.1, 1.0),
    "anaheim-1.5": ("tntp-Anaheim", "--demand-scale 1.5", 16.1, 1.0),
    "anaheim-2": ("tntp-Anaheim", "--demand-scale 2", 21.0, 1.0),
    "sioux-falls": ("tntp-SiouxFalls", "", None, 0.6),
    "massachusetts": ("tntp-Eastern-Massachusetts", "", None, 1.0),
    "lima": ("gmns-spec-Lima", "", None, 1.0),
    "bologna": ("sumo-Bologna", "--demand-scale 1.6", 11.45, 0.4),
}
SEEDS = {"uxsim": (1, 2, 3), "sumo": (1, 2, 3, 4, 5)}


def ota(folder: Path, *words: object) -> dict:
    command = [sys.executable, "-m", "ota_lab.cli", *map(str, words), "--overwrite", "--json"]
    return json.loads(subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout)


def import_case(data: Path, folder: Path, name: str) -> None:
    source, options, *_ = CASES[name]
    ota(folder, "import", source.partition("-")[0], data / source, *options.split(), "--out", "city")


def play(folder: Path, *, error_minutes: float = 0.0, spread: bool = True) -> tuple[list[dict], list[dict], dict]:
    """The plan's rows and no advice's on every seed, and the best even spread on the first."""
    plan, streets = load_plan(folder / "plan"), load_city(folder / "city").streets
    people = plan.travellers, plan.weights, folder / "city" / "sumo"
    simulation = Simulation(streets, *people, folder / "days", error_minutes, jobs=available_cores())
    seeds = SEEDS[streets.simulator]
    trials = [*(simulation.no_advice(seed) for seed in seeds), *(simulation.advised(seed, plan) for seed in seeds)]
    days = simulation.play(trials)
    best = simulation.best_spread(seeds[0], days[0]).row if spread else {}
    return [day.row for day in days[len(seeds) :]], [day.row for day in days[: len(seeds)]], best


def costs(rows: list[dict]) -> str:
    values = [row["cost_minutes"] for row in rows]
    return f"{fmean(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def worst_burst(plan: StreetPlan, window_seconds: float) -> float:
    """The most that enters any link in a window that may begin at any moment, as a share of its capacity."""
    routes = plan.itineraries.routes
    times = routes.entry_seconds(plan.itineraries.leave_seconds, plan.streets.seconds)
    # One axis holds all links, each a whole plan's length after the last.
    times = times + routes.links * (np.ptp(times) + 2 * window_seconds)
    order = np.argsort(times)
    so_far = np.append(0, np.cumsum(np.repeat(plan.travellers.vehicles, routes.lengths)[order]))
    entering = so_far[np.searchsorted(times[order], times[order] + window_seconds - 1e-3)] - so_far[:-1]
    return float((entering / plan.streets.capacity_veh_h[routes.links[order]]).max() * 3600 / window_seconds)


def case_line(data: Path, folder: Path, name: str) -> bool:
    import_case(data, folder, name)
    options = ["--rehearse", "sumo", "--rehearsals", 3] * (name == "bologna")
    plan = ota(folder, "plan", "city", "--out", "plan", *options)
    advised, unadvised, spread = play(folder)
    cost, baseline = (fmean(row["cost_minutes"] for row in rows) for rows in (advised, unadvised))
    *_, most_minutes, most_share = CASES[name]
    gridlocks = sum(row["gridlocked"] for row in advised)
    is_met = cost <= min(most_minutes or cost, most_share * baseline) and not gridlocks
    cells = [
        *(name, f"{plan['cost_minutes']:.2f}", f"{plan['gap']:.2%}", costs(advised), costs(unadvised)),
        *(f"{spread['cost_minutes']:.2f} (× {spread['factor']:g})", f"{cost / baseline:.2f}"),
        *(f"{min(row['share_as_promised'] for row in advised):.1%}", str(gridlocks)),
        *(str(max(row["teleports"] for row in advised)), "met" if is_met else "MISSED"),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    print("  worst five and ten minutes:", *(f"{worst_burst(load_plan(folder / 'plan'), s):.1%}" for s in (300, 600)))
    if plan["rehearsal"]:
        print("  rehearsals:", *(f"{row.get('simulated_minutes', 0):.2f}" for row in plan["rehearsal"]["rounds"]))
    return is_met


def sharing(data: Path, folder: Path) -> None:
    import_case(data, folder, "anaheim-2")
    print("\n| taking part | departure error | all | those who take part | the others | no advice | as promised |")
    for share, error in ((0.25, 0), (0.5, 0), (0.75, 0), (1, 0), (1, 2)):
        ota(folder, "plan", "city", "--participation", share, "--out", "plan")
        rows, unadvised, _ = play(folder, error_minutes=error, spread=False)
        keys = "cost_minutes", "followers_cost_minutes", "others_cost_minutes"
        means = [f"{fmean(row[key] for row in rows):.2f}" if key in rows[0] else "–" for key in keys]
        promised = min(row["share_as_promised"] for row in rows)
        print(f"| {share:.0%} | {error} | {' | '.join(means)} | {costs(unadvised)} | {promised:.1%} |", flush=True)


def main() -> None:
    data, names = Path(sys.argv[1]).resolve(), sys.argv[2:] or [*CASES, "sharing"]
    print("| case | promised | gap | plan | no advice | even spread | ratio | as promised | gridlocks | teleports | |")
    with tempfile.TemporaryDirectory() as scratch:
        met = [case_line(data, Path(scratch), name) for name in names if name != "sharing"]
        if "sharing" in names:
            sharing(data, Path(scratch))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
