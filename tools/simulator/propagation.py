"""The RSSI model: log-distance path loss, shadowing that is fixed in space, and fast noise."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints

WAVES = 16


@dataclass(frozen=True)
class Model:
    """The propagation parameters of one kind of emitter."""

    level_at_1m_dbm: float
    power_spread_db: float  # each emitter's power varies uniformly by plus or minus this
    exponent: float
    shadowing_db: float
    correlation_m: float
    noise_db: float
    threshold_dbm: int


WIFI = Model(-32.0, 4.0, 3.2, 5.0, 25.0, 3.0, -90)
LTE = Model(0.0, 3.0, 3.5, 6.0, 60.0, 2.0, -120)
INDOOR_WIFI = Model(-38.0, 3.0, 3.0, 4.0, 5.0, 2.5, -90)


class Field:
    """The mean RSSI of each of a set of emitters, as a function of position alone.

    An emitter's shadowing is a sum of plane waves, so it needs no raster and costs the same in a
    city as in a town.
    """

    def __init__(self, model: Model, xyz_m: Floats, rng: np.random.Generator) -> None:
        count = len(xyz_m)
        self.model = model
        self.xyz_m = xyz_m
        self.level_at_1m_dbm = (
            model.level_at_1m_dbm + rng.uniform(-1, 1, count) * model.power_spread_db
        )
        # The two-dimensional spectrum of the correlation exp(-d / correlation_m), sampled by
        # inverting its radial distribution, one wave from each band of equal power.
        tail = (np.arange(1, WAVES + 1) - rng.random((count, WAVES))) / WAVES
        wavenumber_per_m = np.sqrt(1 / tail**2 - 1) / model.correlation_m
        bearing_rad = rng.uniform(0, math.tau, (count, WAVES))
        self._east_per_m = wavenumber_per_m * np.sin(bearing_rad)
        self._north_per_m = wavenumber_per_m * np.cos(bearing_rad)
        self._phase_rad = rng.uniform(0, math.tau, (count, WAVES))

    def path_level_dbm(self, emitter: Ints, xyz_m: Floats) -> Floats:
        """Return the RSSI from path loss alone, for each pair of emitter and position."""
        distance_m = np.maximum(np.linalg.norm(xyz_m - self.xyz_m[emitter], axis=1), 1.0)
        loss_db = 10 * self.model.exponent * np.log10(distance_m)
        return np.asarray(self.level_at_1m_dbm[emitter] - loss_db)

    def shadowing_db(self, emitter: Ints, xy_m: Floats) -> Floats:
        phase_rad = self._phase_rad[emitter]
        phase_rad += self._east_per_m[emitter] * xy_m[:, 0:1]
        phase_rad += self._north_per_m[emitter] * xy_m[:, 1:2]
        amplitude_db = self.model.shadowing_db * math.sqrt(2 / WAVES)
        return np.asarray(amplitude_db * np.cos(phase_rad).sum(axis=1))

    def measure_dbm(self, mean_dbm: Floats, rng: np.random.Generator) -> Ints:
        """Return the RSSI that a receiver reports: the mean plus fast noise, in whole dBm."""
        noise_db = rng.normal(0, self.model.noise_db, len(mean_dbm))
        return np.asarray(np.rint(mean_dbm + noise_db), dtype=np.int64)
