"""The array types of the click models, and their one reduction."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def sum_by(code: Ints, values: Floats, codes: int = 0) -> Floats:
    """The sum of the values with each code, for at least so many codes."""
    return np.bincount(code, values, codes).astype(float, copy=False)
