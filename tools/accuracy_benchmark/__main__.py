"""Prints a Markdown table of errors for our locators and the best peer given the same scans."""

import argparse
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from . import peers
from .averages import AFTER, LIVE, averaged
from .peers import SCAN, Array
from .sets import RANGE_SURVEYS, SURVEYS, Split, Survey

LABELS = dict.fromkeys([*SCAN, "emitter"], str)
ONE_SCAN = "one scan"
OUR_LOCATORS = {ONE_SCAN: "posterior", LIVE: "tracker", AFTER: "smoother"}


@dataclass(frozen=True)
class Radiomap:
    binary: Path
    scratch: Path
    settings: list[str]
    uses_ranges: bool = False
    converted: dict[Path, pd.DataFrame] = field(default_factory=dict)

    def run(self, *args: str | Path) -> None:
        subprocess.run([self.binary, *args, "--quiet"], check=True, stdout=subprocess.DEVNULL)

    def read(self, logs: list[Path]) -> pd.DataFrame:
        """Returns every reading that has a position, without any cleaning."""
        for log in set(logs) - set(self.converted):
            self.run("convert", log, "-o", self.scratch / "log.csv", "--set", "clean.enabled=false")
            rows = pd.read_csv(self.scratch / "log.csv", dtype=LABELS)
            emitter = rows.radio + " " + rows.emitter
            self.converted[log] = rows.assign(device=log.name, emitter=emitter)
        return pd.concat([self.converted[log] for log in logs], ignore_index=True)

    def without_ranges(self, logs: list[Path]) -> list[Path]:
        """Returns copies of these survey tables without their range columns."""
        copies = [self.scratch / log.name for log in logs]
        for log, copy in zip(logs, copies, strict=True):
            table = pd.read_csv(log, dtype=str, usecols=lambda name: "range" not in name)
            table.to_csv(copy, index=False)
        return copies

    def build(self, split: Split) -> None:
        options = [*split.options, *(f"--set={pair}" for pair in self.settings), "--no-validate"]
        self.run("build", *split.building, *options, "-o", self.scratch / "map", "--force")

    def locate(self, logs: list[Path], locator: str, scans: pd.DataFrame) -> pd.DataFrame:
        """Returns the fixes for `scans`, in the same order."""
        tables = []
        for log in logs:
            output = self.scratch / "fixes.csv"
            self.run(
                "locate", log, "--map", self.scratch / "map", "--locator", locator, "-o", output
            )
            tables.append(pd.read_csv(output, dtype=LABELS).assign(device=log.name))
        return scans[SCAN].merge(pd.concat(tables), on=SCAN, validate="1:1")


def metres(rows: pd.DataFrame) -> Array:
    """Returns positions in metres: site coordinates unchanged, or degrees as WGS 84 ECEF."""
    if "lat" not in rows:
        return np.asarray(rows.reindex(columns=["x", "y", "z"], fill_value=0.0), dtype=float)
    lat, lon = np.radians(rows.lat), np.radians(rows.lon)
    radius = 6378137 / np.sqrt(1 - 0.00669438 * np.sin(lat) ** 2)
    axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), 0.99330562 * np.sin(lat)]
    return np.column_stack([radius * axis for axis in axes])


@dataclass(frozen=True)
class Truth:
    """The true positions of a set of test scans."""

    scans: pd.DataFrame
    # The centre of the bounding box of the training scans.
    centre: Array

    def score(self, fixes_m: Array, floors: Array) -> pd.DataFrame:
        """Scores fixes. With no fix, `error` is infinite and `charged` uses the map's centre."""
        has_fix = ~np.isnan(fixes_m[:, 0])
        places = np.where(has_fix[:, None], fixes_m, self.centre)
        charged = np.linalg.norm(places - metres(self.scans), axis=1)
        scored = pd.DataFrame({"error": np.where(has_fix, charged, np.inf), "charged": charged})
        if "floor" in self.scans and self.scans.floor.nunique() > 1:
            scored["is_on_floor"] = has_fix & (floors == self.scans.floor.to_numpy())
        return scored


# Each item holds a mode (ONE_SCAN, LIVE or AFTER), a locator's name and its scored scans.
Scores = Iterator[tuple[str, str, pd.DataFrame]]


def peer_scores(training: pd.DataFrame, test: pd.DataFrame, truth: Truth, moves: bool) -> Scores:
    places = training.drop_duplicates(SCAN)
    # The peers average these one-hot columns along with the positions, which gives a floor vote.
    votes = pd.get_dummies(places.reindex(columns=["floor"], fill_value=0).floor, dtype=float)
    targets = np.column_stack([metres(places) - truth.centre, votes])
    for name, fixes in peers.predict(training, targets, test).items():
        variants = [(ONE_SCAN, "", fixes), *(averaged(fixes, truth.scans) if moves else [])]
        for mode, width, estimates in variants:
            floors = votes.columns.to_numpy()[estimates[:, 3:].argmax(axis=1)]
            label = f"{name}, {width}" if width else name
            yield mode, label, truth.score(estimates[:, :3] + truth.centre, floors)


