"""Line searches on slopes, since near a minimum the values differ by less than their rounding."""

from collections.abc import Callable

import numpy as np

from flockopt.arrays import Array


def rising_root(
    function: Callable[[float], float],
    at_zero: float,
    at_one: float,
    tolerance: float,
    kinks: Array | None = None,
) -> float:
    """Where a rising function crosses zero in (0, 1).

    Bisection among its `kinks` comes first; then secant steps, and bisection when those crawl.
    """
    low, high, crawling = 0.0, 1.0, False
    kinks = np.empty(0) if kinks is None else np.sort(kinks[(kinks > 0) & (kinks < 1)])
    for _ in range(200):
        width, middle = high - low, len(kinks) // 2
        if len(kinks):
            point = float(kinks[middle])
        elif crawling or not np.isfinite(at_one):
            point = high / 16 if low == 0 else float(np.sqrt(low * high))
        else:
            point = low + width * at_zero / (at_zero - at_one)
        value = function(point)
        # A point on a kink would leave the next Newton step blind to what lies behind it.
        if not len(kinks) and (abs(value) <= tolerance or width <= 1e-15 * high):
            return point
        if value < 0:
            low, at_zero, kinks = point, value, kinks[middle + 1 :]
        else:
            high, at_one, kinks = point, value, kinks[:middle]
        crawling = not middle and high - low > 0.5 * width and not crawling
    return low
