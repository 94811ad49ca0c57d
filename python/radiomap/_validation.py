"""Converts validation results to a data frame, and failed gates to text."""

from typing import Any

import polars as pl

_ERRORS = ["mean_m", "rmse_m", "p50_m", "p67_m", "p90_m", "p95_m", "max_m"]
_SHARES = ["within_r68", "within_r95", "floor_hit_rate"]
_COLUMNS = {
    "locator": pl.String,
    "scans": pl.Int64,
    "fixes": pl.Int64,
    **dict.fromkeys([*_ERRORS, "p50_low_m", "p50_high_m", *_SHARES], pl.Float64),
    "skipped": pl.String,
}


def validation_frame(validation: dict[str, Any] | None) -> pl.DataFrame:
    """Returns one row per locator, or no rows if `validation` is None."""
    rows = []
    for figures in validation["locators"] if validation else []:
        low_m, high_m = figures.get("p50_interval_m") or (None, None)
        row = figures | {"locator": figures["name"], "p50_low_m": low_m, "p50_high_m": high_m}
        rows.append([row.get(column) for column in _COLUMNS])
    return pl.DataFrame(rows, schema=_COLUMNS, orient="row")


def failed_gates(gates: list[dict[str, Any]]) -> str:
    """Describes the gates that failed. Returns an empty string if all passed."""
    return "; ".join(
        f"{gate['kind']} on {gate['on']} is {gate['value']}, and its limit is {gate['limit']}"
        for gate in gates
        if not gate["passed"]
    )
