"""Parquet as pandas writes it gives the survey that the CSV gives."""

import pandas as pd
import pytest
from conftest import TOWN, radiomap


@pytest.mark.parametrize(
    ("unit", "options"),
    [
        ("ns", {"compression": "snappy", "row_group_size": 1000}),
        ("us", {"compression": "gzip"}),
        ("ms", {"compression": "zstd", "use_deprecated_int96_timestamps": True}),
    ],
)
def test_typed_columns_read_as_their_text_does(tmp_path, unit, options):
    log = min((TOWN / "logs").iterdir())
    rows = pd.read_csv(log)
    rows["time"] = pd.to_datetime(rows.time, format="ISO8601").dt.as_unit(unit)
    rows["radio"] = rows.radio.astype("category")
    rows["serving"] = rows.serving == 1
    rows["nested"] = [[1, 2]] * len(rows)
    rows.rename(columns=str.upper).to_parquet(tmp_path / "log.bin", **options)
    radiomap("convert", tmp_path / "log.bin", "-o", tmp_path / "from-parquet.csv")
    radiomap("convert", log, "-o", tmp_path / "from-csv.csv")
    assert (tmp_path / "from-parquet.csv").read_bytes() == (tmp_path / "from-csv.csv").read_bytes()
