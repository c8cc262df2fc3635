"""`mpc` in curved and partly compliant cities, and the README's first run, beside another commit.

    python benchmarks/planner_speed.py COMMIT [--middle SCENARIO]

Each version runs in a process of its own, on every core, and they take turns. A planner's time is the controller's over
a whole episode, as the median of seven. A first run has no compiled kernel. MIDDLE, of about 1,000 pairs, is planned
once at 85% compliance, in this checkout alone.
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from against_commit import ROOT, ask, start_worker, unpack

ROUNDS, FIRST_RUNS = 7, 3
SPEED_TARGET, MIDDLE_TARGET_SECONDS, FIRST_RUN_TARGET = 3, 60, 0.5
CITIES = (("grid16-congested", 1.0), ("grid16-curved", 1.0), ("grid16-congested", 0.85))
# Each line of input asks for one episode.
WORKER = """
import sys
from ota_gym import load_scenario
from ota_lab.evaluation.episodes import play_named

for line in sys.stdin:
    compliance, source = line.rstrip().split(":", 1)
    city = load_scenario(source)
    city = city.replace(surprises=city.surprises.model_copy(update={"compliance": float(compliance)}))
    episode = play_named(city, "mpc", keep_applied=False)
    print(episode.seconds, episode.scores.coc, episode.summary.get("gap") or "nan", flush=True)
"""


def play(worker: "subprocess.Popen[str]", source: str, compliance: float) -> list[float]:
    """The controller's seconds, the COC and the certified gap."""
    return ask(worker, f"{compliance}:{source}")


def first_run_seconds(folder: Path) -> float:
    example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache}
        started = time.perf_counter()
        subprocess.run([sys.executable, "-P", "-c", example], env=environment, check=True, capture_output=True)
        return time.perf_counter() - started


def compare_planners(old: Path, middle: str | None) -> None:
    print("| scenario | compliance | then, s | now, s | times faster | COC then | COC now | certified gap |")
    print("|---|" + "---:|" * 7)
    with start_worker(old, WORKER) as theirs, start_worker(ROOT, WORKER) as ours:
        for source, compliance in CITIES:
            rounds = [[play(worker, source, compliance) for worker in (theirs, ours)] for _ in range(ROUNDS)]
            then, now = (statistics.median(turn[side][0] for turn in rounds) for side in (0, 1))
            (_, old_coc, _), (_, coc, gap) = rounds[0]
            times = f"{then:.3f} | {now:.3f} | {then / now:.2f}"
            print(f"| {source} | {compliance:.0%} | {times} | {old_coc:,.0f} | {coc:,.0f} | {gap:.2%} |", flush=True)
        print(f"\nThe target is {SPEED_TARGET} times faster.")
        if middle:
            seconds, coc, _ = play(ours, middle, 0.85)
            print(
                f"{Path(middle).name} at 85%: {seconds:.1f} s, COC {coc:,.0f}; the target is {MIDDLE_TARGET_SECONDS} s."
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--middle", metavar="SCENARIO")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        unpack(arguments.commit, folder)
        compare_planners(Path(folder), arguments.middle)
        runs = [[first_run_seconds(version) for version in (Path(folder), ROOT)] for _ in range(FIRST_RUNS)]
    then, now = map(statistics.median, zip(*runs, strict=True))
    print(f"A first run: {then:.1f} s then, {now:.1f} s now, or {now / then:.2f}; the target is {FIRST_RUN_TARGET}.")


if __name__ == "__main__":
    main()
