"""Tests the simulator mainly by reading its output files as any other program would."""

import csv
import gzip
import math
from collections import Counter, defaultdict
from datetime import datetime
from itertools import combinations, groupby, pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pytest
import shapefile
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from simulator.arrays import Floats
from simulator.cli import main
from simulator.geodesy import to_lat_lon
from simulator.motion import gps_errors_m
from simulator.propagation import WIFI, Field
from simulator.roads import Flow
from simulator.town import build_town

SAMPLES = Path(__file__).parents[2] / "sample-surveys"
SHORT = ("--days", "1", "--trip-minutes", "2")
# The length of a degree of latitude and of longitude on WGS 84, at 46.52 degrees north.
METRES_PER_DEGREE = np.array([111_161.5, 76_734.4])

Row = dict[str, str]


def simulate(folder: Path, *options: str) -> Path:
    main([*options, "-o", str(folder)])
    return folder


def read_rows(*paths: Path, skip: int = 0) -> list[Row]:
    texts = [gzip.decompress(path.read_bytes()).decode() for path in sorted(paths)]
    return [row for text in texts for row in csv.DictReader(text.splitlines()[skip:])]


def contents(folder: Path) -> dict[Path, bytes]:
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def position_m(row: Row) -> Floats:
    return np.asarray(METRES_PER_DEGREE * [float(row["lat"]), float(row["lon"])])


def read_roads(folder: Path) -> dict[str, dict[str, Any]]:
    """MultiNet road elements by id, with their (lat, lon) vertices under `line`."""
    with shapefile.Reader(str(folder / "multinet" / "town___________nw")) as layer:
        records: list[Any] = list(layer.iterShapeRecords())
    return {
        str(item.record["ID"]): item.record.as_dict()
        | {"line": [(lat, lon) for lon, lat in item.shape.points]}
        for item in records
        if item.record["FEATTYP"] == 4110
    }


def project(row: Row, road: dict[str, Any]) -> tuple[float, float]:
    """Metres along a road, and metres off it."""
    line_m = np.array(road["line"]) * METRES_PER_DEGREE - position_m(row)
    steps_m = np.diff(line_m, axis=0)
    lengths_m = np.linalg.norm(steps_m, axis=1)
    share = np.clip(-(line_m[:-1] * steps_m).sum(axis=1) / lengths_m**2, 0, 1)
    off_m = np.linalg.norm(line_m[:-1] + share[:, None] * steps_m, axis=1)
    best = off_m.argmin()
    return lengths_m[:best].sum() + share[best] * lengths_m[best], off_m[best]


