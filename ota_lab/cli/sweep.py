"""ota sweep"""

import hashlib
from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym.cores import available_cores
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table, warn
from ota_lab.folders import REPORT, slug
from ota_lab.reports.score_tables import counted, sweep_table

_FAILURES_SHOWN = 10
_OUT_HELP = "Where to write, or to resume. Default: a folder in runs/ that is named for the file and its place."


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The sweep's TOML file.")],
    jobs: Annotated[int | None, typer.Option(min=1, help="How many local processes. Default: one a core.")] = None,
    scheduler: options.Scheduler = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=_OUT_HELP)] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Forget the finished jobs, and run all.")] = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Run a grid of experiments from a TOML file.

    The grid holds scenarios, settings, controllers, seeds and training jobs.
    Finished jobs are kept, so the same command resumes a sweep that was stopped.

    Example: ota sweep examples/sweeps/compliance.toml --out runs/compliance
    """
    from ota_lab.sweeps import read_sweep, run_sweep
    from ota_lab.sweeps.results import RESULTS

    grid = read_sweep(file)
    folder = out or Path("runs", f"sweep-{slug(file.stem)}-{hashlib.sha256(bytes(file.resolve())).hexdigest()[:6]}")
    with progress() as watch:
        summary = run_sweep(
            grid, folder, jobs=jobs or available_cores(), scheduler=scheduler, overwrite=overwrite, watch=watch
        )
    if summary["groups"] and not as_json:
        header, lines, text_columns = sweep_table(summary["groups"])
        show_table(header, lines, text_columns=text_columns)
    for label, notes in summary["imports"].items():
        for warning in notes["warnings"]:
            warn(f"the import of {label} warned: {warning}")
    for failure in summary["failures"][:_FAILURES_SHOWN]:
        warn(f"{failure['job']} failed: {failure['message']}")
    kept = f", {summary['jobs_kept']:,} kept from before (--overwrite runs them again)" if summary["jobs_kept"] else ""
    say(f"{counted(summary['jobs_run'], 'job')} run, {summary['failed_jobs']:,} failed{kept}.")
    if summary["messages"]:
        say(f"The report holds {counted(len(summary['messages']), 'message')} from the controllers.")
    if summary["interrupted"] or summary["failures"]:
        say("Run the same command again to do the jobs that are missing.")
    say(f"Results: {folder / RESULTS}")
    say(f"Report: {folder / REPORT}")
    return summary | {"out": str(folder)}
