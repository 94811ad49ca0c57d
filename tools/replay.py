"""Replays survey tables through the installed C library and npm package, for tests and trials.

A call is a line of tab-separated fields. The programs in `drivers/` print a line for each scan and
each prediction, which is empty if there is no answer.
"""

import io
import os
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

DRIVERS = Path(__file__).with_name("drivers")
FIX_COLUMNS = ["lat", "lon", "x", "y", "floor", "r68_m", "r95_m", "room"]
LEVEL_COLUMNS = ["emitter", "rss", "rss_sd", "p_heard"]
READING_COLUMNS = ["radio", "emitter", "rss", "serving", "age_ms", "range_m", "range_sd_m"]
Command = Sequence[str | Path]


@dataclass(frozen=True)
class Replayed:
    answers: pd.DataFrame
    locating_s: float


def install_c(artefacts: Path, folder: Path, source: Path, is_static: bool) -> Path:
    """Copies the C library into `folder`, and compiles `source` against it there."""
    for name in ("include", "lib"):
        shutil.copytree(artefacts / name, folder / name, dirs_exist_ok=True)
    if is_static:
        (folder / "lib/libradiomap.so").unlink(missing_ok=True)
    query = ["pkg-config", "--cflags", "--libs", *["--static"] * is_static, "radiomap"]
    environment = os.environ | {"PKG_CONFIG_PATH": str(folder / "lib/pkgconfig")}
    flags = subprocess.check_output(query, env=environment, text=True).split()
    strict = ["-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
    program = folder / source.stem
    command: Command = ["cc", *strict, source, *flags, f"-Wl,-rpath,{folder}/lib", "-o", program]
    subprocess.run(command, check=True)
    return program


def install_js(artefacts: Path, folder: Path) -> Path:
    """Installs the npm package into `folder`, and returns the driver there."""
    (package,) = artefacts.resolve().glob("radiomap-*.tgz")
    (folder / "package.json").write_text('{"type": "module"}')
    options = ["--offline", "--silent", "--no-audit", "--no-fund"]
    subprocess.run(["npm", "install", *options, package], cwd=folder, check=True)
    return Path(shutil.copy(DRIVERS / "replay.mjs", folder))


def read_table(path: Path) -> pd.DataFrame:
    """Reads a table as text, and adds `time_ms` if it has times in ISO 8601 or milliseconds."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    if "time" in table:
        if table.time.str.isdigit().all():
            return table.assign(time_ms=table.time.astype("int64"))
        times = pd.to_datetime(table.time, format="ISO8601")
        table["time_ms"] = times.dt.as_unit("ms").astype("int64")
    return table


def _lines(call: str, rows: pd.DataFrame, columns: list[str]) -> list[str]:
    cells = rows.reindex(columns=columns, fill_value="").to_numpy()
    return ["\t".join([call, *map(str, row)]) for row in cells]


def locating(scans: Path, locator: str | None, steps: Path | None = None) -> Iterator[str]:
    """Yields the calls for a survey table. Without a locator, each scan is located on its own."""
    all_steps = (
        read_table(steps) if steps and locator else pd.DataFrame({"trip": [], "time_ms": []})
    )
    for trip, rows in read_table(scans).groupby("trip", sort=False):
        waiting = all_steps[all_steps.trip == trip]
        if locator:
            yield f"follow\t{locator}"
        for _, scan in rows.groupby("scan", sort=False):
            time_ms, complete = scan.time_ms.iloc[0], scan.iloc[0].get("complete", "1")
            due, waiting = waiting[waiting.time_ms <= time_ms], waiting[waiting.time_ms > time_ms]
            yield from _lines("step", due, ["time_ms", "heading", "length_m", "bounce"])
            yield from _lines("reading", scan[scan.emitter != ""], READING_COLUMNS)
            yield f"scan\t{time_ms}\t{complete}"


def predicting(points: Path) -> list[str]:
    columns = ["lat", "lon", "x", "y", "floor", "radio", "emitter"]
    return _lines("predict", read_table(points), columns)


def replay(command: Command, calls: Sequence[str], columns: list[str] = FIX_COLUMNS) -> Replayed:
    text = "".join(f"{call}\n" for call in calls)
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    answers = pd.read_csv(io.StringIO(done.stdout), sep="\t", names=columns, skip_blank_lines=False)
    return Replayed(answers, float(done.stderr))


def distances_m(found: pd.DataFrame, expected: pd.DataFrame) -> "pd.Series[float]":
    """Returns the distance between two tables' positions, in degrees if `expected` has them."""
    if "lat" not in expected:
        return pd.Series(np.hypot(found.x - expected.x, found.y - expected.y))
    east_deg = (found.lon - expected.lon) * np.cos(np.radians(expected.lat))
    return pd.Series(111_700 * np.hypot(found.lat - expected.lat, east_deg))
