"""Simulate a town or a city and write its folder."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from .emitters import Emitters
from .multinet import write_multinet
from .osm import write_osm
from .settings import Settings, stream
from .survey_csv import LOG_HEADER, TRUTH_HEADER, log_rows, truth_rows, write_towers
from .text import create_gzip, iso_times
from .town import build_town
from .trips import Trip, simulate_trips
from .wigle import WigleWriter


def write_outdoor(folder: Path, settings: Settings) -> dict[str, int]:
    """Write roads, towers, logs and truth, and return how much of each there is."""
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
    with create_gzip(folder / "truth.csv.gz") as truth:
        truth.write(TRUTH_HEADER)

        def trips() -> Iterator[Trip]:
            for trip in simulate_trips(settings, roads, emitters):
                truth.write(truth_rows(trip))
                totals.update(trips=1, scans=len(trip.unix_ms))
                yield trip

        if settings.format == "wigle":
            writer = WigleWriter(logs, emitters, settings.wigle_thinning)
            readings = sum(writer.write(trip) for trip in trips())
        else:
            readings = _write_daily_logs(logs, trips(), emitters)
    return {**totals, "readings": readings}


def _write_daily_logs(folder: Path, trips: Iterator[Trip], emitters: Emitters) -> int:
    readings = 0
    for date, days_trips in groupby(trips, key=lambda trip: iso_times(trip.unix_ms[:1])[0][:10]):
        with create_gzip(folder / f"{date}.csv.gz") as log:
            log.write(LOG_HEADER)
            for trip in days_trips:
                log.write(log_rows(trip, emitters))
                readings += len(trip.readings.scan)
    return readings
