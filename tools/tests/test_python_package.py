"""Compares the installed wheel with the command."""

import html
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import CLINIC, HOSTILE, OFFICE, ROOT, TOWN, manifest, radiomap_json, table
from conftest import radiomap as command
from polars.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor

import radiomap
from radiomap.sklearn import FingerprintRegressor

pytestmark = pytest.mark.filterwarnings("ignore::radiomap.RadiomapWarning")
DAYS = sorted((TOWN / "logs").iterdir())
QUICK = {"validation.locators": ["posterior"]}


@pytest.fixture(scope="module")
def town(town_map):
    return radiomap.open(town_map)


def written(tmp_path, *args):
    command(*args, "-o", tmp_path / "out.parquet")
    return pl.read_parquet(tmp_path / "out.parquet")


def test_read_gives_the_table_of_convert_and_counts_what_it_drops(tmp_path):
    assert_frame_equal(radiomap.read(DAYS[:2]), written(tmp_path, "convert", *DAYS[:2]))
    rows = pd.read_csv(DAYS[0], dtype=str).head(50)
    rows.loc[[3, 4], "rss"] = "loud"
    with pytest.warns(radiomap.RadiomapWarning, match="level: 2") as caught:
        assert len(radiomap.read(rows)) == 48
    assert caught[0].filename == __file__


@pytest.mark.parametrize("locator", ["auto", "posterior", "tracker", "wknn", "pf-road"])
def test_fixes_equal_the_commands(town, town_map, tmp_path, locator):
    expected = written(tmp_path, "locate", DAYS[-1], "--map", town_map, "--locator", locator)
    for logs in [
        DAYS[-1],
        pl.scan_csv(DAYS[-1]),
        pd.read_csv(DAYS[-1]).drop(columns=["lat", "lon"]),
    ]:
        assert_frame_equal(town.locate(logs, locator=locator), expected, check_exact=True)


def test_a_column_means_the_same_in_every_type():
    rows = radiomap.read(DAYS[0]).head(300)
    local = pl.col.time.dt.convert_time_zone("Asia/Kolkata")
    for changed in [
        rows.with_columns(time=local.dt.cast_time_unit("ns"), rss=pl.col.rss.cast(pl.Int8)),
        rows.with_columns(time=local.dt.replace_time_zone(None), z=None),
        rows.with_columns(date=local.dt.date(), time=local.dt.time()),
        rows.with_columns(pl.col.radio.cast(pl.Categorical), pl.col.scan.cast(pl.UInt32)),
        rows.with_columns(pl.col.rss.cast(pl.Float16), pl.col.scan.cast(pl.Int128)),
        rows.to_pandas().set_index(["trip", "time"]).astype({"emitter": "category"}),
        rows.to_pandas().assign(scan=[int(s) if n % 2 else s for n, s in enumerate(rows["scan"])]),
    ]:
        assert_frame_equal(radiomap.read(changed, settings={"ingest.timezone": "+05:30"}), rows)


def test_locating_scan_by_scan_matches_locating_the_whole_trip(town):
    rows = pl.read_csv(DAYS[-1]).filter(pl.col.trip == pl.col.trip.first())
    trip, expected = town.follow("tracker"), town.locate(rows, "tracker")
    fixes = [trip.locate(scan) for _, scan in rows.group_by("scan", maintain_order=True)]
    np.testing.assert_allclose([[fix.lat, fix.lon] for fix in fixes], expected["lat", "lon"], 1e-8)
    other = town.follow("posterior")
    assert other.locate([("wifi", "elsewhere", -60)], time=1.5) is None
    assert "knows none" in other.why_no_fix
    with pytest.raises(radiomap.Error, match="whole trip"):
        town.follow("smoother")


def test_a_build_from_paths_or_frames_matches_the_command(tmp_path):
    options = ["--roads", TOWN / "roads.osm", "--locators=posterior", "--no-validate"]
    command("build", DAYS[0], *options, "-o", tmp_path / "expected")
    build_options = {"roads": TOWN / "roads.osm", "validate": False, "settings": QUICK}
    radiomap.build(str(DAYS[0]), **build_options).save(tmp_path / "paths")
    assert (tmp_path / "paths").read_bytes() == (tmp_path / "expected").read_bytes()
    built = radiomap.build(pd.read_csv(DAYS[0]), **build_options)
    built.save(tmp_path / "frame")
    assert manifest(tmp_path / "frame")["tables"] == manifest(tmp_path / "expected")["tables"]
    assert built.validation.is_empty()


