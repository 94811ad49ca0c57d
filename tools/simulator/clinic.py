"""An indoor survey with everything that a phone and a building offer: ranges, steps and a plan."""

import json
from pathlib import Path
from typing import TextIO

import numpy as np

from .arrays import Floats, distances_along_m, points_along
from .emitters import mac_addresses
from .motion import scan_times_s
from .office import CEILING_M, HAND_HEIGHT_M
from .propagation import INDOOR_WIFI, Field
from .settings import stream
from .text import create_gzip, iso_times

LENGTH_M, WIDTH_M = 60.0, 21.0
ROOM_WIDTH_M, ROOM_DEPTH_M = 6.0, 9.0
ROOMS_PER_SIDE = 10
# Rooms 0 to 9 are on the south side of the corridor, and the others on the north side.
PUBLIC_ROOMS = (1, 4, 8, 12, 15, 17)
ACCESS_POINTS = 6
RANGE_REACH_M = 30.0
RANGE_NOISE_M = 0.6
REFLECTED_SHARE = 0.15
REFLECTION_M = 4.0
STEP_S = 0.55
SURVEY_WALKS, LATER_WALKS = 12, 3
WALKS_PER_DAY = 3
FIRST_WALK = np.datetime64("2024-05-06T09:00:00", "ms")


class Clinic:
    """One floor, with access points that answer ranging requests."""

    def __init__(self, rng: np.random.Generator) -> None:
        x_m = np.linspace(5, LENGTH_M - 5, ACCESS_POINTS)
        y_m = np.where(np.arange(ACCESS_POINTS) % 2, WIDTH_M - 3, 3)
        self.field = Field(INDOOR_WIFI, np.column_stack([x_m, y_m, 0 * x_m + CEILING_M]), rng)
        self.labels = mac_addresses(ACCESS_POINTS, rng)
        self.range_offsets_m = rng.uniform(-1, 1, ACCESS_POINTS)

    def scan(self, xy_m: Floats, rng: np.random.Generator) -> list[str]:
        """Return one scan's CSV rows, starting at the `x` column."""
        emitter = np.arange(ACCESS_POINTS)
        places_m = np.tile([*xy_m, HAND_HEIGHT_M], (ACCESS_POINTS, 1))
        mean_dbm = self.field.path_level_dbm(emitter, places_m)
        mean_dbm += self.field.shadowing_db(emitter, places_m)
        levels_dbm = self.field.measure_dbm(mean_dbm, rng)
        distances_m = np.linalg.norm(self.field.xyz_m - places_m, axis=1)
        is_reflected = rng.random(ACCESS_POINTS) < REFLECTED_SHARE
        ranges_m = rng.normal(distances_m + self.range_offsets_m, RANGE_NOISE_M)
        ranges_m += is_reflected * rng.exponential(REFLECTION_M, ACCESS_POINTS)
        rows = []
        for index in emitter[levels_dbm >= INDOOR_WIFI.threshold_dbm]:
            measured = f"{ranges_m[index]:.2f}" if distances_m[index] < RANGE_REACH_M else ""
            reading = f"wifi,{self.labels[index]},{levels_dbm[index]},{measured}"
            rows.append(f"{xy_m[0]:.2f},{xy_m[1]:.2f},{reading}\n")
        return rows


def write_clinic(folder: Path, seed: int) -> dict[str, int]:
    """Write the survey, the later walks, their steps, the plan and the access points."""
    folder.mkdir(parents=True, exist_ok=True)
    clinic, rng = Clinic(stream(seed, "building")), stream(seed, "walks")
    (folder / "plan.geojson").write_text(_plan(), encoding="utf-8")
    towers = [
        f"wifi,{label},{x_m:.1f},{y_m:.1f}\n"
        for label, (x_m, y_m, _) in zip(clinic.labels, clinic.field.xyz_m, strict=True)
    ]
    (folder / "towers.csv").write_text("radio,emitter,x,y\n" + "".join(towers), encoding="utf-8")
    with (
        create_gzip(folder / "survey.csv.gz") as survey,
        create_gzip(folder / "walks.csv.gz") as later,
        create_gzip(folder / "steps.csv.gz") as steps,
    ):
        for file in (survey, later):
            file.write("trip,time,x,y,radio,emitter,rss,range_m\n")
        steps.write("trip,time,heading\n")
        scans = 0
        for walk in range(SURVEY_WALKS + LATER_WALKS):
            scans += _write_walk(clinic, walk, survey if walk < SURVEY_WALKS else later, steps, rng)
    return {"emitters": ACCESS_POINTS, "walks": SURVEY_WALKS + LATER_WALKS, "scans": scans}


