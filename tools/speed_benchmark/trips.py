"""Benchmarks the library: starting a trip, and resolving neighbour cells that have only a code."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from .measure import Bench, Row, run

# The number of physical cell identities in LTE.
CODES = 504


def cells_of(folder: Path) -> pd.DataFrame:
    """Returns the towers, each with the parts of its identity and a physical cell code."""
    cells = pd.read_csv(folder / "towers.csv")
    cells[["plmn", "lac", "cellid"]] = cells.emitter.str.split("_", expand=True)
    mcc, mnc = cells.plmn.str[:3].astype(int), cells.plmn.str[3:].astype(int)
    return cells.assign(mcc=mcc, mnc=mnc, pci=cells.index % CODES)


def write_codes(folder: Path) -> Path:
    """Writes one extra reading per cell with its code, because the simulator's logs have none."""
    path, cells = folder / "codes.csv", cells_of(folder)
    first_log = min((folder / "logs").iterdir())
    start = pd.Timestamp(pd.read_csv(first_log, nrows=1).time[0])
    times = start - pd.to_timedelta(cells.index, unit="h")
    cells = cells.assign(act="LTE", signal=-60, measured_at=times)
    columns = ["mcc", "mnc", "lac", "cellid", "pci", "act", "signal", "measured_at", "lat", "lon"]
    cells[columns].to_csv(path, index=False)
    return path


def with_code_only_neighbours(drive: Path) -> tuple[Path, Path]:
    """Writes the scans that have a neighbour cell twice: unchanged, and with one as a code only."""
    rows, cells = pd.read_csv(drive, dtype={"serving": "Int8"}), cells_of(drive.parent)
    neighbours = rows[rows.serving.eq(0).fillna(False)].groupby("scan").head(1)
    rows = rows[rows.scan.isin(neighbours.scan)].copy()
    paths = drive.with_name("named.csv"), drive.with_name("code-only.csv")
    rows.to_csv(paths[0], index=False)
    by_code = cells.apply(lambda cell: f"{cell.mcc}-{cell.mnc}-{cell.lac}-code{cell.pci}", axis=1)
    rows.loc[neighbours.index, "emitter"] = neighbours.emitter.map(by_code.set_axis(cells.emitter))
    rows.to_csv(paths[1], index=False)
    return paths


def rows(bench: Bench, map_path: Path, drive: Path) -> Iterator[Row]:
    program = bench.binary.parent / "examples/time_trips"
    logs = with_code_only_neighbours(drive)
    timings = run(program, map_path, *3 * logs)
    open_s, start_s, scan_s = (timings.result[key] for key in ("open_s", "start_s", "scan_s"))
    peaks_mb = timings.peak_mb, timings.peak_mb
    yield Row("Starting a second trip", "opening", start_s[1], open_s, *peaks_mb, 1 / 1000)
    seconds = min(scan_s[1::2]), min(scan_s[::2])
    # An unresolved code would take no time, so the note checks that the codes were resolved.
    named, coded = (
        bench.radiomap("locate", log, "--map", map_path, "--locator=posterior").stdout.splitlines()
        for log in logs
    )
    same = sum(a == b for a, b in zip(named[1:], coded[1:], strict=True))
    note = f"The same fix for {same} of {len(named) - 1} scans"
    yield Row("A scan with a code-only neighbour", "without", *seconds, *peaks_mb, 2, note)
