"""ota simulate"""

import shutil
from pathlib import Path
from typing import Annotated, Any

import typer

from ota_gym import InputError
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table, warn
from ota_lab.cli.options import described
from ota_lab.folders import REPORT, SUMMARY, drafting, read_json
from ota_lab.reports.basis import basis_lines


def simulate(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A folder that ota plan wrote.")],
    simulator: Annotated[
        str | None, typer.Option("--with", metavar="uxsim|sumo", help="Default: the one for the city's format.")
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**31 - 1, help="Decides the simulator's chances, and who follows.")
    ] = 0,
    compliance: Annotated[float, described("SHARE", "Who follows the plan. The rest do as with no advice.")] = 1.0,
    departure_error_minutes: Annotated[
        float, described("M", "The standard deviation of an error on every departure.")
    ] = 0.0,
    baselines: Annotated[bool, typer.Option(help="Also play no advice, and the best even spread of the peak.")] = True,
    platoon: Annotated[
        int | None, typer.Option(min=1, max=5, help="Vehicles that UXsim moves as one. Default: 1 or 5.")
    ] = None,
    jobs: options.Cores = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Play a street plan in UXsim or SUMO, beside baselines on the same travellers.

    Example: ota simulate runs/millbrook-plan --with uxsim --compliance 0.75
    """
    from ota_gym.cores import available_cores
    from ota_gym.streets import load_city
    from ota_gym.streets.city import SUMO_FILES
    from ota_lab.advice.door_to_door import load_plan
    from ota_lab.evaluation.simulated import Simulation
    from ota_lab.plans import CITY, DAYS, PLAN_MARK, SIMULATION_ENTRIES, SIMULATION_MARK, write_summary
    from ota_lab.reports.street_data import street_charts
    from ota_lab.reports.streets import simulation_table, simulation_verdict

    if not 0 <= compliance <= 1:
        raise InputError(f"--compliance is {compliance}; give a share from 0 to 1")
    if not 0 <= departure_error_minutes <= 120:
        raise InputError(f"--departure-error-minutes is {departure_error_minutes}; give from 0 to 120")
    if not (plan / SUMMARY).is_file() or PLAN_MARK not in (planned := read_json(plan / SUMMARY)):
        raise InputError(f"{plan} holds no street plan; give a folder that ota plan wrote")
    advice, streets = load_plan(plan), load_city(plan / CITY).streets
    streets = streets.for_simulator(simulator)
    with (
        options.output_folder(
            out, "simulate", streets.name, entries=SIMULATION_ENTRIES, overwrite=overwrite, mark=SIMULATION_MARK
        ) as folder,
        drafting(folder, SIMULATION_ENTRIES) as draft,
        progress() as update,
    ):
        people = advice.travellers, advice.weights, plan / CITY / SUMO_FILES
        simulation = Simulation(
            streets, *people, draft / DAYS, departure_error_minutes, platoon, jobs or available_cores()
        )
        trials = [simulation.advised(seed, advice, compliance)]
        if baselines:
            trials.append(simulation.no_advice(seed))
        days, interrupted = simulation.play(trials, lambda share, note: update("simulate", share, 1, note)), False
        try:
            if baselines:
                days.append(
                    simulation.best_spread(seed, days[1], lambda share, note: update("baselines", share, 1, note))
                )
        except KeyboardInterrupt:
            if (folder / SUMMARY).exists():
                raise  # Half a simulation must not replace a whole one.
            interrupted = True
        for tried in (draft / DAYS).iterdir():
            if tried.name not in {day.row["folder"] for day in days}:
                shutil.rmtree(tried)
        fields = {
            "travellers": planned["travellers"],
            "seed": seed,
            "compliance": compliance,
            "departure_error_minutes": departure_error_minutes,
            "platoon": simulation.platoon_size,
            "promised_minutes": advice.cost_minutes,
            "rows": [day.row for day in days],
            "weights": advice.weights._asdict(),
            "figures_from": streets.simulator,
            "interrupted": interrupted,
            "import": planned.get("import"),
        }
        summary = write_summary(
            draft, "simulate", plan / CITY, streets, fields, street_charts(simulation, advice, *days[:2])
        )
    if not as_json:
        say()
        show_table(*simulation_table(summary))
        say("\n".join(["", simulation_verdict(summary), *basis_lines(summary)]))
        say(f"The simulator's own files are in {folder / DAYS}.\nReport: {folder / REPORT}")
    if any(seed in played.get("seeds", ()) for played in (planned.get("rehearsal") or {}).get("rounds", ())):
        warn(f"the plan was rehearsed on seed {seed}, which flatters it; give another --seed")
    return summary | {"out": str(folder)}
