"""Array type names, and floats of fewer bytes."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


def shortened(values: Array, size: int) -> Array:
    """Rounded to the highest `size` bytes of a float64, which keep its whole range."""
    dropped = 64 - 8 * size
    bits = np.ascontiguousarray(values, np.float64).view(np.int64)
    return ((bits + (1 << dropped - 1)) >> dropped << dropped).view(np.float64)
