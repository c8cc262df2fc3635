"""A large city, and a controller that steers along routes."""

import numpy as np

from ota_gym import RoutedControl, State, encode_action, grid_scenario
from ota_gym.model.routes import routes_along


def large_grid():
    """Just large enough to be played by `decide` and stored compactly, with a short day."""
    city = grid_scenario(5, 5, mean_demand_veh_h=1000)
    names = [region.name for region in city.regions]
    pairs = [(a, b) for a in names for b in names]
    desired = np.zeros((30, len(pairs)))
    desired[12:22] = np.random.default_rng(0).uniform(0.01, 0.1, len(pairs))
    return city.replace(pairs=pairs, desired_arrivals=desired)


class Roaming:
    """Seeded random shares, on random routes that grow every `window` steps. It counts the calls of each method."""

    def __init__(self, scenario, window=12, detours=0.1):
        self.scenario, self.window, self.detours, self.rng = scenario, window, detours, np.random.default_rng(0)
        self.usable, self.calls = scenario.network.fastest_shares[:-1] > 0, {"act": 0, "decide": 0}

    def control(self, info):
        if info["step"] % self.window == 0:
            self.usable = self.usable | (self.rng.random(self.usable.shape) < self.detours)
            self.routes = routes_along(self.scenario.network, self.usable)
        shares = np.maximum(self.rng.uniform(-0.5, 1, len(self.routes.move)), 0).astype(np.float32)
        return RoutedControl(State.from_info(self.scenario, info).due[: len(self.routes.start)], self.routes, shares)

    def decide(self, info):
        self.calls["decide"] += 1
        return self.control(info)

    def act(self, observation, info):
        self.calls["act"] += 1
        return encode_action(self.scenario, State.from_info(self.scenario, info), self.control(info))
