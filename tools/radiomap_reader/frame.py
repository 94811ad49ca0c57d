"""Converts the map's local coordinates in metres to WGS 84 degrees."""

import math

import numpy as np

EQUATOR_RADIUS_M = 6_378_137.0
ECCENTRICITY_SQUARED = 6.694_379_990_141_316e-3


def to_degrees(anchor: dict[str, float], x_m: float, y_m: float) -> tuple[float, float]:
    """Returns the latitude and longitude whose projection onto the tangent plane is (x, y)."""
    lat, lon, bearing = (math.radians(anchor[key]) for key in ("lat", "lon", "bearing_deg"))
    up = np.array([math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)])
    east = np.array([-math.sin(lon), math.cos(lon), 0.0])
    axis_scale = np.array([1.0, 1.0, 1 - ECCENTRICITY_SQUARED])
    origin = up * axis_scale * EQUATOR_RADIUS_M / math.sqrt(up @ (up * axis_scale))
    east_m = x_m * math.cos(bearing) + y_m * math.sin(bearing)
    north_m = y_m * math.cos(bearing) - x_m * math.sin(bearing)
    place = origin + east_m * east + north_m * np.cross(up, east)
    a, b = up @ (up / axis_scale), place @ (up / axis_scale)
    c = place @ (place / axis_scale) - EQUATOR_RADIUS_M**2
    x, y, z = place - up * (b - math.sqrt(b * b - a * c)) / a
    return math.degrees(math.atan2(z, axis_scale[2] * math.hypot(x, y))), math.degrees(
        math.atan2(y, x)
    )
