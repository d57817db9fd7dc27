"""Running sums over a region's past days. They do not depend on arrival order, and cost the same at any age."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..models import hurdle, levels, multiscale
from ..models.levels._levels import after_a_day
from ..models.multiscale._model import close_any_day, remember_every
from .coverage import Coverage
from .day_counts import DayCounts

KERNEL_TAIL = 1e-10
"""The kernel is cut where this much mass is left, so the shot noise is short by at most alpha times this."""

# Kernel values are rounded to multiples of 2^-50. Their sums stay below 2, so adding and subtracting them is
# exact: any order of arrivals and retractions, or a reload, leaves the very same bits.
_GRAIN = 2.0**50


class ShotNoise:
    """Σ g(t - t_i) over the event days before `today`, for every t from `today` on.

    Each change costs one pass over the kernel, however long the history.
    """

    def __init__(self, params: hurdle.Params, counts: DayCounts, today: int) -> None:
        length = hurdle.kernel_length(params.mu, params.size, KERNEL_TAIL)
        self._kernel = np.round(hurdle.kernel(params.mu, params.size, length) * _GRAIN) / _GRAIN
        self._future = np.zeros(length)
        self.today = today
        for day in counts.event_days(today - length, today):
            self.change(day, 1)

    def change(self, day: int, sign: int) -> None:
        """Add or remove an event day. One that has not closed yet is left to `advance`."""
        if day < self.today:
            rest = self._kernel[self.today - day - 1 :]
            (np.add if sign > 0 else np.subtract)(self._future[: len(rest)], rest, out=self._future[: len(rest)])

    def from_today(self) -> NDArray[np.float64]:
        return self._future

    def from_tomorrow(self, event_today: bool) -> NDArray[np.float64]:
        future = self._kernel.copy() if event_today else np.zeros(len(self._kernel))
        future[:-1] += self._future[1:]
        return future

    def from_unseen(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """The sum from some day on, over the days just before it, each an event day with the chance in `weights`."""
        from scipy.signal import convolve  # Slow to import, and most feeds never need it.

        weights = weights[np.argmax(weights > 0) :]
        return np.asarray(np.maximum(convolve(weights, self._kernel)[len(weights) - 1 :], 0))

    def advance(self, event_today: bool) -> None:
        """Close today."""
        self._future = self.from_tomorrow(event_today)
        self.today += 1


class ScaleMemory:
    """The default forecaster's memory of the days before any day.

    It is always the same recursion from the region's first observed day, resumed from the last checkpoint that a
    change left valid. So a late event costs as many steps as it is late, and arrival order changes nothing.
    """

    _CHECKPOINT_DAYS, _USUAL_DAYS = 32, 30

    def __init__(self, counts: DayCounts) -> None:
        self._counts = counts
        self._coverage = Coverage()
        self._first: int | None = None
        self._checkpoints = [multiscale.empty_memory()]
        self._latest: dict[int, NDArray[np.float64]] = {}  # As a rule, for today and tomorrow.

    def changed(self, day: int) -> None:
        if self._first is not None:
            del self._checkpoints[max(day - self._first, 0) // self._CHECKPOINT_DAYS + 1 :]
        if self._latest and day < max(self._latest):
            self._latest = {before: memory for before, memory in self._latest.items() if before <= day}

    def cover(self, coverage: Coverage) -> None:
        """The window or the gaps have changed."""
        self._coverage, self._first = coverage, None

    def as_known(self, params: multiscale.Params, day: int, known: Coverage) -> NDArray[np.float64]:
        """`before`, allowing for the reports that `known` is still waiting for."""
        start = max(known.complete_before, self._first_day(day))
        if start >= day:
            return self.before(day)
        recent = self._counts.series(start, day), known.shares(start, day)
        stop = self._counts.before(start)[0]
        usual = [self._counts[one] for one in self._counts.days[max(stop - self._USUAL_DAYS, 0) : stop]] or [1]
        return multiscale.remember_in_part(params, self.before(start), start, *recent, usual)

    def _first_day(self, day: int) -> int:
        return self._coverage.since or self._counts.before(day)[1]

    def before(self, day: int) -> NDArray[np.float64]:
        if (first := self._first_day(day)) >= day:
            return self._checkpoints[0]
        if first != self._first:
            self._first, self._latest = first, {}
            del self._checkpoints[1:]
        if day in self._latest:
            return self._latest[day]
        if day - 1 in self._latest:
            self._latest = {day - 1: self._latest[day - 1]}
            memory = self._latest[day - 1].copy()
            close_any_day(memory, float(self._counts[day - 1]), not self._coverage.in_gap(day - 1))
        else:
            index = (day - first) // self._CHECKPOINT_DAYS
            if len(self._checkpoints) <= index:
                span = [first + at * self._CHECKPOINT_DAYS for at in (len(self._checkpoints) - 1, index)]
                days = self._counts.series(*span), self._coverage.shares(*span) > 0
                self._checkpoints.extend(remember_every(self._checkpoints[-1], *days, self._CHECKPOINT_DAYS))
            memory = self._resume(index, first + index * self._CHECKPOINT_DAYS, day)
            self._latest = {}
        self._latest[day] = memory
        return memory

    def _resume(self, checkpoint: int, start: int, stop: int) -> NDArray[np.float64]:
        return multiscale.remember(
            self._checkpoints[checkpoint], self._counts.series(start, stop), self._coverage.shares(start, stop) > 0
        )


class LevelMemory:
    """The memory of `levels`: one recursion over the last three years or so, resumed while no settled day changes."""

    _DAYS, _STEP = 1100, 256

    def __init__(self, counts: DayCounts, season: Callable[[int, int], NDArray[np.float64]]) -> None:
        self._counts, self._season = counts, season
        self._settled: tuple[tuple[object, ...], int, NDArray[np.float64]] | None = None
        self._seasons = 0, np.zeros(0)

    def changed(self, day: int) -> None:
        if self._settled and day < self._settled[1]:
            self._settled = None

    def seasons(self, first: int, stop: int) -> NDArray[np.float64]:
        start, factors = self._seasons
        if not start <= first <= stop <= start + len(factors):
            start = min(first, start) if first - start < self._DAYS + 2 * self._STEP else first
            self._seasons = start, factors = start, self._season(start, stop + 2 * self._STEP - start)
        return factors[first - start : stop - start]

    def before(self, day: int, today: int, first: int, known: Coverage) -> NDArray[np.float64]:
        """`day` is the open day, `today`, or the next. Observation began on `first`."""
        stop = max(min(today, known.complete_before), min(first, day))
        start = min(max(first, (stop - self._DAYS) // self._STEP * self._STEP), stop)
        basis, memory = (start, known.since, known.gaps), None
        if self._settled and self._settled[0] == basis and self._settled[1] <= stop:
            _, start, memory = self._settled
        if memory is None or start < stop:
            self._settled = basis, stop, (memory := self._remember(start, stop, known, memory))
        return self._remember(stop, day, known, memory) if stop < day else memory

    def _remember(
        self, first: int, stop: int, known: Coverage, memory: NDArray[np.float64] | None
    ) -> NDArray[np.float64]:
        if memory is not None and stop == first + 1:
            return after_a_day(memory, self._counts[first], self.seasons(first, stop)[0], known.share(first))
        series = levels.Series(self._counts.series(first, stop), self.seasons(first, stop), known.shares(first, stop))
        return levels.remember(series, memory)
