"""Projected coordinates as degrees."""

import re

import numpy as np
from numpy.typing import NDArray

from ..errors import UserError

Floats = NDArray[np.float64]

_DEGREES = ("4326", "4269", "4258", "CRS84")  # The last three are within two metres of the first.
_WEB_MERCATOR = ("3857", "102100", "102113", "900913")
_RADIUS = 6_378_137.0


def _code(crs: str) -> str:
    return re.split(r"[:/]", crs.strip().upper())[-1]


def is_degrees(crs: str) -> bool:
    return _code(crs) in _DEGREES


def to_degrees(crs: str, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Latitudes and longitudes. Web Mercator needs no library."""
    if is_degrees(crs):
        return y, x
    if _code(crs) in _WEB_MERCATOR:
        lat, lon = np.degrees(np.arctan(np.sinh(np.clip(y / _RADIUS, -50, 50)))), np.degrees(x / _RADIUS)
    else:
        try:
            from pyproj import Transformer
            from pyproj.exceptions import ProjError
        except ImportError:
            raise UserError(
                f"coordinates in {crs[:40]} need the extra `crs`. Install aftershock[crs] from the same source: "
                'pip install ".[crs]"'
            ) from None
        name = f"{'ESRI' if len(crs) > 5 else 'EPSG'}:{crs}" if crs.isdigit() else crs
        try:
            lon, lat = Transformer.from_crs(name, "EPSG:4326", always_xy=True).transform(x.tolist(), y.tolist())
        except (ProjError, ValueError):
            raise UserError(
                f"{crs[:40]!r} is no known coordinate system; give --crs a code such as EPSG:2263"
            ) from None
    return np.asarray(lat, dtype=float).round(7), np.asarray(lon, dtype=float).round(7)
