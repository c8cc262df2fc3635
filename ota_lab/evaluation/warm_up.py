"""Loading a built-in controller's kernels, or on the first run compiling them, before its clock starts."""

import contextlib
import dataclasses
import math
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from numba.core import event

from controllers.baselines import NoControl
from controllers.protocol import Controller
from controllers.registry import PLANNERS, make_controller
from ota_gym import InputError, Scenario, Sensors, grid_scenario, load_scenario
from ota_gym.cores import allowed_threads
from ota_gym.model.control import is_large
from ota_gym.plants import RegionalPlant

_warmed_up: set[tuple[str, bool, bool, bool]] = set()


def warm_up(
    name: str,
    settings: Mapping[str, Any],
    like: Scenario,
    play: Callable[[Scenario, Controller], object],
    on_note: Callable[[str], None] | None,
) -> None:
    """`play` a tiny crowded city, once in a process.

    It gets the kinds of MFD, surprise and sensor that `like` has, since each has kernels of its own.
    """
    is_plain, is_timed = not (like.network.is_curved or like.days_differ), settings.get("time_limit") is not None
    if (kind := (name, is_plain, is_large(like), is_timed)) in _warmed_up:
        return
    if on_note:
        on_note("loading kernels (the first run compiles them)")
    city, solver = _tiny_city(None if is_plain else like), settings.get("solver")
    with warnings.catch_warnings(), contextlib.suppress(InputError):  # The real run reports a bad setting.
        warnings.simplefilter("ignore")
        if name in PLANNERS:
            with _planner_compiled_aside():
                play(city, _unguarded_follower(city))
            if is_timed and not is_large(like):
                play(city, make_controller("feedback", city))
        if is_large(like):
            plant = RegionalPlant(city)
            plant.step_control(NoControl(city).decide({"state": plant.states[0]}))
        play(city, make_controller(name, city, **({"solver": solver} if solver else {})))
    _warmed_up.add(kind)


def _tiny_city(like: Scenario | None = None) -> Scenario:
    city = grid_scenario(2, 2, mean_demand_veh_h=5000, origins=(1,), destinations=(2, 4), horizon_minutes=14)
    if like is None:
        return city
    regions = city.regions
    if like.network.is_curved:
        curve = load_scenario("grid16-curved").regions[0]
        regions = tuple(curve.model_copy(update={"name": region.name}) for region in regions)
    surprises, sensors = like.surprises.model_copy(update={"incidents": ()}), like.sensors and Sensors()
    return city.replace(regions=regions, surprises=surprises, sensors=sensors)


def _unguarded_follower(city: Scenario) -> Controller:
    from controllers.mpc.tracking import PlanFollower
    from controllers.planning.problem import Problem
    from controllers.planning.solution import Plan, as_announced

    problem = Problem.announced(city)
    return PlanFollower(city, Plan.from_flows(problem, as_announced(problem)), guarded=False)


@contextlib.contextmanager
def _planner_compiled_aside() -> Iterator[None]:
    """If the block has to compile, another process fills the disk cache with the solver and the guard meanwhile.

    A thread could not, since Numba compiles under one lock. Whatever that process fails to do is done here later.
    """
    children: list[subprocess.Popen[bytes]] = []

    class Starter(event.Listener):
        def on_start(self, _: event.Event) -> None:
            if not children and allowed_threads() > 1:
                with contextlib.suppress(OSError):
                    quiet = subprocess.DEVNULL
                    command = [sys.executable, "-P", "-m", __name__]
                    children.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

        def on_end(self, _: event.Event) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Starter()):
            yield
        for child in children:
            child.wait()
    finally:
        for child in children:
            child.kill()
            child.wait()


def _compile_planner() -> None:
    from controllers.mpc.believed_city import BelievedCity
    from controllers.mpc.plan_search import PlanSearch
    from controllers.mpc.tracking import Tracker
    from controllers.planning.convergence import SolverOptions
    from controllers.planning.problem import COC
    from controllers.planning.solution import Plan

    city = BelievedCity.at_start(_tiny_city())
    search = PlanSearch(city, COC, SolverOptions(), relaxed=True)
    plan = Plan.from_flows(city.problem, search.solve(math.inf))
    Tracker(city, dataclasses.replace(plan, admitted=plan.admitted + 1)).control(city.state)


if __name__ == "__main__":
    _compile_planner()
