"""Places as points in space, so that distances are true anywhere on the Earth, the date line included."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._fitting import Floats

EARTH_KM = 6371.0088


def in_space(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """x, y and z in km, on the last axis. A straight line is within 0.1% of the great circle up to 1,000 km."""
    north, east = np.radians(np.asarray(lat, dtype=float)), np.radians(np.asarray(lon, dtype=float))
    return np.asarray(
        EARTH_KM * np.stack((np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)), axis=-1)
    )


def point_in_space(lat: float, lon: float) -> tuple[float, float, float]:
    """`in_space` for one, at a tenth of the cost."""
    north, east = math.radians(lat), math.radians(lon)
    across = math.cos(north)
    return EARTH_KM * (across * math.cos(east)), EARTH_KM * (across * math.sin(east)), EARTH_KM * math.sin(north)
