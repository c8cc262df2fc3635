"""Loading a built-in controller's kernels, or on the first run compiling them, before its clock starts."""

import contextlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from controllers.baselines import Feedback, NoControl
from controllers.planning.footprint import needs_many_starts
from controllers.protocol import Controller
from controllers.registry import PLANNERS, make_controller
from ota_gym import InputError, Scenario, Sensors, load_scenario
from ota_gym.model.control import is_large
from ota_gym.plants import RegionalPlant
from ota_gym.scenario.grids import tiny_city

_warmed_up: set[tuple[Any, ...]] = set()


def warm_up(
    name: str,
    settings: Mapping[str, Any],
    like: Scenario,
    play: Callable[[Scenario, Controller], object],
    on_note: Callable[[str], None] | None,
) -> None:
    """`play` a tiny crowded city, once in a process for each kind of city, since each has kernels of its own."""
    surprises = like.surprises
    may_fall_back = name in PLANNERS and (settings.get("time_limit") is not None or bool(surprises.incidents))
    used = tuple(
        value != field.default
        for (_, value), field in zip(surprises, type(surprises).model_fields.values(), strict=True)
    )
    descends = needs_many_starts(like)
    kind = name, like.network.is_curved, descends, used, like.sensors is None, is_large(like), may_fall_back
    if kind in _warmed_up:
        return
    if on_note:
        on_note("loading kernels (the first run compiles them)")
    city, solver = _tiny_like(like), settings.get("solver")
    with warnings.catch_warnings(), contextlib.suppress(InputError):  # The real run reports a bad setting.
        warnings.simplefilter("ignore")
        play(city, make_controller(name, city, **({"solver": solver} if solver else {})))
        plant = RegionalPlant(city)
        plant.reset(np.random.default_rng(0))
        if may_fall_back:
            plant.step_control(Feedback(city).control(plant.state(), city.network.critical.copy()))
        if is_large(like):
            plant.step_control(NoControl(city).decide({"state": plant.states[0]}))
    _warmed_up.add(kind)


def _tiny_like(like: Scenario) -> Scenario:
    city = tiny_city()
    regions = city.regions
    if like.network.is_curved:
        curve = load_scenario("grid16-curved").regions[0]
        regions = tuple(curve.model_copy(update={"name": region.name}) for region in regions)
    early = {"earliest_minute": 4.0, "latest_minute": 5.0, "region": None, "boundary": None, "probability": 1.0}
    incidents = tuple(incident.model_copy(update=early) for incident in like.surprises.incidents[:1])
    surprises = like.surprises.model_copy(update={"incidents": incidents})
    if like.network.gate_count:
        city = city.replace(boundaries=[boundary.model_copy(update={"gate": (0.1, 1)}) for boundary in city.boundaries])
    city = city.replace(departures=like.departures, routes=like.routes)
    return city.replace(regions=regions, surprises=surprises, sensors=like.sensors and Sensors())
