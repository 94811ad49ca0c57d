"""Validates real output against schemas/."""

import hashlib
import json
import zipfile

import jsonschema
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from conftest import OFFICE, ROOT, TOWN, manifest, radiomap, radiomap_json, table


def check(instance, name):
    jsonschema.validate(instance, json.loads((ROOT / f"schemas/{name}.schema.json").read_text()))


def test_the_manifest_and_its_settings_follow_their_schemas(town_map):
    check(manifest(town_map), "manifest")
    check(manifest(town_map)["settings"], "settings")


def test_json_output_follows_its_schemas(town_map):
    log = min((TOWN / "logs").iterdir())
    lines = radiomap_json("inspect", log, TOWN / "roads.osm", town_map)
    assert [line["kind"] for line in lines] == ["survey", "roads", "map"]
    for line in lines:
        check(line, "inspect")
    check(radiomap_json("validate", log, "--map", town_map, "--locators", "nn")[0], "validation")
    study = ["--vary", "strongest=1,2", "--locators", "nn,pf-road", "--folds", "2"]
    check(radiomap_json("study", OFFICE / "survey.csv.gz", *study)[0], "study")


def test_every_table_has_the_described_columns_and_its_checksum(
    town_map, compact_map, clinic_map, tmp_path
):
    described = json.loads((ROOT / "schemas/tables.json").read_text())
    maps = [town_map, compact_map, map_with_a_vanished_emitter(tmp_path)]
    maps.append(clinic_map)
    assert {name for path in maps for name in manifest(path)["tables"]} == set(described)
    for path in maps:
        check_tables(path, described)


def map_with_a_vanished_emitter(folder):
    survey = pd.read_csv(min((TOWN / "logs").iterdir())).query("radio == 'wifi'")
    later = survey[survey.emitter != survey.emitter.mode()[0]]
    logs = [folder / f"{day}.csv" for day in range(6)]
    for day, log in enumerate(logs):
        rows = survey if day < 3 else later
        rows.assign(time=pd.to_datetime(rows.time) + pd.Timedelta(days=day)).to_csv(log)
    area = f"--exclude={survey.lat.iloc[0]},{survey.lon.iloc[0]},5"
    quick = ["--locators=nn", "--no-validate", "--no-report"]
    radiomap("build", *logs[:3], area, *quick, "-o", folder / "map")
    radiomap("refresh", *logs[3:], "--map", folder / "map", *quick)
    return folder / "map"


def check_tables(path, described):
    with zipfile.ZipFile(path) as archive:
        for name, stamp in manifest(path)["tables"].items():
            assert hashlib.sha256(archive.read(f"{name}.parquet")).hexdigest() == stamp["sha256"]
            stored = pq.read_table(archive.open(f"{name}.parquet"))
            columns = {f.name: f"{f.type}{'?' if f.nullable else ''}" for f in stored.schema}
            assert columns == {key: about[0] for key, about in described[name]["columns"].items()}
            assert stored.num_rows == stamp["rows"]


def test_rows_of_the_transition_matrix_sum_to_one(town_map):
    spots = table(town_map, "spots")
    rows = table(town_map, "spot_transitions").groupby("from_spot").probability
    unlisted = (len(spots) - rows.count()) * spots.floor_probability
    np.testing.assert_allclose(rows.sum() + unlisted, 1)
    assert (spots.floor_probability > 0).all()
