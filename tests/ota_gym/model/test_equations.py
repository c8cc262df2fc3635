import numpy as np
import pytest
from cities import line3

from ota_gym import State
from ota_gym.compiling import kernel
from ota_gym.model.boundary import capacity_from_flow, receiving_line, receiving_share
from ota_gym.model.day import Day, capacities, critical_at
from ota_gym.model.departures import announced_ready, led_by_trip_time
from ota_gym.model.mfd import (
    congested_line,
    critical_from_speed,
    free_flow_line,
    leaving_share,
    peak_outflow,
    speed_share,
    supply_share,
)
from ota_gym.model.step import close_step

RNG = np.random.default_rng(0)
JAM = RNG.uniform(10, 1e5, 500)
CRITICAL, ACCUMULATION = JAM * RNG.uniform(0.05, 0.9, 500), JAM * RNG.uniform(0, 0.999, 500)
LEAVE_SHARE, ALPHA, CAPACITY = RNG.uniform(0.01, 1, 500), RNG.uniform(0, 0.9, 500), RNG.uniform(1, 100, 500)


def at(line, accumulation):
    return line.intercept + line.slope * accumulation


@kernel
def compiled_speeds(accumulation, critical, jam):
    speeds = np.empty(len(jam))
    for region in range(len(jam)):
        speeds[region] = speed_share(accumulation[region], critical[region], jam[region])
    return speeds


def test_the_papers_region_on_paper():
    # 30 vehicles are critical and 130 are jam. At 80, half of the capacity of 15 a step is left.
    accumulation = np.array([0, 15, 30, 80, 130, 131])
    assert supply_share(accumulation, 30, 130).tolist() == [1, 1, 1, 0.5, 0, 0]
    assert speed_share(accumulation, 30, 130)[1:].tolist() == [1, 1, 15 / 80, 0, 0]
    assert speed_share(0.0, 30, 130) == 1
    assert peak_outflow(0.5, 30) == 15
    assert receiving_share(np.array([0, 32.5, 81.25, 130, 131]), 130, 0.25).tolist() == [1, 1, 0.5, 0, 0]


def test_outflow_is_the_lower_of_the_two_lines_that_the_linear_programs_get():
    outflow = leaving_share(LEAVE_SHARE, speed_share(ACCUMULATION, CRITICAL, JAM)) * ACCUMULATION
    lines = free_flow_line(LEAVE_SHARE), congested_line(LEAVE_SHARE, CRITICAL, JAM)
    assert outflow == pytest.approx(np.minimum(*(at(line, ACCUMULATION) for line in lines)))
    closing = at(receiving_line(CAPACITY, JAM, ALPHA), ACCUMULATION)
    assert CAPACITY * receiving_share(ACCUMULATION, JAM, ALPHA) == pytest.approx(np.minimum(CAPACITY, closing))


def test_the_inverses_give_the_capacities_back():
    speed = speed_share(ACCUMULATION, CRITICAL, JAM)
    assert critical_from_speed(ACCUMULATION, speed, JAM) == pytest.approx(np.minimum(CRITICAL, ACCUMULATION))
    crossed = CAPACITY * receiving_share(ACCUMULATION, JAM, ALPHA)
    assert capacity_from_flow(crossed, ACCUMULATION, JAM, ALPHA) == pytest.approx(CAPACITY)


def test_a_kernel_gets_what_numpy_gets_and_free_flow_is_exactly_one():
    assert compiled_speeds(ACCUMULATION, CRITICAL, JAM) == pytest.approx(speed_share(ACCUMULATION, CRITICAL, JAM))
    for accumulation in (CRITICAL, np.minimum(ACCUMULATION, CRITICAL), 0 * JAM):
        assert set(compiled_speeds(accumulation, CRITICAL, JAM)) == {1}


def test_drivers_are_ready_one_trip_time_ahead():
    # Five want to arrive in each of steps 20 to 39, and the lead is six.
    network = line3().network
    ready = [announced_ready(network, step)[0] for step in range(60)]
    assert ready == np.clip(5 * (np.arange(60) - 13), 0, 100).tolist()
    assert led_by_trip_time(network, network.cumulative_desired)[:, 0].tolist() == ready


def test_one_steps_critical_accumulations_are_a_row_of_the_days():
    day = Day(np.ones(1), np.array([30.0, 20, 10]), np.array([[1, 5, 9, 0.5], [1, 8, 12, 0.5], [4, 0, 60, 0.1]]))
    assert np.array_equal([critical_at(day, step) for step in range(60)], capacities(line3(), day)[0])
    assert critical_at(day, 8).tolist() == [30, 5, 10]


def test_closing_a_step_on_paper():
    scenario, share = line3(), np.array([2.0])
    state = State.at_start(scenario, share)
    for _ in range(21):
        close_step(scenario, state, share)
    state.vehicles[1], state.arrived[:] = 45, 3
    close_step(scenario, state, share)
    # 10 wanted to arrive in step 20 and none did. By step 21 it is 20, and 3 have.
    assert state.vector[:4].tolist() == [22, 10 + 17, 45, 1.5]
    assert (state.desired[0], state.ready[0]) == (20, 90)
