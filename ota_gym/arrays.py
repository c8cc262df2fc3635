"""Array types, and a number for each kind of row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]
Bools = NDArray[np.bool_]
Names = NDArray[np.str_]


def for_kernel(array: Any, dtype: Any = np.float64) -> Any:
    """Contiguous and writeable, and copied only if need be. Any other kind of array would compile a kernel anew."""
    return np.require(array, dtype, ["C", "W"])


def kinds(*columns: Any) -> Ints:
    """A number for each row, from 0, which is the same where the rows are."""
    kind = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        if (column != column[:1]).any():
            values, own = np.unique(column, return_inverse=True)
            kind = np.unique(kind * len(values) + own, return_inverse=True)[1] if kind.any() else own
    return kind
