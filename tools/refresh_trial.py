"""Compares refreshed maps with full rebuilds: `python -m refresh_trial BINARY [DATA]`

DATA is the folder of real surveys. Without it, only the simulated town is tested.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from driver import Radiomap
from simulator.settings import Settings, stream
from simulator.world import World

REFRESH = ["--no-report", "--locators", "posterior"]


class Errors(NamedTuple):
    """Mean errors of `posterior`."""

    first_m: float
    pooled_m: float
    refreshed_m: float


class Relocation(NamedTuple):
    errors: Errors
    moved: set[str]
    refresh: Any  # the JSON output of `radiomap refresh`
    shifted_refresh: Any  # the same for logs whose positions are 30 m off


def library(radiomap: Radiomap, data: Path, folder: Path) -> dict[int, Errors]:
    """Returns the errors for each month. A refresh that fails a gate leaves the map unchanged."""
    surveys = sorted((data / "library-drift").glob("*-survey.csv.gz"))
    first, refreshed = (
        radiomap.build(folder / name, surveys[0]) for name in ("first", "refreshed")
    )
    by_month = {}
    for count, survey in enumerate(surveys[1:], start=2):
        radiomap("refresh", survey, "--map", refreshed, *REFRESH)
        pooled = radiomap.build(folder / "pooled", *surveys[:count])
        test = survey.with_name(survey.name.replace("survey", "test"))
        by_month[int(survey.name[:2])] = Errors(
            *(radiomap.mean_error_m(path, test) for path in (first, pooled, refreshed))
        )
    return by_month


def relocation(radiomap: Radiomap, seed: int, folder: Path) -> Relocation:
    """Surveys a town three times, moves a fifth of its access points, and surveys it again."""
    town, rng = World(Settings(seed=seed), folder), stream(seed, "trial")
    roads = ["--roads", town.write_roads()]

    def day(name: str, shift_m: float = 0.0) -> Path:
        return town.drive(name, [town.tour_m(5000, rng) for _ in range(4)], shift_m)

    before = [day(f"day-{number}") for number in range(3)]
    first = radiomap.build(folder / "first", *before, *roads)
    moved = town.emitters.relocate(0.2, town.roads, rng)
    shifted = radiomap(
        "refresh", day("shifted", 30.0), "--map", first, "-o", folder / "shifted", *REFRESH
    )
    later, test = day("later"), day("test")
    printed = radiomap("refresh", later, "--map", first, "-o", folder / "refreshed", *REFRESH)
    maps = first, radiomap.build(folder / "pooled", *before, later, *roads), folder / "refreshed"
    return Relocation(
        Errors(*(radiomap.mean_error_m(path, test) for path in maps)), moved, printed, shifted
    )


def main() -> None:
    radiomap, row = Radiomap(sys.argv[1]), "{:24}  {:6.2f}  {:6.2f}  {:9.2f}"
    print("Mean error of posterior, m   first  pooled  refreshed")
    with tempfile.TemporaryDirectory() as folder:
        for data in sys.argv[2:]:
            for month, errors in library(radiomap, Path(data), Path(folder)).items():
                print(row.format(f"library, month {month}", *errors), flush=True)
        for seed in range(1, 6):
            town = Path(folder, f"town-{seed}")
            town.mkdir()
            errors, moved, printed, shifted = relocation(radiomap, seed, town)
            flagged = {emitter["name"] for emitter in printed["changes"]["emitters"]}
            print(row.format(f"simulated town, seed {seed}", *errors), end="  ")
            hits, false_alarms = len(flagged & moved), len(flagged - moved)
            print(f"{hits} of {len(moved)} moves found, {false_alarms} false;", end=" ")
            print("shifted logs", "taken" if shifted["replaced"] else "stopped", flush=True)


if __name__ == "__main__":
    main()
