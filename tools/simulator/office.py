"""An indoor survey: two floors with a corridor down the middle, in metres on a site plan."""

from pathlib import Path

import numpy as np

from .arrays import Floats, distances_along_m, points_along
from .emitters import mac_addresses
from .motion import scan_times_s
from .propagation import INDOOR_WIFI, Field
from .settings import stream
from .text import create_gzip, iso_times

LENGTH_M, WIDTH_M = 48.0, 18.0
CORRIDOR_Y_M = WIDTH_M / 2
FLOORS = 2
STOREY_M = 3.5
HAND_HEIGHT_M = 1.2
CEILING_M = 2.8
FLOOR_LOSS_DB = 14.0
POINT_SPACING_M = 3.0
SCANS_PER_POINT = 5
WALKS = 6
ROOMS_PER_FLOOR = 2
FIRST_WALK = np.datetime64("2024-05-07T09:00:00", "ms")


class Building:
    """Ten access points under each ceiling, in two rows."""

    def __init__(self, rng: np.random.Generator) -> None:
        xyz_m = np.array(
            [
                (x_m, y_m, floor * STOREY_M + CEILING_M)
                for floor in range(FLOORS)
                for x_m in np.linspace(4, LENGTH_M - 4, 5)
                for y_m in (4, WIDTH_M - 4)
            ]
        )
        xyz_m[:, :2] += rng.uniform(-3, 3, (len(xyz_m), 2))
        self.field = Field(INDOOR_WIFI, xyz_m, rng)
        self.labels = mac_addresses(len(xyz_m), rng)

    def scan(self, xyz_m: Floats, rng: np.random.Generator) -> list[str]:
        """Return one scan's CSV rows, starting at the `x` column."""
        emitter = np.arange(len(self.labels))
        places_m = np.tile(xyz_m, (len(emitter), 1))
        floor = int(xyz_m[2] // STOREY_M)
        mean_dbm = self.field.path_level_dbm(emitter, places_m)
        mean_dbm -= FLOOR_LOSS_DB * np.abs(self.field.xyz_m[:, 2] // STOREY_M - floor)
        # Each floor samples a distant part of the same field, so that its shadowing is independent.
        mean_dbm += self.field.shadowing_db(emitter, places_m + 1000.0 * floor)
        place = "{:.2f},{:.2f},{:.2f},{}".format(*xyz_m, floor)
        return [
            f"{place},wifi,{label},{rss_dbm}\n"
            for label, rss_dbm in zip(
                self.labels, self.field.measure_dbm(mean_dbm, rng), strict=True
            )
            if rss_dbm >= INDOOR_WIFI.threshold_dbm
        ] or [f"{place},,,\n"]


def write_office(folder: Path, seed: int) -> dict[str, int]:
    """Write the survey and the walks, and return counts of their contents."""
    folder.mkdir(parents=True, exist_ok=True)
    building = Building(stream(seed, "building"))
    points_m = [
        np.array([x_m, y_m, floor * STOREY_M + HAND_HEIGHT_M])
        for floor in range(FLOORS)
        for x_m in np.arange(0, LENGTH_M + 1, POINT_SPACING_M)
        for y_m in np.arange(0, WIDTH_M + 1, POINT_SPACING_M)
    ]
    scans = 0
    rng = stream(seed, "points")
    with create_gzip(folder / "survey.csv.gz") as file:
        file.write("scan,x,y,z,floor,radio,emitter,rss\n")
        for point_m in np.repeat(points_m, SCANS_PER_POINT, axis=0):
            scans += 1
            file.writelines(f"{scans},{row}" for row in building.scan(point_m, rng))
    survey_scans = scans

    rng = stream(seed, "walks")
    with create_gzip(folder / "walks.csv.gz") as file:
        file.write("trip,scan,time,x,y,z,floor,radio,emitter,rss\n")
        for walk in range(WALKS):
            line_m = _walk_line_m(walk % FLOORS, rng)
            speed_m_s = rng.uniform(0.9, 1.3)
            elapsed_s = scan_times_s(distances_along_m(line_m)[-1] / speed_m_s, rng)
            start_ms = int(FIRST_WALK.astype(np.int64)) + walk * 1_800_000
            times = iso_times(start_ms + np.rint(elapsed_s * 1000).astype(np.int64))
            for time, xyz_m in zip(times, points_along(line_m, elapsed_s * speed_m_s), strict=True):
                scans += 1
                start = f"walk-{walk + 1},{scans},{time},"
                file.writelines(start + row for row in building.scan(xyz_m, rng))
    return {
        "emitters": len(building.labels),
        "points": len(points_m),
        "survey_scans": survey_scans,
        "walk_scans": scans - survey_scans,
    }


def _walk_line_m(first_floor: int, rng: np.random.Generator) -> Floats:
    """Return a walk west along one corridor, over the stairs and back east, visiting some rooms."""
    halves = []
    for floor in (first_floor, 1 - first_floor):
        plan_m = [(0.0, CORRIDOR_Y_M), (4.0, CORRIDOR_Y_M)]
        for door_m in np.sort(rng.uniform(6, LENGTH_M - 3, ROOMS_PER_FLOOR)):
            desk_y_m = CORRIDOR_Y_M + rng.choice([-1, 1]) * rng.uniform(4, CORRIDOR_Y_M - 1)
            plan_m += [(door_m, CORRIDOR_Y_M), (door_m, desk_y_m), (door_m, CORRIDOR_Y_M)]
        plan_m.append((LENGTH_M - 1, CORRIDOR_Y_M))
        halves.append(np.array([(*xy_m, floor * STOREY_M + HAND_HEIGHT_M) for xy_m in plan_m]))
    landing_m = (halves[0][0] + halves[1][0]) / 2
    return np.vstack([halves[0][:0:-1], landing_m, halves[1][1:]])
