"""Measures predicted levels and placed emitters: `python -m signal_trial BINARY DATA`

Each figure is printed beside that of a simple peer. The peer's number of neighbours is the one that
does best on the test readings, and both are scored on the readings that radiomap predicts.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.stats import norm

from driver import Radiomap

Array = NDArray[np.float64]
METRES_PER_DEGREE = 111_195.0
MIN_READINGS = 20
WELL_HEARD_SCANS = 30
WEAK_DBM = -100


def metres(table: pl.DataFrame, survey: pl.DataFrame) -> Array:
    """Returns positions in which different floors are far apart."""
    if "lat" in survey:
        shrink = np.cos(np.radians(survey["lat"][0]))
        return np.asarray(METRES_PER_DEGREE * np.c_[table["lon"] * shrink, table["lat"]])
    return np.column_stack([table["x"], table["y"], table["floor"] * 1e4]).astype(float)


def rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def nearest_mean(known: pl.DataFrame, at: Array, count: int, is_weighted: bool) -> Array:
    ranks = range(1, min(count, len(known)) + 1)
    distances_m, rows = KDTree(metres(known, known)).query(at, k=list(ranks))
    weights = 1 / (distances_m + 1) if is_weighted else np.ones_like(distances_m)
    return np.asarray(np.average(known["rss"].to_numpy()[rows], axis=1, weights=weights))


def predicted(radiomap: Radiomap, path: Path, test: pl.DataFrame, *options: str) -> pl.DataFrame:
    """Returns the rows of `test` that have a prediction, with `mean` and `rss_sd` added."""
    test.drop("rss").write_parquet(path.with_name("in.parquet"))
    output = path.with_name("out.parquet")
    radiomap("predict", path.with_name("in.parquet"), "--map", path, *options, "-o", output)
    found = pl.read_parquet(output)
    return test.with_columns(mean=found["rss"], rss_sd=found["rss_sd"]).drop_nulls("mean")


def summary(rows: pl.DataFrame, total: int, peer_db: float) -> str:
    errors = (rows["mean"] - rows["rss"]).to_numpy()
    inside = np.mean(np.abs(errors) <= 1.96 * rows["rss_sd"].to_numpy())
    return (
        f"{len(rows) / total:.0%} predicted, RMSE {rms(errors):.2f} ({peer_db:.2f}),"
        f" bias {errors.mean():.1f}, in band {inside:.0%}"
    )


def one_emitter(radiomap: Radiomap, path: Path, survey: pl.DataFrame, test: pl.DataFrame) -> str:
    frequent = survey.filter(pl.len().over("emitter") >= MIN_READINGS)
    test = test.filter(pl.col("emitter").is_in(frequent["emitter"].unique().to_list()))
    rows = predicted(radiomap, path, test)
    place = [name for name in ("lat", "lon", "x", "y", "floor") if name in survey]
    errors: dict[int, list[Array]] = {count: [] for count in (1, 3, 5, 10, 20, 60)}
    for (name,), own in rows.group_by("emitter"):
        known = survey.filter(emitter=name).group_by(place).agg(pl.col("rss").mean())
        for count, found in errors.items():
            found.append(
                nearest_mean(known, metres(own, known), count, True) - own["rss"].to_numpy()
            )
    return summary(rows, len(test), min(rms(np.concatenate(it)) for it in errors.values()))


def best_server(radiomap: Radiomap, path: Path, survey: pl.DataFrame, test: pl.DataFrame) -> str:
    known, test = (
        table.filter(radio="lte").group_by("trip", "scan", "lat", "lon").agg(pl.col("rss").max())
        for table in (survey, test)
    )
    test = test.filter(KDTree(metres(known, known)).query(metres(test, known))[0] <= 50)
    rows = predicted(radiomap, path, test, "--radios=lte")
    levels, at = rows["rss"].to_numpy(), metres(rows, known)
    peer_db = min(rms(nearest_mean(known, at, count, False) - levels) for count in (10, 30, 100))
    chance = norm.cdf(WEAK_DBM, rows["mean"], rows["rss_sd"]).mean()
    return (
        f"{summary(rows, len(test), peer_db)}; below {WEAK_DBM}:"
        f" {np.mean(levels < WEAK_DBM):.1%} measured,"
        f" {chance:.1%} expected, {np.mean(rows['mean'].to_numpy() < WEAK_DBM):.1%} of the means"
    )


def placing(radiomap: Radiomap, path: Path, survey: pl.DataFrame, truth: pl.DataFrame) -> str:
    radiomap("emitters", "--map", path, "-o", path.with_name("out.parquet"))
    placed = pl.read_parquet(path.with_name("out.parquet"))
    placed = placed.filter(pl.col("scans") >= WELL_HEARD_SCANS).with_columns(
        site=pl.col("site").fill_null(pl.col("emitter"))
    )
    truth = truth.unique("emitter").with_columns(pl.col("emitter").str.to_lowercase())
    survey = survey.with_columns(pl.col("emitter").str.to_lowercase())
    errors_m, peer_m, within = [], [], []
    for (_,), cells in placed.with_columns(pl.col("emitter").str.to_lowercase()).group_by("site"):
        heard = survey.filter(pl.col("emitter").is_in(cells["emitter"].to_list()))
        for cell in cells.iter_slices(1):
            known = truth.filter(emitter=cell["emitter"][0])
            if known.is_empty():
                continue
            true_m = metres(known, survey)[0, :2]
            centroid = np.average(metres(heard, survey), 0, 10 ** (heard["rss"].to_numpy() / 10))
            errors_m.append(np.linalg.norm(metres(cell, survey)[0, :2] - true_m))
            peer_m.append(np.linalg.norm(centroid[:2] - true_m))
            within.append([errors_m[-1] <= cell[radius][0] for radius in ("r68_m", "r95_m")])
    r68, r95 = np.mean(within, axis=0)
    return (
        f"{len(errors_m)} emitters, median {np.median(errors_m):.1f} m ({np.median(peer_m):.1f}),"
        f" radii hold {r68:.0%} and {r95:.0%}"
    )


def read(files: list[Path]) -> pl.DataFrame:
    tables = [pl.read_csv(file, infer_schema_length=None) for file in files]
    return pl.concat(tables, how="diagonal_relaxed").drop_nulls("rss")


def main() -> None:
    radiomap, data = Radiomap(sys.argv[1]), Path(sys.argv[2])
    days = sorted((data / "jiading/logs").iterdir())
    splits = {"jiading": ([day for day in days if day not in days[2::5]], days[2::5])}
    for name in (
        "ambato-lte",
        "cork-cells",
        "duke-lte",
        "sod/CETC331",
        "sod/SYL",
        "lte-sites",
        "belgium-lte",
    ):
        splits[name] = ([data / name / "survey.csv.gz"], list((data / name).glob("test.csv.gz")))
    for name, (building, testing) in splits.items():
        with tempfile.TemporaryDirectory() as folder:
            path, survey = radiomap.build(Path(folder) / "map", *building), read(building)
            if testing:
                print(f"{name}, one emitter:", one_emitter(radiomap, path, survey, read(testing)))
            if name in ("ambato-lte", "cork-cells"):
                print(f"{name}, best server:", best_server(radiomap, path, survey, read(testing)))
            for file in [*(data / name).glob("emitters.csv"), *(data / name).glob("towers.csv")]:
                print(
                    f"{name}, placing:",
                    placing(radiomap, path, survey, pl.read_csv(file)),
                    flush=True,
                )


if __name__ == "__main__":
    main()
