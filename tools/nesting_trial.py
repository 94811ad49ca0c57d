"""Compares the figures of cross-tuned folds with those of nested ones: RADIOMAP LOGS..."""

import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

from driver import Radiomap

FIGURES = ("p50_m", "mean_m", "p95_m")
TOLERANCE = 0.02


def validation(radiomap: Radiomap, logs: str, is_nested: bool) -> dict[str, Any]:
    """By locator."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["-o", Path(folder) / "map", f"--set=validation.nested={str(is_nested).lower()}"]
        found = radiomap("build", *logs.split(), *options, "--no-report")
    return {one["name"]: one for one in found["validation"]["locators"]}


def main() -> None:
    """Each of LOGS is a survey's arguments to `build`, as one word."""
    radiomap = Radiomap(sys.argv[1])
    for logs in sys.argv[2:]:
        crossed, nested = (validation(radiomap, logs, is_nested) for is_nested in (False, True))
        changes = {
            (name, figure): crossed[name][figure] / one[figure] - 1
            for name, one in nested.items()
            for figure in FIGURES
            if one.get(figure) and crossed[name].get(figure)
        }
        beyond = {key: change for key, change in changes.items() if abs(change) > TOLERANCE}
        print(f"{logs}: {len(changes) - len(beyond)} of {len(changes)} within {TOLERANCE:.0%}")
        print(f"  mean change {statistics.mean(changes.values()):+.1%}")
        for (name, figure), change in beyond.items():
            print(f"  {name} {figure} {change:+.1%}")
        for radius in ("within_r68", "within_r95"):
            shares = (f"{found['auto'][radius]:.0%}" for found in (crossed, nested))
            print(f"  auto {radius}: {' against '.join(shares)}", flush=True)


if __name__ == "__main__":
    main()
