"""A plan's admissions in each step, through the guard, and a whole day of them on the model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from controllers.planning.background import Background, no_traffic, roll_background
from controllers.planning.course import Conditions, Course, Unadvised, course_of, vehicles_on
from controllers.planning.guard import Guarded, PredictiveGuard, admit_safely
from controllers.planning.problem import Problem, Traffic
from ota_gym.arrays import Bools, Floats, Floats32, Ints, for_kernel
from ota_gym.compiling import borrowing_kernel, inlined
from ota_gym.compiling.lanes import clear, copy_into
from ota_gym.model import sparse
from ota_gym.model.departures import due_vehicles
from ota_gym.model.rates import Tally, blank_tally, leaving_in, set_rates
from ota_gym.model.state import STEP, StateLayout, accumulation_in
from ota_gym.scenario import Network
from ota_gym.scenario.network import FIXED_DEPARTURES

# A share of a step's admissions.
_NO_BACKLOG = 0.01
# The city is where it was rolled out to be, if no region is further off than this share of its critical accumulation.
_AS_ROLLED_OUT = 2e-6


class Schedule(NamedTuple):
    """What `admissions_at` needs beside the guard. Steps count from the plan's first."""

    planned: Floats  # [step, pair] cumulative admissions
    before: Floats  # [pair] those who had left before it
    is_calm: Bools  # [step] whether the guard would see no limit that binds
    due: Floats  # [stride, pair] the admissions that were last decided
    decided: Ints  # their first step, and the one after their last
    traffic: Traffic  # the background that was last foreseen
    # The limits, which a newer belief may change. See `admit_safely`.
    ready: Floats  # [step, pair] cumulative departures of those who ignore advice
    critical: Floats
    capacity: Floats
    usable: Floats

    @staticmethod
    def of(guard: PredictiveGuard, stride_steps: int, admitted: Floats, limits: tuple[Floats, ...]) -> Schedule:
        plan, traffic = guard.plan, no_traffic(guard.network, guard.look_ahead_steps + stride_steps)
        (steps, pairs), planned = plan.admitted.shape, for_kernel(plan.admitted)
        memory = np.zeros(steps, np.bool_), np.empty((stride_steps, pairs)), np.zeros(2, np.int64)
        return Schedule(planned, admitted[:pairs].copy(), *memory, traffic, *limits)

    def calm_outside(self, tight_steps: Bools, look_ahead_steps: int) -> None:
        tight_by = np.cumsum(np.concatenate([[0], tight_steps, np.zeros(look_ahead_steps)]))
        self.is_calm[:] = tight_by[look_ahead_steps:-1] == tight_by[: len(tight_steps)]


@inlined
def _admissions_at(
    network: Network,
    guarded: Guarded,
    schedule: Schedule,
    background: Background | None,
    age: int,
    vehicles: Floats,
    admitted: Floats,
) -> int:
    """The row of `schedule.due` to admit at the plan's `age`. Whoever was held back is tried again."""
    planned, before, is_calm, due, decided, traffic, ready, critical, capacity, usable = schedule
    if decided[0] < age < decided[1]:
        return age - decided[0]
    steps, pairs = min(len(due), len(planned) - age), len(before)
    backlog = everyone = first = 0.0
    for pair in range(pairs):
        held = earlier = due_vehicles(planned[age - 1, pair] + before[pair], admitted[pair]) if age else 0.0
        for step in range(steps):
            by_now = due_vehicles(planned[age + step, pair] + before[pair], admitted[pair])
            # Those who were held back go bit by bit, since a bunch of them would be held back again.
            due[step, pair] = max(by_now - earlier, 0.0) + held / steps
            earlier = by_now
        backlog += held
        first += due[0, pair]
        everyone += earlier
    decided[0] = decided[1] = age
    if (
        everyone > 0
        and not network.controls[FIXED_DEPARTURES]
        and not (is_calm[age] and backlog <= _NO_BACKLOG * first)
    ):
        if background is not None:
            leaving, moving = guarded.expected.leaving[age:], guarded.expected.moving[age:]
            roll_background(network, background, ready[age:], admitted[pairs:], leaving, moving, traffic)
        admit_safely(network, guarded, age, vehicles, due[:steps], critical[age:], capacity[age:], usable, traffic)
        decided[1] = age + steps
    return 0


