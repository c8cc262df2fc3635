"""ota benchmark"""

from typing import Annotated, Any

import typer

from controllers.registry import BUILT_IN
from ota_gym.cores import available_cores
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table
from ota_lab.evaluation.summary import provenance
from ota_lab.folders import SUMMARY

_CONTROLLER_HELP = (
    f"{', '.join(BUILT_IN)}, a folder of `ota pretrain`, path/to/file.py:Class or module:Class. "
    "May be repeated. Default: pretrained."
)
_BOUNDS = {"certified": "a proven lower bound", "hindsight": "a lower bound that knows the day in advance"}


def benchmark(
    controllers: Annotated[
        list[str] | None, typer.Option("--controller", metavar="NAME", help=_CONTROLLER_HELP)
    ] = None,
    cities: Annotated[int, typer.Option(min=1, max=10**6, help="How many cities to play, counting up.")] = 100,
    seed: Annotated[int, typer.Option(min=0, max=2**62, help="The first city's number.")] = 0,
    split: Annotated[str, options.described("test|validation|train", "Tune on validation, and report test.")] = "test",
    level: Annotated[str, options.described("plain|realistic", "realistic adds surprises and sensors.")] = "plain",
    assignments: options.Assignments = None,
    jobs: options.Cores = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Score controllers on the cities of OTA-Cities-v0, by their regret against each city's lower bound.

    Example: ota benchmark --controller pretrained --controller feedback
    """
    from ota_lab.evaluation.benchmark import Benchmark
    from ota_lab.reports.benchmark import BENCHMARK, CITIES, HEADER, PROFILES, leaderboard, write_benchmark

    settings = options.controller_settings(controllers or ["pretrained"], assignments)
    run, stopped = Benchmark(settings, range(seed, seed + cities), split, level), {}
    with (
        options.output_folder(out, "benchmark", kind=BENCHMARK, overwrite=overwrite) as folder,
        progress() as watch,
    ):
        try:
            run.play(jobs=jobs or available_cores(), scheduler=scheduler, watch=watch)
        except KeyboardInterrupt:
            if not run.rows or (folder / SUMMARY).exists():
                raise  # Half a run must not replace a whole one.
            stopped = {"interrupted": True}
        summary = write_benchmark(folder, run.summary() | stopped | provenance(), run.rows)
    if not as_json:
        say()
        show_table(HEADER, leaderboard(summary))
        say()
        say(f"Regret is a city's combined cost over {_BOUNDS[summary['bound']]}, minus 1, in our regional model.")
        say("It is the mean over the middle half of the cities.")
        say(f"Each city: {folder / CITIES}\nProfiles: {folder / PROFILES}")
    if stopped:
        say(f"Stopped early: this holds only the {summary['cities']:,} of {cities:,} cities that had finished.")
    return summary | {"out": str(folder)}