def radiomap_scores(tool: Radiomap, split: Split, truth: Truth, moves: bool) -> Scores:
    tool.build(split)
    for mode in OUR_LOCATORS if moves else [ONE_SCAN]:
        fixes = tool.locate(split.test, OUR_LOCATORS[mode], truth.scans)
        fixes_m = np.where(fixes.r68_m.isna().to_numpy()[:, None], np.nan, metres(fixes))
        scored = truth.score(fixes_m, fixes.reindex(columns=["floor"]).floor.to_numpy())
        yield mode, f"`{OUR_LOCATORS[mode]}`", scored.assign(r68_m=fixes.r68_m, r95_m=fixes.r95_m)


def scores(tool: Radiomap, survey: Survey, split: Split, with_peers: bool) -> Scores:
    if survey in RANGE_SURVEYS and not tool.uses_ranges:
        split = Split(tool.without_ranges(split.building), tool.without_ranges(split.test))
    training, test = tool.read(split.building), tool.read(split.test)
    scans, places = test.drop_duplicates(SCAN), metres(training.drop_duplicates(SCAN))
    is_scored = KDTree(places).query(metres(scans))[0] <= survey.ground_radius_m
    if not is_scored.any():
        return
    truth = Truth(scans, (places.min(axis=0) + places.max(axis=0)) / 2)
    peer_results = peer_scores(training, test, truth, survey.moves) if with_peers else []
    for mode, name, scored in chain(
        peer_results, radiomap_scores(tool, split, truth, survey.moves)
    ):
        yield mode, name, scored[is_scored]


def figures(scored: pd.DataFrame) -> dict[str, float]:
    # Interpolating towards an infinite error would give NaN.
    median, high = np.quantile(scored.error, [0.5, 0.95], method="nearest")
    return {"median": median, "mean": scored.charged.mean(), "95%": high}


def row(survey: str, locator: str, scored: pd.DataFrame) -> str:
    def format_m(m: float) -> str:
        return "none" if np.isinf(m) else f"{m:.2f}" if m < 10 else f"{m:.{int(m < 1000)}f}"

    fixed = scored[np.isfinite(scored.error)]
    cells = [*map(format_m, figures(scored).values()), f"{len(fixed) / len(scored):.0%}"]
    cells.append(f"{scored.is_on_floor.mean():.1%}" if "is_on_floor" in scored else "")
    for radius in ["r68_m", "r95_m"]:
        cells.append(f"{(fixed.error <= fixed[radius]).mean():.0%}" if radius in fixed else "")
    return f"| {survey} | {locator} | {' | '.join(cells)} |"


def rows(
    tool: Radiomap, survey: Survey, folder: Path, with_peers: bool, ratios: dict[str, list[float]]
) -> Iterator[str]:
    """Yields the survey's rows, and adds our error over the best peer's to `ratios`, by mode."""
    parts: defaultdict[tuple[str, str], list[pd.DataFrame]] = defaultdict(list)
    for split in survey.splits(folder, tool.read):
        for mode, name, scored in scores(tool, survey, split, with_peers):
            parts[mode, name].append(scored)
    for mode in OUR_LOCATORS if survey.moves else [ONE_SCAN]:
        pooled = {
            name: pd.concat(folds)
            for (part_mode, name), folds in parts.items()
            if part_mode == mode
        }
        ours = f"`{OUR_LOCATORS[mode]}`"
        ranked = sorted((figures(scans)[survey.figure], name) for name, scans in pooled.items())
        best_peer = [name for _, name in ranked if name != ours][:1]
        errors_m = {name: error_m for error_m, name in ranked}
        ratios[mode] += [errors_m[ours] / errors_m[name] for name in best_peer]
        for number, name in enumerate([*best_peer, ours]):
            is_first = mode == ONE_SCAN and number == 0
            yield row(f"{survey.name} ({len(pooled[name]):,})" * is_first, name, pooled[name])


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/accuracy", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the surveys")
    parser.add_argument(
        "names", nargs="*", help="run only the surveys whose names contain one of these"
    )
    parser.add_argument("--radiomap", type=Path, required=True, help="the binary to measure")
    parser.add_argument("--set", action="append", default=[], help="a setting for every build")
    parser.add_argument("--no-peers", action="store_true", help="leave out the peers")
    parser.add_argument("--ranges", action="store_true", help="test with ranges, where there are")
    args = parser.parse_intermixed_args()
    print(
        "| Survey (test scans) | Locator | Median | Mean | 95% | Fixes | Floor | In r68 | In r95 |"
    )
    print("|---" * 9 + "|")
    ratios: dict[str, list[float]] = {mode: [] for mode in OUR_LOCATORS}
    for survey in RANGE_SURVEYS if args.ranges else SURVEYS:
        if args.names and not any(name in survey.name for name in args.names):
            continue
        if not (args.data / survey.name).is_dir():
            print(f"{survey.name} is not in {args.data}; skipped", file=sys.stderr)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            tool = Radiomap(args.radiomap, Path(scratch), args.set, args.ranges)
            for line in rows(tool, survey, args.data / survey.name, not args.no_peers, ratios):
                print(line, flush=True)
    for mode, values in ratios.items():
        if values:
            mean, worst = np.exp(np.log(values).mean()), max(values)
            print(f"\nOur error over the best peer's, {mode}: {mean:.3f} (worst {worst:.2f})")


if __name__ == "__main__":
    main()