def _write_walk(
    clinic: Clinic, walk: int, log: TextIO, steps: TextIO, rng: np.random.Generator
) -> int:
    """Write one walk's scans and steps, and return the number of its scans."""
    day, hour = divmod(walk, WALKS_PER_DAY)
    start_ms = int(FIRST_WALK.astype(np.int64)) + (24 * day + hour) * 3_600_000

    def starts(elapsed_s: Floats) -> list[str]:
        times = iso_times(start_ms + np.rint(elapsed_s * 1000).astype(np.int64))
        return [f"walk-{walk + 1},{time}," for time in times]

    line_m = _walk_line_m(rng)[:: -1 if walk % 2 else 1]
    speed_m_s = rng.uniform(0.55, 0.8) / STEP_S
    duration_s = distances_along_m(line_m)[-1] / speed_m_s
    scan_s = scan_times_s(duration_s, rng)
    for start, xy_m in zip(starts(scan_s), points_along(line_m, scan_s * speed_m_s), strict=True):
        log.writelines(start + row for row in clinic.scan(xy_m, rng))

    step_s = np.arange(0, scan_s[-1], STEP_S, dtype=np.float64)
    east_m, north_m = np.diff(points_along(line_m, step_s * speed_m_s), axis=0).T
    headings = rng.normal(np.degrees(np.arctan2(east_m, north_m)) + rng.normal(0, 8), 5) % 360
    for start, heading in zip(starts(step_s[1:]), headings, strict=True):
        steps.write(f"{start}{heading:.0f}\n")
    return len(scan_s)


def _room_corner_m(room: int) -> tuple[float, float]:
    side, place = divmod(room, ROOMS_PER_SIDE)
    return place * ROOM_WIDTH_M, side * (WIDTH_M - ROOM_DEPTH_M)


def _walk_line_m(rng: np.random.Generator) -> Floats:
    """Return a walk east along the corridor that visits four of the public rooms."""
    lane_m = WIDTH_M / 2 + rng.uniform(-1, 1)
    line_m = [(1.0, lane_m)]
    for x_m, y_m in sorted(_room_corner_m(room) for room in rng.permutation(PUBLIC_ROOMS)[:4]):
        door_m = x_m + ROOM_WIDTH_M / 2
        seat_m = (door_m + rng.uniform(-2, 2), y_m + rng.uniform(2, ROOM_DEPTH_M - 2))
        line_m += [(door_m, lane_m), seat_m, (door_m, lane_m)]
    return np.array([*line_m, (LENGTH_M - 1, lane_m)])


def _plan() -> str:
    """Return the corridor and the rooms as GeoJSON in the survey's metres, one feature per line."""

    def feature(indoor: str, name: str, corner_m: tuple[float, float], *size_m: float) -> str:
        square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
        geometry = {"type": "Polygon", "coordinates": [(square * size_m + corner_m).tolist()]}
        properties = {"indoor": indoor, "name": name}
        return json.dumps({"type": "Feature", "properties": properties, "geometry": geometry})

    corridor_m = WIDTH_M - 2 * ROOM_DEPTH_M
    features = [feature("corridor", "Corridor", (0, ROOM_DEPTH_M), LENGTH_M, corridor_m)]
    for room in range(2 * ROOMS_PER_SIDE):
        name = f"Room {room + 1}"
        features.append(feature("room", name, _room_corner_m(room), ROOM_WIDTH_M, ROOM_DEPTH_M))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"
