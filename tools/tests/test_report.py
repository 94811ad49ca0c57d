"""The report, in headless Chromium."""

import os
import shutil

import pytest
from conftest import HOSTILE, OFFICE, manifest, radiomap
from playwright.sync_api import expect, sync_playwright

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PAINTED = """() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() =>
    done(document.getElementById("map").toDataURL()))))"""


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    assert path, "install Chromium, or name it in CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def open_report(browser):
    """Opens a report. The test fails if the page then complains, or asks for anything else."""
    page, problems, requests = browser.new_page(viewport={"width": 1366, "height": 768}), [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error.message))
    page.on("dialog", lambda dialog: problems.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda request: requests.append(request.url))

    def go(path):
        page.goto(path.as_uri())
        expect(page.locator("#scale")).to_contain_text(" m")
        return page

    yield go
    assert problems == []
    assert len([url for url in requests if not url.startswith("data:")]) == 1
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
        lambda: page.check("[value=coverage]"),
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
    expect(page.locator("#legend")).to_contain_text("GP uncertainty")
    expect(page.locator("#credit")).to_contain_text("OpenStreetMap")
    assert page.locator("#scale").inner_text() != scale


def test_the_figures_are_the_validations_and_the_table_sorts(open_report, town_map):
    page = open_report(town_map.with_suffix(".html"))
    rows = {row["name"]: row for row in manifest(town_map)["validation"]["locators"]}
    name, median, tail = page.locator(".figures strong").all_inner_texts()
    shown_m = [float(text.removesuffix(" m")) for text in (median, tail)]
    assert shown_m == pytest.approx([rows[name]["p50_m"], rows[name]["p95_m"]], rel=0.005)
    page.fill("#need", str(rows[name]["p67_m"] + 0.02))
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
    ground_floor = page.evaluate(PAINTED)
    page.select_option("#floor", "1")
    assert page.evaluate(PAINTED) != ground_floor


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


def test_users_text_stays_text(open_report, hostile_map):
    page = open_report(hostile_map.with_suffix(".html"))
    expect(page.locator("#trip")).to_contain_text(HOSTILE)
    page.check("[value=emitter]")
    expect(page.locator("#emitter")).to_contain_text(HOSTILE)
    expect(page.locator("#inputs")).to_contain_text(HOSTILE.replace("/", ""))
    assert page.title().startswith(hostile_map.name)
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 3
