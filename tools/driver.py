"""Runs the radiomap binary for the `*_trial.py` scripts."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# The trials only evaluate `posterior`, so they skip tuning the other locators.
QUICK = ["--no-report", "--locators", "posterior"]


@dataclass(frozen=True)
class Radiomap:
    binary: str | Path

    def __call__(self, *args: object) -> Any:
        """Runs a command and returns its JSON output. A failed gate is not treated as an error."""
        return self.output_of(self.run(*args))

    def run(self, *args: object) -> subprocess.CompletedProcess[str]:
        command = [self.binary, *map(str, args), "--json", "--quiet"]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    @staticmethod
    def output_of(done: subprocess.CompletedProcess[str]) -> Any:
        if done.returncode not in (0, 1):
            raise RuntimeError(done.stderr)
        return json.loads(done.stdout or "null")

    def build(self, path: Path, *args: object) -> Path:
        self("build", *args, "-o", path, "--force", "--no-validate", *QUICK)
        return path

    def mean_error_m(self, path: Path, *tests: Path) -> float:
        """Returns the mean error of `posterior`. A scan without a fix counts as the worst fix."""
        (row,) = self("validate", *tests, "--map", path, "--locators", "posterior")["locators"]
        missed = row["scans"] - row["fixes"]
        return float((row["mean_m"] * row["fixes"] + row["max_m"] * missed) / row["scans"])
