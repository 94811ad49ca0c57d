"""What an engineer would write with scikit-learn instead."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor

Array = NDArray[np.float64]
SCAN = ["trip", "device", "scan"]


def fingerprints(rows: pd.DataFrame, emitters: pd.Index, not_heard_dbm: float) -> Array:
    """One row a scan, in order of appearance, and one column an emitter."""
    scans = rows.groupby(SCAN, sort=False).ngroup()
    known = rows.assign(row=scans, column=emitters.get_indexer(rows.emitter)).query("column >= 0")
    means = known.dropna(subset="rss").groupby(["row", "column"]).rss.mean().reset_index()
    levels = np.full((scans.max() + 1, len(emitters)), not_heard_dbm)
    levels[means.row, means.column] = means.rss
    return levels


def predict(building: pd.DataFrame, places: Array, test: pd.DataFrame) -> dict[str, Array]:
    emitters = pd.Index(building.emitter.dropna().unique())
    known, wanted = (
        fingerprints(rows, emitters, building.rss.min() - 1) for rows in (building, test)
    )
    peers = {
        "scikit-learn 1-NN": KNeighborsRegressor(1, p=1),
        "scikit-learn weighted 5-NN": KNeighborsRegressor(5, weights="distance", p=1),
        # Trying every emitter at every split, the default, makes a weaker forest.
        "scikit-learn random forest": RandomForestRegressor(
            100, max_features="sqrt", random_state=0, n_jobs=-1
        ),
    }
    return {name: peer.fit(known, places).predict(wanted) for name, peer in peers.items()}
