"""The Debian package that `tools/package` has put beside the binary."""

import gzip
import os
import re
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from conftest import BINARY, TOWN, manifest, radiomap

PACKAGES = sorted((Path(BINARY).parent / "packages").glob("*.deb"))
pytestmark = pytest.mark.skipif(not PACKAGES, reason="no .deb has been built")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deb")
    subprocess.run(["dpkg-deb", "--extract", PACKAGES[0], folder], check=True)
    return folder


def test_the_package_has_the_manual_completions_and_the_programs_of_its_units(root):
    page = gzip.decompress((root / "usr/share/man/man1/radiomap.1.gz").read_bytes())
    assert b"RADIOMAP SERVE" in page
    assert "--inbox" in (root / "usr/share/bash-completion/completions/radiomap").read_text()
    units = "".join(unit.read_text() for unit in (root / "lib/systemd/system").iterdir())
    programs = re.findall(r"ExecStart=/(\S+)", units)
    assert len(programs) == 2 and all(os.access(root / one, os.X_OK) for one in programs)
    defaults = re.findall(r"^(\w+)=", (root / "etc/default/radiomap").read_text(), re.MULTILINE)
    assert set(re.findall(r"\$\{?(\w+)", units)) == set(defaults)
    assert "libgdal" in subprocess.check_output(
        ["dpkg-deb", "-f", PACKAGES[0], "Depends"], text=True
    )


def test_the_nightly_job_empties_the_inbox_and_retries_only_held_logs(root, tmp_path):
    first, second, third, *_ = (
        pd.read_csv(log).query("radio == 'wifi'") for log in sorted((TOWN / "logs").iterdir())
    )
    quick, path, inbox = ["--locators=nn", "--no-report"], tmp_path / "map", tmp_path / "inbox"
    first.to_csv(tmp_path / "first.csv")
    radiomap("build", tmp_path / "first.csv", *quick, "--no-validate", "-o", path)

    def nightly(*options):
        command = [root / "usr/libexec/radiomap/refresh-from-inbox", path, inbox, *quick, *options]
        environment = os.environ | {"PATH": f"{root}/usr/bin:{os.environ['PATH']}"}
        return subprocess.run(command, env=environment, capture_output=True).returncode

    def logs_in(ending):
        return sorted(log.stem for log in (tmp_path / f"inbox{ending}").iterdir())

    assert nightly() == 0
    third.to_csv(inbox / "third.csv")
    assert nightly("--max-p50-m=0.1") == 1
    assert (logs_in(""), logs_in("-refused")) == ([], ["third"])

    second.to_csv(inbox / "second.csv")
    third.assign(lat=third.lat + 0.01).to_csv(inbox / "shifted.csv")
    third.head(9).assign(lat=40.0, emitter=list("abcdefghi")).to_csv(inbox / "distant.csv")
    assert nightly("--no-validate") == 0
    assert (logs_in("-taken"), logs_in("-pending")) == (["second", "shifted"], ["distant"])
    kept = [log["file"] for log in manifest(path)["inputs"] if log["kept"]]
    assert kept == ["first.csv", "second.csv"] and nightly() == 0


def test_the_maintainer_has_an_address_and_the_server_waits_for_the_network(root):
    maintainer = subprocess.check_output(["dpkg-deb", "-f", PACKAGES[0], "Maintainer"], text=True)
    assert re.fullmatch(r"[^<>,]+ <\S+@\S+>\n", maintainer)
    unit = (root / "lib/systemd/system/radiomap-serve.service").read_text().splitlines()
    assert {"Wants=network-online.target", "After=network-online.target"} <= set(unit)


def test_installing_succeeds_although_systemctl_fails(tmp_path):
    subprocess.run(["dpkg-deb", "--control", PACKAGES[0], tmp_path], check=True)
    # The script runs against a scratch folder, with stand-ins for the programs that it calls.
    script = re.sub(
        "/run/systemd/system|/var/lib/radiomap", ".", (tmp_path / "postinst").read_text()
    )
    stand_ins = 'getent() { :; }\nsystemctl() { echo "$1"; return 1; }\n'
    command = ["sh", "-c", stand_ins + script, "postinst", "configure"]
    assert "try-restart" in subprocess.check_output(command, cwd=tmp_path, text=True)
