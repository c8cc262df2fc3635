"""ota train"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym import InputError, load_scenario
from ota_lab.cli import options
from ota_lab.cli.console import progress, say
from ota_lab.cli.playing import show_run

_SOURCE_HELP = "A built-in name, a TOML file or its folder. With --resume it may be left out."
_STEPS_HELP = "The agent's decisions over all copies. Default: the algorithm's tuned budget."
_SET_HELP = "A training or wrapper setting, such as learning_rate=3e-4 or guard=false. May be repeated."
_RESUME_HELP = "Go on with the run in RUN or --out, to the step count that it was started with."


def train(
    source: Annotated[str | None, typer.Argument(metavar="SCENARIO", help=_SOURCE_HELP)] = None,
    run: Annotated[Path | None, typer.Argument(metavar="[RUN]", help="With --resume, the run's folder.")] = None,
    algo: Annotated[str | None, typer.Option(metavar="NAME", help="ppo, the default, or sac.")] = None,
    steps: Annotated[int | None, typer.Option(min=1, help=_STEPS_HELP)] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Default: 0.")] = None,
    imitate: Annotated[bool, typer.Option("--imitate", help="Start from a clone of mpc.")] = False,
    raw: Annotated[bool, typer.Option("--raw", help="Learn on the environment as it is, with no wrappers.")] = False,
    no_bound: Annotated[bool, typer.Option("--no-bound", help="Skip the lower bound, to start sooner.")] = False,
    assignments: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=_SET_HELP)] = None,
    resume: Annotated[bool, typer.Option("--resume", help=_RESUME_HELP)] = False,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Train an agent, and keep its best policy for `ota evaluate --controller RUN`.

    Example: ota train grid16-congested --algo ppo --imitate --out runs/ppo
    """
    from controllers.rl import default_settings, require_extra
    from ota_lab.training.folder import start_run

    flags = {
        "algo": algo,
        "steps": steps,
        "seed": seed,
        "imitate": imitate or None,
        "bound": False if no_bound else None,
    }
    changes = options.named_settings(assignments or ()) | {
        key: value for key, value in flags.items() if value is not None
    }
    changes |= {"raw": True} if raw else {}
    if resume:
        if overwrite:
            raise InputError("--resume keeps a run and --overwrite replaces it; give one of them")
        folder = _run_to_resume(source, run or out, changes)
        require_extra()
        return _finish(folder, as_json)
    if source is None or run is not None:
        raise InputError("give one SCENARIO, as in `ota train grid16-congested`, or --resume RUN")
    scenario = load_scenario(source)
    settings = default_settings(scenario, **changes)
    require_extra()
    with options.output_folder(out, "train", settings.algo, scenario.name) as folder:
        start_run(folder, scenario, settings, overwrite)
        return _finish(folder, as_json)


def _run_to_resume(source: str | None, folder: Path | None, changes: Mapping[str, Any]) -> Path:
    """The first command may be repeated with --resume added, but nothing in it may have changed."""
    from controllers.rl import default_settings
    from ota_lab.training.folder import read_training

    if folder is None:
        if source is None or not Path(source).is_dir():
            raise InputError("--resume needs the run's folder, as in `ota train --resume runs/ppo`")
        folder, source = Path(source), None
    scenario, settings = read_training(folder)
    if source is not None and load_scenario(source) != scenario:
        raise InputError(f"{folder} was started on another scenario, {scenario.name}; leave {source} out to resume it")
    stored = settings.flat()
    asked = default_settings(scenario, **{"algo": settings.algo} | dict(changes)).flat()
    for key in changes.keys() & stored.keys() | (settings.wrapping.model_dump().keys() if "raw" in changes else set()):
        if asked[key] != stored[key]:
            raise InputError(
                f"{folder} was started with {key} {stored[key]}, not {asked[key]}; "
                "leave the option out to resume it, or start a new run"
            )
    return folder


def _finish(folder: Path, as_json: bool) -> dict[str, Any]:
    from ota_lab.training.run import resume

    say(f"Watch it with: tensorboard --logdir {folder}")
    try:
        with progress() as watch:
            summary = resume(folder, watch=watch)
    except KeyboardInterrupt:
        say(f"Stopped. Go on from the last checkpoint with: ota train --resume {folder}")
        return {"interrupted": True, "out": str(folder)}
    show_run(summary, folder, as_json=as_json)
    levels = summary["levels"]
    say(
        f"Kept the policy of step {summary['best_step']:,} of {summary['steps']:,}. Under its wrappers, "
        f"the zero action scores COC {levels['zero_action']:,.0f} and random actions {levels['random_actions']:,.0f}."
    )
    say(f"Play it with: ota evaluate SCENARIO --controller {folder}")
    return summary | {"out": str(folder)}
