"""Write trips as WiGLE CSV 1.6, one file per trip."""

from pathlib import Path
from typing import NamedTuple

from .emitters import PLMN, Emitters
from .geodesy import to_lat_lon
from .text import create_gzip, iso_times, lat_lon_fields
from .trips import Trip

HEADER = (
    "WigleWifi-1.6,appRelease=2.88,model={device},release=14,device={device},display=simulated,"
    "board=simulated,brand=simulated,star=Sol,body=3,subBody=0\n"
    "MAC,SSID,AuthMode,FirstSeen,Channel,Frequency,RSSI,CurrentLatitude,CurrentLongitude,"
    "AltitudeMeters,AccuracyMeters,RCOIs,MfgrId,Type\n"
)
EARFCN = 1300
ALTITUDE_M = 85.0


class Sighting(NamedTuple):
    unix_ms: int
    lat_deg: float
    lon_deg: float
    rss_dbm: int


def should_store(new: Sighting, stored: Sighting | None) -> bool:
    """Imitate the app's thinning, which stores an emitter again only after a large change."""
    if stored is None or new.rss_dbm >= stored.rss_dbm + 5:
        return True
    moved_deg = max(abs(new.lat_deg - stored.lat_deg), abs(new.lon_deg - stored.lon_deg))
    return moved_deg > (0.0001 if new.unix_ms - stored.unix_ms > 3_600_000 else 0.001)


class WigleWriter:
    """Keeps each device's last stored rows between trips, as the app's database does."""

    def __init__(self, folder: Path, emitters: Emitters, thinning: bool) -> None:
        self._folder = folder
        self._emitters = emitters
        self._thinning = thinning
        self._stored: dict[str, dict[int, Sighting]] = {}

    def write(self, trip: Trip) -> int:
        """Write a trip's file and return how many readings it holds."""
        times = [time[:19].replace("T", " ") for time in iso_times(trip.unix_ms)]
        positions = lat_lon_fields(trip.gps_xy_m)
        rows = [
            self._row(emitter, times[scan], rss_dbm, positions[scan], trip.accuracy_m[scan])
            for scan, emitter, rss_dbm in self._kept_readings(trip)
        ]
        stamp = "".join(filter(str.isdigit, times[0]))
        with create_gzip(self._folder / f"WigleWifi_{stamp}_{trip.label}.csv.gz") as file:
            file.write(HEADER.format(device=trip.device) + "".join(rows))
        return len(rows)

    def _kept_readings(self, trip: Trip) -> list[tuple[int, int, int]]:
        heard = trip.readings
        readings = zip(
            heard.scan.tolist(), heard.emitter.tolist(), heard.rss_dbm.tolist(), strict=True
        )
        if not self._thinning:
            return list(readings)
        stored = self._stored.setdefault(trip.device, {})
        unix_ms, lat_lon = trip.unix_ms.tolist(), to_lat_lon(trip.gps_xy_m).tolist()
        kept = []
        for scan, emitter, rss_dbm in readings:
            sighting = Sighting(unix_ms[scan], lat_lon[scan][0], lat_lon[scan][1], rss_dbm)
            if should_store(sighting, stored.get(emitter)):
                stored[emitter] = sighting
                kept.append((scan, emitter, rss_dbm))
        return kept

    def _row(self, emitter: int, time: str, rss_dbm: int, position: str, accuracy_m: float) -> str:
        if emitter < self._emitters.first_cell:
            channel = (1, 6, 11)[emitter % 3]
            about = f"net-{emitter},[WPA2-PSK-CCMP][ESS],{time},{channel},{2407 + 5 * channel}"
            kind = "WIFI"
        else:
            about, kind = f"Test Network,LTE;{PLMN},{time},{EARFCN},{EARFCN}", "LTE"
        label = self._emitters.labels[emitter]
        return f"{label},{about},{rss_dbm},{position},{ALTITUDE_M},{accuracy_m:.1f},,,{kind}\n"
