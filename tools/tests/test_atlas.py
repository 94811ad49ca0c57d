"""Atlases after kills, failed writes and races, and through Dask, Python and the server."""

import hashlib
import json
import resource
import shutil
import signal
import subprocess
import sys
import time
import zlib
from glob import glob

import numpy as np
import pandas as pd
import pytest
from conftest import BINARY, ROOT, TOWN, located, radiomap, radiomap_json, table
from test_schemas import check

import radiomap as package
from atlas_trial import index_of, tiles_at
from dask_cluster import dask_cluster, same_files
from serving import serving, whole

*OLD, NEW, LAST = sorted((TOWN / "logs").glob("*.csv.gz"))
QUICK = ["--locators", "tracker", "--no-report"]
BUILD = [*OLD, "--roads", TOWN / "roads.osm", "--tile-km", "0.5", *QUICK]


def start(*args, **options):
    return subprocess.Popen([*map(str, args)], stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, job):
    while not condition():
        assert job.poll() is None, job.stderr.read()
        time.sleep(0.002)


def refresh(atlas, log=NEW):
    return ["refresh", log, "--map", atlas, "--no-validate", *QUICK]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    path = tmp_path_factory.mktemp("atlas") / "first"
    radiomap("build", *BUILD, "--no-validate", "-o", path)
    return path


@pytest.fixture(scope="module")
def second(first):
    path = shutil.copytree(first, first.with_name("second"))
    radiomap(*refresh(path))
    assert not same_files(first, path)
    return path


@pytest.fixture
def atlas(first, tmp_path):
    return shutil.copytree(first, tmp_path / "atlas")


def test_the_index_and_the_directory_are_as_the_docs_say(first):
    index = index_of(first)
    check(index, "atlas")
    (name,) = {tile["directory"] for tile in index["tiles"]}
    content, entries = (first / name).read_bytes(), []
    for block in (content[start : start + 2564] for start in range(0, len(content), 2564)):
        assert zlib.crc32(block[:-4]).to_bytes(4, "little") == block[-4:]
        entries += np.frombuffer(block[:-4], "<u8,<u8,<i4").tolist()
    assert entries == sorted(entries)
    for tile in index["tiles"]:
        path, square = first / tile["file"], tile["square"]
        assert hashlib.sha256(path.read_bytes()).hexdigest()[:32] == path.stem
        number = square["level"] << 56 | square["row"] << 28 | square["column"]
        names = table(path, "emitters").radio + " " + table(path, "emitters").name
        keys = {int(hashlib.sha256(name.encode()).hexdigest()[:16], 16) for name in names}
        assert keys == {key for key, own, scans in entries if own == number and scans >= 0}
    scans = pd.concat(map(pd.read_csv, OLD)).drop_duplicates(["trip", "scan"])
    counts = np.bincount(tiles_at(first, scans.lat, scans.lon))
    assert counts.tolist() == [tile["scans"] for tile in index["tiles"]]


@pytest.mark.parametrize("written", ["read-*.json", "pool.json", "fit-*.json", "index/*.json"])
def test_a_killed_refresh_leaves_a_valid_atlas_and_is_resumed(atlas, first, second, written):
    with start(BINARY, *refresh(atlas)) as job:
        # Unlike `Path.glob`, this does not fail if the job removes its folder meanwhile.
        while job.poll() is None and not glob(f"{atlas.parent}/.atlas.refresh/*/{written}"):
            pass
        job.kill()
    radiomap("inspect", atlas)
    assert index_of(atlas) in (index_of(first), index_of(second))
    is_done = index_of(atlas) == index_of(second)
    with start(BINARY, *refresh(atlas), stdout=subprocess.DEVNULL) as again:
        assert is_done or "done before" in again.stderr.read()
        again.communicate()
    assert same_files(atlas, second)
    assert [path.name for path in atlas.parent.iterdir()] == ["atlas"]


@pytest.mark.parametrize("share", [0.001, 0.9])
def test_a_refresh_that_cannot_write_leaves_the_old_atlas(atlas, first, second, share):
    max_bytes = int(share * max(path.stat().st_size for path in (second / "tiles").iterdir()))

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, max_bytes))

    with start(BINARY, *refresh(atlas), preexec_fn=limit, restore_signals=False) as job:
        assert "too large" in job.stderr.read()
    assert job.returncode == 2 and same_files(atlas, first)
    assert [path.name for path in atlas.parent.iterdir()] == ["atlas"]


