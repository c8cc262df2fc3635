"""The routes on which a planning problem is solved."""

import numpy as np

from controllers.planning.problem import Problem
from ota_gym.arrays import Bools, Floats
from ota_gym.model.routes import EXIT as EXIT
from ota_gym.model.routes import Routes as Routes
from ota_gym.model.routes import routes_of, spread
from ota_gym.scenario import Network


def build_routes(problem: Problem, allowed: Bools | None = None, including: Routes | None = None) -> Routes:
    """The `allowed[boundary, pair]` crossings that the pair can get to, and the fastest ways on from all of them.

    They hold all the nodes and arcs of `including`.
    """
    network = problem.network
    usable, reached = network.fastest_shares[:-1] > 0, _occupied(problem)
    if allowed is not None:
        usable |= allowed
    if including is not None:
        usable |= including.allowed(len(network.source))
        reached[including.region, including.pair] = True
    return routes_of(network, reached, *spread(network, reached, *np.nonzero(usable)))


def routes_in_use(problem: Problem, crossings: Bools) -> Routes:
    """The `crossings[boundary, pair]` that the pair can get to, and one fastest way on wherever they give out.

    In a grid most routes tie, and `build_routes` holds all that do. These are only the ones in use.
    """
    network, reached = problem.network, _occupied(problem)
    pairs, (boundary, pair) = np.arange(len(network.origin)), np.nonzero(crossings)
    leads_there = np.zeros_like(reached)
    leads_there[network.destination, pairs] = True
    backward = network._replace(source=network.target, target=network.source)
    while True:
        spread(backward, leads_there, boundary, pair)
        used = spread(network, reached, boundary, pair)
        region, whose = np.nonzero(reached & ~leads_there)
        is_stuck = np.isfinite(network.steps_to_go[region, whose])
        if not is_stuck.any():
            return routes_of(network, reached, *used)
        # The stuck node that is nearest to the destination goes first, since those behind it may lead through it.
        region, whose = region[is_stuck], whose[is_stuck]
        order = np.argsort(network.steps_to_go[region, whose], kind="stable")
        nearest = order[np.unique(whose[order], return_index=True)[1]]
        region, whose = region[nearest], whose[nearest]
        while len(region):
            onward = ((network.source[:, None] == region) & (network.fastest_shares[:-1, whose] > 0)).argmax(axis=0)
            boundary, pair, leads_there[region, whose] = np.append(boundary, onward), np.append(pair, whose), True
            goes_on = ~leads_there[network.target[onward], whose]
            region, whose = network.target[onward[goes_on]], whose[goes_on]


def _occupied(problem: Problem) -> Bools:
    """[region, pair] where vehicles are, or set out."""
    occupied = np.ascontiguousarray(problem.vehicles > 0)
    occupied[problem.network.origin, np.arange(len(problem.waiting))] = True
    return occupied


def all_routes(problem: Problem) -> Routes:
    return build_routes(problem, np.ones((len(problem.network.source), len(problem.waiting)), dtype=np.bool_))


def open_routes(problem: Problem) -> Routes:
    """All that some control can make drivers take."""
    return build_routes(problem) if problem.network.fixed_routes else all_routes(problem)


def detour_routes(problem: Problem, extra_regions: float = 2) -> Routes:
    """Crossings on routes that are longer than the fastest by at most so many average regions.

    Those that lead both back toward the origin and away from the destination are left out.
    """
    network = problem.network
    if network.fixed_routes:
        return build_routes(problem)
    region_steps, elapsed = 1 / network.leave_share, _steps_from_origin(network)
    through = elapsed[network.source] + network.steps_to_go[network.target]
    within = through <= problem.trip_steps + extra_regions * region_steps.mean() + 1e-6
    onward = (elapsed[network.target] > elapsed[network.source]) | (
        network.steps_to_go[network.target] < network.steps_to_go[network.source]
    )
    return build_routes(problem, within & onward & (network.source[:, None] != network.destination))


def detour_nodes(network: Network, extra_regions: float = 2) -> Bools:
    """[region, pair] the regions on such routes, which is quicker to find."""
    region_steps, pairs = 1 / network.leave_share, np.arange(len(network.origin))
    through = _steps_from_origin(network) + network.steps_to_go - region_steps[:, None]
    return through <= network.steps_to_go[network.origin, pairs] + extra_regions * region_steps.mean() + 1e-6


def _steps_from_origin(network: Network) -> Floats:
    """[region, pair] in free flow, both ends included."""
    origins, column = np.unique(network.origin, return_inverse=True)
    region_steps = 1 / network.leave_share
    elapsed, before = np.full((len(region_steps), len(origins)), np.inf), None
    elapsed[origins, np.arange(len(origins))] = region_steps[origins]
    while before is None or (elapsed < before).any():
        before = elapsed.copy()
        np.minimum.at(elapsed, network.target, elapsed[network.source] + region_steps[network.target, None])
    return elapsed[:, column]
