"""Simulate a town or a city and write its folder."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from .arrays import Floats
from .emitters import Emitters
from .multinet import write_multinet
from .osm import write_osm
from .pseudoranges import Recorder, gauss_markov
from .satellites import gps_seconds
from .settings import Settings, stream
from .survey_csv import LOG_HEADER, TRUTH_HEADER, log_rows, truth_rows, write_towers
from .text import create_gzip, iso_times
from .town import build_town
from .trips import Trip, simulate_trips
from .wigle import WigleWriter

EPOCH_PERIOD_S = 2.0
# The skyline of passing houses: its mean elevation, standard deviation and correlation time.
SKYLINE_DEG, SKYLINE_DEVIATION_DEG, SKYLINE_S = 22.0, 12.0, 8.0


def write_outdoor(folder: Path, settings: Settings) -> dict[str, int]:
    """Write roads, towers, logs and ground truth, and return counts of their contents."""
    roads = build_town(settings.road_km, stream(settings.seed, "roads"))
    emitters = Emitters(
        roads, settings.access_points, settings.cells, stream(settings.seed, "emitters")
    )
    logs = folder / "logs"
    logs.mkdir(parents=True, exist_ok=True)
    write_osm(folder / "roads.osm", roads)
    write_multinet(folder / "multinet", roads)
    write_towers(folder / "towers.csv", emitters)

    totals = Counter(
        roads=len(roads),
        road_m=round(sum(road.length_m for road in roads)),
        emitters=len(emitters.labels),
    )
    gnss = Recorder(folder / "gnss", stream(settings.seed, "orbits")) if settings.gnss else None
    with create_gzip(folder / "truth.csv.gz") as truth:
        truth.write(TRUTH_HEADER)

        def trips() -> Iterator[Trip]:
            for trip in simulate_trips(settings, roads, emitters):
                truth.write(truth_rows(trip))
                totals.update(trips=1, scans=len(trip.unix_ms))
                if gnss:
                    totals.update(pseudoranges=_record(gnss, trip, settings.seed))
                yield trip

        if settings.format == "wigle":
            writer = WigleWriter(logs, emitters, settings.wigle_thinning)
            readings = sum(writer.write(trip) for trip in trips())
        else:
            readings = _write_daily_logs(logs, trips(), emitters)
    if gnss:
        gnss.finish()
    return {**totals, "readings": readings}


def _record(gnss: Recorder, trip: Trip, seed: int) -> int:
    rng, scans_s = stream(seed, f"{trip.label} gnss"), gps_seconds(trip.unix_ms)
    gps_s = np.arange(np.ceil(scans_s[0]), scans_s[-1], EPOCH_PERIOD_S)

    def skyline(azimuth: Floats) -> Floats:
        return SKYLINE_DEG + SKYLINE_DEVIATION_DEG * gauss_markov(
            gps_s, azimuth.shape[1], SKYLINE_S, rng
        )

    xy_m = CubicSpline(scans_s, trip.track.xy_m)(gps_s)
    return gnss.record(trip.label, gps_s, xy_m, skyline, rng)


def _write_daily_logs(folder: Path, trips: Iterator[Trip], emitters: Emitters) -> int:
    readings = 0
    for date, days_trips in groupby(trips, key=lambda trip: iso_times(trip.unix_ms[:1])[0][:10]):
        with create_gzip(folder / f"{date}.csv.gz") as log:
            log.write(LOG_HEADER)
            for trip in days_trips:
                log.write(log_rows(trip, emitters))
                readings += len(trip.readings.scan)
    return readings
