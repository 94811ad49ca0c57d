"""Causal and centred moving averages of a peer's fixes. Both fill in scans that have no fix."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .peers import Array

WIDTHS_S = (2, 4, 6, 8, 12)
LIVE, AFTER = "live", "after the trip"


def averaged(fixes: Array, scans: pd.DataFrame) -> Iterator[tuple[str, str, Array]]:
    """Yields each average's mode, name and fixes. Scans without times are taken as 1 s apart."""
    times_s = np.arange(len(scans), dtype=float)
    if "time" in scans:
        times = pd.to_datetime(scans.time, format="ISO8601")
        times_s = (times - times.min()).dt.total_seconds().to_numpy()
    has_fix = ~np.isnan(fixes[:, 0])
    smoothed = {(mode, s): np.full_like(fixes, np.nan) for mode in (LIVE, AFTER) for s in WIDTHS_S}
    for trip in scans.groupby(["trip", "device"], sort=False).indices.values():
        sources = trip[has_fix[trip]]
        if len(sources) == 0:
            continue
        ago_s = times_s[trip, None] - times_s[sources]
        is_past = sources <= trip[:, None]
        for width_s in WIDTHS_S:
            exponential = np.where(is_past, -ago_s / width_s, -np.inf)
            smoothed[LIVE, width_s][trip] = mean(exponential, fixes[sources])
            smoothed[AFTER, width_s][trip] = mean(-0.5 * (ago_s / width_s) ** 2, fixes[sources])
    for (mode, width_s), averages in smoothed.items():
        yield mode, f"{width_s} s", averages


def mean(ln_weights: Array, fixes: Array) -> Array:
    """Returns a weighted mean of `fixes` for each row of log weights, or NaN if all are -inf."""
    with np.errstate(invalid="ignore"):
        weights = np.exp(ln_weights - ln_weights.max(axis=1, keepdims=True))
    return np.asarray(weights @ fixes / weights.sum(axis=1, keepdims=True))
