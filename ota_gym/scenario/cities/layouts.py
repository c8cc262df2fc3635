"""Where a generated city's regions lie, and which of them touch."""

from typing import Any

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.scenario.cities.dice import Dice

_SHAKE = 0.12


def draw_places(dice: Dice, count: int) -> Floats:
    """[region, 2] about a unit apart and in no order: a grid, a corridor, rings or a sprawl."""
    kind, index = dice.whole(0, 3), np.arange(count)
    if kind < 2:
        rows = round(count**0.5) if kind == 0 else 2 + (count > 14)
        places = np.column_stack(np.divmod(index, rows)).astype(np.float64)
    elif kind == 2:
        inner = min(count - 1, 6) if count < 8 or count > 13 else count - 1
        is_outer = index > inner
        turn = np.where(is_outer, index / max(count - 1 - inner, 1), index / inner)
        places = _polar((index > 0) + 0.9 * is_outer, turn)
    else:
        places = _polar(0.6 * np.sqrt(index + 0.5), 0.382 * index) + dice.between(-0.25, 0.25, (count, 2))
    places += dice.between(-_SHAKE, _SHAKE, (count, 2))
    return (places - places.mean(axis=0))[dice.order(count)]


def _polar(radius: Any, turn: Any) -> Floats:
    return np.column_stack([radius * np.cos(2 * np.pi * turn), radius * np.sin(2 * np.pi * turn)])


def draw_neighbours(dice: Dice, places: Floats, most: int) -> Ints:
    """[2, neighbours] two regions touch unless a third sees them under a wide angle.

    That angle is over 60°, so a minimum spanning tree stays, and the city hangs together.
    """
    squares = np.square(places[:, None] - places).sum(axis=2)
    one, other = np.nonzero(np.arange(len(places))[:, None] < np.arange(len(places)))
    near, far, across = squares[one], squares[other], squares[one, other, None]
    # Only a region that is nearer to both can stand in for their boundary.
    cosines = (near + far - across) / (2 * np.sqrt(near * far) + 1e-12)
    widest = np.where(np.maximum(near, far) < across, cosines, 1.0).min(axis=1)
    kept = np.argsort(-widest, kind="stable")[: min(most, np.count_nonzero(widest > dice.between(0.0, 0.3)))]
    kept.sort()
    return np.array([one[kept], other[kept]])
