"""Exceptions and warnings. A file that the system cannot open or write raises `OSError`."""

import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class Error(Exception):
    """The base class of radiomap's exceptions."""


class InputError(Error, ValueError):
    """A log, road file or map cannot be used as it is."""

    def __init__(self, message: str, path: Path | None = None, line: int | None = None) -> None:
        super().__init__(message)
        self.path = path
        """The file at fault, or `frame` if the input was a data frame."""
        self.line = line
        """The line or data frame row, counted from 1, or None if the error is not tied to one."""


class SettingError(Error, ValueError):
    """A setting is unknown, or its value is invalid."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class GateError(Error):
    """A map failed a quality limit in the `gate` settings."""


class RadiomapWarning(UserWarning):
    """A non-fatal problem with a log or a map."""


def warn(messages: Iterable[str]) -> None:
    """Issues each message as a warning, attributed to the first caller outside this package."""
    package, frame, level = os.path.dirname(__file__), sys._getframe(), 1
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == package:
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, RadiomapWarning, stacklevel=level)
