"""Progress reporting for long jobs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Stage:
    """The state of one stage of a job."""

    name: str
    done: int
    steps: int
    """The total number of steps, or zero if it is unknown."""
    outcome: str | None
    """A summary of the result, or None until the stage has finished."""


Progress: TypeAlias = bool | Callable[[Stage], object] | None
Callback: TypeAlias = Callable[[str, int, int, str | None], object] | None


class _Printer:
    """Prints progress to standard error, overwriting the current line."""

    def __init__(self) -> None:
        self._shown = ""

    def __call__(self, stage: Stage) -> None:
        if stage.outcome is not None:
            self.show(f"{stage.name}: {stage.outcome}", end="\n")
        else:
            self.show(
                f"{stage.name}: {stage.done / stage.steps:.0%}" if stage.steps else stage.name
            )

    def show(self, line: str, end: str = "") -> None:
        if line != self._shown:
            print("\r" + line.ljust(len(self._shown)), end=end, file=sys.stderr, flush=True)
        self._shown = "" if end else line


@contextmanager
def reporting(progress: Progress) -> Iterator[Callback]:
    """Yields the engine's callback. None enables progress only on a terminal or in a notebook."""
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if progress is False:
        yield None
        return
    printer = _Printer()
    report = printer if progress is True else progress
    try:
        yield lambda name, done, steps, outcome: report(Stage(name, done, steps, outcome))
    finally:
        printer.show("", end="\r")
