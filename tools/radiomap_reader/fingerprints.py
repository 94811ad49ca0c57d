"""The parts of `posterior` that use fingerprints: similarities, regression and floor votes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import compact
from .map_file import Floats, RadioMap, Rows
from .scans import Heard

LIKENESS_WIDTH = 0.05
RARE_LIKENESS_WIDTH = 0.15
LATTICE_BANDWIDTHS = 6
METRES_PER_FLOOR = 10.0


def softmax(scores: Floats) -> Floats:
    weights = np.exp(scores - scores.max())
    return np.asarray(weights / weights.sum())


class Fingerprints:
    def __init__(self, radio_map: RadioMap) -> None:
        self._points = radio_map.points
        self._bandwidth_m = radio_map.manifest["field_bandwidth_m"]
        self._table = radio_map.table("field_fingerprints")
        self._strengths = Rows(compact.strengths(radio_map))
        sources = radio_map.table("field_emitters")
        self._weakest_dbm, networks = sources["weakest_dbm"], sources["network"]
        sightings = sources.get("sightings", np.zeros(len(self._weakest_dbm)))
        # Each emitter's weight in the plain similarity and in the rare similarity.
        self._factors = np.column_stack([np.ones(len(sightings)), 1 / (sightings + 3)])
        rows = self._strengths.table
        self._masses = np.zeros((len(self._table["point"]), 2))
        weighted = rows["strength"][:, None] * self._factors[rows["emitter"]]
        np.add.at(self._masses, rows["fingerprint"], weighted)
        self._network_masses = np.zeros((networks.max() + 1, len(self._masses)))
        where = networks[rows["emitter"]], rows["fingerprint"]
        np.add.at(self._network_masses, where, rows["strength"])
        self.floors, self.floor_of_point = np.unique(self._points["floor"], return_inverse=True)
        self._nodes, self._node_shares = self._lattice()

    def strength(self, reading: Heard) -> float:
        if reading.level_dbm is None:
            return 400.0
        return float(max(reading.level_dbm - self._weakest_dbm[reading.emitter], 1) ** 2)

    def similarities(self, readings: list[Heard]) -> Floats:
        """Returns the plain and the rare Sørensen similarity of the scan to each fingerprint."""
        overlaps, scan_mass = np.zeros_like(self._masses), np.zeros(2)
        for reading in readings:
            strength, rows = (
                reading.weight * self.strength(reading),
                self._strengths[reading.emitter],
            )
            lesser = np.minimum(rows["strength"], strength)
            overlaps[rows["fingerprint"]] += lesser[:, None] * self._factors[reading.emitter]
            scan_mass += strength * self._factors[reading.emitter]
        return np.asarray((2 * overlaps / (scan_mass + self._masses)).T)

    def mismatch(self, readings: list[Heard], plain: Floats, networks: NDArray[Any]) -> float:
        """Returns 1 minus the greatest plain similarity, counting only the scan's networks."""
        scan_mass = sum(reading.weight * self.strength(reading) for reading in readings)
        within = scan_mass + self._network_masses[networks].sum(axis=0)
        return 1 - float((plain * (scan_mass + self._masses[:, 0]) / within).max())

    def near(self, plain: Floats, points: NDArray[Any]) -> Floats:
        """Returns each candidate's kernel-weighted sum of normalised fingerprint likeness."""
        widths = (plain - plain.max()) / LIKENESS_WIDTH
        by_point = self._likeness_by_point(np.exp(widths) * (widths > -8), plain > 0)
        sources = np.flatnonzero(by_point)
        axes = [self._points["x"], self._points["y"], METRES_PER_FLOOR * self._points["floor"]]
        distances_m = np.sqrt(sum((axis[points, None] - axis[sources]) ** 2 for axis in axes))
        kernel = np.maximum(1 - distances_m / (5 * self._bandwidth_m), 0) ** 4
        return np.asarray(kernel @ by_point[sources])

    def wide(self, rare: Floats, points: NDArray[Any]) -> Floats:
        """Returns the rare likeness term of each candidate, before scaling."""
        likeness = np.exp((rare / max(rare.max(), 1e-30) - 1) / RARE_LIKENESS_WIDTH)
        density = np.bincount(self._table["point"], self._table["weight"], len(self._nodes))
        alike = self._smoothed(self._likeness_by_point(likeness, rare > 0))[points]
        surveyed = self._smoothed(density.astype(np.float64))[points]
        return np.asarray(np.log((alike + 0.3) / (surveyed + 0.3)))

    def regressed_m(self, rare: Floats) -> Floats | None:
        """Returns the x and y that the regression predicts, or None if there is no prediction."""
        if "regression_weight" not in self._table:
            return None
        x, y, weight = (rare @ self._table[f"regression_{key}"] for key in ("x", "y", "weight"))
        return np.array([x, y]) / weight if weight > 0 else None

    def floor_votes(self, readings: list[Heard]) -> Floats:
        votes = np.zeros(len(self.floors))
        for reading in readings:
            rows, peaks = self._strengths[reading.emitter], np.zeros(len(self.floors))
            floors = self.floor_of_point[self._table["point"][rows["fingerprint"]]]
            np.maximum.at(peaks, floors, rows["strength"])
            votes += reading.weight * self.strength(reading) ** 2 * softmax(np.sqrt(peaks) / 5)
        return np.asarray(np.log(votes / votes.sum() + 0.01))

    def _likeness_by_point(self, likeness: Floats, is_shared: NDArray[np.bool_]) -> Floats:
        """Sums the weighted likeness of shared fingerprints per point, divided by its mean."""
        weights = self._table["weight"] * is_shared
        sums = np.bincount(self._table["point"], weights * likeness, len(self._nodes))
        return np.asarray(sums * weights.sum() / sums.sum() if is_shared.any() else sums)

    def _lattice(self) -> tuple[NDArray[Any], Floats]:
        """Returns the four lattice nodes around each point on its floor, with bilinear weights."""
        steps = np.column_stack([self._points["x"], self._points["y"]])
        steps /= LATTICE_BANDWIDTHS * self._bandwidth_m
        corners = np.floor(steps)[:, None] + [[0, 0], [1, 0], [0, 1], [1, 1]]
        shares = (1 - np.abs(corners - steps[:, None])).prod(axis=2)
        keys = np.column_stack([corners.reshape(-1, 2), self._points["floor"].repeat(4)])
        return np.unique(keys, axis=0, return_inverse=True)[1].reshape(-1, 4), shares

    def _smoothed(self, by_point: Floats) -> Floats:
        by_node = np.bincount(self._nodes.ravel(), (self._node_shares * by_point[:, None]).ravel())
        return np.asarray((by_node[self._nodes] * self._node_shares).sum(axis=1))
