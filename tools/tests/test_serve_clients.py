"""Quirks of real clients, and information that the server must not leak."""

import json
import socket
import subprocess
import time

import pandas as pd
import pytest
from conftest import BINARY, located, manifest, radiomap

from serving import FIREFOX_AGENT, call, serving

GEOLOCATE = "/v1/geolocate"
CELL = {"mobileCountryCode": 262, "mobileNetworkCode": 1, "locationAreaCode": 77, "cellId": 7000001}


def address(router, band=0):
    return f"02:bc:00:00:{router:02x}:{band:02x}"


def street(day):
    """A drive of 1 km past eleven routers with two bands each, within one LTE cell."""
    for scan in range(200):
        north_m = 5 * scan + day
        start = {
            "time": 1_710_324_000 + 86_400 * day + scan,
            "lat": 50 + north_m / 111_230,
            "lon": 8,
        }
        yield start | {"radio": "lte", "emitter": "262-1-77-7000001", "rss": -80 - scan // 8}
        for router in range(11):
            level = -42 - abs(north_m - 100 * router) // 3 - (scan * 7 + day) % 4
            for band in (0, 1) if level > -90 else ():
                yield start | {
                    "radio": "wifi",
                    "emitter": address(router, band),
                    "rss": level - band,
                }


@pytest.fixture(scope="module")
def street_map(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    pd.DataFrame([row for day in range(3) for row in street(day)]).to_csv(folder / "street.csv")
    radiomap(
        "build", folder / "street.csv", "--no-report", "--locators=tracker", "-o", folder / "map"
    )
    return folder / "map"


@pytest.fixture
def server(street_map, tmp_path):
    with serving(BINARY, street_map, "--inbox", tmp_path / "inbox") as started:
        yield started


def scan(levels):
    return {"wifiAccessPoints": [{"macAddress": n, "signalStrength": v} for n, v in levels.items()]}


def test_an_empty_request_is_refused_late_enough_for_a_scan_to_overtake_it(server):
    start = time.monotonic()
    assert server.post(GEOLOCATE, b"")[0] == 404
    assert time.monotonic() - start > 1.5


def test_the_bands_of_one_router_get_no_fix(server):
    assert server.post(GEOLOCATE, scan({address(3): -60, address(3, 1): -62}))[0] == 404
    assert server.post(GEOLOCATE, scan({address(3): -60, address(4, 1): -62}))[0] == 200


def test_no_response_reveals_whether_a_single_router_is_in_the_map(server):
    cell = {"cellTowers": [CELL | {"radioType": "lte", "signalStrength": -90}]}
    alone = server.post(GEOLOCATE, cell)
    assert alone[0] == 200
    for router in (3, 99):
        assert server.post(GEOLOCATE, cell | scan({address(router): -60})) == alone
    pair = {address(0): -60, address(1): -60}
    mapped, unmapped = (server.post(GEOLOCATE, scan(pair | {address(n): -70})) for n in (10, 99))
    assert mapped == unmapped


def test_a_request_without_a_user_agent_is_geoclues_partial_scan(server):
    body = scan({address(3): -60, address(4): -62})
    nameless, geoclue, other = (
        server.send(call(GEOLOCATE, body, agent)) for agent in (None, "geoclue/2.8", "other")
    )
    assert nameless == geoclue != other


def test_the_levels_of_firefox_on_linux_are_turned_back_into_dbm(server):
    sent = call(GEOLOCATE, scan({address(3): -60, address(4): -75}), FIREFOX_AGENT)
    assert server.send(sent) == server.post(GEOLOCATE, scan({address(3): -52, address(4): -70}))


def test_a_cell_that_is_submitted_as_gsm_gets_the_maps_radio_or_is_left_out(server, tmp_path):
    cells = [CELL | {"radioType": "gsm", "cellId": cell} for cell in (7000001, 7000002, 31)]
    report = {"position": {"latitude": 50, "longitude": 8}, "cellTowers": cells}
    for _ in range(2):
        assert server.post("/v2/geosubmit", {"items": [report]}) == (200, {})
    # The server timestamped each attempt separately, but still detects the duplicate.
    (stored,) = (tmp_path / "inbox").iterdir()
    kept = [
        (one["radioType"], one["cellId"]) for one in json.loads(stored.read_text())["cellTowers"]
    ]
    assert kept == [("lte", 7000001), ("gsm", 31)]


@pytest.mark.parametrize(("kilobytes", "is_answered"), [(60, True), (70, False), (100, False)])
def test_a_request_head_has_a_limit_of_64_kib(server, kilobytes, is_answered):
    with socket.create_connection(("127.0.0.1", server.port), 60) as connection:
        connection.sendall(b"GET /health HTTP/1.1\r\nX: " + b"a" * 1000 * kilobytes + b"\r\n\r\n")
        assert connection.recv(99).startswith(b"HTTP/1.1 200") == is_answered


def test_an_address_in_use_gives_an_exit_status_that_systemd_retries(server, street_map):
    command = [BINARY, "serve", "--map", street_map, f"--listen=127.0.0.1:{server.port}"]
    assert subprocess.run(command, capture_output=True, timeout=60).returncode == 75


def test_reports_without_a_time_of_day_leave_the_trackers_radii_alone(street_map, tmp_path):
    rows = pd.DataFrame(street(4))
    rows = rows.assign(scan=rows.time * 61 % 200, time="2024-03-17").sort_values("scan")
    rows.to_csv(tmp_path / "shuffled.csv")
    options = "--map", street_map, "--no-report", "--locators=tracker", "-o", tmp_path / "map"
    radiomap("refresh", tmp_path / "shuffled.csv", *options)
    assert len(manifest(tmp_path / "map")["inputs"]) == 2
    before, after = (
        located(
            street_map.with_name("street.csv"), "--map", path, "--locator=tracker"
        ).r95_m.median()
        for path in (street_map, tmp_path / "map")
    )
    assert after < 2 * before
