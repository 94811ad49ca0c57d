"""A town or city in which any line can be driven, for trials that choose their own routes."""

from pathlib import Path

import numpy as np

from .arrays import Floats, distances_along_m, points_along
from .emitters import Emitters
from .motion import TYPICAL_SPEED_M_S, Track, gps_errors_m, scan_times_s
from .osm import write_osm
from .routes import RoutePlanner
from .settings import Settings, stream
from .survey_csv import LOG_HEADER, log_rows
from .town import build_town
from .trips import FIRST_MORNING, Trip


class World:
    """The same roads and emitters as the simulator generates for these settings."""

    def __init__(self, settings: Settings, folder: Path) -> None:
        self.settings, self.folder = settings, folder
        self.roads = build_town(settings.road_km, stream(settings.seed, "roads"))
        counts = settings.access_points, settings.cells
        self.emitters = Emitters(self.roads, *counts, stream(settings.seed, "emitters"))
        self.day = settings.days

    def write_roads(self) -> Path:
        write_osm(self.folder / "roads.osm", self.roads)
        return self.folder / "roads.osm"

    def drive(self, name: str, lines_m: list[Floats], shift_m: float = 0.0) -> Path:
        """Logs one trip along each line on a new day, with all positions `shift_m` too far east."""
        rng, path = stream(self.settings.seed, name), self.folder / f"{name}.csv"
        self.day += 1
        start_ms = int(FIRST_MORNING.astype(np.int64)) + self.day * 86_400_000
        rows, first_scan = [LOG_HEADER], 1
        for number, line_m in enumerate(lines_m):
            elapsed_s = scan_times_s(distances_along_m(line_m)[-1] / TYPICAL_SPEED_M_S, rng)
            xy_m = points_along(line_m, elapsed_s * TYPICAL_SPEED_M_S)
            gps = self.settings.gps_error_m, self.settings.gps_correlation_s
            trip = Trip(
                label=f"{name}-{number}",
                device="phone-1",
                first_scan=first_scan,
                unix_ms=start_ms + np.rint(1000 * elapsed_s).astype(np.int64),
                track=Track(elapsed_s, xy_m, np.zeros(len(xy_m), np.int64)),
                gps_xy_m=xy_m + gps_errors_m(elapsed_s, *gps, rng) + [shift_m, 0.0],
                accuracy_m=np.full(len(xy_m), self.settings.gps_error_m),
                readings=self.emitters.hear(xy_m, 0.0, rng),
            )
            rows.append(log_rows(trip, self.emitters))
            first_scan, start_ms = first_scan + len(xy_m), int(trip.unix_ms[-1]) + 120_000
        path.write_text("".join(rows), encoding="utf-8")
        return path

    def tour_m(self, length_m: float, rng: np.random.Generator, is_central: bool = False) -> Floats:
        """Return a legal route with few repeats, starting on a random or the most central road."""
        planner = RoutePlanner(self.roads)
        first = planner.legs[rng.integers(len(planner.legs))]
        if is_central:
            first = min(
                planner.legs, key=lambda leg: float(np.abs(self.roads[leg.road].line_m[0]).max())
            )
        route = planner.plan(first, length_m, rng)
        line_m = np.vstack(
            [self.roads[leg.road].line_m[:: 1 if leg.forward else -1] for leg in route]
        )
        return points_along(line_m, np.arange(0.0, length_m, 2.0))
