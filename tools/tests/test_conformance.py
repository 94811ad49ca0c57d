"""The cases of schemas/conformance, through the command, Python, C and JavaScript.

`crates/runtime/tests/fitted/conformance.rs` runs them through Rust.
"""

import io
from dataclasses import asdict

import pandas as pd
import pytest
from conftest import ROOT, VALGRIND, located
from conftest import radiomap as command

import radiomap
from replay import (
    FIX_COLUMNS,
    LEVEL_COLUMNS,
    distances_m,
    locating,
    predicting,
    read_table,
    replay,
)

CASES = sorted(path for path in (ROOT / "schemas/conformance").iterdir() if path.is_dir())
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
each_locator = pytest.mark.parametrize("locator", ["posterior", "tracker"])


def steps_of(case):
    return next(case.glob("steps.csv"), None)


def assert_fixes(found, expected):
    assert list(found.r68_m.isna()) == list(expected.r68_m.isna())
    assert expected.r68_m.notna().mean() > 0.5
    assert distances_m(found, expected).max() < 0.1
    radii = ["r68_m", "r95_m"]
    assert (found[radii] - expected[radii]).abs().max(axis=None) < 0.1
    for name in {"floor", "room"} & set(expected):
        assert list(found[name].dropna()) == list(expected[name].dropna())


def assert_levels(found, case):
    expected = pd.read_csv(case / "levels.csv")
    assert list(found.rss.isna()) == list(expected.rss.isna())
    assert 0.5 < expected.rss.notna().mean() < 1
    found, expected = found[found.rss.notna()], expected[expected.rss.notna()]
    assert list(found.emitter) == list(expected.emitter)
    assert (found[LEVEL_COLUMNS[1:]] - expected[LEVEL_COLUMNS[1:]]).abs().max(axis=None) < 0.02


@pytest.fixture(params=["c", "javascript"])
def driver(request, case, c_driver, js_driver):
    path = case / "map.radiomap"
    return [c_driver, "path", path] if request.param == "c" else ["node", js_driver, path]


@each_case
@each_locator
def test_the_fixes_of_a_binding(driver, case, locator):
    calls = list(locating(case / "scans.csv", locator, steps_of(case)))
    assert_fixes(replay(driver, calls).answers, pd.read_csv(case / f"{locator}.csv"))


@each_case
def test_the_levels_of_a_binding(driver, case):
    assert_levels(replay(driver, predicting(case / "points.csv"), LEVEL_COLUMNS).answers, case)


@each_case
def test_a_binding_locates_single_scans_without_a_trip(driver, case):
    found = replay(driver, list(locating(case / "scans.csv", None))).answers
    assert_fixes(found, pd.read_csv(case / "posterior.csv"))


@pytest.mark.parametrize(("name", "way"), [("clinic", "bytes"), ("atlas", "callback")])
def test_the_c_library_is_clean_under_valgrind(c_driver, name, way):
    case = CASES[0].with_name(name)
    calls = list(locating(case / "scans.csv", "tracker", steps_of(case)))
    found = replay([*VALGRIND, c_driver, way, case / "map.radiomap"], calls).answers
    assert_fixes(found, pd.read_csv(case / "tracker.csv"))


@each_case
@each_locator
def test_the_fixes_of_python(case, locator):
    opened, fixes = radiomap.open(case / "map.radiomap"), []
    readings, number = [], lambda text: float(text) if text else None
    for line in locating(case / "scans.csv", locator, steps_of(case)):
        match line.split("\t"):
            case ["follow", name]:
                trip = opened.follow(name)
            case ["reading", radio, emitter, rss, serving, age_ms, range_m, _]:
                numbers = number(rss), number(age_ms) or 0, serving == "1", number(range_m)
                readings.append(radiomap.Reading(radio, emitter, *numbers))
            case ["step", time_ms, heading, *_]:
                trip.step(int(time_ms), float(heading))
            case ["scan", time_ms, complete]:
                fix = trip.locate(readings, time=int(time_ms), complete=complete == "1")
                fixes, readings = [*fixes, asdict(fix) if fix else {}], []
    assert_fixes(pd.DataFrame(fixes, columns=FIX_COLUMNS), pd.read_csv(case / f"{locator}.csv"))


@each_case
def test_the_levels_of_python(case):
    levels = radiomap.open(case / "map.radiomap").predict(case / "points.csv")
    assert_levels(pd.DataFrame(levels.to_dict(as_series=False)), case)


@each_case
def test_the_command(case):
    steps = [f"--steps={path}" for path in case.glob("steps.csv")]
    for locator in ["posterior", "tracker"]:
        options = ["--map", case / "map.radiomap", "--locator", locator, *steps]
        found, expected = located(case / "scans.csv", *options), case / f"{locator}.csv"
        assert list(found.scan.astype(str)) == list(read_table(expected).scan)
        assert_fixes(found, pd.read_csv(expected))
    levels = command("predict", case / "points.csv", "--map", case / "map.radiomap")
    assert_levels(pd.read_csv(io.StringIO(levels)), case)
