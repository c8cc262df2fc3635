"""The time and memory that planning a city takes, estimated before anything large is allocated.

Both follow the *cells* of a plan: its steps times its nodes, a node being a pair in a region. The factors are rounded
from runs on the benchmark machine.
"""

import dataclasses
from typing import Literal

import numpy as np

from controllers.planning.problem import Problem
from controllers.planning.routes import detour_nodes, open_routes
from ota_gym import InputError, Scenario
from ota_gym.cores import allowed_threads
from ota_gym.filters.traffic import needs_filter
from ota_gym.memory import memory_limit_bytes

# What `mpc` does; what `p3-mpc` does; and one solve from an empty city.
Work = Literal["plan", "relaxed plan", "bound"]

# A pair comes to use about so many times the regions of one route, and counts for so many nodes itself.
_ROUTES, _PAIR_NODES = 2.0, 8
# The process; a cell of the linear program; one more of a descent; and a move or a region of a pair.
_BASE_BYTES, _CELL_BYTES, _DESCENT_CELL_BYTES, _DENSE_BYTES = 300e6, 14, 110, 30
# With vehicles on the road or curved MFDs, each node has a choice, to hold them, and so needs so many times more.
_HOLDING = 3
# For a cell on one core: an iteration, an iteration of a descent, and setting up with one rollout.
_ITERATION_SECONDS, _DESCENT_SECONDS, _LEAST_SECONDS = 1.3e-9, 3e-8, 9e-8
# Where no limit binds, and where many do.
_ITERATIONS, _DESCENT_ITERATIONS = (200, 1500), (100, 1000)
# This share of an iteration is shared between cores.
_PARALLEL = 0.8
# Moves × pairs × steps.
_SMALL_CELLS = 1_000_000
# Moves in use × steps.
_HIGHS_CELLS = 30_000


@dataclasses.dataclass(frozen=True)
class Footprint:
    """For one plan of `mpc` at the default gap."""

    memory_bytes: float
    seconds: tuple[float, float]
    """In a city with room to spare, and in a crowded one."""
    least_seconds: float
    """For the roughest plan that is rolled out."""


def needs_descent(scenario: Scenario) -> bool:
    """Whether the free-flow LP falls short: traffic must slow down, or beliefs change in every step."""
    return scenario.network.is_curved or scenario.surprises.compliance < 1 or needs_filter(scenario)


def is_small(scenario: Scenario) -> bool:
    """Whether one more rollout, even of the feedback rule, takes only a few tenths of a second."""
    return scenario.network.fastest_shares.size * scenario.steps <= _SMALL_CELLS


def needs_many_starts(scenario: Scenario) -> bool:
    """Whether it has gates or fixed controls, and so is planned by descents from several starts."""
    return bool(scenario.network.gate_count or scenario.network.has_fixed_controls)


def suits_highs(problem: Problem) -> bool:
    """Whether HiGHS solves it over all open routes within about a minute."""
    is_small_at_best = len(problem.waiting) * problem.steps <= _HIGHS_CELLS
    return is_small_at_best and len(open_routes(problem).move) * problem.steps <= _HIGHS_CELLS


def footprint_of(scenario: Scenario, work: Work = "plan") -> Footprint:
    network, pairs, regions = scenario.network, len(scenario.pairs), len(scenario.regions)
    trip_regions = network.steps_to_go[network.origin, np.arange(pairs)] / np.mean(1 / network.leave_share)
    nodes = float(np.clip(_ROUTES * trip_regions, 1, regions).sum())
    cells, descent_cells = (nodes + _PAIR_NODES * pairs) * scenario.steps, 0.0
    if work == "plan" and (needs_descent(scenario) or needs_many_starts(scenario)):
        descent_cells = (int(detour_nodes(network).sum()) if scenario.days_differ else nodes) * scenario.steps
    least = _LEAST_SECONDS * (cells + descent_cells)
    if work == "relaxed plan" or network.is_curved or (work == "plan" and scenario.days_differ):
        cells *= _HOLDING
    dense = (len(scenario.boundaries) + regions) * pairs
    iteration = _ITERATION_SECONDS * cells * (1 - _PARALLEL + _PARALLEL / allowed_threads())
    quick, slow = (
        least + count * iteration + descents * _DESCENT_SECONDS * descent_cells
        for count, descents in zip(_ITERATIONS, _DESCENT_ITERATIONS, strict=True)
    )
    memory = _BASE_BYTES + _CELL_BYTES * cells + _DESCENT_CELL_BYTES * descent_cells + _DENSE_BYTES * dense
    return Footprint(memory, (quick, slow), least)


def memory_fault(scenario: Scenario, work: Work = "plan") -> str | None:
    """Why the city cannot be planned on this machine, and what to do, if that is so."""
    needed, limit = footprint_of(scenario, work).memory_bytes, memory_limit_bytes()
    if needed <= limit:
        return None
    remedy = "use fewer regions, lengthen step_seconds or shorten horizon_minutes"
    if work == "plan" and footprint_of(scenario, "bound").memory_bytes <= limit:
        remedy += ", or leave out the curved MFDs, surprises and sensors, which take most of that"
    return (
        f"planning {scenario.name}, with {len(scenario.pairs):,} pairs and {scenario.steps:,} steps, needs about "
        f"{needed / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f} GB; {remedy}"
    )


def check_fits(scenario: Scenario, work: Work = "plan") -> Footprint:
    """Raise `InputError` for a `memory_fault`."""
    if fault := memory_fault(scenario, work):
        raise InputError(fault)
    return footprint_of(scenario, work)
