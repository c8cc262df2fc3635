"""Whether a capacity is that of a lane, or of the whole link."""

from pathlib import Path

import numpy as np

from ota_gym.arrays import Floats, Ints
from ota_gym.errors import InputError
from ota_gym.importers.assumptions import AssumptionLog
from ota_gym.importers.options import ImportOptions

_MOST_FOR_A_LANE_VEH_H = 2600
# How capacity grows with the lanes, as a power: near 0 by lane, and near 1 by link.
_FLAT, _PROPORTIONAL = 0.35, 0.65


def capacity_per(
    path: Path,
    capacity: Floats,
    lanes: Floats,
    kind: Ints,
    stated: tuple[str, str] | None,
    usual: str,
    options: ImportOptions,
    statement: AssumptionLog,
) -> str:
    """ "lane" or "link". Roads of one `kind` differ only in their lanes, and `usual` is what the format defines."""
    known = (capacity > 0) & (lanes > 0) & np.isfinite(capacity + lanes)
    capacity, lanes, kind = capacity[known] * options.capacity_scale, lanes[known], kind[known]
    wide = capacity[lanes > 1]
    is_too_high = len(wide) > 0 and np.median(wide) > _MOST_FOR_A_LANE_VEH_H
    power, power_overall = _growth(capacity, lanes, kind), _growth(capacity, lanes, np.zeros_like(kind))
    remedy = "settle it with --capacity-per lane or link"
    if options.capacity_per:
        per, reason = options.capacity_per, "as asked"
    elif stated:
        per, reason = stated[0], f"going by {stated[1]}"
    elif is_too_high:
        per, reason = "link", "since it is too high for one lane"
    elif power is not None and power > _PROPORTIONAL:
        per, reason = "link", "since it grows with the lanes"
    elif power is not None and (power > _FLAT if usual == "lane" else power < _FLAT):
        growth = "grow with the lanes, but less than in proportion" if usual == "lane" else "do not grow with the lanes"
        raise InputError(f"{path}: the capacities {growth}, so they may be by lane or by link; {remedy}")
    else:
        per, reason = usual, "as the format defines it"
        grows = power_overall is not None and power_overall > _PROPORTIONAL
        if power is None and len(wide) and (grows if usual == "lane" else not grows):
            statement.warnings.append(
                f"the capacities in {path.name} were read as by {per}, but their values also fit the "
                f"other reading; {remedy}"
            )
    statement.assume("Capacity", f"Capacity is by {per}, {reason}.", "--capacity-per")
    return per


def _growth(capacity: Floats, lanes: Floats, kind: Ints) -> float | None:
    """The slope of log capacity over log lanes within each kind, or None if no kind has several widths."""
    _, group = np.unique(kind, return_inverse=True)
    x, y = (logs - (np.bincount(group, logs) / np.bincount(group))[group] for logs in (np.log(lanes), np.log(capacity)))
    return float(x @ y / (x @ x)) if x @ x > 1e-9 else None
