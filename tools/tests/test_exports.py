"""The exports, read by GDAL's programs, NumPy and SciPy."""

import io
import json
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from conftest import HOSTILE, TOWN, located, manifest, radiomap, radiomap_json, table
from test_schemas import check

TOWERS = pd.read_csv(TOWN / "towers.csv")
LOG = max((TOWN / "logs").glob("*.csv.gz"))


def run(*command, text=None):
    return subprocess.run(
        [*map(str, command)], input=text, capture_output=True, text=True, check=True
    ).stdout


def export(map_path, kind, path, *options):
    radiomap("export", "--map", map_path, "--format", kind, "-o", path, *options)
    return path


def features(path, layer):
    """Reads a layer with GDAL through a round trip to UTM, which requires a correct CRS."""
    which = [layer] if path.suffix == ".gpkg" else ["-where", f"layer = '{layer}'"]
    run(
        "ogr2ogr",
        "-overwrite",
        "-t_srs",
        "EPSG:32634",
        "-nln",
        "it",
        path.parent / "utm.gpkg",
        path,
        *which,
    )
    return json.loads(
        run(
            "ogr2ogr",
            "-f",
            "GeoJSON",
            "-t_srs",
            "OGC:CRS84",
            "/vsistdout/",
            path.parent / "utm.gpkg",
        )
    )["features"]


@pytest.mark.parametrize("kind", ["gpkg", "geojson"])
def test_gdal_finds_every_layer_where_it_belongs(town_map, tmp_path, kind):
    path = export(town_map, kind, tmp_path / f"town.{kind}")
    assert 'ID["EPSG",4326]' in run("ogrinfo", "-so", "-al", path)
    towers = [
        one for one in features(path, "emitters") if one["properties"]["placed_by"] == "tower"
    ]
    np.testing.assert_allclose(
        [one["geometry"]["coordinates"] for one in towers],
        TOWERS[["lon", "lat"]],
        atol=1e-7,
        rtol=0,
    )
    for layer in ["points", "spots"]:
        assert len(features(path, layer)) == len(table(town_map, layer))
    road_m = table(town_map, "links").dropna().length_m.sum()
    assert sum(one["properties"]["length_m"] for one in features(path, "roads")) == pytest.approx(
        road_m, rel=1e-3
    )
    errors = pd.DataFrame(one["properties"] for one in features(path, "errors"))
    (best,) = (
        row
        for row in manifest(town_map)["validation"]["locators"]
        if row["name"] == errors.locator[0]
    )
    assert errors.error_m.mean() == pytest.approx(best["mean_m"], abs=0.01)
    assert export(town_map, kind, tmp_path / "again").read_bytes() == path.read_bytes()


def test_the_geotiff_holds_the_predicted_levels_at_the_right_places(town_map, tmp_path):
    path = export(town_map, "geotiff", tmp_path / "town.tif", "--radios", "lte")
    about, names = json.loads(run("gdalinfo", "-json", path)), table(town_map, "emitters").name
    assert 'ID["EPSG",4326]' in about["coordinateSystem"]["wkt"]
    assert len(about["bands"]) == 3 + 2 * len(TOWERS)
    assert about["bands"][3]["description"] == f"lte {names[0]} mean_dbm"

    (west, east_step, _, north, _, south_step), (columns, rows) = (
        about["geoTransform"],
        about["size"],
    )
    shares = np.random.default_rng(0).random((2, 200))
    middles = pd.DataFrame(
        {
            "lon": west + east_step * (np.floor(columns * shares[0]) + 0.5),
            "lat": north + south_step * (np.floor(rows * shares[1]) + 0.5),
        }
    )
    places = middles.to_csv(sep=" ", header=False, index=False)
    values = run("gdallocationinfo", "-valonly", "-wgs84", path, text=places).split()
    pixels = pd.DataFrame(np.array(values, float).reshape(200, -1)).replace(-9999, np.nan)

    def predicted(points):
        points.to_csv(tmp_path / "points.csv", index=False)
        printed = radiomap("predict", tmp_path / "points.csv", "--map", town_map, "--radios=lte")
        return pd.read_csv(io.StringIO(printed))

    best, first = predicted(middles), predicted(middles.assign(emitter=names[0]))
    assert best.rss.count() > 100 and first.rss.count() > 20
    np.testing.assert_allclose(pixels[[0, 1]], best[["rss", "rss_sd"]], atol=0.01)
    np.testing.assert_allclose(pixels[[3, 4]], first[["rss", "rss_sd"]], atol=0.01)
    assert list(names[pixels[2].dropna()]) == list(best.emitter.dropna())


