"""Compares GNSS and Wi-Fi fusion with each sensor alone. The Wi-Fi is always simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

from simulator.arrays import Floats, distances_along_m, points_along
from simulator.campus import write_campus
from simulator.emitters import ACCESS_POINT_HEIGHT_M, SETBACK_M, mac_addresses
from simulator.geodesy import earth_centred_m, east_north_up
from simulator.motion import gps_errors_m
from simulator.propagation import WIFI, Field
from simulator.settings import Settings, stream

from .recordings import GPS_START, Radiomap, horizontal_m, recordings, urban_route

GAUSSIAN = {"likelihood": "gaussian"}
# With every satellite masked, a fusion locator uses only the radio scans and its motion model.
MASKED = {"elevation_mask_deg": "90"}
RUNS: dict[str, tuple[str, dict[str, str]]] = {
    "pf-gp": ("pf-gp", {}),
    "pf-fusion, radio alone": ("pf-fusion", MASKED),
    "smoother, radio alone": ("smoother", MASKED),
    "pf-gnss": ("pf-gnss", {}),
    "pf-gnss, gaussian": ("pf-gnss", GAUSSIAN),
    "pf-fusion": ("pf-fusion", {}),
    "pf-fusion, gaussian": ("pf-fusion", GAUSSIAN),
    "ekf-fusion": ("ekf-fusion", {}),
    "tracker": ("tracker", {}),
    "smoother": ("smoother", {}),
}
SURVEY_PASSES = 3
SCAN_PERIOD_S = 2


def walk(scratch: Path, seed: int) -> list[Path]:
    """Simulates the campus walk. Returns the survey, the log to locate and the GNSS folder."""
    write_campus(scratch, seed)
    return [scratch / "survey.csv.gz", scratch / "walk.csv.gz", scratch / "gnss"]


def drive(data: Path, scratch: Path, seed: int) -> list[Path]:
    """Like `walk`, but with real pseudoranges and Wi-Fi simulated along their true route.

    The density of access points and the GPS error are those of the sample town.
    """
    route, recording, town = urban_route(data), recordings(data)["urban-drive"], Settings()
    lat_lon = route.to_numpy()
    centred_m = earth_centred_m(lat_lon, 0.0)
    xy_m = (centred_m - centred_m[0]) @ east_north_up(lat_lon[0])[:2].T
    to_degrees = np.linalg.lstsq(xy_m, lat_lon - lat_lon[0])[0]
    rng = stream(seed, "drive")
    field = _access_points(xy_m, town.access_points / town.road_km, rng)
    labels = np.array(mac_addresses(len(field.xyz_m), rng))

    def log(day: int, error_m: float) -> pd.DataFrame:
        rows = np.arange(day % SCAN_PERIOD_S, len(route), SCAN_PERIOD_S)
        scan, emitter = (axis.ravel() for axis in np.indices((len(rows), len(labels))))
        at_m = np.column_stack([xy_m[rows], np.zeros(len(rows))])[scan]
        mean_dbm = field.path_level_dbm(emitter, at_m) + field.shadowing_db(emitter, at_m)
        logged_m = xy_m[rows] + gps_errors_m(
            rows.astype(np.float64), error_m, town.gps_correlation_s, rng
        )
        utc_s = route.index[rows] - recording.leap_s - 86_400 * day
        table = pd.DataFrame((lat_lon[0] + logged_m @ to_degrees)[scan], columns=["lat", "lon"])
        table = table.assign(trip=day, scan=scan, radio="wifi", emitter=labels[emitter])
        table["time"] = (GPS_START + pd.to_timedelta(utc_s, "s")).strftime("%FT%TZ")[scan]
        table["rss"] = field.measure_dbm(mean_dbm, rng)
        return table[table["rss"] >= WIFI.threshold_dbm]

    survey, driven = scratch / "simulated-survey.csv", scratch / "simulated-drive.csv"
    passes = [log(day, town.gps_error_m) for day in range(1, SURVEY_PASSES + 1)]
    pd.concat(passes).to_csv(survey, index=False)
    log(0, 0.0).to_csv(driven, index=False)
    return [survey, driven, *recording.files]


def _access_points(line_m: Floats, per_km: float, rng: np.random.Generator) -> Field:
    length_m = distances_along_m(line_m)[-1]
    at_m = rng.uniform(0, length_m, round(per_km * length_m / 1000))
    ahead_m = points_along(line_m, at_m + 2) - points_along(line_m, at_m - 2)
    normals = ahead_m[:, ::-1] * [-1, 1] / np.linalg.norm(ahead_m, axis=1, keepdims=True)
    setback_m = rng.uniform(*SETBACK_M, (len(at_m), 1)) * rng.choice([-1, 1], (len(at_m), 1))
    xy_m = points_along(line_m, at_m) + setback_m * normals
    return Field(WIFI, np.column_stack([xy_m, np.full(len(xy_m), ACCESS_POINT_HEIGHT_M)]), rng)


def rmse_m(radiomap: Radiomap, files: list[Path], seed: int, names: list[str]) -> dict[str, float]:
    """Returns the RMSE of each named run, over the scans for which it has a fix."""
    survey, log, *gnss = files
    built = survey.with_name("fusion.radiomap")
    radiomap.run("build", survey, "-o", built, "--no-validate", "--force")
    truth = pd.read_csv(log).groupby("scan", sort=False)[["lat", "lon"]].first()
    truth_m = earth_centred_m(truth.to_numpy(), 0.0)
    by_run = {}
    for name in names:
        locator, settings = RUNS[name]
        fixes = radiomap.locate(locator, log, *gnss, "--map", built, "--seed", seed, **settings)
        # Any rows after those of the scans belong to GNSS epochs outside the trip.
        lat_lon = fixes[["lat", "lon"]].to_numpy()[: len(truth)]
        is_fixed = ~np.isnan(lat_lon[:, 0])
        by_run[name] = float(
            np.mean(horizontal_m(lat_lon[is_fixed], truth_m[is_fixed]) ** 2) ** 0.5
        )
    return by_run
