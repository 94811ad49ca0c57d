"""Live tracking of one receiver, scan by scan."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

import polars as pl

from . import _native
from ._logs import Frame, as_frame


class Reading(NamedTuple):
    """One emitter's reading in a scan. A plain tuple of the same fields is also accepted."""

    radio: str
    emitter: str
    rss: float | None = None
    """The RSSI in dBm."""
    age_ms: float = 0
    serving: bool = False
    range_m: float | None = None
    range_sd_m: float | None = None
    timing_advance: float | None = None


@dataclass(frozen=True)
class Fix:
    """A position and its uncertainty."""

    lat: float | None
    """None if the map is a site plan that is not georeferenced."""
    lon: float | None
    x: float
    """The site plan's x coordinate, or the distance east of the map's anchor, in metres."""
    y: float
    z: float | None
    floor: int | None
    r68_m: float
    r95_m: float
    is_calibrated: bool
    """Whether the radii were calibrated on held-out scans."""
    room: str | None = None
    """The name of the room or corridor, if the map has a floor plan."""


class Trip:
    """Tracks one receiver. Create it with `RadioMap.follow`."""

    def __init__(self, native: _native.Trip) -> None:
        self._native = native
        self.why_no_fix: str | None = None
        """The reason why the last scan got no fix, or None if it got one."""

    def locate(
        self,
        scan: Iterable[tuple[Any, ...]] | Frame,
        *,
        time: datetime | str | float | None = None,
        complete: bool | None = None,
    ) -> Fix | None:
        """Locates the trip's next scan, given as readings or as rows of a survey table.

        A numeric `time` is in seconds on any monotonic clock. Set `complete` to False if the scan
        may omit emitters that were in range. Both default to a frame's columns of the same name.
        """
        frame = as_frame(scan)
        if frame is None:
            readings = [Reading(*reading) for reading in scan]  # type: ignore[union-attr]
        else:
            readings, first = _readings(frame), frame.row(0, named=True) if len(frame) else {}
            time = first.get("time") if time is None else time
            complete = first.get("complete") if complete is None else complete
        time_ms = None if time is None else _time_ms(time)
        answer = self._native.locate(readings, time_ms, complete is None or bool(complete))
        return self._fix(answer)

    def step(
        self,
        time: datetime | str | float,
        heading: float,
        *,
        length_m: float | None = None,
        bounce: float | None = None,
    ) -> Fix | None:
        """Adds a pedestrian's step, and returns the fix after it.

        `heading` is in degrees clockwise from north, or from the y axis of a site plan.
        """
        return self._fix(self._native.step(_time_ms(time), heading, length_m, bounce))

    def _fix(self, answer: dict[str, Any] | str) -> Fix | None:
        self.why_no_fix = answer if isinstance(answer, str) else None
        return None if isinstance(answer, str) else Fix(**answer)


def _readings(frame: pl.DataFrame) -> list[Reading]:
    if not {"radio", "emitter"} <= set(frame.columns):
        raise ValueError("a scan's frame needs the columns `radio` and `emitter`")
    return [
        Reading(
            row["radio"],
            str(row["emitter"]),
            row.get("rss"),
            row.get("age_ms") or 0,
            bool(row.get("serving")),
            row.get("range_m"),
            row.get("range_sd_m"),
            row.get("timing_advance"),
        )
        for row in frame.iter_rows(named=True)
        if row["emitter"] is not None
    ]


def _time_ms(time: datetime | str | float) -> int:
    if isinstance(time, str):
        time = datetime.fromisoformat(time)
    if isinstance(time, datetime):
        return round(1000 * (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp())
    # As in logs, a number too large to be Unix seconds is read as milliseconds.
    return round(time if time > 1e11 else 1000 * time)