def test_an_opened_map_is_fully_loaded_and_outlives_its_file(town_map, tmp_path):
    opened = radiomap.open(shutil.copy(town_map, tmp_path / "map"))
    opened.locate(DAYS[-1], "centroid")
    (tmp_path / "map").unlink()
    pickle.loads(pickle.dumps(opened)).save(tmp_path / "map")
    assert (tmp_path / "map").read_bytes() == town_map.read_bytes()


def test_validation_is_a_frame_of_the_commands_figures(town, town_map):
    (expected,) = radiomap_json("validate", DAYS[-1], "--map", town_map, "--locators=posterior")
    found = town.validate(DAYS[-1], settings=QUICK).row(0, named=True)
    assert (found["locator"], found["p50_m"]) == ("posterior", expected["locators"][0]["p50_m"])
    stored = manifest(town_map)["validation"]["locators"]
    assert town.validation["locator"].to_list() == [row["name"] for row in stored]
    with pytest.raises(radiomap.GateError, match="median-error"):
        town.validate(DAYS[-1], settings=QUICK | {"gate": {"max_p50_m": 0.1}})


def test_refresh_gives_a_new_map_or_the_old_one():
    old = radiomap.build(DAYS[0], validate=False, settings=QUICK)
    new = old.refresh(pl.read_csv(DAYS[1]), settings=QUICK)
    assert new.replaced and new.report["changes"]["scans_added"] > 100
    assert new.map.refresh(pl.read_csv(DAYS[1])).map is new.map
    with pytest.warns(radiomap.RadiomapWarning, match="gate failed"):
        assert old.refresh(DAYS[1], settings=QUICK | {"gate.max_p50_m": 0.1}).map is old


def test_remove_gives_a_new_map_whose_survey_lacks_what_was_named():
    old = radiomap.build(DAYS[:2], validate=False, settings=QUICK)
    before = old.survey()
    emitter, trip = before["emitter"][-1], before["trip"][0]
    after = old.remove(trip=trip, emitter=[emitter]).survey()
    expected = before.filter(pl.col("trip") != trip, pl.col("emitter") != emitter)
    assert_frame_equal(after.drop("scan"), expected.drop("scan"))
    with pytest.raises(radiomap.Error, match="nowhere"):
        old.remove(log="nowhere.csv")


def test_levels_coverage_and_emitters_are_the_commands(town, town_map, tmp_path):
    points = pl.read_csv(DAYS[-1]).head(50)
    points.write_csv(tmp_path / "points.csv")
    expected = written(tmp_path, "predict", tmp_path / "points.csv", "--map", town_map)
    # A frame has no header line.
    assert_frame_equal(town.predict(points), expected.with_columns(pl.col("line") - 1))
    expected = written(tmp_path, "emitters", "--map", town_map, "--radios=lte")
    assert_frame_equal(town.emitters(radios="lte"), expected)
    (expected,) = radiomap_json("coverage", "--map", town_map, "--threshold=-70")
    assert town.coverage(threshold=-70, output=tmp_path / "town.kml") == expected["networks"]
    town.report(tmp_path / "summary.html", summary=True)
    assert DAYS[0].name not in (tmp_path / "summary.html").read_text()


def test_export_and_the_report(town, town_map, hostile_map, tmp_path):
    town.export(tmp_path / "cells", radios="lte", layers=["spots"], area=(46.52, 20.47, 400))
    assert set(table(tmp_path / "cells", "emitters").radio) == {"lte"}
    with pytest.raises(radiomap.InputError, match="full map"):
        town.export(town_map)
    with pytest.raises(radiomap.Error, match="choose from runtime"):
        town.export(tmp_path / "other", "shapefile")
    opened = radiomap.open(hostile_map)
    opened.report(tmp_path / "radiomap.html")
    page = re.fullmatch(r'<iframe [^<>]* srcdoc="([^"<>]*)"></iframe>', opened._repr_html_())[1]
    assert html.unescape(page) == (tmp_path / "radiomap.html").read_text()
    assert HOSTILE not in html.unescape(page)


