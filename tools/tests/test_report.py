"""The report, in headless Chromium and Firefox."""

import base64
import gzip
import http.server
import math
import re
import threading
from xml.sax.saxutils import quoteattr

import pandas as pd
import pytest
from conftest import HOSTILE, OFFICE, ROOT, TOWN, manifest, radiomap, radiomap_json
from playwright.sync_api import expect

PAINTED = """() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() =>
    done(document.getElementById("map").toDataURL()))))"""
QUICK = ["--locators=posterior", "--set=particles.count=10", "--set=gp.max_training_points=16"]
FAR_EAST_DEG = 4.0


def type_into(page, field, text):
    """Replaces a number field's text. In Firefox, Playwright's `fill` only empties it."""
    page.press(field, "Control+a")
    page.locator(field).press_sequentially(text)


@pytest.fixture
def open_report(browser):
    """Opens a report. The test fails on any page error, dialog or unexpected request."""
    page, problems, requests = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error.message))
    page.on("dialog", lambda dialog: problems.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda request: requests.append(request.url))

    allowed = ["data:"]

    def go(path, may_load=()):
        allowed.extend([path.as_uri(), *may_load])
        page.goto(path.as_uri())
        expect(page.locator("#scale")).to_contain_text(re.compile(" k?m"))
        return page

    yield go
    assert problems == []
    assert [url for url in requests if not url.startswith(tuple(allowed))] == []
    page.close()


def test_every_control_changes_the_map(open_report, town_map):
    page = open_report(town_map.with_suffix(".html"))
    pictures = [page.evaluate(PAINTED)]

    def drag():
        page.locator("#map").hover()
        page.mouse.down()
        page.locator("#map").hover(position={"x": 300, "y": 200})
        page.mouse.up()

    scale = page.locator("#scale").inner_text()
    for act in [
        lambda: page.select_option("#locator", index=1),
        lambda: page.select_option("#trip", index=2),
        lambda: page.check("[value=signal]"),
        lambda: page.select_option("#network", index=1),
        lambda: page.select_option("#signal-mode", "server"),
        lambda: page.select_option("#signal-mode", "holes"),
        lambda: type_into(page, "#threshold", "-62"),
        lambda: page.uncheck("#masts"),
        lambda: page.check("[value=passes]"),
        lambda: page.check("[value=spots]"),
        lambda: page.check("[value=tracks]"),
        lambda: page.check("[value=emitter]"),
        lambda: page.fill("#search", "WIFI 02:"),
        lambda: page.select_option("#emitter", index=3),
        *(lambda shown=shown: page.select_option("#quantity", index=shown) for shown in (1, 2, 3)),
        lambda: page.click("#zoom-in"),
        drag,
    ]:
        act()
        pictures.append(page.evaluate(PAINTED))
    assert len(set(pictures)) == len(pictures)
    expect(page.locator("#legend")).to_contain_text("Uncertainty of the model")
    expect(page.locator("#credit")).to_contain_text("OpenStreetMap")
    assert page.locator("#scale").inner_text() != scale


def test_the_figures_are_the_validations_and_the_table_sorts(open_report, town_map):
    page = open_report(town_map.with_suffix(".html"))
    rows = {row["name"]: row for row in manifest(town_map)["validation"]["locators"]}
    names = page.locator("#accuracy code").all_inner_texts()
    medians = page.locator("#accuracy .figures strong").all_inner_texts()
    assert len(names) == 3
    assert [float(text.removesuffix(" m")) for text in medians] == pytest.approx(
        [rows[name]["surveyed_ground"]["p50_m"] for name in names], rel=0.005
    )
    name = manifest(town_map)["validation"]["recommended"][0]
    share = rows[name]["surveyed_ground"]["scans"] / rows[name]["scans"]
    on_ground = page.locator("#overlap strong").first.inner_text()
    assert float(on_ground.removesuffix("%")) == pytest.approx(100 * share, abs=1)
    type_into(page, "#need", str(rows[name]["p67_m"] + 0.02))
    expect(page.locator("#need-met")).to_have_text("67%")

    page.click("#ranking th:has-text('Mean') button")
    names = [text.strip() for text in page.locator("#ranking td:first-child").all_inner_texts()]
    assert [rows[name]["mean_m"] for name in names] == sorted(
        row["mean_m"] for row in rows.values() if "mean_m" in row
    )
    curves = page.locator("#curves polyline").count()
    page.check("#ranking [value=spot-hmm]")
    expect(page.locator("#curves polyline")).to_have_count(curves + 1)


