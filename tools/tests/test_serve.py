"""`radiomap serve`, on loopback, with requests in each real client's shape."""

import gzip
import json
import shutil
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from http.client import HTTPException

import numpy as np
import pandas as pd
import pytest
from conftest import BINARY, TOWN, located, radiomap, radiomap_json, table

from serving import CLIENTS, Call, firefox, neostumbler, report_of, serving, whole

DAYS = sorted((TOWN / "logs").iterdir())
GEOLOCATE, SUBMIT = "/v1/geolocate", "/v2/geosubmit"
NOT_FOUND = {"domain": "geolocation", "reason": "notFound", "message": "Not found"}


def scans_of(rows):
    return [scan for _, scan in rows.groupby(["trip", "scan"], sort=False)]


SCANS = [scan for scan in scans_of(pd.read_csv(DAYS[-1])) if (scan.radio == "wifi").sum() > 4]


def error_m(answer, scan):
    at, truth = answer["location"], scan.iloc[0]
    return 111_200 * np.hypot(at["lat"] - truth.lat, 0.688 * (at["lng"] - truth.lon))


def reason(answer):
    status, body = answer
    assert body["error"]["code"] == status
    return status, body["error"]["errors"][0]["reason"]


def refusal_at_start(*args):
    done = subprocess.run([BINARY, "serve", *args], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (2, "")
    return done.stderr


def converted(inbox, tmp_path):
    radiomap("convert", inbox, "-o", tmp_path / "inbox.csv", "--set=clean.enabled=false")
    return pd.read_csv(tmp_path / "inbox.csv")


@pytest.fixture
def own_map(town_map, tmp_path):
    return shutil.copy(town_map, tmp_path / "town.radiomap")


@pytest.fixture
def server(own_map, tmp_path):
    with serving(BINARY, own_map, "--inbox", tmp_path / "inbox") as started:
        yield started


def test_an_answer_is_the_commands_fix_and_its_r95(server, own_map, tmp_path):
    calls = [whole(scan[scan.radio == "wifi"]) for scan in SCANS[::20]]
    (tmp_path / "requests.json").write_bytes(b"\n".join(one.body for one in calls))
    expected = located(tmp_path / "requests.json", "--map", own_map)
    answers = [server.send(one)[1] for one in calls]
    found = [[one["location"]["lat"], one["location"]["lng"], one["accuracy"]] for one in answers]
    np.testing.assert_allclose(found, expected[["lat", "lon", "r95_m"]], rtol=1e-7, atol=0)


@pytest.mark.parametrize("client", CLIENTS)
def test_each_client_gets_fixes_within_their_accuracy(server, client):
    answers = [(server.send(CLIENTS[client](scan)), scan) for scan in SCANS[::2]]
    assert {status for (status, _), _ in answers} == {200}
    errors = np.array([[error_m(body, scan), body["accuracy"]] for (_, body), scan in answers])
    assert np.median(errors[:, 0]) < 15
    assert (errors[:, 0] <= errors[:, 1]).mean() > 0.9
    assert np.median(errors[:, 1]) < 50


def test_the_no_fix_response_matches_ichnaeas(server):
    expected = 404, {"error": {"code": 404, "message": "Not found", "errors": [NOT_FOUND]}}
    unknown = [{"macAddress": f"06:00:00:00:00:0{n}"} for n in range(3)]
    bodies = [b"", {}, {"other": 1, "cellTowers": None}, {"wifiAccessPoints": unknown}]
    with ThreadPoolExecutor(len(bodies)) as pool:
        answers = pool.map(lambda body: server.post(GEOLOCATE + "?key=any", body), bodies)
    assert list(answers) == [expected] * len(bodies)


def test_one_access_point_gets_no_fix_whatever_it_comes_with(server, own_map):
    known = table(own_map, "emitters").query("radio == 'wifi' and scans > 5")
    target = known.loc[(known.x + known.y).idxmin()]
    apart_m = np.hypot(known.x - target.x, known.y - target.y).sort_values()
    near, far = (known.name[apart_m.index[rank]] for rank in (1, -1))

    def status(*others, **more):
        points = [{"macAddress": name, "signalStrength": -70, **more} for name in others]
        points.append({"macAddress": target["name"], "signalStrength": -60})
        return server.post(GEOLOCATE, {"wifiAccessPoints": points})[0]

    assert status(near) == 200
    assert status() == status(target["name"].upper()) == status("06:00:00:00:00:01") == 404
    assert status(far) == status(near, ssid="home_nomap") == 404


def test_a_3g_cell_that_is_called_gsm_is_found(tmp_path):
    pd.read_csv(DAYS[0]).query("radio == 'lte'").assign(radio="umts").to_csv(tmp_path / "3g.csv")
    quick = ["--no-validate", "--no-report", "--locators=posterior"]
    radiomap("build", tmp_path / "3g.csv", *quick, "-o", tmp_path / "map")
    request = CLIENTS["geoclue"](scans_of(pd.read_csv(tmp_path / "3g.csv"))[0])
    assert b'"gsm"' in request.body
    with serving(BINARY, tmp_path / "map") as server:
        assert server.send(request)[0] == 200


@pytest.mark.parametrize("path", [GEOLOCATE, SUBMIT])
def test_malformed_bodies_are_parse_errors(server, path):
    deep = b'{"items":[{"a":' + b"[" * 100_000
    wrong = {"wifiAccessPoints": "x", "items": [{"cellTowers": [1]}]}
    for body in [b"{", b"[]", b"\xff\xfe", b"\x1f\x8bnot gzip", deep, wrong]:
        assert reason(server.post(path, body)) == (400, "parseError")
    assert reason(server.post("/v3/other", {})) == (404, "notFound")


def test_a_request_over_any_size_limit_is_refused(server):
    many = {"wifiAccessPoints": [{"macAddress": "02:00:00:00:00:01"}] * 2001}
    for path, body in [
        (GEOLOCATE, b" " * (2**20 + 1)),
        (GEOLOCATE, gzip.compress(b" " * (2**20 + 1))),
        (GEOLOCATE, many),
        (SUBMIT, gzip.compress(b" " * (2**25 + 1))),
        (SUBMIT, {"items": [many]}),
        (SUBMIT, {"items": [{}] * 10_001}),
    ]:
        assert reason(server.post(path, body)) == (413, "tooLarge")
    assert server.send(Call(GEOLOCATE, iter([b" " * 2**16] * 17), {}))[0] == 413
    assert server.post(GEOLOCATE, b" " * 2**20)[0] == 404


def test_slow_clients_are_cut_off_and_too_many_are_refused(server):
    with ExitStack() as stack:
        address = "127.0.0.1", server.port
        held = [stack.enter_context(socket.create_connection(address, 60)) for _ in range(512)]
        held[0].sendall(b"POST /v1/geolocate HTTP/1.1\r\nContent-Length: 9\r\n\r\n{")
        held[1].sendall(b"POST /v1/geo")
        assert reason(server.post(GEOLOCATE, {})) == (503, "serviceUnavailable")
        assert held[0].recv(99).startswith(b"HTTP/1.1 408")
        assert {one.recv(99) for one in held[1:]} == {b""}
    server.wait_for(map_is_current=True)


def test_with_keys_every_request_needs_one(own_map, tmp_path):
    (tmp_path / "keys").write_text("# phones\r\nab+c/d=  # mine\r\n\r\nsecond\r\n", "utf-16")
    options = "--keys", tmp_path / "keys", "--inbox", tmp_path / "inbox"
    with serving(BINARY, own_map, *options) as server:
        for path in [GEOLOCATE, SUBMIT, "/health", "/other"]:
            for query in ["", "?key=", "?key=mine", "?key=%23", "?other=second"]:
                assert reason(server.post(path + query, {"items": []})) == (400, "keyInvalid")
        for query in ["?key=ab+c/d=", "?a=b&key=ab%2Bc%2Fd%3D", "?key=second"]:
            assert server.post(SUBMIT + query, {"items": []}) == (200, {})
    (tmp_path / "keys").write_text("# none\n")
    assert "holds no key" in refusal_at_start("--map", own_map, *options)


def test_remote_clients_cannot_submit_without_keys(server, own_map, tmp_path):
    options = "--map", own_map, "--inbox", tmp_path / "inbox", "--listen", "0.0.0.0:0"
    assert "--keys" in refusal_at_start(*options)
    body = json.dumps({"items": [report_of(SCANS[0])]}).encode()
    for header in ["Origin", "X-Forwarded-For"]:
        assert reason(server.send(Call(SUBMIT, body, {header: "any"}))) == (403, "forbidden")
    with serving(BINARY, own_map) as without_inbox:
        assert reason(without_inbox.post(SUBMIT, body)) == (403, "forbidden")
    assert not list((tmp_path / "inbox").iterdir())


def test_a_submission_reads_as_the_log_that_was_sent(server, tmp_path):
    reports = [report_of(scan) for scan in SCANS[:50]]
    reports[0]["cellTowers"].append(reports[0]["cellTowers"][0] | {"radioType": "nr", "age": -20})
    for _ in range(2):
        assert server.send(neostumbler(reports)) == (200, {})
    (stored,) = (tmp_path / "inbox").iterdir()
    assert "private" not in stored.read_text()
    (tmp_path / "sent.json").write_text(json.dumps({"items": reports}))
    found, sent = (converted(log, tmp_path) for log in (stored, tmp_path / "sent.json"))
    pd.testing.assert_frame_equal(found.drop(columns="trip"), sent.drop(columns="trip"))


def test_the_v1_layout_is_accepted_and_future_timestamps_are_corrected(server, tmp_path):
    cell = {"radio": "wcdma", "mcc": 1, "mnc": 1, "lac": 7, "cid": 700_000}
    wifi = [{"key": "02:00:00:00:00:01", "signal": -60, "frequency": 2412}]
    item = {"lat": 50, "lon": 8, "time": "2024-05-06T07:00:00Z", "wifi": wifi, "cell": [cell]}
    ahead = [item | {"lat": 50.001, "time": f"2071-01-01T00:00:0{s}Z"} for s in (0, 5)]
    assert server.post("/v1/submit", {"items": [item, *ahead, {"wifi": wifi}]}) == (200, {})
    rows = converted(tmp_path / "inbox", tmp_path)
    assert list(rows.radio + " " + rows.emitter)[:2] == [
        "wifi " + wifi[0]["key"],
        "umts 1-1-7-700000",
    ]
    first, second, third = (pd.Timestamp(text).timestamp() for text in rows.time.unique())
    assert (first, third - second) == (1_714_978_800, pytest.approx(5))
    assert third == pytest.approx(time.time(), abs=600)
    assert "1 submitted report dropped" in (tmp_path / "town.log").read_text()


def test_opt_outs_and_excluded_places_are_never_written_or_logged(own_map, tmp_path):
    named, hidden, home = (report_of(SCANS[number]) for number in (0, 1, 99))
    named["wifiAccessPoints"].append({"macAddress": "06-AA-00-00-00-01", "ssid": "Ann_nomap"})
    hidden["wifiAccessPoints"].append({"macAddress": "06aa00000001", "ssid": ""})
    hidden["bluetoothBeacons"] = [{"macAddress": "06:aa:00:00:00:02", "name": "tag_optout"}]
    area = "{latitude},{longitude},5".format(**home["position"])
    with serving(BINARY, own_map, "--inbox", tmp_path / "inbox", "--exclude", area) as server:
        assert server.post(SUBMIT, {"items": [hidden, named, home]}) == (200, {})
        server.send(whole(SCANS[0]))
        server.post(GEOLOCATE, whole(SCANS[0]).body[:-9])
    (stored,) = (tmp_path / "inbox").iterdir()
    assert stored.read_text().count('"position"') == 2
    assert not any(word in stored.read_text().lower() for word in ["06:aa", "06aa", "06-", "ann"])
    log = (tmp_path / "town.log").read_text()
    assert log == "1 submitted report dropped: no usable position or emitter, or excluded\n"


def test_an_opt_out_reaches_the_map_and_the_maps_excluded_area_applies_to_the_inbox(tmp_path):
    first_day = pd.read_csv(DAYS[0]).query("radio == 'wifi'")
    first_day.to_csv(tmp_path / "first.csv")
    home, away = (report_of(scan) for scan in scans_of(first_day)[5:56:50])
    area = "{latitude},{longitude},5".format(**home["position"])
    path, quick = tmp_path / "map", ["--locators=nn", "--no-validate", "--no-report"]
    radiomap("build", tmp_path / "first.csv", "--exclude", area, *quick, "-o", path)
    network = away["wifiAccessPoints"][0]
    network["ssid"] = "Ann_nomap"
    assert network["macAddress"] in set(table(path, "emitters").name)
    with serving(BINARY, path, "--inbox", tmp_path / "inbox") as server:
        assert server.post(SUBMIT, {"items": [home, away]}) == (200, {})
    assert list(converted(tmp_path / "inbox", tmp_path).lat.unique()) == pytest.approx(
        [away["position"]["latitude"]]
    )
    radiomap("refresh", tmp_path / "inbox", "--map", path, *quick)
    assert network["macAddress"] not in set(table(path, "emitters").name)


def test_a_retried_submission_without_times_is_stored_once(server, tmp_path):
    report = {key: value for key, value in report_of(SCANS[0]).items() if key != "timestamp"}
    for _ in range(3):
        assert server.post(SUBMIT, {"items": [report]}) == (200, {})
        time.sleep(0.01)
    assert len(list((tmp_path / "inbox").iterdir())) == 1


def test_a_full_inbox_refuses_until_it_is_emptied(own_map, tmp_path):
    inbox = tmp_path / "inbox"
    inbox.mkdir()
    (inbox / "old").write_bytes(b" " * 995_000)
    first, second = ({"items": [report_of(scan)]} for scan in SCANS[:2])
    with serving(BINARY, own_map, "--inbox", inbox, "--inbox-mb=1") as server:
        assert server.post(SUBMIT, first)[0] == 200
        assert reason(server.post(SUBMIT, second)) == (503, "serviceUnavailable")
        (inbox / "old").unlink()
        assert any(time.sleep(0.2) or server.post(SUBMIT, second)[0] == 200 for _ in range(100))


def test_a_kill_loses_no_submission_that_was_answered(server, tmp_path):
    answered, report, enough = [], report_of(SCANS[0]), threading.Event()

    def submit(first_ms):
        with suppress(OSError, HTTPException):
            for time_ms in range(first_ms, first_ms + 10**6, 1000):
                assert server.post(SUBMIT, {"items": [report | {"timestamp": time_ms}]})[0] == 200
                answered.append(time_ms)
                if len(answered) > 100:
                    enough.set()

    with ThreadPoolExecutor(8) as pool:
        done = pool.map(submit, range(17 * 10**11, 17 * 10**11 + 8 * 10**6, 10**6))
        assert enough.wait(120)
        server.process.kill()
        list(done)
    stored = pd.to_datetime(converted(tmp_path / "inbox", tmp_path).time)
    assert set(answered) <= {round(1000 * one.timestamp()) for one in stored}


def test_sigterm_lets_a_request_finish(server):
    body, connection = whole(SCANS[0]).body, server.connect()
    connection.request("POST", GEOLOCATE, headers={"Content-Length": str(len(body))})
    server.wait_for(map_is_current=True)
    server.process.send_signal(signal.SIGTERM)
    time.sleep(0.3)
    connection.send(body)
    assert connection.getresponse().status == 200
    assert server.process.wait(30) == 0
    assert server.process.stdout.read() == ""


def test_reloading_drops_no_request_and_ignores_a_damaged_map(server, own_map, town_map):
    intact, request, stop = town_map.read_bytes(), whole(SCANS[0]), threading.Event()
    middle, expected = len(intact) // 2, server.send(request)

    def keep_asking():
        while not stop.is_set():
            assert server.send(request) == expected

    with ThreadPoolExecutor() as pool:
        asking = pool.submit(keep_asking)
        try:
            for changes, damaged in enumerate(
                [intact[:middle], intact[:middle] + b"?" * 9 + intact[middle + 9 :]]
            ):
                for content, is_intact in [(damaged, False), (intact, True)]:
                    own_map.with_suffix(".new").write_bytes(content)
                    own_map.with_suffix(".new").replace(own_map)
                    server.wait_for(map_is_current=is_intact, map_changes=changes + is_intact)
        finally:
            stop.set()
        asking.result()


def test_a_running_server_covers_a_new_area_after_submit_and_refresh(tmp_path):
    rows = pd.concat(map(pd.read_csv, DAYS[:-1])).query("radio == 'wifi'")
    border, path = rows.lon.median(), tmp_path / "map"
    rows[rows.lon < border].to_csv(tmp_path / "west.csv", index=False)
    quick = ["--no-report", "--locators=posterior"]
    radiomap("build", tmp_path / "west.csv", *quick, "--no-validate", "-o", path)
    east = [scan for scan in SCANS if scan.lon.iloc[0] > border + 0.004]
    with serving(BINARY, path, "--inbox", tmp_path / "inbox") as server:
        assert {server.send(firefox(scan))[0] for scan in east} == {404}
        for _, trip in rows[rows.lon >= border].groupby("trip"):
            assert server.send(neostumbler(list(map(report_of, scans_of(trip))))) == (200, {})
        assert radiomap_json("refresh", tmp_path / "inbox", "--map", path, *quick)[0]["replaced"]
        server.wait_for(map_changes=1)
        errors_m = [error_m(server.send(firefox(scan))[1], scan) for scan in east]
    assert len(errors_m) > 20
    assert np.median(errors_m) < 15
