"""Statistics of regret over many cities."""

import math
from typing import Any

import numpy as np
from scipy.stats import trim_mean

from ota_gym.arrays import Floats

_RESAMPLES = 10_000
PROFILE_REGRETS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)


def interquartile_mean(regrets: Floats) -> Any:
    """Along the last axis: the mean without the best and the worst quarter, each rounded down."""
    return trim_mean(regrets, 0.25, axis=-1)


def bootstrap_interval(regrets: Floats) -> list[float]:
    """The 95% percentile interval of the interquartile mean, over resampled cities. The draws are always the same."""
    rng, means = np.random.default_rng(0), []
    for _ in range(_RESAMPLES // 100):
        means.append(interquartile_mean(rng.choice(regrets, (100, len(regrets)))))
    return np.percentile(means, [2.5, 97.5]).tolist()


def regret_statistics(regrets: Floats) -> dict[str, Any]:
    """One city gives no interval."""
    return {
        "regret": float(interquartile_mean(regrets)),
        "regret_interval": bootstrap_interval(regrets) if len(regrets) > 1 else None,
        "mean_regret": float(regrets.mean()),
        "worst_tenth": float(np.sort(regrets)[-math.ceil(len(regrets) / 10) :].mean()),
        "profile": [{"regret": limit, "share": float(np.mean(regrets <= limit))} for limit in PROFILE_REGRETS],
    }