def test_a_building_has_floors(open_report, tmp_path):
    tests = ["--test", OFFICE / "walks.csv.gz", "--locators", "posterior"]
    radiomap(
        "build",
        OFFICE / "survey.csv.gz",
        *tests,
        "--set=particles.count=10",
        "-o",
        tmp_path / "office.radiomap",
    )
    page = open_report(tmp_path / "office.html")
    page.select_option("#floor", "0")
    ground_floor = page.evaluate(PAINTED)
    page.select_option("#floor", "1")
    assert page.evaluate(PAINTED) != ground_floor
    page.click("#map")
    expect(page.locator("#place h3")).to_contain_text("floor 1")
    page.select_option("#floor", "0")
    expect(page.locator("#place")).to_be_hidden()


def test_the_signal_view_has_the_share_that_the_command_prints(open_report, town_map):
    page = open_report(town_map.with_suffix(".html"))
    (report,) = radiomap_json("coverage", "--map", town_map, "--radios=lte", "--threshold=-75")
    page.check("[value=signal]")
    page.select_option("#network", label=f"lte {report['networks'][0]['operator']}")
    type_into(page, "#threshold", "-75")
    share = float(page.locator("#share strong").inner_text().removesuffix("%"))
    assert share == pytest.approx(100 * report["networks"][0]["shares"][0]["share"], abs=1)
    page.click("#map")
    expect(page.locator("#shown-here")).to_contain_text("dBm")


def test_the_search_prefers_an_exact_name_and_layers_keep_the_view(open_report, town_map):
    page = open_report(town_map.with_suffix(".html"))
    page.click("#zoom-in")
    page.evaluate(PAINTED)
    scale = page.locator("#scale").get_attribute("style")
    page.check("[value=emitter]")
    page.evaluate(PAINTED)
    assert page.locator("#scale").get_attribute("style") == scale
    expect(page.locator("#options")).to_contain_text("the first 300 are listed")
    page.fill("#search", "no such name")
    expect(page.locator("#legend")).to_contain_text("No emitter has such a name")
    expect(page.locator("#empty")).to_be_visible()


def test_a_summary_has_no_times_file_names_trips_or_addresses(open_report, town_map, tmp_path):
    def contents(path):
        text = path.read_text()
        packed = re.search(r'id="drawing">"(.*?)"<', text)[1]
        drawing = gzip.decompress(base64.b64decode(packed)).decode()
        return re.search(r'id="summary">(.*?)</script', text)[1] + drawing

    radiomap("report", "--map", town_map, "--summary", "-o", tmp_path / "page.html")
    full, summary = contents(town_map.with_suffix(".html")), contents(tmp_path / "page.html")
    for private in [
        r"2024-05",
        r"\.csv",
        r"town\.radiomap",
        r"(\w\w:){5}\w\w",
        r'"joined"',
        r'"truth"',
    ]:
        assert re.search(private, full) and not re.search(private, summary), private
    page = open_report(tmp_path / "page.html")
    expect(page.locator("#layers input")).to_have_count(2)
    page.click("#map")
    expect(page.locator("#shown-here")).to_contain_text("dBm")


def test_a_runtime_map_has_a_report_too(open_report, town_map, tmp_path):
    radiomap(
        "export",
        "--map",
        town_map,
        "--format=runtime",
        "--layers=lpm",
        "--radios=lte",
        "-o",
        tmp_path / "map",
    )
    radiomap("report", "--map", tmp_path / "map", "-o", tmp_path / "page.html")
    page = open_report(tmp_path / "page.html")
    expect(page.locator("#warnings")).to_contain_text("runtime map")
    expect(page.locator("#layers input")).to_have_count(1)


