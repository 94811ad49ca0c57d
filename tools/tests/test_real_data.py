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
