"""ota compare"""

from typing import Annotated, Any

import typer

from ota_gym import InputError
from ota_lab.cli import options
from ota_lab.cli.playing import on_plant, play_and_write
from ota_lab.evaluation.comparison import Evaluation


def compare(
    source: options.ScenarioArgument,
    controllers: Annotated[
        str, typer.Option(metavar="A,B,C", help="Names as for `ota evaluate`, with commas between.")
    ] = "no-control,feedback,mpc",
    seed: options.Seed = 0,
    episodes: options.Episodes = 1,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    solver: options.Solver = None,
    trade_off: options.TradeOff = None,
    window_steps: options.WindowSteps = None,
    look_ahead_steps: options.LookAheadSteps = None,
    assignments: options.Assignments = None,
    bound: Annotated[
        bool | None,
        typer.Option(
            "--bound/--no-bound",
            help="Measure each one's distance from the lower bound. Default: in the regional model.",
        ),
    ] = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    plant: options.Plant = None,
    tables: options.Tables = False,
) -> dict[str, Any]:
    """Play several controllers on the same days, side by side.

    Example: ota compare grid16-uncertain --controllers feedback,mpc --episodes 10
    """
    scenario, plants = on_plant(source, plant, bound)
    names = list(dict.fromkeys(name.strip() for name in controllers.split(",") if name.strip()))
    if not names:
        raise InputError("--controllers names no controller; give some, as in no-control,feedback,mpc")
    settings = options.controller_settings(
        names,
        assignments,
        gap=gap,
        time_limit=time_limit,
        solver=solver,
        trade_off=trade_off,
        window_steps=window_steps,
        look_ahead_steps=look_ahead_steps,
    )
    evaluation = Evaluation(scenario, settings, range(seed, seed + episodes), jobs, scheduler, plant=plants)
    bound = plants is None and bound is not False
    return play_and_write(
        "compare", evaluation, bound=bound, out=out, overwrite=overwrite, as_json=as_json, tables=tables
    )
