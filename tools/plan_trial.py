"""Compares a planned survey route with a random one: `python -m plan_trial BINARY`

For each seed, half of a simulated town's roads are surveyed. Then one map gets a drive along the
planned route, and another a random drive of the same length. All maps are tested on a drive along
every road.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from driver import Radiomap
from simulator.arrays import Floats, points_along
from simulator.geodesy import to_lat_lon
from simulator.routes import RoutePlanner
from simulator.settings import Settings, stream
from simulator.world import World

BUDGET_KM = 3


class Errors(NamedTuple):
    """Mean errors of `posterior`."""

    before_m: float
    random_m: float
    planned_m: float


def half_of_the_roads(town: World, rng: np.random.Generator) -> list[Floats]:
    """Returns the first half of the roads driven from a random start, which leaves uneven gaps."""
    planner = RoutePlanner(town.roads)
    tour = planner.plan(planner.legs[rng.integers(len(planner.legs))], 1e5, rng)
    order = [town.roads[road] for road in dict.fromkeys(leg.road for leg in tour)]
    ends_m = np.cumsum([road.length_m for road in order])
    return [road.line_m for road in order[: np.searchsorted(ends_m, ends_m[-1] / 2)]]


def line_m_of(town: World, geojson: Path) -> Floats:
    """Reads a planned route and snaps it to the simulated town's centre lines."""
    lon_lat = json.loads(geojson.read_text())["features"][0]["geometry"]["coordinates"]
    places_m = np.vstack(
        [points_along(road.line_m, np.arange(0.0, road.length_m)) for road in town.roads]
    )
    return np.asarray(places_m[KDTree(to_lat_lon(places_m)[:, ::-1]).query(lon_lat)[1]])


def trial(radiomap: Radiomap, seed: int, folder: Path) -> Errors:
    town, rng = World(Settings(seed=seed), folder), stream(seed, "trial")
    test = town.drive("test", [road.line_m for road in town.roads])
    half = half_of_the_roads(town, rng)
    survey = [town.drive(name, half) for name in ("first", "second")]
    roads = ["--roads", town.write_roads(), "--set", "roads.margin_m=2000"]

    def mean_m(*logs: Path) -> float:
        return radiomap.mean_error_m(radiomap.build(folder / "map", *survey, *logs, *roads), test)

    before_m, route = mean_m(), folder / "route.geojson"
    outline = radiomap("plan", "--map", folder / "map", "--budget-km", BUDGET_KM, "-o", route)
    random = town.drive("random", [town.tour_m(outline["length_m"], rng)])
    planned = town.drive("planned", [line_m_of(town, route)])
    return Errors(before_m, mean_m(random), mean_m(planned))


def main() -> None:
    print("Simulated. Mean error of posterior in metres.\nseed  before  random  planned")
    row, errors = "{:>4}  {:6.1f}  {:6.1f}  {:7.1f}", []
    for seed in range(1, 11):
        with tempfile.TemporaryDirectory() as folder:
            errors.append(trial(Radiomap(sys.argv[1]), seed, Path(folder)))
        print(row.format(seed, *errors[-1]), flush=True)
    print(row.format("mean", *np.mean(errors, axis=0)))


if __name__ == "__main__":
    main()
