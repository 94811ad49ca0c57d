"""The simulation's settings, and the random streams derived from its seed."""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

MIN_ROAD_KM = 8.0  # less leaves no room for the roundabout, the bridge and the parallel street
MAX_TRIP_MINUTES = 60.0  # more would push a day's last trip past midnight


@dataclass(frozen=True)
class Settings:
    """An outdoor survey. The defaults are the sample town."""

    seed: int = 1
    road_km: float = 11.0
    access_points: int = 420
    cells: int = 9
    days: int = 5
    trips_per_day: int = 3
    trip_minutes: float = 8.75
    readings: int | None = None  # a target that replaces trips_per_day
    gps_error_m: float = 5.0
    gps_correlation_s: float = 10.0
    format: str = "survey"
    wigle_thinning: bool = False
    gnss: bool = True

    def scaled(self, factor: float) -> "Settings":
        """A larger or smaller survey with the same density of emitters and of driving."""
        if not 0 < factor < math.inf:
            raise ValueError("--scale must be a positive number")
        return replace(
            self,
            road_km=self.road_km * factor,
            access_points=round(self.access_points * factor),
            cells=math.ceil(self.cells * factor),
            trips_per_day=max(1, round(self.trips_per_day * factor)),
            readings=None if self.readings is None else math.ceil(self.readings * factor),
        )

    def check(self) -> None:
        """Raise ValueError, naming the option to change, if these cannot be simulated."""
        minimums = {
            "seed": 0,
            "road_km": MIN_ROAD_KM,
            "access_points": 0,
            "cells": 0,
            "days": 1,
            "trips_per_day": 1,
            "trip_minutes": 1,
            "readings": 1,
            "gps_error_m": 0,
            "gps_correlation_s": 0,
        }
        for name, bound in minimums.items():
            value = getattr(self, name)
            if value is not None and not bound <= value < math.inf:
                option = name.replace("_", "-")
                raise ValueError(f"--{option} must be {bound:g} or more, not {value:g}")
        if self.trip_minutes > MAX_TRIP_MINUTES:
            raise ValueError(f"--trip-minutes must be {MAX_TRIP_MINUTES:g} or less")
        if self.wigle_thinning and self.format != "wigle":
            raise ValueError("--wigle-thinning needs --format wigle")


PRESETS = {
    "town": Settings(),
    "city": Settings(
        road_km=2000.0,
        access_points=199_400,
        cells=600,
        days=3,
        trip_minutes=30.0,
        readings=10_000_000,
        gnss=False,
    ),
}


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Return one generator per purpose, so that changing the GPS error leaves the RSSI alone."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
