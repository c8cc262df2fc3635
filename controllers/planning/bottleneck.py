"""Why demand goes unserved, in words."""

import numpy as np

from controllers.planning.problem import Prices, Problem
from ota_gym import Scenario


def explain_unserved(scenario: Scenario, problem: Problem, prices: Prices, unserved: float) -> str:
    """Name the limit that the prices value most: the one whose widening by 1% would gain most."""
    region, boundary, receiving, admission = (
        (price * limit).sum(axis=1) for price, limit in zip(prices[:4], problem.limits, strict=False)
    )
    names = [region.name for region in scenario.regions]
    limits = [
        *(f"the capacity of region {name!r}" for name in names),
        *(f"the boundary from {b.source!r} to {b.target!r}" for b in scenario.boundaries),
        *(f"the admission limit of region {name!r}" for name in names),
    ]
    worth = np.concatenate([region, boundary + receiving, admission])
    opening = f"{unserved:,.1f} of {scenario.vehicles:,.0f} vehicles cannot be served inside the horizon"
    # A limit that keeps vehicles at home is worth their charge, which is more than a horizon of lateness each.
    if worth.max() < 0.5 * unserved * float(prices.arrival[:, -1].max()) or worth.max() == 0:
        return f"{opening}, which ends before the last trips do. Lengthen horizon_minutes."
    return (
        f"{opening}, so this is the best partial plan. The bottleneck is {limits[int(worth.argmax())]}. "
        "Raise it, lengthen the horizon or lower the demand."
    )
