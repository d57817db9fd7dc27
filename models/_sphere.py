"""Places as points in space, so that distances are true anywhere on the Earth, the date line included."""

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
