"""Positions that are not places: what a system writes when it has none."""

import numpy as np
from numpy.typing import NDArray

_NEAR = 1e-3
_DEFAULT_POINT = 20, 0.02, 4
"""At least this many events, this share of them, and this many times as many as the next point has."""

_MOST_DEFAULTS = 3


def is_placeholder(lat: float, lon: float) -> bool:
    """0, 0 and what rounding leaves of it; -1, -1; and the poles."""
    return (abs(lat) < _NEAR and abs(lon) < _NEAR) or lat == lon == -1 or abs(lat) == 90


def default_points(positions: NDArray[np.float64]) -> list[tuple[float, float]]:
    """A geocoder's fallbacks, among rows of latitude and longitude.

    One holds far more events than any other point, where most events have a point to themselves. Where positions are
    towns' centres, many events share each, and the capital is not taken for one.
    """
    fewest, share, lead = _DEFAULT_POINT
    if len(positions) < 2 * fewest:
        return []
    points, counts = np.unique(positions[:, 0] + 1j * positions[:, 1], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    for many in range(min(_MOST_DEFAULTS, len(points) - fewest), 0, -1):
        least, rest = counts[order[many - 1]], counts[order[many:]]
        if least >= max(fewest, share * len(positions), lead * rest[0]) and len(rest) >= _fine(int(rest.sum())):
            return [(float(point.real), float(point.imag)) for point in points[order[:many]]]
    return []


def _fine(events: int) -> float:
    """How many different points show that positions are addresses. In a long history, addresses repeat."""
    return min(0.6 * events, 5000)
