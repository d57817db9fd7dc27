"""Events by hour of the week. A time that only stands for a date is not an hour."""

from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from .incident import Incident

FEWEST_EVENTS, LEAST_SHARE = 20, 0.2

_MARKS = {0: 1, 1: 2, 30: 3, 59: 4}
"""The minutes at which placeholders pile up: midnight, noon, another zone's midnight, 00:01 and 23:59."""

_OTHER_HOURS = (np.arange(24)[:, None] + [-3, -2, -1, 1, 2, 3]) % 24


def mark_of(local: datetime) -> int:
    """0 for a time that cannot be a placeholder."""
    return _MARKS.get(local.minute, 0)


class HourCounts:
    """Of the days before the one last asked for. `version` changes whenever they do."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._day, self.version = zone, 0, 0
        self._counts = np.zeros((1 + len(_MARKS), 7, 24), dtype=np.int32)
        self._waiting: dict[tuple[int, int, int], int] = {}

    def change(self, incident: Incident, sign: int, today: int) -> None:
        """A record is one event here, whatever its count: it has only one time."""
        local = datetime.fromtimestamp(incident.time, self._zone)
        if incident.day < max(today, self._day):
            self.advance(today)
            self._counts[mark_of(local), local.weekday(), local.hour] += sign
            self.version += 1
        else:
            key = incident.day, mark_of(local), local.hour
            self._waiting[key] = self._waiting.get(key, 0) + sign

    def advance(self, today: int) -> None:
        if today > self._day:
            self._day = today
            for day, mark, hour in [key for key in self._waiting if key[0] < today]:
                self._counts[mark, (day - 1) % 7, hour] += self._waiting.pop((day, mark, hour))
                self.version += 1

    def real_shares(self) -> NDArray[np.float64]:
        """By mark and hour, the share that is not a placeholder.

        People round to the hour at every hour. So a pile is cut down to the height of those of the hours around it.
        """
        piles = self._counts.sum(axis=1)
        usual = np.sort(piles[:, _OTHER_HOURS], axis=2)[:, :, 3]
        # A peak in the times that are not round shows that the hour really is that busy.
        usual = np.maximum(usual, piles[0] * usual.sum(axis=1, keepdims=True) / max(piles[0].sum(), 1))
        piled = (piles > 2.5 * usual + 3 * np.sqrt(usual) + 4) & (np.arange(len(piles)) > 0)[:, None]
        return np.where(piled, usual / np.maximum(piles, 1), 1.0)

    def table(self) -> NDArray[np.float64]:
        """By weekday and hour. All 0 if nearly all the times are placeholders."""
        real = (self._counts * self.real_shares()[:, None]).sum(axis=0)
        return np.asarray(real * (real.sum() >= LEAST_SHARE * self._counts.sum()))
