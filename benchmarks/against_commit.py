"""Stepping, planning and importing in this checkout, side by side with another commit.

    python benchmarks/against_commit.py COMMIT [SCENARIO ...]

Each version runs in a process of its own, and they take turns, so that only one works at a time. A ratio is the
median over the rounds of this checkout's CPU time over the commit's. A SCENARIO that ends in .sumocfg is imported, and
not played. It exits 1 if a ratio is over its limit, or if a fixed action or `feedback` scores differently.
"""

import argparse
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
LIMIT, IMPORT_LIMIT, SCORE_LIMIT = 1.05, 1.5, 1e-6
WORKS = ("step", "wrapped step", "vector step", "wrapped vector step", "feedback", "pretrained", "mpc")
# A planner may change within its gap. The policy's auction turns a change in the last bit into tenths of a percent.
SENSITIVE = ("pretrained", "mpc")
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# It uses released names only, so that it runs on any commit. Each line of input asks for one timed episode.
WORKER = """
import functools, sys, time
import gymnasium as gym, numpy as np
import controllers, ota_gym
from controllers.rl import default_settings
from ota_gym.importers import ImportOptions, import_city

@functools.cache
def prepare(work, source):
    city = ota_gym.load_scenario(source)
    copies = max(2, min(64, 10**6 // ((len(city.boundaries) + 2) * len(city.pairs))))
    env = gym.make_vec("OTA-v0", copies, scenario=city) if "vector" in work else gym.make("OTA-v0", scenario=city)
    env = default_settings(city).wrapping.apply(env) if "wrapped" in work else env
    return city, env, np.random.default_rng(0).uniform(-0.1, 0.1, env.action_space.shape).astype(np.float32)

for line in sys.stdin:
    work, source = line.rstrip().split(":", 1)
    if work == "import":
        started = time.process_time()
        import_city("sumo", source, ImportOptions())
        print(time.process_time() - started, 1, flush=True)
        continue
    city, env, action = prepare(work, source)
    started = time.process_time()
    name = {"mpc": "MPC", "feedback": "Feedback", "pretrained": "Pretrained"}.get(work)
    controller = name and getattr(controllers, name)(city)
    observation, info = env.reset(seed=0)
    while "scores" not in info:
        observation, _, _, _, info = env.step(controller.act(observation, info) if controller else action)
    print(time.process_time() - started, np.mean(info["scores"]["coc"]), flush=True)
"""


class Timed(NamedTuple):
    seconds: float
    coc: float


def unpack(commit: str, folder: str) -> None:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def start_worker(folder: Path, program: str, **variables: str) -> "subprocess.Popen[str]":
    """Run `program` on the version in `folder`, with these environment variables."""
    environment = os.environ | variables | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-P", "-c", program]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(worker: "subprocess.Popen[str]", line: str) -> list[float]:
    print(line, file=worker.stdin, flush=True)
    assert worker.stdout is not None
    return [float(word) for word in worker.stdout.readline().split()]


def timed(worker: "subprocess.Popen[str]", work: str, source: str) -> Timed:
    return Timed(*ask(worker, f"{work}:{source}"))


def compare(workers: list["subprocess.Popen[str]"], work: str, source: str, seconds: float) -> tuple[float, float, int]:
    """The commit's median time, the median ratio, and how many rounds there were."""
    rounds: list[list[float]] = []
    while len(rounds) < 5 or sum(map(sum, rounds)) < seconds:
        order = 1 if len(rounds) % 2 else -1
        rounds.append([timed(worker, work, source).seconds for worker in workers[::order]][::order])
    theirs, ratios = zip(*((old, new / old) for old, new in rounds), strict=True)
    return statistics.median(theirs), statistics.median(ratios), len(rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("scenarios", nargs="*", default=["grid16-congested", "grid16-uncertain"])
    parser.add_argument("--seconds", type=float, default=5, help="how long to go on with each row")
    arguments = parser.parse_args()
    is_worse = False
    with tempfile.TemporaryDirectory() as folder:
        unpack(arguments.commit, folder)
        with (
            start_worker(Path(folder), WORKER, **ONE_THREAD) as theirs,
            start_worker(ROOT, WORKER, **ONE_THREAD) as ours,
        ):
            print("| scenario | work | the commit, ms | this over that | rounds | change in COC |")
            print("|---|---|---:|---:|---:|---:|")
            for source in arguments.scenarios:
                for work in ("import",) if source.endswith(".sumocfg") else WORKS:
                    then, now = (timed(worker, work, source) for worker in (theirs, ours))  # These compile.
                    seconds, ratio, rounds = compare([theirs, ours], work, source, arguments.seconds)
                    change = now.coc / then.coc - 1
                    figures = f"{1000 * seconds:.1f} | {ratio:.3f} | {rounds} | {change:.1e}"
                    print(f"| {Path(source).name} | {work} | {figures} |", flush=True)
                    is_worse |= ratio > (IMPORT_LIMIT if work == "import" else LIMIT)
                    is_worse |= work not in SENSITIVE and abs(change) > SCORE_LIMIT
    sys.exit(is_worse)


if __name__ == "__main__":
    main()
