"""From weighted places to one position and its spread."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .map_file import Floats, Table


@dataclass(frozen=True)
class Estimate:
    xyz_m: Floats
    floor: int
    spread_m: float
    drift_m: float = 0.0  # how far the receiver may have gone since its readings
    mismatch: float = 0.0  # one less the greatest similarity of the scan to a fingerprint


class Belief:
    """Weights on some rows of a table of places."""

    def __init__(self, places: Table, rows: NDArray[Any], weights: Floats) -> None:
        self.xyz_m = np.column_stack([places[axis][rows] for axis in "xyz"])
        self.floors = places["floor"][rows]
        self.weights = weights / weights.sum()

    def mean_m(self) -> Floats:
        return np.asarray(self.weights @ self.xyz_m)

    def floor(self) -> int:
        return int(
            max(np.unique(self.floors), key=lambda floor: self.weights[self.floors == floor].sum())
        )

    def estimate(self, xyz_m: Floats, floor: int) -> Estimate:
        """The spread is the RMS horizontal distance of the belief from the given position."""
        squares_m2 = ((self.xyz_m - xyz_m)[:, :2] ** 2).sum(axis=1)
        return Estimate(xyz_m, floor, math.sqrt(self.weights @ squares_m2))
