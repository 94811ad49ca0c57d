"""Compares refreshed maps with maps built from all the logs at once."""

import subprocess

import numpy as np
import pytest
from conftest import BINARY, TOWN, located, manifest, radiomap, radiomap_json
from test_schemas import check

from driver import Radiomap
from refresh_trial import library, relocation

COLUMNS = ["time", "lat", "lon", "radio", "emitter", "rss"]
PROFILE = "[columns]\n" + "".join(f'{name} = "{name}"\n' for name in COLUMNS)


def test_a_refresh_follows_relocated_emitters_and_stops_shifted_logs(tmp_path):
    errors, moved, printed, shifted = relocation(Radiomap(BINARY), 1, tmp_path)
    assert errors.refreshed_m < errors.pooled_m < errors.first_m
    found = {one["name"] for one in printed["changes"]["emitters"]}
    assert len(found & moved) > 0.8 * len(moved) and len(found - moved) < 0.05 * len(moved)
    assert not shifted["replaced"] and not (tmp_path / "shifted").exists()
    assert shifted["gates"][0]["kind"] == "offset" and not shifted["gates"][0]["passed"]
    assert shifted["gates"][0]["value"] == pytest.approx(30, abs=3)
    check(printed, "refresh")
    check(shifted, "refresh")


def test_a_refresh_without_fading_gives_the_fixes_of_a_build_from_all_logs(tmp_path):
    *old, new, test = sorted((TOWN / "logs").glob("*.csv.gz"))
    options = ["--roads", TOWN / "roads.osm", "--towers", TOWN / "towers.csv", "--no-validate"]
    options += ["--no-report", "--set", "particles.count=10"]
    refreshed, built = tmp_path / "refreshed", tmp_path / "built"
    radiomap("build", *old, *options, "-o", refreshed)
    radiomap("refresh", new, "--map", refreshed, "--no-fading", "--no-validate")
    radiomap("build", *old, new, *options, "-o", built)
    for locator in radiomap_json("inspect", built)[0]["locators"]:
        a, b = (located(test, "--map", path, "--locator", locator) for path in (refreshed, built))
        np.testing.assert_allclose(
            a[["lat", "lon"]], b[["lat", "lon"]], rtol=0, atol=1e-7, err_msg=locator
        )


@pytest.mark.parametrize(
    ("option", "text"),
    [("--config", "grid.spacing_m = 20"), ("--profile", PROFILE)],
)
def test_settings_and_profiles_are_read_once_so_they_can_come_from_a_pipe(option, text, tmp_path):
    log = min((TOWN / "logs").iterdir())
    command = [BINARY, "build", log, option, "/dev/stdin", "--locators=nn", "--no-validate"]
    subprocess.run([*command, "-o", tmp_path / "map"], input=text, text=True, check=True)
    assert (manifest(tmp_path / "map")["settings"]["grid"]["spacing_m"] == 20) == ("grid" in text)


def test_a_library_refreshed_month_by_month_keeps_up_with_pooling(data, tmp_path):
    found = library(Radiomap(BINARY), data, tmp_path)
    for month in (12, 18, 24):
        assert found[month].refreshed_m < min(found[month].first_m, 1.05 * found[month].pooled_m)