def test_exceptions_keep_file_line_and_key(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("scan,x,y,radio,emitter,rss\n1,0,0,wifi,a,-60\n2,5,0,wifi,a,loud\n")
    for logs, place in [(log, (log, 3)), (pl.read_csv(log), (Path("frame"), 2))]:
        with pytest.raises(radiomap.InputError) as caught:
            radiomap.build(logs, settings={"ingest.strict": True})
        copy = pickle.loads(pickle.dumps(caught.value))
        assert (copy.path, copy.line, str(copy)) == (*place, str(caught.value))
    with pytest.raises(radiomap.SettingError, match="did you mean") as caught:
        radiomap.read(log, settings={"grid": {"spacing": 5}})
    assert caught.value.key == "grid.spacing"
    with pytest.raises(FileNotFoundError, match="absent"):
        radiomap.open(tmp_path / "absent")
    with pytest.raises(radiomap.InputError, match="not a radiomap map"):
        radiomap.open(log)
    with pytest.raises(TypeError, match="a path"):
        radiomap.read(np.zeros((3, 3)))


def test_other_threads_run_during_a_build_and_ctrl_c_stops_it():
    stages, is_tuning = [], threading.Event()

    def note(stage):
        stages.append(stage)
        if stage.name.startswith("tuning"):
            is_tuning.set()

    interrupt = lambda: is_tuning.wait(120) and os.kill(os.getpid(), signal.SIGINT)  # noqa: E731
    threading.Thread(target=interrupt).start()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            radiomap.build(DAYS, progress=note)
    finally:
        signal.signal(signal.SIGINT, before)
    assert any(
        stage.name == "reading logs" and "5 files" in (stage.outcome or "") for stage in stages
    )
    assert stages[-1].name.startswith("tuning")


def test_progress_is_printed_on_request_only(capsys):
    radiomap.read(DAYS[0])
    assert capsys.readouterr().err == ""
    radiomap.read(DAYS[0], progress=True)
    assert re.search(r"reading logs: [\d,]+ rows in 1 file\n$", capsys.readouterr().err)


def matrices():
    rows = pd.concat(
        pd.read_csv(OFFICE / f"{name}.csv.gz", dtype={"scan": str}).assign(part=name)
        for name in ("survey", "walks")
    )
    rows = rows.query("floor == 0").fillna({"trip": "survey"})
    scan = ["part", "trip", "scan"]
    levels = rows.pivot_table("rss", scan, "emitter")
    return levels, rows.groupby(scan)[["x", "y"]].first().loc[levels.index]


def test_the_estimator_beats_nearest_neighbours_and_follows_scikit_learns_rules():
    levels, places = matrices()
    train, test = levels.loc["survey"], levels.loc["walks"]
    model = FingerprintRegressor().fit(train, places.loc["survey"])
    found = model.predict(test)
    peer = KNeighborsRegressor().fit(train.fillna(-100), places.loc["survey"])
    own_m, peer_m = (
        np.linalg.norm(one - places.loc["walks"], axis=1).mean()
        for one in (found, peer.predict(test.fillna(-100)))
    )
    assert own_m < peer_m
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(test[::-1]), found[::-1]
    )
    for marker, missing in [(100, None), (-110, -110)]:
        other = clone(model).set_params(missing=missing)
        other.fit(train.fillna(marker).to_numpy(), places.loc["survey"])
        np.testing.assert_array_equal(other.predict(test.fillna(marker).to_numpy()), found)
    with pytest.warns(radiomap.RadiomapWarning, match="1 of 1 scans have no fix"):
        np.testing.assert_allclose(model.predict(test.head(1) * np.nan), [model.centre_])
    with pytest.raises(ValueError, match="not scaled"):
        FingerprintRegressor().fit(train + 200, places.loc["survey"])


