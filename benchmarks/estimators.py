"""Compare ways to estimate the state of grid16-realistic, on the same days and under the same controls.

python benchmarks/estimators.py [FIRST_SEED [DAYS]]
"""

import sys
import time
from collections import defaultdict, deque

import numpy as np

from controllers import Feedback
from controllers.estimation import KalmanEstimator
from ota_gym import Control, OTAEnv, Scenario, State, decode_action, load_scenario
from ota_gym.model.day import Day, announced_day
from ota_gym.plants import RegionalPlant

MEMBERS = 100


class Readings:
    def __init__(self, scenario: Scenario) -> None:
        pass

    def accumulation(self, measurement: State, control: Control | None) -> np.ndarray:
        return measurement.accumulation


class ModelAlone:
    def __init__(self, scenario: Scenario) -> None:
        self.model = RegionalPlant(scenario)
        self.model.reset(np.random.default_rng(0))
        self.model.days = Day(*(part[None] for part in announced_day(scenario).parts))

    def accumulation(self, measurement: State, control: Control | None) -> np.ndarray:
        if control is not None:
            self.model.step_control(control)
        return self.model.state().accumulation


class Ensemble:
    """A stochastic ensemble Kalman filter. Each member has a day of its own, and each region is corrected apart.

    It estimates a region's vehicles, its capacity and its detectors' biases from the count and the speed. Like the
    filter bank, it runs behind by the delay, and fits each pair's total to its known departures and arrivals.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.sensors is not None
        self.sensors, self.rng, self.pairs = scenario.sensors, np.random.default_rng(0), len(scenario.pairs)
        self.members = RegionalPlant(
            scenario.replace(surprises=scenario.surprises.model_copy(update={"incidents": ()})), MEMBERS
        )
        for member in range(MEMBERS):
            self.members.reset(self.rng, member)
        self.capacity = np.zeros((MEMBERS, len(scenario.regions)))
        self.biases = self.sensors.bias * self.rng.standard_normal((2, *self.capacity.shape))
        self.waiting: deque[tuple[State, Control]] = deque()

    def accumulation(self, measurement: State, control: Control | None) -> np.ndarray:
        members = self.members
        if control is not None:
            self.waiting.append((measurement, control))
        if len(self.waiting) > self.sensors.delay_steps:
            # Capacities wander, and a few jump, so that some member is near an incident when it comes.
            shape = self.capacity.shape
            jumps = self.rng.uniform(-1, 0, shape) * (self.rng.random(shape) < 0.01)
            self.capacity = 0.95 * self.capacity + 0.01 * self.rng.standard_normal(shape) + jumps
            self._step(*self.waiting.popleft())
            self._correct(measurement)
        settled = members.states.copy()
        for then, applied in self.waiting:
            self._step(then, applied)
        estimate = State(members.layout, members.states).accumulation.mean(axis=0)
        members.states[:] = settled
        return estimate

    def _step(self, then: State, control: Control) -> None:
        members, own = self.members, slice(self.pairs)
        members.days.critical[:] = members.network.critical * np.exp(np.clip(self.capacity, -3, 0.3))
        members.days.demand_share[:, own] = 10
        members.step_control(control)
        state = State(members.layout, members.states)
        state.vehicles[..., own] *= ((then.admitted - then.arrived) / (state.vehicles.sum(axis=1) + 1e-9))[:, None, own]

    def _correct(self, measurement: State) -> None:
        assert measurement.missing is not None
        state = State(self.members.layout, self.members.states)
        values = np.stack([state.accumulation, state.speed, self.capacity, *self.biases])
        for kind, reading in enumerate((measurement.accumulation, measurement.speed)):
            expected = values[kind] * (1 + values[3 + kind])
            noise = self.sensors.noise * expected.mean(axis=0) + 1e-3
            apart = expected - expected.mean(axis=0)
            gain = (values * apart).mean(axis=1, keepdims=True) / (apart.var(axis=0) + noise**2)
            error = reading + noise * self.rng.standard_normal(expected.shape) - expected
            values += gain * error * ~measurement.missing[kind]
        state.vehicles[:] *= (np.maximum(values[0], 0) / (state.accumulation + 1e-9))[..., None]
        self.capacity, self.biases = values[2], values[3:]


class FilterBank(KalmanEstimator):
    def accumulation(self, measurement: State, control: Control | None) -> np.ndarray:
        return self.update(measurement, control).state.accumulation


METHODS = {
    "The readings as they come": Readings,
    "The model alone": ModelAlone,
    f"An ensemble Kalman filter of {MEMBERS} members": Ensemble,
    "The filter bank": FilterBank,
}


def main() -> None:
    first, days = (*map(int, sys.argv[1:]), *(0, 20)[len(sys.argv) - 1 :])
    scenario, errors, struck, seconds = (
        load_scenario("grid16-realistic"),
        defaultdict(list),
        defaultdict(list),
        defaultdict(list),
    )
    env = OTAEnv(scenario)
    for seed in range(first, first + days):
        (observation, info), rule, control = env.reset(seed=seed), Feedback(scenario), None
        methods = {name: method(scenario) for name, method in METHODS.items()}
        place, start, end, _ = env.copies.day().incidents[0].astype(int).tolist()
        for step in range(scenario.steps):
            measurement = State.from_info(scenario, info)
            for name, method in methods.items():
                started = time.perf_counter()
                error = method.accumulation(measurement, control) - env.state.accumulation
                seconds[name].append(time.perf_counter() - started)
                errors[name].append(error)
                struck[name] += [error[place]] * (start < step <= end)
            action = rule.act(observation, info)
            control = decode_action(scenario, measurement, action)
            observation, _, _, _, info = env.step(action)
    print(
        "| estimate | error, vehicles a region | in a region with an incident | milliseconds a step "
        "|\n|---|---:|---:|---:|"
    )
    for name in METHODS:
        everywhere, there = (np.sqrt(np.mean(np.square(part[name]))) for part in (errors, struck))
        print(f"| {name} | {everywhere:.2f} | {there:.2f} | {1000 * np.median(seconds[name]):.2f} |")


if __name__ == "__main__":
    main()