@pytest.mark.parametrize("ending", ["gpkg", "geojson", "kml"])
def test_gdal_reads_valid_holes_that_contain_the_weak_points(town_map, tmp_path, ending):
    path = tmp_path / f"coverage.{ending}"
    options = ["--map", town_map, "--radios=lte", "--threshold=-75"]
    (report,) = radiomap_json("coverage", *options, "-o", path)
    check(report, "coverage")
    (network,) = report["networks"]
    assert network["holes"][0]["streets"][0] in (TOWN / "roads.osm").read_text()
    run("ogr2ogr", "-nln", "everything", "-append", tmp_path / "all.gpkg", path, "-nlt", "GEOMETRY")
    hole = network["holes"][0]
    query = (
        f"SELECT count(*) AS holes, sum(ST_Contains(geom, MakePoint({hole['lon']}, {hole['lat']})))"
        " AS around FROM everything WHERE ST_Area(geom) > 0 AND ST_IsValid(geom)"
    )
    found = run("ogrinfo", "-q", "-sql", query, tmp_path / "all.gpkg")
    assert f"holes (Integer) = {len(network['holes'])}" in found and "around (Integer) = 1" in found


@pytest.mark.parametrize("area", [[], ["--area", "46.52,20.47,200"]])
def test_scipy_loads_transitions_whose_rows_sum_to_one(town_map, tmp_path, area):
    transitions = scipy.sparse.load_npz(export(town_map, "npz", tmp_path / "town.npz", *area))
    assert transitions.shape[0] > 4
    np.testing.assert_allclose(transitions.sum(axis=1), 1)


def test_exported_matrices_equal_the_maps_tables(town_map, tmp_path):
    arrays = np.load(export(town_map, "npz", tmp_path / "town.npz"))
    assert list(arrays["emitter_name"]) == list(table(town_map, "emitters").name)
    for name, stored, columns in [("lpm", "lpm", "point"), ("h", "spot_detections", "spot")]:
        parts = tuple(arrays[f"{name}_{part}"] for part in ["data", "indices", "indptr"])
        matrix = scipy.sparse.csr_array(parts, arrays[f"{name}_shape"])
        assert matrix.shape == (len(arrays["emitter_radio"]), len(arrays[f"{columns}_lat"]))
        found = matrix.tocoo()
        np.testing.assert_array_equal(
            np.column_stack([found.row, found.col, found.data]), table(town_map, stored)
        )
        alone = scipy.sparse.load_npz(
            export(town_map, "npz", tmp_path / "one.npz", "--layers", name)
        )
        assert (alone != matrix).nnz == 0


def test_the_cell_export_has_the_towers(town_map, tmp_path):
    cells = pd.read_csv(export(town_map, "mls-csv", tmp_path / "cells.csv.gz"))
    np.testing.assert_allclose(cells[["lon", "lat"]], TOWERS[["lon", "lat"]], atol=2e-7, rtol=0)
    assert list(cells.cell) == [int(name.split("_")[2]) for name in TOWERS.emitter]
    assert set(zip(cells.radio, cells.mcc, cells.net, cells.changeable, strict=True)) == {
        ("LTE", 1, 1, 0)
    }


def test_a_runtime_map_gives_the_same_fixes_and_holds_no_tracks_or_times(town_map, tmp_path):
    path = export(town_map, "runtime", tmp_path / "map")
    assert radiomap("locate", LOG, "--map", path) == radiomap("locate", LOG, "--map", town_map)
    assert not {"trips", "scans", "readings", "test_scans", "test_fixes"} & set(
        manifest(path)["tables"]
    )
    assert b"2024-05" in zipfile.ZipFile(town_map).read("manifest.json")
    assert b"2024-05" not in zipfile.ZipFile(path).read("manifest.json")

    cut = export(
        town_map,
        "runtime",
        tmp_path / "cut",
        "--area=46.52,20.47,200",
        "--radios=WiFi",
        "--layers=field",
    )
    assert manifest(cut)["layers"] == ["field"]
    assert set(table(cut, "emitters").radio) == {"wifi"}
    fixes = located(LOG, "--map", cut).dropna()
    assert len(fixes) > 100
    assert (111_200 * np.hypot(fixes.lat - 46.52, 0.688 * (fixes.lon - 20.47))).max() < 201


def test_user_text_is_exported_verbatim(hostile_map, tmp_path):
    def exported(kind):
        return export(hostile_map, kind, tmp_path / f"map.{kind}")

    names = list(table(exported("runtime"), "emitters").name)
    assert sum(name.startswith(HOSTILE) for name in names) == len(names) - 1 > 0
    for path in map(exported, ["gpkg", "geojson"]):
        assert [one["properties"]["name"] for one in features(path, "emitters")] == names
    assert "<img" not in exported("kml").read_text().replace("&lt;", "<")
    assert list(np.load(exported("npz"))["emitter_name"]) == names
    bands = json.loads(run("gdalinfo", "-json", exported("geotiff")))["bands"]
    assert HOSTILE in bands[-1]["description"]
    # These names are not valid cell identifiers, so only the one valid cell is written.
    assert len(pd.read_csv(export(hostile_map, "mls-csv", tmp_path / "cells.csv"))) == 1
