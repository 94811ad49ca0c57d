"""`spot-hmm`: a hidden Markov model over Spots that uses emitter identities but not RSSI."""

import math
from dataclasses import replace

import numpy as np

from .belief import Belief, Estimate
from .map_file import Floats, RadioMap, Rows
from .scans import Query

STEP_S = 2.5
LOWER_BOUND = 0.01  # applies to both probabilities and distances in the likelihood


class SpotHmm:
    def __init__(self, radio_map: RadioMap) -> None:
        self._spots = radio_map.table("spots")
        self._moves = radio_map.table("spot_transitions")
        self._detections = Rows(radio_map.table("spot_detections"))
        self._size_m = radio_map.manifest["spot_size_m"]
        self._is_product = radio_map.settings["spots"]["likelihood"] == "product"
        self._uses_mean = radio_map.settings["locate"]["estimate"] == "mean"
        self._count = len(self._spots["x"])
        h = self._detections.table
        self._all_silent = np.bincount(h["spot"], self._surprise(h["probability"]), self._count)
        self._belief: Floats | None = None

    def _surprise(self, miss: Floats) -> Floats:
        return np.asarray(
            -np.log(np.maximum(1 - miss, LOWER_BOUND)) if self._is_product else miss * miss
        )

    def _predicted(self, belief: Floats) -> Floats:
        floors, sources = self._spots["floor_probability"], self._moves["from_spot"]
        listed = belief[sources] * (self._moves["probability"] - floors[sources])
        return np.asarray(belief @ floors + np.bincount(self._moves["spot"], listed, self._count))

    def _likelihoods(self, query: Query) -> Floats:
        never_heard = self._surprise(np.ones(1))
        surprises = self._all_silent * query.complete + len(query.heard) * never_heard
        for heard in query.heard:
            rows = self._detections[heard.emitter]
            silent = self._surprise(rows["probability"]) * query.complete
            surprises[rows["spot"]] += (
                self._surprise(1 - rows["probability"]) - never_heard - silent
            )
        if self._is_product:
            return np.asarray(np.exp(surprises.min() - surprises))
        return np.asarray(1 / np.maximum(np.sqrt(np.maximum(surprises, 0)), LOWER_BOUND))

    def step(self, query: Query) -> Estimate | None:
        current = None if query.starts_anew else self._belief
        if current is not None:
            for _ in range(max(1, math.floor(query.elapsed_s / STEP_S + 0.5))):
                current = self._predicted(current)
        if query.heard:
            current = self._likelihoods(query) * (1.0 if current is None else current)
            current /= current.sum()
        self._belief = current
        if current is None:
            return None
        belief = Belief(self._spots, np.arange(self._count), current)
        best = np.flatnonzero(current == current.max())[-1]
        if self._uses_mean:
            estimate = belief.estimate(belief.mean_m(), belief.floor())
        else:
            estimate = belief.estimate(belief.xyz_m[best], int(belief.floors[best]))
        return replace(
            estimate, spread_m=math.hypot(estimate.spread_m, self._size_m / math.sqrt(6))
        )
