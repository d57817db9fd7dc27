"""Where next: a mixture of density maps, with five widths and five half-lives, and a uniform map.

Events are rows of day, count, latitude and longitude. A map gives each cell's share of the next events.

>>> import numpy as np
>>> rng = np.random.default_rng(1)
>>> places = rng.normal((40.0, -75.0), np.where(rng.random((600, 1)) < 0.3, 0.0002, 0.01))
>>> events = np.column_stack((np.arange(600), np.ones(600), places))
>>> grid = grid_for(*places.T)
>>> today, *_ = shares(fit(events, grid).params, events, day=600)
>>> round(grid.cell_km, 1), round(float(np.sort(today)[-4:].sum()), 1)
(0.2, 0.3)
"""

from ._fit import fit, log_likelihood
from ._model import Params, grid_for, shares, simulate

__all__ = ["Params", "fit", "grid_for", "log_likelihood", "shares", "simulate"]
