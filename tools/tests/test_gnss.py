"""Compares each GNSS format with the simulator's RINEX 3, and orbits and fixes with RTKLIB."""

import gzip
import re
import shutil
import struct
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import BINARY, ROOT, TOWN, radiomap, radiomap_json

from gnss_benchmark import fusion, rtklib
from gnss_benchmark.recordings import GPS_START, Radiomap, Recording, horizontal_m, recordings
from simulator import pseudoranges
from simulator.geodesy import earth_centred_m, to_lat_lon
from simulator.satellites import FIRST_S, LIGHT_M_S, WEEK_S

GNSS = ROOT / "sample-surveys/campus/gnss"
OBS, NAV = GNSS / "walk.obs.gz", GNSS / "orbits.nav.gz"
RADIOMAP = Radiomap(Path(BINARY))
needs_rtklib = pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB is not installed")


def ranges(folder, *files):
    radiomap("convert", *files, "-o", folder / "ranges.csv")
    return pd.read_csv(folder / "ranges.csv").drop(columns=["trip", "scan"])


def account(*files):
    found = radiomap_json("inspect", *files)[0]
    assert found["rows"] == found["kept"] + sum(found["dropped"].values())
    return found


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return ranges(tmp_path_factory.mktemp("ranges"), OBS, NAV)


def epochs(table):
    """Each epoch's GPS second, and its rows of satellite number, pseudorange and strength."""
    for time, rows in table.groupby("time"):
        numbers = rows["satellite"].str[1:].astype(int)
        signals = list(zip(numbers, rows["pseudorange_m"], rows["cn0_dbhz"], strict=True))
        yield round((pd.Timestamp(time) - GPS_START).total_seconds()) + 18, signals


def assert_same(found, expected, within_m=0.002):
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=within_m, check_dtype=False)


def ubx(message, payload):
    body = struct.pack("<BBH", 2, message, len(payload)) + payload
    sums = np.cumsum(list(body))
    return b"\xb5\x62" + body + bytes([sums[-1] % 256, sums.sum() % 256]) + b"$GPTXT,between*00\r\n"


