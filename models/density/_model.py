"""The mixture's parameters, and the maps and chances that follow from them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import nbdtrik

from .._fitting import Floats
from .._sphere import in_space
from ..etas import Grid
from ..etas._catalogue import KM_PER_DEGREE
from ._kernels import HALF_LIVES, Layer, Sums

HORIZONS = (1, 7, 30)
FINEST_KM = 0.2

DAMPING = 1.0
"""Added to a layer's faded count before dividing by it, so that a layer fades away when it has no recent events."""

REPEATS_LIFE = 3
"""Of `HALF_LIVES`, the one for the map of repeats."""

RIVAL = Layer.plain(1460, 0.3)
"""The plain decayed density map that the mixture is scored against."""

_MOST_ACROSS, _MARGIN_CELLS = 300, 5
_SIDES_KM = (FINEST_KM, 0.25, 0.3, 0.4, 0.5, 0.75, 1, 1.5, 2, 3, 5, 7.5, 10, 15, 20, 25, 35, 50, 75, 100, 150)
_KERNELS = ((0.1, 0.2, 0.3, 0.25, 0.15),) * len(HALF_LIVES)
_WEIGHTS = ((0.02, 0.06, 0.25, 0.3, 0.28, 0.05, 0.04, 0.0),) * len(HORIZONS)


def repeats(counts: Floats) -> Floats:
    """A cell's own faded count, where it is large. One event may be chance, and ten at one address are not."""
    return counts**2 / (counts + 8)


@dataclass(frozen=True)
class Bunching:
    """How far a place's events come together: `batch` at a time, at a rate as uncertain as a gamma of this `shape`."""

    batch: float = 1.0
    shape: float = 100.0

    def hazard(self, mean: ArrayLike) -> Floats:
        """-log of the chance of no event."""
        return np.asarray(self.shape * np.log1p(np.asarray(mean) / (self.batch * self.shape)))

    def chance(self, mean: ArrayLike) -> Floats:
        return np.asarray(-np.expm1(-self.hazard(mean)))

    def median(self, mean: Floats) -> Floats:
        found, often = np.zeros(np.shape(mean)), self.chance(mean) > 0.5
        if not often.any():
            return found
        batches = nbdtrik(0.5, self.shape, self.shape / (self.shape + mean[often] / self.batch))
        found[often] = np.rint(self.batch * np.maximum(np.ceil(batches), 1))
        return found


@dataclass(frozen=True)
class Params:
    """The defaults are the prior. `kernels` has each half-life's weights on the widths.

    `weights` has a row for each of `HORIZONS`, for its days that lie past the one before. A row weighs the half-lives,
    the repeats, the uniform map, and an outside map such as ETAS's.
    """

    grid: Grid
    kernels: tuple[tuple[float, ...], ...] = _KERNELS
    weights: tuple[tuple[float, ...], ...] = _WEIGHTS
    bunching: tuple[Bunching, ...] = (Bunching(),) * len(HORIZONS)

    def layers(self) -> list[Layer]:
        """The half-lives', the repeats', and the rival's."""
        own_cell = Layer.plain(HALF_LIVES[REPEATS_LIFE], 0)
        return [*map(Layer, HALF_LIVES, self.kernels), own_cell, RIVAL]

    @cached_property
    def uniform(self) -> Floats:
        return np.asarray(self.grid.areas() / self.grid.areas().sum())

    def shares(self, maps: Floats, totals: Floats, outside: Floats | None = None, rows: slice = slice(None)) -> Floats:
        """Each cell's share of the events, for these rows of `weights`. `outside` is in expected events."""
        weights, count = np.array(self.weights[rows]), len(HALF_LIVES)
        mixed = weights[:, :count] / (totals[:count] + DAMPING) @ maps[:count] + weights[:, -2:-1] * self.uniform
        mixed += weights[:, count : count + 1] / (totals[count] + DAMPING) * repeats(maps[count])
        if outside is not None:
            mixed += weights[:, -1:] * outside / max(outside.sum(), 1e-300)
        return np.asarray(mixed / mixed.sum(axis=1, keepdims=True))

    def rival_shares(self, maps: Floats, totals: Floats) -> Floats:
        at = len(HALF_LIVES) + 1
        return np.asarray(0.98 * maps[at] / totals[at] + 0.02 * self.uniform) if totals[at] > 0 else self.uniform

    def recent_share(self, totals: Floats) -> float:
        """The part of the day's map that comes from the half-lives of up to a month, or from the outside map."""
        parts = np.array(self.weights[0])
        parts[: len(HALF_LIVES)] *= (totals / (totals + DAMPING))[: len(HALF_LIVES)]
        return float((parts[:2].sum() + parts[-1]) / parts.sum())


