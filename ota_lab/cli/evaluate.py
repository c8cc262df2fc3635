"""ota evaluate"""

from typing import Annotated, Any

import typer

from controllers.registry import BUILT_IN, PLANNERS
from ota_lab.cli import options
from ota_lab.cli.playing import on_plant, play_and_write
from ota_lab.evaluation.comparison import Evaluation

_CONTROLLER_HELP = f"{', '.join(BUILT_IN)}, a training run's folder, path/to/file.py:Class or module:Class."
_BOUND_HELP = "Measure the distance from the lower bound. Default: for planners, and in small cities."
# Up to this many steps × boundaries × pairs, a bound takes seconds.
_QUICK_BOUND_CELLS = 2_000_000


def evaluate(
    source: options.ScenarioArgument,
    controller: Annotated[str, typer.Option(metavar="NAME", help=_CONTROLLER_HELP)] = "mpc",
    seed: options.Seed = 0,
    episodes: options.Episodes = 1,
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    solver: options.Solver = None,
    trade_off: options.TradeOff = None,
    window_steps: options.WindowSteps = None,
    look_ahead_steps: options.LookAheadSteps = None,
    assignments: options.Assignments = None,
    bound: Annotated[bool | None, typer.Option("--bound/--no-bound", help=_BOUND_HELP)] = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
    plant: options.Plant = None,
    tables: options.Tables = False,
) -> dict[str, Any]:
    """Play one controller, and write a run folder with a report.

    Example: ota evaluate grid16-congested --controller mpc --gap 0.005
    """
    scenario, plants = on_plant(source, plant, bound)
    settings = options.controller_settings(
        [controller],
        assignments,
        gap=gap,
        time_limit=time_limit,
        solver=solver,
        trade_off=trade_off,
        window_steps=window_steps,
        look_ahead_steps=look_ahead_steps,
    )
    evaluation = Evaluation(scenario, settings, range(seed, seed + episodes), jobs, scheduler, plant=plants)
    if bound is None:
        cells = scenario.steps * len(scenario.boundaries) * len(scenario.pairs)
        bound = plants is None and (controller in PLANNERS or cells <= _QUICK_BOUND_CELLS)
    return play_and_write(
        "evaluate", evaluation, bound=bound, out=out, overwrite=overwrite, as_json=as_json, tables=tables
    )
