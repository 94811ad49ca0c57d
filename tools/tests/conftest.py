"""Runs the real binary, and reads its maps as any other program would."""

import functools
import http.server
import io
import json
import os
import shutil
import subprocess
import threading
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from replay import DRIVERS, install_c, install_js

ROOT = Path(__file__).resolve().parents[2]
TOWN = ROOT / "sample-surveys/town"
OFFICE = ROOT / "sample-surveys/office"
CLINIC = ROOT / "sample-surveys/clinic"
BINARY = os.environ.get("RADIOMAP", ROOT / "target/debug/radiomap")
RUNTIME = Path(os.environ.get("RADIOMAP_RUNTIME", ROOT / "target/runtime"))
# Optimised Rust branches on the unused bytes of a `None`, which Valgrind reports as undefined.
VALGRIND = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full", "--undef-value-errors=no"]
# A static hash table points into the middle of its memory, which counts as "possibly lost".
VALGRIND += ["--show-leak-kinds=definite,indirect", "--errors-for-leak-kinds=definite,indirect"]
CHROMIUM_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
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


@pytest.fixture(scope="session")
def c_driver(tmp_path_factory):
    return install_c(RUNTIME, tmp_path_factory.mktemp("c"), DRIVERS / "replay.c", is_static=False)


@pytest.fixture(scope="session")
def js_driver(tmp_path_factory):
    return install_js(RUNTIME, tmp_path_factory.mktemp("js"))


@contextmanager
def web_site(folder):
    """Serves a folder on loopback, and yields the port."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def installed(variable, *names):
    path = next(filter(None, map(shutil.which, [os.environ.get(variable, ""), *names])), None)
    assert path, f"install {names[0]}, or name it in {variable}"
    return path


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request):
    with sync_playwright() as playwright:
        if request.param == "firefox":
            path = installed("FIREFOX", "firefox", "firefox-esr")
            yield playwright.firefox.launch(executable_path=path, channel="moz-firefox")
        else:
            path = installed("CHROMIUM", "chromium", "chromium-browser", "google-chrome")
            yield playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)
