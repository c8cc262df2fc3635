"""ota dataset"""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from ota_gym import InputError
from ota_gym.wrappers import Wrapping
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table

_SOURCE_HELP = "An environment's id, a built-in name, a TOML file or its folder."
_WRAP_HELP = "A wrapper, such as guard=true, compact_actions=true or act_every=8. May be repeated."
_OUT_HELP = "Minari's folder of datasets, which may hold others. Default: a new folder in runs/."


def dataset(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCE_HELP)] = "OTA-16Region-v0",
    controllers: Annotated[str, options.described("A,B,C", "A dataset for each.")] = "mpc,feedback,random",
    episodes: options.Episodes = 10,
    seed: Annotated[int, typer.Option(min=0, max=2**62, help="The first seed.")] = 0,
    wrappers: Annotated[list[str] | None, typer.Option("--wrap", metavar="KEY=VALUE", help=_WRAP_HELP)] = None,
    level: Annotated[str | None, options.described("plain|realistic", "For OTA-Cities-v0.")] = None,
    assignments: options.Assignments = None,
    out: Annotated[Path | None, options.described("DIR", _OUT_HELP)] = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Record controllers' episodes as Minari datasets, for offline reinforcement learning.

    Example: ota dataset OTA-Cities-v0 --episodes 100 --out runs/datasets
    """
    from ota_lab.datasets import RANDOM, Recording

    names = list(dict.fromkeys(name.strip() for name in controllers.split(",") if name.strip()))
    if not names:
        raise InputError("--controllers is empty; give names such as mpc,feedback,random")
    settings = options.controller_settings([name for name in names if name != RANDOM], assignments)
    recording = Recording(source, _wrapping(wrappers or []), {"level": level} if level else {})
    if len({recording.dataset_id(name) for name in names}) < len(names):
        raise InputError("two of the controllers would share a dataset's name; record them into separate folders")
    written = []
    with options.output_folder(out, "datasets") as root, progress() as watch:
        for name in names:
            recording.check(root, name, overwrite)
        for name in names:
            watch(name, 0, episodes)
            seeds, on_episode = range(seed, seed + episodes), partial(watch, name, total=episodes)
            written.append(recording.write(root, name, settings.get(name, {}), seeds, on_episode))
    if not as_json:
        rows = [[row["dataset"], f"{row['episodes']:,}", f"{row['steps']:,}", f"{row['coc']:,.0f}"] for row in written]
        show_table(["dataset", "episodes", "steps", "mean COC"], rows)
        where = shlex.quote(str(root.absolute()))
        say(f"Load one with minari.load_dataset(NAME), after: export MINARI_DATASETS_PATH={where}")
    return {"datasets": written, "out": str(root)}


def _wrapping(assignments: list[str]) -> Wrapping:
    try:
        return Wrapping(**options.named_settings(assignments, "--wrap"))
    except ValidationError as error:
        fault, known = error.errors()[0], ", ".join(Wrapping.model_fields)
        remedy = f"the wrappers' settings are {known}" if fault["type"] == "extra_forbidden" else fault["msg"].lower()
        raise InputError(f"--wrap {fault['loc'][0]} cannot be {fault['input']!r}; {remedy}") from None
