"""The rest of a day on a plan's routes, in the step's sparse form. Rollouts and the descent both play it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from controllers.planning.problem import Problem
from controllers.planning.routes import Routes, build_routes
from ota_gym.arrays import Floats, Ints, for_kernel
from ota_gym.model.sparse import Indices, Moves


class Unadvised(NamedTuple):
    """The drivers who ignore advice. They take the fastest routes, and share every queue."""

    vehicles: Floats
    """[region, pair] on the road now."""
    admitted: Floats
    """[step, pair] the cumulative departures that they try to make."""
    owed: Floats
    """[step, pair] as in `Problem`, but with none of their arrivals taken off."""


class Course(NamedTuple):
    """Its nodes are each pair's arrivals, the plan's own nodes, those of the unadvised, and then each group's home."""

    region: Indices  # [node] of a home, the origin
    pair: Ints  # [node]
    first_unadvised: int
    first_home: int
    chosen: Moves  # the plan's arcs, in its order
    fixed: Moves  # the admissions, and the moves of the unadvised
    fixed_shares: Floats


class Conditions(NamedTuple):
    """Each is [step, place]."""

    owed: Floats  # by pair, the cumulative desired arrivals, less those who have arrived already
    critical: Floats
    capacity: Floats
    leave_share: Floats  # p, with the day's scatter

    @staticmethod
    def of(problem: Problem, unadvised: Unadvised | None) -> "Conditions":
        scatter = np.ones(problem.critical.shape) if problem.scatter is None else problem.scatter
        owed = problem.owed if unadvised is None else unadvised.owed[: problem.steps]
        parts = owed, problem.critical, problem.capacity, problem.network.leave_share * scatter
        return Conditions(*(for_kernel(part) for part in parts))


def course_of(problem: Problem, routes: Routes, unadvised: Unadvised | None) -> Course:
    network, pairs = problem.network, np.arange(len(problem.waiting))
    each = [routes]
    if unadvised is not None:
        each.append(build_routes(dataclasses.replace(problem, vehicles=unadvised.vehicles)))
    first = np.cumsum([len(pairs), *(len(part.region) for part in each)]).tolist()
    origins = np.tile(network.origin, len(each))
    fixed = Moves.listing(
        len(network.source) + len(network.jam) + origins,
        first[-1] + np.arange(len(origins)),
        np.concatenate([node + part.start for node, part in zip(first, each, strict=False)]),
    )
    shares = np.ones(len(origins))
    for fastest in each[1:]:
        fixed = Moves(*map(np.append, fixed, Moves.along(network, fastest, first[1], 0)))
        shares = np.append(shares, network.fastest_shares[fastest.move, fastest.arc_pair])
    return Course(
        region=np.concatenate([network.destination, *(part.region for part in each), origins]).astype(np.uint32),
        pair=np.concatenate([pairs, *(part.pair for part in each), np.tile(pairs, len(each))]),
        first_unadvised=first[1],
        first_home=first[-1],
        chosen=Moves.along(network, routes, first[0], 0),
        fixed=fixed,
        fixed_shares=shares,
    )


def vehicles_on(course: Course, problem: Problem, unadvised: Unadvised | None) -> Floats:
    """[node] those on the road now."""
    vehicles = np.zeros(len(course.region))
    own, others = slice(len(problem.waiting), course.first_unadvised), slice(course.first_unadvised, course.first_home)
    vehicles[own] = problem.vehicles[course.region[own], course.pair[own]]
    if unadvised is not None:
        vehicles[others] = unadvised.vehicles[course.region[others], course.pair[others]]
    return vehicles
