"""Train every method with its defaults on three seeds, and print the results table of docs/measurements.md.

    python benchmarks/rl_table.py OUT

Runs are kept in OUT, so a second call only finishes what is missing. Each takes one core. Seconds are the CPU time
of a run's baselines, bound, imitation, learning and evaluations.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import Any

METHODS = {
    "imitation": ("Imitation, then PPO", ["--algo", "ppo", "--imitate"]),
    "ppo": ("PPO", ["--algo", "ppo"]),
    "sac": ("SAC", ["--algo", "sac"]),
    "raw": ("PPO, raw actions", ["--algo", "ppo", "--raw"]),
}


def trained(scenario: str, options: list[str], seed: int, folder: Path) -> dict[str, Any]:
    if not (folder / "summary.json").exists():
        command = [sys.executable, "-m", "ota_lab.cli", "train", scenario, *options, "--seed", str(seed)]
        resume = ["--resume"] if (folder / "training").exists() else []
        subprocess.run([*command, "--out", str(folder), *resume], stdout=sys.stderr, check=True)
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def row(label: str, costs: list[float], bound: float, *rest: str) -> str:
    cells = [label, *(f"{cost:,.0f}" for cost in costs), f"{median(costs) / bound:.3f}", *(rest or [""] * 3)]
    return f"| {' | '.join(cells)} |"


def method_rows(label: str, runs: list[dict[str, Any]], bound: float) -> list[str]:
    gridlocked = f"{sum(run['gridlocked_episodes'] > 0 for run in runs)} of {len(runs)}"
    budget = f"{runs[0]['settings']['steps']:,}", ", ".join(f"{run['cpu_seconds']:.0f}" for run in runs)
    rows = [row(f"**{label}**", [run["coc"] for run in runs], bound, gridlocked, *budget)]
    if runs[0]["imitation_coc"] is not None:
        rows.append(row("· the clone, before PPO", [run["imitation_coc"] for run in runs], bound))
    for level in ("zero_action", "random_actions"):
        rows.append(row(f"· {level.replace('_', ' ')}", [run["levels"][level] for run in runs], bound))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--scenario", default="grid16-congested")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    seeds = arguments.seeds
    runs = {
        name: [trained(arguments.scenario, METHODS[name][1], seed, arguments.out / f"{name}-{seed}") for seed in seeds]
        for name in arguments.methods
    }
    levels = runs[arguments.methods[-1]][-1]["levels"]
    bound = levels.get("lower_bound") or levels["hindsight_bound"]
    header = ["COC of", *(f"seed {seed}" for seed in seeds), "median over bound", "gridlocked", "steps", "CPU seconds"]
    print(f"| {' | '.join(header)} |\n|---|{'---:|' * (len(header) - 1)}")
    for name, played in runs.items():
        print(*method_rows(METHODS[name][0], played, bound), sep="\n")
    print(row("`feedback`", [levels["feedback"]] * len(seeds), bound))
    print(f"\nThe bound is {bound:,.0f}.")


if __name__ == "__main__":
    main()
