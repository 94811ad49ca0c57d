"""The rows that compare a default build with the first release's."""

from collections.abc import Iterator
from pathlib import Path

from .measure import Bench, Row, run

COMMIT = "45b7a3f"


def program(scratch: Path) -> Path:
    """It is compiled once, from this repository's history."""
    source, archive = scratch / COMMIT, scratch / f"{COMMIT}.tar"
    binary = source / "target/release/radiomap"
    if not binary.exists():
        run("git", "archive", f"--prefix={COMMIT}/", "-o", archive, COMMIT)
        run("tar", "-xf", archive, "-C", scratch)
        paths = "--manifest-path", source / "Cargo.toml", "--target-dir", source / "target"
        run("cargo", "build", "--release", "--locked", *paths)
    return binary


def rows(bench: Bench) -> Iterator[Row]:
    """The better of two runs each, in turns, so that a busy moment falls on neither side."""
    benches = bench, Bench(program(bench.scratch), bench.data, bench.scratch)
    town, mall = bench.data / "jiading", bench.data / "mall"
    surveys = {
        "Jiading": [town / "logs", "--roads", town / "roads.osm", "--towers", town / "towers.csv"],
        "the mall": [mall / "survey.parquet", "--test", mall / "test.parquet"],
    }
    for name, sources in surveys.items():
        turns = [[one.build("timed.radiomap", *sources) for one in benches] for _ in range(2)]
        own, first = (min(runs, key=lambda one: one.seconds) for runs in zip(*turns, strict=True))
        note = f"No more memory: {'met' if own.peak_mb <= first.peak_mb else '**missed**'}"
        figures = own.seconds, first.seconds, own.peak_mb, first.peak_mb
        yield Row(f"`build` on {name}", "the first release", *figures, 1 / 5, note)
