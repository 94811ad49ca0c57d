"""Checks on public recordings. docs/accuracy.md says where to get them."""

import pandas as pd
import pytest
from conftest import radiomap, radiomap_json

# Mean 3D error of a dense 1-NN with the city-block distance and ties averaged.
DENSE_NN_MEAN_M = {"DSI1": 4.95, "LIB1": 3.02, "TUT1": 9.59, "TUT3": 9.59, "UJI1": 10.81}


@pytest.mark.parametrize("name", DENSE_NN_MEAN_M)
def test_nn_reproduces_the_dense_computation_indoors(data, tmp_path, name):
    survey, test = (data / "indoor" / name / f"{part}.csv.gz" for part in ["survey", "test"])
    args = ["--test", test, "--locators", "nn", "-o", tmp_path / "map"]
    (nn,) = radiomap_json("build", survey, *args)[0]["validation"]["locators"]
    assert nn["mean_m"] == pytest.approx(DENSE_NN_MEAN_M[name], rel=0.02)


def test_every_road_file_gives_a_grid_without_gaps(data):
    found = radiomap_json("inspect", *sorted((data / "roads").iterdir()))
    assert len(found) == 4
    assert all(roads["edges"] > 500 and roads["max_spacing_m"] <= 10 for roads in found)


def test_positions_make_no_difference_to_locate(data, tmp_path):
    *days, last = sorted((data / "jiading/logs").iterdir())
    path = tmp_path / "map"
    radiomap("build", *days, "--roads", data / "jiading/roads.osm", "--no-validate", "-o", path)
    pd.read_csv(last).drop(columns=["lat", "lon"]).to_csv(tmp_path / "blind.csv", index=False)
    for locator in radiomap_json("inspect", path)[0]["locators"]:
        args = ["--map", path, "--locator", locator]
        assert radiomap("locate", last, *args) == radiomap("locate", tmp_path / "blind.csv", *args)


def test_every_field_log_is_read_with_every_row_counted(data):
    for folder in ["log-formats", "ottawa-cells", "wigle-walks"]:
        found = radiomap_json("inspect", data / folder)
        assert len(found) == len(list((data / folder).iterdir()))
        for log in found:
            assert 0 < log["kept"] == log["rows"] - sum(log["dropped"].values())


def test_the_wide_table_gives_the_scans_of_its_long_twin(data, tmp_path):
    def readings(log):
        radiomap("convert", log, "--profile", "numbered-neighbours", "-o", tmp_path / "log.csv")
        return pd.read_csv(tmp_path / "log.csv").drop(columns="scan")

    wide = readings(data / "jiading/wide-2017-11-03.csv")
    long = readings(data / "jiading/logs/2017-11-03.csv.gz")
    pd.testing.assert_frame_equal(wide, long, rtol=0, atol=1e-7)
