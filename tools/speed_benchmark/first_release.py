"""The rows that compare a default build, and its fixes, with the first release's."""

from collections.abc import Iterator
from pathlib import Path

from .measure import Bench, Row, Run, run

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


def best_runs(commands: list[list[object]]) -> list[Run]:
    """The better of two runs each, in turns, so that a busy moment falls on neither side."""
    turns = [[run(*command) for command in commands] for _ in range(2)]
    return [min(runs, key=lambda one: one.seconds) for runs in zip(*turns, strict=True)]


def compare(bench: Bench, name: str, sources: list[object], log: Path) -> Iterator[Row]:
    """Each program locates `log` on the map that it has built."""
    maps = {
        bench.binary: bench.scratch / "own.radiomap",
        program(bench.scratch): bench.scratch / "first.radiomap",
    }
    own, first = best_runs([[one, "build", *sources, "-o", maps[one], "--force"] for one in maps])
    note = f"No more memory: {'met' if own.peak_mb <= first.peak_mb else '**missed**'}"
    figures = own.seconds, first.seconds, own.peak_mb, first.peak_mb
    yield Row(f"`build` on {name}", "the first release", *figures, 1 / 4, note)
    for locator in ("posterior", "tracker", "smoother"):
        options = ["--locator", locator, "-o", bench.scratch / "fixes.csv"]
        own, first = best_runs([[one, "locate", log, "--map", maps[one], *options] for one in maps])
        figures = own.seconds, first.seconds, own.peak_mb, first.peak_mb
        yield Row(f"`{locator}` on {name}", "the first release", *figures, 2)


def rows(bench: Bench) -> Iterator[Row]:
    town, mall = bench.data / "jiading", bench.data / "mall"
    roads = ["--roads", town / "roads.osm", "--towers", town / "towers.csv"]
    yield from compare(bench, "Jiading", [town / "logs", *roads], town / "logs")
    test = mall / "test.parquet"
    yield from compare(bench, "the mall", [mall / "survey.parquet", "--test", test], test)
