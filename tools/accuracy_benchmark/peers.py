"""The peers: standard single-scan baselines, namely k-NN, weighted centroid and tree ensembles."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import normalize

Array = NDArray[np.float64]
SCAN = ["trip", "device", "scan"]
# With more emitters, a dense RSSI matrix is too large and too empty for scikit-learn.
MAX_DENSE_EMITTERS = 1000
AGE_SCALE_MS = 10_000
NEIGHBOURS = (5, 20)
MEASUREMENTS = ["rss", "age_ms", "range_m", "timing_advance"]
TIMING_ADVANCE_M = 78.07
RANGE_NEIGHBOURS = (5, 50, 150)
# For the peers with ranges, this many decibels count as much as one metre.
DB_PER_M = 10
# Trying every emitter at every split, the default, makes a weaker forest.
FOREST = {"n_estimators": 100, "max_features": "sqrt", "random_state": 0, "n_jobs": -1}


@dataclass(frozen=True)
class Readings:
    """The readings of known emitters in a set of scans, one row per scan and emitter."""

    rows: pd.DataFrame
    shape: tuple[int, int]

    @classmethod
    def of(cls, table: pd.DataFrame, emitters: pd.Index, not_heard_dbm: float) -> "Readings":
        scans = table.groupby(SCAN, sort=False).ngroup()
        known = table.assign(row=scans, column=emitters.get_indexer(table.emitter))
        known = known.reindex(columns=["row", "column", *MEASUREMENTS])
        known["range_m"] = known.range_m.fillna(TIMING_ADVANCE_M * known.timing_advance)
        rows = known.query("column >= 0").groupby(["row", "column"], as_index=False).mean()
        rows["above_db"] = (rows.rss - not_heard_dbm).fillna(1).clip(lower=1)
        rows["freshness"] = np.exp(-rows.age_ms.fillna(0) / AGE_SCALE_MS)
        return cls(rows, (scans.max() + 1, len(emitters)))

    def matrix(self, values: pd.Series) -> csr_array:
        return csr_array((values, (self.rows.row, self.rows.column)), self.shape)

    def strengths(self, power: int) -> csr_array:
        return self.matrix(self.rows.above_db**power * self.rows.freshness)


def predict(building: pd.DataFrame, targets: Array, test: pd.DataFrame) -> dict[str, Array]:
    """Returns each peer's estimates of `targets`, which has one row per training scan.

    An estimate is a weighted mean of those rows. A scan without a known emitter gets NaN.
    """
    emitters = pd.Index(building.emitter.dropna().unique())
    known, queries = (
        Readings.of(table, emitters, building.rss.min() - 1) for table in (building, test)
    )
    estimates = dict(sparse_peers(known, targets, queries))
    if len(emitters) <= MAX_DENSE_EMITTERS:
        estimates.update(dense_peers(known, targets, queries))
    if known.rows.range_m.notna().any():
        estimates.update(range_peers(known, targets, queries))
    has_fix = np.isin(np.arange(queries.shape[0]), queries.rows.row)
    return {name: np.where(has_fix[:, None], fixes, np.nan) for name, fixes in estimates.items()}


def cosine(known: csr_array, queries: csr_array) -> Iterator[Array]:
    """Yields each query's cosine similarity to every known scan."""
    unit_columns = normalize(known).T.tocsr()
    for query in normalize(queries):
        yield (query.reshape(1, -1) @ unit_columns).toarray()[0]


def sorensen(known: csr_array, queries: csr_array) -> Iterator[Array]:
    """Yields each query's Sørensen coefficient with every known scan."""
    by_emitter, masses = known.T.tocsr(), known.sum(axis=1)
    for start, end in pairwise(queries.indptr):
        strengths, shared = queries.data[start:end], by_emitter[queries.indices[start:end]]
        lesser = np.minimum(shared.data, np.repeat(strengths, np.diff(shared.indptr)))
        overlaps = np.bincount(shared.indices, lesser, minlength=len(masses))
        yield 2 * overlaps / (masses + strengths.sum() + 1e-12)


def sparse_peers(known: Readings, targets: Array, queries: Readings) -> Iterator[tuple[str, Array]]:
    for measure, (prefix, power) in product([cosine, sorensen], [("", 1), ("squared ", 2)]):
        estimates: dict[int, list[Array]] = {count: [] for count in NEIGHBOURS}
        for similarity in measure(known.strengths(power), queries.strengths(power)):
            best = np.argpartition(-similarity, NEIGHBOURS)
            for count, rows in estimates.items():
                # A training scan that shares no emitter with the query is not a neighbour.
                weights = (similarity[best[:count]] > 0) + 1e-12
                rows.append(weights @ targets[best[:count]] / weights.sum())
        for count, rows in estimates.items():
            yield f"{prefix}{measure.__name__} {count}-NN", np.array(rows)
    centres = normalize(known.strengths(2).T, norm="l1") @ targets
    yield "weighted centroid", normalize(queries.strengths(2), norm="l1") @ centres


def dense_peers(known: Readings, targets: Array, queries: Readings) -> Iterator[tuple[str, Array]]:
    peers = {
        "1-NN": KNeighborsRegressor(1, p=1),
        "weighted 5-NN": KNeighborsRegressor(5, weights="distance", p=1),
        "random forest": RandomForestRegressor(**FOREST),
        "extra trees": ExtraTreesRegressor(**FOREST),
    }
    train_matrix, test_matrix = (
        readings.matrix(readings.rows.above_db).toarray() for readings in (known, queries)
    )
    for name, peer in peers.items():
        yield name, peer.fit(train_matrix, targets).predict(test_matrix)


def range_peers(known: Readings, targets: Array, queries: Readings) -> Iterator[tuple[str, Array]]:
    """Yields the estimates from ranges and levels. A missing range counts as the longest one."""
    longest_m = known.rows.range_m.max()

    def features(readings: Readings) -> Array:
        nearness_m = readings.matrix((longest_m - readings.rows.range_m).fillna(0))
        levels = readings.matrix(readings.rows.above_db / DB_PER_M)
        return np.hstack([nearness_m.toarray(), levels.toarray()])

    peers = {f"{count}-NN": KNeighborsRegressor(count, p=1) for count in RANGE_NEIGHBOURS}
    for name, peer in (peers | {"extra trees": ExtraTreesRegressor(**FOREST)}).items():
        yield f"{name} with ranges", peer.fit(features(known), targets).predict(features(queries))
