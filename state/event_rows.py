"""Events in time order, as rows that a model can take without copying."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


class EventRows:
    """A row is a time in days, then `width` values. Ties are in order of id, so arrival order leaves no trace.

    An event in time order costs O(1), and late ones wait until the rows are read, to go in together.
    """

    def __init__(self, width: int) -> None:
        self.keys: list[tuple[float, str]] = []
        self._rows = np.empty((8, 1 + width))
        self._late: list[tuple[tuple[float, str], Sequence[float]]] = []

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def rows(self) -> NDArray[np.float64]:
        if self._late:
            self._merge()
        return self._rows[: len(self.keys)]

    def before(self, time: float) -> int:
        """The number of events strictly before `time`."""
        return bisect_left(self.keys, (time, ""))

    def between(self, start: float, end: float) -> NDArray[np.float64]:
        return self.rows[self.before(start) : self.before(end)]

    def change(self, time: float, event_id: str, values: Sequence[float], sign: int) -> int:
        """Add an event (+1) or remove one (-1), and return its index."""
        size, index = len(self.keys), bisect_left(self.keys, (time, event_id))
        if sign < 0:
            self.rows[index : size - 1] = self.rows[index + 1 : size]
            del self.keys[index]
            return index
        if size == len(self._rows):
            self._rows = np.concatenate((self._rows, np.empty_like(self._rows)))
        self.keys.insert(index, (time, event_id))
        if self._late or index < size:
            self._late.append(((time, event_id), values))
        else:
            self._rows[index] = time, *values
        return index

    def _merge(self) -> None:
        late, self._late, stop = sorted(self._late, key=lambda one: one[0]), [], len(self.keys)
        while late:
            key, values = late.pop()
            index, moved = bisect_left(self.keys, key), len(late) + 1
            self._rows[index + 1 : stop] = self._rows[index + 1 - moved : stop - moved]
            self._rows[index], stop = (key[0], *values), index
