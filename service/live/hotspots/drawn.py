"""A published map as it is stored: in columns, a tenth of the size of its GeoJSON."""

import math
from itertools import repeat

import msgspec
import numpy as np

from ....models.density._model import HORIZONS, Bunching
from ....state.table import Slot, Table
from ...contract.messages import Cell, Cells, Hotspots, Lattice, Polygon
from .events import Floats

DECIMALS = 7


def hazards(bunching: tuple[Bunching, ...], means: Floats) -> Floats:
    """For rows by horizon and then by shift. Cells are independent, so an area's is its cells' sum."""
    each = [*bunching, *bunching[:1] * (len(means) - len(bunching))]
    shapes, scales = np.array([(one.shape, one.batch * one.shape) for one in each]).T[..., None]
    found: Floats = shapes * np.log1p(means / scales)
    for at in range(1, len(bunching)):
        np.maximum(found[at], found[at - 1], out=found[at])
    return found


class Drawn(msgspec.Struct, frozen=True):
    """`message` has no cells. `means` has the expected count in each of `cells`, by horizon and then by shift.

    `large` has each cell's share of large events. `average` is the average cell's over a week, and `last_area` the
    highest id that an area has had.
    """

    message: Hotspots
    cells: list[int]
    means: list[list[float]]
    large: list[float]
    bunching: tuple[Bunching, ...]
    average: float
    last_area: int
    asked_cells: int

    def hottest(self) -> tuple[float, tuple[float, ...]]:
        """That cell's chance within seven days, and its west, south, east and north edges."""
        (row, column), grid = divmod(self.cells[0], self._grid().columns), self._grid()
        south, west = grid.south + row * grid.height, (grid.west + column * grid.width + 180) % 360 - 180
        spans = zip(self.bunching[:2], self.means, strict=False)
        hazard = max(one.shape * math.log1p(means[0] / (one.batch * one.shape)) for one, means in spans)
        edges = west, south, west + grid.width, south + grid.height
        return round(-math.expm1(-hazard), DECIMALS), tuple([round(one, 5) for one in edges])

    def _grid(self) -> Lattice:
        assert self.message.grid is not None
        return self.message.grid

    def whole(self) -> Hotspots:
        message, means, grid, spans = self.message, np.array(self.means), self._grid(), len(HORIZONS)
        p, p_large = (-np.expm1(-hazards(self.bunching, one)) for one in (means, means[:spans] * self.large))
        medians = [one.median(mean) for one, mean in zip(self.bunching, means, strict=False)]
        names = [f"{name}_{days}" for name in ("expected", "median", "p", "p_large") for days in HORIZONS]
        names += ["times_average", *(f"p_shift_{one.name}" for one in message.shifts)]
        table = np.vstack((means[:spans], medians, p[:spans], p_large, (means[1] / self.average).round(2), p[spans:]))
        row, column = np.divmod(self.cells, grid.columns)
        south, west = grid.south + row * grid.height, (grid.west + column * grid.width + 180) % 360 - 180
        edges = np.round([south, west, south + grid.height, west + grid.width], 5).tolist()
        properties = map(dict, map(zip, repeat(names), zip(*table.round(DECIMALS).tolist(), strict=True)))
        features = [
            Cell(id=cell, geometry=Polygon(coordinates=[[(w, s), (e, s), (e, n), (w, n), (w, s)]]), properties=own)
            for cell, s, w, n, e, own in zip(self.cells, *edges, properties, strict=True)
        ]
        return msgspec.structs.replace(message, cells=Cells(features=features))


DRAWN = Slot("hotspots:drawn", Drawn)
LATEST = Slot("hotspots:latest", Hotspots)
"""Where format 1 kept it. It is served until the next is published."""

PIN_DAYS = 7
PINS = Slot("hotspots:pins", list[tuple[int, float, float]])
"""The time, latitude and longitude of the latest incidents of today and that many days before."""


def latest_in(stored: Table) -> Hotspots | None:
    return drawn.whole() if (drawn := DRAWN.get(stored)) else LATEST.get(stored)
