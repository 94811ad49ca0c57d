"""Write the roads as a TeleAtlas MultiNet network (`nw`) shapefile."""

from pathlib import Path

import numpy as np
import shapefile

from .arrays import Floats, distances_along_m
from .geodesy import to_lat_lon
from .roads import SPEED_LIMIT_KPH, Flow, Kind, Road, element_id, extent_m

LAYER = "town___________nw"
FIRST_JUNCTION_ID = 900_020_000_000_001
ROAD_ELEMENT = 4110
ADDRESS_AREA_BOUNDARY = 4165
PARTSTRUC_BRIDGE = 2
DBF_DATE = bytes([2024 - 1900, 5, 6])

# Name, type, width, decimals.
FIELDS = (
    ("ID", "N", 15, 0),
    ("FEATTYP", "N", 4, 0),
    ("F_JNCTID", "N", 15, 0),
    ("T_JNCTID", "N", 15, 0),
    ("METERS", "N", 10, 2),
    ("FRC", "N", 2, 0),
    ("FOW", "N", 2, 0),
    ("NAME", "C", 30, 0),
    ("ONEWAY", "C", 2, 0),
    ("F_ELEV", "N", 2, 0),
    ("T_ELEV", "N", 2, 0),
    ("PARTSTRUC", "N", 1, 0),
    ("KPH", "N", 3, 0),
)
ONEWAY = {Flow.BOTH: "", Flow.FORWARD: "FT", Flow.BACKWARD: "TF"}
FRC = {Kind.MAIN: 5, Kind.ROUNDABOUT: 5, Kind.LOCAL: 7}
FOW = {Kind.MAIN: 3, Kind.ROUNDABOUT: 4, Kind.LOCAL: 3}

Element = tuple[Floats, dict[str, int | str]]


def write_multinet(folder: Path, roads: list[Road]) -> None:
    """Write .shp, .shx and .dbf. There is no .prj: readers must cope without one."""
    folder.mkdir(exist_ok=True)
    with shapefile.Writer(str(folder / LAYER), shapeType=shapefile.POLYLINE) as layer:
        for field in FIELDS:
            layer.field(*field)
        for index, (line_m, values) in enumerate(_road_elements(roads) + _boundaries(roads)):
            layer.line([to_lat_lon(line_m)[:, ::-1].tolist()])
            layer.record(ID=element_id(index), METERS=distances_along_m(line_m)[-1], **values)
    # The header would otherwise carry today's date.
    with (folder / f"{LAYER}.dbf").open("r+b") as table:
        table.seek(1)
        table.write(DBF_DATE)


def _road_elements(roads: list[Road]) -> list[Element]:
    raised = {end for road in roads if road.bridge for end in (road.start, road.end)}
    return [
        (
            road.line_m,
            {
                "FEATTYP": ROAD_ELEMENT,
                "F_JNCTID": FIRST_JUNCTION_ID + road.start,
                "T_JNCTID": FIRST_JUNCTION_ID + road.end,
                "FRC": FRC[road.kind],
                "FOW": FOW[road.kind],
                "NAME": road.name,
                "ONEWAY": ONEWAY[road.flow],
                "F_ELEV": int(road.start in raised),
                "T_ELEV": int(road.end in raised),
                "PARTSTRUC": PARTSTRUC_BRIDGE if road.bridge else 0,
                "KPH": SPEED_LIMIT_KPH[road.kind],
            },
        )
        for road in roads
    ]


def _boundaries(roads: list[Road]) -> list[Element]:
    """Four lines round the town that are not roads, and that a reader must drop."""
    low_m, high_m = extent_m(roads)
    (west_m, south_m), (east_m, north_m) = low_m - 25, high_m + 25
    corners_m = np.array(
        [[west_m, south_m], [east_m, south_m], [east_m, north_m], [west_m, north_m]]
    )
    first = FIRST_JUNCTION_ID + 1 + max(max(road.start, road.end) for road in roads)
    return [
        (
            corners_m[[start, end]],
            {
                "FEATTYP": ADDRESS_AREA_BOUNDARY,
                "F_JNCTID": first + start,
                "T_JNCTID": first + end,
                "FRC": -1,
                "FOW": -1,
                "NAME": "",
                "ONEWAY": "",
                "F_ELEV": 0,
                "T_ELEV": 0,
                "PARTSTRUC": 0,
                "KPH": 0,
            },
        )
        for start, end in ((0, 1), (1, 2), (2, 3), (3, 0))
    ]