@pytest.fixture(scope="module")
def town(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return simulate(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def truth(town: Path) -> list[Row]:
    return read_rows(town / "truth.csv.gz")


@pytest.fixture(scope="module")
def scans(town: Path) -> list[list[Row]]:
    rows = read_rows(*town.glob("logs/*"))
    return [list(scan) for _, scan in groupby(rows, key=lambda row: row["scan"])]


def test_the_seed_decides_every_byte(tmp_path: Path) -> None:
    first = contents(simulate(tmp_path / "a", *SHORT))
    assert first == contents(simulate(tmp_path / "b", *SHORT))
    other = contents(simulate(tmp_path / "c", *SHORT, "--seed", "2"))
    assert all(other[name] != data for name, data in first.items())
    assert first[Path("truth.csv.gz")][4:8] == bytes(4), "the gzip header holds a time"


def test_osm_and_multinet_hold_the_same_directed_segments(town: Path) -> None:
    def segments(line: list[Any], oneway: str, bridge: bool) -> list[Any]:
        lines = {"FT": [line], "TF": [line[::-1]], "": [line, line[::-1]]}[oneway]
        return [(*pair, bridge) for each in lines for pair in pairwise(each)]

    osm = ElementTree.parse(town / "roads.osm")
    nodes = {
        n.get("id"): (float(n.attrib["lat"]), float(n.attrib["lon"])) for n in osm.iter("node")
    }
    assert len(set(nodes.values())) == len(nodes), "equal coordinates must mean the same node"
    from_osm = []
    for way in osm.iter("way"):
        tags = {tag.attrib["k"]: tag.attrib["v"] for tag in way.iter("tag")}
        if "highway" in tags:
            oneway = tags.get("oneway", tags.get("junction", ""))
            code = {"yes": "FT", "roundabout": "FT", "-1": "TF", "": ""}[oneway]
            line = [nodes[member.get("ref")] for member in way.iter("nd")]
            from_osm += segments(line, code, "bridge" in tags)
    from_multinet = [
        segment
        for road in read_roads(town).values()
        for segment in segments(road["line"], road["ONEWAY"], road["PARTSTRUC"] != 0)
    ]
    assert Counter(from_osm) == Counter(from_multinet)


def test_multinet_lengths_and_junctions_match_the_geometry(town: Path) -> None:
    junctions: dict[int, tuple[float, float]] = {}
    for road in read_roads(town).values():
        steps_m = np.diff(np.array(road["line"]) * METRES_PER_DEGREE, axis=0)
        assert np.linalg.norm(steps_m, axis=1).sum() == pytest.approx(road["METERS"], abs=0.05)
        assert junctions.setdefault(road["F_JNCTID"], road["line"][0]) == road["line"][0]
        assert junctions.setdefault(road["T_JNCTID"], road["line"][-1]) == road["line"][-1]


def test_degrees_have_their_ellipsoidal_length() -> None:
    origin, north, east = to_lat_lon(np.array([[0.0, 0], [0, 5000], [5000, 0]]))
    assert (north - origin) * METRES_PER_DEGREE == pytest.approx([5000, 0], abs=0.05)
    assert (east - origin) * METRES_PER_DEGREE == pytest.approx([0, 5000], abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_every_town_is_strongly_connected_and_has_its_features(seed: int) -> None:
    roads = build_town(8 + 6 * seed, np.random.default_rng(seed))
    arcs = [(road.start, road.end) for road in roads if road.flow is not Flow.BACKWARD]
    arcs += [(road.end, road.start) for road in roads if road.flow is not Flow.FORWARD]
    junctions, dense = np.unique(np.ravel(arcs), return_inverse=True)
    graph = coo_array((np.ones(len(arcs)), (dense[::2], dense[1::2])), (len(junctions),) * 2)
    assert connected_components(graph, connection="strong")[0] == 1
    assert {road.flow for road in roads if road.name != "Mill Circle"} == set(Flow)
    assert 1 in Counter(end for road in roads for end in (road.start, road.end)).values()
    assert sum(road.length_m for road in roads) == pytest.approx(8000 + 6000 * seed, rel=0.15)


def test_only_the_bridge_crosses_a_road_between_junctions(town: Path) -> None:
    def straddles(a: Any, b: Any) -> bool:
        (x0, y0), (x1, y1) = a
        return bool(math.prod((x1 - x0) * (y - y0) - (y1 - y0) * (x - x0) for x, y in b) < 0)

    pieces = [(pair, road) for road in read_roads(town).values() for pair in pairwise(road["line"])]
    crossings = [
        {first["PARTSTRUC"], second["PARTSTRUC"]}
        for (a, first), (b, second) in combinations(pieces, 2)
        if straddles(a, b) and straddles(b, a)
    ]
    assert crossings == [{0, 2}]


def test_drives_keep_to_their_roads_and_obey_one_ways(town: Path, truth: list[Row]) -> None:
    roads = read_roads(town)
    checked: Counter[str] = Counter()
    for (_, element), rows in groupby(truth, key=lambda row: (row["trip"], row["road"])):
        along_m, off_m = np.transpose([project(row, roads[element]) for row in rows])
        assert off_m.max() < 0.03
        steps_m, oneway = np.diff(along_m), roads[element]["ONEWAY"]
        if oneway:
            assert np.all(steps_m * (1 if oneway == "FT" else -1) > -0.03)
            checked[oneway] += 1
        elif np.any(steps_m > 1) and np.any(steps_m < -1):
            checked["U-turn"] += 1
    assert min(checked["FT"], checked["TF"], checked["U-turn"]) >= 5


def test_cars_stop_and_go_at_town_speeds(truth: list[Row]) -> None:
    speeds_m_s = []
    for a, b in pairwise(truth):
        if a["trip"] == b["trip"]:
            step = datetime.fromisoformat(b["time"]) - datetime.fromisoformat(a["time"])
            assert 1.7 < step.total_seconds() < 2.3
            speeds_m_s.append(math.dist(position_m(a), position_m(b)) / step.total_seconds())
    assert min(speeds_m_s) == 0
    assert 5 < np.median(speeds_m_s) < max(speeds_m_s) < 18


def test_logged_positions_are_five_metres_off(scans: list[list[Row]], truth: list[Row]) -> None:
    assert [scan[0]["scan"] for scan in scans] == [row["scan"] for row in truth]
    assert len({row["scan"] for row in truth}) == len(truth)
    errors_m = [position_m(s[0]) - position_m(row) for s, row in zip(scans, truth, strict=True)]
    assert math.sqrt(2 * np.mean(np.square(errors_m))) == pytest.approx(5, rel=0.07)


@pytest.mark.parametrize(("correlation_s", "after_10_s"), [(10, 1 / math.e), (0, 0)])
def test_gps_error_has_the_given_size_and_correlation(
    correlation_s: int, after_10_s: float
) -> None:
    errors_m = gps_errors_m(
        np.arange(0, 40_000, 2, dtype=np.float64), 12, correlation_s, np.random.default_rng(0)
    )
    assert math.sqrt(2 * np.mean(errors_m**2)) == pytest.approx(12, rel=0.03)
    assert np.corrcoef(errors_m[:-5, 0], errors_m[5:, 0])[0, 1] == pytest.approx(
        after_10_s, abs=0.04
    )


@pytest.mark.parametrize("apart_m", [5.0, 25.0, 150.0])
def test_shadowing_decorrelates_exponentially(apart_m: float) -> None:
    emitter = np.arange(10_000)
    field = Field(WIFI, np.zeros((len(emitter), 3)), np.random.default_rng(0))
    here_db = field.shadowing_db(emitter, np.array([[40.0, 10.0]]))
    there_db = field.shadowing_db(emitter, np.array([[40.0, 10.0 + apart_m]]))
    assert here_db.std() == pytest.approx(WIFI.shadowing_db, rel=0.03)
    expected = math.exp(-apart_m / WIFI.correlation_m)
    assert np.corrcoef(here_db, there_db)[0, 1] == pytest.approx(expected, abs=0.03)


def test_a_place_has_the_same_shadowing_every_day(scans: list[list[Row]], truth: list[Row]) -> None:
    """Independent shadowing would make two days differ by 9 dB; fast noise alone gives 2.8 dB."""
    visits: dict[Any, dict[str, int]] = defaultdict(dict)
    for scan, true in zip(scans, truth, strict=True):
        place = tuple(position_m(true) // 3)
        for row in scan:
            if row["radio"] == "lte":
                visits[place, row["device"], row["emitter"]][row["time"][:10]] = int(row["rss"])
    changes_db = [a - b for days in visits.values() for a, b in pairwise(days.values())]
    assert len(changes_db) > 500
    assert 2.5 < np.std(changes_db) < 3.6


def test_one_cell_serves_until_another_is_clearly_stronger(scans: list[list[Row]]) -> None:
    shortfalls_db = set()
    for scan in scans:
        cells = [row for row in scan if row["radio"] == "lte"]
        (serving,) = (row for row in cells if row["serving"] == "1")
        assert len(cells) <= 7
        shortfalls_db.add(max(int(row["rss"]) for row in cells) - int(serving["rss"]))
    assert shortfalls_db == {0, 1, 2, 3}


def test_a_silent_scan_has_one_empty_row(tmp_path: Path) -> None:
    simulate(tmp_path, *SHORT, "--access-points", "0", "--cells", "0")
    rows = read_rows(*tmp_path.glob("logs/*"))
    assert len(rows) == len(read_rows(tmp_path / "truth.csv.gz"))
    assert {(row["radio"], row["emitter"], row["rss"]) for row in rows} == {("", "", "")}


def test_a_target_of_readings_is_roughly_met(tmp_path: Path) -> None:
    simulate(tmp_path, "--days", "2", "--readings", "20000")
    assert len(read_rows(*tmp_path.glob("logs/*"))) == pytest.approx(20_000, rel=0.15)


def test_wigle_logs_hold_the_same_readings_or_a_thinned_subset(tmp_path: Path) -> None:
    def wigle(*options: str) -> set[tuple[str, ...]]:
        simulate(tmp_path, *SHORT, "--force", "--format", "wigle", *options)
        rows = read_rows(*tmp_path.glob("logs/*"), skip=1)
        return {(row["MAC"], row["RSSI"], row["CurrentLatitude"], row["Type"]) for row in rows}

    rows = read_rows(*simulate(tmp_path, *SHORT).glob("logs/*"))
    full, thinned = wigle(), wigle("--wigle-thinning")
    assert full == {(row["emitter"], row["rss"], row["lat"], row["radio"].upper()) for row in rows}
    assert thinned < full
    assert {reading[0] for reading in thinned} == {reading[0] for reading in full}


@pytest.mark.parametrize(
    "options", ["--road-km 2", "--gps-error-m nan", "--wigle-thinning", "office --days 2"]
)
def test_bad_options_are_refused_before_writing(tmp_path: Path, options: str) -> None:
    with pytest.raises(SystemExit, match="2"):
        simulate(tmp_path, *options.split())
    assert not contents(tmp_path)


def test_a_survey_is_not_overwritten_without_force(town: Path) -> None:
    with pytest.raises(SystemExit, match="2"):
        simulate(town)


def assert_same_text(committed: bytes, fresh: bytes) -> None:
    """Allows a few lines to differ, because rounding of the last digit varies by platform."""
    old, new = Counter(committed.splitlines()), Counter(fresh.splitlines())
    assert (old - new).total() + (new - old).total() <= old.total() // 200


def test_the_committed_samples_are_up_to_date(town: Path, tmp_path: Path) -> None:
    small = [(site, simulate(tmp_path / site, site)) for site in ("office", "campus", "clinic")]
    for sample, folder in [("town", town), *small]:
        committed, fresh = contents(SAMPLES / sample), contents(folder)
        assert committed.keys() == fresh.keys()
        for name in committed:
            if name.suffix == ".gz":
                assert_same_text(gzip.decompress(committed[name]), gzip.decompress(fresh[name]))
            elif name.parent.name != "multinet":
                assert_same_text(committed[name], fresh[name])
    for old, new in zip(
        read_roads(SAMPLES / "town").values(), read_roads(town).values(), strict=True
    ):
        assert np.array(old.pop("line")) == pytest.approx(np.array(new.pop("line")), abs=2e-7)
        assert old.pop("METERS") == pytest.approx(new.pop("METERS"), abs=0.02)
        assert old == new
