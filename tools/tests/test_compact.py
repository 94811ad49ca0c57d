"""Compares a compact map with the layer that it was made from."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from conftest import BINARY, TOWN, located, radiomap, radiomap_json, table

from radiomap_reader import RadioMap, compact

LAST_DAY = max((TOWN / "logs").iterdir())
OWN = "--locators=posterior,tracker,smoother"


def test_a_compact_map_is_small_and_about_as_accurate(town_map, compact_map, tmp_path):
    plain = tmp_path / "plain"
    radiomap("export", "--map", town_map, "--format=runtime", "--layers=field", "-o", plain)
    assert compact_map.stat().st_size < plain.stat().st_size / 3
    (compressed,), (full,) = (
        radiomap_json("validate", LAST_DAY, "--map", path, OWN) for path in (compact_map, plain)
    )
    for found, expected in zip(compressed["locators"], full["locators"], strict=True):
        assert found["fixes"] == expected["fixes"]
        assert found["mean_m"] < 1.02 * expected["mean_m"]


def test_compact_values_are_within_the_documented_quantisation_steps(tmp_path):
    # With one scan at each point, no scan is left out of the compact map.
    full_map, compact_map = tmp_path / "full", tmp_path / "compact"
    survey = pd.read_csv(LAST_DAY).query("radio == 'wifi'")
    survey[["lat", "lon"]] = (survey[["lat", "lon"]] / 3e-4).round() * 3e-4
    first_times = survey.groupby(["lat", "lon"]).time.transform("min")
    survey[survey.time == first_times].to_csv(tmp_path / "survey.csv")
    radiomap("build", tmp_path / "survey.csv", "--no-validate", "--locators=nn", "-o", full_map)
    radiomap("export", "--map", full_map, "--format=runtime", "--compact", "-o", compact_map)
    original = table(full_map, "field_forecasts").set_index(["emitter", "point"])
    kept = pd.DataFrame(compact.forecasts(RadioMap(compact_map))).set_index(["emitter", "point"])
    assert original.drop(kept.index).heard.max() < 0.05
    assert set(kept.index.unique("emitter")) == set(original.index.unique("emitter"))
    original = original.loc[kept.index]
    assert (kept.mean_dbm - original.mean_dbm).abs().max() <= 3.21
    assert np.log(kept.deviation_db / original.deviation_db).abs().max() <= 0.32
    assert (kept[["heard", "serving"]] - original[["heard", "serving"]]).abs().max(axis=None) < 0.08
    strengths, before = compact.strengths(RadioMap(compact_map)), table(full_map, "field_strengths")
    assert list(strengths["fingerprint"]) == list(before.fingerprint)
    assert np.abs(np.sqrt(strengths["strength"]) - np.sqrt(before.strength)).max() <= 1


def test_exporting_a_compact_map_again_changes_no_fix(compact_map, tmp_path):
    radiomap(
        "export", "--map", compact_map, "--format=runtime", "--compact", "-o", tmp_path / "map"
    )
    fixes = [located(LAST_DAY, "--map", path) for path in (compact_map, tmp_path / "map")]
    pd.testing.assert_frame_equal(*fixes, check_exact=True)


@pytest.mark.parametrize("options", [["--format=npz"], ["--format=runtime", "--layers=lpm"]])
def test_other_formats_and_layers_cannot_be_compact(town_map, tmp_path, options):
    command = [BINARY, "export", "--map", town_map, "--compact", *options, "-o", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "compact" in done.stderr
