"""Why demand goes unserved, in words."""

import numpy as np

from controllers.planning.problem import Prices, Problem
from ota_gym import Scenario


def explain_unserved(scenario: Scenario, problem: Problem, prices: Prices, unserved: float) -> str:
    """Name the limits that the prices value most: those whose widening by 1% would gain most."""
    region, boundary, receiving, admission = (
        (price * limit).sum(axis=1) for price, limit in zip(prices[:4], problem.limits, strict=False)
    )
    names = [region.name for region in scenario.regions]
    limits = [
        *(f"the capacity of region {name!r}" for name in names),
        *(f"the boundary from {b.source!r} to {b.target!r}" for b in scenario.boundaries),
        *(f"the admission limit of region {name!r}" for name in names),
    ]
    worth = np.concatenate([np.bincount(problem.mfd.region, region), boundary + receiving, admission])
    opening = f"{unserved:,.1f} of {scenario.vehicles:,.0f} vehicles cannot be served inside the horizon"
    # A limit that keeps vehicles at home is worth a good part of what serving them would be.
    at_stake = float(prices.arrival[:, -1].max()) * min(unserved, scenario.vehicles - unserved)
    if worth.max() <= max(0.05 * at_stake, 0):
        return f"{opening}, which ends before the last trips do. Lengthen horizon_minutes."
    worst = [limits[index] for index in np.argsort(-worth)[:4] if worth[index] >= 0.8 * worth.max()]
    return (
        f"{opening}, so this is the best partial plan. The bottleneck is {', and '.join(worst)}. "
        "Widen that, lengthen the horizon or lower the demand."
    )