admissions_at = borrowing_kernel(_admissions_at)


def play_plan(
    problem: Problem,
    unadvised: Unadvised | None,
    guard: PredictiveGuard,
    schedule: Schedule,
    accumulation: Floats,
    admitted: Floats,
) -> tuple[float, float]:
    """Fill `accumulation[step, region]`, and `admitted[step, group]` from its first row on.

    Returns OTA, and how many of the plan's own drivers are on the road at the end.
    """
    network = problem.network
    background = None if unadvised is None else Background.by_destination(network, len(schedule.traffic.crossing))
    course = course_of(problem, guard.plan.routes, unadvised)
    vehicles = np.tile(vehicles_on(course, problem, unadvised), (2, 1))
    day = course, Conditions.of(problem, unadvised), blank_tally(len(network.jam), len(network.source), 1)
    ota = _play_course(network, guard.arrays, schedule, background, *day, vehicles, accumulation, admitted)
    return ota, vehicles[0, len(network.origin) : course.first_unadvised].sum()


@borrowing_kernel
def _play_course(
    network: Network,
    guarded: Guarded,
    schedule: Schedule,
    background: Background | None,
    course: Course,
    conditions: Conditions,
    tally: Tally,
    vehicles: Floats,
    accumulation: Floats,
    admitted: Floats,
) -> float:
    """Fill the last two, and return OTA. `vehicles[0]` is by node, at the start and then at the end."""
    pairs, groups, home = len(network.origin), admitted.shape[1], course.first_home
    chosen, fixed, now, before = (0, len(course.chosen.kind)), (0, len(course.fixed.kind)), vehicles[0], vehicles[1]
    ota = 0.0
    for step in range(len(accumulation)):
        clear(accumulation[step])
        sparse.count(course.region, (pairs, home), now, accumulation[step])
        if step == len(accumulation) - 1:
            break
        for region in range(len(network.jam)):
            crowd = tally.accumulation[0, region] = accumulation[step, region]
            critical, share = conditions.critical[step, region], conditions.leave_share[step, region]
            tally.leaving[0, region] = leaving_in(network.curves, region, crowd, critical, network.jam[region], share)
        if background is not None:
            clear(background.present)
            for node in range(course.first_unadvised, home):
                background.present[course.region[node], background.column[course.pair[node]]] += now[node]
        due = schedule.due[_admissions_at(network, guarded, schedule, background, step, now, admitted[step])]
        copy_into(due, pairs, now[home:])
        for group in range(pairs, groups):
            now[home + group] = due_vehicles(schedule.ready[step, group - pairs], admitted[step, group])
        copy_into(now, len(now), before)
        clear(tally.aiming[0])
        sparse.aim(course.chosen, chosen, guarded.shares[step], before, tally.aiming[0])
        sparse.aim(course.fixed, fixed, course.fixed_shares, before, tally.aiming[0])
        set_rates(network, conditions.capacity[step], guarded.gates[step], tally, 0)
        sparse.transfer(course.chosen, chosen, guarded.shares[step], tally.rate[0], before, now)
        sparse.transfer(course.fixed, fixed, course.fixed_shares, tally.rate[0], before, now)
        for group in range(groups):
            admitted[step + 1, group] = admitted[step, group] + (before[home + group] - now[home + group])
        for pair in range(pairs):
            ota += abs(now[pair] - conditions.owed[step, pair])
    return ota


@borrowing_kernel
def repeat_rollout(
    layout: StateLayout,
    state: Floats,
    accumulation: Floats,
    admitted: Floats,
    critical: Floats,
    first_step: int,
    shares: Floats32,
    cells: Ints,
    due: Floats,
    dense: Floats,
) -> bool:
    """Whether the state is on the rollout. If so, `due[pair]` gets what that admitted next, and `dense` any shares."""
    age = int(state[STEP]) - first_step
    if not 0 <= age < len(accumulation) - 1:
        return False
    for region in range(len(critical)):
        if abs(accumulation_in(layout, state, region) - accumulation[age, region]) > _AS_ROLLED_OUT * critical[region]:
            return False
    for pair in range(len(due)):
        due[pair] = due_vehicles(admitted[age + 1, pair], state[layout.admitted + pair])
    for arc in range(len(cells) if len(dense) else 0):
        dense[cells[arc] // len(due), cells[arc] % len(due)] = shares[age, arc]
    return True
