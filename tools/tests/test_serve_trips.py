"""`radiomap serve` for apps and web pages: indoor answers, trips and allowed origins."""

import json
import shutil
import subprocess
import time

import pandas as pd
import pytest
from conftest import BINARY, CLINIC, OFFICE, TOWN, located, radiomap, web_site

from replay import distances_m, read_table
from serving import firefox, serving

TRIPS, GEOLOCATE = "/v1/trips", "/v1/geolocate"
SCAN = {
    "wifiAccessPoints": [
        {"macAddress": "02:52:47:a1:eb:0d", "signalStrength": -61},
        {"macAddress": "02:30:de:b3:a8:22", "signalStrength": -74},
    ]
}


@pytest.fixture
def own_map(compact_map, tmp_path):
    return shutil.copy(compact_map, tmp_path / "town.radiomap")


def start(server):
    status, answer = server.post(TRIPS, b"")
    assert status == 200, answer
    return f"{TRIPS}/{answer['trip']}"


def request(server, method, path, origin=None):
    connection = server.connect()
    headers = {"User-Agent": "test"} | ({"Origin": origin} if origin else {})
    connection.request(method, path, json.dumps(SCAN), headers)
    answer = connection.getresponse()
    connection.close()
    return answer.status, answer.getheader("Access-Control-Allow-Origin")


def test_an_outdoor_answer_has_only_ichnaeas_keys(own_map):
    with serving(BINARY, own_map) as server:
        _, answer = server.post(GEOLOCATE, SCAN)
    assert (list(answer), list(answer["location"])) == (["location", "accuracy"], ["lat", "lng"])


