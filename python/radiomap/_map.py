"""The `RadioMap` class, and the functions that build and open one."""

from __future__ import annotations

import html
import json
import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from . import _native
from ._errors import GateError, warn
from ._logs import FilePath, Logs, Steps, as_logs, as_paths, frame_of
from ._progress import Progress, reporting
from ._settings import Settings, as_toml
from ._trip import Trip
from ._validation import failed_gates, validation_frame


def build(
    logs: Logs = (),
    *,
    roads: FilePath | None = None,
    towers: FilePath | None = None,
    floor_plan: FilePath | Iterable[FilePath] = (),
    steps: Steps = None,
    test: Logs | None = None,
    validate: bool = True,
    settings: Settings = None,
    progress: Progress = None,
) -> RadioMap:
    """Builds a map, and validates every locator on held-out scans or on the `test` logs.

    Without logs, the map is predicted from the emitters' positions in `towers`.
    """
    if test is not None and not validate:
        raise ValueError("`test` is only used for validation; remove it or `validate=False`")
    inputs = {
        "roads": roads,
        "towers": towers,
        "floor_plan": as_paths(floor_plan),
        "validate": validate,
        "toml": as_toml(settings),
    }
    test_logs = None if test is None else as_logs(test)
    with reporting(progress) as callback:
        built = RadioMap(_native.Map.build(as_logs(logs, steps), test_logs, inputs, callback))
    warn(built.warnings)
    return built


def open(path: FilePath) -> RadioMap:
    """Opens a map file. Each layer is read when it is first needed."""
    return RadioMap(_native.Map.open(path))


def locators() -> pl.DataFrame:
    """Returns a table of every locator's name and method."""
    return pl.DataFrame(_native.locators(), schema=["locator", "method"], orient="row")


@dataclass(frozen=True)
class Refreshed:
    """The outcome of `RadioMap.refresh`."""

    map: RadioMap
    """The new map, or the old one if the logs held nothing new or a gate failed."""
    replaced: bool
    validation: pl.DataFrame
    """The new map's validation results on held-out parts of the new logs."""
    report: dict[str, Any]
    """The full report, as `radiomap refresh --json` prints it."""


