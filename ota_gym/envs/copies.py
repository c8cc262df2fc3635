"""Plants and their sensors as a stack of copies. The single and the vector environment are thin layers over these."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator

from ota_gym.arrays import Bools, Floats, Floats32
from ota_gym.cores import allowed_threads
from ota_gym.envs.actions import are_finite, decode_finite, decode_into, non_finite_error
from ota_gym.envs.detectors import Detectors
from ota_gym.envs.observations import Observer
from ota_gym.envs.sensors import Sensor
from ota_gym.errors import InputError
from ota_gym.model.control import Control, RoutedControl, check_control
from ota_gym.model.day import Day
from ota_gym.model.scores import Scores, scores_so_far
from ota_gym.model.state import OTA, STEP, TTT, State, StateLayout
from ota_gym.model.step import advance
from ota_gym.plants import Plant, RegionalPlant
from ota_gym.scenario import Scenario, load_scenario
from ota_gym.scenario.on_streets import as_on_streets, with_added_errors

# Copies whose split ratios together take more than the first size step in turns of the second.
_LARGEST_STACK_BYTES, _TURN_BYTES = 2**22, 2**18

# A class or function that takes the scenario, its name as "module:Class", or for one copy the object itself.
# A plant may also be a simulator's name.
PlantSource = Callable[[Scenario], Plant] | str | Plant
SensorSource = Callable[[Scenario], Sensor] | str | Sensor


class RegionalCopies(RegionalPlant):
    """The usual case, and the quick one: the regional plant, measured exactly, with all copies in one kernel call."""

    is_exact = True
    platoon = 0
    missing: Bools | None = None

    def __init__(self, scenario: Scenario, copies: int = 1) -> None:
        super().__init__(scenario, copies)
        self._observer = Observer(scenario)

    @property
    def measured(self) -> Floats:
        """[copy, state] what controllers are shown."""
        return self.states

    def step_actions(self, actions: Floats32, skipped: Bools | None = None) -> None:
        """Step each copy that is not `skipped`. A non-finite action raises before any state changes."""
        kept = None if skipped is None or not skipped.any() else self.states[skipped]
        if len(self.states) > 1 and self.shares.nbytes > _LARGEST_STACK_BYTES:
            self._step_in_turns(actions)
        else:
            decode_into(self.network, self.layout, self.states, actions, self.admissions, self.shares)
            self._advance()
        if kept is not None:
            self.states[skipped], self.costs[skipped] = kept, 0

    def _step_in_turns(self, actions: Floats32) -> None:
        """Each thread takes a few copies at a time, and lends them rows of `shares` that so stay in its cache.

        The threads end with the step, so that the process can be forked safely.
        """
        count = max(_TURN_BYTES // self.shares[0].nbytes, 1)
        turns = [slice(first, first + count) for first in range(0, len(actions), count)]
        threads = min(allowed_threads(), len(turns))

        def check(thread: int) -> bool:
            return all(are_finite(actions[turn]) for turn in turns[thread::threads])

        def step(thread: int) -> None:
            for turn in turns[thread::threads]:
                states, admissions = self.states[turn], self.admissions[turn]
                shares, days = self.shares[turns[thread]][: len(states)], Day(*(part[turn] for part in self.days.parts))
                decode_finite(self.network, self.layout, states, actions[turn], admissions, shares)
                advance(self.network, self.layout, days, states, admissions, shares, self.costs[turn])

        with ThreadPoolExecutor(threads) as pool:
            run = pool.map if threads > 1 else map
            if not all(run(check, range(threads))):
                raise non_finite_error(actions)
            list(run(step, range(threads)))

    def observe(self) -> Floats32:
        """[copy, observation], in a new array."""
        return self._observer.observe(self.states)

    def close(self) -> None:
        """There is nothing to release."""


class DetectedCopies(RegionalCopies):
    """The regional plant behind the scenario's own sensors, still with all copies in one kernel call."""

    is_exact = False

    def __init__(self, scenario: Scenario, copies: int = 1) -> None:
        super().__init__(scenario, copies)
        self._detectors = Detectors(scenario, copies)
        self._measure()

    @property
    def measured(self) -> Floats:
        return self._measured

    def reset(self, rng: np.random.Generator, copy: int = 0) -> None:
        super().reset(rng, copy)
        self._detectors.reset(rng.spawn(1)[0], copy)
        self._measure()

    def step_actions(self, actions: Floats32, skipped: Bools | None = None) -> None:
        """Actions concern the drivers who follow advice, for whom the measurement is the truth."""
        super().step_actions(actions, skipped)
        self._measure()

    def step_control(self, control: Control | RoutedControl) -> None:
        super().step_control(control)
        self._measure()

    def observe(self) -> Floats32:
        return self._observer.observe_clipped(self._measured)

    def _measure(self) -> None:
        self._measured, self.missing = self._detectors.measure_copies(self.states)


