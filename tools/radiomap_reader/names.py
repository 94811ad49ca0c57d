"""Resolves the emitter names in a scan to rows of the map's `emitters` table."""

import math
import re

from .map_file import RadioMap

CELLULAR = {"gsm", "umts", "lte", "nr", "cdma", "tdscdma", "wimax"}
CODE = re.compile(r".*-code(\d+)(?:@(\d+))?")

Name = tuple[str, str]


def normalised(radio: str, name: str) -> Name:
    """Normalises MAC addresses and cell identities. Other identifiers, and the radio, must
    already be in their canonical form."""
    radio, name = radio.strip().lower(), name.strip()
    digits = re.sub(r"[:.-]", "", name).lower()
    is_address = radio == "wifi" or (radio in ("ble", "bluetooth") and len(name) > 12)
    if is_address and re.fullmatch("[0-9a-f]{12}", digits):
        return radio, ":".join(re.findall("..", digits))
    cell = re.fullmatch(r"(\d{1,3})[-_:/](\d+)[-_:/](\d+)[-_:/](\d+)", name) or re.fullmatch(
        r"(\d{3})(\d{2,3})[-_:/](\d+)[-_:/](\d+)", name
    )
    if cell and radio in CELLULAR - {"cdma"}:
        return radio, "-".join(str(int(number)) for number in cell.groups())
    return radio, name


def _operator(name: str) -> list[str] | None:
    parts = name.split("-")
    return parts[:2] if len(parts) == 4 and len(parts[0]) <= 3 else None


class Names:
    """An index of one map's emitters by name."""

    def __init__(self, radio_map: RadioMap) -> None:
        self._table = table = radio_map.emitters
        names = enumerate(zip(table["radio"], table["name"], strict=True))
        self._rows = {name: row for row, name in names if table["scans"][row] > 0}
        self.radios = set(table["radio"])

    def find(self, names: set[Name]) -> dict[Name, int | None]:
        """Returns the row of each emitter in one scan, or None for an unknown emitter."""
        codes = {name: CODE.fullmatch(name[1]) for name in names if name[0] in CELLULAR}
        rows = {name: self._rows.get(name) for name in names}
        named = [row for name, row in rows.items() if row is not None and not codes.get(name)]
        for name, code in codes.items():
            cells = self._cells_with(name, code) if code else []
            if cells and named:
                rows[name] = min(cells, key=lambda cell: self._distance_m(cell, min(named)))
            elif len(cells) == 1 and rows[name] is None:
                rows[name] = cells[0]
        return rows

    def _distance_m(self, a: int, b: int) -> float:
        return math.hypot(*(self._table[axis][a] - self._table[axis][b] for axis in "xy"))

    def _cells_with(self, name: Name, code: re.Match[str]) -> list[int]:
        table = self._table

        def fits(row: int) -> bool:
            operators = _operator(name[1]), _operator(table["name"][row])
            channel = table["channel"][row]
            return (None in operators or operators[0] == operators[1]) and (
                code[2] is None or math.isnan(channel) or channel == int(code[2])
            )

        same = (table["code"] == int(code[1])) & (table["radio"] == name[0]) & (table["scans"] > 0)
        return [int(row) for row in same.nonzero()[0] if fits(row)]
