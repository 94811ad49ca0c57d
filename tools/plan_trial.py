"""Does the planned route lower the error more than a random one? `python -m plan_trial BINARY`

For each seed, a simulated town has half of its roads surveyed. Then one map gets a drive along the
planned route, and another a random drive of the same length. All are tested on a drive along every
road.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from simulator.arrays import Floats, distances_along_m, points_along
from simulator.emitters import Emitters
from simulator.geodesy import to_lat_lon
from simulator.motion import TYPICAL_SPEED_M_S, Track, gps_errors_m, scan_times_s
from simulator.osm import write_osm
from simulator.roads import Road
from simulator.routes import Leg, RoutePlanner
from simulator.settings import Settings, stream
from simulator.survey_csv import LOG_HEADER, log_rows
from simulator.town import build_town
from simulator.trips import FIRST_MORNING, Trip

BUDGET_M = 3000.0


@dataclass(frozen=True)
class Errors:
    """Mean errors of `posterior`."""

    before_m: float
    planned_m: float
    random_m: float


class Town:
    """A simulated town in which any line can be driven."""

    def __init__(self, seed: int, folder: Path) -> None:
        self.settings, self.folder = Settings(seed=seed), folder
        self.roads = build_town(self.settings.road_km, stream(seed, "roads"))
        counts = self.settings.access_points, self.settings.cells
        self.emitters = Emitters(self.roads, *counts, stream(seed, "emitters"))
        self.days = 0
        write_osm(folder / "roads.osm", self.roads)

    def drive(self, name: str, lines_m: list[Floats]) -> Path:
        """Logs one trip along each line, at a steady speed, on a new day."""
        rng, path = stream(self.settings.seed, name), self.folder / f"{name}.csv"
        self.days += 1
        rows, first_scan = [LOG_HEADER], 1
        for number, line_m in enumerate(lines_m):
            elapsed_s = scan_times_s(distances_along_m(line_m)[-1] / TYPICAL_SPEED_M_S, rng)
            xy_m = points_along(line_m, elapsed_s * TYPICAL_SPEED_M_S)
            start_ms = (
                int(FIRST_MORNING.astype(np.int64)) + self.days * 86_400_000 + number * 200_000
            )
            trip = Trip(
                label=f"{name}-{number}",
                device="phone",
                first_scan=first_scan,
                unix_ms=start_ms + np.rint(1000 * elapsed_s).astype(np.int64),
                track=Track(elapsed_s, xy_m, np.zeros(len(xy_m), np.int64)),
                gps_xy_m=xy_m + gps_errors_m(elapsed_s, 5.0, 10.0, rng),
                accuracy_m=np.full(len(xy_m), 5.0),
                readings=self.emitters.hear(xy_m, 0.0, rng),
            )
            rows.append(log_rows(trip, self.emitters))
            first_scan += len(xy_m)
        path.write_text("".join(rows), encoding="utf-8")
        return path

    def line_of(self, geojson: Path) -> Floats:
        """A planned route, on the town's own centre lines."""
        lon_lat = json.loads(geojson.read_text())["features"][0]["geometry"]["coordinates"]
        places_m = np.vstack(
            [points_along(road.line_m, np.arange(0.0, road.length_m)) for road in self.roads]
        )
        return np.asarray(places_m[KDTree(to_lat_lon(places_m)[:, ::-1]).query(lon_lat)[1]])


def random_line_m(roads: list[Road], length_m: float, rng: np.random.Generator) -> Floats:
    """A legal route from a random road, which takes no road twice while it can help it."""
    planner = RoutePlanner(roads)
    route: list[Leg] = planner.plan(planner.legs[rng.integers(len(planner.legs))], length_m, rng)
    line_m = np.vstack([roads[leg.road].line_m[:: 1 if leg.forward else -1] for leg in route])
    return points_along(line_m, np.arange(0.0, length_m, 2.0))


def trial(binary: str, seed: int, folder: Path) -> Errors:
    def radiomap(*args: object) -> Any:
        done = subprocess.run(
            [binary, *map(str, args), "--json", "-q"], check=True, stdout=subprocess.PIPE
        )
        return json.loads(done.stdout)

    town, rng = Town(seed, folder), stream(seed, "trial")
    test = town.drive("test", [road.line_m for road in town.roads])
    # The surveyed half is what one crew covers from a random start, with its edges and holes.
    planner = RoutePlanner(town.roads)
    tour = planner.plan(planner.legs[rng.integers(len(planner.legs))], 1e5, rng)
    order = [town.roads[road] for road in dict.fromkeys(leg.road for leg in tour)]
    ends_m = np.cumsum([road.length_m for road in order])
    half = [
        road.line_m for road, end_m in zip(order, ends_m, strict=True) if end_m <= ends_m[-1] / 2
    ]
    survey = [town.drive(name, half) for name in ("first", "second")]

    def mean_m(*logs: Path) -> float:
        # `plan` gets no help from the test drive, and the tuning of other locators is spared.
        built = [
            "--roads",
            folder / "roads.osm",
            "--set",
            "roads.margin_m=2000",
            "-o",
            folder / "map",
            "--force",
        ]
        radiomap(
            "build",
            *survey,
            *logs,
            *built,
            "--no-validate",
            "--no-report",
            "--set",
            "particles.count=10",
        )
        (found,) = radiomap("validate", test, "--map", folder / "map", "--locators", "posterior")[
            "locators"
        ]
        # A scan without a fix counts as the worst that got one.
        return float(
            (found["mean_m"] * found["fixes"] + found["max_m"] * (found["scans"] - found["fixes"]))
            / found["scans"]
        )

    before_m = mean_m()
    route = folder / "route.geojson"
    length_m = radiomap(
        "plan", "--map", folder / "map", "--budget-km", BUDGET_M / 1000, "-o", route
    )["length_m"]
    planned = town.drive("planned", [town.line_of(route)])
    random = town.drive("random", [random_line_m(town.roads, length_m, rng)])
    return Errors(before_m, mean_m(planned), mean_m(random))


def main() -> None:
    print("Simulated. Mean error of posterior in metres.\nseed  before  planned  random")
    found = []
    for seed in range(1, 11):
        with tempfile.TemporaryDirectory() as folder:
            found.append(one := trial(sys.argv[1], seed, Path(folder)))
        print(
            f"{seed:4}  {one.before_m:6.1f}  {one.planned_m:7.1f}  {one.random_m:6.1f}", flush=True
        )
    means_m = [
        fmean(getattr(one, key) for one in found) for key in ("before_m", "planned_m", "random_m")
    ]
    print("mean  {:6.1f}  {:7.1f}  {:6.1f}".format(*means_m))
    wins = sum(one.planned_m < one.random_m for one in found)
    print(f"The planned route did better for {wins} of 10 seeds.")


if __name__ == "__main__":
    main()
