"""The dictionaries of Gymnasium's interface: options that go into `reset`, and infos that come out.

A vector environment's infos hold an array over the copies for each key, and under `_key` a mask of those that have it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ota_gym.arrays import Bools, Floats32
from ota_gym.errors import InputError
from ota_gym.tables import suggestion

Infos = dict[str, Any]
# The numbers in an `info` that say how things stand, and not what a step has added.
STANDING = ("step", "platoon", "city")


def check_reset_options(options: Mapping[str, Any] | None, known: Sequence[str] = ()) -> None:
    for name in options or ():
        if name not in known:
            remedy = f"it takes {', '.join(known)}" if known else "it takes none, so give settings to gym.make"
            raise InputError(f"reset has no option {name!r}{suggestion(str(name), known)}; {remedy}")


def with_masks(values: Infos, mask: Bools) -> Infos:
    return values | {f"_{key}": mask.copy() for key in values}


def final_observations(observations: Floats32, mask: Bools) -> Any:
    """Gymnasium's form of `final_obs`: an object array with None for the copies that go on."""
    final = np.full(len(mask), None, dtype=object)
    for copy in np.flatnonzero(mask):
        final[copy] = observations[copy]
    return final


def merge_infos(old: Infos, new: Infos, is_new: Bools) -> Infos:
    """Every key of either, from `new` for the copies marked in `is_new` and from `old` for the others."""
    merged: Infos = {}
    for key, values in (old | new).items():
        if isinstance(values, dict):
            merged[key] = merge_infos(old.get(key, {}), new.get(key, {}), is_new)
        elif isinstance(values, np.ndarray) and values.shape[:1] == is_new.shape:
            blank = np.full_like(values, None if values.dtype == object else 0)
            merged[key] = old.get(key, blank).copy()
            merged[key][is_new] = new.get(key, blank)[is_new]
        else:
            merged[key] = values
    return merged


def infos_by_copy(infos: Infos, copies: int) -> list[dict[str, Any]]:
    """Each copy's own info, as a single environment would give it."""
    by_copy: list[dict[str, Any]] = [{} for _ in range(copies)]
    for key, values in infos.items():
        if key.startswith("_") and key[1:] in infos:
            continue
        if isinstance(values, dict):
            values = infos_by_copy(values, copies)
        elif np.shape(values)[:1] != (copies,):
            values = [values] * copies
        elif isinstance(values, np.ndarray) and values.ndim == 1:
            values = values.tolist()
        for copy in np.flatnonzero(infos[f"_{key}"]).tolist() if f"_{key}" in infos else range(copies):
            by_copy[copy][key] = values[copy]
    return by_copy
