"""Events in time order, as rows that a model can take without copying."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


class EventRows:
    """A row is a time in days, then `width` values. Ties are in order of id, so arrival order leaves no trace.

    An event in time order costs O(1), and a late one moves the rows after it.
    """

    def __init__(self, width: int) -> None:
        self.keys: list[tuple[float, str]] = []
        self._rows = np.empty((8, 1 + width))

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def rows(self) -> NDArray[np.float64]:
        return self._rows[: len(self.keys)]

    def before(self, time: float) -> int:
        """The number of events strictly before `time`."""
        return bisect_left(self.keys, (time, ""))

    def between(self, start: float, end: float) -> NDArray[np.float64]:
        return self._rows[self.before(start) : self.before(end)]

    def change(self, time: float, event_id: str, values: Sequence[float], sign: int) -> int:
        """Add an event (+1) or remove one (-1), and return its index."""
        size, index = len(self.keys), bisect_left(self.keys, (time, event_id))
        if sign < 0:
            del self.keys[index]
            self._rows[index : size - 1] = self._rows[index + 1 : size]
            return index
        if size == len(self._rows):
            self._rows = np.concatenate((self._rows, np.empty_like(self._rows)))
        self.keys.insert(index, (time, event_id))
        self._rows[index + 1 : size + 1] = self._rows[index:size]
        self._rows[index] = time, *values
        return index
