"""Estimates from one scan how a receiver's levels differ from the survey's, and corrects them."""

from dataclasses import dataclass, replace

import numpy as np

from .map_file import Floats
from .scans import Heard

PRIOR_DB = 7.0
STEP_DB = 2.5
OFFSETS_DB = STEP_DB * np.arange(-8, 9)


@dataclass(frozen=True)
class OffsetParabolas:
    """Each candidate's log likelihood, as a parabola in the receiver's offset."""

    at_zero: Floats
    slopes_per_db: Floats
    curvatures_per_db2: Floats

    def at(self, offset_db: float) -> Floats:
        change = offset_db * (self.slopes_per_db - offset_db * self.curvatures_per_db2 / 2)
        return np.asarray(self.at_zero + change)

    def posterior(self) -> tuple[float, float]:
        """Returns the offset's mean, and the log odds of some offset against none."""
        scores = np.array([np.logaddexp.reduce(self.at(offset_db)) for offset_db in OFFSETS_DB])
        scores -= scores.max()
        prior = np.exp(-((OFFSETS_DB / PRIOR_DB) ** 2) / 2)
        posterior = prior * np.exp(scores)
        ln_odds = np.log(posterior.sum() / prior.sum()) - scores[len(scores) // 2]
        return float(posterior @ OFFSETS_DB / posterior.sum()), float(ln_odds)


def gain_and_pivot(pairs: Floats) -> tuple[float, float]:
    """Regresses measured on predicted levels. Each row holds a weight and those two levels."""
    if not len(pairs) or pairs[:, 0].sum() <= 0:
        return 1.0, 0.0
    weights, levels_dbm = pairs[:, 0], pairs[:, 1:]
    means_dbm = weights @ levels_dbm / weights.sum()
    predicted_db, measured_db = (levels_dbm - means_dbm).T
    squares = weights @ predicted_db**2
    products = weights @ (predicted_db * (measured_db - predicted_db))
    difference = products / (squares + (1 + 0.07**2 * squares) / 0.1**2)
    return max(1 + difference, 0.5) if abs(difference) > 0.08 else 1.0, means_dbm[1]


def corrected(reading: Heard, offset_db: float, gain: float, pivot_dbm: float) -> Heard:
    if reading.level_dbm is None:
        return reading
    level_dbm = pivot_dbm - offset_db + (reading.level_dbm - pivot_dbm) / gain
    return replace(reading, level_dbm=level_dbm)
