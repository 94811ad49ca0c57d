"""Measures the size and error of compact maps: `python -m compact_trial BINARY DATA [CITY]`.

CITY is a folder written by `python -m simulator city`. Its last day is the test data.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from accuracy_benchmark.sets import Split
from driver import Radiomap

LOCATORS = "--locators=posterior,tracker,smoother"


def splits(data: Path, city: Path | None) -> Iterator[tuple[str, Split]]:
    for name in ("mall", "indoor/UJI1"):
        yield name, Split(list((data / name).glob("survey.*")), list((data / name).glob("test.*")))
    for name, logs in [("duke-wifi", "."), ("jiading", "logs")]:
        days, roads = sorted((data / name / logs).iterdir()), data / name / "roads.osm"
        building = [day for day in days if day not in days[2::5]]
        yield name, Split(building, days[2::5], ("--roads", roads) if roads.exists() else ())
    if city:
        *days, last = sorted((city / "logs").iterdir())
        yield "simulated city", Split(days, [last], ("--roads", city / "roads.osm"))


def row(radiomap: Radiomap, split: Split, folder: Path) -> str:
    full = folder / "full"
    radiomap("build", *split.building, *split.options, "--no-validate", LOCATORS, "-o", full)
    sizes_mb, errors_m = [], []
    for option in ("--layers=field", "--compact"):
        radiomap("export", "--map", full, "--format=runtime", option, "-o", folder / "cut")
        sizes_mb.append((folder / "cut").stat().st_size / 1e6)
        results = radiomap("validate", *split.test, "--map", folder / "cut", LOCATORS)["locators"]
        errors_m.append([[result[figure] for result in results] for figure in ("mean_m", "p50_m")])
    changes = np.divide(errors_m[1], errors_m[0]) - 1
    cells = [f"{size:.3g} MB" for size in sizes_mb]
    return " | ".join(cells + [", ".join(f"{change:+.1%}" for change in line) for line in changes])


if __name__ == "__main__":
    binary, data, *city = map(Path, sys.argv[1:])
    print(
        "| Survey | `--layers field` | `--compact` | Mean error | Median |\n|---|---|---|---|---|"
    )
    for name, split in splits(data, city[0] if city else None):
        with tempfile.TemporaryDirectory() as scratch:
            print(f"| {name} | {row(Radiomap(binary), split, Path(scratch))} |", flush=True)