def raw(gps_s, signals):
    head = struct.pack("<ihBx", gps_s % WEEK_S * 1000, gps_s // WEEK_S, len(signals) + 1)
    signals = [*signals, (129, 3.8e7, 40)]
    blocks = [struct.pack("<ddfBbbB", 0, m, 0, number, 7, int(db), 0) for number, m, db in signals]
    return ubx(0x10, head + b"".join(blocks))


def rawx(gps_s, signals):
    head = struct.pack("<dHbBB3x", gps_s % WEEK_S, gps_s // WEEK_S, 18, len(signals) + 1, 1)
    signals = [*((0, *signal) for signal in signals), (6, 3, 2e7, 40)]
    blocks = [
        struct.pack("<ddfBB4xB3xBx", m, 0, 0, system, number, int(db), 1)
        for system, number, m, db in signals
    ]
    return ubx(0x15, head + b"".join(blocks))


@pytest.mark.parametrize("message", [raw, rawx])
def test_ubx_gives_what_rinex_gives_and_damage_is_counted(message, expected, tmp_path):
    messages, log = [message(*epoch) for epoch in epochs(expected)], tmp_path / "log.ubx"
    log.write_bytes(b"\x01\x00" * 9 + b"".join(messages))
    assert_same(ranges(tmp_path, log, NAV), expected)
    damaged = messages[3][:30] + b"lost" + messages[3][34:]
    log.write_bytes(b"".join([*messages[:3], damaged, *messages[4:9], messages[9][:40]]))
    assert account(log, NAV)["dropped"] == {"other satellite system": 8, "unreadable record": 2}


def test_gnss_logger_gives_what_rinex_gives(expected, tmp_path):
    lines = [
        "# Raw,utcTimeMillis,TimeNanos,FullBiasNanos,HardwareClockDiscontinuityCount, Svid,"
        "TimeOffsetNanos,State,ReceivedSvTimeNanos,Cn0DbHz,CarrierFrequencyHz,ConstellationType",
        "NMEA,$GPGGA,,,,,,0,,,,,,,,*66",
    ]
    for count, (gps_s, signals) in enumerate(epochs(expected)):
        # The phone's clock bias estimate drifts, which must not affect the pseudoranges.
        clock = f"Raw,0,{(gps_s - FIRST_S) * 10**9},{-FIRST_S * 10**9 + 7 * count},3"
        for number, range_m, dbhz in signals:
            whole_ns, part_ns = divmod(range_m / LIGHT_M_S * 1e9, 1)
            sent_ns = gps_s % WEEK_S * 10**9 - int(whole_ns)
            lines.append(f"{clock},{number},{part_ns},16431,{sent_ns},{dbhz},1575420030,1")
    last = lines[-1]
    lines += [last.replace("1575420030", "1176450050"), last.replace(",16431,", ",17,")]
    log = tmp_path / "gnss_log.txt"
    log.write_text("\r\n".join([*lines, last[:-1] + "3", last[:50]]))
    assert_same(ranges(tmp_path, log, NAV), expected)
    reasons = ["other signal", "signal not locked", "other satellite system", "unreadable record"]
    assert account(log, NAV)["dropped"] == dict.fromkeys(reasons, 1)
    log.write_text("\n".join(lines).replace(",", ";").replace(".", ","))
    assert_same(ranges(tmp_path, log, NAV), expected)
    log.write_text(re.sub(r",-\d{19},", ",-1.3989E+18,", "\n".join(lines)))
    assert list(account(log, NAV)["dropped"]) == ["rounded nanoseconds"]


def test_rinex_2_with_wrapped_lines_in_a_zip_gives_what_rinex_3_gives(expected, tmp_path):
    def header(kind, *lines):
        whole = [(f"{2.11:9}{'':11}{kind}", "RINEX VERSION / TYPE"), *lines, ("", "END OF HEADER")]
        return "".join(f"{text:60}{label}\n" for text, label in whole)

    types = "".join(f"{name:>6}" for name in ["7", "L1", "L2", "P2", "D1", "D2", "C1", "S1"])
    obs = header("O", (types, "# / TYPES OF OBSERV"))
    for gps_s, signals in epochs(expected):
        signals = [(f"R{number:2}", 2e7, 40) for number in range(1, 11)] + [
            (f" {number:2}", *rest) for number, *rest in signals
        ]
        names = "".join(signal[0] for signal in signals)
        time = GPS_START + pd.Timedelta(seconds=gps_s)
        obs += f" {time:%y %m %d %H %M}{time.second:11.7f}  0{len(signals):3}{names[:36]}\n"
        obs += f"{'':32}{names[36:]}\n" if names[36:] else ""
        obs += "".join(f"\n{range_m:14.3f}  {dbhz:14.3f}\n" for _, range_m, dbhz in signals)
        obs += f"{'':28}4  1\n{'an event':60}COMMENT\n"
    records = gzip.decompress(NAV.read_bytes()).decode().split("END OF HEADER\n")[1].splitlines()
    nav = header("N") + "".join(
        f"{line[1:3]} {line[6:20]}  0.0{line[23:]}\n" if line[0] == "G" else f"{line[1:]}\n"
        for line in records
    )
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.writestr("walk.24o", obs)
        archive.writestr("walk.24n", nav)
    assert_same(ranges(tmp_path, tmp_path / "both.zip"), expected)
    assert list(account(tmp_path / "both.zip")["dropped"]) == ["other satellite system"]


def test_an_unhealthy_satellite_and_a_slipped_millisecond_are_left_out(expected, tmp_path):
    sick, slipped = expected["satellite"][:2]
    lines = gzip.decompress(NAV.read_bytes()).decode().splitlines()
    for row in [i + 6 for i, line in enumerate(lines) if line.startswith(sick)]:
        lines[row] = f"{lines[row][:23]}{63:19.12E}{lines[row][42:]}"
    (tmp_path / "nav").write_text("\n".join(lines))
    range_m = expected["pseudorange_m"][1]
    obs = gzip.decompress(OBS.read_bytes()).decode()
    obs = obs.replace(f"{slipped}{range_m:14.3f}", f"{slipped}{range_m + LIGHT_M_S / 1000:14.3f}")
    (tmp_path / "obs").write_text(obs)
    assert account(tmp_path / "obs", tmp_path / "nav")["dropped"] == {
        "pseudorange contradicts the others": 1,
        "unhealthy satellite": (expected["satellite"] == sick).sum(),
    }


def test_a_long_journey_under_open_sky_is_followed_through_frames_and_clock_jumps(tmp_path):
    rng = np.random.default_rng(1)
    elapsed_s = np.arange(0, 12_000, 20.0)
    xy_m = np.outer(elapsed_s, [45.0, 20.0])
    recorder = pseudoranges.Recorder(tmp_path, rng)
    recorder.record("train", FIRST_S + 90_000 + elapsed_s, xy_m, np.zeros_like, rng)
    recorder.finish()
    for locator in ["ekf-fusion", "pf-gnss"]:
        lat_lon = RADIOMAP.locate(locator, tmp_path)[["lat", "lon"]].to_numpy()
        errors_m = horizontal_m(lat_lon, earth_centred_m(to_lat_lon(xy_m), 0.0))
        assert errors_m.mean() < 3 and errors_m.max() < 15


def test_gnss_files_change_nothing_in_a_map_and_let_every_locator_be_validated(tmp_path):
    days = sorted((TOWN / "logs").iterdir())[:2]
    gnss = [TOWN / "gnss/orbits.nav.gz", *TOWN.glob("gnss/d2-*")]
    options = ["--folds", 2, "--locators", "pf-gnss,posterior", "--set", "particles.count=50"]
    radiomap("build", *days, *options, "-o", tmp_path / "plain")
    (built,) = radiomap_json("build", *days, *gnss, *options, "-o", tmp_path / "fused")
    posterior, by_gnss = built["validation"]["locators"]
    # Only the second day has pseudoranges.
    assert (
        by_gnss["scans"] == posterior["scans"] and 0.4 < by_gnss["fixes"] / by_gnss["scans"] < 0.6
    )
    assert by_gnss["mean_m"] < 15
    fixes = [radiomap("locate", days[0], "--map", tmp_path / name) for name in ["plain", "fused"]]
    assert fixes[0] == fixes[1]


@needs_rtklib
@pytest.mark.parametrize("system", "EJ")
def test_simulated_galileo_and_qzss_orbits_agree_with_rtklib(system, expected, tmp_path):
    def relabelled(path):
        text = gzip.decompress(path.read_bytes()).decode().replace("G: GPS", "M: MIX")
        text = re.sub(r"(?m)^G(    2 C1C.*\n)", rf"G\1{system}\1", text)
        return re.sub(r"(?m)^G(?=0\d)", system, text).splitlines()

    nav = relabelled(NAV)
    for row in [row for row, line in enumerate(nav) if line.startswith("E0")]:
        # Galileo names its message, and has a second group delay.
        nav[row + 5] = f"{nav[row + 5][:23]}{517:19.12E}{nav[row + 5][42:]}"
        nav[row + 6] = nav[row + 6][:61] + nav[row + 6][42:61]
    (tmp_path / "walk.obs").write_text("\n".join([*relabelled(OBS), ""]))
    (tmp_path / "walk.nav").write_text("\n".join([*nav, ""]))
    recording = Recording(tmp_path / "walk.obs", [tmp_path / "walk.nav"], 18, pd.DataFrame())
    found = rtklib.orbit_differences_m(RADIOMAP, recording, tmp_path, "G" + system)
    assert len(found) == len(expected) and found.max(axis=None) < 0.01
    assert expected["satellite"].min() < "G10"


@needs_rtklib
@pytest.mark.parametrize("name", ["station", "android", "urban-drive"])
def test_real_orbits_agree_with_rtklib_within_a_centimetre(name, data, tmp_path):
    found = rtklib.orbit_differences_m(RADIOMAP, recordings(data)[name], tmp_path, "GC")
    assert len(found) > 900 and found.max(axis=None) < 0.01


@needs_rtklib
@pytest.mark.parametrize("name", ["ubx_20080526", "gnss_1730"])
def test_real_ubx_gives_what_rtklibs_conversion_of_it_gives(name, data, tmp_path):
    log = data / f"gnss/ublox/{name}.ubx"
    subprocess.run(["convbin", "-os", "-d", tmp_path, log], capture_output=True, check=True)
    obs, nav = tmp_path / f"{name}.obs", tmp_path / f"{name}.nav"
    ours, theirs = (
        ranges(tmp_path, source, nav).set_index(["time", "satellite"]) for source in [log, obs]
    )
    assert len(theirs) > 2000
    assert_same(ours.loc[theirs.index], theirs)


@needs_rtklib
@pytest.mark.parametrize(
    ("locator", "settings"), [("ekf-fusion", {}), ("pf-gnss", {"motion": "standing"})]
)
def test_a_stationary_receiver_is_as_accurate_as_in_rtklib(locator, settings, data, tmp_path):
    station, phone = recordings(data)["station"], recordings(data)["android"]
    errors_m = station.errors_m(RADIOMAP.locate(locator, *station.files, **settings))
    assert len(errors_m) == 120 and errors_m.mean() <= 1.5
    errors_m = phone.errors_m(RADIOMAP.locate(locator, *phone.files, **settings))
    assert len(errors_m) == 223
    assert errors_m.mean() <= phone.errors_m(rtklib.solve(phone.files, tmp_path)).mean()


@needs_rtklib
def test_every_epoch_of_the_urban_drive_is_fixed_and_heavy_tails_beat_rtklib(data, tmp_path):
    drive = recordings(data)["urban-drive"]
    for locator, settings in [
        ("ekf-fusion", {}),
        ("pf-gnss", {"motion": "standing"}),
        ("pf-gnss", {}),
    ]:
        assert len(drive.errors_m(RADIOMAP.locate(locator, *drive.files, **settings))) == 485
    theirs_m = drive.errors_m(rtklib.solve(drive.files, tmp_path))
    ours_m = drive.errors_m(RADIOMAP.locate("pf-gnss", *drive.files, systems="gps"))
    assert ours_m[theirs_m.index].mean() < theirs_m.mean()


@pytest.mark.parametrize("locator", ["ekf-fusion", "pf-gnss"])
@pytest.mark.parametrize("name", ["urban-drive", "weak-signal"])
def test_r95_holds_between_tall_buildings_and_on_weak_signals(name, locator, data):
    recording = recordings(data)[name]
    assert recording.share_within_r95(RADIOMAP.locate(locator, *recording.files)) >= 0.9


def test_a_station_in_rinex_4_is_found_within_three_metres(data):
    station = recordings(data)["rinex-4"]
    errors_m = station.errors_m(RADIOMAP.locate("auto", *station.files))
    assert len(errors_m) == 19 and errors_m.max() < 3


def test_real_pseudoranges_and_simulated_wifi_are_better_together(data, tmp_path):
    names = ["pf-gp", "pf-gnss", "pf-fusion"]
    each = [fusion.rmse_m(RADIOMAP, fusion.drive(data, tmp_path, s), s, names) for s in (1, 2, 3)]
    assert pd.DataFrame(each).pow(2).mean().idxmin() == "pf-fusion"
