"""Prints the GNSS figures of docs/accuracy.md."""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from . import fusion, rtklib
from .recordings import Radiomap, recordings

PARTS = ("orbits", "real", "walk", "drive")
STANDING, GPS = {"motion": "standing"}, {"systems": "gps"}
# RTKLIB 2.4.3 cannot read RINEX 4.
WITHOUT_RTKLIB = ("rinex-4",)
RUNS: dict[str, list[tuple[str, dict[str, str]]]] = {
    "station": [("ekf-fusion", {}), ("pf-gnss", STANDING)],
    "rinex-4": [("ekf-fusion", {})],
    "weak-signal": [("ekf-fusion", {}), ("pf-gnss", {})],
    "android": [("ekf-fusion", {}), ("pf-gnss", STANDING)],
    "urban-drive": [
        (locator, systems | likelihood)
        for systems in (GPS, {})
        for likelihood in ({}, fusion.GAUSSIAN)
        for locator in ("ekf-fusion", "pf-gnss")
    ],
}


def print_orbits(radiomap: Radiomap, data: Path, scratch: Path) -> None:
    print("| Recording | Pseudoranges | Place, worst | Clock, worst |\n|---|---|---|---|")
    for name in ("station", "android", "urban-drive"):
        recording = recordings(data)[name]
        differences_m = rtklib.orbit_differences_m(radiomap, recording, scratch, "GC")
        place_mm, clock_mm = 1000 * differences_m.max()
        print(f"| {name} | {len(differences_m)} | {place_mm:.1f} mm | {clock_mm:.1f} mm |")


def print_real(radiomap: Radiomap, data: Path, scratch: Path) -> None:
    print("| Recording | Locator | Fixes | Mean | Median | 95% | Mean on RTKLIB's | In r95 |")
    print("|---" * 8 + "|")
    for name, recording in recordings(data).items():
        solved, rtklib_epochs = {}, pd.Index([])
        if name not in WITHOUT_RTKLIB:
            solved["RTKLIB, gps"] = rtklib.solve(recording.files, scratch)
            rtklib_epochs = recording.errors_m(solved["RTKLIB, gps"]).index
        if len(recording.navigation) > 1:
            solved["RTKLIB"] = rtklib.solve(recording.files, scratch, "GC")
        for locator, settings in RUNS[name]:
            label = ", ".join([f"`{locator}`", *settings.values()])
            solved[label] = radiomap.locate(locator, *recording.files, **settings)
        for label, fixes in solved.items():
            errors_m, within = recording.errors_m(fixes), ""
            if "r95_m" in fixes:
                within = f"{recording.share_within_r95(fixes):.0%}"
            common_mean_m = errors_m.reindex(rtklib_epochs).mean(skipna=False)
            figures = [errors_m.mean(), errors_m.median(), errors_m.quantile(0.95), common_mean_m]
            cells = " | ".join("" if pd.isna(m) else f"{m:.2f}" for m in figures)
            print(f"| {name} | {label} | {len(errors_m)} | {cells} | {within} |")


def print_fusion(radiomap: Radiomap, case: Callable[[int], list[Path]], seeds: int) -> None:
    by_seed = [
        fusion.rmse_m(radiomap, case(seed), seed, list(fusion.RUNS)) for seed in range(1, seeds + 1)
    ]
    table = pd.DataFrame(by_seed)
    single_sensor = [
        name for name in table if name.startswith(("pf-gp", "pf-gnss", "pf-fusion, radio"))
    ]
    print("| Locator | RMSE | Seeds on which it beats every particle filter of one sensor |")
    print("|---|---|---|")
    for name, rmse_m in table.items():
        wins = (rmse_m < table[single_sensor].min(axis=1)).sum()
        print(f"| {name} | {(rmse_m**2).mean() ** 0.5:.2f} | {wins} of {seeds} |")


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/gnss", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds gnss/")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--radiomap", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_intermixed_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; choose among {', '.join(PARTS)}")
    radiomap = Radiomap(args.radiomap)
    for part in args.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder)
            if part == "orbits":
                print_orbits(radiomap, args.data, scratch)
            elif part == "real":
                print_real(radiomap, args.data, scratch)
            elif part == "walk":
                print("Simulated walk\n")
                print_fusion(radiomap, partial(fusion.walk, scratch), args.seeds)
            else:
                print("Half-simulated drive: real pseudoranges, simulated Wi-Fi\n")
                print_fusion(radiomap, partial(fusion.drive, args.data, scratch), args.seeds)
        print(flush=True)


if __name__ == "__main__":
    main()
