"""Opens a radiomap map and locates on it, as docs/porting.md specifies. It needs NumPy and PyArrow.

tracker = Locator(RadioMap("town.radiomap"), "spot-hmm")
fix = tracker.locate(Scan([Reading("wifi", "02:1a:11:f0:00:01", -61.0)], time_ms=1000))
"""

from .locator import LOCATORS, Fix, Locator
from .map_file import MapError, RadioMap
from .scans import Reading, Scan

__all__ = ["LOCATORS", "Fix", "Locator", "MapError", "RadioMap", "Reading", "Scan"]
