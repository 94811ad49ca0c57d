"""`python -m radiomap_reader SCANS.csv --map MAP --locator NAME` prints each scan's fix as CSV."""

import argparse
import csv
import gzip
import re
import sys
from datetime import datetime
from itertools import groupby
from pathlib import Path

from . import LOCATORS, Locator, RadioMap, Reading, Scan


def read_scans(path: Path) -> list[tuple[str, str, Scan]]:
    """Reads a survey table from `radiomap convert`. Returns each scan's trip, label and content."""
    with (gzip.open if path.suffix == ".gz" else open)(
        path, "rt", encoding="utf-8", newline=""
    ) as file:
        rows = list(csv.DictReader(file))
    scans = []
    for (trip, label), group in groupby(rows, lambda row: (row.get("trip", ""), row["scan"])):
        scan_rows = list(group)
        readings = [
            Reading(
                row["radio"],
                row["emitter"],
                float(row["rss"]) if row["rss"] else None,
                row.get("serving") == "1",
                int(row.get("age_ms") or 0),
            )
            for row in scan_rows
            if row["emitter"]
        ]
        time = scan_rows[0].get("time")
        time_ms = round(1000 * datetime.fromisoformat(time).timestamp()) if time else None
        scans.append((trip, label, Scan(readings, time_ms, scan_rows[0].get("complete") != "0")))
    return scans


def _escape_formula(label: str) -> str:
    """Prefixes an apostrophe to a label that a spreadsheet would run as a formula."""
    return f"'{label}" if re.match(r"[=+@\t\r]|-(?![\d.]+$)", label) else label


def main() -> None:
    parser = argparse.ArgumentParser(prog="radiomap_reader", description=__doc__)
    parser.add_argument("scans", type=Path, help="as `radiomap convert` writes it")
    parser.add_argument("--map", type=Path, required=True)
    parser.add_argument("--locator", choices=LOCATORS, default="posterior")
    args = parser.parse_args()
    try:
        locator, scans = Locator(RadioMap(args.map), args.locator), read_scans(args.scans)
    except KeyError as error:
        parser.error(f"{args.scans} lacks the column {error}; `radiomap convert` writes it")
    except (OSError, ValueError) as error:
        parser.error(str(error))
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["trip", "scan", "lat", "lon", "x", "y", "z", "floor", "r68_m", "r95_m"])
    for trip, trip_scans in groupby(scans, lambda scan: scan[0]):
        locator.new_trip()
        for _, label, scan in trip_scans:
            fields: list[object] = [None] * 8
            if fix := locator.locate(scan):
                place = fix.lat_lon or (None, None)
                fields = [*place, fix.x_m, fix.y_m, fix.z_m, fix.floor, fix.r68_m, fix.r95_m]
            writer.writerow([_escape_formula(trip), _escape_formula(label), *fields])


if __name__ == "__main__":
    main()
