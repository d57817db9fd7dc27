"""Events in time order, as rows that a model can take without copying."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


class EventRows:
    """A row is a time in days, then `width` values. Ties are in order of id, so arrival order leaves no trace.

    New events wait until the rows are read, to go in together. That costs as many steps as the earliest is late.
    """

    def __init__(self, width: int) -> None:
        self.keys: list[tuple[float, str]] = []
        self._rows = np.empty((8, 1 + width))
        self._new: dict[tuple[float, str], Sequence[float]] = {}

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def rows(self) -> NDArray[np.float64]:
        if self._new:
            self._merge()
        return self._rows[: len(self.keys)]

    def before(self, time: float) -> int:
        """The number of events strictly before `time`."""
        return bisect_left(self.keys, (time, ""))

    def between(self, start: float, end: float) -> NDArray[np.float64]:
        return self.rows[self.before(start) : self.before(end)]

    def change(self, time: float, event_id: str, values: Sequence[float], sign: int) -> int:
        """Add an event (+1) or remove one (-1), and return its index."""
        keys, key = self.keys, (time, event_id)
        index = len(keys) if not keys or keys[-1] < key else bisect_left(keys, key)
        if sign > 0:
            keys.insert(index, key)
            self._new[key] = values
        else:
            if self._new.pop(key, None) is None:
                self.rows[index:-1] = self.rows[index + 1 :]
            del keys[index]
        return index

    def _merge(self) -> None:
        new, self._new, size = sorted(self._new.items()), {}, len(self.keys)
        held, first = size - len(new), bisect_left(self.keys, new[0][0])
        if size > len(self._rows):
            self._rows = np.concatenate((self._rows, np.empty((size, self._rows.shape[1]))))
        rows, added = self._rows[first:size], [(key[0], *values) for key, values in new]
        if first == held:
            rows[:] = added
            return
        is_new = np.zeros(len(rows), dtype=bool)
        is_new[[bisect_left(self.keys, key, first) - first for key, _ in new]] = True
        rows[~is_new] = rows[: held - first].copy()
        rows[is_new] = added
