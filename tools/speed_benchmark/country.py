"""Benchmarks of atlases: ten widely spaced copies of the simulated city, and builds on Dask."""

import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from dask_cluster import dask_cluster, same_files

from . import city as one_city
from .measure import Bench, Row, Run, run

CITIES = 10
CITY_SPACING_DEG = 5.0
QUICK = ["--no-validate", "--no-report"]


def copies(city: Path, folder: Path, count: int) -> tuple[Path, str, Path]:
    """Writes `count` copies of the city's logs and roads, shifted east, with renamed emitters."""
    sources = folder / "logs", "--roads", folder / "roads.osm"
    if (folder / "roads.osm").exists():
        return sources
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    for log in sorted((city / "logs").iterdir()):
        rows = pl.read_csv(log, try_parse_dates=True, infer_schema_length=10_000)
        for number in range(count):
            emitter = pl.col("emitter").str.replace(r"^00101", f"001{number + 1:02}")
            rows.with_columns(
                lon=pl.col("lon") + CITY_SPACING_DEG * number,
                emitter=emitter.str.replace(r"^02:", f"{4 * number + 2:02x}:"),
            ).write_parquet(folder / f"logs/{number}-{log.name.split('.')[0]}.parquet")
    text = (city / "roads.osm").read_text()
    start, end = text.index("<node"), text.rindex("</osm>")

    def moved(number: int) -> str:
        renamed = re.sub(r'\b(id|ref)="', rf'\1="{number + 10}', text[start:end])
        return re.sub(
            r'lon="([^"]+)"',
            lambda lon: f'lon="{float(lon[1]) + CITY_SPACING_DEG * number:.7f}"',
            renamed,
        )

    sources[2].write_text(text[:start] + "".join(map(moved, range(count))) + "</osm>\n")
    return sources


def built(bench: Bench, name: str, *args: object) -> Run:
    shutil.rmtree(bench.scratch / name, ignore_errors=True)
    return bench.build(name, *args)


def first_fix(bench: Bench, name: str, log: Path) -> Run:
    """Returns the fastest of five runs of `locate`."""
    runs = [bench.radiomap("locate", log, "--map", bench.scratch / name) for _ in range(5)]
    return min(runs, key=lambda result: result.seconds)


def rows(bench: Bench) -> Iterator[Row]:
    folder = bench.simulated("city", "city", "--scale=1.0")
    city = built(bench, "one-city.radiomap", *copies(folder, bench.scratch / "one-city", 1))
    country = built(bench, "country", *copies(folder, bench.scratch / "ten-cities", CITIES))
    size_gb = sum(path.stat().st_size for path in (bench.scratch / "country").glob("*/*")) / 1e9
    note = f"2 GB: {'met' if country.peak_mb <= 2000 else '**missed**'}. It has {size_gb:.1f} GB"
    figures = country.seconds, city.seconds, country.peak_mb, city.peak_mb
    yield Row("Building ten cities", "one, as a file", *figures, 11, note)
    print(country.stderr, file=sys.stderr)

    district = one_city.district(one_city.world_of(folder, 1.0))
    scan = bench.scratch / "one-scan.csv"
    pl.read_csv(district).filter(pl.col("scan") == pl.col("scan").first()).write_csv(scan)
    ours, other = (first_fix(bench, name, scan) for name in ("country", "one-city.radiomap"))
    note = f"300 MB: {'met' if ours.peak_mb <= 300 else '**missed**'}"
    figures = ours.seconds, other.seconds, ours.peak_mb, other.peak_mb
    yield Row("The first fix on them", "on the file", *figures, 1 / 20, note)

    ours = bench.radiomap("refresh", district, "--map", bench.scratch / "country", *QUICK)
    print(ours.stderr, file=sys.stderr)
    rebuild_s = city.seconds - city.stage_s(*one_city.FOLDS, "writing the report")
    note = f"{city.seconds / ours.seconds:.3g} times faster than a build with its validation"
    figures = ours.seconds, rebuild_s, ours.peak_mb, city.peak_mb
    yield Row("Refreshing a district of them", "rebuilding the file", *figures, 1 / 20, note)


def on_dask(bench: Bench) -> Iterator[Row]:
    """Builds one city as an atlas, on one and on two Dask workers."""
    sources = copies(bench.simulated("city", "city", "--scale=1.0"), bench.scratch / "one-city", 1)
    options = [*sources, "--tile-km=32", "--no-report", "--force"]
    runs = {}
    for workers in (1, 2):
        output = bench.scratch / f"dask-{workers}"
        shutil.rmtree(output, ignore_errors=True)
        with dask_cluster(bench.scratch, workers) as cluster:
            runs[workers] = run(*cluster.command("build", *options, "-o", output))
    plain = built(bench, "plain", *options[:-1])
    is_same = all(same_files(bench.scratch / "plain", bench.scratch / f"dask-{n}") for n in runs)
    verdict = "The same" if is_same else "**Other**"
    note = f"{verdict} bytes as the command, which takes {plain.seconds:.0f} s"
    figures = runs[2].seconds, runs[1].seconds, runs[2].peak_mb, runs[1].peak_mb
    yield Row("Building the city on two Dask workers", "on one", *figures, 1 / 1.7, note)
