"""Simulate pseudoranges along a track, with blockage and multipath, and write them as RINEX."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .arrays import Floats
from .geodesy import earth_centred_m, east_north_up, to_lat_lon
from .satellites import (
    FIT_S,
    IONOSPHERE_PEAK_S,
    IONOSPHERE_PERIOD_S,
    LIGHT_M_S,
    Constellation,
    calendar,
    header,
)
from .text import create_gzip

HEIGHT_M = 130.0
MIN_ELEVATION_DEG = 5.0
# A satellite up to this far below the skyline is still received, over a longer reflected path.
REFLECTED_DEG = 12.0
REFLECTION_M = 15.0
REFLECTION_LOSS_DB = 10.0
NOISE_AT_40_DBHZ_M = 1.5
MULTIPATH_M, MULTIPATH_S = 1.5, 10.0
ORBIT_ERROR_M = 0.8

# Maps azimuths in radians, indexed by epoch and satellite, to skyline elevations in degrees.
Skyline = Callable[[Floats], Floats]


def gauss_markov(
    gps_s: Floats, count: int, correlation_s: float, rng: np.random.Generator
) -> Floats:
    """Return `count` Gauss-Markov processes of unit variance, one per column."""
    values = rng.normal(size=(len(gps_s), count))
    for row, decay in enumerate(np.exp(-np.diff(gps_s) / correlation_s), start=1):
        values[row] = decay * values[row - 1] + math.sqrt(1 - decay**2) * values[row]
    return values


class Recorder:
    """Writes observation files into a folder. `finish` writes one navigation file for them all."""

    def __init__(self, folder: Path, rng: np.random.Generator) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.constellation = Constellation(rng)
        self._ephemerides: set[tuple[int, int]] = set()

    def record(
        self, name: str, gps_s: Floats, xy_m: Floats, skyline: Skyline, rng: np.random.Generator
    ) -> int:
        """Write epochs at these whole seconds, and return the number of pseudoranges."""
        count, lat_lon = self.constellation.count, to_lat_lon(xy_m)
        clock_m = _clock_m(gps_s, rng)
        sight_m, satellite_clock_m = self.constellation.seen_from(
            earth_centred_m(lat_lon, HEIGHT_M), gps_s - clock_m / LIGHT_M_S
        )
        length_m = np.linalg.norm(sight_m, axis=-1)
        east, north, up = np.moveaxis(sight_m @ east_north_up(lat_lon[0]).T, -1, 0) / length_m
        elevation_deg = np.degrees(np.arcsin(up))
        hidden_deg = skyline(np.arctan2(east, north)) - elevation_deg
        is_received = (elevation_deg > MIN_ELEVATION_DEG) & (hidden_deg < REFLECTED_DEG)
        is_reflected = hidden_deg > 0

        dbhz = 36 + 12 * up - REFLECTION_LOSS_DB * is_reflected + rng.normal(0, 1.5, up.shape)
        detour_m = REFLECTION_M * np.exp(0.6 * gauss_markov(gps_s, count, MULTIPATH_S, rng))
        range_m = (
            length_m
            + clock_m[:, None]
            - satellite_clock_m
            + _atmosphere_m(gps_s, lat_lon[0, 1], up)
        )
        range_m += rng.normal(0, ORBIT_ERROR_M, count) + is_reflected * detour_m
        range_m += MULTIPATH_M * gauss_markov(gps_s, count, MULTIPATH_S, rng)
        range_m += rng.normal(0, NOISE_AT_40_DBHZ_M * 10 ** ((40 - dbhz) / 20))

        lines = [("G    2 C1C S1C", "SYS / # / OBS TYPES"), _first_time(gps_s[0])]
        with create_gzip(self.folder / f"{name}.obs.gz") as file:
            file.write(header("OBSERVATION DATA", lines))
            for epoch, time_s in enumerate(gps_s.tolist()):
                seen = np.flatnonzero(is_received[epoch]).tolist()
                self._ephemerides.update((math.floor(time_s / FIT_S + 0.5), i) for i in seen)
                file.write(f"> {calendar(time_s)}.0000000  0{len(seen):3}\n")
                file.writelines(
                    f"G{i + 1:02}{range_m[epoch, i]:12.1f}00  {dbhz[epoch, i]:10.0f}.000\n"
                    for i in seen
                )
        return int(is_received.sum())

    def finish(self) -> None:
        self.constellation.write_navigation(self.folder / "orbits.nav.gz", self._ephemerides)


def _first_time(gps_s: float) -> tuple[str, str]:
    *whole, second = map(int, calendar(gps_s).split())
    return "".join(f"{part:6}" for part in whole) + f"{second:13.7f}     GPS", "TIME OF FIRST OBS"


def _clock_m(gps_s: Floats, rng: np.random.Generator) -> Floats:
    """Return a receiver clock bias whose rate is a random walk. Jumps keep it within 0.5 ms."""
    steps_s = np.diff(gps_s, prepend=gps_s[0])
    rate_m_s = rng.uniform(-600, 600) + np.cumsum(rng.normal(0, 0.1 * np.sqrt(steps_s)))
    millisecond_m = LIGHT_M_S / 1000
    offset_m = rng.uniform(0, millisecond_m) + np.cumsum(rate_m_s * steps_s)
    return np.asarray(offset_m % millisecond_m - millisecond_m / 2)


def _atmosphere_m(gps_s: Floats, lon_deg: float, sin_elevation: Floats) -> Floats:
    """Return the delay of a thin-shell ionosphere and an exponential troposphere.

    The ionosphere's daytime peak is 20% higher than the broadcast model predicts.
    """
    phase = math.tau * ((gps_s + 240 * lon_deg) % 86_400 - 50_400) / IONOSPHERE_PERIOD_S
    zenith_m = LIGHT_M_S * (5e-9 + 1.2 * IONOSPHERE_PEAK_S * np.maximum(np.cos(phase), 0))
    slant = (1 - (6371 / 6721) ** 2 * (1 - sin_elevation**2)) ** -0.5
    troposphere_m = 2.4 * math.exp(-HEIGHT_M / 8000) / np.maximum(sin_elevation, 0.05)
    return np.asarray(zenith_m[:, None] * slant + troposphere_m)
