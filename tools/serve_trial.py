"""Measures how often the error is within `accuracy`: `python -m serve_trial BINARY DATA`."""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from accuracy_benchmark.__main__ import Radiomap
from accuracy_benchmark.peers import SCAN
from accuracy_benchmark.sets import SURVEYS, Survey
from serving import CLIENTS, serving

NAMES = ["duke-wifi", "wigle-walks", "mall", "jiading", "rome-nbiot", "ottawa-cells"]
# Metres per degree of longitude and latitude at the equator, where site plans are placed.
METRES_PER_DEGREE = np.array([111_319.5, 110_574.3])


def with_valid_identities(rows: pd.DataFrame, numbers: dict[str, int]) -> pd.DataFrame:
    """Replaces the anonymised emitter names of a public survey with ones that the API accepts."""

    def name(emitter: str) -> str:
        number = numbers.setdefault(emitter, len(numbers) + 1)
        return f"02{number << 8:010x}" if emitter.startswith("wifi") else f"1-1-1-{number}"

    rows = rows[rows.radio.isin(["wifi", "gsm", "umts", "lte", "nr", "nbiot", "nb-iot"])]
    rows = rows[~rows.emitter.str.contains("-code")]
    radio = rows.radio.where(~rows.radio.str.startswith("nb"), "lte")
    rows = rows.assign(radio=radio, emitter=rows.emitter.map(name))
    if "lat" not in rows:
        degrees = rows[["x", "y"]] / METRES_PER_DEGREE
        rows = rows.assign(lon=degrees.x + 1, lat=degrees.y).drop(columns=["x", "y"])
    return rows


def answers(tool: Radiomap, survey: Survey, data: Path) -> dict[str, list[tuple[float, float]]]:
    """Returns each client's (error, accuracy) for every request, with NaN where there is no fix."""
    by_client: dict[str, list[tuple[float, float]]] = defaultdict(list)
    numbers: dict[str, int] = {}
    log, path = tool.scratch / "survey.parquet", tool.scratch / "map"
    for split in survey.splits(data / survey.name, tool.read):
        building, test = (
            with_valid_identities(tool.read(logs), numbers) for logs in (split.building, split.test)
        )
        building.to_parquet(log)
        roads = split.options[:2]
        tool.run("build", log, *roads, "--no-validate", "--no-report", "--force", "-o", path)
        scans = [scan for _, scan in test.groupby(SCAN, sort=False)]
        with serving(tool.binary, path) as server:
            for scan in scans[:: len(scans) // 1000 + 1]:
                truth = scan.lon.iloc[0], scan.lat.iloc[0]
                for client, request_of in CLIENTS.items():
                    if (request := request_of(scan)) is None:
                        continue
                    answer = server.send(request)[1]
                    at = answer.get("location", {"lat": np.nan, "lng": np.nan})
                    degrees = np.subtract([at["lng"], at["lat"]], truth)
                    error_m = np.hypot(
                        *degrees * METRES_PER_DEGREE * [np.cos(np.radians(truth[1])), 1]
                    )
                    by_client[client].append((float(error_m), answer.get("accuracy", np.nan)))
    return by_client


def main() -> None:
    print(f"| Survey | {' | '.join(CLIENTS)} |\n|---|{'---|' * len(CLIENTS)}")
    for survey in (known for known in SURVEYS if known.name in (sys.argv[3:] or NAMES)):
        with tempfile.TemporaryDirectory() as scratch:
            by_client = answers(
                Radiomap(Path(sys.argv[1]), Path(scratch), []), survey, Path(sys.argv[2])
            )
        cells = []
        for client in CLIENTS:
            error_m, accuracy_m = np.reshape(by_client[client], (-1, 2)).T
            has_fix = ~np.isnan(error_m)
            if not has_fix.any():
                cells.append("")
                continue
            within = (error_m <= accuracy_m)[has_fix].mean()
            medians = f"{np.nanmedian(error_m):.0f} m, {np.nanmedian(accuracy_m):.0f} m"
            cells.append(f"**{within:.0%}** ({has_fix.mean():.0%}, {medians})")
        print(f"| {survey.name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
