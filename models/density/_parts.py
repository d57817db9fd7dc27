"""Whether some events, such as those of a shift, favour some places."""

import math

import numpy as np

from .._fitting import Floats
from ..etas import Grid
from ._kernels import Layer, Sums

PART = Layer.plain(math.inf, 0.75)
_PULLS = (0.1, 0.3, 1.0, 3.0, 10.0)
_LEAST_GAIN = 4.0


def local_shares(maps: Floats, totals: Floats, pull: float) -> Floats:
    """Each part's share of each cell's events, pulled toward its share overall. The first of `maps` is the whole."""
    overall = (totals[1:, None] + 0.5) / (totals[0] + 1)
    return np.asarray((maps[1:] + pull * overall) / (maps[0] + pull))


def fit_pull(events: Floats, parts: Floats, grid: Grid) -> float | None:
    """The one that best forecasts the last third of the events' parts from the rest. None if places do not differ."""
    split = 2 * len(events) // 3
    sums = Sums(grid, [PART] * (1 + parts.shape[1]), 0)
    sums.add(events[:split], 1, np.column_stack((np.ones(split), parts[:split])))
    cells, (maps, totals) = grid.cell_of(events[split:, 2], events[split:, 3]), sums.maps(0)

    def score(pull: float) -> float:
        shares = local_shares(maps[:, cells[cells >= 0]], totals, pull).T
        return float(np.log(np.where(parts[split:][cells >= 0], shares, 1 - shares).clip(1e-9)).sum())

    best = max(_PULLS, key=score)
    return best if score(best) > score(1e9) + _LEAST_GAIN else None
