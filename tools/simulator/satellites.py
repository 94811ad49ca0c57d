"""A synthetic GPS-like constellation, and its RINEX navigation file."""

import math
from pathlib import Path

import numpy as np

from .arrays import Floats, Ints
from .text import create_gzip

LIGHT_M_S = 299_792_458.0
GRAVITY_M3_S2 = 3.986005e14
EARTH_ROTATION_RAD_S = 7.2921151467e-5
PLANES, SLOTS = 6, 5
GPS_START = np.datetime64("1980-01-06T00:00:00", "ms")
LEAP_S = 18
WEEK_S = 604_800
FIT_S = 7200
# The orbits' reference time: the start of the GPS week in which the surveys take place.
FIRST_S = 2313 * WEEK_S
IONOSPHERE_PEAK_S = 1.2e-8
IONOSPHERE_PERIOD_S = 90_000.0


def gps_seconds(unix_ms: Ints) -> Floats:
    return np.asarray((unix_ms - GPS_START.astype(np.int64)) / 1000 + LEAP_S)


def calendar(gps_s: float) -> str:
    """Format a whole GPS second as RINEX does, such as 2024 05 06 07 00 18."""
    text = str(GPS_START + np.timedelta64(round(gps_s), "s"))[:19]
    return text.translate(str.maketrans("-T:", "   "))


def header(kind: str, lines: list[tuple[str, str]]) -> str:
    first = (f"{3.04:9.2f}{'':11}{kind:20}G: GPS", "RINEX VERSION / TYPE")
    whole = [first, ("SIMULATED: nothing here was measured", "COMMENT"), *lines]
    return "".join(f"{text:60}{label}\n" for text, label in [*whole, ("", "END OF HEADER")])


class Constellation:
    """Satellites on unperturbed Keplerian orbits, with clocks that have a small bias and drift."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.count = count = PLANES * SLOTS
        plane, slot = np.divmod(np.arange(count), SLOTS)
        self.root_axis = 5153.6 + rng.uniform(-0.1, 0.1, count)
        self.eccentricity = rng.uniform(0.002, 0.015, count)
        self.inclination = np.radians(rng.uniform(54, 56, count))
        self.node = math.tau * plane / PLANES
        self.perigee = rng.uniform(-math.pi, math.pi, count)
        phase = math.tau * (slot + plane / PLANES) / SLOTS + rng.uniform(-0.2, 0.2, count)
        self.anomaly = phase - self.perigee
        self.motion_rad_s = math.sqrt(GRAVITY_M3_S2) / self.root_axis**3
        self.clock_s = rng.uniform(-4e-4, 4e-4, count)
        self.drift = rng.uniform(-8e-12, 8e-12, count)
        self.group_delay_s = rng.uniform(-1.2e-8, 6e-9, count)

    def seen_from(self, receiver_m: Floats, gps_s: Floats) -> tuple[Floats, Floats]:
        """Return the vectors to the satellites at transmission, and their clock biases in metres.

        Both are indexed by epoch and satellite.
        """
        age_s = (gps_s - FIRST_S)[:, None]
        flight_s = np.zeros((len(gps_s), self.count))
        for _ in range(3):
            mean = self.anomaly + self.motion_rad_s * (age_s - flight_s)
            eccentric = mean
            for _ in range(8):
                eccentric = mean + self.eccentricity * np.sin(eccentric)
            across = np.sqrt(1 - self.eccentricity**2) * np.sin(eccentric)
            in_plane = np.cos(eccentric) - self.eccentricity + 1j * across
            in_plane *= self.root_axis**2 * np.exp(1j * self.perigee)
            # Positions are in the ECEF frame at the time of reception.
            equator = in_plane.real + 1j * in_plane.imag * np.cos(self.inclination)
            equator *= np.exp(1j * (self.node - EARTH_ROTATION_RAD_S * age_s))
            north = in_plane.imag * np.sin(self.inclination)
            sight_m = np.stack([equator.real, equator.imag, north], axis=-1) - receiver_m[:, None]
            flight_s = np.linalg.norm(sight_m, axis=-1) / LIGHT_M_S
        relativity_m2_s = math.sqrt(GRAVITY_M3_S2) * self.root_axis * self.eccentricity
        bias_s = self.clock_s + self.drift * age_s - self.group_delay_s
        return sight_m, LIGHT_M_S * bias_s - 2 * relativity_m2_s * np.sin(eccentric) / LIGHT_M_S

    def write_navigation(self, path: Path, wanted: set[tuple[int, int]]) -> None:
        """Write one ephemeris for each (time in steps of `FIT_S`, satellite) pair in `wanted`."""
        models = {"GPSA": IONOSPHERE_PEAK_S, "GPSB": IONOSPHERE_PERIOD_S}
        lines = [
            (f"{name} {first:12.4E}" + 3 * f"{0:12.4E}", "IONOSPHERIC CORR")
            for name, first in models.items()
        ]
        with create_gzip(path) as file:
            file.write(header("N: GNSS NAV DATA", [*lines, (f"{LEAP_S:6}", "LEAP SECONDS")]))
            file.writelines(self._ephemeris(step * FIT_S, i) for step, i in sorted(wanted))

    def _ephemeris(self, gps_s: int, i: int) -> str:
        age_s, (week, week_s) = gps_s - FIRST_S, divmod(gps_s, WEEK_S)
        anomaly = math.remainder(self.anomaly[i] + self.motion_rad_s[i] * age_s, math.tau)
        node = math.remainder(self.node[i] - EARTH_ROTATION_RAD_S * (age_s - week_s), math.tau)
        issue = gps_s // FIT_S % 256
        rows = [
            (self.clock_s[i] + self.drift[i] * age_s, self.drift[i], 0),
            (issue, 0, 0, anomaly),
            (0, self.eccentricity[i], 0, self.root_axis[i]),
            (week_s, 0, node, 0),
            (self.inclination[i], 0, self.perigee[i], 0),
            (0, 1, week, 0),
            (2, 0, self.group_delay_s[i], issue),
            (week_s - FIT_S, 4),
        ]
        body = "\n    ".join("".join(f"{value:19.12E}" for value in row) for row in rows)
        return f"G{i + 1:02} {calendar(gps_s)}{body}\n"
