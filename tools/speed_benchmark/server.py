"""Benchmarks `serve` under wrk, and the Python package, on the simulated city."""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from serving import Server, serving, whole

from .measure import Bench, Row, run

MAP_CHANGES = 10
REQUESTS_PER_MAP = 10_000
# wrk posts the lines of a file in turn.
WRK_SCRIPT = """
local requests, next_one = {}, 0
function init(args)
  for line in io.lines(args[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, nil, line)
  end
end
function request()
  next_one = next_one % #requests + 1
  return requests[next_one]
end
"""
LOCATE_IN_PYTHON = """
import sys, time, polars, radiomap
drive = polars.read_csv(sys.argv[1])
start = time.perf_counter()
fixes = radiomap.open(sys.argv[2]).locate(drive, sys.argv[3])
print(time.perf_counter() - start)
fixes.write_parquet(sys.argv[4])
"""


def fixes_per_s(server: Server, requests: Path, seconds: int) -> float:
    script = requests.with_suffix(".lua")
    script.write_text(WRK_SCRIPT)
    url = f"http://127.0.0.1:{server.port}/v1/geolocate"
    options = ["-t1", "-c16", f"-d{seconds}s", "--timeout=10s", "-s", str(script)]
    output = subprocess.check_output(["wrk", *options, url, "--", requests], text=True)
    if "Non-2xx" in output or "Socket errors" in output:
        raise RuntimeError(f"some requests failed:\n{output}")
    return float(re.findall(r"Requests/sec:\s*([\d.]+)", output)[0])


def memory_mb(server: Server, kind: str) -> float:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.findall(rf"{kind}:\s*(\d+)", status)[0]) * 1024 / 1e6


def write_requests(server: Server, drive: Path, path: Path) -> int:
    """Writes the drive's requests that get a fix, one in each line, and returns their number."""
    calls = [whole(scan) for _, scan in pd.read_csv(drive).groupby("scan")]
    bodies = [call.body for call in calls if call and server.send(call)[0] == 200]
    path.write_bytes(b"\n".join(body for body in bodies if isinstance(body, bytes)))
    return len(bodies)


def built_mall(bench: Bench) -> tuple[Path, Path]:
    """Returns the mall's map, and its test walks as a CSV file."""
    mall, walks = bench.data / "mall", bench.scratch / "mall.csv"
    bench.build("mall.radiomap", mall / "survey.parquet", "--no-validate")
    bench.radiomap("convert", mall / "test.parquet", "-o", walks)
    return bench.scratch / "mall.radiomap", walks


def serve(bench: Bench, map_path: Path, drive: Path) -> Iterator[Row]:
    served, requests = bench.scratch / "served.radiomap", bench.scratch / "requests.jsonl"
    shutil.copy(map_path, served)
    with serving(bench.binary, served) as server:
        request_count = write_requests(server, drive, requests)
        # The requests are repeated four times, so that the library also runs mostly with warm
        # tables.
        library = bench.radiomap("locate", *4 * [requests], "--map", served)
        library_s = library.stage_s("locating") / (4 * request_count)
        rate = fixes_per_s(server, requests, 20)
        note = f"{rate:.0f} fixes a second, against {1 / library_s:.0f}; wrk shares the cores"
        peaks_mb = memory_mb(server, "VmHWM"), library.peak_mb
        yield Row("One fix over HTTP", "the library", 1 / rate, library_s, *peaks_mb, 2, note)

        resident_mb, count, seconds = [], 0.0, round(1.5 * REQUESTS_PER_MAP / rate) + 1
        for changes in range(1, MAP_CHANGES + 1):
            Path(shutil.copy(map_path, served.with_suffix(".new"))).replace(served)
            count += seconds * fixes_per_s(server, requests, seconds)
            server.wait_for(map_changes=changes)
            resident_mb.append(memory_mb(server, "VmRSS"))
        after = ", ".join(f"{megabytes:.0f}" for megabytes in resident_mb)
        print(
            f"The server's memory over {count:,.0f} requests, after each of {MAP_CHANGES} changes "
            f"of map: {after} MB. Its peak was {memory_mb(server, 'VmHWM'):.0f} MB.",
            file=sys.stderr,
        )


def python(bench: Bench, name: str, map_path: Path, log: Path, locator: str) -> Row:
    """Times opening the map and locating a log. Takes the best of five interleaved runs each."""
    outputs = [bench.scratch / f"{side}.parquet" for side in ("python", "command")]
    options = ["--map", map_path, "--locator", locator, "-o", outputs[1]]
    python_runs, command_runs = [], []
    for _ in range(5):
        python_runs.append(
            run(sys.executable, "-c", LOCATE_IN_PYTHON, log, map_path, locator, outputs[0])
        )
        command_runs.append(bench.radiomap("locate", log, *options))
    is_same = pd.read_parquet(outputs[0]).equals(pd.read_parquet(outputs[1]))
    seconds = (
        min(result.result for result in python_runs),
        min(result.seconds for result in command_runs),
    )
    note = "The same fixes" if is_same else "**Other fixes**"
    work = f"`{locator}` from Python on {name}"
    return Row(
        work,
        "the command",
        *seconds,
        python_runs[0].peak_mb,
        command_runs[0].peak_mb,
        1 / 0.9,
        note,
    )
