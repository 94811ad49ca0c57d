"""Reads a map's tables, as docs/map-format.md specifies them. It needs NumPy and PyArrow."""

from .map_file import MapError, RadioMap

__all__ = ["MapError", "RadioMap"]
