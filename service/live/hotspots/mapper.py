"""The maps that one version of the parameters gives: for today, and for a recent day as it was published."""

import math
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....models import density, etas
from ....models.density._kernels import Layer, Sums
from ....models.density._model import HORIZONS
from ....models.density._parts import PART, local_shares
from ....state.days import SECONDS_PER_DAY, start_of
from ...contract.shifts import Hours
from .events import COUNT, DAY, FOR_DENSITY, HOUR, KNOWN, LAT, LON, TIME, Floats, LocatedEvents, away_from, in_shifts
from .refit import TRIGGERING_EVENTS, Parameters, as_parents

REMEMBERED_EVENTS, CATALOGUES = 2000, 500
"""For ETAS alone."""

_ALL_EVENTS = Layer.plain(math.inf, 0)
_BLUR_CELLS, _BLUR_REACH = 2.0, 6


class Maps(NamedTuple):
    """Shares of the events, for each of the grid's `cells`. `ours` has a row for each horizon's further days.

    `shifts` has each shift's factor on the first row. `counts` has all the events so far, if regions need them.
    """

    cells: NDArray[np.int64]
    ours: Floats
    rival: Floats
    uniform: Floats
    shifts: Floats | None = None
    counts: Floats | None = None
    branching_ratio: float = 0.0
    capped: bool = False
    max_error: float = 0.0


def _with_blur(counts: Floats) -> Floats:
    """A cell's own events count for most in saying whose it is."""
    from scipy.ndimage import gaussian_filter

    return counts + np.asarray(gaussian_filter(counts, _BLUR_CELLS, mode="constant", radius=_BLUR_REACH))


