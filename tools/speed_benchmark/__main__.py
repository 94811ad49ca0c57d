"""Prints one Markdown table of times and peak memory."""

import argparse
import os
from pathlib import Path

from . import city, country, embedded, matching, real
from .measure import Bench

PARTS = {
    "jiading": real.jiading,
    "nn": real.neighbours,
    "matching": matching.rows,
    "reading": city.reading,
    "city": city.rows,
    "serve-and-python": city.server_and_python,
    "embedded": embedded.rows,
    "baseline": embedded.beside_baseline,
    "country": country.rows,
    "dask": country.on_dask,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="speed_benchmark", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real surveys")
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default: all"
    )
    parser.add_argument("--radiomap", type=Path, required=True, help="the binary")
    parser.add_argument("--scratch", type=Path, required=True, help="a folder with room for 30 GB")
    parser.add_argument("--baseline", type=Path, help="another binary, for the part `baseline`")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    args.scratch.mkdir(parents=True, exist_ok=True)
    print("| Work | radiomap | Beside | Ratio | Target | Note |\n|---|---|---|---|---|---|")
    for part in args.parts or PARTS:
        for row in PARTS[part](Bench(args.radiomap, args.data, args.scratch, args.baseline)):
            print(row, flush=True)


if __name__ == "__main__":
    main()
