"""Random draws that no release of NumPy can change."""

from typing import Any

import numpy as np

from ota_gym.arrays import Ints


class Dice:
    """NumPy keeps the bits of PCG64 the same for good, but not what its distributions make of them."""

    def __init__(self, *seed: int) -> None:
        self._bits = np.random.PCG64(seed)

    def between(self, low: Any, high: Any, count: int | tuple[int, ...] | None = None) -> Any:
        """Uniform. Without a `count` it is one number."""
        return low + (high - low) * 2.0**-53 * (self._bits.random_raw(count) >> 11)

    def factors(self, widest: float, count: int) -> Any:
        """From 1/`widest` to `widest`, uniform in the logarithm."""
        return widest ** self.between(-1.0, 1.0, count)

    def whole(self, low: int, high: int) -> int:
        """Both ends included."""
        return int(self.between(low, high + 1))

    def order(self, count: int) -> Ints:
        return np.argsort(self.between(0.0, 1.0, count), kind="stable")
