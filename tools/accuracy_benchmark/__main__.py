"""Prints one Markdown table of errors. A scan without a fix is scored at the map's centre."""

import argparse
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from . import peers
from .peers import SCAN, Array
from .sets import SURVEYS, Split, Survey

LABELS = dict.fromkeys([*SCAN, "emitter"], str)


@dataclass(frozen=True)
class Radiomap:
    binary: Path
    scratch: Path
    settings: list[str]

    def run(self, *args: str | Path) -> None:
        subprocess.run([self.binary, *args, "--quiet"], check=True, stdout=subprocess.DEVNULL)

    def read(self, logs: list[Path]) -> pd.DataFrame:
        """Every reading that has a position, without any cleaning."""
        tables = []
        for log in logs:
            self.run("convert", log, "-o", self.scratch / "log.csv", "--set", "clean.enabled=false")
            rows = pd.read_csv(self.scratch / "log.csv", dtype=LABELS)
            tables.append(rows.assign(device=log.name, emitter=rows.radio + " " + rows.emitter))
        return pd.concat(tables, ignore_index=True)

    def build(self, split: Split) -> None:
        options = [*split.options, *(f"--set={pair}" for pair in self.settings), "--no-validate"]
        self.run("build", *split.building, *options, "-o", self.scratch / "map", "--force")

    def locate(self, logs: list[Path], locator: str, scans: pd.DataFrame) -> pd.DataFrame:
        """The fixes of `scans`, in their order."""
        tables = []
        for log in logs:
            output = self.scratch / "fixes.csv"
            self.run(
                "locate", log, "--map", self.scratch / "map", "--locator", locator, "-o", output
            )
            tables.append(pd.read_csv(output, dtype=LABELS).assign(device=log.name))
        return scans[SCAN].merge(pd.concat(tables), on=SCAN, validate="1:1")


def metres(rows: pd.DataFrame) -> Array:
    """Site metres as they are, or degrees as Earth-centred metres on the WGS 84 ellipsoid."""
    if "lat" not in rows:
        return np.asarray(rows.reindex(columns=["x", "y", "z"], fill_value=0.0), dtype=float)
    lat, lon = np.radians(rows.lat), np.radians(rows.lon)
    radius = 6378137 / np.sqrt(1 - 0.00669438 * np.sin(lat) ** 2)
    axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), 0.99330562 * np.sin(lat)]
    return np.column_stack([radius * axis for axis in axes])


def errors(
    tool: Radiomap, survey: Survey, split: Split, with_peers: bool
) -> Iterator[tuple[str, pd.DataFrame]]:
    building, test = tool.read(split.building), tool.read(split.test)
    scans = test.drop_duplicates(SCAN)
    places, truth = metres(building.drop_duplicates(SCAN)), metres(scans)
    is_scored = KDTree(places).query(truth)[0] <= survey.ground_radius_m
    if not is_scored.any():
        return
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    if with_peers:
        for name, found in peers.predict(building, places - centre, test).items():
            error = np.linalg.norm(found + centre - truth, axis=1)
            yield name, pd.DataFrame({"error": error})[is_scored]
    tool.build(split)
    for locator in survey.locators:
        fixes = tool.locate(split.test, locator, scans)
        found = np.where(fixes.r68_m.isna().to_numpy()[:, None], centre, metres(fixes))
        yield f"`{locator}`", fixes.assign(error=np.linalg.norm(found - truth, axis=1))[is_scored]


def row(survey: str, locator: str, scored: pd.DataFrame) -> str:
    figures = [scored.error.median(), scored.error.mean(), scored.error.quantile(0.95)]
    cells = [f"{m:.2f}" if m < 10 else f"{m:.1f}" if m < 1000 else f"{m:.0f}" for m in figures]
    for radius in ["r68_m", "r95_m"]:
        cells.append(f"{(scored.error <= scored[radius]).mean():.0%}" if radius in scored else "")
    return f"| {survey} | {locator} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/accuracy", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the surveys")
    parser.add_argument(
        "names", nargs="*", help="run only the surveys whose names hold one of these"
    )
    parser.add_argument("--radiomap", type=Path, required=True, help="the binary to measure")
    parser.add_argument("--set", action="append", default=[], help="a setting for every build")
    parser.add_argument("--no-peers", action="store_true", help="leave out scikit-learn")
    args = parser.parse_intermixed_args()
    print("| Survey (test scans) | Locator | Median | Mean | 95% | In r68 | In r95 |")
    print("|---|---|---|---|---|---|---|")
    for survey in SURVEYS:
        if args.names and not any(name in survey.name for name in args.names):
            continue
        if not (args.data / survey.name).is_dir():
            print(f"{survey.name} is not in {args.data}; skipped", file=sys.stderr)
            continue
        pooled: defaultdict[str, list[pd.DataFrame]] = defaultdict(list)
        with tempfile.TemporaryDirectory() as scratch:
            tool = Radiomap(args.radiomap, Path(scratch), args.set)
            for split in survey.splits(args.data / survey.name, tool.read):
                for locator, scored in errors(tool, survey, split, not args.no_peers):
                    pooled[locator].append(scored)
        for number, (locator, parts) in enumerate(pooled.items()):
            scored = pd.concat(parts)
            print(
                row("" if number else f"{survey.name} ({len(scored):,})", locator, scored),
                flush=True,
            )


if __name__ == "__main__":
    main()
