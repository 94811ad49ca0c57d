"""The terms of `posterior` that compare readings with forecasts: levels, heard, serving, silent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import compact
from .map_file import Floats, RadioMap, Rows
from .scans import Heard

STRAY = 0.005
SUREST = 0.98
FORMAT_1 = {"size_exponent": 0.0, "offset_db": 5.0}


def _misfit(residual_db: Floats, deviation_db: Floats) -> Floats:
    return np.asarray(np.log(np.minimum(1 + (residual_db / deviation_db) ** 2 / 4, 10)))


class ForecastTerms:
    def __init__(self, radio_map: RadioMap) -> None:
        self.tuning: dict[str, Any] = radio_map.manifest["tuning"].get("evidence", FORMAT_1)
        self._count = len(radio_map.points["x"])
        self._sources = radio_map.table("field_emitters")
        self._forecasts = Rows(compact.forecasts(radio_map))
        forecasts, networks = self._forecasts.all, self._sources["network"]
        self._all_silent, self._expected = np.zeros((2, networks.max() + 1, self._count))
        where = networks[forecasts["emitter"]], forecasts["point"]
        np.add.at(self._all_silent, where, np.log1p(-SUREST * forecasts["heard"]))
        np.add.at(self._expected, where, forecasts["heard"])

    def of(
        self, readings: list[Heard], networks: NDArray[Any], complete: bool
    ) -> tuple[NDArray[Any], Floats]:
        """The candidates, and the four terms of each."""
        heard, serving, silent = np.zeros((3, self._count))
        is_candidate = np.zeros(self._count, bool)
        for one in readings:
            rows = self._forecasts[one.emitter]
            is_candidate[rows["point"]] = True
            heard[rows["point"]] += one.weight * np.log1p(rows["heard"] / STRAY)
            serving[rows["point"]] += one.weight * np.log1p(rows["serving"] / STRAY) * one.serving
            silent[rows["point"]] -= one.weight * np.log1p(-SUREST * rows["heard"])
        silent += self._all_silent[networks].sum(axis=0)
        expected = 1 + self._expected[networks].sum(axis=0)
        silent *= np.minimum(sum(one.weight for one in readings) / expected, 1)
        points = np.flatnonzero(is_candidate)
        terms = np.array([self._levels(readings), heard, serving, silent * complete])
        return points, terms[:, points]

    def _levels(self, readings: list[Heard]) -> Floats:
        """By point."""
        far_dbm, far_db = self._sources["mean_dbm"], self._sources["deviation_db"]
        offset_db2 = self.tuning["offset_db"] ** 2
        levels = [
            (one, one.level_dbm, self._forecasts[one.emitter])
            for one in readings
            if one.level_dbm is not None and not np.isnan(far_dbm[one.emitter])
        ]
        residuals, precisions = np.zeros((2, self._count))
        for one, level_dbm, rows in levels:
            precision = one.weight * np.maximum(rows["heard"], 0.05) / rows["deviation_db"] ** 2
            residuals[rows["point"]] += precision * (level_dbm - rows["mean_dbm"])
            precisions[rows["point"]] += precision
        offsets_db = residuals / (precisions + 1 / offset_db2)
        term = -(offsets_db**2) / (2 * offset_db2)
        for one, level_dbm, rows in levels:
            residual_db = level_dbm - rows["mean_dbm"] - offsets_db[rows["point"]]
            here = _misfit(residual_db, rows["deviation_db"])
            elsewhere = _misfit(level_dbm - far_dbm[one.emitter], far_db[one.emitter])
            sharpness = np.log(far_db[one.emitter] / rows["deviation_db"])
            term[rows["point"]] += one.weight * (sharpness - 2.5 * (here - elsewhere))
        return np.asarray(term)
