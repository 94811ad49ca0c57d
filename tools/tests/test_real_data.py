"""Checks on public recordings. docs/accuracy.md says where to get them."""

import subprocess
from collections import Counter

import pandas as pd
import pytest
from conftest import BINARY, located, radiomap, radiomap_json

from replay import distances_m, locating, replay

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


def test_the_wide_and_long_tables_give_the_same_scans(data, tmp_path):
    def readings(log):
        radiomap("convert", log, "--profile", "numbered-neighbours", "-o", tmp_path / "log.csv")
        return pd.read_csv(tmp_path / "log.csv").drop(columns="scan")

    wide = readings(data / "jiading/wide-2017-11-03.csv")
    long = readings(data / "jiading/logs/2017-11-03.csv.gz")
    pd.testing.assert_frame_equal(wide, long, rtol=0, atol=1e-7)


def test_valid_g_nettrack_logs_give_no_warning(data):
    for log in sorted((data / "czech-cells").iterdir()):
        done = subprocess.run([BINARY, "inspect", log], capture_output=True, text=True, check=True)
        assert done.stderr == ""


def test_g_nettrack_rows_agree_with_their_originals(data, tmp_path):
    compared = Counter()
    for log in sorted((data / "czech-cells").iterdir()):
        radiomap("convert", log, "--set=clean.enabled=false", "-o", tmp_path / "log.csv")
        ours = pd.read_csv(tmp_path / "log.csv").fillna({"rss": 0})
        ours["time"] = pd.to_datetime(ours["time"], format="ISO8601").dt.tz_localize(None)
        scans = dict(list(ours.groupby("time")))
        theirs = pd.read_csv(log, dtype=str, keep_default_na=False)
        for row in theirs.drop_duplicates("Timestamp", keep=False).to_dict("records")[::7]:
            stamp = (row["Timestamp"] + ".0").split(".")[:6]
            time = pd.to_datetime(".".join(stamp), format="%Y.%m.%d_%H.%M.%S.%f")
            expected = expected_serving_cell(row)
            if expected is None or row["Location"] == "N":
                continue
            scan = scans[time]
            serving = scan[scan["serving"].astype(bool)]
            assert serving[["radio", "emitter", "rss"]].to_numpy().tolist() == [expected]
            assert scan["lat"].iloc[0] == pytest.approx(float(row["Latitude"]), abs=1e-9)
            is_on_5g = row["NetworkTech"] == "5G" and int(row["ARFCN"]) > 100_000
            assert list(scan[scan["radio"] == "nr"]["rss"]) == [int(row["Level"])] * is_on_5g
            serving_code = (
                row["SecondCell_PSC"] or row["PSC"],
                row["SecondCell_ARFCN"] or row["ARFCN"],
            )
            slots = [n for n in range(1, 19) if row[f"NTech{n}"] == "4G"]
            slots = [n for n in slots if (row[f"NCell{n}"], row[f"NARFCN{n}"]) != serving_code]
            neighbours = scan[(scan["radio"] == "lte") & ~scan["serving"].astype(bool)]
            assert list(neighbours["rss"]) == [int(row[f"NRxLev{n}"]) for n in slots]
            compared[row["NetworkTech"]] += 1
    print(compared)
    assert min(compared["4G"], compared["5G"]) > 500


def expected_serving_cell(row):
    """Returns the serving cell, which on non-standalone 5G is the LTE anchor."""
    network = f"{row['Operator'][:3]}-{row['Operator'][3:].lstrip('0')}-{row['LAC']}"
    if row["NetworkTech"] == "5G" and row["SecondCell_NODE"]:
        cell = 256 * int(row["SecondCell_NODE"]) + int(row["SecondCell_CELLID"])
        return ["lte", f"{network}-{cell}", int(row["SecondCell_RSRP"])]
    radio = {"2G": "gsm", "4G": "lte"}.get(row["NetworkTech"])
    if radio is None or row["RAWCELLID"] in ("2147483647", "-1") or row["Level"] == "-200":
        return None
    return [radio, f"{network}-{row['RAWCELLID']}", int(row["Level"])]


@pytest.mark.parametrize("name", ["jiading", "mall"])
def test_c_and_javascript_give_the_commands_fixes(data, name, c_driver, js_driver, tmp_path):
    if name == "mall":
        mall = data / "mall"
        test, steps = mall / "test.parquet", mall / "steps.csv.gz"
        sources = [mall / "survey.parquet", "--steps", steps, "--floor-plan", mall / "plans"]
    else:
        (*days, test), steps = sorted((data / "jiading/logs").iterdir()), None
        sources = [*days, "--roads", data / "jiading/roads.osm"]
    full, phone, scans = (tmp_path / file for file in ["full", "phone", "scans.csv"])
    radiomap("build", *sources, "--no-validate", "--locators=tracker", "-o", full)
    radiomap("export", "--map", full, "--format=runtime", "--compact", "-o", phone)
    radiomap("convert", test, "-o", scans)
    aids = ["--steps", steps] if steps else []
    expected = located(scans, "--map", phone, "--locator=tracker", *aids)
    calls = list(locating(scans, "tracker", steps))
    for command in ([c_driver, "path", phone], ["node", js_driver, phone]):
        found = replay(command, calls).answers
        assert list(found.r95_m.isna()) == list(expected.r95_m.isna())
        assert distances_m(found, expected).max() < 0.1
