"""ota pareto, and ota figures"""

import time
from typing import Annotated, Any

import typer

from ota_gym import load_scenario
from ota_gym.folders import adopt, replacing
from ota_lab.cli import options
from ota_lab.cli.console import progress, say, show_table
from ota_lab.cli.playing import mention_tables
from ota_lab.evaluation.episodes import play_episode, play_named
from ota_lab.runs import FRONT, REPORT, RUN, write_run

Points = Annotated[int, typer.Option("--points", min=2, max=1001, help="How many evenly spaced values of beta.")]
Relaxed = Annotated[bool, typer.Option("--relaxed/--no-relaxed", help="Also trace the lower front of P3.")]


def pareto(
    source: options.ScenarioArgument,
    points: Points = 11,
    relaxed: Relaxed = True,
    time_limit: options.TimeLimit = None,
    solver: options.Solver = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.AsJson = False,
) -> dict[str, Any]:
    """Trace the trade-off between punctuality (OTA) and travel time (TTT), and pick the Nash point.

    Example: ota pareto grid16-congested --points 11
    """
    from controllers import lower_bound
    from controllers.mpc.tracking import PlanFollower
    from controllers.planning.convergence import SolverOptions
    from ota_lab.evaluation.pareto import announced, realised_front, relaxed_front
    from ota_lab.reports.figures import Fronts, write_fronts_table

    given = load_scenario(source)
    scenario = announced(given)
    effort = SolverOptions(solver=solver or SolverOptions.solver, time_limit=time_limit)
    notes = [] if scenario is given else ["The front is that of the announced day, without its surprises or sensors."]
    with (
        options.output_folder(out, "pareto", scenario.name, kind=RUN, overwrite=overwrite) as folder,
        progress() as watch,
    ):
        started = time.perf_counter()
        front = realised_front(scenario, points, effort, jobs=jobs, scheduler=scheduler, watch=watch)
        seconds = time.perf_counter() - started
        if time_limit is not None and seconds > time_limit:
            notes.append(f"The search may have stopped at the time limit of {time_limit:g} s, short of the true front.")
        lower = relaxed_front(scenario, points, effort, watch=watch) if relaxed else []
        watch("run folder", 0, 1)
        episodes = {
            "no-control": [play_named(scenario, "no-control")],
            "nash": [play_episode(scenario, PlanFollower(scenario, front.nash_plan))],
        }
        episodes["nash"][0].summary["solves"] = 1  # It is a plan, so its folder gets departure advice.
        extra = front.as_dict() | {"relaxed": [point.as_dict() for point in lower], "notes": notes, "seconds": seconds}
        summary = write_run(
            folder,
            scenario,
            episodes,
            command="pareto",
            main="nash",
            bounds={0: lower_bound(scenario, time_limit=time_limit)},
            extra=extra,
            overwrite=overwrite,
        )
        adopt(folder, RUN, [FRONT])
        write_fronts_table(folder / FRONT, {scenario.name: Fronts(front, lower)})
    for note in notes:
        say(note)
    mention_tables(folder)
    if not as_json:
        _show_front(summary)
        say(f"Report: {folder / REPORT}")
    return summary | {"out": str(folder)}


def _show_front(summary: dict[str, Any]) -> None:
    nash = summary["nash"]
    if summary["collapsed"]:
        say(
            f"There is no trade-off to make: one plan is best in both (OTA {nash['ota']:,.0f}, TTT {nash['ttt']:,.0f})."
        )
        return
    roles = {summary["anchors"]["ota"]["beta"]: "OTA anchor", summary["anchors"]["ttt"]["beta"]: "TTT anchor"}
    roles[nash["beta"]] = "Nash point"
    rows = [
        [roles.get(p["beta"], ""), f"{p['beta']:.3f}", f"{p['ota']:,.0f}", f"{p['ttt']:,.0f}", f"{p['unserved']:,.1f}"]
        for p in summary["points"]
    ]
    show_table([summary["scenario"]["name"], "beta", "OTA", "TTT", "unserved"], rows)
    say("\nOTA and TTT are in vehicle-steps, as the environment scored each point.")


def figures(
    points: Points = 11, out: options.Out = None, as_json: options.AsJson = False, overwrite: options.Overwrite = False
) -> dict[str, Any]:
    """Redraw the paper's two figures, as PNG and SVG with their CSVs.

    Example: ota figures --out runs/paper
    """
    from ota_lab.evaluation.pareto import realised_front, relaxed_front
    from ota_lab.reports.figures import FIGURE_FILES, FIGURES, Fronts, draw_cumulative_curves, draw_fronts

    with options.output_folder(out, "figures", kind=FIGURES, overwrite=overwrite) as folder, progress() as watch:
        normal, congested = load_scenario("grid16-normal"), load_scenario("grid16-congested")
        fronts = {
            city.name: Fronts(realised_front(city, points, watch=watch), relaxed_front(city, points, watch=watch))
            for city in (normal, congested)
        }
        with replacing(folder, FIGURES) as draft:
            draw_fronts(draft, fronts)
            draw_cumulative_curves(draft, congested, fronts[congested.name].realised)
    say(f"Wrote {', '.join(FIGURE_FILES)} in {folder}")
    return {"out": str(folder), "files": FIGURE_FILES}
