"""Drive a route, giving the car's true position at each scan and its GPS error."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, distances_along_m, points_along
from .roads import SPEED_LIMIT_KPH, Road
from .routes import Leg

SCAN_PERIOD_S = 2.0
SCAN_JITTER_S = 0.25
STEP_M = 1.0
ACCELERATION_M_S2 = 1.5
CORNERING_M_S2 = 2.5
CRAWL_M_S = 1.0
STOP_SHARE = 0.12
STOP_S = (2.0, 12.0)
TYPICAL_SPEED_M_S = 7.0


@dataclass(frozen=True)
class Track:
    """The ground truth of a trip, one row per scan."""

    elapsed_s: Floats
    xy_m: Floats
    road: Ints


def scan_times_s(duration_s: float, rng: np.random.Generator) -> Floats:
    """Return jittered scan times in seconds from zero, rounded to milliseconds."""
    steps_s = SCAN_PERIOD_S + rng.uniform(-1, 1, int(duration_s / SCAN_PERIOD_S)) * SCAN_JITTER_S
    return np.round(np.concatenate([[0.0], np.cumsum(steps_s)]), 3)


def drive(roads: list[Road], route: list[Leg], rng: np.random.Generator) -> Track:
    """Follow the centre line of a route from a standing start to a stop at its end."""
    driven = [roads[leg.road] for leg in route]
    lines_m = [roads[leg.road].line_m[:: 1 if leg.forward else -1] for leg in route]
    line_m = np.vstack([lines_m[0][:1], *(line[1:] for line in lines_m)])
    leg_ends_m = distances_along_m(line_m)[np.cumsum([len(line) - 1 for line in lines_m])]
    along_m = np.arange(0, leg_ends_m[-1], STEP_M, dtype=np.float64)

    limit_m_s = np.array([SPEED_LIMIT_KPH[road.kind] / 3.6 for road in driven])
    limit_m_s *= rng.uniform(0.8, 1.15, len(route))
    wanted_m_s = limit_m_s[np.searchsorted(leg_ends_m, along_m)]
    wanted_m_s *= 1 + 0.08 * np.sin(along_m / 23 + rng.uniform(0, math.tau))
    wanted_m_s = np.minimum(wanted_m_s, _cornering_speed_m_s(line_m, along_m))

    # Cars wait a few metres short of the junction.
    stops = ((leg_ends_m[rng.random(len(route)) < STOP_SHARE] - 6) / STEP_M).astype(np.int64)
    wanted_m_s[[0, *stops, -1]] = 0
    step_s = STEP_M / _within_acceleration(np.maximum(wanted_m_s, CRAWL_M_S), along_m)
    waits_s = np.zeros_like(along_m)
    waits_s[stops] = rng.uniform(*STOP_S, len(stops))
    leaves_s = np.cumsum(step_s + waits_s) - step_s[0]
    knots_s = np.column_stack([leaves_s - waits_s, leaves_s]).ravel()

    elapsed_s = scan_times_s(float(leaves_s[-1]), rng)
    at_m = np.interp(elapsed_s, knots_s, np.repeat(along_m, 2))
    road = np.array([leg.road for leg in route])[np.searchsorted(leg_ends_m, at_m)]
    return Track(elapsed_s, points_along(line_m, at_m), road)


def _cornering_speed_m_s(line_m: Floats, along_m: Floats) -> Floats:
    """The speed each bend allows, taking it as an arc that starts and ends 5 m away."""
    reach_m = 5.0
    before, here, after = (points_along(line_m, along_m + d) for d in (-reach_m, 0, reach_m))
    behind, ahead = (here - before) @ [1, 1j], (after - here) @ [1, 1j]
    curvature_per_m = np.abs(np.angle(ahead * behind.conj())) / (2 * reach_m)
    return np.asarray(np.sqrt(CORNERING_M_S2 / np.maximum(curvature_per_m, 1e-6)))


def _within_acceleration(speed_m_s: Floats, along_m: Floats) -> Floats:
    """Return the fastest speed profile under `speed_m_s` that obeys the acceleration limit."""
    ramp = 2 * ACCELERATION_M_S2 * along_m
    speeding_up = np.minimum.accumulate(speed_m_s**2 - ramp) + ramp
    braking = np.minimum.accumulate((speed_m_s**2 + ramp)[::-1])[::-1] - ramp
    return np.asarray(np.sqrt(np.minimum(speeding_up, braking)))


def gps_errors_m(
    elapsed_s: Floats, rms_m: float, correlation_s: float, rng: np.random.Generator
) -> Floats:
    """Stationary Gauss-Markov errors east and north, whose radial RMS is `rms_m`."""
    errors_m = rng.normal(0, rms_m / math.sqrt(2), (len(elapsed_s), 2))
    if correlation_s > 0:
        for scan, decay in enumerate(np.exp(-np.diff(elapsed_s) / correlation_s), start=1):
            errors_m[scan] = decay * errors_m[scan - 1] + math.sqrt(1 - decay**2) * errors_m[scan]
    return errors_m
