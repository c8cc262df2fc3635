"""What a change gains: some mornings after it against some before, for everybody and for each group."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ota_gym import InputError
from ota_gym.errors import naming
from ota_gym.streets import Weights
from ota_gym.streets.groups import means_by
from ota_lab.evaluation.mornings import Morning

LATE_SECONDS = 60
Row = dict[str, Any]


@dataclass(frozen=True)
class Rates:
    """By which minutes become money. The defaults are ours, and no country's official ones."""

    value_of_time: float = 15.0
    """What an hour of driving is worth."""
    days_per_year: int = 220
    """On how many mornings the gain is made."""
    currency: str = ""
    """Its name or sign, which is only printed."""

    def __post_init__(self) -> None:
        with naming("value_of_time", "days_per_year"):
            if not 0 < self.value_of_time < 1e12:
                raise InputError(f"value_of_time is {self.value_of_time}; give money for an hour, such as 15")
            if not 1 <= self.days_per_year <= 366:
                raise InputError(f"days_per_year is {self.days_per_year}; give from 1 to 366")

    def money(self, hours: float, driving_weight: float) -> float:
        """For hours of weighted cost."""
        return hours / driving_weight * self.value_of_time


def describe_gains(before: Sequence[Morning], after: Sequence[Morning], rates: Rates, spread: float = math.nan) -> Row:
    """Both are scored with the weights of those `before`. A group that only one side has gets no gain.

    With a single morning on each side, everybody's interval reaches as far as the `spread`, in minutes.
    """
    weights = before[0].weights
    sides = [[_means(morning, weights) for morning in side] for side in (before, after)]
    names = sorted({*sides[0][0], *sides[1][0]} - {None}, key=lambda name: (not name, name))
    everybody, *groups = (_compared(name, sides, rates, float(weights.driving)) for name in (None, *names))
    if everybody["saved_minutes_ci95"] is None and math.isfinite(spread):
        everybody["saved_minutes_ci95"] = [everybody["saved_minutes"] + side * spread for side in (-1, 1)]
    return {
        "gain": everybody,
        "groups": groups if any(names) else [],
        "mornings": [len(before), len(after)],
        "weights": weights._asdict(),
        "rates": asdict(rates),
    }


def is_clear(row: Row) -> bool:
    """Whether the gain or the loss has an interval that leaves out 0."""
    interval = row["saved_minutes_ci95"]
    return interval is not None and interval[0] * interval[1] > 0


def difference(first: Sequence[float], second: Sequence[float]) -> tuple[float, list[float] | None]:
    """Of the means, with its 95% confidence interval by Student's t, if there are enough values for one."""
    from scipy.special import stdtrit

    mean, freedom = float(np.mean(first) - np.mean(second)), len(first) + len(second) - 2
    if not freedom:
        return mean, None
    variance = (np.var(first) * len(first) + np.var(second) * len(second)) / freedom
    half = float(stdtrit(freedom, 0.975) * math.sqrt(variance * (1 / len(first) + 1 / len(second))))
    return mean, [mean - half, mean + half]


def _means(morning: Morning, weights: Weights) -> dict[str | None, Row]:
    """By group, and for everybody under None."""
    travellers, (leave, arrive, *_) = morning.travellers, morning.itineraries
    columns = weights.of(travellers).minutes(leave, arrive, travellers.arrival_seconds)
    columns["share_late"] = (arrive > travellers.arrival_seconds + LATE_SECONDS).astype(np.float64)
    (everybody,) = means_by(np.full(len(travellers), ""), travellers.vehicles, columns)
    groups = means_by(travellers.group, travellers.vehicles, columns)
    return {None: everybody} | {row["group"]: row for row in groups}


def _compared(name: str | None, sides: list[list[dict[str | None, Row]]], rates: Rates, driving_weight: float) -> Row:
    before, after = ([means[name] for means in side if name in means] for side in sides)
    row: Row = {"group": name, "travellers": (after or before)[0]["travellers"]}
    for title, side in (("before", before), ("after", after)):
        keys = [key for key in (after or before)[0] if key != "group"]
        row[title] = {key: float(np.mean([means[key] for means in side])) for key in keys} if side else None
    if not (before and after):
        return row | {"saved_minutes": None, "saved_minutes_ci95": None}
    for key, gain in (("cost_minutes", "saved_minutes"), ("driving_minutes", "saved_driving_minutes")):
        row[gain], row[f"{gain}_ci95"] = difference(*([means[key] for means in side] for side in (before, after)))
    hours = row["saved_minutes"] * row["travellers"] / 60
    money = rates.money(hours, driving_weight)
    return row | {"saved_hours": hours, "saved_money": money, "saved_money_per_year": money * rates.days_per_year}
