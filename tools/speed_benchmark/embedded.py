"""Benchmarks the C library and the npm package, and compares locating with another binary's."""

import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from replay import DRIVERS, distances_m, install_c, install_js, locating, replay
from serving import serving

from . import city, server
from .measure import Bench, Row, run

ROUNDS = 3


def beside_baseline(bench: Bench) -> Iterator[Row]:
    """Takes the best of interleaved runs. Both binaries use the same map."""
    if not bench.baseline:
        return
    built, benches = city.built(bench, "city", 1.0), (bench, replace(bench, binary=bench.baseline))
    for locator in ("posterior", "tracker"):
        options = [built.drive, "--map", built.map, "--threads=1", "--locator", locator]
        rounds = [[side.radiomap("locate", *options) for side in benches] for _ in range(ROUNDS)]
        ours, other = (min(runs, key=city.per_scan_s) for runs in zip(*rounds, strict=True))
        seconds = city.per_scan_s(ours), city.per_scan_s(other)
        work = f"One scan of `{locator}` on the city"
        yield Row(work, "the baseline", *seconds, ours.peak_mb, other.peak_mb, 1 / 3)

    requests = bench.scratch / "requests.jsonl"
    with serving(bench.binary, built.map) as new, serving(bench.baseline, built.map) as old:
        server.write_requests(new, built.drive, requests)
        rates = [[server.fixes_per_s(it, requests, 15) for it in (new, old)] for _ in range(ROUNDS)]
        our_rate, other_rate = map(max, zip(*rates, strict=True))
        peaks_mb = server.memory_mb(new, "VmHWM"), server.memory_mb(old, "VmHWM")
    note = f"{our_rate:.0f} fixes a second, against {other_rate:.0f}"
    seconds = 1 / our_rate, 1 / other_rate
    yield Row("One fix over HTTP", "the baseline", *seconds, *peaks_mb, 1 / 3, note)


def webassembly(artefacts: Path, name: str, map_path: Path, log: Path) -> Row:
    """The memory is that of a process which only opens the map, and includes Node's own."""
    calls = list(locating(log, "tracker"))
    with tempfile.TemporaryDirectory() as folder:
        commands: list[list[str | Path]] = [
            [shutil.which("node") or "node", install_js(artefacts, Path(folder)), map_path],
            [install_c(artefacts, Path(folder), DRIVERS / "replay.c", True), "path", map_path],
        ]
        rounds = [[replay(command, calls) for command in commands] for _ in range(ROUNDS)]
        js_mb, c_mb = (run(*command, stdin=calls[0]).peak_mb for command in commands)
    js, c = (min(runs, key=lambda it: it.locating_s) for runs in zip(*rounds, strict=True))
    seconds = js.locating_s / len(js.answers), c.locating_s / len(c.answers)
    apart_m = distances_m(js.answers, c.answers[["x", "y"]]).max()
    work = f"One scan of `tracker` in Node, on {name}"
    return Row(work, "C", *seconds, js_mb, c_mb, 2.5, f"The fixes differ by up to {apart_m:.3f} m")


def rows(bench: Bench) -> Iterator[Row]:
    artefacts, phone = bench.binary.parents[1] / "runtime", bench.scratch / "phone.radiomap"
    built = city.built(bench, "city", 1.0)
    bench.radiomap("export", "--map", built.map, "--format=runtime", "--layers=field", "-o", phone)
    yield webassembly(artefacts, "the city", phone, built.drive)
    mall, walks = server.built_mall(bench)
    bench.radiomap("export", "--map", mall, "--format=runtime", "--compact", "-o", phone)
    yield webassembly(artefacts, "the mall's compact map", phone, walks)