def test_a_site_plan_answers_in_its_own_coordinates_with_or_without_an_origin(tmp_path):
    quick = ["--no-validate", "--no-report", "--locators=posterior"]
    radiomap("build", OFFICE / "survey.csv.gz", *quick, "-o", tmp_path / "map")
    walks = pd.read_csv(OFFICE / "walks.csv.gz")
    upstairs = walks[walks.floor == walks.floor.max()]
    scan = upstairs[upstairs.scan == upstairs.scan.median(axis=0) // 1]
    with serving(BINARY, tmp_path / "map") as server:
        _, answer = server.send(firefox(scan))
    assert set(answer) == {"accuracy", "x", "y", "floor"} and answer["floor"] == walks.floor.max()
    assert [answer["x"], answer["y"]] == pytest.approx(list(scan.iloc[0][["x", "y"]]), abs=8)
    with serving(BINARY, tmp_path / "map", "--origin=50,8") as server:
        _, tied = server.send(firefox(scan))
    assert tied.pop("location") == pytest.approx({"lat": 50, "lng": 8}, abs=0.002)
    assert tied == answer


def test_a_trip_with_ranges_and_steps_gets_the_commands_fixes(clinic_map, tmp_path):
    walks, steps = read_table(CLINIC / "walks.csv.gz"), read_table(CLINIC / "steps.csv.gz")
    walk, steps = walks[walks.trip == walks.trip[0]], steps[steps.trip == walks.trip[0]]
    walk.drop(columns="time_ms").to_csv(tmp_path / "walk.csv", index=False)
    options = ["--map", clinic_map, "--locator=tracker", "--steps", CLINIC / "steps.csv.gz"]
    expected, answers = located(tmp_path / "walk.csv", *options), []
    keys = {"emitter": "macAddress", "rss": "signalStrength", "range_m": "rangeM"}
    with serving(BINARY, shutil.copy(clinic_map, tmp_path / "map")) as server:
        trip, other = start(server), start(server)
        for time_ms, scan in walk.groupby("time_ms"):
            due, steps = steps[steps.time_ms <= time_ms], steps[steps.time_ms > time_ms]
            due = [{"timestamp": it.time_ms, "heading": it.heading} for it in due.itertuples()]
            if due and answers:
                assert server.post(trip, {"steps": due})[0] == 200
                due = []
            points = scan[list(keys)].rename(columns=keys).to_dict("records")
            body = {"timestamp": time_ms, "wifiAccessPoints": points, "steps": due}
            answers.append(server.post(trip, body)[1])
        assert server.post(other, {})[0] == 404
        assert server.post(trip, {"steps": [{"heading": 3}]})[0] == 400
        assert server.post(trip, {"timestamp": "noon"})[0] == 400
        assert server.post(trip, {"steps": [{}] * 1001})[0] == 413
    found = pd.DataFrame(answers)
    assert distances_m(found, expected).max(skipna=False) < 0.1
    assert list(found.room.dropna()) == list(expected.room.dropna())


def test_a_trip_does_not_reveal_a_single_router(own_map):
    with serving(BINARY, own_map) as server:
        trip, lone = start(server), {"wifiAccessPoints": SCAN["wifiAccessPoints"][:1]}
        assert [server.post(trip, body)[0] for body in (lone, lone, SCAN)] == [404, 404, 200]


def test_a_pair_of_routers_from_another_tile_does_not_reveal_a_single_router(tmp_path):
    here = pd.read_csv(max((TOWN / "logs").iterdir())).query("radio == 'wifi'")
    there = here.assign(trip="far", lat=here.lat + 0.2, emitter="06" + here.emitter.str[2:])
    pd.concat([here, there]).to_csv(tmp_path / "survey.csv", index=False)
    quick = ["--no-validate", "--no-report", "--locators=tracker", "--tile-km=4"]
    radiomap("build", tmp_path / "survey.csv", *quick, "-o", tmp_path / "atlas")
    scan = here[here.scan == here.scan.mode()[0]].emitter
    target, pair = here.emitter.iloc[-1], list("06" + scan.iloc[[0, -1]].str[2:])
    answers = []
    with serving(BINARY, tmp_path / "atlas") as server:
        for lone in [target, "02:00:00:00:00:01"]:
            trip = start(server)
            for second, names in enumerate([scan, *3 * [[lone, *pair]]]):
                points = [{"macAddress": name} for name in names]
                body = {"timestamp": 1_700_000_000 + second, "wifiAccessPoints": points}
                answers.append(server.post(trip, body))
    assert answers[:4] == answers[4:] and answers[1][0] == 200


def test_trips_are_limited_in_number_and_end_when_idle_or_deleted(own_map):
    with serving(BINARY, own_map, "--max-trips=2", "--trip-timeout=2") as server:
        idle, busy = start(server), start(server)
        assert server.post(TRIPS, b"")[0] == 503
        assert server.post(f"{TRIPS}/guessed", SCAN)[0] == 410
        while server.post("/health", b"")[1]["trips"] == 2:
            assert server.post(busy, SCAN)[0] == 200
            time.sleep(0.1)
        assert (server.post(idle, SCAN)[0], server.post(busy, SCAN)[0]) == (410, 200)
        assert [request(server, "DELETE", busy)[0] for _ in range(2)] == [200, 410]


def test_a_trip_starts_a_new_track_when_the_map_is_replaced(own_map):
    with serving(BINARY, own_map) as server:
        trip = start(server)
        assert [server.post(trip, body)[0] for body in (SCAN, {})] == [200, 200]
        shutil.copy(own_map, own_map.with_suffix(".new")).replace(own_map)
        server.wait_for(map_changes=1)
        assert [server.post(trip, body)[0] for body in ({}, SCAN)] == [404, 200]


def test_no_web_origin_is_allowed_unless_it_is_named(own_map):
    page, other = "https://app.example", "https://app.example.evil"
    with serving(BINARY, own_map) as server:
        assert request(server, "OPTIONS", GEOLOCATE, page) == (405, None)
        assert request(server, "POST", GEOLOCATE, page) == (200, None)
        assert request(server, "POST", TRIPS, page) == (403, None)
    with serving(BINARY, own_map, "--allow-origin=HTTPS://App.example:443/") as server:
        for method, path in [("OPTIONS", GEOLOCATE), ("POST", GEOLOCATE), ("POST", TRIPS)]:
            assert request(server, method, path, page) == (200, page)
            assert request(server, method, path, other)[1] is None
        assert request(server, "POST", "/absent", page) == (404, page)
    for origin in ["app.example", "https://app.example/page", "https://*.example"]:
        command = [BINARY, "serve", "--map", own_map, f"--allow-origin={origin}"]
        assert subprocess.run(command, capture_output=True, timeout=60).returncode == 2


def test_a_browser_reads_an_answer_only_from_an_allowed_origin(browser, own_map, tmp_path):
    fetch = """([url, body]) => fetch(url, { method: "POST", body, headers: { "content-type":
        "application/json" } }).then((answer) => answer.json(), () => null)"""
    with (
        browser.new_page() as page,
        web_site(tmp_path) as port,
        serving(BINARY, own_map, f"--allow-origin=http://127.0.0.1:{port}") as server,
    ):
        url = f"http://127.0.0.1:{server.port}{GEOLOCATE}"
        for host, is_allowed in [("127.0.0.1", True), ("localhost", False)]:
            page.goto(f"http://{host}:{port}/")
            assert bool(page.evaluate(fetch, [url, json.dumps(SCAN)])) == is_allowed


def test_a_trip_reads_its_times_in_milliseconds_seconds_or_iso_8601(own_map):
    times = pd.date_range("2025-03-01T10:00:00Z", periods=3, freq="9s")
    spellings = [lambda it: it.value // 10**6, pd.Timestamp.timestamp, pd.Timestamp.isoformat]
    with serving(BINARY, own_map) as server:
        answers = []
        for spell in spellings:
            trip = start(server)
            bodies = [
                scan | {"timestamp": spell(at)}
                for scan, at in zip([SCAN, {}, {}], times, strict=True)
            ]
            answers.append([server.post(trip, body)[1]["accuracy"] for body in bodies])
    assert answers[0] == answers[1] == answers[2] and answers[0][2] > 2 * answers[0][0]
