"""The dual of lateness: a value for each arrival time, which may change by at most the OTA weight a step."""

from numpy import uint64

from ota_gym.arrays import Floats, Floats32
from ota_gym.compiling import borrowing_kernel, inlined


@inlined
def project_values(
    values: Floats32, wanted: tuple[int, int], last_weight: float, slope: float, ceiling: float, scratch: Floats
) -> None:
    """`project_slope` for a pair that wants to arrive from step `wanted[0]` to the later step `wanted[1]`.

    Anybody who comes before is early and anybody after is late, so the values there fall away at the full slope, and
    each end moves as one. `scratch` holds 6 · (len(values) + 1) numbers.
    """
    (first, last), never = wanted, len(values) - 1
    inner = scratch[: last - first + 1]
    early, late = 0.0, last_weight * (values[never] + slope * (never - last))
    for step in range(first + 1):
        early += values[step]
    for step in range(last, never):
        late += values[step]
    for step in range(last - first):
        inner[step] = values[first + step]
    late_weight = last_weight + never - last
    inner[0] = early / (first + 1) + slope * first / 2
    inner[last - first] = (late + slope * (never - last) * (never - last - 1) / 2) / late_weight
    project_slope(inner, late_weight, slope, ceiling + slope * (never - last), scratch[len(inner) :], first + 1.0)
    for step in range(first):
        values[step] = inner[0] - slope * (first - step)
    for step in range(last - first):
        values[first + step] = inner[step]
    for step in range(never - last + 1):
        values[last + step] = inner[last - first] - slope * step


@borrowing_kernel
def project_slope(
    values: Floats, last_weight: float, slope: float, ceiling: float, scratch: Floats, first_weight: float = 1.0
) -> None:
    """Replace `values` by the nearest sequence that changes by at most `slope` a step and ends under `ceiling`.

    Least squares, with weights on the two ends. This is a dynamic program: the derivative of the cost so far is
    piecewise linear, and its kinks lie in two stacks, left and right of its root, which drift apart by `slope` in each
    step. `scratch` holds 5 · (len(values) + 1) numbers.
    """
    count, one = uint64(len(values)), uint64(1)
    end = uint64(2) * (count + one)
    # The left stack grows up from the start of these, and the right one down from the end.
    at, bend, roots = scratch[:end], scratch[end : end + end], scratch[end + end :]
    left, right = uint64(0), end
    root, rise, drift = values[0], first_weight, 0.0
    roots[0] = root
    for index in range(one, count):
        drift += slope
        low, high, before = root - slope, root + slope, rise
        rise = last_weight if index == count - one else 1.0
        # Between the two new kinks, the derivative is this step's term alone.
        root = values[index]
        if root > high:
            at[left], bend[left] = low + drift, -before
            at[left + one], bend[left + one] = high + drift, before
            left += one + one
            position, height, rise = high, rise * (high - root), rise + before
            while right < end and height + rise * (at[right] + drift - position) < 0:
                kink = at[right] + drift
                position, height, rise = kink, height + rise * (kink - position), rise + bend[right]
                at[left], bend[left] = kink + drift, bend[right]
                left += one
                right += one
            root = position - height / rise
        elif root < low:
            right -= one + one
            at[right], bend[right] = low - drift, -before
            at[right + one], bend[right + one] = high - drift, before
            position, height, rise = low, rise * (low - root), rise + before
            while left > 0 and height + rise * (at[left - one] - drift - position) > 0:
                left -= one
                right -= one
                kink = at[left] - drift
                position, height, rise = kink, height + rise * (kink - position), rise - bend[left]
                at[right], bend[right] = kink - drift, bend[left]
            root = position - height / rise
        else:
            right -= one
            at[left], bend[left], at[right], bend[right] = low + drift, -before, high - drift, before
            left += one
        roots[index] = root
    value = values[count - one] = min(root, ceiling)
    for back in range(one, count):
        root = roots[count - one - back]
        if root > value + slope:
            root = value + slope
        elif root < value - slope:
            root = value - slope
        value = values[count - one - back] = root
