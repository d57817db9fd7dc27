"""The grid that is the model's region, and the events in it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from .._fitting import Floats
from .._sphere import EARTH_KM, in_space

KM_PER_DEGREE = EARTH_KM * math.pi / 180
FINEST_SHARE = 0.25
CELLS_ACROSS, MOST_CELLS = 40, 250_000


@dataclass(frozen=True)
class Grid:
    """Cells of `height` by `width` degrees, numbered by row from the south-west. It may cross the date line."""

    south: float
    west: float
    height: float
    width: float
    rows: int
    columns: int

    @classmethod
    def around(cls, lat: ArrayLike, lon: ArrayLike, cell_km: float | None = None) -> "Grid":
        """About square cells over the points, but for strays: those far beyond where nearly all the others lie."""
        north, east = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
        middle = math.degrees(math.atan2(np.median(np.sin(np.radians(east))), np.median(np.cos(np.radians(east)))))
        points = np.array([north, middle + (east - middle + 180) % 360 - 180])
        points = _without_far_piles(points)
        low, high = (
            np.quantile(points, 0.02, axis=1, method="higher"),
            np.quantile(points, 0.98, axis=1, method="lower"),
        )
        reach = max(float((high - low).max()), 0.01)
        kept = points[:, np.all((points >= low[:, None] - reach) & (points <= high[:, None] + reach), axis=0)]
        low, high = kept.min(axis=1), kept.max(axis=1)
        km = KM_PER_DEGREE * np.array([1, max(math.cos(math.radians((low[0] + high[0]) / 2)), 0.05)])
        size = cell_km or max(float(f"{((high - low) * km).max() / CELLS_ACROSS:.2g}"), 0.1)
        shape = ((high - low) * km / size).astype(int) + 1
        if not size > 0 or shape.prod(dtype=float) > MOST_CELLS:
            raise ValueError(f"cells of {size:g} km would make more than {MOST_CELLS:,}; choose larger ones")
        corner = (low + high - shape * size / km) / 2
        return cls(
            float(corner[0]), float(corner[1]), size / float(km[0]), size / float(km[1]), int(shape[0]), int(shape[1])
        )

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def cell_km(self) -> float:
        return self.height * KM_PER_DEGREE

    def offsets(self, lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
        """From the south-west corner, in cells."""
        half = self.columns * self.width / 2
        return (np.asarray(lat) - self.south) / self.height, (
            (np.asarray(lon) - self.west - half + 180) % 360 - 180 + half
        ) / self.width

    def cell_of(self, lat: ArrayLike, lon: ArrayLike) -> NDArray[np.int64]:
        """-1 outside. A point on an edge belongs to the cell north or east of it, if there is one."""
        y, x = (np.round(offset, 9) for offset in self.offsets(lat, lon))
        inside = (y >= 0) & (y <= self.rows) & (x >= 0) & (x <= self.columns)
        cells = np.minimum(np.floor(y), self.rows - 1) * self.columns + np.minimum(np.floor(x), self.columns - 1)
        return np.where(inside, cells, -1).astype(np.int64)

    def corner(self, cell: ArrayLike) -> tuple[Floats, Floats]:
        """The south-west one."""
        row, column = np.divmod(np.asarray(cell), self.columns)
        return self.south + row * self.height, self.west + column * self.width

    def areas(self) -> Floats:
        """In km²."""
        edges = np.sin(np.radians(np.clip(self.south + self.height * np.arange(self.rows + 1), -90, 90)))
        return np.repeat(np.diff(edges) * math.radians(self.width) * EARTH_KM**2, self.columns)

    def km_per_column(self, lat: ArrayLike) -> Floats:
        return np.asarray(self.width * KM_PER_DEGREE * np.maximum(np.cos(np.radians(np.asarray(lat))), 1e-3))

    def gaussians(self, lat: Floats, lon: Floats, km: Floats) -> tuple[Floats, Floats]:
        """For a normal density at each point, its mass in each row and in each column."""
        y, x = self.offsets(lat, lon)
        by_row = ndtr((np.arange(self.rows + 1) - y[:, None]) * (self.cell_km / km)[:, None])
        by_column = ndtr((np.arange(self.columns + 1) - x[:, None]) * (self.km_per_column(lat) / km)[:, None])
        return np.diff(by_row), np.diff(by_column)


@dataclass(frozen=True)
class Catalogue:
    """Events in time order. Those before `start` are the burn-in: they excite, but are not scored.

    Without a `grid` it is a catalogue of times alone. `finest_days` and `finest_km` are the data's resolution, and
    bound c and d: on tied dates and repeated places the likelihood has no maximum without that. `kept` indexes the
    events that were given.
    """

    times: Floats
    magnitudes: Floats
    lat: Floats
    lon: Floats
    start: float
    end: float
    grid: Grid | None
    finest_days: float
    finest_km: float
    kept: NDArray[np.int64]

    @classmethod
    def of(
        cls,
        times: ArrayLike,
        magnitudes: ArrayLike,
        lat: ArrayLike | None = None,
        lon: ArrayLike | None = None,
        *,
        start: float,
        end: float,
        grid: Grid | None = None,
        cell_km: float | None = None,
    ) -> "Catalogue":
        """Events outside the grid, or after `end`, are left out. Tied times are spread evenly over the resolution."""
        placed = lat is not None and lon is not None
        columns = np.array([times, magnitudes, *((lat, lon) if placed else np.zeros((2, np.size(times))))], dtype=float)
        if columns.ndim != 2 or not np.all(np.isfinite(columns)) or not -math.inf < start < end < math.inf:
            raise ValueError("times, magnitudes, places and the window must be finite, and the window not empty")
        kept = np.flatnonzero(columns[0] <= end)
        if placed and len(kept):
            grid = grid or Grid.around(columns[2, kept], columns[3, kept], cell_km)
            kept = kept[grid.cell_of(*columns[2:, kept]) >= 0]
        kept = kept[np.argsort(columns[0, kept], kind="stable")]
        when, size, north, east = (np.ascontiguousarray(column) for column in columns[:, kept])
        if np.count_nonzero(when >= start) < 2:
            raise ValueError("ETAS needs at least two events in the window")
        gaps = np.diff(when)
        step = min(float(gaps.min(where=gaps > 0, initial=1)), 1.0)
        first, stop = np.searchsorted(when, when), np.searchsorted(when, when, side="right")
        spread = np.minimum(when + step * (np.arange(len(when)) - first) / (stop - first), end)
        finest_km = _finest_km(north, east, grid.cell_km) if placed and grid else 1.0
        return cls(
            spread, size, north, east, float(start), float(end), grid if placed else None, step / 2, finest_km, kept
        )

    @property
    def first_scored(self) -> int:
        return int(np.searchsorted(self.times, self.start))


def _finest_km(lat: Floats, lon: Floats, cell_km: float) -> float:
    """Where places repeat, as town centres and street corners do, half the usual distance between neighbours.

    It is then also a share of a cell, or busy addresses that the background cannot resolve would pass for triggering.
    """
    from scipy.spatial import KDTree

    places = np.unique(in_space(lat, lon), axis=0)
    if len(places) < 2:
        return 1.0
    spacing = float(np.median(np.asarray(KDTree(places).query(places, 2)[0])[:, 1]))
    return max(spacing / 2, FINEST_SHARE * cell_km) if len(places) < 0.98 * len(lat) else max(spacing / 100, 1e-3)


def _without_far_piles(points: Floats) -> Floats:
    """Failed geocodes can be a tenth of a city's events. They lie fifty times further off than most of the rest do."""
    distances = np.abs(points - np.median(points, axis=1, keepdims=True)).max(axis=0)
    return points[:, distances <= max(50 * float(np.quantile(distances, 0.8)), 1.0)]
