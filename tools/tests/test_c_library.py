"""The C library, installed outside the checkout."""

import os
import re
import struct
import subprocess
from pathlib import Path

import pytest
from conftest import ROOT, RUNTIME, VALGRIND

from replay import DRIVERS, install_c

EXAMPLE = ROOT / "bindings/c/example.c"


@pytest.mark.parametrize("is_static", [False, True])
def test_the_example_locates_its_own_scan_under_valgrind(compact_map, tmp_path, is_static):
    program = install_c(RUNTIME, tmp_path, EXAMPLE, is_static)
    scan = re.findall(r"\./example phone.radiomap (.*)", EXAMPLE.read_text())[0].split()
    output = subprocess.check_output([*VALGRIND, program, compact_map, *scan], text=True)
    assert re.fullmatch(r"46\.5\d+, 20\.4\d+, within \d+ m\nbest server: .* dBm\n", output)


def test_bad_arguments_give_statuses_and_threads_share_a_map(compact_map, tmp_path):
    program = install_c(RUNTIME, tmp_path, DRIVERS / "misuse.c", is_static=True)
    assert subprocess.check_output([*VALGRIND, program, compact_map], text=True) == "passed\n"


def test_the_header_is_valid_cpp():
    strict = ["-fsyntax-only", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["c++", *strict, "-x", "c++", RUNTIME / "include/radiomap.h"], check=True)


@pytest.mark.parametrize(
    ("target", "arm64_object"),
    [
        ("aarch64-linux-android", rb"\x7fELF\x02.{13}\xb7\x00"),
        ("aarch64-apple-ios", re.escape(struct.pack("<II", 0xFEEDFACF, 0x0100000C))),
    ],
)
def test_the_static_library_was_built_for_phones(target, arm64_object):
    folder = Path(os.environ.get("RADIOMAP_PHONES", RUNTIME)) / target
    library = (folder / "lib/libradiomap.a").read_bytes()
    assert re.search(arm64_object, library, re.DOTALL) and b"radiomap_trip_locate" in library
