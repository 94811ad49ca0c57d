"""Runs each peer as its users would call it. Loading the input is not timed."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from radiomap_reader import RadioMap
from radiomap_reader.map_file import Floats, Rows

Result = TypeVar("Result")


def best_of(times: int, work: Callable[[], Result]) -> tuple[float, Result]:
    runs = []
    for _ in range(times):
        start = time.perf_counter()
        result = work()
        runs.append(time.perf_counter() - start)
    return min(runs), result


def training_sets(radio_map: RadioMap) -> list[tuple[Floats, Floats, Floats]]:
    """Returns positions, RSSI and noise factors for each emitter with unpooled hyperparameters."""
    histograms, models = Rows(radio_map.table("histograms")), radio_map.table("gp_models")
    max_points, sets = radio_map.settings["gp"]["max_training_points"], []
    for emitter, count in zip(
        *(models[key][~models["pooled"]] for key in ("emitter", "training_points")), strict=True
    ):
        rows, cell_m = histograms[emitter], radio_map.manifest["spacing_m"]
        xy_m = np.column_stack([radio_map.points[axis][rows["point"]] for axis in "xy"])
        groups = np.arange(len(xy_m))
        while groups.max() >= max_points:
            cell_m *= 1.15
            groups = np.unique(np.floor(xy_m / cell_m), axis=0, return_inverse=True)[1]
        weights = np.minimum(rows["count"], 4.0)
        totals = np.bincount(groups, weights)
        x_m, y_m, levels = (
            np.bincount(groups, weights * column) / totals for column in (*xy_m.T, rows["mean_dbm"])
        )
        if len(levels) != count:
            raise ValueError("this is not radiomap's training set")
        sets.append((np.column_stack([x_m, y_m]), levels, np.maximum(1 / totals, 0.25)))
    return sets


def gaussian_processes(map_path: str) -> dict[str, Any]:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    class Noise(WhiteKernel):  # type: ignore[misc]
        """White noise scaled by a factor for each training point, as in radiomap."""

        def __init__(
            self, shares: Floats, noise_level: float, noise_level_bounds: tuple[float, float]
        ) -> None:
            super().__init__(noise_level, noise_level_bounds)
            self.shares = shares

        def __call__(self, X: Floats, Y: Floats | None = None, eval_gradient: bool = False) -> Any:
            covariance = np.diag(self.noise_level * self.shares)
            return (covariance, covariance[..., None]) if eval_gradient else covariance

    def fit(xy_m: Floats, levels: Floats, shares: Floats) -> float:
        """Fits one GP with radiomap's initial guess and bounds, and returns its log likelihood."""
        size_m, variance = (
            max(float(np.hypot(*np.ptp(xy_m, axis=0))), 10.0),
            max(float(levels.var()), 1.0),
        )
        kernel = ConstantKernel(0.64 * variance, (0.25, 3600)) * Matern(
            max(size_m / 6, 5), (5, 5 * size_m), nu=1.5
        )
        regressor = GaussianProcessRegressor(kernel + Noise(shares, 0.49 * variance, (0.25, 1600)))
        return float(regressor.fit(xy_m, levels - levels.mean()).log_marginal_likelihood_value_)

    sets, runs = training_sets(RadioMap(map_path)), []
    # On matrices this small, more threads may well be slower. The peer gets whichever is best.
    for threads in (1, None):
        with threadpool_limits(threads), warnings.catch_warnings(action="ignore"):
            runs.append(best_of(2, lambda: [fit(*training) for training in sets]))
    seconds, likelihoods = min(runs)
    return {"seconds": seconds, "likelihoods": likelihoods}


def nearest_neighbours(survey_path: str, test_path: str, p: str) -> dict[str, Any]:
    from sklearn.neighbors import NearestNeighbors

    survey, test = (pd.read_csv(path).dropna(subset="rss") for path in (survey_path, test_path))
    columns, not_heard_dbm = survey.emitter.unique(), survey.rss.min() - 1

    def dense(rows: pd.DataFrame) -> Floats:
        table = rows.pivot_table(index="scan", columns="emitter", values="rss", sort=False)
        return np.ascontiguousarray(
            table.reindex(columns=columns).fillna(not_heard_dbm) - not_heard_dbm
        )

    known, queries = dense(survey), dense(test)
    search = NearestNeighbors(n_neighbors=1, algorithm="brute", p=int(p), n_jobs=-1)
    seconds, _ = best_of(3, lambda: search.fit(known).kneighbors(queries))
    # Where the nearest neighbour is not tied, radiomap must return exactly its position.
    distances, nearest = search.kneighbors(queries, 2)
    places = survey.groupby("scan", sort=False)[["x", "y"]].first().to_numpy()[nearest[:, 0]]
    is_untied = distances[:, 1] > distances[:, 0] + 1e-6
    return {
        "seconds": seconds,
        "scans": test.scan.unique()[is_untied].tolist(),
        "places": places[is_untied].tolist(),
    }


def read_csv(folder: str) -> dict[str, Any]:
    logs = sorted(Path(folder).iterdir())
    seconds, tables = best_of(1, lambda: [pd.read_csv(log, skiprows=1) for log in logs])
    return {"seconds": seconds, "rows": sum(map(len, tables))}


def map_matching(task_path: str) -> dict[str, Any]:
    from leuvenmapmatching.map.inmem import InMemMap
    from leuvenmapmatching.matcher.distance import DistanceMatcher

    task = json.loads(Path(task_path).read_text())

    def match() -> list[list[float]]:
        graph = InMemMap("town", use_latlon=False, use_rtree=True, index_edges=True)
        for node, place in enumerate(task["nodes"]):
            graph.add_node(node, tuple(place))
        for start, end in task["edges"]:
            graph.add_edge(start, end)
        places: list[list[float]] = []
        for trip in task["trips"]:
            done = 0
            # The matcher stops when it loses the road, so restart it on the rest of the trip.
            while done < len(trip):
                matcher = DistanceMatcher(
                    graph,
                    max_dist=40,
                    obs_noise=8,
                    obs_noise_ne=40,
                    dist_noise=10,
                    max_lattice_width=10,
                )
                matcher.match([tuple(place) for place in trip[done:]])
                matched = [
                    list(state.edge_m.pi)
                    for state in matcher.lattice_best or []
                    if state.obs_ne == 0
                ]
                places += matched or [[1e6, 1e6]]  # on no road
                done += max(len(matched), 1)
        return places

    seconds, places = best_of(1, match)
    return {"seconds": seconds, "places": places}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
