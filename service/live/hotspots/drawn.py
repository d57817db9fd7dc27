"""A published map as it is stored: in columns, a tenth of the size of its GeoJSON."""

import msgspec
import numpy as np

from ....models.density._model import HORIZONS, Bunching
from ....state.table import Slot, Table
from ...contract.messages import Cell, Cells, Hotspots, Polygon
from .events import Floats

DECIMALS = 7


def hazards(bunching: tuple[Bunching, ...], means: Floats) -> Floats:
    """For rows by horizon and then by shift. Cells are independent, so an area's is its cells' sum."""
    spans = np.maximum.accumulate([one.hazard(mean) for one, mean in zip(bunching, means, strict=False)])
    return np.vstack((spans, bunching[0].hazard(means[len(bunching) :])))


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

    def whole(self, most: int | None = None) -> Hotspots:
        message, means, grid = self.message, np.array(self.means)[:, :most], self.message.grid
        assert grid is not None
        large = means[: len(HORIZONS)] * self.large[:most]
        p, p_large = (-np.expm1(-hazards(self.bunching, one)) for one in (means, large))
        medians = np.array([one.median(mean) for one, mean in zip(self.bunching, means, strict=False)])
        tables = {"expected": means, "median": medians, "p": p, "p_large": p_large}
        columns = {f"{name}_{days}": table[at] for name, table in tables.items() for at, days in enumerate(HORIZONS)}
        columns["times_average"] = (means[1] / self.average).round(2)
        columns |= {f"p_shift_{one.name}": row for one, row in zip(message.shifts, p[len(HORIZONS) :], strict=True)}
        row, column = np.divmod(self.cells[:most], grid.columns)
        south, west = grid.south + row * grid.height, (grid.west + column * grid.width + 180) % 360 - 180
        edges = np.round([south, west, south + grid.height, west + grid.width], 5).T.tolist()
        features = [
            Cell(
                id=cell,
                geometry=Polygon(coordinates=[[(w, s), (e, s), (e, n), (w, n), (w, s)]]),
                properties=dict(zip(columns, values)),  # noqa: B905
            )
            for cell, (s, w, n, e), values in zip(
                self.cells, edges, np.round(list(columns.values()), DECIMALS).T.tolist(), strict=False
            )
        ]
        return msgspec.structs.replace(message, cells=Cells(features=features))


DRAWN = Slot("hotspots:drawn", Drawn)
LATEST = Slot("hotspots:latest", Hotspots)
"""Where format 1 kept it. It is served until the next is published."""

PIN_DAYS = 7
PINS = Slot("hotspots:pins", list[tuple[int, float, float]])
"""The time, latitude and longitude of the latest incidents of today and that many days before."""


def latest_in(stored: Table, most_cells: int | None = None) -> Hotspots | None:
    return drawn.whole(most_cells) if (drawn := DRAWN.get(stored)) else LATEST.get(stored)
