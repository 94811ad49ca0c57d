"""Input scans, and their conversion to the queries that locators receive."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from statistics import fmean
from typing import TypeVar

from .map_file import RadioMap
from .names import Names, normalised

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Reading:
    radio: str
    emitter: str
    level_dbm: float | None = None
    serving: bool = False
    age_ms: int = 0  # how long before the scan's time the reading was taken


@dataclass(frozen=True)
class Scan:
    readings: list[Reading]
    time_ms: int | None = None
    complete: bool = True  # whether an absent emitter means that it was not heard


@dataclass(frozen=True)
class Heard:
    emitter: int
    level_dbm: float | None
    serving: bool
    age_ms: int
    weight: float = 1.0  # `posterior` lowers it for an old reading


@dataclass(frozen=True)
class Query:
    heard: list[Heard]  # the known emitters, once each, sorted by row
    complete: bool
    unknown: int
    strangers: int  # the number of unknown emitters whose radio type is in the map
    elapsed_s: float
    starts_anew: bool


def _grouped(pairs: Iterable[tuple[Key, Reading]]) -> dict[Key, list[Reading]]:
    groups: dict[Key, list[Reading]] = {}
    for key, reading in pairs:
        groups.setdefault(key, []).append(reading)
    return groups


def _heard(emitter: int, readings: list[Reading]) -> Heard:
    levels = [reading.level_dbm for reading in readings if reading.level_dbm is not None]
    serving, age_ms = (
        any(reading.serving for reading in readings),
        min(reading.age_ms for reading in readings),
    )
    return Heard(emitter, fmean(levels) if levels else None, serving, age_ms)


class QueryBuilder:
    """Turns one trip's scans into queries."""

    def __init__(self, radio_map: RadioMap) -> None:
        self._names = Names(radio_map)
        self._settings = radio_map.settings["locate"]
        self.new_trip()

    def new_trip(self) -> None:
        self._last_ms: int | None = None
        self._since_known_s = math.inf

    def next(self, scan: Scan) -> Query:
        elapsed_s = period_s = self._settings["assumed_period_s"]
        if scan.time_ms is not None and self._last_ms is not None:
            elapsed_s = (scan.time_ms - self._last_ms) / 1000
        self._last_ms = scan.time_ms
        self._since_known_s += abs(elapsed_s)
        starts_anew = self._since_known_s > max(self._settings["max_gap_s"], period_s)

        by_name = _grouped(
            (normalised(reading.radio, reading.emitter), reading) for reading in scan.readings
        )
        rows = self._names.find(set(by_name))
        known = _grouped(
            (row, reading)
            for name, row in rows.items()
            if row is not None
            for reading in by_name[name]
        )
        heard = [_heard(row, known[row]) for row in sorted(known)]
        strongest = sorted(
            heard, key=lambda entry: math.inf if entry.level_dbm is None else -entry.level_dbm
        )
        kept = sorted(strongest[: self._settings["strongest"]], key=lambda entry: entry.emitter)
        if kept:
            self._since_known_s = 0.0
        unknown = [radio for (radio, _), row in rows.items() if row is None]
        return Query(
            heard=kept,
            complete=scan.complete and len(kept) == len(heard),
            unknown=len(unknown),
            strangers=sum(radio in self._names.radios for radio in unknown),
            elapsed_s=period_s if starts_anew else max(elapsed_s, 0.0),
            starts_anew=starts_anew,
        )