def shares(params: Params, events: Floats, day: int) -> Floats:
    """For each horizon, from the events before `day`."""
    sums = Sums(params.grid, params.layers(), day)
    sums.add(events[events[:, 0] < day])
    return params.shares(*sums.maps(day))


def simulate(params: Params, history: Floats, *, days: int, rate: float, seed: int) -> Floats:
    """The history and then further days, each with a Poisson count of events drawn from its own map."""
    rng, grid, first = np.random.default_rng(seed), params.grid, int(history[-1, 0]) + 1
    for day in range(first, first + days):
        cells = rng.choice(grid.size, rng.poisson(rate), p=shares(params, history, day)[0])
        places = np.transpose(grid.corner(cells)) + rng.random((len(cells), 2)) * (grid.height, grid.width)
        history = np.vstack((history, np.column_stack((np.full(len(cells), day), np.ones(len(cells)), places))))
    return history


def grid_for(lat: Floats, lon: Floats, cell_km: float | None = None, previous: Grid | None = None) -> Grid:
    """Cells as fine as the positions allow, with a margin. Where it can, it keeps the `previous` grid's cells."""
    box = Grid.around(lat, lon)
    inside = box.cell_of(lat, lon) >= 0
    lat, lon = lat[inside], lon[inside]
    wanted = cell_km or max(box.cell_km * max(box.rows, box.columns) / _MOST_ACROSS, _resolution_km(lat, lon))
    side = cell_km or next((one for one in _SIDES_KM if one >= wanted), wanted)
    near = previous and np.mean(previous.cell_of(lat, lon) >= 0) > 0.5
    if previous and near and abs(math.log(previous.cell_km / side)) < (1e-6 if cell_km else math.log(1.55)):
        base = previous
    else:
        base = Grid.around(lat, lon, side)
    y, x = base.offsets(lat, lon)
    south, west, north, east = (int(one) for one in np.floor([y.min(), x.min(), y.max(), x.max()]))
    rows, columns = north - south + 1 + 2 * _MARGIN_CELLS, east - west + 1 + 2 * _MARGIN_CELLS
    corner = base.south + (south - _MARGIN_CELLS) * base.height, base.west + (west - _MARGIN_CELLS) * base.width
    if corner[0] < -90 or corner[0] + rows * base.height > 90 or columns * base.width > 360:
        return Grid.around(lat, lon, base.height * KM_PER_DEGREE)
    return Grid(*corner, base.height, base.width, rows, columns)


def _resolution_km(lat: Floats, lon: Floats) -> float:
    """Where positions repeat, as towns' centres or rounded coordinates do, the usual distance between them."""
    from scipy.spatial import KDTree

    places = np.unique(in_space(lat, lon), axis=0)
    if not 1 < len(places) < 0.8 * len(lat):
        return 0.0
    spacing = float(np.median(np.asarray(KDTree(places).query(places, 2)[0])[:, 1]))
    return 1.5 * spacing if spacing > 2 * FINEST_KM else 0.0  # Closer ones are addresses, which repeat too.
