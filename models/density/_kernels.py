"""Normal kernels on a grid, and sums of them that events can enter and leave exactly.

Events are rows of day, count, latitude and longitude, in order of day.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._fitting import Floats
from .._recursions import compiled, inner
from ..etas import Grid

WIDTHS = (0.0, 0.3, 0.75, 2.0, 6.0)
"""Standard deviations, in cells. The first keeps an event in its own cell."""

HALF_LIVES = (3.0, 30.0, 365.0, 1460.0, math.inf)
LARGEST_COUNT = 10_000

REACHES = np.ceil(3 * np.array(WIDTHS)).astype(np.int64)
STARTS = np.append(0, (2 * REACHES + 1).cumsum())
_GRAIN, _EPOCH_HALF_LIVES, _FORGOTTEN_HALF_LIVES = 2.0**28, 12, 44


class Layer(NamedTuple):
    """A decayed density map, whose kernel has this weight on each of `WIDTHS`."""

    half_life: float
    weights: tuple[float, ...]

    @classmethod
    def plain(cls, half_life: float, width: float) -> "Layer":
        return cls(half_life, tuple(float(one == width) for one in WIDTHS))


@inner
def fill_profile(offset: float, cells: int, profile: Floats) -> int:
    """Along one axis, each kernel's share in the cells around `offset`, whose own is returned. None leaves the grid."""
    own = min(int(offset), cells - 1)
    profile[0] = 1.0
    for width in range(1, len(WIDTHS)):
        scale, total = math.sqrt(0.5) / WIDTHS[width], 0.0
        below = math.erf((own - REACHES[width] - offset) * scale)
        for at in range(STARTS[width], STARTS[width + 1]):
            cell = own - REACHES[width] + at - STARTS[width]
            above = math.erf((cell + 1 - offset) * scale)
            profile[at] = above - below if 0 <= cell < cells else 0.0
            total, below = total + profile[at], above
        for at in range(STARTS[width], STARTS[width + 1]):
            profile[at] /= total
    return own


@compiled
def _spread(sums: NDArray[np.int64], weights: Floats, y: Floats, x: Floats, amounts: Floats, sign: int) -> None:
    layers, rows, columns = sums.shape
    north, east = np.empty(STARTS[-1]), np.empty(STARTS[-1])
    for event in range(len(y)):
        row, column = fill_profile(y[event], rows, north), fill_profile(x[event], columns, east)
        for layer in range(layers):
            for width in range(len(WIDTHS)):
                amount, reach = amounts[event, layer] * weights[layer, width], REACHES[width]
                if amount >= 1:
                    first, stop = max(column - reach, 0), min(column + reach + 1, columns)
                    along = east[STARTS[width] + reach + first - column :]
                    for r in range(max(row - reach, 0), min(row + reach + 1, rows)):
                        part, line = amount * north[STARTS[width] + reach + r - row], sums[layer, r, first:stop]
                        for c in range(stop - first):
                            line[c] += sign * int(part * along[c] + 0.5)


def offsets(grid: Grid, events: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """In cells from the south-west corner, as `Grid.cell_of` rounds them; and which events are inside."""
    y, x = (np.round(one, 9) for one in grid.offsets(events[:, 2], events[:, 3]))
    return y, x, (y >= 0) & (y <= grid.rows) & (x >= 0) & (x <= grid.columns)


class Sums:
    """Each layer's sum over events before `day`. They are whole numbers, so their order of arrival leaves no trace.

    A newer event has a larger weight, in place of all the older ones fading. So a layer is summed afresh only when
    its weights have grown too large, every twelve half-lives.
    """

    def __init__(self, grid: Grid, layers: Sequence[Layer], day: int) -> None:
        self.grid, self.day = grid, day
        self._lives = np.array([layer.half_life for layer in layers])
        self._weights = np.array([layer.weights for layer in layers])
        self._sums = np.zeros((len(layers), grid.rows, grid.columns), dtype=np.int64)
        self._totals = np.zeros(len(layers), dtype=np.int64)
        self._epochs = self._epochs_on(day)

    def _epochs_on(self, day: int) -> Floats:
        return np.asarray(day - day % np.minimum(_EPOCH_HALF_LIVES * self._lives, 1e9))

    def add(self, events: Floats, sign: int = 1, shares: Floats | float = 1.0) -> None:
        """`shares` has each event's part in each layer."""
        if len(events):
            y, x, inside = offsets(self.grid, events)
            grown = np.exp2((events[:, :1] - self._epochs) / self._lives) * shares
            amounts = np.rint(_GRAIN * np.minimum(events[:, 1:2], LARGEST_COUNT) * grown)[inside]
            _spread(self._sums, self._weights, y[inside], x[inside], amounts, sign)
            self._totals += sign * amounts.astype(np.int64).sum(axis=0)

    def move_to(self, day: int) -> list[tuple[int, int, Floats]]:
        """To a later day. Returns what must now be added: the events of a span of days, to some of the layers."""
        epochs, before = self._epochs_on(day), self.day
        stale = epochs != self._epochs
        self.day, self._epochs = day, epochs
        if not stale.any():
            return [(before, day, np.ones(len(stale)))]
        self._sums[stale], self._totals[stale] = 0, 0
        oldest = int((epochs - _FORGOTTEN_HALF_LIVES * self._lives)[stale].min())
        return [(before, day, 1.0 - stale), (oldest, day, 1.0 * stale)]

    def maps(self, day: int) -> tuple[Floats, Floats]:
        """Each layer's value in each cell, and its faded count of events, as they have faded by `day`."""
        scale = np.exp2((self._epochs - day) / self._lives) / _GRAIN
        return self._sums.reshape(len(scale), -1) * scale[:, None], self._totals * scale
