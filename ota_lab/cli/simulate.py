"""ota simulate"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym.plants.simulators import SIMULATORS
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table, warn
from ota_lab.cli.options import described
from ota_lab.folders import REPORT
from ota_lab.reports.basis import basis_lines

_GROUPS_SHOWN = 10


def simulate(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The folder of a plan, an equilibrium or a city.")],
    simulator: Annotated[
        str | None, typer.Option("--with", metavar="uxsim|sumo|queues", help="Default: the one for the city's format.")
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**31 - 1, help="Decides the simulator's chances, and who follows.")
    ] = 0,
    compliance: Annotated[float, described("SHARE", "Who follows the plan. The rest go just in time, or learn.")] = 1.0,
    departure_error_minutes: Annotated[
        float, described("M", "The standard deviation of an error on every departure.")
    ] = 0.0,
    baselines: Annotated[bool, typer.Option(help="Also play what people would do without it.")] = True,
    commuters: Annotated[bool, typer.Option(help="Among those, commuters who learn. They take the longest.")] = True,
    scatter_minutes: options.Scatter = 0.0,
    days: options.Days = None,
    platoon: Annotated[
        int | None, typer.Option(min=1, max=5, help="Vehicles that move as one. Default: 1 or 5.")
    ] = None,
    jobs: options.Cores = None,
    changes: options.Changes = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Play a street plan in a simulator, beside commuters who learn and other baselines.

    Example: ota simulate runs/millbrook-plan --with uxsim --compliance 0.75
    """
    from ota_lab.reports.streets import (
        changes_sentence,
        simulated_group_table,
        simulation_table,
        simulation_verdict,
        simulation_warnings,
    )
    from ota_lab.simulations import DAYS, SIMULATION, SimulationSettings, simulate_plan
    from ota_lab.subjects import read_subject

    settings = SimulationSettings(
        simulator,
        seed,
        compliance,
        departure_error_minutes,
        baselines,
        platoon,
        jobs,
        changes,
        commuters,
        scatter_minutes,
        days,
    )
    subject = read_subject(plan)
    planned = subject.summary
    with (
        options.output_folder(out, "simulate", subject.expected.name, kind=SIMULATION, overwrite=overwrite) as folder,
        progress() as watch,
    ):
        summary = simulate_plan(subject, folder, settings, overwrite=overwrite, watch=watch)
    written = Path(summary["out"])
    if not as_json:
        if text := changes_sentence(summary):
            say(text)
        say()
        show_table(*simulation_table(summary))
        header, lines = simulated_group_table(summary)
        if lines:
            shown = _GROUPS_SHOWN * len(summary["rows"])
            say()
            show_table(header, lines[:shown])
            if len(lines) > shown:
                say(f"The other groups are in {REPORT}.")
        say("\n".join(["", simulation_verdict(summary), *basis_lines(summary)]))
        say(f"Each day's table and the simulator's files are in {written / DAYS}.\nReport: {written / REPORT}")
    if summary["interrupted"]:
        earlier = f" The earlier simulation in {folder} is as it was." if written != folder else ""
        say(f"Stopped early: {written} holds only the days that had finished.{earlier}")
    for text in simulation_warnings(summary):
        warn(text)
    name = summary["simulator"]
    if SIMULATORS[name].has_junctions and planned.get("simulator", name) != name:
        remedy = "ota plan --rehearse" if subject.plan else "ota equilibrium --with"
        warn(f"the {planned['command']} was not made for these junctions; give {remedy} {name}")
    if any(seed in played.get("seeds", ()) for played in (planned.get("rehearsal") or {}).get("rounds", ())):
        warn(f"the plan was rehearsed on seed {seed}, which flatters it; give another --seed")
    return summary
