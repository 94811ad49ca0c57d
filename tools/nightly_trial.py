"""Replays surveys night by night: `python -m nightly_trial BINARY [DATA]`

DATA is the folder of real surveys. Each is replayed as it is and with one log in five corrupted,
and the final map is compared with a build from the sound logs. Then a simulated town in which
nothing changes is surveyed for 30 nights, and the reported changes are counted.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from driver import Radiomap
from simulator.settings import Settings, stream
from simulator.world import World

METRES_PER_DEGREE = 111_195.0
# The first map is built from this many logs.
FIRST_LOGS = 4
STATIC_NIGHTS = 30


class Survey(NamedTuple):
    logs: str
    options: tuple[str, ...]
    # About four times the survey's median error.
    shift_m: float


SURVEYS = {
    "duke-wifi": Survey("duke-wifi", (), 200.0),
    "jiading": Survey("jiading/logs", ("--roads", "jiading/roads.osm"), 400.0),
}


def shifted(log: pl.DataFrame, metres: float) -> pl.DataFrame:
    return log.with_columns(pl.col("lat") + metres / METRES_PER_DEGREE)


def coarse(log: pl.DataFrame, _: float) -> pl.DataFrame:
    return log.with_columns(pl.col("lat", "lon").round(2), accuracy=2000)


def misdated(log: pl.DataFrame, _: float) -> pl.DataFrame:
    """Moves the log five years ahead. That is still in the past, so no clock reveals it."""
    year = pl.col("time").str.slice(0, 4).cast(pl.Int32) + 5
    return log.with_columns(time=year.cast(pl.String) + pl.col("time").str.slice(4))


def elsewhere(log: pl.DataFrame, _: float) -> pl.DataFrame:
    return shifted(log, 5000.0)


def missing_band(log: pl.DataFrame, _: float) -> pl.DataFrame:
    return log.filter([zlib.crc32(name.encode()) % 2 == 0 for name in log["emitter"]])


Corruption = Callable[[pl.DataFrame, float], pl.DataFrame]
CORRUPTIONS: list[Corruption] = [shifted, coarse, misdated, elsewhere, missing_band]


class Replay(NamedTuple):
    sound_logs: int
    # The sound logs of which any trip was left out.
    wronged_logs: list[str]
    # The exit statuses of the nights with a sound log.
    statuses: list[int]
    # The mean error of `posterior`, over that of a build from the sound logs.
    error_ratio: float
    # The seconds of each night that tuned again, and of the others, over those of that build.
    tuning_costs: list[float]
    ordinary_costs: list[float]


def timed(radiomap: Radiomap, *args: object) -> tuple[subprocess.CompletedProcess[str], float]:
    start = time.perf_counter()
    return radiomap.run(*args), time.perf_counter() - start


def replay(
    radiomap: Radiomap, data: Path, survey: Survey, first_corruption: int | None, *more: str
) -> Replay:
    """Every fifth log is kept for testing. `first_corruption` is an index in CORRUPTIONS."""
    files = sorted((data / survey.logs).glob("*.csv.gz"))
    tests, logs = files[2::5], [log for log in files if log not in files[2::5]]
    options = [*(data / it if "/" in it else it for it in survey.options), *more]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inbox, refreshed, built = folder / "inbox", folder / "refreshed", folder / "built"
        inbox.mkdir()
        sound = logs[:FIRST_LOGS]
        radiomap("build", *sound, *options, "-o", refreshed)
        wronged, statuses, seconds = [], [], dict[bool, list[float]]({True: [], False: []})
        for night, log in enumerate(logs[FIRST_LOGS:]):
            is_corrupted = first_corruption is not None and night % 5 == 2
            if first_corruption is not None and is_corrupted:
                corrupt = CORRUPTIONS[(first_corruption + night // 5) % len(CORRUPTIONS)]
                table = corrupt(pl.read_csv(log), survey.shift_m)
                table.write_csv(inbox / f"{corrupt.__name__}-{log.stem}")
            else:
                sound.append(Path(shutil.copy(log, inbox)))
            done, spent = timed(radiomap, "refresh", inbox, "--map", refreshed, *options[:2])
            if not is_corrupted:
                report: Any = radiomap.output_of(done)
                left_out = [
                    it for it in report["screened"] if it["outcome"] in ("held", "rejected")
                ]
                wronged += [log.name] * any(it["file"] == log.name for it in left_out)
                statuses.append(done.returncode)
                seconds[bool((report["changes"] or {}).get("retuned"))].append(spent)
        _, build_s = timed(radiomap, "build", *sound, *options, "-o", built)
        errors_m = [radiomap.mean_error_m(path, *tests) for path in (refreshed, built)]
    costs = ([spent / build_s for spent in seconds[tuned]] for tuned in (True, False))
    return Replay(len(sound) - FIRST_LOGS, wronged, statuses, errors_m[0] / errors_m[1], *costs)


def false_changes(radiomap: Radiomap, seed: int, folder: Path) -> list[Any]:
    """Returns the changes of emitters and the screened trips that a static town produces."""
    town, rng = World(Settings(seed=seed), folder), stream(seed, "trial")
    days = [town.drive(f"day-{n}", [town.tour_m(3000, rng)]) for n in range(3 + STATIC_NIGHTS)]
    path = radiomap.build(folder / "map", *days[:3], "--roads", town.write_roads())
    found = []
    for day in days[3:]:
        report = radiomap("refresh", day, "--map", path, "--no-validate", "--no-report")
        found += (report["changes"] or {}).get("emitters", []) + report["screened"]
    return found


def main() -> None:
    radiomap = Radiomap(sys.argv[1])
    for data in map(Path, sys.argv[2:]):
        for name, survey in SURVEYS.items():
            for first, more in [(None, ()), (0, ()), (3, ()), (1, ("--tile-km", "1"))]:
                result = replay(radiomap, data, survey, first, *more)
                kind = "sound" if first is None else f"first {CORRUPTIONS[first].__name__}"
                print(
                    f"{name}, {kind}{', atlas' if more else ''}:",
                    f"{len(result.wronged_logs)} of {result.sound_logs} sound logs lost a trip,",
                    f"{sum(map(bool, result.statuses))} failed; error {result.error_ratio:.3f};",
                    f"longest night {max(result.tuning_costs, default=0):.2f} builds with tuning,",
                    f"{max(result.ordinary_costs, default=0):.2f} without",
                    flush=True,
                )
    with tempfile.TemporaryDirectory() as folder:
        found = false_changes(radiomap, 1, Path(folder))
        print(f"simulated static town: {len(found)} false findings in {STATIC_NIGHTS} nights")


if __name__ == "__main__":
    main()