class Mapper:
    def __init__(
        self,
        parameters: Parameters,
        version: int,
        events: LocatedEvents,
        zone: tzinfo,
        shifts: list[Hours],
        shared: bool,
    ) -> None:
        """`shared` says that it is a territory's."""
        grid = parameters.grid()
        assert grid is not None
        self.parameters, self.version, self.grid = parameters, version, grid
        self.mixture = parameters.mixture or density.Params(grid)
        self._events, self._zone, self._shared = events, zone, shared
        self._shifts = shifts if parameters.shift_pull else []
        self._common = [*self.mixture.layers(), *[_ALL_EVENTS] * shared]
        self._sums: Sums | None = None
        self._drawn: dict[int, Maps] = {}

    def cells_of(self, rows: Floats) -> NDArray[np.int64]:
        return self.grid.cell_of(rows[:, LAT], rows[:, LON])

    def usable(self, rows: Floats) -> Floats:
        return away_from(self.parameters.defaults, rows)

    def change(self, row: list[float], sign: int) -> None:
        if self._sums and row[DAY] < self._sums.day:
            self._add(self._sums, np.array([row]), sign)
            self._drawn.clear()

    def _add(self, sums: Sums, rows: Floats, sign: int, layers: Floats | float = 1.0) -> None:
        if len(rows := self.usable(rows)):
            if self._shifts:
                common = np.ones((len(rows), len(self._common)))
                layers = layers * np.hstack((common, 1.0 * (rows[:, HOUR, None] >= 0), in_shifts(rows, self._shifts)))
            sums.add(rows[:, FOR_DENSITY], sign, layers)

    def _sums_on(self, today: int) -> Sums:
        if self._sums is None:
            parts = [PART] * (1 + len(self._shifts)) if self._shifts else []
            self._sums = Sums(self.grid, [*self._common, *parts], today)
            self._add(self._sums, self._events.days(0, today), 1)
        elif self._sums.day < today:
            self._drawn.clear()
            for first, stop, layers in self._sums.move_to(today):
                self._add(self._sums, self._events.days(first, stop), 1, layers)
        return self._sums

    def release(self) -> None:
        """The day's maps have been used."""
        self._drawn.clear()

    def maps(self, day: int, today: int) -> Maps:
        """A past day's are from the events that had been reported as it began, and have only the first horizon."""
        sums = self._sums_on(today)
        if day not in self._drawn:
            rows = self._events.days(0, today)
            unknown = rows[:, KNOWN] >= day if day < today else np.zeros(len(rows), dtype=bool)
            self._add(sums, rows[unknown], -1)
            layers, totals = sums.maps(day)
            self._add(sums, rows[unknown], 1)
            known = rows[~unknown] if self.parameters.model and day < today else rows
            self._drawn[day] = self._draw(layers, totals, known, day, is_past=day < today)
        return self._drawn[day]

    def _draw(self, layers: Floats, totals: Floats, rows: Floats, day: int, *, is_past: bool) -> Maps:
        mixture, model, common = self.mixture, self.parameters.model, len(self._common)
        now, triggered = start_of(day, self._zone) / SECONDS_PER_DAY, None
        if model and not self.parameters.alone:
            parents = self._parents(rows[-TRIGGERING_EVENTS:], model)
            triggered = etas.direct_counts(model, parents, now, [1], 100)[0] if len(parents) else None
        maps = Maps(
            np.arange(self.grid.size),
            mixture.shares(layers, totals, triggered, slice(1 if is_past else None)),
            mixture.rival_shares(layers, totals),
            mixture.uniform,
            local_shares(layers[common:], totals[common:], self.parameters.shift_pull or 0) if self._shifts else None,
            _with_blur(layers[common - 1].reshape(self.grid.rows, -1)) if self._shared else None,
            mixture.recent_share(totals),
        )
        return self._by_etas(maps, model, rows, day, is_past=is_past) if model and self.parameters.alone else maps

    def _parents(self, rows: Floats, model: etas.Model) -> Floats:
        rows = self.usable(rows)
        return as_parents(rows[self.cells_of(rows) >= 0], model, self.parameters.delay)

    def remembered(self, model: etas.Model, rows: Floats, now: float) -> tuple[Floats, float]:
        """The events that still excite, and the most that all the earlier ones could add to a day's count."""
        first, params = max(len(rows) - REMEMBERED_EVENTS, 0), model.params
        largest = float(model.productivity(np.array(model.magnitudes.m_max)))
        age = max(now - rows[first, TIME] - self.parameters.delay, 0) if first else 0
        return self._parents(rows[first:], model), float(first * largest * (age + params.c) ** -params.p)

    def _by_etas(self, maps: Maps, model: etas.Model, rows: Floats, day: int, *, is_past: bool) -> Maps:
        """Only its shares are used. Its own totals are too low where positions and dates repeat."""
        history, error = self.remembered(model, rows, now := start_of(day, self._zone) / SECONDS_PER_DAY)
        means, capped = etas.direct_counts(model, history, now, HORIZONS[:1], 200), False
        if not is_past:
            outlook = etas.forecast(model, history, now, HORIZONS, math.inf, catalogues=CATALOGUES, seed=day)
            means, capped = np.vstack((means, np.diff(outlook.mean, axis=0).clip(1e-300))), outlook.capped
        shares = means / means.sum(axis=1, keepdims=True)
        return maps._replace(ours=shares, branching_ratio=model.branching_ratio(), capped=capped, max_error=error)

    def part_of(self, whole: Maps, rows: Floats) -> Maps | None:
        """A region's part of its territory's maps: in each cell, its share of the events there and around."""
        rows = self.usable(rows)
        inside = (cells := self.cells_of(rows)) >= 0
        if whole.counts is None or not inside.any():
            return None
        y, x = np.divmod(cells[inside], self.grid.columns)
        south, west = max(y.min() - _BLUR_REACH, 0), max(x.min() - _BLUR_REACH, 0)
        all_events = whole.counts[south : y.max() + _BLUR_REACH + 1, west : x.max() + _BLUR_REACH + 1]
        counts = np.bincount((y - south) * all_events.shape[1] + x - west, rows[inside, COUNT], all_events.size)
        own = _with_blur(counts.astype(float).reshape(all_events.shape))
        up, across = np.nonzero(own)
        part = own[up, across] / np.maximum(all_events[up, across], own[up, across])
        cells = (up + south) * self.grid.columns + across + west
        ours, rival, area = (part * one[..., cells] for one in (whole.ours, whole.rival, whole.uniform))
        ours, rival, area = (one / one.sum(axis=-1, keepdims=True) for one in (ours, rival, area))
        shifts = None if whole.shifts is None else whole.shifts[:, cells]
        return whole._replace(cells=cells, ours=ours, rival=rival, uniform=area, shifts=shifts, counts=None)
