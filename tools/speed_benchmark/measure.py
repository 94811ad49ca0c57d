"""Measures the time and peak memory of a process, and formats the rows of the table."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

STAGE = re.compile(r"^(.+?): .* \(([\d.]+) s\)$", re.MULTILINE)
# A child's peak memory includes its parent's memory at the fork, so a small process launches it.
LAUNCHER = """
import os, sys
_, status, use = os.wait4(os.spawnvp(os.P_NOWAIT, sys.argv[2], sys.argv[2:]), 0)
open(sys.argv[1], "w").write(str(use.ru_maxrss))
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    stdout: str
    stderr: str

    def stage_s(self, *prefixes: str) -> float:
        """Returns the total time of radiomap's stages whose names have one of these prefixes."""
        times_s = [
            float(seconds)
            for name, seconds in STAGE.findall(self.stderr)
            if name.startswith(prefixes)
        ]
        if not times_s:
            raise LookupError(f"no stage {prefixes} in:\n{self.stderr}")
        return sum(times_s)

    @property
    def result(self) -> Any:
        return json.loads(self.stdout)


@dataclass(frozen=True)
class Row:
    work: str
    beside: str
    our_s: float
    other_s: float
    our_mb: float
    other_mb: float
    max_ratio: float  # the target for our_s / other_s
    note: str = ""

    def __str__(self) -> str:
        def times(ratio: float) -> str:
            if ratio == 1:
                return "no slower"
            if ratio <= 1 / 1000:
                return f"{float(f'{1 / ratio:.2g}'):,.0f} times faster"
            return f"{1 / ratio:.3g} times faster" if ratio < 1 else f"{ratio:.3g} times the time"

        ratio = self.our_s / self.other_s
        cells = [
            self.work,
            f"{self.our_s:.3g} s, {self.our_mb:.0f} MB",
            f"{self.beside}: {self.other_s:.3g} s, {self.other_mb:.0f} MB",
            times(ratio),
            f"{times(self.max_ratio)}: {'met' if ratio <= self.max_ratio else '**missed**'}",
            self.note,
        ]
        return f"| {' | '.join(cells)} |"


@dataclass(frozen=True)
class Bench:
    binary: Path
    data: Path
    scratch: Path
    baseline: Path | None = None

    def radiomap(self, *args: object) -> Run:
        return run(self.binary, *args)

    def build(self, name: str, *args: object) -> Run:
        return self.radiomap("build", *args, "-o", self.scratch / name, "--force")

    def peer(self, name: str, *args: object) -> Run:
        """Runs a function of peers.py in a separate process."""
        return run(sys.executable, "-m", "speed_benchmark.peers", name, *args)

    def simulated(self, name: str, *args: str) -> Path:
        """Returns a simulated survey's folder, which is cached because a city takes minutes."""
        folder = self.scratch / name
        if not (folder / "done").exists():
            run(sys.executable, "-m", "simulator", *args, "-o", folder, "--force")
            (folder / "done").touch()
        return folder


def run(*command: object, stdin: str = "") -> Run:
    with tempfile.NamedTemporaryFile("r") as peak:
        start = time.perf_counter()
        words = [sys.executable, "-S", "-c", LAUNCHER, peak.name, *map(str, command)]
        done = subprocess.run(words, input=stdin, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - start
        if done.returncode:
            raise RuntimeError(done.stderr)
        bytes_per_unit = 1 if sys.platform == "darwin" else 1024
        if os.environ.get("SHOW_STAGES"):
            print(done.stderr, file=sys.stderr, flush=True)
        return Run(seconds, int(peak.read()) * bytes_per_unit / 1e6, done.stdout, done.stderr)
