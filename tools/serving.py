"""Starts `radiomap serve` and imitates the requests of real clients, for tests and trials."""

import gzip
import http.client
import json
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

Json = dict[str, Any]
CELL_KEYS = ["mobileCountryCode", "mobileNetworkCode", "locationAreaCode", "cellId"]
GEOCLUE_WEAKEST_DBM = -90
FIREFOX_AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"


@dataclass(frozen=True)
class Call:
    path: str
    body: bytes | Iterator[bytes]
    headers: dict[str, str]


@dataclass(frozen=True)
class Server:
    process: "subprocess.Popen[str]"
    port: int

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)

    def send(self, call: Call) -> tuple[int, Json]:
        connection = self.connect()
        try:
            connection.request("POST", call.path, call.body, call.headers)
            answer = connection.getresponse()
            return answer.status, json.loads(answer.read())
        finally:
            connection.close()

    def post(self, path: str, body: object) -> tuple[int, Json]:
        return self.send(call(path, body))

    def wait_for(self, **wanted: object) -> None:
        """Waits until /health reports these values."""
        deadline = time.monotonic() + 120
        while not wanted.items() <= self.post("/health", b"")[1].items():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the server never reported {wanted}")
            time.sleep(0.05)


@contextmanager
def serving(binary: str | Path, map_path: Path, *options: object) -> Iterator[Server]:
    """Runs the server on a free loopback port, logging to a file next to the map."""
    command = [binary, "serve", "--map", map_path, "--listen=127.0.0.1:0", *map(str, options)]
    log = map_path.with_suffix(".log")
    with (
        log.open("w") as messages,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=messages, text=True) as process,
    ):
        try:
            line = process.stdout.readline() if process.stdout else ""
            if not line.startswith("listening on http://127.0.0.1:"):
                raise RuntimeError(log.read_text())
            yield Server(process, int(line.rsplit(":", 1)[1]))
        finally:
            process.kill()


def call(path: str, body: object, agent: str | None = "test") -> Call:
    content = body if isinstance(body, bytes) else json.dumps(body).encode()
    headers = {"Content-Type": "application/json"} | ({"User-Agent": agent} if agent else {})
    return Call(path, content, headers)


def cell_numbers(name: str) -> Json | None:
    numbers = re.fullmatch(r"(\d+)-(\d+)-(\d+)-(\d+)|(\d{3})(\d+)_(\d+)_(\d+)", name)
    parts = [int(part) for part in numbers.groups() if part] if numbers else []
    return dict(zip(CELL_KEYS, parts, strict=True)) if parts else None


def lists_of(scan: pd.DataFrame) -> tuple[list[Json], list[Json]]:
    """Returns the access points and cells of one survey table scan, with the serving cell first."""
    points, cells = [], []
    names = list(scan.columns)
    for row in (dict(zip(names, values, strict=True)) for values in scan.to_numpy()):
        entry = {} if pd.isna(row["rss"]) else {"signalStrength": round(row["rss"])}
        if row.get("age_ms", 0):
            entry["age"] = int(row["age_ms"])
        if row["radio"] == "wifi":
            points.append({"macAddress": row["emitter"], **entry})
        elif numbers := cell_numbers(str(row["emitter"])):
            radio = "wcdma" if row["radio"] == "umts" else row["radio"]
            cells.append((row.get("serving") != 1, {"radioType": radio, **numbers, **entry}))
    cells.sort(key=lambda cell: (cell[0], -cell[1].get("signalStrength", -999)))
    return points, [cell for _, cell in cells]


def whole(scan: pd.DataFrame) -> Call | None:
    points, cells = lists_of(scan)
    body = {"wifiAccessPoints": points, "cellTowers": cells}
    return call("/v1/geolocate", body) if points or cells else None


def firefox(scan: pd.DataFrame) -> Call | None:
    points = [{key: entry[key] for key in entry if key != "age"} for entry in lists_of(scan)[0]]
    for point in points:
        if "signalStrength" in point:
            # On Linux, Firefox only gets NetworkManager's percentage, which spans -100 to -40 dBm.
            percent = 100 - 100 * (-40 - min(max(point["signalStrength"], -100), -40)) // 60
            point["signalStrength"] = percent // 2 - 100
    return call("/v1/geolocate", {"wifiAccessPoints": points}, FIREFOX_AGENT) if points else None


def geoclue(scan: pd.DataFrame) -> Call | None:
    points, cells = lists_of(scan)
    points = [point for point in points if point.get("signalStrength", 0) > GEOCLUE_WEAKEST_DBM]
    body: Json = {"wifiAccessPoints": points} if len(points) > 1 else {}
    if cells:
        radio = cells[0]["radioType"].replace("wcdma", "gsm")
        body |= {"radioType": radio, "cellTowers": [{key: cells[0][key] for key in CELL_KEYS}]}
    return call("/v1/geolocate", body, agent=None) if body else None


def microg(scan: pd.DataFrame) -> Call | None:
    points, cells = lists_of(scan)
    body: Json = {"wifiAccessPoints": points} if len(points) > 2 else {"cellTowers": cells[:1]}
    others = {"considerIp": False, "fallbacks": {"lacf": True, "ipf": False}}
    return call("/v1/geolocate", body | others, "microG") if len(points) > 2 or cells else None


# Each function returns the request that the client would send for a scan, or None.
CLIENTS: dict[str, Callable[[pd.DataFrame], Call | None]] = {
    "whole scan": whole,
    "Firefox": firefox,
    "geoclue": geoclue,
    "microG": microg,
}


def report_of(scan: pd.DataFrame) -> Json:
    (points, cells), first = lists_of(scan), scan.iloc[0]
    return {
        "timestamp": round(1000 * pd.Timestamp(first.time).timestamp()),
        "position": {"latitude": first.lat, "longitude": first.lon, "source": "gps", "age": -300},
        "wifiAccessPoints": [point | {"ssid": "a private name"} for point in points],
        "cellTowers": cells,
    }


def neostumbler(reports: list[Json]) -> Call:
    """Returns a submission as NeoStumbler sends it: gzipped, with chunked encoding."""
    packed = gzip.compress(json.dumps({"items": reports}).encode())
    chunks = (packed[start : start + 4096] for start in range(0, len(packed), 4096))
    return Call("/v2/geosubmit", chunks, {"Content-Encoding": "gzip"})
