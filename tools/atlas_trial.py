"""Compares the errors of an atlas and a single map: `python -m atlas_trial BINARY DATA [CITY]`.

CITY is a folder written by `python -m simulator city`. Its last day is the test data.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from accuracy_benchmark.sets import Split
from driver import Radiomap

LOCATORS = ["posterior", "tracker", "smoother"]
METRES_PER_DEGREE = 111_195.0
BORDER_M = 50.0
FOLDS = 5
MAX_TEST_SCANS = 20_000


def splits(data: Path, city: Path | None) -> Iterator[tuple[str, list[Split], tuple[str, ...]]]:
    """Yields each survey's name, its folds, and the options that build it as an atlas."""
    for name, logs in [("duke-wifi", "."), ("jiading", "logs")]:
        days, roads = sorted((data / name / logs).iterdir()), data / name / "roads.osm"
        options = ("--roads", roads) if roads.exists() else ()
        tests = [days[fold::FOLDS] for fold in range(FOLDS)]
        folds = [Split([day for day in days if day not in test], test, options) for test in tests]
        yield name, folds, ("--tile-km=0.5",)
    if city:
        *days, last = sorted((city / "logs").iterdir())
        folds = [Split(days, [last], ("--roads", city / "roads.osm"))]
        yield "simulated city", folds, ("--set=atlas.above_rows=1",)


def index_of(atlas: Path) -> Any:
    name = json.loads((atlas / "atlas.json").read_text())["index"]
    return json.loads((atlas / name).read_text())


def tiles_at(atlas: Path, lat: pd.Series, lon: pd.Series) -> np.ndarray:
    """Returns each position's tile index, or -1, using the grid defined in docs/map-format.md."""
    index = index_of(atlas)
    rows = np.ceil(180 * METRES_PER_DEGREE / (1000 * index["grid"]["size_km"]))
    base_row = np.floor((lat + 90) / 180 * rows)
    columns = np.round(2 * rows * np.cos(np.radians(180 * (base_row + 0.5) / rows - 90)))
    tiles = np.full(len(lat), -1)
    for number, tile in enumerate(index["tiles"]):
        square, parts = tile["square"], 2 ** tile["square"]["level"]
        is_in_row = np.floor((lat + 90) / 180 * rows * parts) == square["row"]
        tiles[is_in_row & (np.floor((lon + 180) / 360 * columns * parts) == square["column"])] = (
            number
        )
    return tiles


def is_near_a_border(atlas: Path, lat: pd.Series, lon: pd.Series) -> np.ndarray:
    step = BORDER_M / METRES_PER_DEGREE
    east = step / np.cos(np.radians(lat))
    corners = [tiles_at(atlas, lat + a * step, lon + b * east) for a in (-1, 1) for b in (-1, 1)]
    return np.asarray(np.ptp(corners, axis=0) > 0)


def errors(radiomap: Radiomap, split: Split, tiling: tuple[str, ...], folder: Path) -> pd.DataFrame:
    """Returns each test scan's error per map and locator, and whether it is near a tile border."""
    test, fixes = folder / "test.parquet", folder / "fixes.parquet"
    convert = ["convert", *split.test, "--set=clean.enabled=false", "-q", "-o", test]
    subprocess.run([radiomap.binary, *map(str, convert)], check=True, capture_output=True)
    rows = pd.read_parquet(test)
    stride = len(rows.drop_duplicates(["trip", "scan"])) // MAX_TEST_SCANS + 1
    rows = rows[rows.trip.isin(rows.trip.unique()[::stride])]
    rows.to_parquet(test, index=False)
    truth = rows.drop_duplicates(["trip", "scan"]).reset_index()
    errors_m = {}
    for kind, options in [("file", ()), ("atlas", tiling)]:
        options += ("--no-validate", "--no-report", f"--locators={','.join(LOCATORS)}", "--force")
        radiomap("build", *split.building, *split.options, *options, "-o", folder / kind)
        for locator in LOCATORS:
            radiomap("locate", test, "--map", folder / kind, "--locator", locator, "-o", fixes)
            located = pd.read_parquet(fixes)
            east = (located.lon - truth.lon) * np.cos(np.radians(truth.lat))
            errors_m[f"{kind} {locator}"] = METRES_PER_DEGREE * np.hypot(
                east, located.lat - truth.lat
            )
    return pd.DataFrame(errors_m).assign(
        near=is_near_a_border(folder / "atlas", truth.lat, truth.lon)
    )


def cell(scans: pd.DataFrame, locator: str) -> str:
    """Formats the median and mean error and their changes, over scans with a fix on both maps."""
    file, atlas = scans[[f"file {locator}", f"atlas {locator}"]].dropna().to_numpy().T
    changes = np.median(atlas) / np.median(file) - 1, atlas.mean() / file.mean() - 1
    return f"{np.median(file):.1f} m {changes[0]:+.1%}, {file.mean():.1f} m {changes[1]:+.1%}"


def main() -> None:
    binary, data, *city = map(Path, sys.argv[1:])
    print(f"| Survey | Scans | Fixed, file and atlas | {' | '.join(LOCATORS)} |\n{'|---' * 6}|")
    for name, folds, tiling in splits(data, city[0] if city else None):
        with tempfile.TemporaryDirectory() as scratch:
            scans = pd.concat(
                errors(Radiomap(binary), fold, tiling, Path(scratch)) for fold in folds
            )
        for label, subset in [(name, scans), ("near a border", scans[scans.near])]:
            rates = [
                f"{subset[f'{kind} tracker'].notna().mean():.1%}" for kind in ("file", "atlas")
            ]
            cells = [
                label,
                f"{len(subset):,}",
                ", ".join(rates),
                *(cell(subset, locator) for locator in LOCATORS),
            ]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
