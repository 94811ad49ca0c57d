"""`lpm-soft`: finds the point whose mean RSSI values best explain the scan."""

import numpy as np

from .belief import Belief, Estimate
from .map_file import RadioMap, Rows
from .scans import Query

NEGLIGIBLE_NATS = 25.0
TIE_NATS = 1e-9


class LpmSoft:
    def __init__(self, radio_map: RadioMap) -> None:
        lpm, tuning = radio_map.table("lpm"), radio_map.manifest["tuning"]
        settings = radio_map.settings["lpm"]
        self._points = radio_map.points
        self._uses_mean = radio_map.settings["locate"]["estimate"] == "mean"
        self._min_dbm = radio_map.manifest["min_level_dbm"]
        self._sigma_db = settings["sigma_db"] or tuning["lpm_sigma_db"] or 6.0
        mu = settings["mu"] or tuning["lpm_mu"] or 1.0
        penalties = np.log(mu * np.minimum(lpm["mean_dbm"], -1) / self._min_dbm)
        lpm["penalty"] = penalties.astype(np.float32).astype(float)
        self._levels = Rows(lpm)
        self._all_silent = np.bincount(lpm["point"], lpm["penalty"], len(self._points["x"]))

    def step(self, query: Query) -> Estimate | None:
        scores = self._all_silent * query.complete
        is_candidate = np.zeros(len(scores), bool)
        for heard in query.heard:
            rows, level_dbm = self._levels[heard.emitter], heard.level_dbm
            if not len(rows["point"]) or (level_dbm is not None and level_dbm < self._min_dbm):
                continue
            is_candidate[rows["point"]] = True
            scores[rows["point"]] -= rows["penalty"] * query.complete
            if level_dbm is not None:
                squares = (level_dbm - rows["mean_dbm"]) ** 2
                scores[rows["point"]] += (squares.max() - squares) / (2 * self._sigma_db**2)
        if not is_candidate.any():
            return None
        scores = np.where(is_candidate, scores - scores[is_candidate].max(), -np.inf)
        likely, tied = (
            np.flatnonzero(scores > -NEGLIGIBLE_NATS),
            np.flatnonzero(scores >= -TIE_NATS),
        )
        belief = Belief(self._points, likely, np.exp(scores[likely]))
        chosen = belief if self._uses_mean else Belief(self._points, tied, np.ones(len(tied)))
        return belief.estimate(chosen.mean_m(), chosen.floor())