def test_user_text_is_escaped(open_report, hostile_map):
    page = open_report(hostile_map.with_suffix(".html"))
    expect(page.locator("#trip")).to_contain_text(HOSTILE)
    page.check("[value=emitter]")
    expect(page.locator("#emitter")).to_contain_text(HOSTILE)
    expect(page.locator("#inputs")).to_contain_text(HOSTILE.replace("/", ""))
    assert page.title().startswith(hostile_map.name)
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 3


@pytest.fixture(scope="module")
def two_towns(tmp_path_factory):
    """An atlas of the town and a partial copy 300 km east, with HTML in its street names."""
    folder = tmp_path_factory.mktemp("towns")
    days = sorted((TOWN / "logs").iterdir())[:2]
    rows = pd.concat(map(pd.read_csv, days)).query("radio == 'wifi'")
    east = rows[rows.trip.str.endswith("t1")].assign(
        lon=lambda frame: frame.lon + FAR_EAST_DEG,
        trip=lambda frame: "east " + frame.trip,
        emitter=lambda frame: "06" + frame.emitter.str[2:],
    )
    pd.concat([rows, east]).to_csv(folder / "logs.csv", index=False)
    roads = (TOWN / "roads.osm").read_text()
    named = re.sub(r'k="name" v="[^"]*"', f'k="name" v={quoteattr(HOSTILE)}', roads)
    (folder / "roads.osm").write_text(named)
    path = folder / "towns.radiomap"
    radiomap("build", folder / "logs.csv", "--roads", folder / "roads.osm", *QUICK, "-o", path)
    return path


def picked_place(page):
    """Returns the latitude and longitude in the selected place's link."""
    link = page.locator("#place a").get_attribute("href")
    assert link.startswith("https://www.openstreetmap.org/?mlat=")
    return [float(number) for number in re.search("mlat=(.*)&mlon=(.*)#", link).groups()]


def pick_a_passed_place(page):
    """Selects a surveyed place by keyboard, moving east from the centre."""
    for _ in range(60):
        page.keyboard.press("Enter")
        if "emitters heard" in page.locator("#place").inner_text():
            return
        page.keyboard.press("Shift+ArrowRight")
    pytest.fail("no surveyed place was found")


def test_the_report_opens_on_the_largest_area_and_jumps_to_the_others(open_report, two_towns):
    page = open_report(two_towns.with_suffix(".html"))
    logs = pd.read_csv(two_towns.with_name("logs.csv"))
    expect(page.locator("#scale")).to_contain_text(re.compile(r"^\d+ m"))
    page.focus("#map")
    pick_a_passed_place(page)
    assert picked_place(page)[1] == pytest.approx(logs.lon.min(), abs=0.05)

    expect(page.locator("#areas tbody tr")).to_have_count(2)
    page.locator("#areas .jump").last.press("Enter")
    pick_a_passed_place(page)
    lat, lon = picked_place(page)
    away_m = 111_160 * ((logs.lat - lat) ** 2 + (0.69 * (logs.lon - lon)) ** 2) ** 0.5
    assert lon > logs.lon.min() + FAR_EAST_DEG - 0.05 and away_m.min() < 8
    for line in page.locator("#place dl").last.locator("dt").all_inner_texts():
        assert line.removeprefix("wifi ") in set(logs.emitter[away_m < 20])
    page.keyboard.press("Escape")
    expect(page.locator("#place")).to_be_hidden()
    page.click("#zoom-all")
    expect(page.locator("#scale")).to_contain_text("km")


def test_scans_off_surveyed_ground_can_be_hidden(open_report, two_towns):
    page = open_report(two_towns.with_suffix(".html"))
    picture = page.evaluate(PAINTED)
    page.check("#on-ground")
    assert page.evaluate(PAINTED) != picture
    (row,) = radiomap_json("inspect", two_towns)[0]["validation"]["locators"]
    type_into(page, "#need", str(row["surveyed_ground"]["p67_m"] + 0.01))
    expect(page.locator("#need-met-on-ground")).to_have_text("67%")


