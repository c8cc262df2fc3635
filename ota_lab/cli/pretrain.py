"""ota pretrain and ota finetune"""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym import InputError, load_scenario
from ota_lab.cli import options
from ota_lab.cli.console import progress, say

_SCRATCH_HELP = "Learn by PPO alone, with no demonstrations."
_SET_HELP = "A setting, such as groups=4 or learning_rate=1e-4. May be repeated."
_START_HELP = "Start from the policy of this run of ota pretrain or ota finetune. Default: pretrained."

_Seed = Annotated[int | None, typer.Option(min=0, help="Default: 0.")]
_Steps = Annotated[int | None, typer.Option(min=0, help="PPO's decisions over all copies.")]
_Assignments = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=_SET_HELP)]
_Resume = Annotated[Path | None, options.described("RUN", "Go on with the run in this folder.")]


def pretrain(
    seed: _Seed = None,
    steps: _Steps = None,
    from_scratch: Annotated[bool, typer.Option("--from-scratch", help=_SCRATCH_HELP)] = False,
    assignments: _Assignments = None,
    resume: _Resume = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Train a policy that plays any city, on the training cities of OTA-Cities-v0. The defaults make `pretrained`.

    Example: ota pretrain --seed 1 --out runs/mine
    """
    from controllers.rl import require_extra
    from controllers.rl.any_city.settings import pretraining_settings
    from ota_lab.training.folder import start_pretraining

    changes = _changes(assignments, seed=seed, steps=steps, imitate=False if from_scratch else None)
    _refuse_beside(resume, changes, out, overwrite)
    settings = pretraining_settings(**changes)
    require_extra()
    from ota_lab.training.pretraining import resume_pretraining

    with nullcontext(resume) if resume else options.output_folder(out, "pretrain") as folder:
        if resume is None:
            start_pretraining(folder, settings, overwrite)
        return _finish("pretrain", resume_pretraining, folder, "the validation cities", "benchmark")


def finetune(
    source: Annotated[str | None, typer.Argument(metavar="SCENARIO", help="The city to learn in.")] = None,
    start: Annotated[Path | None, options.described("RUN", _START_HELP)] = None,
    seed: _Seed = None,
    steps: _Steps = None,
    assignments: _Assignments = None,
    resume: _Resume = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Let `pretrained` go on learning in one city.

    Example: ota finetune grid16-congested --out runs/tuned
    """
    from controllers.rl import require_extra
    from controllers.rl.any_city.settings import FinetuningSettings
    from ota_lab.training.folder import start_finetuning

    changes = _changes(assignments, seed=seed, steps=steps)
    _refuse_beside(resume, source, start, changes, out, overwrite)
    if source is None and resume is None:
        raise InputError("give a SCENARIO, as in `ota finetune grid16-congested`, or --resume RUN")
    settings, scenario = FinetuningSettings(**changes), None if source is None else load_scenario(source)
    require_extra()
    from ota_lab.training.finetuning import resume_finetuning

    with nullcontext(resume) if resume else options.output_folder(out, "finetune") as folder:
        if scenario is not None:
            start_finetuning(folder, scenario, settings, start, overwrite)
        return _finish("finetune", resume_finetuning, folder, "this city", "evaluate SCENARIO")


def _changes(assignments: list[str] | None, **flags: Any) -> dict[str, Any]:
    return options.named_settings(assignments or ()) | {key: value for key, value in flags.items() if value is not None}


def _refuse_beside(resume: Path | None, *others: Any) -> None:
    if resume is not None and any(others):
        raise InputError("--resume goes on with the run as it was started; leave the other options out")


def _finish(
    command: str, resume: Callable[..., dict[str, Any]], folder: Path, days: str, scoring: str
) -> dict[str, Any]:
    try:
        with progress() as watch:
            summary = resume(folder, watch=watch)
    except KeyboardInterrupt:
        say(f"Stopped. Go on from the last checkpoint with: ota {command} --resume {folder}")
        return {"interrupted": True, "out": str(folder)}
    say(
        f"Kept the policy of step {summary['best_step']:,} of {summary['steps']:,}. Its regret on {days} is "
        f"{summary['validation_regret']:.1%}, and was {summary['start_regret']:.1%} before PPO."
    )
    say(f"Score it with: ota {scoring} --controller {folder}")
    say(f"See its learning with: tensorboard --logdir {folder}")
    return summary | {"out": str(folder)}
