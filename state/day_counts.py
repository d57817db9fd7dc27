"""Events per local day."""

from bisect import bisect_left, insort

import numpy as np
from numpy.typing import NDArray

_BLOCK = 256
_EMPTY = np.zeros(_BLOCK)


class DayCounts:
    """`days` lists the event days in order."""

    def __init__(self) -> None:
        self._counts: dict[int, int] = {}
        self.days: list[int] = []
        self._blocks: dict[int, NDArray[np.float64]] = {}  # The same counts as arrays, for `series`.

    def __getitem__(self, day: int) -> int:
        return self._counts.get(day, 0)

    def add(self, day: int, count: int) -> int:
        """Add `count`, which may be negative. Return 1 if the day became an event day, -1 if it ceased to be."""
        before = self._counts.get(day, 0)
        self._counts[day] = after = before + count
        if (block := self._blocks.get(day // _BLOCK)) is None:
            block = self._blocks[day // _BLOCK] = np.zeros(_BLOCK)
        block[day % _BLOCK] = after
        if not after:
            del self._counts[day]
            del self.days[bisect_left(self.days, day)]
        elif not before:
            insort(self.days, day)
        return bool(after) - bool(before)

    def before(self, day: int) -> tuple[int, int, int]:
        """The number of event days before `day`, and the first and last of them (`day` if there are none)."""
        n = bisect_left(self.days, day)
        return (n, self.days[0], self.days[n - 1]) if n else (0, day, day)

    def event_days(self, first: int, stop: int) -> list[int]:
        return self.days[bisect_left(self.days, first) : bisect_left(self.days, stop)]

    def total(self, first: int, stop: int) -> int:
        return sum(map(self._counts.__getitem__, self.event_days(first, stop)))

    def series(self, first: int, stop: int) -> NDArray[np.float64]:
        """The counts of consecutive days, up to but without `stop`."""
        if stop <= first:
            return np.zeros(0)
        if (at := first % _BLOCK) + stop - first <= _BLOCK:
            return self._blocks.get(first // _BLOCK, _EMPTY)[at : at + stop - first].copy()
        blocks = [self._blocks.get(number, _EMPTY) for number in range(first // _BLOCK, (stop - 1) // _BLOCK + 1)]
        return np.concatenate(blocks)[first % _BLOCK :][: stop - first]
