"""`posterior`: six kinds of evidence from one scan, and the geometric median of the belief."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .belief import Belief, Estimate
from .map_file import Floats, RadioMap, Rows
from .scans import Heard, Query

STRAY = 0.005
SUREST = 0.98
OFFSET_DB2 = 25.0
LIKENESS_WIDTH = 0.05
FLOOR_AS_M = 10.0


def _misfit(residual_db: Floats, deviation_db: Floats) -> Floats:
    return np.asarray(np.log(np.minimum(1 + (residual_db / deviation_db) ** 2 / 4, 10)))


class Posterior:
    def __init__(self, radio_map: RadioMap) -> None:
        self._points = radio_map.points
        self._count = len(self._points["x"])
        self._weights = np.array(radio_map.manifest["tuning"]["posterior"]["weights"])
        self._bandwidth_m = radio_map.manifest["field_bandwidth_m"]
        self._sources = radio_map.table("field_emitters")
        self._forecasts = Rows(radio_map.table("field_forecasts"))
        self._strengths = Rows(radio_map.table("field_strengths"))
        self._fingerprints = radio_map.table("field_fingerprints")
        self._densities = radio_map.table("field_densities")["density"].reshape(-1, self._count)

        forecasts, strengths = self._forecasts.all, self._strengths.all
        self._all_silent = np.zeros_like(self._densities)
        where = self._sources["network"][forecasts["emitter"]], forecasts["point"]
        np.add.at(self._all_silent, where, np.log1p(-SUREST * forecasts["heard"]))
        self._usual_densities = np.array(
            [row[row > 0.5].mean() if (row > 0.5).any() else 1.0 for row in self._densities]
        )
        self._masses = np.bincount(
            strengths["fingerprint"], strengths["strength"], len(self._fingerprints["point"])
        )
        lengths_m = radio_map.table("links")["length_m"]
        sample_m = lengths_m[:: len(lengths_m) // 2000 + 1]
        usual_m = max(
            float(np.median(sample_m)) if len(sample_m) else 0.0,
            radio_map.manifest["spacing_m"] / 2,
        )
        self._softness_m2 = (3 * usual_m) ** 2

    def step(self, query: Query) -> Estimate | None:
        if not query.heard or (query.complete and query.strangers > 4 * len(query.heard)):
            return None
        heard, serving, silent = np.zeros((3, self._count))
        is_candidate = np.zeros(self._count, bool)
        for one in query.heard:
            rows = self._forecasts[one.emitter]
            is_candidate[rows["point"]] = True
            heard[rows["point"]] += np.log1p(rows["heard"] / STRAY)
            serving[rows["point"]] += np.log1p(rows["serving"] / STRAY) * one.serving
            silent[rows["point"]] -= np.log1p(-SUREST * rows["heard"])
        points = np.flatnonzero(is_candidate)
        if not len(points):
            return None
        networks = np.unique(self._sources["network"][[one.emitter for one in query.heard]])
        silent += self._all_silent[networks].sum(axis=0)
        density = self._densities[networks].max(axis=0)[points]
        terms = [
            self._levels(query.heard)[points],
            heard[points],
            serving[points],
            silent[points] * query.complete,
            np.log((self._alike(query.heard, points) + 1) / (density + 1) + 0.02),
            np.log(density / self._usual_densities[networks].max() + 0.2),
        ]
        scores = self._weights @ np.array(terms)
        found = self._median(points, np.exp(scores - scores.max()))
        return replace(
            found, spread_m=found.spread_m * math.sqrt(1 + query.strangers / len(query.heard))
        )

    def _levels(self, heard: list[Heard]) -> Floats:
        """By point."""
        far_dbm, far_db = self._sources["mean_dbm"], self._sources["deviation_db"]
        levels = [
            (one.emitter, one.level_dbm, self._forecasts[one.emitter])
            for one in heard
            if one.level_dbm is not None and not np.isnan(far_dbm[one.emitter])
        ]
        residuals, precisions = np.zeros((2, self._count))
        for _, level_dbm, rows in levels:
            precision = np.maximum(rows["heard"], 0.05) / rows["deviation_db"] ** 2
            residuals[rows["point"]] += precision * (level_dbm - rows["mean_dbm"])
            precisions[rows["point"]] += precision
        offsets_db = residuals / (precisions + 1 / OFFSET_DB2)
        term = -(offsets_db**2) / (2 * OFFSET_DB2)
        for emitter, level_dbm, rows in levels:
            here = _misfit(
                level_dbm - rows["mean_dbm"] - offsets_db[rows["point"]], rows["deviation_db"]
            )
            elsewhere = _misfit(level_dbm - far_dbm[emitter], far_db[emitter])
            term[rows["point"]] += np.log(far_db[emitter] / rows["deviation_db"]) - 2.5 * (
                here - elsewhere
            )
        return np.asarray(term)

    def _alike(self, heard: list[Heard], points: NDArray[Any]) -> Floats:
        """By candidate: the likeness of the fingerprints around it, over their mean likeness."""
        overlaps, own_mass = np.zeros(len(self._masses)), 0.0
        for one in heard:
            weakest_dbm = self._sources["weakest_dbm"][one.emitter]
            strength = 400.0 if one.level_dbm is None else max(one.level_dbm - weakest_dbm, 1) ** 2
            rows = self._strengths[one.emitter]
            overlaps[rows["fingerprint"]] += np.minimum(rows["strength"], strength)
            own_mass += strength
        shared = np.flatnonzero(overlaps)
        if not len(shared):
            return np.zeros(len(points))
        widths = 2 * overlaps[shared] / (own_mass + self._masses[shared]) / LIKENESS_WIDTH
        weights = self._fingerprints["weight"][shared]
        alike = weights * np.exp(widths - widths.max()) * (widths > widths.max() - 8)
        by_point = np.bincount(self._fingerprints["point"][shared], alike)
        sources = np.flatnonzero(by_point)
        axes = [self._points["x"], self._points["y"], FLOOR_AS_M * self._points["floor"]]
        distances_m = np.sqrt(sum((axis[points, None] - axis[sources]) ** 2 for axis in axes))
        kernel = np.maximum(1 - distances_m / (5 * self._bandwidth_m), 0) ** 4
        return np.asarray(kernel @ by_point[sources] * weights.sum() / alike.sum())

    def _median(self, points: NDArray[Any], probabilities: Floats) -> Estimate:
        counts = probabilities > 1e-4
        belief = Belief(self._points, points[counts], probabilities[counts])
        fix_m = belief.mean_m()
        for _ in range(8):
            pulls = belief.weights / np.sqrt(
                ((belief.xyz_m - fix_m) ** 2).sum(axis=1) + self._softness_m2
            )
            fix_m = pulls @ belief.xyz_m / pulls.sum()
        return belief.estimate(fix_m, belief.floor())
