"""The public surveys, and how each is split into training (`building`) and test logs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

Reader = Callable[[list[Path]], pd.DataFrame]


@dataclass(frozen=True)
class Split:
    building: list[Path]
    test: list[Path]
    options: tuple[str | Path, ...] = ()


@dataclass(frozen=True)
class Survey:
    name: str
    splits: Callable[[Path, Reader], Iterator[Split]]
    # Whether the test scans form trips in time order, so that trackers apply.
    moves: bool
    # The statistic by which the best peer is chosen: "median" or "mean".
    figure: str
    # Test scans farther than this from every training scan are not scored.
    ground_radius_m: float = float("inf")


def five_folds(folder: Path, _: Reader) -> Iterator[Split]:
    days = sorted(folder.iterdir())
    for fold in range(5):
        test = days[fold::5]
        yield Split([day for day in days if day not in test], test)


def five_folds_on_roads(folder: Path, read: Reader) -> Iterator[Split]:
    options = ("--roads", folder / "roads.osm", "--towers", folder / "towers.csv")
    for split in five_folds(folder / "logs", read):
        yield Split(split.building, split.test, options)


def published(folder: Path, _: Reader) -> Iterator[Split]:
    yield Split(sorted(folder.glob("survey.*")), sorted(folder.glob("test.*")))


def tracks(folder: Path, _: Reader) -> Iterator[Split]:
    yield Split([folder / "survey.csv.gz"], sorted((folder / "tracks").iterdir()))


def periods(folder: Path, read: Reader) -> dict[Path, tuple[str, str]]:
    times = {file: read([file]).time for file in sorted(folder.iterdir())}
    return {file: (times.min(), times.max()) for file, times in times.items()}


def each_day(folder: Path, read: Reader) -> Iterator[Split]:
    days = {file: start[:10] for file, (start, _) in periods(folder, read).items()}
    for day in sorted(set(days.values())):
        yield Split([f for f in days if days[f] != day], [f for f in days if days[f] == day])


def each_file(folder: Path, read: Reader) -> Iterator[Split]:
    """Tests each file against the logs that do not overlap it in time.

    Phones that were carried together would otherwise leak test data into the map.
    """
    spans = periods(folder, read)
    for file, (start, end) in spans.items():
        yield Split([f for f, span in spans.items() if span[1] < start or end < span[0]], [file])


INDOORS = ["DSI1", "LIB1", "TUT1", "TUT3", "UJI1"]
CELL_DRIVES = ["belgium-lte", "ambato-lte", "cork-cells"]
INDOOR_WALKS = ["wifine", "rtt-walks/canteen", "rtt-walks/carpark"]
INDOOR_POINTS = [
    "sod/CETC331",
    "sod/SYL",
    "csu-phones/engr0",
    "csu-phones/glover",
    "rtt-rooms/office",
    "rtt-rooms/building",
]
SURVEYS = (
    Survey("duke-wifi", five_folds, moves=True, figure="median"),
    Survey("mall", published, moves=True, figure="mean"),
    Survey("wigle-walks", each_file, moves=True, figure="median", ground_radius_m=50),
    *(Survey(f"indoor/{name}", published, moves=False, figure="mean") for name in INDOORS),
    Survey("ble-room", tracks, moves=True, figure="mean"),
    Survey("jiading", five_folds_on_roads, moves=True, figure="median"),
    Survey("rome-nbiot", five_folds, moves=True, figure="median"),
    Survey("ottawa-cells", each_day, moves=True, figure="median", ground_radius_m=50),
    *(Survey(name, published, moves=True, figure="median") for name in CELL_DRIVES),
    Survey("duke-lte", published, moves=False, figure="median"),
    *(Survey(name, published, moves=True, figure="mean") for name in INDOOR_WALKS),
    *(Survey(name, published, moves=False, figure="mean") for name in INDOOR_POINTS),
)
# These have ranges, which are left out unless the benchmark is run with `--ranges`.
RANGE_SURVEYS = tuple(survey for survey in SURVEYS if survey.name.startswith("rtt-"))
