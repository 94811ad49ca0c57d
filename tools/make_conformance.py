"""Writes schemas/conformance from the samples: `python tools/make_conformance.py BINARY`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SAMPLES, CASES = ROOT / "sample-surveys", ROOT / "schemas/conformance"
LOCATORS = ("lpm-soft", "spot-hmm", "posterior")


def radiomap(*args: object) -> None:
    subprocess.run([sys.argv[1], *map(str, args), "--quiet"], check=True, stdout=subprocess.DEVNULL)


def awkward(scans: pd.DataFrame) -> pd.DataFrame:
    """The same scans, with one of each thing that a port could get wrong."""
    scans = scans.assign(complete="1")
    number = scans.groupby("scan", sort=False).ngroup()
    scans.loc[number.between(10, 14), "complete"] = "0"
    scans.loc[number.between(20, 22), "rss"] = ""
    scans.loc[number == 26, "emitter"] = scans.emitter.str.upper().str.replace(":", "-")
    for unknown in (
        number == 30,
        (number == 32) & (scans.index % 8 > 0),
        (number == 34) & (scans.index % 2 > 0),
    ):
        scans.loc[unknown, "emitter"] = "unknown-" + scans.index[unknown].astype(str)
    twice = scans[number == 36].assign(rss="-80")
    silent = scans[number == 40].head(1).assign(radio="", emitter="", rss="")
    # The scans that are left out make a pause, and then a gap after which a tracker starts again.
    kept = scans[(number != 40) & ~number.between(44, 48) & ~number.between(55, 90)]
    return pd.concat([kept, twice, silent]).sort_index(kind="stable")


def write_case(name: str, sources: list[object], area: str, log: Path, scans: int) -> None:
    folder = CASES / name
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        radiomap("build", *sources, "--no-validate", "-o", f"{scratch}/map")
        wanted = ["--format", "runtime", "--layers", "lpm,spots,field", f"--area={area}"]
        radiomap("export", "--map", f"{scratch}/map", *wanted, "-o", folder / "map.radiomap")
    table = pd.read_csv(log, dtype=str, keep_default_na=False)
    table = table[table.scan.isin(table.scan.unique()[:scans])]
    table = table.filter(["trip", "scan", "time", "radio", "emitter", "rss", "serving"])
    awkward(table).to_csv(folder / "scans.csv", index=False)
    for locator in LOCATORS:
        case = [folder / "scans.csv", "--map", folder / "map.radiomap", "--locator", locator]
        radiomap("locate", *case, "-o", folder / f"{locator}.csv")


if __name__ == "__main__":
    town, office = SAMPLES / "town", SAMPLES / "office"
    *days, last = sorted((town / "logs").glob("*.csv.gz"))
    start = pd.read_csv(last).iloc[200]
    write_case(
        "town", [*days, "--roads", town / "roads.osm"], f"{start.lat},{start.lon},220", last, 120
    )
    write_case("office", [office / "survey.csv.gz"], "-1,-1,49,19", office / "walks.csv.gz", 100)
