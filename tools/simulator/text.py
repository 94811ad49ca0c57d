"""Text output that is the same on every run."""

import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from .arrays import Floats, Ints
from .geodesy import DECIMALS, to_lat_lon


@contextmanager
def create_gzip(path: Path) -> Iterator[TextIO]:
    """A gzipped text file whose header holds neither a time nor a name."""
    with (
        path.open("wb") as raw,
        gzip.GzipFile(filename="", mode="wb", compresslevel=6, fileobj=raw, mtime=0) as packed,
        io.TextIOWrapper(packed, encoding="utf-8", newline="\n") as text,
    ):
        yield text


def iso_times(unix_ms: Ints) -> list[str]:
    """Times such as 2024-05-06T07:03:10.250Z."""
    return [f"{time}Z" for time in np.datetime_as_string(unix_ms.astype("datetime64[ms]"))]


def lat_lon_fields(xy_m: Floats) -> list[str]:
    """Each position as the two CSV fields `lat,lon`."""
    return [f"{lat:.{DECIMALS}f},{lon:.{DECIMALS}f}" for lat, lon in to_lat_lon(xy_m).tolist()]
