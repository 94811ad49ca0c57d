"""The maps in tests/maps, one of each format version. They are never written again."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, located, manifest, radiomap, radiomap_json, table

FOLDERS = sorted((ROOT / "tests/maps").glob("format-*"))
each_version = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


def holds(now, then):
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def test_there_is_a_map_of_every_version_up_to_the_one_that_is_written(town_map):
    versions = [manifest(folder / "map.radiomap")["format_version"] for folder in FOLDERS]
    assert sorted(versions) == list(range(1, manifest(town_map)["format_version"] + 1))


@each_version
def test_a_stored_map_survives_a_round_trip(folder, tmp_path):
    stored, copy = folder / "map.radiomap", tmp_path / "copy"
    # With no new logs, refresh writes back what it read.
    (outcome,) = radiomap_json("refresh", folder / "taken.csv.gz", "--map", stored, "-o", copy)
    assert outcome["skipped"] == ["taken.csv.gz"] and not outcome["replaced"]
    then = manifest(stored)
    for name in then.pop("tables"):
        before = table(stored, name)
        assert len(before) > 0, name
        pd.testing.assert_frame_equal(table(copy, name)[before.columns], before, check_exact=True)
    del then["writer"], then["format_version"]
    assert holds(manifest(copy), then)


@each_version
def test_a_stored_map_locates_as_well_as_it_did_and_takes_new_logs(folder, tmp_path):
    stored, log = folder / "map.radiomap", folder / "later.csv.gz"
    truth = pd.read_csv(log).groupby(["trip", "scan"], sort=False)[["lat", "lon"]].first()

    def mean_error_m(fixes):
        degrees = fixes[["lat", "lon"]].to_numpy() - truth.to_numpy()
        return 111_200 * np.hypot(degrees[:, 0], 0.688 * degrees[:, 1]).mean()

    for locator, then in pd.read_csv(folder / "fixes.csv.gz").groupby("locator"):
        now = located(log, "--map", stored, "--locator", locator)
        assert mean_error_m(now) < 1.1 * mean_error_m(then), locator
    options = ["--map", stored, "-o", tmp_path / "new", "--locators", "auto"]
    assert radiomap_json("refresh", log, *options)[0]["replaced"]


@each_version
def test_a_stored_map_exports_a_runtime_map_with_the_same_fixes(folder, tmp_path):
    stored, log, runtime = folder / "map.radiomap", folder / "later.csv.gz", tmp_path / "runtime"
    radiomap("export", "--map", stored, "--format", "runtime", "-o", runtime)
    whole, cut = (located(log, "--map", one, "--locator", "tracker") for one in (stored, runtime))
    assert whole.lat.notna().all()
    pd.testing.assert_frame_equal(whole, cut)


def test_a_new_map_has_no_null_where_readers_of_format_2_expect_text(town_map):
    stored = manifest(ROOT / "tests/maps/format-2/map.radiomap")["settings"]
    for section, values in manifest(town_map)["settings"].items():
        for key, value in values.items() if isinstance(values, dict) else []:
            was_text = isinstance(stored.get(section, {}).get(key), str)
            assert value is not None or not was_text, key


def test_a_stored_compact_map_locates_as_well_as_its_full_map():
    folder = ROOT / "tests/maps/format-2"
    compact, full = (
        located(folder / "later.csv.gz", "--map", folder / name, "--locator", "tracker")
        for name in ("compact.radiomap", "map.radiomap")
    )
    apart_m = 111_200 * np.hypot(compact.lat - full.lat, 0.688 * (compact.lon - full.lon))
    assert apart_m.notna().all() and 0 < apart_m.median() < 1