def test_a_click_describes_a_place_and_a_drag_does_not(open_report, town_map):
    page = open_report(town_map.with_suffix(".html"))
    page.focus("#map")
    pick_a_passed_place(page)
    page.click("#close-place")
    page.locator("#map").hover()
    page.mouse.down()
    page.locator("#map").hover(position={"x": 200, "y": 200})
    page.locator("#map").hover()
    page.mouse.up()
    expect(page.locator("#place")).to_be_hidden()
    page.click("#map")
    expect(page.locator("#place")).to_contain_text(
        re.compile(r"Passed \d+ times?, last on 2024-05")
    )
    expect(page.locator("#place")).to_contain_text("test scan")
    street = page.locator("#place h3").inner_text()
    assert f'v="{street}"' in (TOWN / "roads.osm").read_text()


def test_street_names_are_escaped(open_report, two_towns, tmp_path):
    page = open_report(two_towns.with_suffix(".html"))
    expect(page.locator("#areas")).to_contain_text(HOSTILE)
    page.focus("#map")
    pick_a_passed_place(page)
    expect(page.locator("#place h3")).to_have_text(HOSTILE)
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 3)
    (outline,) = radiomap_json("plan", "--map", two_towns, "-o", tmp_path / "route.gpx")
    assert HOSTILE in [road["street"] for road in outline["roads"]]


@pytest.fixture
def tile_server():
    """Yields a loopback tile server's URL and requested paths. Each tile is one red pixel."""
    paths = []
    gif = base64.b64decode("R0lGODlhAQABAIAAAP8AAAAAACwAAAAAAQABAAACAkQBADs=")

    class Tiles(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(gif)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", paths
        server.shutdown()


def test_the_background_loads_only_when_asked(open_report, town_map, tile_server, tmp_path):
    address, paths = tile_server
    options = [f"--set=report.tile_url={address}/{{z}}/{{x}}/{{y}}", "--set=report.tile_credit=<b>"]
    radiomap("report", "--map", town_map, *options, "-o", tmp_path / "page.html")
    page = open_report(tmp_path / "page.html", may_load=[address])
    page.click("#map")
    lat, lon = picked_place(page)
    page.wait_for_timeout(500)
    assert paths == []

    blank = page.locator("#sheet").screenshot()
    page.check("#tiles")
    expect(page.locator("#credit")).to_contain_text("Background <b>")
    page.wait_for_timeout(1500)
    zoom = int(paths[0].split("/")[1])
    column = (lon + 180) / 360 * 2**zoom
    row = (1 - math.log(math.tan(math.radians(45 + lat / 2))) / math.pi) / 2 * 2**zoom
    assert f"/{zoom}/{int(column)}/{int(row)}" in paths
    assert len(paths) == len(set(paths)) < 60
    assert page.locator("#sheet").screenshot() != blank


def test_the_report_fits_a_phone_screen(open_report, two_towns):
    page = open_report(two_towns.with_suffix(".html"))
    page.set_viewport_size({"width": 360, "height": 740})
    page.click("#map")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    sheet, place = (page.locator(name).bounding_box() for name in ("#sheet", "#place"))
    assert sheet["width"] > 320 and place["y"] >= sheet["y"] + sheet["height"]
    for name in ("#sheet", "#place", "#legend"):
        expect(page.locator(name)).to_be_in_viewport(ratio=0.95)


def test_a_map_of_format_1_has_a_verdict(open_report, tmp_path):
    stored = ROOT / "tests/maps/format-1/map.radiomap"
    radiomap("report", "--map", stored, "-o", tmp_path / "page.html")
    page = open_report(tmp_path / "page.html")
    expect(page.locator("#accuracy code").first).to_have_text("posterior")
    page.click("#map")
    expect(page.locator("#place")).to_contain_text("test scan")


def test_the_floor_plan_is_drawn_and_steps_and_ranges_are_compared(open_report, clinic_map):
    page = open_report(clinic_map.with_suffix(".html"))
    expect(page.locator("#groups")).to_contain_text("with and without ranges and steps")
    room_share = """() => {
        const map = document.getElementById("map");
        const { data } = map.getContext("2d").getImageData(0, 0, map.width, map.height);
        const pixels = new Uint32Array(data.buffer);
        return pixels.filter((pixel) => pixel === 0xfff1ede9).length / pixels.length;
    }"""
    for layer in ("passes", "signal"):
        page.check(f"[value={layer}]")
        page.evaluate(PAINTED)
        assert page.evaluate(room_share) > 0.02
