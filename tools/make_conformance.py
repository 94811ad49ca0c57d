"""Writes schemas/conformance from the samples: `python tools/make_conformance.py BINARY`."""

import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SAMPLES, CASES = ROOT / "sample-surveys", ROOT / "schemas/conformance"
LOCATORS = ("lpm-soft", "spot-hmm", "posterior")


def radiomap(*args: object) -> None:
    subprocess.run([sys.argv[1], *map(str, args), "--quiet"], check=True, stdout=subprocess.DEVNULL)


def with_edge_cases(scans: pd.DataFrame) -> pd.DataFrame:
    """Returns the scans with one instance of each edge case that a port could get wrong."""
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
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in entries.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def write_case(name: str, sources: list[object], area: str | None, log: Path, scans: int) -> None:
    """Writes one conformance case. The map keeps its regression only if `area` is None."""
    folder, is_compact = CASES / name, name.startswith("compact")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        radiomap("build", *sources, "--no-validate", "-o", f"{scratch}/map")
        options = ["--format", "runtime", "--compact" if is_compact else "--layers=lpm,spots,field"]
        options += [f"--area={area}"] if area else []
        radiomap("export", "--map", f"{scratch}/map", *options, "-o", folder / "map.radiomap")
    if not area:
        use_regression(folder / "map.radiomap")
    table = pd.read_csv(log, dtype=str, keep_default_na=False)
    table = table[table.scan.isin(table.scan.unique()[:scans])]
    table = table.filter(["trip", "scan", "time", "radio", "emitter", "rss", "serving"])
    with_edge_cases(table).to_csv(folder / "scans.csv", index=False)
    for locator in ["posterior"] if is_compact else LOCATORS:
        case = [folder / "scans.csv", "--map", folder / "map.radiomap", "--locator", locator]
        radiomap("locate", *case, "-o", folder / f"{locator}.csv")


if __name__ == "__main__":
    town, office = SAMPLES / "town", SAMPLES / "office"
    *days, last = sorted((town / "logs").glob("*.csv.gz"))
    start = pd.read_csv(last).iloc[200]
    area = f"{start.lat},{start.lon},220"
    for name in ("town", "compact-town"):
        write_case(name, [*days, "--roads", town / "roads.osm"], area, last, 120)
    write_case("office", [office / "survey.csv.gz"], "-1,-1,49,19", office / "walks.csv.gz", 100)
    with tempfile.TemporaryDirectory() as folder:
        survey, walks = (
            with_many_networks(office / f"{name}.csv.gz", Path(folder) / f"{name}.csv")
            for name in ("survey", "walks")
        )
        write_case("dense-office", [survey], None, walks, 60)
