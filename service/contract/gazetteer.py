"""The user's names for places, from GeoJSON in degrees: points, streets or polygons with a `name`."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]
"""Rows of longitude and latitude."""

KM_PER_DEGREE = 111.2


def inside(rings: Iterable[Points], lat: NDArray[np.float64], lon: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether a line due east crosses these closed rings an odd number of times.

    Sorting lets each edge meet only the points that are level with it.
    """
    order, found = np.argsort(lat), np.zeros(len(lat), dtype=bool)
    for ring in rings:
        level = np.searchsorted(lat[order], ring[:, 1])
        for edge in np.flatnonzero(level[:-1] != level[1:]):
            (x0, y0), (x1, y1) = ring[edge : edge + 2]
            at = order[slice(*sorted(level[edge : edge + 2]))]
            found[at] ^= lon[at] < x0 + (lat[at] - y0) * (x1 - x0) / (y1 - y0)
    return found


def km_from(line: Points, lat: float, lon: float) -> float:
    """It needs two points, which may be the same."""
    points = (line - (lon, lat)) * KM_PER_DEGREE * (math.cos(math.radians(lat)), 1)
    starts, edges = points[:-1], np.diff(points, axis=0)
    along = np.clip(-(starts * edges).sum(axis=1) / np.maximum((edges**2).sum(axis=1), 1e-18), 0, 1)
    return float(np.hypot(*(starts + along[:, None] * edges).T).min())


def _lines(coordinates: Any) -> Iterator[Points]:
    if coordinates and not isinstance(coordinates[0], list):
        yield np.array([coordinates[:2]] * 2, dtype=float)
    elif coordinates and not isinstance(coordinates[0][0], list):
        yield np.array([point[:2] for point in [*coordinates, coordinates[-1]]], dtype=float)
    else:
        for part in coordinates:
            yield from _lines(part)


class Gazetteer:
    def __init__(self, features: list[dict[str, Any]]) -> None:
        self._shapes: list[tuple[str, bool, list[Points]]] = []
        for feature in features:
            names = [value for key, value in (feature["properties"] or {}).items() if key.lower() == "name" and value]
            geometry = feature["geometry"] or {}
            parts = geometry.get("coordinates", [])
            many = parts if geometry.get("type") == "MultiPoint" else [parts]
            if names and (lines := [line for part in many for line in _lines(part)]):
                self._shapes.append((" ".join(str(names[0]).split())[:100], "Polygon" in geometry["type"], lines))
        boxes = [np.concatenate(lines) for *_, lines in self._shapes]
        self._boxes = np.reshape([(*box.min(axis=0), *box.max(axis=0)) for box in boxes], (-1, 4))
        if not np.all(np.abs(self._boxes) <= (360, 90, 360, 90)):
            raise ValueError
        self.name_of = lru_cache(maxsize=4096)(self._name_of)

    def __len__(self) -> int:
        return len(self._shapes)

    def _name_of(self, lat: float, lon: float, reach_km: float) -> str | None:
        """The nearest point or street within reach; or else the smallest polygon that holds the position."""
        margin = reach_km / KM_PER_DEGREE / max(math.cos(math.radians(lat)), 0.05)
        low, high, found = self._boxes[:, :2], self._boxes[:, 2:], []
        for at in np.flatnonzero(np.all((low - margin <= (lon, lat)) & (high + margin >= (lon, lat)), axis=1)):
            name, is_polygon, lines = self._shapes[at]
            if is_polygon and inside(lines, np.array([lat]), np.array([lon]))[0]:
                found.append((True, float((high[at] - low[at]).prod()), name))
            elif not is_polygon and (km := min(km_from(line, lat, lon) for line in lines)) <= reach_km:
                found.append((False, km, name))
        return min(found)[2] if found else None


@lru_cache(maxsize=8)
def gazetteer(path: str | None) -> Gazetteer:
    """Empty unless the file is such GeoJSON. It is read once, as the settings are loaded."""
    try:
        return Gazetteer(msgspec.json.decode(Path(path).read_text("utf-8-sig"))["features"] if path else [])
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return Gazetteer([])
