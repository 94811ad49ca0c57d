"""Compares cross-tuned with nested validation: `python -m nesting_trial BINARY LOGS...`"""

import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

from driver import Radiomap

FIGURES = ("p50_m", "mean_m", "p95_m")
TOLERANCE = 0.02


def validation(radiomap: Radiomap, logs: str, is_nested: bool) -> dict[str, Any]:
    """Builds a map and returns its validation results, keyed by locator name."""
    with tempfile.TemporaryDirectory() as folder:
        options = ["-o", Path(folder) / "map", f"--set=validation.nested={str(is_nested).lower()}"]
        output = radiomap("build", *logs.split(), *options, "--no-report")
    return {result["name"]: result for result in output["validation"]["locators"]}


def main() -> None:
    """Each LOGS argument holds one survey's arguments to `build`, separated by spaces."""
    radiomap = Radiomap(sys.argv[1])
    for logs in sys.argv[2:]:
        crossed, nested = (validation(radiomap, logs, is_nested) for is_nested in (False, True))
        changes = {
            (name, figure): crossed[name][figure] / result[figure] - 1
            for name, result in nested.items()
            for figure in FIGURES
            if result.get(figure) and crossed[name].get(figure)
        }
        beyond = {key: change for key, change in changes.items() if abs(change) > TOLERANCE}
        print(f"{logs}: {len(changes) - len(beyond)} of {len(changes)} within {TOLERANCE:.0%}")
        print(f"  mean change {statistics.mean(changes.values()):+.1%}")
        for (name, figure), change in beyond.items():
            print(f"  {name} {figure} {change:+.1%}")
        for radius in ("within_r68", "within_r95"):
            shares = (f"{results['auto'][radius]:.0%}" for results in (crossed, nested))
            print(f"  auto {radius}: {' against '.join(shares)}", flush=True)


if __name__ == "__main__":
    main()
