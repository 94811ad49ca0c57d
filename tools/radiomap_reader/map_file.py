"""Reads a map file: a zip archive that holds a manifest and Parquet tables."""

import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

FORMAT_VERSION = 2

Floats = NDArray[np.float64]
Table = dict[str, NDArray[Any]]


class MapError(ValueError):
    """The file is not a valid map, or lacks a requested table."""


class RadioMap:
    """A map file. Each table is read, and its checksum verified, on request."""

    def __init__(self, path: str | Path) -> None:
        self.path = path
        try:
            self.manifest: dict[str, Any] = json.loads(self._entry("manifest.json"))
        except json.JSONDecodeError as error:
            raise MapError(f"{path}: its manifest is damaged") from error
        if self.manifest.get("format") != "radiomap":
            raise MapError(f"{path} is not a radiomap map")
        if self.manifest["format_version"] > FORMAT_VERSION:
            raise MapError(f"{path} is newer than this reader")
        self.settings: dict[str, Any] = self.manifest["settings"]
        self.points = self.table("points")
        self.emitters = self.table("emitters")

    def _entry(self, name: str) -> bytes:
        try:
            with zipfile.ZipFile(self.path) as archive:
                return archive.read(name)
        except (zipfile.BadZipFile, KeyError) as error:
            raise MapError(f"{self.path} is damaged, or not a radiomap map") from error

    def table(self, name: str) -> Table:
        """Returns a table's columns. Floats are widened to doubles, and missing numbers are NaN."""
        if name not in self.manifest["tables"]:
            raise MapError(f"{self.path} lacks the layer with the table `{name}`")
        content = self._entry(f"{name}.parquet")
        if hashlib.sha256(content).hexdigest() != self.manifest["tables"][name]["sha256"]:
            raise MapError(f"{self.path}: the table `{name}` fails its checksum")
        stored = pq.read_table(pa.BufferReader(content))
        columns = {key: stored[key].to_numpy() for key in stored.column_names}
        return {
            key: column.astype(float) if column.dtype.kind == "f" else column
            for key, column in columns.items()
        }


class Rows:
    """Looks up the rows that have a given value of `key`, in a table sorted by that column."""

    def __init__(self, table: Table, key: str = "emitter") -> None:
        self.table = table
        self._keys = table[key]

    def __getitem__(self, number: int) -> Table:
        first, last = np.searchsorted(self._keys, np.array([number, number + 1], self._keys.dtype))
        return {name: column[first:last] for name, column in self.table.items()}
