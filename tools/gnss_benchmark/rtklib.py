"""Runs RTKLIB's single-point positioning as the reference solution."""

import re
import subprocess
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from simulator.satellites import LIGHT_M_S, header

from .recordings import GPS_START, Radiomap, Recording

OPTIONS = "pos1-posmode=single\npos1-elmask=15\npos1-ionoopt=brdc\npos1-tropopt=saas\n"
SYSTEM_BITS = {"G": 1, "E": 8, "J": 16, "C": 32}
TRACED = re.compile(r"^4 (\S+ \S+) sat= *\d+ rs= *(\S+) +(\S+) +(\S+) dts= *(\S+)", re.MULTILINE)
WEEK_NS = 604_800 * 10**9


def solve(files: list[Path], scratch: Path, systems: str = "G", trace: int = 0) -> pd.DataFrame:
    """Returns `gps_s`, `lat` and `lon` for each epoch that RTKLIB solves."""
    observations, *navigation = files
    if observations.suffix == ".txt":
        observations = _as_rinex(observations, scratch / "phone.obs")
    options, out = scratch / "rtklib.conf", scratch / "rtklib.pos"
    bits = sum(SYSTEM_BITS[system] for system in systems)
    options.write_text(f"{OPTIONS}pos1-navsys={bits}\nout-timeform=tow\n")
    command = ["rnx2rtkp", "-k", options, "-x", trace, "-o", out, observations, *navigation]
    subprocess.run([str(word) for word in command], capture_output=True, check=True)
    names = ["week", "second", "lat", "lon"]
    rows = pd.read_csv(out, sep=r"\s+", comment="%", usecols=range(4), names=names)
    return rows.assign(gps_s=rows["week"] * 604_800 + rows["second"])


def orbit_differences_m(
    radiomap: Radiomap, recording: Recording, scratch: Path, systems: str = "G"
) -> pd.DataFrame:
    """Returns each pseudorange's satellite position (`place`) and `clock` difference to RTKLIB."""
    radiomap.run("convert", *recording.files, "-o", scratch / "ranges.csv")
    ours = pd.read_csv(scratch / "ranges.csv")
    ours = ours[ours["satellite"].str[0].isin(list(systems))]
    solve(recording.files, scratch, systems, trace=4)
    traced = pd.DataFrame(TRACED.findall((scratch / "rtklib.pos.trace").read_text()))
    sent_s = (pd.to_datetime(traced[0], utc=True) - GPS_START).dt.total_seconds()
    reference = traced[[1, 2, 3, 4]].to_numpy(dtype=np.float64)
    by_second = pd.Series(range(len(reference))).groupby(sent_s.round()).agg(list)
    rows = []
    for gps_s, row in zip(recording.gps_s(ours["time"]), ours.itertuples(), strict=True):
        near = reference[[i for s in (-1, 0, 1) for i in by_second.get(round(gps_s) + s, [])]]
        place_m = [row.satellite_x_m, row.satellite_y_m, row.satellite_z_m]
        distances_m = np.linalg.norm(near[:, :3] - place_m, axis=1)
        clock_m = near[distances_m.argmin(), 3] * 1e-9 * LIGHT_M_S
        rows.append((distances_m.min(), abs(clock_m - row.satellite_clock_m)))
    return pd.DataFrame(rows, columns=["place", "clock"])


def _as_rinex(log: Path, path: Path) -> Path:
    """Converts a GPS-only GnssLogger file, which RTKLIB cannot read, to RINEX."""
    lines = log.read_text().splitlines()
    names = next(line for line in lines if line.startswith("# Raw,")).replace(" ", "").split(",")
    epochs = defaultdict(list)
    for line in lines:
        row = dict(zip(names, line.split(","), strict=False))
        if line.startswith("Raw,") and int(row["ReceivedSvTimeUncertaintyNanos"]) <= 500:
            received_ns = int(row["TimeNanos"]) - int(row["FullBiasNanos"])
            flight_ns = received_ns % WEEK_NS - int(row["ReceivedSvTimeNanos"])
            epochs[received_ns].append(f"G{int(row['Svid']):02}{flight_ns * LIGHT_M_S / 1e9:14.3f}")
    text = header("OBSERVATION DATA", [("G    1 C1C", "SYS / # / OBS TYPES")])
    for received_ns, rows in epochs.items():
        minute = GPS_START + pd.Timedelta(minutes=received_ns // (60 * 10**9))
        second = received_ns % (60 * 10**9) / 1e9
        text += "\n".join([f"> {minute:%Y %m %d %H %M}{second:11.7f}  0{len(rows):3}", *rows, ""])
    path.write_text(text.replace("SIMULATED: nothing here was measured", f"{'':36}"))
    return path
