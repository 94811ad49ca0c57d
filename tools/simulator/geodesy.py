"""Convert local east and north metres to WGS 84 degrees, and degrees to ECEF."""

import numpy as np

from .arrays import Floats

ORIGIN_LAT_DEG = 46.52
ORIGIN_LON_DEG = 20.47
DECIMALS = 7  # about 1 cm, which is the precision that OpenStreetMap stores

SEMI_MAJOR_AXIS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)


def to_lat_lon(xy_m: Floats) -> Floats:
    """Convert rows of (east, north) to rows of (lat, lon), rounded so that all files agree."""
    origin_rad = np.radians(ORIGIN_LAT_DEG)
    w_squared = 1 - ECCENTRICITY_SQUARED * np.sin(origin_rad) ** 2
    meridian_radius_m = SEMI_MAJOR_AXIS_M * (1 - ECCENTRICITY_SQUARED) / w_squared**1.5
    lat_rad = origin_rad + xy_m[:, 1] / meridian_radius_m
    # Using the radius at each position's latitude keeps east-west lengths true across a city.
    normal_radius_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat_rad) ** 2)
    lon_deg = ORIGIN_LON_DEG + np.degrees(xy_m[:, 0] / (normal_radius_m * np.cos(lat_rad)))
    return np.round(np.column_stack([np.degrees(lat_rad), lon_deg]), DECIMALS)


def east_north_up(lat_lon: Floats) -> Floats:
    """Return the east, north and up unit vectors at a position, as rows in ECEF."""
    (sin_lat, sin_lon), (cos_lat, cos_lon) = (f(np.radians(lat_lon)) for f in (np.sin, np.cos))
    east = np.array([-sin_lon, cos_lon, 0.0])
    up = np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
    return np.array([east, np.cross(up, east), up])


def earth_centred_m(lat_lon: Floats, height_m: float) -> Floats:
    """Convert rows of (lat, lon) at an ellipsoidal height to rows of ECEF (x, y, z)."""
    lat_rad, lon_rad = np.radians(lat_lon).T
    radius_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat_rad) ** 2)
    from_axis_m = (radius_m + height_m) * np.cos(lat_rad)
    z_m = (radius_m * (1 - ECCENTRICITY_SQUARED) + height_m) * np.sin(lat_rad)
    return np.column_stack([from_axis_m * np.cos(lon_rad), from_axis_m * np.sin(lon_rad), z_m])
