"""The `posterior` terms that compare readings with predictions: levels, heard, serving, silent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import compact
from .map_file import Floats, RadioMap, Rows
from .scans import Heard

BACKGROUND_PROBABILITY = 0.005
MAX_DETECTION_PROBABILITY = 0.98
FORMAT_1 = {"size_exponent": 0.0, "offset_db": 5.0}


def _misfit(residual_db: Floats, deviation_db: Floats) -> Floats:
    return np.asarray(np.log(np.minimum(1 + (residual_db / deviation_db) ** 2 / 4, 10)))


class ForecastTerms:
    def __init__(self, radio_map: RadioMap) -> None:
        self.tuning: dict[str, Any] = radio_map.manifest["tuning"].get("evidence", FORMAT_1)
        self._count = len(radio_map.points["x"])
        self._sources = radio_map.table("field_emitters")
        self._forecasts = Rows(compact.forecasts(radio_map))
        forecasts, networks = self._forecasts.table, self._sources["network"]
        self._all_silent, self._expected = np.zeros((2, networks.max() + 1, self._count))
        where = networks[forecasts["emitter"]], forecasts["point"]
        np.add.at(
            self._all_silent, where, np.log1p(-MAX_DETECTION_PROBABILITY * forecasts["heard"])
        )
        np.add.at(self._expected, where, forecasts["heard"])

    def of(
        self, readings: list[Heard], networks: NDArray[Any], complete: bool
    ) -> tuple[NDArray[Any], Floats]:
        """Returns the candidate points, and six values for each of them.

        These are the four terms, and the slope and curvature of the levels term in an offset.
        """
        heard, serving, silent = np.zeros((3, self._count))
        is_candidate = np.zeros(self._count, bool)
        for reading in readings:
            rows = self._forecasts[reading.emitter]
            is_candidate[rows["point"]] = True
            heard[rows["point"]] += reading.weight * np.log1p(
                rows["heard"] / BACKGROUND_PROBABILITY
            )
            serving[rows["point"]] += (
                reading.weight
                * np.log1p(rows["serving"] / BACKGROUND_PROBABILITY)
                * reading.serving
            )
            silent[rows["point"]] -= reading.weight * np.log1p(
                -MAX_DETECTION_PROBABILITY * rows["heard"]
            )
        silent += self._all_silent[networks].sum(axis=0)
        expected = 1 + self._expected[networks].sum(axis=0)
        silent *= np.minimum(sum(reading.weight for reading in readings) / expected, 1)
        points = np.flatnonzero(is_candidate)
        levels, slopes, curvatures = self._levels(readings)
        terms = np.array([levels, heard, serving, silent * complete, slopes, curvatures])
        return points, terms[:, points]

    def level_pairs(self, readings: list[Heard], point: int) -> Floats:
        """Returns a row for each level with a forecast at `point`: weight, predicted, measured."""
        pairs = []
        for reading in readings:
            if reading.level_dbm is None or np.isnan(self._sources["mean_dbm"][reading.emitter]):
                continue
            rows = self._forecasts[reading.emitter]
            for row in np.flatnonzero(rows["point"] == point):
                weight = reading.weight * rows["heard"][row] / rows["deviation_db"][row] ** 2
                pairs.append((weight, rows["mean_dbm"][row], reading.level_dbm))
        return np.array(pairs)

    def _levels(self, readings: list[Heard]) -> Floats:
        """Returns the levels (RSSI) term for every point, and its slope and curvature."""
        far_dbm, far_db = self._sources["mean_dbm"], self._sources["deviation_db"]
        offset_db2 = self.tuning["offset_db"] ** 2
        levels = [
            (reading, reading.level_dbm, self._forecasts[reading.emitter])
            for reading in readings
            if reading.level_dbm is not None and not np.isnan(far_dbm[reading.emitter])
        ]
        residuals, precisions = np.zeros((2, self._count))
        for reading, level_dbm, rows in levels:
            precision = reading.weight * np.maximum(rows["heard"], 0.05) / rows["deviation_db"] ** 2
            residuals[rows["point"]] += precision * (level_dbm - rows["mean_dbm"])
            precisions[rows["point"]] += precision
        offsets_db = residuals / (precisions + 1 / offset_db2)
        term = -(offsets_db**2) / (2 * offset_db2)
        for reading, level_dbm, rows in levels:
            residual_db = level_dbm - rows["mean_dbm"] - offsets_db[rows["point"]]
            here = _misfit(residual_db, rows["deviation_db"])
            elsewhere = _misfit(level_dbm - far_dbm[reading.emitter], far_db[reading.emitter])
            sharpness = np.log(far_db[reading.emitter] / rows["deviation_db"])
            term[rows["point"]] += reading.weight * (sharpness - 2.5 * (here - elsewhere))
        return np.array([term, offsets_db / offset_db2, precisions / (1 + offset_db2 * precisions)])
