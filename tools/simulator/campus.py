"""A walk with Wi-Fi and pseudoranges: across a yard between two buildings, and into one."""

from pathlib import Path

import numpy as np

from .arrays import Bools, Floats, distances_along_m, points_along
from .emitters import mac_addresses
from .propagation import INDOOR_WIFI, Field
from .pseudoranges import Recorder
from .satellites import gps_seconds
from .settings import stream
from .text import create_gzip, iso_times, lat_lon_fields

# The coordinates of each building's west, south, east and north walls.
BUILDINGS_M = np.array([[0.0, 40.0, 48.0, 56.0], [0.0, -16.0, 48.0, 0.0]])
EAVES_M = 10.0
ACCESS_POINTS_PER_BUILDING = 6
WALL_LOSS_DB = 6.0
# Further in than this from an outer wall, no satellite is received.
WINDOW_REACH_M = 5.0
POINT_SPACING_M = 4.0
SCANS_PER_POINT = 3
SCAN_PERIOD_S = 2
START = np.datetime64("2024-05-07T09:00:00", "ms")
ROUTE_M = np.array(
    [(46, 20), (26, 10), (4, 4), (4, 22), (30, 26), (44, 37), (10, 37), (10, 48), (24, 48)]
    + [(24, 54), (24, 48), (42, 48), (42, 43)],
    dtype=np.float64,
)


def depth_indoors_m(xy_m: Floats) -> Floats:
    """Return the distance to the nearest outer wall. It is negative outdoors."""
    low, high = BUILDINGS_M[:, None, :2], BUILDINGS_M[:, None, 2:]
    return np.asarray(np.minimum(xy_m - low, high - xy_m).min(axis=2).max(axis=0))


def skyline_deg(xy_m: Floats, azimuth: Floats) -> Floats:
    """Return the skyline's elevation at each azimuth. Outdoors, the eaves set it.

    Indoors no satellite is in line of sight, but near a window the high ones arrive by reflection.
    """
    heading = np.stack([np.sin(azimuth), np.cos(azimuth)], axis=-1)
    skyline = np.zeros(azimuth.shape)
    for walls_m in BUILDINGS_M:
        crossings_m = (walls_m.reshape(2, 1, 1, 2) - xy_m[:, None]) / heading
        enters_m, leaves_m = crossings_m.min(axis=0).max(axis=-1), crossings_m.max(axis=0).min(-1)
        is_hit: Bools = (enters_m > 0) & (enters_m < leaves_m)
        skyline = np.maximum(skyline, is_hit * np.degrees(np.arctan2(EAVES_M, enters_m)))
    depth_m = depth_indoors_m(xy_m)[:, None]
    return np.asarray(np.where(depth_m > 0, np.where(depth_m < WINDOW_REACH_M, 90, 180), skyline))


class Site:
    def __init__(self, rng: np.random.Generator) -> None:
        count = ACCESS_POINTS_PER_BUILDING
        xy_m = np.vstack([rng.uniform(b[:2] + 1, b[2:] - 1, (count, 2)) for b in BUILDINGS_M])
        self.field = Field(INDOOR_WIFI, np.column_stack([xy_m, np.full(len(xy_m), 1.6)]), rng)
        self.labels = mac_addresses(len(xy_m), rng)

    def scan(self, xy_m: Floats, rng: np.random.Generator) -> list[str]:
        """Return one scan's CSV rows, starting at the `lat` column."""
        emitter = np.arange(len(self.labels))
        places_m = np.tile([*xy_m, 0.0], (len(emitter), 1))
        is_inside = ((BUILDINGS_M[:, :2] < xy_m) & (xy_m < BUILDINGS_M[:, 2:])).all(axis=1)
        walls = np.repeat(np.where(is_inside, 0, 1 + is_inside.sum()), ACCESS_POINTS_PER_BUILDING)
        mean_dbm = self.field.path_level_dbm(emitter, places_m) - WALL_LOSS_DB * walls
        levels = self.field.measure_dbm(mean_dbm + self.field.shadowing_db(emitter, places_m), rng)
        (place,) = lat_lon_fields(xy_m[None])
        return [
            f"{place},wifi,{label},{rss_dbm}\n"
            for label, rss_dbm in zip(self.labels, levels, strict=True)
            if rss_dbm >= INDOOR_WIFI.threshold_dbm
        ] or [f"{place},,,\n"]


def write_campus(folder: Path, seed: int) -> dict[str, int]:
    """Write the survey, the walk and its GNSS files, and return counts of their contents."""
    recorder = Recorder(folder / "gnss", stream(seed, "campus constellation"))
    site, rng = Site(stream(seed, "site")), stream(seed, "points")
    low_m, high_m = BUILDINGS_M[:, :2].min(axis=0), BUILDINGS_M[:, 2:].max(axis=0)
    axes_m = (np.arange(low + 2, high, POINT_SPACING_M) for low, high in np.c_[low_m, high_m])
    points_m = np.stack(np.meshgrid(*axes_m), axis=-1).reshape(-1, 2)
    with create_gzip(folder / "survey.csv.gz") as file:
        file.write("scan,lat,lon,radio,emitter,rss\n")
        for scan, point_m in enumerate(np.repeat(points_m, SCANS_PER_POINT, axis=0), start=1):
            file.writelines(f"{scan},{row}" for row in site.scan(point_m, rng))

    rng = stream(seed, "walk")
    speed_m_s = rng.uniform(0.9, 1.3)
    elapsed_s = np.arange(int(distances_along_m(ROUTE_M)[-1] / speed_m_s))
    xy_m = points_along(ROUTE_M, speed_m_s * elapsed_s.astype(np.float64))
    # The start time depends on the seed, so that the satellite geometry varies.
    unix_ms = START.astype(np.int64) + 1000 * (int(rng.integers(8 * 3600)) + elapsed_s)
    scans = list(zip(iso_times(unix_ms), xy_m, strict=True))[::SCAN_PERIOD_S]
    with create_gzip(folder / "walk.csv.gz") as file:
        file.write("scan,time,lat,lon,radio,emitter,rss\n")
        for scan, (time, place_m) in enumerate(scans, start=1):
            file.writelines(f"{scan},{time},{row}" for row in site.scan(place_m, rng))
    pseudoranges = recorder.record(
        "walk", gps_seconds(unix_ms), xy_m, lambda azimuth: skyline_deg(xy_m, azimuth), rng
    )
    recorder.finish()
    return {
        "emitters": len(site.labels),
        "points": len(points_m),
        "walk_scans": len(scans),
        "pseudoranges": pseudoranges,
    }
