import numpy as np

from ota_gym import OTAEnv, draw_city
from ota_gym.filters.traffic import TrafficFilter


def test_an_estimate_does_not_depend_on_where_its_arrays_lie_in_memory():
    city = draw_city("train", 4, "realistic")
    env = OTAEnv(city)
    env.reset(seed=0)
    infos = [env.step(np.zeros(env.action_space.shape))[4] for _ in range(60)]
    shares, rng, clutter, estimates = city.network.fastest_shares[None], np.random.default_rng(0), [], set()
    for _ in range(100):
        clutter += [np.empty(size) for size in rng.integers(1, 50, 20)]
        traffic = TrafficFilter(city)
        for info in infos:
            estimate = traffic.update(info["state"][None], info["missing"][None], shares)
        estimates.add(estimate.state.vector.tobytes())
    assert len(estimates) == 1
