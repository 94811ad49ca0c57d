"""Runs a locator on the scans of a trip, and turns its estimates into fixes with radii."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from .belief import Estimate
from .frame import to_degrees
from .lpm_soft import LpmSoft
from .map_file import RadioMap
from .posterior import Posterior
from .scans import Query, QueryBuilder, Scan
from .spot_hmm import SpotHmm

GAUSSIAN = {"factor_68": 1.0674, "factor_95": 1.7308}
CONSERVATIVE = {"exponent": 1.0, "factor_68": 2.5, "factor_95": 10.0}


class Estimator(Protocol):
    def step(self, query: Query) -> Estimate | None: ...


LOCATORS: dict[str, Callable[[RadioMap], Estimator]] = {
    "lpm-soft": LpmSoft,
    "spot-hmm": SpotHmm,
    "posterior": Posterior,
}


@dataclass(frozen=True)
class Fix:
    lat_lon: tuple[float, float] | None  # None on a site plan that is not georeferenced
    x_m: float
    y_m: float
    z_m: float
    floor: int
    r68_m: float
    r95_m: float


class Locator:
    """Tracks one receiver, scan by scan. `name` is a key of LOCATORS."""

    def __init__(self, radio_map: RadioMap, name: str) -> None:
        self._manifest = radio_map.manifest
        self._estimator = LOCATORS[name](radio_map)
        self._radii = self._manifest["tuning"]["radii"].get(name, CONSERVATIVE)
        self._queries = QueryBuilder(radio_map)

    def new_trip(self) -> None:
        """Starts a new trip, which is independent of the earlier scans."""
        self._queries.new_trip()

    def locate(self, scan: Scan) -> Fix | None:
        query = self._queries.next(scan)
        estimate = self._estimator.step(query)
        if estimate is None or (query.unknown and not query.heard):
            return None
        spread_m = math.hypot(estimate.spread_m, self._manifest["spacing_m"] / 2)
        scale = spread_m ** self._radii["exponent"]
        scale *= math.exp(self._radii.get("mismatch_rate", 0) * estimate.mismatch)
        x_m, y_m, z_m = map(float, estimate.xyz_m)
        anchor = self._manifest["frame"]["anchor"]
        lat_lon = to_degrees(anchor, x_m, y_m) if anchor else None
        radii_m = []
        for factor in ("factor_68", "factor_95"):
            radius_m = self._radii[factor] * scale
            if self._radii.get("is_stale"):
                radius_m = max(radius_m, CONSERVATIVE[factor] * spread_m)
            radii_m.append(math.hypot(radius_m, GAUSSIAN[factor] * estimate.drift_m))
        return Fix(lat_lon, x_m, y_m, z_m, estimate.floor, *radii_m)