def test_the_estimator_cross_validates_in_degrees():
    rows = pd.read_csv(DAYS[0]).query("radio == 'wifi'")
    levels = rows.pivot_table("rss", ["trip", "scan"], "emitter")
    places = rows.groupby(["trip", "scan"])[["lat", "lon"]].first().to_numpy()
    model, groups = FingerprintRegressor(degrees=True), np.arange(len(places)) // 3 % 2
    found = cross_val_predict(model, levels, places, groups=groups, cv=GroupKFold(2))
    assert np.median(111_200 * np.abs(found - places)[:, 0]) < 20


def test_the_wheel_installs_the_command(town_map):
    installed = Path(sys.executable).with_name("radiomap")
    args = ["locate", DAYS[-1], "--map", town_map, "--locator=posterior"]
    assert subprocess.check_output([installed, *args], text=True) == command(*args)
    assert subprocess.run([installed, "locate", "absent"], capture_output=True).returncode == 2
    assert command("--version") == f"radiomap {radiomap.__version__}\n"


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/libraries.md", "docs/map-format.md", "docs/export.md"],
)
def test_the_python_in_the_docs_runs(page, town_map, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, files in [("logs", DAYS[:2]), ("new-logs", DAYS[2:3])]:
        Path(name).mkdir()
        for file in files:
            shutil.copy(file, name)
    for source, name in [
        (DAYS[-1], "drive.csv"),
        (TOWN / "roads.osm", "town.osm"),
        (town_map, "town.radiomap"),
    ]:
        shutil.copy(source, name)
    command("export", "--map", town_map, "--format=npz", "-o", "town.npz")
    levels, places = matrices()
    names = {
        "X_train": levels.loc["survey"],
        "y_train": places.loc["survey"],
        "X_test": levels.loc["walks"],
    }
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, names)


def test_the_regressor_takes_nested_settings_and_is_unfitted_after_a_failed_fit():
    places = np.column_stack([np.arange(40.0), np.zeros(40)])
    levels = -40 - np.abs(places[:, :1] - [0, 20, 40])
    nested = {"validation": {"locators": ["posterior"]}, "grid": {"spacing_m": 2}}
    regressor = FingerprintRegressor(settings=nested).fit(levels, places)
    assert np.abs(regressor.predict(levels) - places).mean() < 2
    with pytest.raises(radiomap.SettingError):
        regressor.set_params(settings={"grid": {"nothing": 1}}).fit(levels, places)
    with pytest.raises(NotFittedError):
        regressor.predict(levels)


def test_ranges_steps_and_rooms_give_the_commands_fixes_in_a_live_trip(clinic_map, tmp_path):
    walks, steps = CLINIC / "walks.csv.gz", CLINIC / "steps.csv.gz"
    clinic = radiomap.open(clinic_map)
    options = ["--map", clinic_map, "--steps", steps, "--locator=tracker"]
    expected = written(tmp_path, "locate", walks, *options)
    assert_frame_equal(clinic.locate(walks, "tracker", steps=pd.read_csv(steps)), expected)

    trip, fixes = clinic.follow("tracker"), []
    events = pd.concat([pd.read_csv(steps), pd.read_csv(walks)]).query("trip == 'walk-13'")
    for time, rows in events.groupby("time"):
        for heading in rows.heading.dropna():
            assert trip.step(time, heading).r95_m > 0
        readings = [
            radiomap.Reading(row.radio, row.emitter, row.rss, range_m=row.range_m)
            for row in rows.dropna(subset="emitter").itertuples()
        ]
        if readings:
            fixes.append(trip.locate(readings, time=time))
    first = expected.filter(pl.col("trip") == "walk-13")
    np.testing.assert_allclose([(fix.x, fix.y) for fix in fixes], first["x", "y"], atol=0.02)
    assert [fix.room for fix in fixes] == first["room"].to_list()


def test_a_map_is_built_from_towers_and_a_plan_alone():
    clinic = radiomap.build(towers=CLINIC / "towers.csv", floor_plan=CLINIC / "plan.geojson")
    assert (clinic.locate(CLINIC / "walks.csv.gz", "posterior")["room"] == "Corridor").mean() > 0.3
