"""Playing one episode through the environment, and what is kept of it."""

import contextlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from controllers.planning.footprint import check_fits
from controllers.protocol import Controller
from controllers.registry import BUILT_IN, PLANNERS, make_controller
from ota_gym import InputError, OTAEnv, Scenario, Scores, State
from ota_gym.envs.copies import PlantSource, SensorSource, scenario_for
from ota_gym.model.control import is_large
from ota_gym.model.mfd import leaving_share
from ota_gym.model.scores import TripMetrics, is_gridlocked, lateness_spread, trip_metrics
from ota_gym.plants import RegionalPlant
from ota_lab.evaluation.applied import Applied, AppliedRecorder
from ota_lab.evaluation.traces import Trace
from ota_lab.evaluation.turns import ByActions, ByControls, decide_of
from ota_lab.evaluation.warm_up import warm_up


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
    In a large city on the regional plant without sensors, a controller that offers `decide` is asked for that.
    """
    is_exact = plant in (None, RegionalPlant) and sensor is None and not scenario.sensors
    if is_exact and is_large(scenario) and (decide := decide_of(controller)):
        return _play(ByControls(scenario, decide, seed), controller, seed, keep_applied, on_step)
    with contextlib.closing(OTAEnv(scenario, plant=plant, sensor=sensor)) as env:
        return _play(ByActions(env, controller, seed), controller, seed, keep_applied, on_step)


def _play(
    turns: ByActions | ByControls,
    controller: Controller,
    seed: int,
    keep_applied: bool,
    on_step: Callable[[int], None] | None,
) -> Episode:
    copies, street_plant = turns.copies, turns.street_plant
    scenario, state = copies.scenario, State(copies.layout, copies.states[0])
    recorder = AppliedRecorder(scenario) if keep_applied else None
    totals = np.zeros((4, scenario.steps))
    accumulation, outflow = np.zeros((2, scenario.steps, len(scenario.regions)))
    crossed = np.zeros((scenario.steps, len(scenario.boundaries)))
    gates = np.zeros((scenario.steps, len(state.gates)))
    wanted, arrived = np.zeros((2, *scenario.desired_arrivals.shape))
    before, crowds, seconds = state.copy(), state.accumulation, 0.0
    for step in range(scenario.steps):
        started = time.perf_counter()
        answer = turns.ask()
        seconds += time.perf_counter() - started
        if recorder:
            np.copyto(before.vector, state.vector)
        try:
            turns.apply(answer)
        except InputError as error:
            raise InputError(f"{type(controller).__name__}.{turns.method}, in step {step}: {error}") from None
        if recorder:
            recorder.record(copies, before, state)
        totals[:, step] = *copies.costs[0], state.admitted.sum(), state.desired.sum()
        accumulation[step], crossed[step], gates[step] = state.accumulation, state.crossed, state.gates
        if street_plant:
            outflow[step] = street_plant.reading.outflow
        else:
            outflow[step] = leaving_share(scenario.network.leave_share, state.speed) * crowds
        crowds = accumulation[step]
        wanted[step], arrived[step] = state.desired, state.by_pair(state.arrived)
        if on_step:
            on_step(step + 1)

    ota, ttt, admitted, desired = totals
    served, unserved = lateness_spread(wanted, arrived)
    scores = copies.scores()
    streets = street_plant.summary() if street_plant else {}
    by_place = accumulation, crossed, served, unserved, outflow, gates[:, scenario.network.gated]
    return Episode(
        seed=seed,
        scores=scores,
        trips=trip_metrics(
            scenario.step_seconds, ttt=scores.ttt, admitted=float(admitted[-1]), served=served, unserved=unserved
        ),
        gridlocked=streets.pop("gridlocked") if streets else is_gridlocked(scenario, accumulation),
        seconds=seconds,
        trace=Trace(ota, ttt, admitted, arrived.sum(axis=1), desired, *by_place),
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
    if name in BUILT_IN:
        if name in PLANNERS:
            check_fits(scenario, "relaxed plan" if name == "p3-mpc" else "plan")  # Before any compiling.
        warm_up(name, settings, scenario, partial(play_episode, keep_applied=False), on_note)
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
