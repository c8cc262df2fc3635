"""Running the jobs that a sweep's folder does not hold yet."""

import itertools
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ota_gym import InputError
from ota_gym.files import PathLike
from ota_gym.folders import locked, replacing
from ota_lab.evaluation.comparison import EpisodeJob, Watcher
from ota_lab.evaluation.controller_files import pack_controller, unpack_folder
from ota_lab.evaluation.parallel import Failure, as_finished
from ota_lab.evaluation.summary import require_above_bound
from ota_lab.folders import FORMAT, read_json, slug, write_json
from ota_lab.sweeps.grid import City, Player, Sweep, key_of
from ota_lab.sweeps.jobs import BoundJob, Job, TrainingJob, run_job
from ota_lab.sweeps.results import JOBS, POLICIES, SWEEP, Outcome, write_results


def run_sweep(
    sweep: Sweep,
    folder: PathLike,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    watch: Watcher = lambda *_: None,
) -> dict[str, Any]:
    """Run what is missing, write results.csv, the charts and the report, and return the summary.

    Each job is kept under a hash of its inputs as soon as it ends, so running again resumes, and after an edit to
    the grid runs only what is new. Failed jobs are tried again. `overwrite` forgets the kept ones. After Ctrl-C the
    results are written as far as they go, with `interrupted` in the summary.
    """
    folder = Path(folder)
    with locked(folder):
        # This marks the folder as a sweep's, so that a sweep that is killed finds it again.
        with replacing(folder, SWEEP, keep=SWEEP.files if overwrite else SWEEP.files + SWEEP.growing):
            pass
        return _run(_Runner(sweep, folder, jobs, scheduler, watch))


def _run(runner: "_Runner") -> dict[str, Any]:
    interrupted = False
    try:
        runner.run("jobs", dict(runner.independent_jobs()))
        runner.run("trained policies", dict(runner.policy_jobs()))
    except KeyboardInterrupt:
        interrupted = True
    runner.watch("results", 0, 1, "")
    status = {
        "jobs_run": runner.ran,
        "jobs_kept": runner.kept,
        "failed_jobs": len(runner.failures),
        "failures": [{"job": runner.titles[key], **vars(failure)} for key, failure in sorted(runner.failures.items())],
        "interrupted": interrupted,
    }
    return write_results(runner.folder, runner.sweep, list(runner.outcomes()), status)


class _Runner:
    def __init__(self, sweep: Sweep, folder: Path, jobs: int, scheduler: str | None, watch: Watcher) -> None:
        self.sweep, self.folder, self.jobs, self.scheduler, self.watch = sweep, folder, jobs, scheduler, watch
        self.results: dict[str, dict[str, Any]] = {}
        self.failures: dict[str, Failure] = {}
        self.titles: dict[str, str] = {}
        self.policies: dict[str, str] = {}  # by job, the folder inside ours
        self.ran = self.kept = 0

    def independent_jobs(self) -> Iterator[tuple[str, Job]]:
        """Training goes first as it takes longest, and then seed by seed, so that a stopped sweep is balanced."""
        sweep = self.sweep
        for city, player in itertools.product(sweep.cities, sweep.players):
            if player.training_seed is not None:
                key = self._key(city, player)
                self.policies[key] = f"{POLICIES}/{slug(player.settings['algo'])}-{key}"
                yield key, TrainingJob(city.scenario, player.settings, player.training_seed)
        for seed, city in itertools.product(sweep.seeds, sweep.cities):
            for player in sweep.players:
                if player.training_seed is None:
                    shipment = player.files if self.scheduler else None
                    job = EpisodeJob(city.scenario, player.name, player.settings, seed, shipment=shipment)
                    yield self._key(city, player, seed), job
            if sweep.bound:
                yield self._bound_key(city, seed), BoundJob(city.scenario, seed)

    def policy_jobs(self) -> Iterator[tuple[str, Job]]:
        for city, player in itertools.product(self.sweep.cities, self.sweep.players):
            if player.training_seed is not None and (trained := self._key(city, player)) in self.results:
                name = str(self.folder.resolve() / self.policies[trained])
                shipment = pack_controller(name) if self.scheduler else None
                for seed in self.sweep.seeds:
                    yield self._key(city, player, seed), EpisodeJob(city.scenario, name, {}, seed, shipment=shipment)

    def run(self, stage: str, jobs: dict[str, Job]) -> None:
        for key in jobs:
            if key not in self.policies or (self.folder / self.policies[key]).is_dir():
                with suppress(InputError):  # A job whose file is missing or damaged is run again.
                    self.results[key] = read_json(self.folder / JOBS / f"{key}.json")
        todo = [key for key in jobs if key not in self.results]
        self.kept += len(jobs) - len(todo)
        if not todo:
            return
        self.watch(stage, len(jobs) - len(todo), len(jobs), "")
        finishing = as_finished(run_job, [jobs[key] for key in todo], jobs=self.jobs, scheduler=self.scheduler)
        with closing(finishing):
            for done, (index, result) in enumerate(finishing, start=len(jobs) - len(todo) + 1):
                self._keep(todo[index], result)
                failed = f", {len(self.failures)} failed" if self.failures else ""
                self.watch(stage, done, len(jobs), f"{done} of {len(jobs)}{failed}")

    def outcomes(self) -> Iterator[Outcome]:
        """Every episode that has ended, well or badly, in the grid's order."""
        for city, player, seed in itertools.product(self.sweep.cities, self.sweep.players, self.sweep.seeds):
            key, training = self._key(city, player, seed), self._key(city, player)
            result, failure = self.results.get(key, {}), self.failures.get(key) or self.failures.get(training)
            if result or failure:
                bound = self.results.get(self._bound_key(city, seed), result).get("bound")
                error = failure.message if failure else ""
                if result:
                    require_above_bound(self.titles[key], result["row"]["coc"], bound)
                yield Outcome(city, player, seed, result, bound, error, self.policies.get(training))

    def _keep(self, key: str, result: dict[str, Any] | Failure) -> None:
        if isinstance(result, Failure):
            self.failures[key] = result
            return
        if key in self.policies:
            unpack_folder(result, self.folder / self.policies[key])
            result = {"policy": self.policies[key]}
        write_json(self.folder / JOBS / f"{key}.json", {"format": FORMAT, "job": self.titles[key], **result})
        self.results[key] = result
        self.ran += 1

    def _key(self, city: City, player: Player | None, seed: int | None = None) -> str:
        """A player's episode, or with no seed its training, or with no player the day's bound."""
        key = key_of(_version(), city.key, player and player.key, seed)
        if key not in self.titles:
            values = {**city.overrides, **(player.settings if player else {}), "seed": seed}
            values["training_seed"] = player and player.training_seed
            listed = (f"{name}={value}" for name, value in values.items() if value is not None)
            self.titles[key] = ", ".join([f"{player.label if player else 'the bound'} on {city.label}", *listed])
        return key

    def _bound_key(self, city: City, seed: int) -> str:
        return self._key(city, None, seed if city.scenario.surprises.any else None)


@cache
def _version() -> str:
    return metadata.version("ota-gym")
