"""Perimeter control: the baselines on two-region, and what each control gains on the 16-region city.

    python benchmarks/perimeter.py baselines | controls [SCENARIO] | ppo [SEED ...]

`baselines` takes about a minute, `controls` some minutes for its bounds, and `ppo` three minutes a seed.
The first and the last fail if they miss the values of an implementation on the exact cubic.
"""

import sys
from itertools import product

import gymnasium as gym
import numpy as np

from controllers import hindsight_bound, lower_bound
from ota_gym import Scenario, load_scenario
from ota_lab.evaluation.episodes import play_named

OPEN_GATES, BEST_GATES = 497_003, 434_437
BASELINES = ("open-gates", "greedy-gates", "pi-gates", "mpc")
NOISY_DAYS, PPO_STEPS, GATE = 50, 200_000, (0.1, 1.0)


def baselines() -> bool:
    city, noisy = load_scenario("two-region"), load_scenario("two-region-noisy")
    print(f"| controller | TTT | noisy, mean of {NOISY_DAYS} days | noisy, median | gridlocked days |")
    print("|---|---:|---:|---:|---:|")
    costs = {}
    for name in BASELINES:
        costs[name] = play_named(city, name, keep_applied=False).scores.ttt
        days = [play_named(noisy, name, seed=seed, keep_applied=False) for seed in range(NOISY_DAYS)]
        ttt, locked = [day.scores.ttt for day in days], sum(day.gridlocked for day in days)
        print(f"| `{name}` | {costs[name]:,.0f} | {np.mean(ttt):,.0f} | {np.median(ttt):,.0f} | {locked} |", flush=True)
    bounds = [hindsight_bound(noisy, seed) for seed in range(NOISY_DAYS)]
    print(f"| the bound | {lower_bound(city):,.0f} | {np.mean(bounds):,.0f} | {np.median(bounds):,.0f} | |")
    return abs(costs["open-gates"] / OPEN_GATES - 1) <= 0.005 and costs["mpc"] <= 1.01 * BEST_GATES


def steered(city: Scenario, gates: bool, routes: bool, departures: bool) -> Scenario:
    """With nothing steered it has gates too, since a scenario needs some control."""
    has_gates = gates or not (routes or departures)
    return city.replace(
        boundaries=[boundary.model_copy(update={"gate": GATE if has_gates else None}) for boundary in city.boundaries],
        routes="advised" if routes else "fastest",
        departures="advised" if departures else "on_time",
    )


def controls(scenario: str = "grid16-congested") -> bool:
    print(
        "| departure times | routes | gates | COC | OTA | TTT | unserved | bound | seconds |\n|---|---|---|"
        + "---:|" * 6
    )
    for departures, routes, gates in product((False, True), repeat=3):
        city = steered(load_scenario(scenario), gates, routes, departures)
        episode = play_named(city, "mpc" if gates or routes or departures else "open-gates", keep_applied=False)
        scores, bound = episode.scores, episode.summary.get("lower_bound", episode.scores.coc)
        ticks = " | ".join("yes" if is_on else "" for is_on in (departures, routes, gates))
        figures = " | ".join(f"{value:,.0f}" for value in (scores.coc, scores.ota, scores.ttt, scores.unserved, bound))
        print(f"| {ticks} | {figures} | {episode.seconds:.1f} |", flush=True)
    return True


def ppo(*seeds: str) -> bool:
    """Stable-Baselines3's PPO and its `VecNormalize`, each with every default. The last policy plays without noise."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    torch.set_num_threads(1)
    closed = []
    for seed in map(int, seeds or "012"):
        scaled = VecNormalize(make_vec_env(lambda: gym.make("OTA-Perimeter-v0")))
        model = PPO("MlpPolicy", scaled, seed=seed).learn(PPO_STEPS)
        env = gym.make("OTA-Perimeter-v0")
        observation, info = env.reset(seed=0)
        while "scores" not in info:
            observation, *_, info = env.step(model.predict(scaled.normalize_obs(observation), deterministic=True)[0])
        closed.append((OPEN_GATES - info["scores"]["ttt"]) / (OPEN_GATES - BEST_GATES))
        print(f"seed {seed}: {info['scores']['ttt']:,.0f}, which closes {closed[-1]:.1%} of the distance", flush=True)
    return min(closed) >= 0.8


if __name__ == "__main__":
    parts = {"baselines": baselines, "controls": controls, "ppo": ppo}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    sys.exit(not parts[sys.argv[1]](*sys.argv[2:]))