class RadioMap:
    """A radio map, returned by `build` or `open`. It is immutable, so threads may share it.

    The `settings` argument of its methods overrides the settings that the map was built with.
    """

    def __init__(self, native: _native.Map) -> None:
        self._native = native

    @property
    def validation(self) -> pl.DataFrame:
        """The results on held-out scans, one row per locator. Empty if validation was skipped."""
        return validation_frame(json.loads(self._native.validation_json() or "null"))

    @property
    def locators(self) -> list[str]:
        """The names of the locators that can run on this map."""
        return self._native.locators()

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that the map was built with."""
        settings: dict[str, Any] = json.loads(self._native.settings_json())
        return settings

    @property
    def warnings(self) -> list[str]:
        """The warnings about this map."""
        return self._native.warnings()

    @property
    def dropped_rows(self) -> dict[str, int]:
        """The number of log rows that were dropped, by reason."""
        return self._native.dropped_rows()

    @property
    def is_atlas(self) -> bool:
        """Whether the map is an atlas: one split into tiles, and saved as a folder."""
        return self._native.is_atlas()

    def save(self, path: FilePath) -> None:
        """Writes the map atomically, replacing any map at `path`."""
        self._native.save(path)

    def locate(
        self,
        logs: Logs,
        locator: str = "auto",
        *,
        steps: Steps = None,
        settings: Settings = None,
        progress: Progress = False,
    ) -> pl.DataFrame:
        """Returns one row per scan, as `radiomap locate` does, with nulls where there is no fix."""
        with reporting(progress) as callback:
            fixes = self._native.locate(as_logs(logs, steps), locator, as_toml(settings), callback)
        return frame_of(fixes)

    def follow(self, locator: str = "auto", *, settings: Settings = None) -> Trip:
        """Starts a trip that is located scan by scan.

        `smoother` is rejected, because it needs the whole trip at once.
        """
        return Trip(self._native.follow(locator, as_toml(settings)))

    def validate(
        self,
        logs: Logs,
        *,
        steps: Steps = None,
        settings: Settings = None,
        progress: Progress = None,
    ) -> pl.DataFrame:
        """Tests every locator on logs with known positions. Raises `GateError` if a gate fails."""
        with reporting(progress) as callback:
            text, warnings = self._native.validate(
                as_logs(logs, steps), as_toml(settings), callback
            )
        warn(warnings)
        validation = json.loads(text)
        if failed := failed_gates(validation.get("gates", [])):
            raise GateError(f"a gate failed: {failed}")
        return validation_frame(validation)

    def refresh(
        self,
        logs: Logs,
        *,
        roads: FilePath | None = None,
        towers: FilePath | None = None,
        floor_plan: FilePath | Iterable[FilePath] = (),
        steps: Steps = None,
        validate: bool = True,
        settings: Settings = None,
        progress: Progress = None,
    ) -> Refreshed:
        """Builds a new map with these logs added. This map and its file are not changed."""
        inputs = {
            "roads": roads,
            "towers": towers,
            "floor_plan": as_paths(floor_plan),
            "validate": validate,
            "toml": as_toml(settings),
        }
        with reporting(progress) as callback:
            new, text = self._native.refresh(as_logs(logs, steps), inputs, callback)
        report = json.loads(text)
        warn(report["warnings"])
        if failed := failed_gates(report["gates"]):
            warn([f"the old map was kept because a gate failed: {failed}"])
        validation = validation_frame(report["validation"])
        return Refreshed(RadioMap(new) if new else self, new is not None, validation, report)

    def remove(
        self,
        *,
        log: str | Iterable[str] = (),
        trip: str | Iterable[str] = (),
        emitter: str | Iterable[str] = (),
        area: str | Iterable[str] = (),
        progress: Progress = None,
    ) -> RadioMap:
        """Returns a new map without these, like `radiomap remove`. This map is not changed."""
        names = [[it] if isinstance(it, str) else list(it) for it in (log, trip, emitter, area)]
        with reporting(progress) as callback:
            new, text = self._native.remove(names, callback)
        warn(json.loads(text)["warnings"])
        return RadioMap(new) if new else self

    def survey(self) -> pl.DataFrame:
        """Returns the scans that the map is fitted on, as a survey table."""
        return frame_of(self._native.survey())

    def predict(
        self,
        points: Logs,
        *,
        radios: str | Iterable[str] = (),
        operator: str | None = None,
        quantity: str = "rss",
    ) -> pl.DataFrame:
        """Predicts the level at each row of a frame or file, as `radiomap predict` does."""
        request = _signal_request(radios, operator, None, quantity)
        return frame_of(self._native.predict(as_logs(points), request))

    def coverage(
        self,
        *,
        radios: str | Iterable[str] = (),
        operator: str | None = None,
        area: FilePath | Iterable[float] | None = None,
        quantity: str = "rss",
        threshold: float | None = None,
        output: FilePath | None = None,
    ) -> list[dict[str, Any]]:
        """Returns each network's shares, holes and cells, as `radiomap coverage --json` does."""
        request = _signal_request(radios, operator, area, quantity)
        report = json.loads(self._native.coverage(request, threshold, output))
        warn(report["warnings"])
        return list(report["networks"])

    def emitters(
        self,
        names: str | Iterable[str] = (),
        *,
        radios: str | Iterable[str] = (),
        operator: str | None = None,
        area: FilePath | Iterable[float] | None = None,
    ) -> pl.DataFrame:
        """Returns where the named emitters stand, or all of them, as `radiomap emitters` does."""
        request = _signal_request(radios, operator, area, "rss")
        return frame_of(self._native.emitters(_list(names), request))

    def export(
        self,
        path: FilePath,
        format: str = "runtime",
        *,
        compact: bool = False,
        area: FilePath | Iterable[float] | None = None,
        radios: str | Iterable[str] = (),
        layers: str | Iterable[str] = (),
        progress: Progress = None,
    ) -> None:
        """Writes the map as `runtime`, `runtime-atlas`, `geojson`, `kml`, `mls-csv` or `npz`."""
        request: dict[str, object] = {"format": format, "compact": compact, "area": _text(area)}
        request |= {"radios": _list(radios), "layers": _list(layers)}
        with reporting(progress) as callback:
            warnings = self._native.export(path, request, callback)
        warn(warnings)

    def report(self, path: FilePath, *, summary: bool = False) -> None:
        """Writes the report as one HTML page. A `summary` is safe to send to a customer."""
        self._native.write_report(path, summary)

    def _repr_html_(self) -> str:
        """Shows the report in a notebook, in a sandboxed iframe that cannot access the notebook."""
        page = html.escape(self._native.report_html("radiomap"))
        style = "width: 100%; height: 720px; border: 0"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'

    def __repr__(self) -> str:
        return f"<RadioMap with {len(self.locators)} locators>"

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        if self.is_atlas:
            raise TypeError("an atlas cannot be pickled; save it, and open it in the other process")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "map")
            self.save(path)
            return _unpickled, (path.read_bytes(),)


def _unpickled(content: bytes) -> RadioMap:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map")
        path.write_bytes(content)
        return RadioMap(_native.Map.read(path))


def _list(names: str | Iterable[str]) -> list[str]:
    return names.split(",") if isinstance(names, str) else list(names)


def _text(area: FilePath | Iterable[float] | None) -> str | None:
    if isinstance(area, str | os.PathLike):
        return os.fspath(area)
    return None if area is None else ",".join(map(str, area))


def _signal_request(
    radios: str | Iterable[str],
    operator: str | None,
    area: FilePath | Iterable[float] | None,
    quantity: str,
) -> dict[str, object]:
    request = {"radios": _list(radios), "operator": operator}
    return {**request, "area": _text(area), "quantity": quantity}
