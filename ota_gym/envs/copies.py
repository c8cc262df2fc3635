"""Plants and their sensors as a stack of copies. The single and the vector environment are thin layers over these."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from gymnasium.envs.registration import load_env_creator

from ota_gym.arrays import Bools, Floats, Floats32
from ota_gym.compiling import kernel
from ota_gym.cores import in_parts
from ota_gym.envs.actions import are_finite, decode_copy, decode_gates, decode_into, gates_of, non_finite_error
from ota_gym.envs.detectors import Detectors
from ota_gym.envs.observations import Observer, observe_copy
from ota_gym.envs.sensors import Sensor
from ota_gym.errors import InputError
from ota_gym.model.control import Control, RoutedControl, check_control
from ota_gym.model.scores import Scores, scores_so_far
from ota_gym.model.state import GATES, OTA, STEP, TTT, State, StateLayout
from ota_gym.model.step import Days, advance_copy, workspace_for
from ota_gym.plants import Plant, RegionalPlant
from ota_gym.scenario import Network, Scenario, load_scenario
from ota_gym.scenario.on_streets import as_on_streets, with_added_errors

# From so many numbers in a stack of actions on, a step takes about half a millisecond, and is worth threads.
_THREADED_NUMBERS = 150_000

# A class or function that takes the scenario, its name as "module:Class", or for one copy the object itself.
# A plant may also be a simulator's name.
PlantSource = Callable[[Scenario], Plant] | str | Plant
SensorSource = Callable[[Scenario], Sensor] | str | Sensor


class Copies(Protocol):
    """What the environments step: some sub-environments, each with a row in every array."""

    states: Floats
    measured: Floats
    """What controllers are shown of the `states`."""
    missing: Bools | None
    """[copy, 2, region] the counts and speeds that did not come, if the scenario has sensors."""
    costs: Floats
    """The last step's ota and ttt."""
    is_exact: bool
    platoon: int
    """The vehicles that a simulator moves as one, or 0 off the streets."""

    def reset(self, rng: np.random.Generator, copy: int = 0) -> None:
        """Draw one copy's day, and put it at the start."""

    def step_actions(self, actions: Floats32, skipped: Bools | None = None) -> Floats32:
        """Step each copy that is not `skipped`, and `observe`. A non-finite action raises before any state changes."""

    def observe(self) -> Floats32:
        """[copy, observation], in a new array."""

    def state(self, copy: int = 0) -> State: ...

    def loads(self) -> Floats:
        """[copy, region] the true accumulations over the announced critical ones."""

    def scores(self, copy: int = 0) -> Scores: ...

    def close(self) -> None: ...


class RegionalCopies(RegionalPlant):
    """The usual `Copies`, and the quick ones: the regional plant behind the scenario's sensors, in one kernel call.

    `step_actions` leaves only the last copy's controls in `admissions` and `shares`, which so stay in the cache.
    """

    platoon = 0

    def __init__(self, scenario: Scenario, copies: int = 1) -> None:
        super().__init__(scenario, copies)
        self.is_exact = not scenario.sensors
        self._observer = Observer(scenario)
        self._detectors = Detectors(scenario, copies) if scenario.sensors else None
        self._nobody = np.zeros(copies, dtype=np.bool_)
        self.missing: Bools | None = None
        self.measured = self.states
        self._measure()

    def reset(self, rng: np.random.Generator, copy: int = 0) -> None:
        super().reset(rng, copy)
        if self._detectors and self.missing is not None:
            self._detectors.reset(rng.spawn(1)[0], copy)
            own = slice(copy, copy + 1)
            self.measured[own], self.missing[own] = self._detectors.measure_copies(self.states[own], copy)

    def step_actions(self, actions: Floats32, skipped: Bools | None = None) -> Floats32:
        """Actions concern the drivers who follow advice, for whom the measurement is the truth."""
        observations = self._play(actions, self._nobody if skipped is None else skipped, self.costs)
        self.last_routed = None
        self._measure()
        return observations if self.is_exact else self.observe()

    def _play(self, actions: Floats32, skipped: Bools, costs: Floats) -> Floats32:
        observations = np.empty((len(actions), self._observer.size), dtype=np.float32)
        city = self.network, self.layout, self.days.parts, self._observer.scale
        arrays = self.states, self.admissions, self.shares, costs, skipped, actions, observations
        step: Callable[..., bool] = _step
        if actions.size < _THREADED_NUMBERS:
            is_finite = step(*city, *arrays, 0, len(actions))
        elif is_finite := are_finite(actions):
            in_parts(partial(step, *city, *arrays), len(actions))
        if not is_finite:
            raise non_finite_error(actions)
        return observations

    def step_control(self, control: Control | RoutedControl) -> None:
        super().step_control(control)
        self._measure()

    def observe(self) -> Floats32:
        if self._detectors:
            return self._observer.observe_clipped(self.measured)
        # By the step's own kernel, which saves a first run from compiling another.
        return self._play(np.empty((len(self.states), 0), np.float32), ~self._nobody, self.costs.copy())

    def loads(self) -> Floats:
        return State(self.layout, self.states).accumulation / self.network.critical

    def close(self) -> None:
        """There is nothing to release."""

    def _measure(self) -> None:
        if self._detectors:
            self.measured, self.missing = self._detectors.measure_copies(self.states)


