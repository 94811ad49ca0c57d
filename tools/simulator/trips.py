"""Schedule the days' trips and simulate them one at a time, so that memory stays flat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints
from .emitters import Emitters, Readings
from .motion import SCAN_PERIOD_S, TYPICAL_SPEED_M_S, Track, drive, gps_errors_m
from .roads import Road, random_places
from .routes import RoutePlanner
from .settings import Settings, stream

FIRST_MORNING = np.datetime64("2024-05-06T07:00:00", "ms")
TRIPS_PER_CREW = 8
BREAK_S = 3000
DEVICE_OFFSETS_DB = (0.0, -3.0, 2.0)


@dataclass(frozen=True)
class Trip:
    """One drive: its ground truth, and what the device logged."""

    label: str
    device: str
    first_scan: int  # scans are numbered through the whole survey
    unix_ms: Ints
    track: Track
    gps_xy_m: Floats
    accuracy_m: Floats
    readings: Readings


def simulate_trips(settings: Settings, roads: list[Road], emitters: Emitters) -> Iterator[Trip]:
    """Every trip of the survey, day by day."""
    planner = RoutePlanner(roads)
    trips_per_day, trip_s = _workload(settings, roads, emitters)
    # Trips start at the same places every day, so that the days cover mostly the same roads.
    starts = stream(settings.seed, "starts").integers(len(planner.legs), size=trips_per_day)
    first_scan = 1
    for day in range(settings.days):
        planner.start_day()
        for number, start in enumerate(starts):
            label = f"d{day + 1}-t{number + 1}"
            rng, gps_rng = stream(settings.seed, label), stream(settings.seed, f"{label} gps")
            route = planner.plan(planner.legs[start], trip_s * TYPICAL_SPEED_M_S, rng)
            track = drive(roads, route, rng)

            # Crews drive at the same time, and each crew rotates through a separate set of devices.
            crew, turn = divmod(number, TRIPS_PER_CREW)
            model = (day + turn) % len(DEVICE_OFFSETS_DB)
            start_s = day * 86_400 + turn * (trip_s + BREAK_S) + rng.uniform(0, 600)
            start_ms = int(FIRST_MORNING.astype(np.int64)) + round(start_s * 1000)
            errors_m = gps_errors_m(
                track.elapsed_s, settings.gps_error_m, settings.gps_correlation_s, gps_rng
            )
            yield Trip(
                label=label,
                device=f"phone-{crew * len(DEVICE_OFFSETS_DB) + model + 1}",
                first_scan=first_scan,
                unix_ms=start_ms + np.rint(track.elapsed_s * 1000).astype(np.int64),
                track=track,
                gps_xy_m=track.xy_m + errors_m,
                accuracy_m=settings.gps_error_m * gps_rng.uniform(0.8, 1.2, len(errors_m)),
                readings=emitters.hear(track.xy_m, DEVICE_OFFSETS_DB[model], rng),
            )
            first_scan += len(errors_m)


def _workload(settings: Settings, roads: list[Road], emitters: Emitters) -> tuple[int, float]:
    """Return the trips per day and the seconds per trip.

    A target number of readings is met by sampling the readings per scan at random places.
    """
    trip_s = settings.trip_minutes * 60
    if settings.readings is None:
        return settings.trips_per_day, trip_s
    rng = stream(settings.seed, "workload")
    places_m, _ = random_places(roads, 2000, rng)
    heard = emitters.hear(places_m, float(np.mean(DEVICE_OFFSETS_DB)), rng)
    per_scan = max(1.0, len(heard.scan) / len(places_m))
    day_s = settings.readings / per_scan / settings.days * SCAN_PERIOD_S
    trips = int(np.ceil(day_s / trip_s))
    return trips, day_s / trips
