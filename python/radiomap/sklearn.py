"""Radiomap as a scikit-learn estimator. It needs the extra `radiomap[sklearn]`."""

from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from ._errors import warn
from ._map import build
from ._settings import Settings, dotted

__all__ = ["FingerprintRegressor"]

Floats = NDArray[np.float64]


class FingerprintRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Predicts positions from an RSSI matrix with one row per scan and one column per emitter.

    Values are in dBm. NaN, zero and positive numbers mean "not heard", and so does `missing`.
    The targets are x and y in metres, or latitude and longitude with `degrees`, and optionally z.
    `locator` must be a single-scan locator, and `settings` is passed to `radiomap.build`.
    After `fit`, `map_` is the `RadioMap`.
    """

    def __init__(
        self,
        locator: str = "posterior",
        *,
        missing: float | None = None,
        degrees: bool = False,
        settings: Settings = None,
    ) -> None:
        self.locator = locator
        self.missing = missing
        self.degrees = degrees
        self.settings = settings

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        floors: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Builds the map. `groups` labels each scan's walk or receiver; tuning holds out groups."""
        # Drop the old map first, so that a failed fit cannot leave it paired with the new shape of
        # X.
        self.__dict__.pop("map_", None)
        levels_dbm, places = self._levels(X, reset=True), np.asarray(y, dtype=float)
        check_consistent_length(levels_dbm, places, floors, groups)
        if places.ndim != 2 or places.shape[1] not in (2, 3) or not np.isfinite(places).all():
            raise ValueError("y must be two or three columns of numbers, with none missing")
        self.columns_ = (["lat", "lon", "z"] if self.degrees else ["x", "y", "z"])[
            : places.shape[1]
        ]
        self.centre_ = places.mean(axis=0)
        scans = pl.DataFrame(places, schema=self.columns_, orient="row")
        if floors is not None:
            scans = scans.with_columns(floor=np.asarray(floors))
        if groups is not None:
            scans = scans.with_columns(trip=np.unique(groups, return_inverse=True)[1])
        settings = {"validation.locators": self.locator, **dotted(self.settings or {})}
        survey = _survey_table(levels_dbm, scans)
        self.map_ = build(survey, validate=False, settings=settings, progress=False)
        return self

    def locate(self, X: ArrayLike) -> pl.DataFrame:
        """Returns one row per scan, including floor and radii, with nulls where there is no fix."""
        check_is_fitted(self)
        levels_dbm = self._levels(X, reset=False)
        # Each scan is a separate trip, so that no row's fix depends on the other rows.
        scans = pl.DataFrame({"trip": np.arange(len(levels_dbm))})
        fixes = self.map_.locate(_survey_table(levels_dbm, scans), self.locator)
        return fixes.drop("trip", "scan", "time")

    def predict(self, X: ArrayLike) -> Floats:
        """Returns positions. A scan with no fix gets the mean training position and a warning."""
        places: Floats = self.locate(X).select(self.columns_).to_numpy(writable=True)
        no_fix = np.isnan(places[:, 0])
        if no_fix.any():
            warn([f"{no_fix.sum()} of {len(places)} scans have no fix, and get the mean position"])
        places[no_fix] = self.centre_
        return places

    def _levels(self, X: ArrayLike, reset: bool) -> Floats:
        """Validates X and returns it with NaN where an emitter was not heard."""
        levels_dbm = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite=False)
        is_heard = np.isfinite(levels_dbm) & (levels_dbm < 0) & (levels_dbm != self.missing)
        if reset and not is_heard.any():
            raise ValueError("X holds no RSSI; values must be negative numbers in dBm, not scaled")
        if reset and self.missing is None and (levels_dbm == np.nanmin(levels_dbm)).mean() > 0.2:
            lowest = np.nanmin(levels_dbm)
            warn([f'X is often {lowest:g}; if that means "not heard", give missing={lowest:g}'])
        return np.where(is_heard, levels_dbm, np.nan)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "map_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags


def _survey_table(levels_dbm: Floats, scans: pl.DataFrame) -> pl.DataFrame:
    """Joins the readings to `scans`, which has one row per scan.

    A scan that heard nothing keeps one row with no emitter.
    """
    rows, columns = np.nonzero(~np.isnan(levels_dbm))
    readings = pl.DataFrame({"scan": rows, "emitter": columns, "rss": levels_dbm[rows, columns]})
    numbered = scans.with_columns(scan=np.arange(len(scans)))
    table = numbered.join(readings, on="scan", how="left").sort("scan", "emitter")
    return table.with_columns(radio=pl.lit("wifi"), emitter=pl.format("column{}", "emitter"))