@kernel
def _step(
    network: Network,
    layout: StateLayout,
    days: Days,
    scale: Floats,
    states: Floats,
    admissions: Floats,
    shares: Floats,
    costs: Floats,
    skipped: Bools,
    actions: Floats32,
    observations: Floats32,
    first: int,
    after: int,
) -> bool:
    if not are_finite(actions[first:after]):
        return False
    space = workspace_for(network, layout.groups, layout.size - layout.vehicles)
    asked, splits, totals = admissions[after - 1], shares[after - 1], space.before[: network.steps_to_go.size]
    for copy in range(first, after):
        costs[copy, 0] = costs[copy, 1] = 0.0
        if not skipped[copy]:
            decode_copy(network, layout, states[copy], actions[copy], asked, splits, totals)
            decode_gates(network, actions[copy], states[copy, GATES : layout.admitted])
            costs[copy, 0], costs[copy, 1] = advance_copy(
                network, layout, days, copy, states[copy], asked, splits, space
            )
        observe_copy(network, layout, scale, states[copy], observations[copy])
    return True


class SeparateCopies:
    """`Copies` of any plant, each behind its sensor if there are sensors, stepped one after another."""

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

    def step_actions(self, actions: Floats32, skipped: Bools | None = None) -> Floats32:
        decode_into(self.network, self.layout, self.measured, actions, self.admissions, self.shares)
        stepped = range(len(self.plants)) if skipped is None else np.flatnonzero(~skipped).tolist()
        self._apply({copy: gates_of(self.network, actions[copy]) for copy in stepped})
        return self.observe()

    def step_control(self, control: Control | RoutedControl) -> None:
        pairs, control = len(self.scenario.pairs), check_control(self.scenario, control)
        self.admissions[:, :pairs], self.shares[:, :, :pairs] = control
        self._apply(dict.fromkeys(range(len(self.plants)), control.gates))

    def observe(self) -> Floats32:
        return self._observer.observe_clipped(self.measured)

    def state(self, copy: int = 0) -> State:
        return State(self.layout, self.states[copy].copy())

    def loads(self) -> Floats:
        return State(self.layout, self.states).accumulation / self.network.critical

    def scores(self, copy: int = 0) -> Scores:
        """After the last step, every vehicle has wanted to arrive, or to leave."""
        state = self.state(copy)
        return scores_so_far(state, float((state.ready if self.network.given_departures else state.desired).sum()))

    def close(self) -> None:
        for part in (*self.plants, *self.sensors):
            if hasattr(part, "close"):
                part.close()

    def _apply(self, gates_by_copy: Mapping[int, Floats | None]) -> None:
        pairs = len(self.scenario.pairs)
        self.costs[:] = 0
        for copy, gates in gates_by_copy.items():
            before = self.state(copy)
            if self.network.fixed_departures:
                self.admissions[copy] = before.due
            control = Control(self.admissions[copy, :pairs].copy(), self.shares[copy, :, :pairs].copy(), gates)
            self.plants[copy].step_control(control)
            self._read(copy, before.step + 1)
            if gates is not None:  # A plant or a sensor of the user's own need not keep them.
                self.states[copy, GATES : self.layout.admitted] = self.measured[copy, GATES : self.layout.admitted] = (
                    gates
                )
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


# The `Copies` that all play one scenario, and so also take physical controls.
ScenarioCopies = RegionalCopies | SeparateCopies


def is_on_streets(plant: PlantSource | None) -> bool:
    if not isinstance(plant, str):
        return getattr(plant, "on_streets", False)
    from ota_gym.plants.simulators import SIMULATORS  # A regional environment never imports the streets.

    return plant in SIMULATORS


def scenario_for(source: Scenario | str | os.PathLike[str], plant: PlantSource | None) -> Scenario:
    """The scenario that controllers should be built from, to play on this plant."""
    scenario = load_scenario(source)
    return as_on_streets(scenario) if is_on_streets(plant) else scenario


def make_copies(
    scenario: Scenario, count: int, plant: PlantSource | None, sensor: SensorSource | None
) -> ScenarioCopies:
    """Without a `plant` it is the regional model. Without a `sensor` it has the scenario's, or else none."""
    if plant in (None, RegionalPlant) and sensor is None:
        return RegionalCopies(scenario, count)
    if isinstance(plant, str) and is_on_streets(plant):
        from ota_gym.plants.streets import StreetPlants  # SciPy is slow to import.

        plant = StreetPlants.of(scenario, plant)
    if sensor is None and scenario.sensors:
        sensor = (lambda city: Detectors(with_added_errors(city))) if is_on_streets(plant) else Detectors
    plants = _build(RegionalPlant if plant is None else plant, Plant, scenario, count)
    return SeparateCopies(scenario, plants, () if sensor is None else _build(sensor, Sensor, scenario, count))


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
