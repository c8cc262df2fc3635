import numpy as np
import pytest
from scipy.sparse import csgraph

from ota_gym.streets.quickest import quickest_paths


@pytest.mark.parametrize("origins", [3, 80])
@pytest.mark.parametrize("seed", range(5))
def test_paths_are_whole_and_as_cheap_as_those_of_floyd_and_warshall(seed, origins):
    rng = np.random.default_rng(seed)
    tail, head = rng.integers(80, size=(2, 170))
    cost = rng.integers(0, 4, 170) + 1e-3
    origin, destination = rng.integers(origins, size=300), rng.integers(80, size=300)
    found, routes = quickest_paths(80, (tail, head, cost), origin, destination)
    direct = np.full((80, 80), np.inf)
    np.minimum.at(direct, (tail, head), cost)
    np.testing.assert_allclose(found, csgraph.floyd_warshall(direct)[origin, destination], atol=1e-4)
    assert 0 < np.isfinite(found).sum() < 300
    for start, end, total, links in zip(origin, destination, found, routes.each(), strict=True):
        if np.isfinite(total):
            assert [start, *head[links]] == [*tail[links], end]
            assert cost[links].sum() == pytest.approx(total, abs=1e-4)
