"""Time and peak memory of a process, and the rows of the table."""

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
# A child's peak counts its parent's memory at the fork, so a small process stands between.
GO_BETWEEN = """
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

    def stage_s(self, *starts: str) -> float:
        """The time of radiomap's stages whose names start so."""
        found = [
            float(seconds)
            for name, seconds in STAGE.findall(self.stderr)
            if name.startswith(starts)
        ]
        if not found:
            raise LookupError(f"no stage {starts} in:\n{self.stderr}")
        return sum(found)

    @property
    def result(self) -> Any:
        return json.loads(self.stdout)


@dataclass(frozen=True)
class Row:
    work: str
    beside: str
    own_s: float
    other_s: float
    own_mb: float
    other_mb: float
    most_ratio: float  # the target for own_s / other_s
    note: str = ""

    def __str__(self) -> str:
        def times(ratio: float) -> str:
            if ratio == 1:
                return "no slower"
            if ratio <= 1 / 1000:
                return f"{float(f'{1 / ratio:.2g}'):,.0f} times faster"
            return f"{1 / ratio:.3g} times faster" if ratio < 1 else f"{ratio:.3g} times the time"

        ratio = self.own_s / self.other_s
        cells = [
            self.work,
            f"{self.own_s:.3g} s, {self.own_mb:.0f} MB",
            f"{self.beside}: {self.other_s:.3g} s, {self.other_mb:.0f} MB",
            times(ratio),
            f"{times(self.most_ratio)}: {'met' if ratio <= self.most_ratio else '**missed**'}",
            self.note,
        ]
        return f"| {' | '.join(cells)} |"


@dataclass(frozen=True)
class Bench:
    binary: Path
    data: Path
    scratch: Path

    def radiomap(self, *args: object) -> Run:
        return run(self.binary, *args)

    def build(self, name: str, *args: object) -> Run:
        return self.radiomap("build", *args, "-o", self.scratch / name, "--force")

    def peer(self, name: str, *args: object) -> Run:
        """A function of peers.py, in a process of its own."""
        return run(sys.executable, "-m", "speed_benchmark.peers", name, *args)

    def simulated(self, name: str, *args: str) -> Path:
        """It is kept for the next run, as a city takes minutes."""
        folder = self.scratch / name
        if not (folder / "done").exists():
            run(sys.executable, "-m", "simulator", *args, "-o", folder, "--force")
            (folder / "done").touch()
        return folder


def run(*command: object) -> Run:
    with tempfile.NamedTemporaryFile("r") as peak:
        start = time.perf_counter()
        words = [sys.executable, "-S", "-c", GO_BETWEEN, peak.name, *map(str, command)]
        done = subprocess.run(words, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - start
        if done.returncode:
            raise RuntimeError(done.stderr)
        bytes_each = 1 if sys.platform == "darwin" else 1024
        if os.environ.get("SHOW_STAGES"):
            print(done.stderr, file=sys.stderr, flush=True)
        return Run(seconds, int(peak.read()) * bytes_each / 1e6, done.stdout, done.stderr)
