"""Where to draw each region."""

import numpy as np

from ota_gym.arrays import Floats
from ota_gym.scenario import Scenario

_SETTLING_ROUNDS = 200


def region_positions(scenario: Scenario) -> Floats:
    """[region, 2] x and y, centred in the unit square with their proportions kept; y points up.

    They are the regions' own if all have distinct ones. Otherwise distances on the page follow the number of
    boundaries between regions. The same scenario always gives the same positions.
    """
    given = {(region.x, region.y): None for region in scenario.regions if None not in (region.x, region.y)}
    if len(given) == len(scenario.regions):
        positions = np.array(list(given), dtype=np.float64)
    else:
        positions = _embed(_hops(scenario))
    positions = positions - (positions.min(axis=0) + positions.max(axis=0)) / 2
    return 0.5 + positions / (np.ptp(positions, axis=0).max() or 1.0)


def _hops(scenario: Scenario) -> Floats:
    """[region, region] boundaries crossed, either way. Islands lie one hop beyond the farthest region."""
    from scipy.sparse.csgraph import shortest_path

    joined = np.zeros((len(scenario.regions),) * 2)
    joined[scenario.network.source, scenario.network.target] = 1
    hops = shortest_path(joined, directed=False, unweighted=True)
    return np.minimum(hops, hops[np.isfinite(hops)].max() + 1)


def _embed(distances: Floats) -> Floats:
    """Classical scaling, then stress majorisation, which parts the regions that scaling puts together."""
    count = len(distances)
    if count <= 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:count]
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    positions = (vectors * np.sqrt(np.maximum(values, 0)))[:, :-3:-1]
    positions = positions + np.random.default_rng(0).normal(0, 0.01, positions.shape)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_SETTLING_ROUNDS):
        apart = np.linalg.norm(positions[:, None] - positions, axis=2)
        pull = weights * distances / np.maximum(apart, 1e-9)
        positions = inverse @ (pull.sum(axis=1, keepdims=True) * positions - pull @ positions)
    return positions
