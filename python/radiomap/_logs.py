"""Converts paths and data frames to the engine's logs, and its tables back to data frames."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import polars as pl

from . import _native
from ._errors import warn
from ._progress import Progress, reporting
from ._settings import Settings, as_toml

if TYPE_CHECKING:
    import pandas as pd

FilePath: TypeAlias = str | os.PathLike[str]
Frame: TypeAlias = "pl.DataFrame | pl.LazyFrame | pd.DataFrame"
Logs: TypeAlias = "FilePath | Iterable[FilePath] | Frame"
Steps: TypeAlias = "FilePath | Frame | None"


def read(logs: Logs, *, settings: Settings = None, progress: Progress = None) -> pl.DataFrame:
    """Reads and cleans log files or folders of any format, and returns one survey table.

    The table is the same as `radiomap convert` writes. A warning counts the dropped rows.
    """
    with reporting(progress) as callback:
        return frame_of(as_logs(logs).read(as_toml(settings), callback))


def frame_of(table: _native.Table) -> pl.DataFrame:
    warn(table.warnings)
    if table.dropped_rows:
        counts = "; ".join(f"{reason}: {rows:,}" for reason, rows in table.dropped_rows.items())
        warn([f"rows were dropped ({counts})"])
    return pl.read_parquet(table.parquet)


def as_paths(paths: FilePath | Iterable[FilePath]) -> list[FilePath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def as_logs(logs: Logs, steps: Steps = None) -> _native.Logs:
    if steps is not None:
        return as_logs(logs).with_steps(as_logs(steps))
    if isinstance(logs, str | os.PathLike):
        return _native.Logs.files([logs])
    frame = as_frame(logs)
    if frame is not None:
        content = io.BytesIO()
        compatible = frame.with_columns(
            _parquet_compatible(name, kind) for name, kind in frame.schema.items()
        )
        compatible.write_parquet(content, compression="lz4", statistics=False)
        return _native.Logs.content("frame", content.getvalue())
    paths: list[Any] = list(logs) if isinstance(logs, Iterable) else [logs]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError("logs must be a path, several paths, or one Polars or pandas frame")
    return _native.Logs.files(paths)


def as_frame(value: object) -> pl.DataFrame | None:
    """Converts a Polars or pandas frame to a Polars `DataFrame`. Returns None for other values."""
    if isinstance(value, pl.DataFrame):
        return value
    if isinstance(value, pl.LazyFrame):
        return value.collect()
    pandas = sys.modules.get("pandas")
    return _from_pandas(value) if pandas and isinstance(value, pandas.DataFrame) else None


def _from_pandas(frame: pd.DataFrame) -> pl.DataFrame:
    if index_names := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(index_names)
    columns: list[pl.Series] = []
    for name, column in frame.items():
        try:
            series = pl.Series(pl.from_pandas(column))
        except (ImportError, TypeError, ValueError):
            # PyArrow is missing, or the column mixes numbers and text.
            cells = zip(column, column.isna(), strict=True)
            series = pl.Series(
                [None if is_missing else str(cell) for cell, is_missing in cells], dtype=pl.String
            )
        columns.append(series.alias(str(name)))
    return pl.DataFrame(columns)


def _parquet_compatible(name: str, kind: pl.DataType) -> pl.Expr:
    """Casts a column to a type that the engine's Parquet reader interprets correctly."""
    column = pl.col(name)
    if isinstance(kind, pl.Datetime) and kind.time_zone is None:
        # Naive times are passed as text, so that `ingest.timezone` applies to them.
        return column.dt.to_string("%Y-%m-%dT%H:%M:%S%.3f")
    if isinstance(kind, pl.Time):
        return column.dt.to_string("%H:%M:%S%.3f")
    if isinstance(kind, pl.Duration):
        milliseconds = column.dt.total_milliseconds()
        return milliseconds if name.lower().endswith("ms") else milliseconds / 1000
    if isinstance(kind, pl.UInt32):
        return column.cast(pl.Int64)
    # Float16 and the 128-bit integers are matched by name: the oldest supported Polars lacks them.
    if str(kind) == "Float16":
        return column.cast(pl.Float32)
    if isinstance(kind, pl.Date | pl.UInt64 | pl.Null) or str(kind) in ("Int128", "UInt128"):
        return column.cast(pl.String)
    return column
