"""Write the survey CSV logs, the truth file and the towers file."""

from pathlib import Path

import numpy as np

from .emitters import Emitters
from .roads import element_id
from .text import iso_times, lat_lon_fields
from .trips import Trip

LOG_HEADER = "trip,scan,time,lat,lon,accuracy,device,radio,emitter,rss,serving\n"
TRUTH_HEADER = "trip,scan,time,lat,lon,road\n"


def log_rows(trip: Trip, emitters: Emitters) -> str:
    """A row for each reading, and one with no emitter for each scan that heard nothing."""
    readings = trip.readings
    endings = [
        f"{emitters.radios[emitter]},{emitters.labels[emitter]},{rss_dbm},"
        f"{'' if emitter < emitters.first_cell else int(serving)}\n"
        for emitter, rss_dbm, serving in zip(
            readings.emitter.tolist(),
            readings.rss_dbm.tolist(),
            readings.serving.tolist(),
            strict=True,
        )
    ]
    bounds = np.searchsorted(readings.scan, np.arange(len(trip.unix_ms) + 1)).tolist()
    positions = lat_lon_fields(trip.gps_xy_m)
    rows = []
    for scan, identity in enumerate(_scan_fields(trip)):
        start = f"{identity},{positions[scan]},{trip.accuracy_m[scan]:.1f},{trip.device},"
        rows.append(start + start.join(endings[bounds[scan] : bounds[scan + 1]] or [",,,\n"]))
    return "".join(rows)


def truth_rows(trip: Trip) -> str:
    """A row for each scan, with its true position and road."""
    columns = (_scan_fields(trip), lat_lon_fields(trip.track.xy_m), trip.track.road.tolist())
    return "".join(
        f"{identity},{position},{element_id(road)}\n"
        for identity, position, road in zip(*columns, strict=True)
    )


def write_towers(path: Path, emitters: Emitters) -> None:
    cells = emitters.labels[emitters.first_cell :]
    positions = lat_lon_fields(emitters.lte.xyz_m[:, :2])
    rows = [f"lte,{cell},{position}\n" for cell, position in zip(cells, positions, strict=True)]
    path.write_text("radio,emitter,lat,lon\n" + "".join(rows), encoding="utf-8", newline="\n")


def _scan_fields(trip: Trip) -> list[str]:
    times = enumerate(iso_times(trip.unix_ms), start=trip.first_scan)
    return [f"{trip.label},{scan},{time}" for scan, time in times]
