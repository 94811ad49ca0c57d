"""The public GNSS recordings with their ground truth, and a wrapper that runs radiomap on them."""

import gzip
import io
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from simulator.arrays import Floats
from simulator.geodesy import earth_centred_m, east_north_up

GPS_START = pd.Timestamp("1980-01-06", tz="UTC")
PHONE_LAT_LON = (37.422578, -122.081678)


@dataclass(frozen=True)
class Recording:
    observations: Path
    navigation: list[Path]
    leap_s: int
    # The true ECEF position: one row for a static receiver, otherwise one row per GPS second.
    truth_m: pd.DataFrame

    @property
    def files(self) -> list[Path]:
        return [self.observations, *self.navigation]

    def gps_s(self, utc: pd.Series) -> pd.Series:
        since = pd.to_datetime(utc, format="ISO8601") - GPS_START
        return since.dt.total_seconds() + self.leap_s

    def errors_m(self, fixes: pd.DataFrame) -> pd.Series:
        """Returns the horizontal error of each fix that has ground truth, indexed by GPS second."""
        gps_s = fixes["gps_s"] if "gps_s" in fixes else self.gps_s(fixes["time"])
        fixes = fixes.set_index(gps_s.round().astype(int)).dropna(subset="lat")
        if len(self.truth_m) > 1:
            fixes = fixes[fixes.index.isin(self.truth_m.index)]
        truth_m = self.truth_m.loc[fixes.index] if len(self.truth_m) > 1 else self.truth_m
        errors_m = horizontal_m(fixes[["lat", "lon"]].to_numpy(), truth_m.to_numpy())
        return pd.Series(errors_m, fixes.index)

    def share_within_r95(self, fixes: pd.DataFrame) -> float:
        errors_m = self.errors_m(fixes)
        radii_m = fixes["r95_m"].set_axis(self.gps_s(fixes["time"]).round())
        return float((errors_m <= radii_m[errors_m.index].to_numpy()).mean())


def horizontal_m(lat_lon: Floats, truth_m: Floats) -> Floats:
    offset_m = earth_centred_m(lat_lon, 0.0) - truth_m
    return np.asarray(np.linalg.norm(offset_m @ east_north_up(lat_lon[0])[:2].T, axis=1))


def urban_route(data: Path) -> pd.DataFrame:
    """Returns the urban drive's true `lat` and `lon`, indexed by GPS second."""
    names = ["week", "second", "lat", "lon", "height"]
    rows = pd.read_csv(data / "gnss/urban-drive/groundTruth_TST.csv", names=names)
    return rows.set_index(rows["week"] * 604_800 + rows["second"])[["lat", "lon"]]


def recordings(data: Path) -> dict[str, Recording]:
    def find_file(folder: str, pattern: str) -> Path:
        return next((data / "gnss" / folder).glob(pattern))

    def station(folder: str, observations: str, navigation: str, leap_s: int) -> Recording:
        path = find_file(folder, observations)
        text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        position_line = next(line for line in text.splitlines() if b"APPROX POSITION" in line)
        truth_m = pd.DataFrame([list(map(float, position_line.split()[:3]))])
        return Recording(path, [find_file(folder, navigation)], leap_s, truth_m)

    route = urban_route(data)
    return {
        "station": station("station", "*.05o", "*.05n", 13),
        "rinex-4": station("rinex-4", "*MO.rnx.gz", "*MN.rnx.gz", 18),
        "weak-signal": station("weak-signal", "*.obs.gz", "*.nav.gz", 18),
        "android": Recording(
            find_file("android", "pseudoranges*.txt"),
            [find_file("android", "*.16n")],
            17,
            pd.DataFrame(earth_centred_m(np.array([PHONE_LAT_LON]), 0.0)),
        ),
        "urban-drive": Recording(
            find_file("urban-drive", "*.obs"),
            [find_file("urban-drive", "*.19n"), find_file("urban-drive", "*.19b")],
            18,
            pd.DataFrame(earth_centred_m(route.to_numpy(), 0.0), route.index),
        ),
    }


@dataclass(frozen=True)
class Radiomap:
    binary: Path

    def run(self, *args: object) -> str:
        command = [str(arg) for arg in (self.binary, *args, "--quiet")]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout

    def locate(self, locator: str, *args: object, **gnss: object) -> pd.DataFrame:
        """Runs `radiomap locate`. Keyword arguments are settings in the `gnss` section."""
        settings = [f"--set=gnss.{key}={value}" for key, value in gnss.items()]
        return pd.read_csv(io.StringIO(self.run("locate", *args, "--locator", locator, *settings)))
