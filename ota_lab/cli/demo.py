"""ota demo"""

from typing import Any

from ota_gym import load_scenario
from ota_lab.cli import options
from ota_lab.cli.console import say
from ota_lab.cli.playing import play_and_write
from ota_lab.evaluation.comparison import Evaluation


def demo(
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    solver: options.Solver = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Steer the paper's congested city out of gridlock.

    Plays no-control, feedback and mpc on grid16-congested, and writes a report.

    Example: ota demo --out runs/demo
    """
    settings = options.controller_settings(
        ["no-control", "feedback", "mpc"], gap=gap, time_limit=time_limit, solver=solver
    )
    say("One morning peak in a city of 16 regions: with no control, with a feedback rule, and with a plan.")
    evaluation = Evaluation(load_scenario("grid16-congested"), settings)
    return play_and_write("demo", evaluation, bound=True, out=out, overwrite=overwrite, as_json=as_json)
