"""Damaged and hostile maps, through C and JavaScript. Their checksums are valid."""

import hashlib
import io
import json
import shutil
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import ROOT

from radiomap_reader import MapError, RadioMap
from replay import locating, replay

CASE = ROOT / "schemas/conformance/town"
# A failed allocation would end the driver with a signal, and not with a message.
LIMITED = ["sh", "-c", 'ulimit -v 300000; exec "$@"', "sh"]


def entry(name):
    return zipfile.ZipFile(CASE / "map.radiomap").read(name)


def with_table(name, content, path, fix_checksum=True):
    manifest = json.loads(entry("manifest.json"))
    if fix_checksum:
        manifest["tables"][name]["sha256"] = hashlib.sha256(content).hexdigest()
    replaced = {f"{name}.parquet": content, "manifest.json": json.dumps(manifest)}
    with zipfile.ZipFile(CASE / "map.radiomap") as old, zipfile.ZipFile(path, "w") as new:
        for file in old.namelist():
            new.writestr(file, replaced.get(file) or old.read(file))
    return path


def written(table, **options):
    out = io.BytesIO()
    pq.write_table(table, out, compression="gzip", **options)
    return out.getvalue()


def with_footer(footer):
    return b"PAR1" + footer + len(footer).to_bytes(4, "little") + b"PAR1"


def star():
    links = pq.read_table(io.BytesIO(entry("links.parquet")))
    return links.take(np.full(50_000, len(links) - 1))


HOSTILE = {
    "many equal rows": lambda: ("points", written(pa.table({"x": np.zeros(20_000_000, "i4")}))),
    "one long text, repeated": lambda: (
        "emitters",
        written(pa.table({"name": pa.DictionaryArray.from_arrays([0] * 99_999, ["x" * 99_999])})),
    ),
    "two billion row groups": lambda: ("points", with_footer(b"\x49\xfc\xff\xff\xff\xff\x07\x00")),
    "endless nesting": lambda: ("points", with_footer(b"\x1c" * 1_000_000)),
    "all links at one point": lambda: ("links", written(star())),
}


@pytest.fixture(params=["c", "javascript"])
def driver(request, c_driver, js_driver):
    return [*LIMITED, c_driver, "path"] if request.param == "c" else ["node", js_driver]


@pytest.mark.parametrize("kind", HOSTILE)
def test_a_hostile_table_is_refused_in_little_memory(driver, kind, tmp_path):
    path = with_table(*HOSTILE[kind](), tmp_path / "map")
    with pytest.raises(RuntimeError, match="damaged: .*(more memory|malformed|too many links)"):
        replay([*driver, path], ["follow\ttracker"])


def test_a_wrong_checksum_and_a_lost_end_are_refused(driver, tmp_path):
    path = with_table("points", entry("points.parquet") + b" ", tmp_path / "map", False)
    with pytest.raises(RuntimeError, match="checksum"):
        replay([*driver, path], [])
    with pytest.raises(MapError, match="checksum"):
        RadioMap(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(RuntimeError, match="truncated"):
        replay([*driver, path], [])


def test_a_damaged_tile_is_an_error_and_not_a_missing_fix(driver, tmp_path):
    atlas = shutil.copytree(CASE.with_name("atlas") / "map.radiomap", tmp_path / "atlas")
    for tile in (atlas / "tiles").iterdir():
        tile.write_bytes(b"PK")
    with pytest.raises(RuntimeError, match="a tile of the atlas cannot be read"):
        replay([*driver, atlas], list(locating(CASE.with_name("atlas") / "scans.csv", "tracker")))


@pytest.mark.parametrize("name", ["format-1/map", "format-2/map", "format-2/compact"])
def test_the_stored_maps_of_earlier_releases_open(driver, name):
    path = ROOT / f"tests/maps/{name}.radiomap"
    emitters = RadioMap(path).emitters
    best = emitters["scans"].argmax()
    calls = [f"reading\t{emitters['radio'][best]}\t{emitters['name'][best]}\t-70", "scan\t0\t0"]
    assert replay([*driver, path], calls).answers.r95_m[0] > 0
