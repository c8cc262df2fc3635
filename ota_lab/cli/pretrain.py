"""ota pretrain"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym import InputError
from ota_lab.cli import options
from ota_lab.cli.console import progress, say

_SCRATCH_HELP = "Learn by PPO alone, with no demonstrations."
_SET_HELP = "A setting, such as cities=200 or learning_rate=1e-4. May be repeated."


def pretrain(
    seed: Annotated[int | None, typer.Option(min=0, help="Default: 0.")] = None,
    steps: Annotated[int | None, typer.Option(min=0, help="PPO's decisions over all copies.")] = None,
    from_scratch: Annotated[bool, typer.Option("--from-scratch", help=_SCRATCH_HELP)] = False,
    assignments: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=_SET_HELP)] = None,
    resume: Annotated[Path | None, options.described("RUN", "Go on with the run in this folder.")] = None,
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

    flags = {"seed": seed, "steps": steps, "imitate": False if from_scratch else None}
    changes = options.named_settings(assignments or ())
    changes |= {key: value for key, value in flags.items() if value is not None}
    if resume is not None and (changes or out or overwrite):
        raise InputError("--resume goes on with the run as it was started; leave the other options out")
    settings = pretraining_settings(**changes)
    require_extra()
    if resume is not None:
        return _finish(resume)
    with options.output_folder(out, "pretrain") as folder:
        start_pretraining(folder, settings, overwrite)
        return _finish(folder)


def _finish(folder: Path) -> dict[str, Any]:
    from ota_lab.training.pretraining import resume_pretraining

    try:
        with progress() as watch:
            summary = resume_pretraining(folder, watch=watch)
    except KeyboardInterrupt:
        say(f"Stopped. Go on from the last checkpoint with: ota pretrain --resume {folder}")
        return {"interrupted": True, "out": str(folder)}
    cloned = "" if summary["clone_regret"] is None else f", where the clone had {summary['clone_regret']:.1%}"
    say(
        f"Kept the policy of step {summary['best_step']:,} of {summary['steps']:,}. "
        f"Its regret on the validation cities is {summary['validation_regret']:.1%}{cloned}."
    )
    say(f"Score it with: ota benchmark --controller {folder}")
    say(f"See its learning with: tensorboard --logdir {folder}")
    return summary | {"out": str(folder)}
