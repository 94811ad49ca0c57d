"""Reduces a belief (weighted positions) to one position estimate and its spread."""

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
    drift_m: float = 0.0  # how far the receiver may have moved since the readings were taken
    mismatch: float = 0.0  # 1 minus the scan's greatest similarity to any fingerprint


class Belief:
    """A probability distribution over some rows of a table of points or Spots."""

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
        """Returns an estimate at `xyz_m`, whose spread is the belief's RMS horizontal distance."""
        squares_m2 = ((self.xyz_m - xyz_m)[:, :2] ** 2).sum(axis=1)
        return Estimate(xyz_m, floor, math.sqrt(self.weights @ squares_m2))