class SeparateCopies:
    """Any plants, each behind its sensor if there are sensors, stepped one after another.

    It has the attributes and methods of `RegionalCopies` that the environments use.
    """

    is_exact = False
    last_routed: RoutedControl | None = None

    def __init__(self, scenario: Scenario, plants: Sequence[Plant], sensors: Sequence[Sensor] = ()) -> None:
        self.scenario, self.network, self.layout = scenario, scenario.network, StateLayout.of(scenario)
        self.plants, self.sensors = plants, sensors
        self.platoon: int = getattr(plants[0], "platoon", 0) if is_on_streets(plants[0]) else 0
        self.states, self.measured = (np.zeros((len(plants), self.layout.size)) for _ in range(2))
        self.missing = np.zeros((len(plants), 2, len(scenario.regions)), dtype=np.bool_) if scenario.sensors else None
        self.costs = np.zeros((len(plants), 2))
        self.admissions = np.zeros((len(plants), self.layout.groups))
        self.shares = np.zeros((len(plants), len(scenario.boundaries) + 1, self.layout.groups))
        self._observer = Observer(scenario)

    def reset(self, rng: np.random.Generator, copy: int = 0) -> None:
        self.plants[copy].reset(rng)
        if self.sensors:
            self.sensors[copy].reset(rng.spawn(1)[0])  # Spawning draws nothing from `rng`.
        self._read(copy, step=0)
        self.costs[copy] = 0

    def step_actions(self, actions: Floats32, skipped: Bools | None = None) -> None:
        decode_into(self.network, self.layout, self.measured, actions, self.admissions, self.shares)
        self._apply(range(len(self.plants)) if skipped is None else np.flatnonzero(~skipped).tolist())

    def step_control(self, control: Control | RoutedControl) -> None:
        pairs = len(self.scenario.pairs)
        self.admissions[:, :pairs], self.shares[:, :, :pairs] = check_control(self.scenario, control)
        self._apply(range(len(self.plants)))

    def observe(self) -> Floats32:
        return self._observer.observe_clipped(self.measured)

    def state(self, copy: int = 0) -> State:
        return State(self.layout, self.states[copy].copy())

    def scores(self, copy: int = 0) -> Scores:
        """After the last step, every vehicle has wanted to arrive."""
        state = self.state(copy)
        return scores_so_far(state, float(state.desired.sum()))

    def close(self) -> None:
        for part in (*self.plants, *self.sensors):
            if hasattr(part, "close"):
                part.close()

    def _apply(self, copies: Sequence[int]) -> None:
        pairs = len(self.scenario.pairs)
        self.costs[:] = 0
        for copy in copies:
            before = self.state(copy)
            control = Control(self.admissions[copy, :pairs].copy(), self.shares[copy, :, :pairs].copy())
            self.plants[copy].step_control(control)
            self._read(copy, before.step + 1)
            self.costs[copy] = (self.states[copy] - before.vector)[[OTA, TTT]]

    def _read(self, copy: int, step: int) -> None:
        plant = self.plants[copy]
        vector = self._vector_of(plant.state(), plant, "state")
        if vector[STEP] != step:
            raise InputError(
                f"the plant {type(plant).__name__} is at step {vector[STEP]:g}, not {step}; "
                "start each day from State.at_start, and end each step with close_step"
            )
        self.states[copy] = vector
        if self.sensors:
            measurement = self.sensors[copy].measure(self.state(copy))
            vector = self._vector_of(measurement, self.sensors[copy], "measure")
            if self.missing is not None:
                self.missing[copy] = False if measurement.missing is None else measurement.missing
        self.measured[copy] = vector
        self.measured[copy, STEP] = step

    def _vector_of(self, state: Any, owner: object, method: str) -> Floats:
        if not isinstance(state, State) or state.vector.shape != (self.layout.size,):
            raise InputError(
                f"{type(owner).__name__}.{method} gave no state of {self.scenario.name}; "
                "return a State with the scenario's regions, boundaries and pairs"
            )
        return state.vector


Copies = RegionalCopies | SeparateCopies


def is_on_streets(plant: PlantSource | None) -> bool:
    if not isinstance(plant, str):
        return getattr(plant, "on_streets", False)
    from ota_gym.plants.simulators import SIMULATORS  # A regional environment never imports the streets.

    return plant in SIMULATORS


def scenario_for(source: Scenario | str | os.PathLike[str], plant: PlantSource | None) -> Scenario:
    """The scenario that controllers should be built from, to play on this plant."""
    scenario = load_scenario(source)
    return as_on_streets(scenario) if is_on_streets(plant) else scenario


def make_copies(scenario: Scenario, count: int, plant: PlantSource | None, sensor: SensorSource | None) -> Copies:
    """Without a `plant` it is the regional model. Without a `sensor` it has the scenario's, or else none."""
    if plant in (None, RegionalPlant) and sensor is None:
        return (DetectedCopies if scenario.sensors else RegionalCopies)(scenario, count)
    if isinstance(plant, str) and is_on_streets(plant):
        from ota_gym.plants.streets import StreetPlants  # SciPy is slow to import.

        plant = StreetPlants.of(scenario, plant)
    if sensor is None and scenario.sensors:
        sensor = _street_detectors if is_on_streets(plant) else Detectors
    plants = _build(RegionalPlant if plant is None else plant, Plant, scenario, count)
    return SeparateCopies(scenario, plants, () if sensor is None else _build(sensor, Sensor, scenario, count))


def _street_detectors(scenario: Scenario) -> Detectors:
    return Detectors(with_added_errors(scenario))


def _build(source: Any, protocol: type, scenario: Scenario, count: int) -> list[Any]:
    role = protocol.__name__.lower()
    if isinstance(source, str):
        try:
            source = load_env_creator(source)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"the {role} {source!r} cannot be loaded ({error}); give module:Class") from None
    if not callable(source) and count > 1:
        raise InputError(f"{count} copies cannot share one {role}; give its class")
    parts = [source(scenario) if callable(source) else source for _ in range(count)]
    if not isinstance(parts[0], protocol):
        methods = ", ".join(name for name in vars(protocol) if not name.startswith("_"))
        raise InputError(f"{type(parts[0]).__name__} is not a {role}; give it the methods {methods}")
    return parts
