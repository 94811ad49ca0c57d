"""Benchmarks on the simulated city."""

import functools
import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simulator.settings import PRESETS, stream
from simulator.world import World

from . import server, trips
from .measure import Bench, Row, Run

LAYERS = ("gathering", "fitting")
FOLDS = ("building fold ", "testing fold")


@dataclass(frozen=True)
class City:
    world: World
    build: Run
    drive: Path
    map: Path


def reading(bench: Bench) -> Iterator[Row]:
    logs = bench.simulated("city-wigle", "city", "--format=wigle") / "logs"
    ours, peer = bench.radiomap("inspect", logs), bench.peer("read_csv", logs)
    seconds, note = (ours.seconds, peer.result["seconds"]), f"{peer.result['rows']:,} rows"
    yield Row(
        "Reading and cleaning the city's WiGLE logs",
        "pandas.read_csv",
        *seconds,
        ours.peak_mb,
        peer.peak_mb,
        1,
        note,
    )


def world_of(folder: Path, scale: float) -> World:
    return World(PRESETS["city"].scaled(scale), folder)


def district(world: World) -> Path:
    """Writes a log that adds 1% more readings, on the roads of one district."""
    roads = sorted(world.roads, key=lambda road: float(np.abs(road.line_m[0] - 2000).max()))
    # 1% of the readings takes 1% of the scans, and there is one scan every 14 m.
    scans = gzip.decompress((world.folder / "truth.csv.gz").read_bytes()).count(b"\n") / 100
    count = np.searchsorted(np.cumsum([road.length_m / 14 + 0.5 for road in roads]), scans)
    return world.drive("district", [road.line_m for road in roads[:count]])


@functools.cache
def built(bench: Bench, name: str, scale: float) -> City:
    folder = bench.simulated(name, "city", f"--scale={scale}")
    world = world_of(folder, scale)
    sources = folder / "logs", trips.write_codes(folder), "--roads", folder / "roads.osm"
    build = bench.build(f"{name}.radiomap", *sources)
    drive = world.drive("drive", [world.tour_m(70_000, stream(1, "drive"), is_central=True)])
    return City(world, build, drive, bench.scratch / f"{name}.radiomap")


def per_scan_s(run: Run) -> float:
    return run.stage_s("locating") / (run.stdout.count("\n") - 1)


def one_scan(bench: Bench, locator: str, city: City, tenth: City) -> Row:
    """Takes the best of three runs each, interleaved so that machine load biases neither side."""
    options = ["--threads=1", "--locator", locator]
    rounds = [
        [
            bench.radiomap("locate", case.drive, "--map", case.map, *options)
            for case in (city, tenth)
        ]
        for _ in range(3)
    ]

    ours, other = (min(runs, key=per_scan_s) for runs in zip(*rounds, strict=True))
    work = f"One scan of `{locator}`, one thread"
    return Row(
        work, "on a tenth", per_scan_s(ours), per_scan_s(other), ours.peak_mb, other.peak_mb, 1.5
    )


def server_and_python(bench: Bench) -> Iterator[Row]:
    """Benchmarks the HTTP server and the Python package."""
    city = built(bench, "city", 1.0)
    yield from server.serve(bench, city.map, city.drive)
    yield server.python(bench, "the city", city.map, city.drive, "tracker")
    yield server.python(bench, "the mall", *server.built_mall(bench), "posterior")


def rows(bench: Bench) -> Iterator[Row]:
    tenth, city = built(bench, "tenth", 0.1), built(bench, "city", 1.0)
    build, peaks_mb = city.build, (city.build.peak_mb, tenth.build.peak_mb)
    report_mb = (bench.scratch / "city.html").stat().st_size / 1e6
    verdict = "met" if build.peak_mb <= 4000 else "**missed**"
    note = f"4 GB: {verdict}. Its report has {report_mb:.1f} MB"
    yield Row(
        "Building the city", "a tenth", build.seconds, tenth.build.seconds, *peaks_mb, 12, note
    )
    seconds = build.stage_s("testing fold"), build.stage_s(*LAYERS)
    yield Row(
        "All locators in its validation",
        "its layers",
        *seconds,
        build.peak_mb,
        build.peak_mb,
        1,
        "On a sample",
    )
    yield from (one_scan(bench, locator, city, tenth) for locator in ("tracker", "posterior"))
    yield from trips.rows(bench, city.map, city.drive)

    options = ["-o", bench.scratch / "refreshed.radiomap", "--no-validate", "--no-report"]
    ours = bench.radiomap("refresh", district(city.world), "--map", city.map, *options)
    rebuild_s = build.seconds - build.stage_s(*FOLDS, "writing the report")
    note = f"{build.seconds / ours.seconds:.3g} times faster than a build with its validation"
    yield Row(
        "Refreshing it with 1% more",
        "rebuilding",
        ours.seconds,
        rebuild_s,
        ours.peak_mb,
        build.peak_mb,
        1 / 10,
        note,
    )
