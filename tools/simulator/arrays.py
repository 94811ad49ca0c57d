"""Array types, and measuring along polylines."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def distances_along_m(line_m: Floats) -> Floats:
    """Distance from the start of a polyline to each of its vertices."""
    steps_m = np.linalg.norm(np.diff(line_m, axis=0), axis=1)
    return np.concatenate([[0.0], np.cumsum(steps_m)])


def points_along(line_m: Floats, at_m: Floats) -> Floats:
    """The positions that lie `at_m` from the start of a polyline."""
    along_m = distances_along_m(line_m)
    return np.column_stack([np.interp(at_m, along_m, axis) for axis in line_m.T])
