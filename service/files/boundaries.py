"""Named polygons from GeoJSON, and which of them each position lies in."""

from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..contract.gazetteer import KM_PER_DEGREE, inside, km_from
from ..errors import UserError
from . import cells
from .account import Account
from .content import read_document
from .json_tables import crs_of
from .projection import Floats, to_degrees
from .text import plain

NEAR_KM = 0.25
"""A position just outside every polygon, as on a pier or a bridge, belongs to the nearest."""

_NAMES = ("name", "region", "precinct", "district", "distnum", "division", "boroname", "borough", "beat", "shapename")


class Boundaries:
    """`rings` has each region's outlines and holes, as rows of longitude and latitude."""

    def __init__(self, path: Path, name_property: str | None = None) -> None:
        self.rings: dict[str, list[list[Floats]]] = {}
        try:
            document = msgspec.json.decode(read_document(Account(path, lambda _: None)))
            features = [one for one in document["features"] if "Polygon" in (one["geometry"] or {}).get("type", "")]
            self.name_property = _name_property(path, [one["properties"] or {} for one in features], name_property)
            for feature in features:
                geometry, crs = feature["geometry"], crs_of(document) or "4326"
                polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
                name = cells.code(str(feature["properties"][self.name_property]).strip())
                self.rings.setdefault(name, []).extend(
                    [_ring(one, crs) for one in rings] for rings in polygons if rings
                )
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise UserError(f"{path} is not a GeoJSON FeatureCollection of named polygons") from None

    def regions_of(self, lat: Floats, lon: Floats) -> list[str | None]:
        names, found, nearest = list(self.rings), np.full(len(lat), -1), np.full(len(lat), NEAR_KM)
        for number, polygons in enumerate(self.rings.values()):
            for rings in polygons:
                at = np.flatnonzero((found < 0) & _in_box(rings[0], lat, lon, 0))
                found[at[inside(rings, lat[at], lon[at])]] = number
        outside, reach = found < 0, NEAR_KM / KM_PER_DEGREE * 5
        for number, polygons in enumerate(self.rings.values()):
            for ring in (ring for rings in polygons for ring in rings):
                for one in np.flatnonzero(outside & _in_box(ring, lat, lon, reach)):
                    if (km := km_from(ring, lat[one], lon[one])) < nearest[one]:
                        found[one], nearest[one] = number, km
        return [names[number] if number >= 0 else None for number in found.tolist()]


def _name_property(path: Path, properties: list[dict[str, Any]], wanted: str | None) -> str:
    if not properties:
        raise ValueError
    common = {plain(key): key for key in properties[0] if all(one.get(key) not in (None, "") for one in properties)}
    options = [plain(wanted)] if wanted else [*_NAMES, *(common if len(common) == 1 else ())]
    if (key := next((common[name] for name in options if name in common), None)) is None:
        raise UserError(
            f"{path}: name the regions' property with --map region=NAME; it has {', '.join(common.values())}. "
            "If it is only to be drawn, give it as --boundary-file"
        )
    return key


def _ring(points: list[list[float]], crs: str) -> Floats:
    x, y = np.array([point[:2] for point in [*points, points[0]]], dtype=float).T
    lat, lon = to_degrees(crs, y, x)
    if not (np.abs(lat) <= 90).all() or not (np.abs(lon) <= 360).all():
        raise UserError("the boundaries are not in degrees, and their file does not name its coordinate system")
    return np.column_stack((lon, lat))


def _in_box(ring: Floats, lat: Floats, lon: Floats, margin: float) -> NDArray[np.bool_]:
    (west, south), (east, north) = ring.min(axis=0) - margin, ring.max(axis=0) + margin
    return np.asarray((south <= lat) & (lat <= north) & (west <= lon) & (lon <= east))
