"""The npm package installed outside the checkout, and its example page in real browsers."""

import gzip
import json
import re
import shutil
import subprocess

import pandas as pd
import pytest
from conftest import CLINIC, HOSTILE, ROOT, RUNTIME, located, web_site
from playwright.sync_api import expect

CASES = ROOT / "schemas/conformance"
SCAN = {"readings": [{"radio": "wifi", "emitter": "02:52:47:a1:eb:0d", "rss": -61}]}
PRELUDE = """
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { openAtlas, openMap } from "radiomap";
"""
DROP = """async (files) => {
    const dataTransfer = new DataTransfer();
    for (const [name, bytes] of files)
        dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    dispatchEvent(Object.assign(new Event("drop"), { dataTransfer }));
}"""


def node(js_driver, script):
    command = ["node", "--input-type=module", "--eval", script]
    done = subprocess.run(command, cwd=js_driver.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_webassembly_is_at_most_2_mb(js_driver):
    assert (js_driver.parent / "node_modules/radiomap/radiomap.wasm").stat().st_size <= 2_000_000


@pytest.mark.parametrize("page", ["README.md", "docs/embedding.md"])
def test_the_javascript_in_the_docs_locates(js_driver, page):
    shutil.copy(CASES / "compact-town/map.radiomap", js_driver.parent / "phone.radiomap")
    script = re.findall(r"```js\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[0]
    assert re.search(r"lat: 46\.5\d+,\s+lon: 20\.4", node(js_driver, script))


def test_the_types_accept_the_documented_calls_and_refuse_a_misspelt_one(js_driver):
    source = js_driver.with_name("typed.ts")
    source.write_text("""import { openMap, type Fix } from "radiomap";
const trip = (await openMap(new Uint8Array())).follow("tracker");
export const fix: Fix | null = trip.locate({ time: 1, readings: [{ radio: "a", emitter: "b" }] });
// @ts-expect-error
trip.locate({ readings: [{ radio: "a", emitter: "b", rssi: -60 }] });
""")
    options = ["--strict", "--noEmit", "--module", "nodenext", "--target", "es2022"]
    subprocess.run(["tsc", *options, source], cwd=source.parent, check=True)


def test_bad_arguments_throw_and_leave_the_map_usable(js_driver, compact_map):
    script = f"""
        const [map, scan] = [await openMap(await readFile("{compact_map}")), {json.dumps(SCAN)}];
        await assert.rejects(openMap("phone.radiomap"), /Uint8Array/);
        await assert.rejects(openMap(new ArrayBuffer(9)), /not a radiomap map/);
        assert.throws(() => map.follow("smoother"), /whole trip/);
        assert.throws(() => map.locate({{ ...scan, time: "today" }}), /`time` must be a finite/);
        assert.throws(() => map.locate({{ readings: [{{ emitter: "a" }}] }}), /needs a `radio`/);
        assert.throws(() => map.locate({{ ...scan, timestamp: 1 }}), /write `time`/);
        assert.throws(() => map.predict({{ lat: 46 }}), /give `lat` and `lon`/);
        const trip = map.follow();
        assert.equal(trip.locate({{ readings: [] }}), null);
        assert.equal(trip.whyNoFix, "the scan heard nothing");
        assert(map.predict(trip.locate({{ ...scan, time: new Date() }})).rss < 0 && !trip.whyNoFix);
        trip.close();
        assert.throws(() => trip.locate(scan), /closed/);
        console.log("passed");
    """
    assert node(js_driver, PRELUDE + script) == "passed\n"


def test_an_atlas_reads_tiles_on_demand_in_order_and_can_retry_a_failed_read(js_driver):
    rows = pd.read_csv(CASES / "atlas/scans.csv").dropna(subset=["emitter", "rss"])
    readings = [scan[["radio", "emitter", "rss"]] for _, scan in rows.groupby("scan")][:30]
    scans = [{"time": 1000 * n, "readings": it.to_dict("records")} for n, it in enumerate(readings)]
    script = f"""
        const [scans, tiles] = [{json.dumps(scans)}, []];
        let isOffline = false;
        const read = async (name) => {{
            if (isOffline) throw new Error("offline");
            if (name.startsWith("tiles/")) tiles.push(name);
            return readFile("{CASES}/atlas/map.radiomap/" + name);
        }};
        const first = (await openAtlas(read)).follow();
        const second = (await openAtlas(read)).follow();
        assert.deepEqual(tiles, []);
        const expected = await Promise.all(scans.map((scan) => first.locate(scan)));
        let failures = 0;
        for (const [number, scan] of scans.entries()) {{
            isOffline = true;
            const again = () => (failures++, isOffline = false, second.locate(scan));
            assert.deepEqual(await second.locate(scan).catch(again), expected[number]);
        }}
        console.log(failures, tiles.length / 2);
    """
    failures, tiles = map(int, node(js_driver, PRELUDE + script).split())
    assert 1 <= failures == tiles < len(list((CASES / "atlas/map.radiomap/tiles").iterdir()))


def test_a_page_imports_the_package_without_a_bundler(browser, js_driver, compact_map):
    shutil.copy(compact_map, js_driver.parent / "phone.radiomap")
    with web_site(js_driver.parent) as port:
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{port}/")
        script = """async (scan) => {
            const { openMap } = await import("/node_modules/radiomap/radiomap.js");
            const bytes = await (await fetch("/phone.radiomap")).arrayBuffer();
            return (await openMap(bytes)).locate(scan);
        }"""
        fix = page.evaluate(script, SCAN)
        page.close()
    assert (fix["lat"], fix["lon"]) == pytest.approx((46.52, 20.47), abs=0.02)


@pytest.fixture
def drop(browser):
    """Opens the example page from disk. The test fails on any page error or request."""
    page, problems, url = browser.new_page(), [], (RUNTIME / "example.html").as_uri()
    page.on("pageerror", lambda error: problems.append(error.message))
    page.on("dialog", lambda dialog: problems.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda request: request.url != url and problems.append(request.url))
    page.goto(url)

    def drop_files(files, status):
        page.evaluate(DROP, [[name, list(content)] for name, content in files.items()])
        expect(page.locator("#status")).to_contain_text(status, timeout=30_000)
        return page

    yield drop_files
    page.close()
    assert problems == []


def test_the_example_page_draws_the_commands_track(drop, clinic_map, tmp_path):
    walk = pd.read_csv(CLINIC / "walks.csv.gz")
    walk = walk[walk.trip == walk.trip[0]]
    walk.to_csv(tmp_path / "walk.csv", index=False)
    expected = located(tmp_path / "walk.csv", "--map", clinic_map, "--locator=tracker")
    as_saved = walk.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",")
    drop({"walk.csv.gz": gzip.compress(f"My walk\r\n\r\n{as_saved}\n".encode())}, "Now add a map.")
    page = drop({"map": clinic_map.read_bytes()}, f"{len(expected)} of {len(expected)} scans")
    path = page.locator("#track").get_attribute("d")
    found = pd.DataFrame(re.findall(r"[ML](\S+) ([-\d.]+)", path), columns=["x", "y"]).astype(float)
    assert (found.x - (expected.x - expected.x[0])).abs().max() < 0.1
    assert (found.y + (expected.y - expected.y[0])).abs().max() < 0.1
    assert (HOSTILE in page.locator("#fixes").text_content()) == (HOSTILE in set(expected.room))


def test_the_example_page_explains_bad_files(drop):
    drop({"map.radiomap": (CASES / "town/map.radiomap").read_bytes()[:999]}, "truncated")
    drop({"other.csv": b"time,radio,emitter,rssi\n"}, "other.csv: a table needs the columns")
    table = b"time,radio,emitter,rss\n\n05/06/2024,wifi,a,-60\n"
    drop({"a.csv": table}, 'a.csv: line 3: cannot read the time "05/06/2024"')
