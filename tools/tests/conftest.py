"""Runs the real binary, and reads its maps as any other program would."""

import io
import json
import os
import subprocess
import zipfile
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
TOWN = ROOT / "sample-surveys/town"
OFFICE = ROOT / "sample-surveys/office"
CLINIC = ROOT / "sample-surveys/clinic"
BINARY = os.environ.get("RADIOMAP", ROOT / "target/debug/radiomap")
HOSTILE = """=1+1</script><img src=x onerror=alert(1)><!--"'&amp;"""


def radiomap(*args):
    done = subprocess.run([BINARY, *map(str, args)], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def radiomap_json(*args):
    return [json.loads(line) for line in radiomap(*args, "--json").splitlines()]


def located(*args):
    return pd.read_csv(io.StringIO(radiomap("locate", *args)))


def table(map_path, name):
    with zipfile.ZipFile(map_path) as archive, archive.open(f"{name}.parquet") as entry:
        return pd.read_parquet(entry)


def manifest(map_path):
    with zipfile.ZipFile(map_path) as archive:
        return json.loads(archive.read("manifest.json"))


@pytest.fixture(scope="session")
def town_map(tmp_path_factory):
    path = tmp_path_factory.mktemp("town") / "town.radiomap"
    *days, last_day = sorted((TOWN / "logs").iterdir())
    sources = ["--roads", TOWN / "roads.osm", "--towers", TOWN / "towers.csv"]
    radiomap("build", *days, *sources, "--test", last_day, "-o", path)
    return path


@pytest.fixture(scope="session")
def compact_map(town_map):
    path = town_map.with_name("compact.radiomap")
    radiomap("export", "--map", town_map, "--format=runtime", "--compact", "-o", path)
    return path


@pytest.fixture(scope="session")
def clinic_map(tmp_path_factory):
    """A map with ranges, steps, a plan in which one room has a hostile name, and an image."""
    plans = tmp_path_factory.mktemp("plans")
    plan = (CLINIC / "plan.geojson").read_text().replace('"Room 1"', json.dumps(HOSTILE))
    (plans / "plan.geojson").write_text(plan)
    (plans / "plan.png").write_bytes((ROOT / "docs/report.png").read_bytes())
    path = tmp_path_factory.mktemp("clinic") / "clinic.radiomap"
    aids = ["--steps", CLINIC / "steps.csv.gz", "--floor-plan", plans, "--image-scale=0.01"]
    quick = "--locators=posterior,tracker,smoother"
    radiomap("build", CLINIC / "survey.csv.gz", *aids, quick, "-o", path)
    return path


@pytest.fixture(scope="session")
def data():
    if "RADIOMAP_DATA" not in os.environ:
        pytest.skip("RADIOMAP_DATA does not name the folder of real surveys")
    return Path(os.environ["RADIOMAP_DATA"])


@pytest.fixture(scope="session")
def hostile_map(tmp_path_factory):
    """A map whose trips, emitters and files are named with HTML, quotes and a formula."""
    folder = tmp_path_factory.mktemp("hostile")
    survey = pd.read_csv(min((TOWN / "logs").glob("*.csv.gz")), dtype=str).query("radio == 'lte'")
    survey["trip"] = HOSTILE + survey.trip
    survey.loc[survey.emitter != survey.emitter.max(), "emitter"] = HOSTILE + survey.emitter
    log, path = (folder / (HOSTILE.replace("/", "") + ending) for ending in [".csv", ".radiomap"])
    survey.to_csv(log, index=False)
    radiomap("build", log, "--locators", "posterior", "--set", "particles.count=10", "-o", path)
    return path
