"""Snapping on a simulated town with 10 m of GPS error, against the simulator's truth."""

import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import shapefile
from conftest import ROOT, manifest, radiomap, table


def local(anchor, lon, lat):
    """Projects onto the tangent plane of docs/map-format.md, to centimetres across the town."""

    def earth_centred(lon, lat):
        lon, lat = np.radians(lon), np.radians(lat)
        radius = 6378137 / np.sqrt(1 - 0.00669438 * np.sin(lat) ** 2)
        axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), 0.99330562 * np.sin(lat)]
        return np.stack([radius * axis for axis in axes], axis=-1)

    lon0, lat0 = np.radians([anchor["lon"], anchor["lat"]])
    east = [-np.sin(lon0), np.cos(lon0), 0]
    north = [-np.sin(lat0) * np.cos(lon0), -np.sin(lat0) * np.sin(lon0), np.cos(lat0)]
    offset = earth_centred(lon, lat) - earth_centred(anchor["lon"], anchor["lat"])
    return offset @ np.array([east, north]).T


def distance_m(place, line):
    start, step = line[:-1], np.diff(line, axis=0)
    share = (((place - start) * step).sum(1) / (step**2).sum(1)).clip(0, 1)
    return np.linalg.norm(start + share[:, None] * step - place, axis=1).min()


def share_on_true_road(town, method):
    path = town / f"{method}.radiomap"
    roads = ["--roads", town / "roads.osm", "--set", f"snap.method={method}"]
    radiomap("build", town / "logs", *roads, "--no-validate", "--locators", "posterior", "-o", path)
    anchor = manifest(path)["frame"]["anchor"]
    lines, ends = {}, {}
    for road in shapefile.Reader(next((town / "multinet").glob("*.shp"))).shapeRecords():
        if road.record.FEATTYP == 4110:
            lines[road.record.ID] = local(anchor, *np.array(road.shape.points).T)
            ends[road.record.ID] = [road.record.F_JNCTID, road.record.T_JNCTID]
    assert max(Counter(end for pair in ends.values() for end in pair).values()) >= 3

    scans = table(path, "scans")
    truth = pd.read_csv(town / "truth.csv.gz", dtype={"trip": str})
    truth["time"] = pd.to_datetime(truth.time, format="ISO8601").astype(scans.time.dtype)
    scans["trip"] = table(path, "trips").label.to_numpy()[scans.trip]
    scans = scans.merge(truth, on=["trip", "time"], validate="1:1")
    assert len(scans) == len(truth)
    points, links = table(path, "points")[["x", "y"]].to_numpy(), table(path, "links")
    middles = (points[links.from_point] + points[links.to_point]) / 2

    right = 0
    places = local(anchor, scans.lon.to_numpy(), scans.lat.to_numpy())
    for arc, road, place in zip(scans.arc, scans.road, places, strict=True):
        is_near = np.linalg.norm(lines[road][[0, -1]] - place, axis=1) <= 10
        junctions = {end for end, near in zip(ends[road], is_near, strict=True) if near}
        allowed = {road} | {other for other, pair in ends.items() if junctions & set(pair)}
        # A link's midpoint is off its road only where the link cuts across a bend.
        right += pd.notna(arc) and any(
            distance_m(middles[int(arc) // 2], lines[one]) < 1.5 for one in allowed
        )
    return right / len(scans)


@pytest.mark.parametrize("correlation_s", [0, 10])
def test_matching_puts_97_percent_on_the_true_road_and_beats_nearest(tmp_path, correlation_s):
    gps = ["--gps-error-m", "10", "--gps-correlation-s", str(correlation_s)]
    command = [sys.executable, "-m", "simulator", "-o", tmp_path, "--seed", "3", *gps]
    subprocess.run([*command, "--access-points", "10"], cwd=ROOT / "tools", check=True)
    matched, nearest = (share_on_true_road(tmp_path, method) for method in ["hmm", "nearest"])
    print(f"on the true road: matched {matched:.1%}, nearest {nearest:.1%}")
    assert matched >= 0.97
    assert matched > nearest
