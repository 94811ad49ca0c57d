"""Checks planned routes against the simulator's roads."""

import json
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import shapefile
from conftest import BINARY, TOWN, radiomap_json
from scipy.spatial import KDTree
from test_schemas import check

from driver import Radiomap
from plan_trial import trial

METRES = np.array([76_740, 111_160])  # in a degree of longitude and of latitude, in the town


def planned(tmp_path, *options):
    gpx, geojson = tmp_path / "route.gpx", tmp_path / "route.geojson"
    (outline,) = radiomap_json("plan", *options, "-o", gpx, "-o", geojson)
    check(outline, "plan")
    line = np.array(
        [
            [float(at.get(key)) for key in ("lon", "lat")]
            for at in ET.parse(gpx).findall(".//{*}trkpt")
        ]
    )
    route, *roads = json.loads(geojson.read_text())["features"]
    np.testing.assert_allclose(route["geometry"]["coordinates"], line, atol=1e-7, rtol=0)
    return outline, line * METRES, [road["properties"] for road in roads]


def legal_moves():
    """Places half a metre apart along the roads, and a direction that a car may take at each."""
    places, directions = [], []
    for road in shapefile.Reader(next((TOWN / "multinet").glob("*.shp"))).shapeRecords():
        signs = {"": [1, -1], "FT": [1], "TF": [-1], "N": []}[road.record.ONEWAY.strip()]
        line = np.array(road.shape.points) * METRES
        for start, end in zip(line, line[1:], strict=False):
            length_m = np.linalg.norm(end - start)
            for sign in signs if road.record.FEATTYP == 4110 else []:
                places += list(np.linspace(start, end, int(2 * length_m) + 2))
                directions += [sign * (end - start) / length_m] * (len(places) - len(directions))
    return KDTree(places), np.array(directions)


@pytest.mark.parametrize("roads", ["roads.osm", "multinet"])
def test_a_first_survey_covers_every_road_in_a_legal_direction(tmp_path, roads):
    outline, line, ranked = planned(tmp_path, "--roads", TOWN / roads)
    assert all(road["on_route"] and road["reason"] == "never driven" for road in ranked)
    # Driving every road in both directions would give a ratio of 2.
    assert outline["length_m"] < 1.75 * outline["distinct_m"]
    steps = np.diff(line, axis=0)
    assert np.linalg.norm(steps, axis=1).max() < 10.1
    places, directions = legal_moves()
    for step, near in zip(steps, places.query_ball_point(line[1:] - steps / 2, 2.5), strict=True):
        assert (directions[near] @ step).max() > 0


def test_a_route_keeps_to_its_budget_and_area_and_returns(tmp_path, town_map):
    options = [
        "--budget-km",
        "2",
        "--area",
        "46.52,20.47,250",
        "--start",
        "46.52,20.47",
        "--round-trip",
    ]
    outline, line, ranked = planned(tmp_path, "--map", town_map, *options)
    assert 1500 < np.linalg.norm(np.diff(line, axis=0), axis=1).sum() <= 2000
    from_middle_m = np.linalg.norm(line - [20.47, 46.52] * METRES, axis=1)
    assert (line[0] == line[-1]).all() and from_middle_m[0] < 120
    assert (from_middle_m < 251).mean() > 0.85
    assert [road["gain"] for road in ranked] == sorted(
        (road["gain"] for road in ranked), reverse=True
    )


def test_the_planned_route_lowers_the_error_more_than_a_random_one(tmp_path):
    found = trial(Radiomap(BINARY), 1, tmp_path)
    assert found.planned_m < found.random_m < found.before_m
