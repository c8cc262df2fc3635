"""A problem and a plan, laid out for the kernels of the descent."""

import dataclasses
from typing import NamedTuple

import numpy as np

from controllers.planning.problem import Problem
from controllers.planning.routes import EXIT, Routes, build_routes
from controllers.planning.solution import Plan
from ota_gym.arrays import Floats, Ints


class Unadvised(NamedTuple):
    """The drivers who ignore advice. They take the fastest routes, and share every queue."""

    vehicles: Floats
    """[region, pair] on the road now."""
    admitted: Floats
    """[step, pair] the cumulative departures that they try to make."""
    owed: Floats
    """[step, pair] as in `Problem`, but with none of their arrivals taken off."""


class Ceiling(NamedTuple):
    """What a plan should keep under on a day that may differ from its belief. Both are [step, region]."""

    accumulation: Floats
    charge: Floats
    """For each vehicle over it, as a multiple of the cost of a step."""


class Course(NamedTuple):
    """The rest of a day on fixed routes. A node is a group in a region, and a node's arcs stand together."""

    region: Ints  # [node]
    first_arc: Ints  # [node + 1]
    move: Ints  # [arc] a boundary, or after those the exit
    head: Ints  # [arc] a node or, for an exit, the number of nodes plus the pair
    start: Ints  # [group] the origin's node
    vehicles: Floats  # [node] on the road now
    owed: Floats  # [step, pair] cumulative desired arrivals, less those who have arrived already
    critical: Floats  # [step, region]
    capacity: Floats  # [step, boundary]
    scatter: Floats  # [step, region]
    plateau: float  # the share past its critical accumulation up to which a region keeps its capacity


class Decisions(NamedTuple):
    """Also their slopes, where that of a share is for one vehicle that takes the arc."""

    shares: Floats  # [step, arc]
    admitted: Floats  # [step, group] cumulative


def lay_out(
    problem: Problem, plan: Plan, unadvised: Unadvised | None, plateau: float
) -> tuple[Course, Decisions, Ints]:
    """The plan's own nodes, arcs and groups come first. Also returns which arc of the plan each of those arcs is."""
    network, steps = problem.network, problem.steps
    parts: list[tuple[Routes, Floats, Floats, Floats]] = [
        (plan.routes, problem.vehicles, plan.shares.astype(np.float64), plan.admitted)
    ]
    if unadvised is not None:
        fastest = build_routes(dataclasses.replace(problem, vehicles=unadvised.vehicles))
        usual = np.tile(network.fastest_shares[fastest.move, fastest.arc_pair], (steps, 1))
        parts.append((fastest, unadvised.vehicles, usual, unadvised.admitted[:steps]))
    routes, vehicles, shares, admitted = zip(*parts, strict=True)
    *firsts, nodes = np.cumsum([0, *(len(part.region) for part in routes)])
    placed = list(zip(routes, firsts, strict=True))
    tail = np.concatenate([part.tail + first for part, first in placed])
    head = np.concatenate(
        [np.where(part.head == EXIT, nodes + part.arc_pair, part.head + first) for part, first in placed]
    )
    order = np.argsort(tail, kind="stable")
    course = Course(
        region=np.concatenate([part.region for part in routes]),
        first_arc=np.searchsorted(tail[order], np.arange(nodes + 1)),
        move=np.concatenate([part.move for part in routes])[order],
        head=head[order],
        start=np.concatenate([part.start + first for part, first in placed]),
        vehicles=np.concatenate([held[part.region, part.pair] for part, held in zip(routes, vehicles, strict=True)]),
        owed=np.array(problem.owed if unadvised is None else unadvised.owed[:steps], order="C"),
        critical=np.array(problem.critical, order="C"),
        capacity=np.array(problem.capacity, order="C"),
        scatter=np.ones(problem.critical.shape) if problem.scatter is None else np.array(problem.scatter, order="C"),
        plateau=plateau,
    )
    decisions = Decisions(np.hstack(shares).take(order, axis=1), np.ascontiguousarray(np.hstack(admitted)))
    return course, decisions, order[: len(plan.routes.move)]
