"""Whole `ota evaluate` commands in two large cities, and the targets that they are held to.

    python benchmarks/large_cities.py MIDDLE LARGE [--against COMMIT] [--rounds COUNT]

MIDDLE is a scenario of about 1,000 pairs and LARGE one of about 10,000. Each command runs in a process of its own,
after one that compiles. The machine's speed may drift, so the commands take turns, and each gives its median.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from against_commit import ROOT, unpack

CORES = tuple(sorted(os.sched_getaffinity(0)))
SMALL, LOOSE, TIMED = "grid16-congested", "`--gap 0.01`", "`--time-limit 10`"


class Run(NamedTuple):
    command_seconds: float
    gigabytes: float
    folder_megabytes: float
    row: dict[str, Any]

    @property
    def controller_seconds(self) -> float:
        return float(self.row["seconds"])


def evaluate(scenario: str, *flags: str, source: Path = ROOT, cores: Sequence[int] = CORES) -> Run:
    module = tomllib.loads((source / "pyproject.toml").read_text())["project"]["scripts"]["ota"].partition(":")[0]
    program = [
        sys.executable,
        "-P",
        "-c",
        f"import os; os.sched_setaffinity(0, {list(cores)}); import {module} as m; m.main()",
    ]
    with tempfile.TemporaryDirectory() as folder:
        out, started = Path(folder) / "run", time.perf_counter()
        child = subprocess.Popen(
            [*program, "evaluate", scenario, "--controller", "mpc", "--out", out, *flags],
            env=os.environ | {"PYTHONPATH": str(source)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        if child.returncode:
            sys.exit(f"ota evaluate {scenario} {' '.join(flags)} failed; run it by hand to see why")
        size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        row = json.loads((out / "summary.json").read_text())["controllers"][0]
    return Run(seconds, usage.ru_maxrss * 1024 / 1e9, size / 1e6, row)


def on_every_core_at_once(scenario: str) -> Run:
    """One command on each core. Where cores slow each other down, no program can gain by all of them."""
    with ThreadPoolExecutor(len(CORES)) as pool:
        runs = sorted(pool.map(lambda core: evaluate(scenario, cores=[core]), CORES), key=lambda run: run[0])
    return runs[len(runs) // 2]


def median_runs(commands: dict[tuple[str, str], Callable[[str], Run]], rounds: int) -> dict[tuple[str, str], Run]:
    """`commands` are by scenario and label."""
    turns = [{key: command(key[0]) for key, command in commands.items()} for _ in range(rounds)]
    print("| scenario | how | command, s | controller, s | peak GB | folder, MB | COC | gap | unserved | peak load |")
    print("|---|---|" + "---:|" * 8)
    medians = {}
    for (scenario, label), run in turns[0].items():
        runs = [turn[scenario, label] for turn in turns]
        run = run._replace(command_seconds=statistics.median(one.command_seconds for one in runs))
        run.row["seconds"] = statistics.median(one.controller_seconds for one in runs)
        medians[scenario, label] = run
        print(
            f"| {Path(scenario).name} | {label} | {run.command_seconds:.1f} | {run.controller_seconds:.2f} "
            f"| {run.gigabytes:.2f} | {run.folder_megabytes:.0f} | {run.row['coc']:,.0f} | {run.row['gap']:.2%} "
            f"| {run.row['unserved']:.2f} | {run.row['peak_load']:.3f} |"
        )
    return medians


def print_targets(runs: dict[tuple[str, str], Run], middle: str, large: str, commit: str | None) -> None:
    def command_ratio(one: tuple[str, str], other: tuple[str, str]) -> float:
        return runs[one].command_seconds / runs[other].command_seconds

    def controller_ratio(one: tuple[str, str], other: tuple[str, str]) -> float:
        return runs[one].controller_seconds / runs[other].controller_seconds

    usual, alone, timed = (middle, "default"), (middle, "one core"), runs[large, TIMED]
    full = (large, "default")
    targets = [
        ("The large command over the middle one", command_ratio(full, usual), "at most", 12),
        (f"The same with {LOOSE} on both", command_ratio((large, LOOSE), (middle, LOOSE)), "at most", 12),
        ("Peak GB in the large city", runs[full].gigabytes, "at most", 3),
        (f"The controller's seconds with {TIMED}", timed.controller_seconds, "at most", 12),
        ("Gridlocked episodes then", timed.row["gridlocked_episodes"], "at most", 0),
        ("The large controller on one core, over all", controller_ratio((large, "one core"), full), "at least", 1.6),
    ]
    if commit:
        targets.append(
            (f"That controller at {commit}, over now", controller_ratio((large, commit), full), "at least", 3)
        )
    print("\n| figure | measured | target | |\n|---|---:|---|---|")
    for name, value, side, target in targets:
        is_met = value <= target if side == "at most" else value >= target
        print(f"| {name} | {value:.2f} | {side} {target} | {'met' if is_met else 'missed'} |")
    ceiling = len(CORES) * controller_ratio(alone, (middle, "one on each core"))
    print(f"\nOn separate work, this machine's {len(CORES)} cores do {ceiling:.2f} times as much as one.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("middle")
    parser.add_argument("large")
    parser.add_argument("--against", metavar="COMMIT", help="also time this commit on LARGE")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    middle, large, commit = arguments.middle, arguments.large, arguments.against
    commands: dict[tuple[str, str], Callable[[str], Run]] = {
        (middle, "default"): evaluate,
        (middle, "one core"): partial(evaluate, cores=CORES[:1]),
        (middle, "one on each core"): on_every_core_at_once,
        (middle, LOOSE): lambda scenario: evaluate(scenario, "--gap", "0.01"),
        (large, "default"): evaluate,
        (large, "one core"): partial(evaluate, cores=CORES[:1]),
        (large, LOOSE): lambda scenario: evaluate(scenario, "--gap", "0.01"),
        (large, TIMED): lambda scenario: evaluate(scenario, "--time-limit", "10"),
    }
    evaluate(middle, "--time-limit", "10")
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            unpack(commit, folder)
            then = partial(evaluate, source=Path(folder))
            then(SMALL)
            commands[large, commit] = then
        print_targets(median_runs(commands, arguments.rounds), middle, large, commit)


if __name__ == "__main__":
    main()
