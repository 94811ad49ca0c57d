"""`posterior`: combines eight evidence terms from one scan, and takes the geometric median."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import receiver
from .belief import Belief, Estimate
from .fingerprints import LATTICE_BANDWIDTHS, Fingerprints
from .forecast_terms import ForecastTerms
from .map_file import Floats, RadioMap
from .scans import Heard, Query

FORMAT_1_FLOORS = {"belief_weight": 1.0, "vote_weight": 0.0}


@dataclass(frozen=True)
class Evidence:
    points: NDArray[Any]  # the candidates
    terms: Floats  # indexed by term and candidate
    parabolas: receiver.OffsetParabolas
    rare_similarities: Floats  # indexed by fingerprint
    mismatch: float


class Posterior:
    def __init__(self, radio_map: RadioMap) -> None:
        self._points = radio_map.points
        self._tuning = radio_map.manifest["tuning"]
        self._motion = radio_map.manifest["motion"]
        self._bandwidth_m = radio_map.manifest["field_bandwidth_m"]
        self._sources = radio_map.table("field_emitters")
        self._forecasts, self._fingerprints = ForecastTerms(radio_map), Fingerprints(radio_map)
        densities = radio_map.table("field_densities")["density"]
        self._densities = densities.reshape(-1, len(self._points["x"]))
        self._typical_densities = np.array(
            [row[row > 0.5].mean() if (row > 0.5).any() else 1.0 for row in self._densities]
        )
        lengths_m = radio_map.table("links")["length_m"]
        sample_m = lengths_m[:: len(lengths_m) // 2000 + 1]
        typical_link_m = max(
            float(np.median(sample_m)) if len(sample_m) else 0.0,
            radio_map.manifest["spacing_m"] / 2,
        )
        self._softness_m2 = (3 * typical_link_m) ** 2

    def step(self, query: Query) -> Estimate | None:
        if not query.heard or (query.complete and query.strangers > 4 * len(query.heard)):
            return None
        readings = self._weighted(query.heard)
        evidence = self._evidence(readings, query.complete)
        if evidence is None:
            return None
        mismatch = evidence.mismatch
        if (corrected := self._corrected(readings, evidence)) is not None:
            readings, evidence = corrected, self._evidence(corrected, query.complete) or evidence
        weights, points = self._tuning["posterior"]["weights"], evidence.points
        scores = np.array(weights) @ evidence.terms[: len(weights)]
        probabilities = np.exp(scores - scores.max())
        estimate = self._median(points, probabilities)
        estimate = self._pulled_to_regression(estimate, evidence.rare_similarities)
        estimate = self._on_best_floor(estimate, readings, points, probabilities)
        spread_m = estimate.spread_m * math.sqrt(1 + query.strangers / len(readings))
        drift_m = self._drift_m(readings)
        return replace(estimate, spread_m=spread_m, drift_m=drift_m, mismatch=mismatch)

    def _corrected(self, readings: list[Heard], evidence: Evidence) -> list[Heard] | None:
        """Returns the corrected readings, if the receiver differs from the survey's."""
        mean_db, ln_odds = evidence.parabolas.posterior()
        offset_db = mean_db if ln_odds > 1.5 and abs(mean_db) > receiver.STEP_DB else 0.0
        best = evidence.points[evidence.parabolas.at(mean_db).argmax()]
        gain, pivot_dbm = receiver.gain_and_pivot(self._forecasts.level_pairs(readings, best))
        if (offset_db, gain) == (0, 1):
            return None
        return [receiver.corrected(reading, offset_db, gain, pivot_dbm) for reading in readings]

    def _evidence(self, readings: list[Heard], complete: bool) -> Evidence | None:
        networks = np.unique(self._sources["network"][[reading.emitter for reading in readings]])
        recent = [reading for reading in readings if reading.weight >= 0.25]
        points, (levels, heard, serving, silent, slopes, curvatures) = self._forecasts.of(
            recent, networks, complete
        )
        if not len(points):
            return None
        plain, rare = self._fingerprints.similarities(readings)
        density = self._densities[networks].max(axis=0)[points]
        size = max(sum(reading.weight for reading in readings), 1)
        scale = (8 / size) ** self._forecasts.tuning["size_exponent"]
        terms = [
            scale * levels,
            scale * heard,
            serving,
            silent,
            np.log((self._fingerprints.near(plain, points) + 1) / (density + 1) + 0.02),
            scale * np.log(density / self._typical_densities[networks].max() + 0.2),
            self._fingerprints.wide(rare, points) / scale,
            scale * self._coverage(readings, points),
        ]
        at_zero = terms[0] + (terms[1] + terms[2] + terms[3] + terms[5]) / 2
        parabolas = receiver.OffsetParabolas(at_zero, slopes, curvatures)
        mismatch = self._fingerprints.mismatch(readings, plain, networks)
        return Evidence(points, np.array(terms), parabolas, rare, mismatch)

    def _weighted(self, heard: list[Heard]) -> list[Heard]:
        """Weights the readings by age, and sorts them by descending weight."""
        half_life_s = min(max(5 * self._bandwidth_m / self._motion["speed_mps"], 2), 20)
        freshest_ms = min(reading.age_ms for reading in heard)
        halvings = [
            int((reading.age_ms - freshest_ms) / 1000 / half_life_s + 0.5) for reading in heard
        ]
        pairs = zip(heard, halvings, strict=True)
        weighted = [replace(reading, weight=0.5 ** min(count, 6)) for reading, count in pairs]
        return sorted(weighted, key=lambda reading: -reading.weight)

    def _coverage(self, readings: list[Heard], points: NDArray[Any]) -> Floats:
        term, sources = np.zeros(len(points)), self._sources
        if "range_m" not in sources:
            return term
        weighted = []
        for reading in readings:
            if not np.isnan(sources["range_m"][reading.emitter]):
                nearness = math.sqrt(self._fingerprints.strength(reading)) / 20
                rarity = 1 / (1 + sources["sightings"][reading.emitter] / 5)
                weighted.append((reading.weight * nearness * rarity, reading.emitter))
        for weight, emitter in sorted(weighted, key=lambda pair: -pair[0])[:16]:
            offsets_m = [
                self._points[axis][points] - sources[f"range_{axis}"][emitter] for axis in "xy"
            ]
            misfit = 1 + (np.hypot(*offsets_m) / sources["range_m"][emitter]) ** 2
            term -= weight * np.log(np.minimum(misfit, 100))
        return term

    def _median(self, points: NDArray[Any], probabilities: Floats) -> Estimate:
        is_likely = probabilities > 1e-4
        belief = Belief(self._points, points[is_likely], probabilities[is_likely])
        fix_m = belief.mean_m()
        for _ in range(8):
            pulls = belief.weights / np.sqrt(
                ((belief.xyz_m - fix_m) ** 2).sum(axis=1) + self._softness_m2
            )
            fix_m = pulls @ belief.xyz_m / pulls.sum()
        return belief.estimate(fix_m, belief.floor())

    def _pulled_to_regression(self, estimate: Estimate, rare: Floats) -> Estimate:
        """Moves the estimate part of the way towards the position that the regression predicts."""
        regressed_m = self._fingerprints.regressed_m(rare)
        if regressed_m is None:
            return estimate
        pull_m = np.append(regressed_m - estimate.xyz_m[:2], 0)
        max_pull_m = 3 * LATTICE_BANDWIDTHS * self._bandwidth_m
        pull_m *= max_pull_m / max(math.hypot(*pull_m), max_pull_m)
        pull_m *= self._tuning["posterior"]["regression_share"]
        spread_m = math.hypot(estimate.spread_m, *pull_m)
        return replace(estimate, xyz_m=estimate.xyz_m + pull_m, spread_m=spread_m)

    def _on_best_floor(
        self, estimate: Estimate, readings: list[Heard], points: NDArray[Any], probabilities: Floats
    ) -> Estimate:
        floors, tuning = self._fingerprints.floors, self._tuning.get("floors", FORMAT_1_FLOORS)
        beliefs = np.bincount(self._fingerprints.floor_of_point[points], probabilities, len(floors))
        scores = tuning["belief_weight"] * np.log(np.maximum(beliefs / beliefs.sum(), 1e-12))
        scores += tuning["vote_weight"] * self._fingerprints.floor_votes(readings)
        floor = int(floors[scores.argmax()])
        if floor == estimate.floor:
            return estimate
        z_m = self._points["z"][self._points["floor"] == floor].mean()
        return replace(estimate, floor=floor, xyz_m=np.append(estimate.xyz_m[:2], z_m))

    def _drift_m(self, readings: list[Heard]) -> float:
        by_age = sorted(readings, key=lambda reading: reading.age_ms)
        totals = np.cumsum(
            [reading.weight * self._fingerprints.strength(reading) for reading in by_age]
        )
        lag_s = by_age[np.searchsorted(totals, totals[-1] / 2)].age_ms / 1000
        squares = np.square(self._motion["speeds_mps"]) @ self._motion["speed_shares"]
        return math.sqrt(squares) * max(lag_s - 5, 0)
