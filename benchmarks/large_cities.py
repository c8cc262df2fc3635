"""Whole `ota evaluate` commands in two large cities, and the targets that they are held to.

    python benchmarks/large_cities.py MIDDLE LARGE [--against COMMIT]

MIDDLE is a scenario of about 1,000 pairs and LARGE one of about 10,000. Each command runs in a process of its own,
after one that compiles. Those on MIDDLE give the median of three.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
MAIN = "from ota_lab.cli import main; main()"


class Run(NamedTuple):
    command_seconds: float
    gigabytes: float
    folder_megabytes: float
    row: dict[str, Any]

    @property
    def controller_seconds(self) -> float:
        return float(self.row["seconds"])


def evaluate(scenario: str, *flags: str, source: Path = ROOT, one_core: bool = False) -> Run:
    cores = {min(os.sched_getaffinity(0))} if one_core else os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as folder:
        out, started = Path(folder) / "run", time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", MAIN, "evaluate", scenario, "--controller", "mpc", "--out", out, *flags],
            env=os.environ | {"PYTHONPATH": str(source)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        if child.returncode:
            sys.exit(f"ota evaluate {scenario} {' '.join(flags)} failed; run it by hand to see why")
        size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        row = json.loads((out / "summary.json").read_text())["controllers"][0]
    return Run(seconds, usage.ru_maxrss * 1024 / 1e9, size / 1e6, row)


def measure(label: str, scenario: str, *flags: str, count: int = 1, **how: Any) -> Run:
    run = sorted((evaluate(scenario, *flags, **how) for _ in range(count)), key=lambda run: run[0])[count // 2]
    print(
        f"| {Path(scenario).name} | {label} | {run.command_seconds:.1f} | {run.controller_seconds:.2f} "
        f"| {run.gigabytes:.2f} | {run.folder_megabytes:.0f} | {run.row['coc']:,.0f} | {run.row['gap']:.2%} "
        f"| {run.row['unserved']:.2f} | {run.row['peak_load']:.3f} |",
        flush=True,
    )
    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("middle")
    parser.add_argument("large")
    parser.add_argument("--against", metavar="COMMIT", help="also time this commit on MIDDLE and on grid16-congested")
    arguments = parser.parse_args()
    middle, large = arguments.middle, arguments.large
    evaluate(middle, "--time-limit", "10")
    print("| scenario | how | command, s | controller, s | peak GB | folder, MB | COC | gap | unserved | peak load |")
    print("|---|---|" + "---:|" * 8)
    usual, alone = measure("default", middle, count=3), measure("one core", middle, count=3, one_core=True)
    loose = measure("`--gap 0.01`", middle, "--gap", "0.01", count=3)
    large_usual, large_loose = measure("default", large), measure("`--gap 0.01`", large, "--gap", "0.01")
    timed = measure("`--time-limit 10`", large, "--time-limit", "10")
    targets = [
        ("The large command over the middle one", large_usual[0] / usual[0], "at most", 12),
        ("The same with `--gap 0.01` on both", large_loose[0] / loose[0], "at most", 12),
        ("Peak GB in the large city", large_usual.gigabytes, "at most", 3),
        ("Controller's seconds with `--time-limit 10`", timed.controller_seconds, "at most", 12),
        ("Gridlocked episodes then", timed.row["gridlocked_episodes"], "at most", 0),
        ("One core's time over all cores'", alone.controller_seconds / usual.controller_seconds, "at least", 1.6),
    ]
    if commit := arguments.against:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
            evaluate("grid16-congested", source=Path(folder))
            then = measure(commit, middle, count=3, source=Path(folder))
            small_then = measure(commit, "grid16-congested", count=3, source=Path(folder))
        small = measure("default", "grid16-congested", count=3)
        targets += [
            (f"The middle command at {commit} over now", then[0] / usual[0], "at least", 3),
            ("The same for its controller", then.controller_seconds / usual.controller_seconds, "at least", 3),
            ("The same for 16 pairs", small_then.controller_seconds / small.controller_seconds, "at least", 1),
        ]
    print("\n| figure | measured | target | |\n|---|---:|---|---|")
    for name, value, side, target in targets:
        is_met = value <= target if side == "at most" else value >= target
        print(f"| {name} | {value:.2f} | {side} {target} | {'met' if is_met else 'missed'} |")


if __name__ == "__main__":
    main()
