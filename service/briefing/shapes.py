"""An outline for each region: from `boundary_file`, or else around its incidents."""

from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ..contract.briefings import Ring
from ..settings import Settings
from .group import LAT, LON, Floats, Group

_LATEST_EVENTS, _STEPS_ACROSS = 1000, 1500


class Shape(msgspec.Struct, frozen=True):
    """`rings` has outlines and holes. One that is not `exact` is drawn around the region's incidents."""

    rings: list[Ring]
    centre: tuple[float, float]
    exact: bool


def _key(name: object) -> str:
    """So that 7, "7.0" and "007" agree, and so do "Bronx" and "BRONX"."""
    text = " ".join(str(name).split()).casefold().removesuffix(".0")
    return text.lstrip("0") or "0" if text.isdigit() else text


@lru_cache(maxsize=4)
def _polygons(path: str | None) -> list[tuple[dict[str, Any], list[Floats]]]:
    """A file that is not GeoJSON in degrees has none."""
    found = []
    try:
        for feature in msgspec.json.decode(Path(path).read_text("utf-8-sig"))["features"] if path else ():
            geometry = feature["geometry"] or {}
            kind, parts = geometry.get("type"), geometry.get("coordinates", [])
            polygons = [parts] if kind == "Polygon" else parts if kind == "MultiPolygon" else ()
            rings = [np.array([point[:2] for point in ring], dtype=float) for one in polygons for ring in one if ring]
            if rings and all((np.abs(ring) <= (360, 90)).all() for ring in rings):
                found.append((dict(feature["properties"] or {}), rings))
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return []
    return found


def _from_file(path: str | None, names: Collection[str]) -> dict[str, list[Floats]]:
    """By the property that names the most regions."""
    polygons, wanted = _polygons(path), {_key(name): name for name in names}
    keys = sorted({key for properties, _ in polygons for key in properties})
    best = max(keys, key=lambda key: len({_key(one.get(key)) for one, _ in polygons} & wanted.keys()), default="")
    found: dict[str, list[Floats]] = {}
    for properties, rings in polygons:
        if name := wanted.get(_key(properties.get(best))):
            found.setdefault(name, []).extend(rings)
    return found


def _around(rows: Floats) -> Floats | None:
    """The hull of its positions, without the furthest, which may be wrong."""
    from scipy.spatial import ConvexHull, QhullError

    points = np.unique(rows[~np.isnan(rows[:, LAT])][-_LATEST_EVENTS:][:, [LON, LAT]], axis=0)
    if not len(points):
        return None
    apart = np.hypot(*(points - np.median(points, axis=0)).T)
    points = points[apart <= 2 * np.quantile(apart, 0.9)]
    try:
        return np.asarray(points[ConvexHull(points).vertices])
    except QhullError:
        return np.asarray(points[:1])


def _area(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return abs(float(x @ np.roll(y, 1) - y @ np.roll(x, 1)))


def shapes_of(group: Group, settings: Settings) -> dict[str, Shape]:
    """Regions that the file leaves out get no outline, unless it leaves out most of them."""
    rings = _from_file(settings.boundary_file, [one.name for one in group.members])
    if not (exact := 2 * len(rings) >= len(group.members)):
        rings = {name: [ring] for name, past in group.pasts.items() if (ring := _around(past.rows)) is not None}
    if not rings:
        return {}
    step = (
        max(float(np.ptp(np.vstack([ring for own in rings.values() for ring in own]), axis=0).max()), 1e-3)
        / _STEPS_ACROSS
    )
    found = {}
    for name, own in rings.items():
        coarse = [np.round(ring / step) * step for ring in own]
        coarse = [ring[np.append(True, np.diff(ring, axis=0).any(axis=1))].round(5) for ring in coarse]
        largest = max(coarse, key=_area)
        lon, lat = ((largest.min(axis=0) + largest.max(axis=0)) / 2).tolist()
        kept = [list(map(tuple, ring.tolist())) for ring in coarse if len(ring) > 3 or ring is largest]
        found[name] = Shape(kept, (round(lon, 5), round(lat, 5)), exact)
    return found
