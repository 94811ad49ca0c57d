"""The package and our Parquet files, under the oldest Polars that the package allows."""

import os
import subprocess
import sys
import tomllib

import pytest
from conftest import ROOT, TOWN

SCRIPT = """
import sys, zipfile
import polars as pl
import radiomap

version, log, *maps = sys.argv[1:]
assert pl.__version__.startswith(version + "."), pl.__version__
for path in maps:
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith(".parquet"):
                assert pl.read_parquet(archive.read(name)).width > 0
rows = radiomap.read(log)
radio_map = radiomap.open(maps[0])
fixes = radio_map.locate(rows)
assert fixes.equals(radio_map.locate(log))
assert fixes["lat"].count() > 100
assert radio_map.validation.height > 0
assert radio_map.follow("tracker").locate(rows.filter(pl.col("time") == rows["time"][0]))
"""


def test_the_oldest_polars_reads_every_table_and_runs_the_package(town_map, compact_map):
    if "OLDEST_POLARS" not in os.environ:
        pytest.skip("OLDEST_POLARS does not name the folder that tools/test installs it in")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    version = project["dependencies"][0].removeprefix("polars>=")
    arguments = [version, max((TOWN / "logs").iterdir()), town_map, compact_map]
    environment = os.environ | {"PYTHONPATH": os.environ["OLDEST_POLARS"]}
    subprocess.run([sys.executable, "-c", SCRIPT, *arguments], env=environment, check=True)