def test_concurrent_refreshes_are_serialised_while_a_server_answers(atlas):
    scans = [scan for _, scan in pd.read_csv(LAST).groupby(["trip", "scan"])][::25]
    with serving(BINARY, atlas) as server:
        jobs = [start(BINARY, *refresh(atlas, log), "-q") for log in (NEW, LAST)]
        while any(job.poll() is None for job in jobs):
            assert {server.send(whole(scan))[0] for scan in scans} == {200}
        assert [(job.communicate()[1], job.returncode) for job in jobs] == [("", 0)] * 2
        server.wait_for(map_changes=2)
        (atlas.parent / "ask.json").write_bytes(whole(scans[0]).body)
        fix = located(atlas.parent / "ask.json", "--map", atlas).iloc[0]
        assert server.send(whole(scans[0]))[1]["location"] == {"lat": fix.lat, "lng": fix.lon}
    (summary,) = radiomap_json("inspect", atlas)
    check(summary, "inspect")
    assert len(summary["inputs"]) == len(OLD) + 2


def test_dask_output_matches_the_command_even_if_a_worker_is_killed(tmp_path):
    options = ["build", *BUILD, "--folds", "2", "-o"]
    radiomap(*options, tmp_path / "plain")
    with dask_cluster(tmp_path, 2) as cluster:
        with start(*cluster.command(*options, tmp_path / "spread")) as job:
            wait_until(lambda: any(tmp_path.glob(".spread.build/*/test-*.json")), job)
            cluster.workers[0].kill()
            messages = job.stderr.read()
        assert job.returncode == 0, messages
        assert same_files(tmp_path / "plain", tmp_path / "spread")

        (tmp_path / "wrong.csv").write_text("no,log\n1,2\n")
        with start(
            *cluster.command(*refresh(tmp_path / "spread", "wrong.csv")), cwd=tmp_path
        ) as job:
            assert "wrong.csv" in job.stderr.read()
        assert job.returncode == 2


def test_a_local_cluster_refreshes_as_the_command_does(atlas, second):
    command = [sys.executable, "-m", "radiomap.cluster", *refresh(atlas), "--workers", "2"]
    subprocess.run(command, check=True, capture_output=True)
    assert same_files(atlas, second)


def test_python_builds_saves_and_locates_on_an_atlas(first, tmp_path):
    settings = {"atlas.tile_km": 0.5, "validation.locators": ["tracker"]}
    town = package.build(package.read(OLD), settings=settings, validate=False)
    town.save(tmp_path / "town")
    assert town.is_atlas and index_of(tmp_path / "town")["emitters"] == index_of(first)["emitters"]
    own = package.open(first).locate(LAST, "tracker")
    np.testing.assert_array_equal(
        own["lat"], located(LAST, "--map", first, "--locator=tracker").lat
    )


def test_the_stored_atlas_gives_its_stored_fixes_and_old_maps_refresh_to_atlases(tmp_path):
    folder = ROOT / "tests/maps"
    later, then = folder / "format-2/later.csv.gz", pd.read_csv(folder / "atlas-2/fixes.csv.gz")
    now = located(later, "--map", folder / "atlas-2/map", "--locator", "tracker")
    # The stored fixes were made without the corrections of level and speed, which move a few.
    apart_m = 111_200 * np.hypot(now.lat - then.lat, 0.688 * (now.lon - then.lon))
    assert apart_m.notna().all() and apart_m.quantile(0.9) < 0.1 and apart_m.max() < 3
    for old in (folder / "atlas-2/map", folder / "format-1/map.radiomap"):
        radiomap(*refresh(old, later), "--tile-km", "0.5", "-o", tmp_path / old.name)
        before, after = radiomap_json("inspect", old, tmp_path / old.name)
        assert after["tiles"] > 0 and after["scans"] > before["scans"]
        assert json.dumps(after["inputs"]).count("sha256") == len(before["inputs"]) + 1


@pytest.mark.parametrize("logs", ["faults/roadtrip-600km.csv.gz", "czech-cells"])
def test_real_surveys_wider_than_one_frame_need_no_flags(data, logs, tmp_path):
    radiomap("build", data / logs, "-o", tmp_path / "map")
    assert (tmp_path / "map").is_dir() and (tmp_path / "map.html").is_file()
    assert located(data / logs, "--map", tmp_path / "map").lat.notna().mean() > 0.9
