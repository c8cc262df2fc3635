"""Playing one episode through the environment, and what is kept of it."""

import contextlib
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controllers.protocol import Controller
from controllers.registry import BUILT_IN, PLANNERS, make_controller
from ota_gym import InputError, OTAEnv, Scenario, Scores, Sensors, grid_scenario, load_scenario
from ota_gym.envs.copies import PlantSource, SensorSource, is_on_streets, scenario_for
from ota_gym.model.mfd import leaving_share
from ota_gym.model.scores import TripMetrics, is_gridlocked, lateness_spread, trip_metrics
from ota_lab.evaluation.applied import Applied, AppliedRecorder
from ota_lab.evaluation.traces import Trace

_warmed_up: set[tuple[str, bool]] = set()


@dataclass
class Episode:
    """One played day. `seconds` is the controller's own time, and `summary` what its `summary()` said at the end.

    On a simulator, `streets` holds what its plant's `summary()` said.
    """

    seed: int
    scores: Scores
    trips: TripMetrics
    gridlocked: bool
    seconds: float
    trace: Trace
    applied: Applied | None
    summary: dict[str, Any] = field(default_factory=dict)
    streets: dict[str, Any] = field(default_factory=dict)


def play_episode(
    scenario: Scenario,
    controller: Controller,
    seed: int = 0,
    *,
    keep_applied: bool = True,
    on_step: Callable[[int], None] | None = None,
    plant: PlantSource | None = None,
    sensor: SensorSource | None = None,
) -> Episode:
    """Play the day that `seed` draws. `on_step` is told how many steps have been taken.

    `plant` and `sensor` are those of `OTAEnv`. What is kept is the plant's truth, whatever the sensor showed.
    """
    with contextlib.closing(OTAEnv(scenario, plant=plant, sensor=sensor)) as env:
        return _play(env, controller, seed, keep_applied, on_step)


def _play(
    env: OTAEnv, controller: Controller, seed: int, keep_applied: bool, on_step: Callable[[int], None] | None
) -> Episode:
    scenario = env.scenario
    observation, info = env.reset(seed=seed)
    recorder = AppliedRecorder(scenario) if keep_applied else None
    totals = np.zeros((4, scenario.steps))
    accumulation, outflow = np.zeros((2, scenario.steps, len(scenario.regions)))
    crossed = np.zeros((scenario.steps, len(scenario.boundaries)))
    wanted, arrived = np.zeros((2, *scenario.desired_arrivals.shape))
    state, seconds = env.state, 0.0
    street_plant: Any = env.plant if is_on_streets(env.plant) else None
    for step in range(scenario.steps):
        started = time.perf_counter()
        action = controller.act(observation, info)
        seconds += time.perf_counter() - started
        try:
            observation, _, _, _, info = env.step(action)
        except InputError as error:
            raise InputError(f"{type(controller).__name__}.act, in step {step}: {error}") from None
        before, state = state, env.state
        if recorder:
            recorder.record(env.copies, before, state)
        totals[:, step] = info["ota"], info["ttt"], state.admitted.sum(), state.desired.sum()
        accumulation[step], crossed[step] = state.accumulation, state.crossed
        if street_plant:
            outflow[step] = street_plant.reading.outflow
        else:
            outflow[step] = leaving_share(scenario.network.leave_share, state.speed) * before.accumulation
        wanted[step], arrived[step] = state.desired, state.by_pair(state.arrived)
        if on_step:
            on_step(step + 1)

    ota, ttt, admitted, desired = totals
    served, unserved = lateness_spread(wanted, arrived)
    scores = env.copies.scores()
    streets = street_plant.summary() if street_plant else {}
    return Episode(
        seed=seed,
        scores=scores,
        trips=trip_metrics(
            scenario.step_seconds, ttt=scores.ttt, admitted=float(admitted[-1]), served=served, unserved=unserved
        ),
        gridlocked=streets.pop("gridlocked") if streets else is_gridlocked(scenario, accumulation),
        seconds=seconds,
        trace=Trace(ota, ttt, admitted, arrived.sum(axis=1), desired, accumulation, crossed, served, unserved, outflow),
        applied=recorder.applied if recorder else None,
        summary=dict(controller.summary()) if hasattr(controller, "summary") else {},
        streets=streets,
    )


def play_named(
    scenario: Scenario,
    name: str,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    *,
    keep_applied: bool = True,
    on_step: Callable[[int], None] | None = None,
    on_note: Callable[[str], None] | None = None,
    plant: PlantSource | None = None,
    sensor: SensorSource | None = None,
) -> Episode:
    """`play_episode` with a new controller from the registry, whose building counts as its time.

    `on_note` gets a line of text now and then while a planner works.
    """
    scenario, settings = scenario_for(scenario, plant), dict(settings or {})
    is_plain = not (scenario.network.is_curved or scenario.days_differ)
    if name in BUILT_IN and (name, is_plain) not in _warmed_up:
        if on_note:
            on_note("loading kernels (the first run compiles them)")
        _warm_up(name, settings.get("solver"), None if is_plain else scenario)
    started = time.perf_counter()
    progress = {"progress": on_note} if on_note and name in PLANNERS else {}
    controller = make_controller(name, scenario, **settings, **progress)
    building_seconds = time.perf_counter() - started
    episode = play_episode(
        scenario, controller, seed, keep_applied=keep_applied, on_step=on_step, plant=plant, sensor=sensor
    )
    episode.seconds += building_seconds
    episode.summary.setdefault("settings", settings)
    return episode


def _warm_up(name: str, solver: str | None, like: Scenario | None) -> None:
    """Play a tiny crowded city, so that imports and compilation stay out of the controller's time.

    It gets the kinds of MFD, surprise and sensor that `like` has, since each has kernels of its own.
    """
    city = grid_scenario(2, 2, mean_demand_veh_h=5000, origins=(1,), destinations=(2, 4), horizon_minutes=14)
    if like is not None:
        regions = city.regions
        if like.network.is_curved:
            curve = load_scenario("grid16-curved").regions[0]
            regions = tuple(curve.model_copy(update={"name": region.name}) for region in regions)
        surprises, sensors = like.surprises.model_copy(update={"incidents": ()}), like.sensors and Sensors()
        city = city.replace(regions=regions, surprises=surprises, sensors=sensors)
    with warnings.catch_warnings(), contextlib.suppress(InputError):  # The real run reports a bad setting.
        warnings.simplefilter("ignore")
        controller = make_controller(name, city, **({"solver": solver} if solver else {}))
        play_episode(city, controller, keep_applied=False)
    _warmed_up.add((name, like is None))
