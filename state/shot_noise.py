"""A region's daily counts, and the excitation that its event days cast on the days to come."""

from bisect import bisect_left, insort

import numpy as np
from numpy.typing import NDArray

from ..models import hurdle

KERNEL_TAIL = 1e-10
"""The kernel is cut where this much mass is left, so the shot noise is short by at most alpha times this."""

# Kernel values are rounded to multiples of 2^-50. Their sums stay below 2, so adding and subtracting them is
# exact: any order of arrivals and retractions, or a reload, leaves the very same bits.
_GRAIN = 2.0**50


class DayCounts:
    """Events per local day."""

    def __init__(self) -> None:
        self._counts: dict[int, int] = {}
        self._event_days: list[int] = []

    def __getitem__(self, day: int) -> int:
        return self._counts.get(day, 0)

    def add(self, day: int, count: int) -> int:
        """Add `count`, which may be negative. Return 1 if the day became an event day, -1 if it ceased to be."""
        before = self[day]
        self._counts[day] = after = before + count
        if not after:
            del self._counts[day]
            del self._event_days[bisect_left(self._event_days, day)]
        elif not before:
            insort(self._event_days, day)
        return bool(after) - bool(before)

    def before(self, day: int) -> tuple[int, int, int]:
        """The number of event days before `day`, and the first and last of them (`day` if there are none)."""
        n = bisect_left(self._event_days, day)
        return (n, self._event_days[0], self._event_days[n - 1]) if n else (0, day, day)

    def event_days(self, first: int, stop: int) -> list[int]:
        return self._event_days[bisect_left(self._event_days, first) : bisect_left(self._event_days, stop)]

    def series(self, first: int, stop: int) -> list[int]:
        return [self._counts.get(day, 0) for day in range(first, stop)]


class ShotNoise:
    """Σ g(t - t_i) over the event days before `today`, for every t from `today` on.

    Each change costs one pass over the kernel, however long the history.
    """

    def __init__(self, params: hurdle.Params, counts: DayCounts, today: int) -> None:
        length = hurdle.kernel_length(params.mu, params.r, KERNEL_TAIL)
        self._kernel = np.round(hurdle.kernel(params.mu, params.r, length) * _GRAIN) / _GRAIN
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

    def advance(self, event_today: bool) -> None:
        """Close today."""
        self._future = self.from_tomorrow(event_today)
        self.today += 1
