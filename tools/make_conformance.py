"""Writes schemas/conformance from the samples: `python tools/make_conformance.py BINARY`."""

import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SAMPLES, CASES = ROOT / "sample-surveys", ROOT / "schemas/conformance"
SCAN_COLUMNS = ["trip", "scan", "time", "radio", "emitter", "rss", "serving", "range_m"]


def radiomap(*args: object) -> None:
    subprocess.run([sys.argv[1], *map(str, args), "--quiet"], check=True, stdout=subprocess.DEVNULL)


def with_edge_cases(scans: pd.DataFrame) -> pd.DataFrame:
    """Returns the scans with one instance of each edge case that a binding could get wrong."""
    scans = scans.assign(complete="1", age_ms="0")
    number = scans.groupby("scan", sort=False).ngroup()
    scans.loc[number.between(10, 14), "complete"] = "0"
    scans.loc[number.between(20, 22), "rss"] = ""
    scans.loc[number.between(2, 6), "age_ms"] = (scans.index * 3_701 % 45_000).astype(str)[
        number.between(2, 6)
    ]
    scans.loc[number == 8, "age_ms"] = "12000"
    scans.loc[number == 26, "emitter"] = scans.emitter.str.upper().str.replace(":", "-")
    for unknown in (
        number == 30,
        (number == 32) & (scans.index % 8 > 0),
        (number == 34) & (scans.index % 2 > 0),
    ):
        scans.loc[unknown, "emitter"] = "unknown-" + scans.index[unknown].astype(str)
    twice = scans[number == 36].assign(rss="-80")
    silent = scans[number == 40].head(1).assign(radio="", emitter="", rss="")
    # The omitted scans create a short pause, and then a gap long enough to restart a tracker.
    kept = scans[(number != 40) & ~number.between(44, 48) & ~number.between(55, 90)]
    return pd.concat([kept, twice, silent]).sort_index(kind="stable")


def with_many_networks(log: Path, path: Path) -> Path:
    """Gives each access point four BSSIDs, so that the scans are large enough for a regression."""
    table = pd.read_csv(log).query("x < 20")
    copies = [
        table.assign(emitter=f"{n}6" + table.emitter.str[2:], rss=table.rss - n) for n in range(4)
    ]
    pd.concat(copies).sort_index(kind="stable").to_csv(path, index=False)
    return path


def use_regression(path: Path) -> None:
    """Sets the tuning values that stay at their defaults in a survey of isolated points."""
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(entries["manifest.json"])
    manifest["tuning"]["posterior"]["regression_share"] = 0.35
    manifest["tuning"]["floors"].update(belief_weight=0.05, vote_weight=2.0)
    entries["manifest.json"] = json.dumps(manifest, indent=2).encode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in entries.items():
            archive.writestr(zipfile.ZipInfo(name), content)


def write_map(name: str, sources: list[object], *export: str) -> Path:
    """Builds a case's runtime map in an empty folder, and returns that folder."""
    folder = CASES / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        radiomap("build", *sources, "--no-validate", "-o", f"{scratch}/map")
        radiomap("export", "--map", f"{scratch}/map", *export, "-o", folder / "map.radiomap")
    return folder


def points_of(table: pd.DataFrame) -> pd.DataFrame:
    """Returns a sample of the readings' places. Half name their emitter, and one is far away."""
    points = table.filter(["lat", "lon", "x", "y", "floor", "radio", "emitter"])
    points = points[points.emitter != ""].iloc[:: len(points) // 20].reset_index(drop=True)
    points.loc[::2, "emitter"] = ""
    points.iloc[-1, 0] = str(float(points.iloc[-1, 0]) + (1 if "lat" in points else 500))
    return points


def write_case(folder: Path, log: Path, scans: int, steps: Path | None = None) -> None:
    """Writes a case's inputs from the first scans of `log`, and the command's answers to them."""
    table = pd.read_csv(log, dtype=str, keep_default_na=False)
    if "scan" not in table:
        table["scan"] = table.groupby(["trip", "time"], sort=False).ngroup().astype(str)
    table = table[table.scan.isin(table.scan.unique()[:scans])]
    with_edge_cases(table.filter(SCAN_COLUMNS)).to_csv(folder / "scans.csv", index=False)
    points_of(table.head(len(table) // 3)).to_csv(folder / "points.csv", index=False)
    on_map: list[object] = ["--map", folder / "map.radiomap"]
    radiomap("predict", folder / "points.csv", *on_map, "-o", folder / "levels.csv")
    if steps:
        rows = pd.read_csv(steps, dtype=str)
        rows[rows.trip.isin(table.trip)].to_csv(folder / "steps.csv", index=False)
        on_map += ["--steps", folder / "steps.csv"]
    for locator in ["posterior", "tracker"]:
        output = folder / f"{locator}.csv"
        radiomap("locate", folder / "scans.csv", *on_map, "--locator", locator, "-o", output)


def main() -> None:
    town, office, clinic = SAMPLES / "town", SAMPLES / "office", SAMPLES / "clinic"
    field, compact = ["--format=runtime", "--layers=field"], ["--format=runtime", "--compact"]
    *days, last = sorted((town / "logs").glob("*.csv.gz"))
    start = pd.read_csv(last).iloc[200]
    area = f"--area={start.lat},{start.lon},220"
    sources: list[object] = [*days, "--roads", town / "roads.osm"]
    write_case(write_map("town", sources, *field, area), last, 120)
    write_case(write_map("compact-town", sources, *compact, area), last, 120)
    tiled = [*sources, "--tile-km=0.4"]
    write_case(write_map("atlas", tiled, "--format=runtime-atlas", "--compact", area), last, 120)

    folder = write_map("office", [office / "survey.csv.gz"], *field, "--area=-1,-1,49,19")
    write_case(folder, office / "walks.csv.gz", 100)
    steps, plan = clinic / "steps.csv.gz", clinic / "plan.geojson"
    sources = [clinic / "survey.csv.gz", "--steps", steps, "--floor-plan", plan]
    write_case(write_map("clinic", sources, *compact), clinic / "walks.csv.gz", 120, steps)
    with tempfile.TemporaryDirectory() as scratch:
        survey, walks = (
            with_many_networks(office / f"{name}.csv.gz", Path(scratch) / f"{name}.csv")
            for name in ("survey", "walks")
        )
        # A map keeps its regression only if it is exported whole.
        folder = write_map("dense-office", [survey], *field)
        use_regression(folder / "map.radiomap")
        write_case(folder, walks, 60)


if __name__ == "__main__":
    main()
