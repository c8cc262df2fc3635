"""Train the any-city policy on three seeds, with and without demonstrations. For docs/measurements.md.

    python benchmarks/any_city.py runs/any-city [CITY ...]

Runs that the folder already holds are kept. Each CITY is a scenario on which the policies are also played, beside
grid16-congested, where each seed's policy is also fine-tuned. It exits 1 if a seed misses a target.
"""

import json
import sys
from pathlib import Path

from controllers.rl.any_city.settings import FinetuningSettings, pretraining_settings
from ota_gym import load_scenario
from ota_gym.cores import available_cores
from ota_lab.evaluation.benchmark import Benchmark
from ota_lab.evaluation.comparison import day_bound
from ota_lab.evaluation.episodes import play_named
from ota_lab.evaluation.parallel import parallel_map

SEEDS, CITIES, MOST_MINUTES = (0, 1, 2), 100, 30
GRID, GRID_TARGET = "grid16-congested", 1.03


def trained(folder: Path, seed: int, imitate: bool) -> float:
    """Returns its CPU minutes."""
    if not (folder / "summary.json").exists():
        from ota_lab.training.pretraining import pretrain

        pretrain(pretraining_settings(seed=seed, imitate=imitate), folder, overwrite=True)
    return json.loads((folder / "summary.json").read_text())["cpu_seconds"] / 60


def finetuned(job: tuple[Path, int, str]) -> dict:
    folder, seed, start = job
    if not (folder / "summary.json").exists():
        from ota_lab.training.finetuning import finetune

        finetune(load_scenario(GRID), FinetuningSettings(seed=seed), folder, start=start, overwrite=True)
    return json.loads((folder / "summary.json").read_text())


def scored(names: list[str], split: str, first: int) -> dict[str, dict]:
    run = Benchmark({name: {} for name in names}, range(first, first + CITIES), split)
    run.play(jobs=available_cores())
    return {row["controller"]: row for row in run.summary()["controllers"]}


def cell(row: dict) -> str:
    return "{:.1%} ({:.1%} to {:.1%})".format(row["regret"], *row["regret_interval"])


def on_city(job: tuple[str, list[str]]) -> list[tuple[float, bool]]:
    city = load_scenario(job[0])
    bound, episodes = day_bound(city, 0), (play_named(city, name, seed=0, keep_applied=False) for name in job[1])
    return [(episode.scores.coc / bound, episode.gridlocked) for episode in episodes]


def main() -> None:
    root, cities = Path(sys.argv[1]), [GRID, *sys.argv[2:]]
    learned, scratch = ([str(root / f"{kind}{seed}") for seed in SEEDS] for kind in ("seed", "scratch"))
    minutes = [
        trained(Path(run), seed, runs is learned) for runs in (learned, scratch) for seed, run in enumerate(runs)
    ]
    print("CPU minutes, cloned and from scratch:", ", ".join(f"{value:.1f}" for value in minutes))
    kinds = {"cloned, then PPO": learned, "the clone": [f"{run}/clone" for run in learned], "PPO alone": scratch}
    test = scored([*(run for runs in kinds.values() for run in runs), "zero-bids", "feedback"], "test", 0)
    for label, runs in (kinds | {name: [name] for name in ("zero-bids", "feedback")}).items():
        print(
            f"| {label} |", *(f"{cell(test[run])} |" for run in runs), sum(test[run]["gridlocks"] for run in runs), "|"
        )
    for seed in SEEDS:
        rows = scored(learned, "train", pretraining_settings(seed=seed).first_city)
        print(f"| seed {seed}'s training cities |", *(f"{rows[run]['regret']:.1%} |" for run in learned), flush=True)

    names = [*learned, "zero-bids", "feedback"]
    played = parallel_map(on_city, [(city, names) for city in cities], jobs=available_cores())
    for city, results in zip(cities, played, strict=True):
        print(f"| {city} |", *(f"{ratio:.3f}{', gridlocked' * locked} |" for ratio, locked in results))
    jobs = [(root / f"tuned{seed}", seed, learned[seed]) for seed in SEEDS]
    tuned, rule = parallel_map(finetuned, jobs, jobs=available_cores()), test["feedback"]
    grid = [1 + run["validation_regret"] for run in tuned]
    print(f"| {GRID}, fine-tuned |", *(f"{ratio:.3f} |" for ratio in grid))
    tuning_minutes = [run["cpu_seconds"] / 60 for run in tuned]
    print("CPU minutes of fine-tuning:", ", ".join(f"{value:.1f}" for value in tuning_minutes))
    is_met = all(
        test[run]["regret"] <= rule["regret"] / 2
        and test[run]["regret_interval"][1] < rule["regret_interval"][0]
        and not test[run]["gridlocks"]
        for run in learned
    )
    sys.exit(not is_met or max(minutes) + max(tuning_minutes) > MOST_MINUTES or max(grid) > GRID_TARGET)


if __name__ == "__main__":
    main()
