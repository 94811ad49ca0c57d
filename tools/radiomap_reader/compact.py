"""Decodes the tables of a compact map into the equivalent `field` tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .map_file import RadioMap, Table


def _running_sum(table: Table, column: str) -> NDArray[Any]:
    """Decodes a delta-encoded column. The sum restarts at each emitter's first row."""
    steps = table[column].astype(np.int64)
    sums, first = np.cumsum(steps), np.searchsorted(table["emitter"], table["emitter"])
    return np.asarray(sums - (sums - steps)[first])


def forecasts(radio_map: RadioMap) -> Table:
    if "compact_forecasts" not in radio_map.manifest["tables"]:
        return radio_map.table("field_forecasts")
    table = radio_map.table("compact_forecasts")
    heard, serving, mean, deviation = (
        _running_sum(table, f"{name}_step") % 256
        for name in ("heard", "serving", "mean", "deviation")
    )
    return {
        "emitter": table["emitter"],
        "point": _running_sum(table, "point_step"),
        "heard": np.sin(heard * np.pi / 128) ** 2,
        "serving": np.sin(serving * np.pi / 128) ** 2,
        "mean_dbm": -1.0 * mean,
        "deviation_db": 2 ** (deviation / 7),
    }


def strengths(radio_map: RadioMap) -> Table:
    if "compact_strengths" not in radio_map.manifest["tables"]:
        return radio_map.table("field_strengths")
    table = radio_map.table("compact_strengths")
    return {
        "emitter": table["emitter"],
        "fingerprint": _running_sum(table, "fingerprint_step"),
        "strength": (2.0 * table["strength_code"]) ** 2,
    }
