"""Positions, judged together: projected ones, swapped ones, placeholders and a geocoder's defaults.

An event with a bad position still happened: it loses only its place.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...state.places import default_points, is_placeholder
from .account import Account
from .json_lines import Fields
from .projection import Floats, to_degrees

Area = tuple[float, float, float, float]
"""South, west, north and east."""

WORLD = -90.0, -180.0, 90.0, 180.0
IMPOSSIBLE = "an impossible position was dropped and its event kept"

_FAR_DEGREES = 5
_SOUTHERNMOST_TOWN = -56


def inside(area: Area, lat: Floats, lon: Floats) -> NDArray[np.bool_]:
    return (area[0] <= lat) & (lat <= area[2]) & (area[1] <= lon) & (lon <= area[3])


def settle_positions(
    rows: Sequence[tuple[int, Fields]],
    account: Account,
    *,
    names: str = "lat and lon",
    crs: str | None = None,
    area: Area | None = None,
    keep_defaults: bool = False,
) -> None:
    """Changes `lat` and `lon` in place. Until now they hold y and x, in any system, from the columns `names`."""
    rows = [row for row in rows if all(type(row[1].get(name)) in (int, float) for name in ("lat", "lon"))]
    if not rows:
        return
    given = np.array([[_finite(fields["lat"]), _finite(fields["lon"])] for _, fields in rows])
    empty = np.array([is_placeholder(*pair) for pair in given.tolist()])
    lat, lon = to_degrees(crs, *given.T) if crs else given.T
    if not crs and np.count_nonzero(np.abs(given[~empty]).max(axis=1, initial=0) > 360) > np.count_nonzero(~empty) / 2:
        account.warn(
            f"{names} are not degrees, so no event has a place. Name their coordinate system to convert them, as in "
            "--crs EPSG:2263"
        )
        for _, fields in rows:
            del fields["lat"], fields["lon"]
        return
    swapped = ~empty & _swapped(lat, lon, ~empty, area)
    lat, lon = np.where(swapped, lon, lat), np.where(swapped, lat, lon)
    usable = ~empty & inside(area or WORLD, lat, lon)
    defaults = [] if keep_defaults else default_points(np.column_stack((lat, lon))[usable])
    changed = swapped | bool(crs)
    for at, (line, fields) in enumerate(rows):
        if empty[at]:
            account.mended(line, "a placeholder for a position was dropped and its event kept")
        elif not usable[at]:
            account.mended(line, IMPOSSIBLE)
        elif defaults and (lat[at], lon[at]) in defaults:
            what = f"{lat[at]:g}, {lon[at]:g} looks like a geocoder's default, so its events have no place"
            account.mended(line, f"{what}. If it is real, give --keep-positions")
        else:
            if swapped[at]:
                account.mended(line, "latitude and longitude were swapped, and have been put back")
            if changed[at]:
                fields["lat"], fields["lon"] = float(lat[at]), float(lon[at])
            continue
        del fields["lat"], fields["lon"]


def _finite(value: float) -> float:
    return float(max(min(value, 1e12), -1e12))


def _swapped(lat: Floats, lon: Floats, known: NDArray[np.bool_], area: Area | None) -> NDArray[np.bool_]:
    """Those that make no sense as they are, and do the other way round."""
    if area:
        return ~inside(area, lat, lon) & inside(area, lon, lat)
    peopled = (_SOUTHERNMOST_TOWN, -180.0, 80.0, 180.0)
    as_given, turned = known & inside(peopled, lat, lon), known & inside(peopled, lon, lat)
    only_turned = turned & ~as_given
    if int(only_turned.sum()) > int(as_given.sum()):  # The columns themselves.
        return only_turned
    if not as_given.any():
        return as_given
    middle = np.median(lat[as_given]), np.median(lon[as_given])
    here, there = (np.hypot(a - middle[0], b - middle[1]) for a, b in ((lat, lon), (lon, lat)))
    near = max(2 * float(np.quantile(here[as_given], 0.75, method="lower")), 0.5)
    return np.asarray(turned & (there < near) & (here > max(_FAR_DEGREES, 5 * near)))
